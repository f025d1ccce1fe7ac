"""Seeded synthetic observations with their truth. They share no model code with the fits that they check."""

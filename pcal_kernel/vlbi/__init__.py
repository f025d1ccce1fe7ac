"""Interferometry."""

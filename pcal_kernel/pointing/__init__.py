"""Pointing terms, models and their fit."""

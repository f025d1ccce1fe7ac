"""Figures, tables and explorers for the notebooks."""

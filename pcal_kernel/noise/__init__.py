"""Noise diodes and system temperature."""

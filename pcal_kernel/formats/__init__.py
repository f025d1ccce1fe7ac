"""Readers and writers: one module per file format, on one shared text and table reader."""

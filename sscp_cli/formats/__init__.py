"""Bytes to frames of columns: one file a format."""

"""Delimited text: guessing its dialect, cutting it into lines and parsing its cells."""

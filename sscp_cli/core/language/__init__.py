"""Expressions and formulas: text to trees, which are never run as Python."""

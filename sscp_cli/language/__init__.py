"""What people type: names, terms, expressions and formulas, which are never run as Python."""

"""Absorbed (fixed) effects, taken out of a table by its level sums and pair counts."""

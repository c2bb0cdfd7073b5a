"""A table and a model as values: their sums, recipe and ledger. No I/O."""

"""Saved tables and models: SAS layouts in and out, the ledger and atomic writes."""

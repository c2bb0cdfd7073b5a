"""Whole jobs, joining sources, engine, store and models. `sscp_cli` exports them."""

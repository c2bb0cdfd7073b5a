"""`ReadOptions`, which `table/read_options.py` declares."""

from sscp_cli.table.read_options import ReadOptions

__all__ = ["ReadOptions"]

"""The name under which `models/regression/equations.py` imports `TidyTable`."""

from sscp_cli.results.tidy import TidyTable

ResultTable = TidyTable

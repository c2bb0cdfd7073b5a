from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import TABLES
from sscp_cli.cli.reporting import report


@shared.analysis("info", shared.grouping, section=TABLES)
def command(**options: Any) -> None:
    """Show what a table holds and how it was built.

    Tables: variables, summary, missing, inputs, reading. The last has the flags that
    read a data file the same way with no guessing.

    \b
    Example:
      sscp info all.sscp.parquet
    """
    report("info", options)

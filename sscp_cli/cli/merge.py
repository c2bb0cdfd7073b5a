from typing import Any

import click

import sscp_cli
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, flag, together


@click.command("merge", cls=Command)
@click.argument("tables", nargs=-1, type=shared.PATH, metavar="TABLE...")
@flag("--mix-filters", help="Add tables that were built with different --where conditions.")
@together(
    shared.saving, shared.common, shared.duplicates, shared.count, shared.limits, shared.quiet
)
def command(tables: tuple[str, ...], **options: Any) -> None:
    """Add tables together.

    Variables are matched by name, and levels and groups are united. With no TABLE, reads tables
    laid end to end on standard input.

    \b
    Example:
      sscp merge 'days/*.sscp.csv' -o year.sscp.parquet
    """
    sscp_cli.merge(tables or "-", **options)

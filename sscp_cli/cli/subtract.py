from typing import Any

import click

import sscp_cli
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, flag, together


@click.command("subtract", cls=Command)
@click.argument("total", type=shared.PATH)
@click.argument("parts", nargs=-1, required=True, type=shared.PATH, metavar="PART...")
@together(shared.saving, shared.common)
@flag("--force", help="Go on although the total's ledger does not list the part's inputs.")
@together(shared.count, shared.quiet)
def command(total: str, parts: tuple[str, ...], **options: Any) -> None:
    """Take the rows of some tables out of another.

    \b
    Example:
      sscp subtract year.sscp.parquet days/bad.sscp.csv -o year.sscp.parquet
    """
    sscp_cli.subtract(total, parts, **options)

from typing import Any

import click

import sscp_cli
from sscp_cli.cli import messages
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, flag, together
from sscp_cli.cli.process import tune


@click.command("update", cls=Command, brief=(shared.SUMMING, shared.READING, shared.RUNNING))
@click.argument("state", type=shared.PATH)
@click.argument("data", nargs=-1, required=True, type=shared.PATH)
@flag("--final", help="The files are finished: count a last line that has no line end.")
@click.option("--type", type=click.Choice(("both", "csscp")), help="Default: as STATE is, or both.")
@together(shared.chosen, shared.summing, shared.quiet)
def command(state: str, data: tuple[str, ...], **options: Any) -> None:
    """Add to a table whatever data it has not seen.

    Creates STATE, or reuses its build options. A file that was touched, renamed or copied is not
    counted again, and one that has grown is read from where it ended. Runs may overlap.

    \b
    Example:
      sscp update state.sscp.parquet 'parts/*.parquet' --class species
    """
    tune("sscp_cli.api.tables")
    sscp_cli.update(state, data, progress=messages.progress(), **options)

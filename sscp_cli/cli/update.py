import sys
from typing import Any

import click

from sscp_cli.cli import messages
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, flag, option, together
from sscp_cli.cli.process import tune
from sscp_cli.core.errors import counted


@click.command("update", cls=Command, brief=(shared.SUMMING, shared.READING, shared.RUNNING))
@click.argument("state", type=shared.PATH)
@click.argument("data", nargs=-1, required=True, type=shared.PATH)
@flag("--final", help="The files are finished: count a last line that has no line end.")
@option(
    "--on-changed",
    help="For a file that may repeat counted rows: stop (default), leave it out, or add it as new.",
)
@click.option("--type", type=click.Choice(("both", "csscp")), help="Default: as STATE is, or both.")
@together(shared.chosen, shared.formulas, shared.summing, shared.quiet)
def command(state: str, data: tuple[str, ...], **options: Any) -> None:
    """Add to a table whatever data it has not seen.

    Creates STATE, or reuses its build options. A file that was touched, renamed or copied is not
    counted again, and one that has grown is read from where it ended. Runs may overlap.

    \b
    Example:
      sscp update state.sscp.parquet 'parts/*.parquet' --class species
    """
    tune("sscp_cli.api.updating", data=data)
    from sscp_cli.api.updating import run_update

    _, files, rows = run_update(state, data, progress=messages.progress(), **options)
    if sys.stderr.isatty() and not messages.state.quiet:
        added = f"Added {counted(rows, 'row')} from {counted(files, 'file')}."
        messages.say(added if files else "Nothing new.")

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
@flag("--keep-going", help="Add the files that can be read, report the others, and exit with 1.")
@flag("--dry-run", help="Print what would be done with each input and why, and write nothing.")
@click.option("--type", type=click.Choice(("both", "csscp")), help="Default: as STATE is, or both.")
@together(shared.chosen, shared.formulas, shared.summing, shared.sandwich, shared.quiet)
def command(state: str, data: tuple[str, ...], dry_run: bool, **options: Any) -> None:
    """Add to a table whatever data it has not seen.

    Creates STATE, or reuses its build options. A file that was touched, renamed or copied is not
    counted again, and one that has grown is read from where it ended. Runs may overlap. For
    files that are corrected or written again, use build --cache instead.

    \b
    Example:
      sscp update state.sscp.parquet 'parts/*.parquet' --class species
    """
    tune("sscp_cli.api.updating", data=data)
    from sscp_cli.api.updating import UpdateOptions, run_update

    given = UpdateOptions.of(options | {"progress": messages.progress()})
    result = run_update(state, data, dry_run, given)
    if dry_run:
        for name, decision, reason in result.verdicts:
            click.echo(f"{decision}\t{name}\t{reason}")
    elif sys.stderr.isatty() and not messages.state.quiet:
        added = f"Added {counted(result.rows, 'row')} from {counted(result.files, 'file')}."
        messages.say(added if result.files else "Nothing new.")

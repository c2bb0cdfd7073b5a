import sys
from typing import Any

import click
from click.core import ParameterSource

import sscp_cli
from sscp_cli.cli import messages
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, together
from sscp_cli.cli.process import tune
from sscp_cli.core.remedy import Remedy

NOT_SAVED = f"""
The table was not saved. To save it, add {Remedy("-o", "table.sscp.parquet")}
Or add {Remedy("-o", "-")} to print it, or | {Remedy("sscp", "corr")} to analyse it."""


@click.command("build", cls=Command)
@click.argument("data", nargs=-1, type=shared.PATH)
@together(
    shared.saving,
    shared.duplicates,
    shared.chosen,
    shared.formulas,
    shared.summing,
    shared.sandwich,
    shared.cache,
    shared.quiet,
)
def command(data: tuple[str, ...], **options: Any) -> None:
    """Read data once into a table.

    DATA are files, globs, folders, s3:// URLs or - for standard input (the default), as Parquet,
    delimited text, JSON Lines, ORC, Arrow, SAS, Stata, SPSS, Excel, svmlight, .npy, .npz or Matrix
    Market. Rows with a missing value are dropped and counted.

    The table goes to the file that -o names, or down a pipe. On a terminal you see a summary of it.

    \b
    Examples:
      sscp build 'parts/*.parquet' -o all.sscp.parquet
      sscp build parts/ --cache .sums -o all.sscp.parquet
      zcat day.csv.gz | sscp build - --class species --term 'log(body_mass_g)'
    """
    tune("sscp_cli.api.tables", "sscp_cli.plan.from_data", data=data)
    output = click.get_current_context().get_parameter_source("output")
    summarize = output is ParameterSource.DEFAULT and sys.stdout.isatty()
    if summarize:
        options["output"] = None
    table = sscp_cli.build(data or "-", progress=messages.progress(), **options)
    if summarize:
        from sscp_cli.cli.reporting import show

        messages.clear()
        show(sscp_cli.info(table))
        click.echo(NOT_SAVED)

import click

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, together


@click.command("convert", cls=Command)
@click.argument("table", default="-", type=shared.PATH)
@together(shared.saving, shared.count, shared.quiet)
def command(table: str, output: str, type: str, n: float | None) -> None:
    """Rewrite a table in another layout or file format.

    \b
    Example:
      sscp convert all.sscp.parquet --type sscp -o for_sas.csv
    """
    from sscp_cli.api.tables import convert

    convert(table, output, type, n)

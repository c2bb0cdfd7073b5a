import click

import sscp_cli
from sscp_cli.cli import options as shared


@click.command("convert", cls=shared.Command)
@click.argument("table", default="-", type=shared.PATH)
@shared.together(shared.saving, shared.count, shared.quiet)
def command(table: str, output: str, type: str, n: float | None) -> None:
    """Rewrite a table in another layout or file format.

    \b
    Example:
      sscp convert all.sscp.parquet --type sscp -o for_sas.csv
    """
    sscp_cli.save(sscp_cli.load(table, n=n), output, type=type)

from typing import Any

import click

import sscp_cli
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, flag, names, together


@click.command("convert", cls=Command)
@click.argument("table", default="-", type=shared.PATH)
@shared.where
@names("--by", section=shared.ROLES, help="Join the groups under these keys, or functions of them.")
@flag("--pool", section=shared.ROLES, help="Join all the groups.")
@names("--vars", section=shared.ROLES, help="Keep only these variables, or terms linear in them.")
@together(shared.saving, shared.count, shared.quiet)
def command(table: str, **options: Any) -> None:
    """Rewrite a table, or a slice of it, in any layout or file format.

    \b
    Examples:
      sscp convert all.sscp.parquet --type sscp -o for_sas.csv
      sscp penguins.csv --by year,island | sscp convert --where 'year > 2007' --by island
    """
    sscp_cli.convert(table, **options)

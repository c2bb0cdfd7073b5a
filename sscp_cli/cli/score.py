from typing import Any

import click

import sscp_cli
from sscp_cli.cli import messages
from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import Command, flag, names, together
from sscp_cli.cli.process import tune
from sscp_cli.cli.reporting import require_plot


@click.command(
    "score", cls=Command, section="Use a saved model", brief=(shared.READING, shared.RUNNING)
)
@click.argument("model", type=shared.PATH)
@click.argument("data", nargs=-1, type=shared.PATH)
@shared.output
@names("--keep", help="Columns to copy to the output, or '*' for all.")
@flag(
    "--diagnostics",
    help="For the rows that were fitted, add leverage, studentized and cooks_d; for components, "
    "add t2 and q.",
)
@shared.where
@names("--by", section=shared.ROLES, help="For a table: join its groups under these keys.")
@flag("--pool", section=shared.ROLES, help="For a table: join all its groups.")
@together(shared.alpha, shared.plot, shared.reading, shared.threads, shared.quiet)
def command(model: str, data: tuple[str, ...], **options: Any) -> None:
    """Apply a saved model to data, row by row, or to a table.

    Writes predicted, residual and intervals; or PC1, PC2, ...; or class and posteriors. A row that
    cannot be scored stays, empty, and is counted. --plot draws residuals against predictions.

    For a saved table, writes the model's error in each group: the keys, n, bias, rmse and r2.

    \b
    Examples:
      sscp score model.csv penguins.csv --keep species -o scored.csv
      sscp score model.csv penguins.csv --diagnostics --plot residuals.png -o checked.csv
      sscp penguins.csv --by island | sscp score model.csv
    """
    if model == "-" and "-" in (data or "-"):
        raise click.UsageError("MODEL and DATA cannot both be standard input.")
    require_plot(options)
    tune("sscp_cli.api.scoring")
    sscp_cli.score(model, data or "-", progress=messages.progress(), **options)

"""Which tables can keep the sums of --sandwich, whose size grows as the columns to the fourth."""

from __future__ import annotations

from sscp_cli.core.errors import DataError, UsageError
from sscp_cli.core.quartics import quartic_count
from sscp_cli.table.limits import Limits
from sscp_cli.table.recipe import Recipe

MOST_COLUMNS = 40
_INSTEAD = "leave out --sandwich, and give --robust the rows with --data"


def check_sandwich(recipe: Recipe, limits: Limits) -> None:
    """Refuse, before any row is read, a recipe that cannot have these sums."""
    if recipe.absorb or recipe.keeps_incomplete_rows:
        other = "--absorb" if recipe.absorb else f"--missing {recipe.missing}"
        raise UsageError(f"--sandwich cannot go with {other}.\nLeave that out, or {_INSTEAD}.")
    if not recipe.automatic:  # or some may prove to be empty
        check_sandwich_size(1, len(recipe.variables) + len(recipe.terms), limits)


def check_sandwich_size(groups: int, columns: int, limits: Limits) -> None:
    if columns > MOST_COLUMNS:
        raise DataError(
            f"--sandwich takes at most {MOST_COLUMNS} columns, counting each level of a class, and "
            f"the table would have at least {columns:,}.\nChoose fewer with --vars, or {_INSTEAD}."
        )
    if groups * quartic_count(columns + 1) > limits.cells:
        raise DataError(
            f"--sandwich would keep over {limits.cells:,} sums, for at least {groups:,} groups of "
            f"{columns} columns.\nUse fewer of either, raise --max-cells, or {_INSTEAD}."
        )

"""Robust errors from a table alone, where it was built with --sandwich."""

from __future__ import annotations

from typing import Any

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.api.rolling import Rolling
from sscp_cli.core.errors import UsageError
from sscp_cli.models.regression.kept_sandwich import KINDS, KeptSandwich
from sscp_cli.models.regression.reg import Sandwich

_ADD_DATA = "Add --data with the files that the table was built from"


def reads_rows(given: AnalysisInput, data: Any) -> bool:
    """Whether --robust has rows to go back to, and must or is told to. Windows never can."""
    has_rows = data is not None or (given.raw is not None and not given.table.recipe.sandwich)
    if Rolling.of(given.options) and (has_rows or not given.table.recipe.sandwich):
        raise UsageError(
            "--robust cannot go with --rolling, whose windows overlap, except from the sums that "
            "--sandwich keeps.\nBuild a table with --by and --sandwich, and ask it for hc0 or hc1 "
            "without --data."
        )
    return has_rows


def kept_sandwich(given: AnalysisInput, kind: str) -> Sandwich:
    """Refuses what needs the rows. `kind` is as in --robust."""
    recipe = given.table.recipe
    if kind not in KINDS:
        raise UsageError(
            f"--robust {kind} needs the rows themselves, for the leverage of each.\n{_ADD_DATA}, "
            "or use hc0 or hc1 on a table built with --sandwich."
        )
    if recipe.absorb:
        raise UsageError(
            "--robust with absorbed effects needs the rows themselves, even after --sandwich.\n"
            f"{_ADD_DATA}."
        )
    if not recipe.sandwich:
        raise UsageError(
            "--robust needs the rows themselves, and cannot come from the matrix alone.\n"
            f"{_ADD_DATA}, or build it again with --sandwich."
        )
    return lambda _fits: KeptSandwich(given.table, kind).adjusted

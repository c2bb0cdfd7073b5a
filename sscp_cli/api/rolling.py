"""The options --rolling and --window: checked, and applied to the table of an analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

from sscp_cli.api.options import limits_of
from sscp_cli.core.errors import UsageError, listing
from sscp_cli.language.names import Finder, as_list
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.query.windows import Windows


class Rolling(NamedTuple):
    """Windows along a key, as it was typed. `length` is None for windows that expand."""

    key: str
    length: int | None

    @staticmethod
    def of(options: Mapping[str, Any], within: bool = False) -> Rolling | None:
        key, window = options.get("rolling"), options.get("window")
        if key is None and window is None:
            return None
        if key is None:
            raise UsageError("--window needs a key to move along.\nAdd --rolling KEY.")
        if window is None:
            raise UsageError("--rolling needs a length.\nAdd --window N, or --window all.")
        if not isinstance(key, str) or not key.strip():
            raise UsageError("--rolling takes the name of one key.\nGive any others to --by.")
        if within:
            raise UsageError(
                "--within cannot go with --rolling.\nAbsorb the groups with --absorb instead."
            )
        return Rolling(key.strip(), _length(window))

    def build_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """For raw data, which are summed by the key first."""
        return {**options, "by": [self.key, *as_list(options.get("by"))]}

    def windows_of(self, table: Table, pool: bool, options: Mapping[str, Any]) -> Windows:
        """From a table that has the key as its first BY key. With `pool`, the others go."""
        from sscp_cli.query.derive import derive_sums
        from sscp_cli.query.windows import roll_windows

        by = table.recipe.by
        if len(keys := Finder(by).split(self.key)) > 1:
            raise UsageError(
                f"--rolling takes one key, not {listing(keys)}.\nGive the others to --by."
            )
        if pool and len(by) > 1:
            table = derive_sums(table, replace(table.recipe, by=by[:1]), None, limits_of(options))
        return roll_windows(table, self.length)


def _length(window: Any) -> int | None:
    text = str(window).strip().lower() if isinstance(window, str | Integral) else ""
    if text == "all":
        return None
    if not (text.isascii() and text.isdigit() and text.strip("0") and len(text) <= 18):
        raise UsageError(
            f"--window takes a whole number from 1 up, or all, and not {window!r}.\n"
            "It counts days for dates, units for integers and distinct values for text."
        )
    return int(text)


def refuse_with_windows(options: Mapping[str, Any], what: str) -> None:
    """For what would go wrong where a row is in several groups."""
    if Rolling.of(options):
        raise UsageError(
            f"{what} cannot go with --rolling, whose windows overlap.\n"
            "For one window, choose its rows with --where."
        )

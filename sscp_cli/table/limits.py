"""The size beyond which a build is refused, checked before the memory is taken."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError, counted, listing

if TYPE_CHECKING:  # --help reads the limits, and must not load NumPy
    from sscp_cli.core.keys import Keys
    from sscp_cli.table.recipe import Recipe

MAX_COLUMNS = 6_000
MAX_CELLS = 100_000_000
# A group's counts, means, noise and keys take about the room of so many more columns of its matrix.
BORDER = 2
# The text of a key's level takes about the room of so many cells.
LABEL_CELLS = 16
# A group with pairs, level sums or a pattern costs as much as this many columns.
NARROWEST_WITH_PARTS = 30
# A pair of absorbed levels is saved as one number, which must be exact.
MOST_LEVELS = 90_000_000
# An absorbed effect may have this many times the most cells.
LEVEL_CELLS = 20
# So many of an input's columns may be keys, weights and the like, which the matrix does not have.
OTHER_ROLES = 100
# The options that choose among an input's columns, or that read it as a matrix of correlations.
_CHOOSING = ("vars", "x", "drop", "matrix")
_INSTEAD = "leave out --sandwich, and give --robust the rows with --data"


def uses_every_column(given: Collection[str], formulas: Collection[str]) -> bool:
    """Whether a new table takes every numeric column, if the options of these names are given."""
    takes_all = all(re.search(r"~\s*\.\s*$", formula) for formula in formulas)
    return takes_all and not any(name in given for name in _CHOOSING)


@dataclass(frozen=True)
class Limits:
    """The most columns and cells that a table may have. `blame` names the likely cause."""

    columns: int = MAX_COLUMNS
    cells: int = MAX_CELLS
    blame: str = ""
    # Where in a group's key its pattern of missing values stands, if it has one.
    pattern: int | None = None
    # The fewest columns that a group is counted as having.
    narrowest: int = 0

    def for_recipe(self, recipe: Recipe) -> Limits:
        """The same limits, as they apply to a table that this recipe makes."""
        has_parts = recipe.pairwise or recipe.absorb or recipe.patterns
        return replace(
            self,
            blame=listing(dict.fromkeys(recipe.by + recipe.classes)),
            pattern=recipe.pattern_place,
            narrowest=NARROWEST_WITH_PARTS if has_parts else 0,
        )

    def check_input(
        self, name: str, rows: int | None, columns: int, may_choose: bool = True
    ) -> None:
        """Refuse an input whose numeric columns are too many, whatever roles some have."""
        if columns <= self.columns + OTHER_ROLES:
            return
        choose = "Choose columns with --vars" if may_choose else "Store fewer columns"
        is_on_its_side = rows is None or rows <= self.columns
        raise DataError(
            f"{name} has {columns:,} columns of numbers; the limit is {self.columns:,}.\n"
            f"{choose}, or raise --max-columns."
            + (" If each row is a variable, transpose it." if is_on_its_side else "")
        )

    def check_keys(self, keys: Keys, columns: int) -> None:
        """`check`, for groups that may be patterns of missing values."""
        if self.allow(len(keys), columns, sum(len(key.levels) for key in keys.columns)):
            return
        labels = sum(len(key.compact().levels) for key in keys.columns)  # those in use
        if (
            self.pattern is not None
            and self.allow(1, columns)
            and not self.allow(len(keys), columns, labels)
        ):
            from sscp_cli.table.patterns import most_often_lacking

            patterns = keys.columns[self.pattern].compact().levels
            if len(patterns) ** 2 > len(keys):
                worst = listing(most_often_lacking(patterns), 8)
                raise DataError(
                    f"There are at least {len(patterns):,} patterns of missing values, too many to "
                    f"keep a matrix for each. They come most from {worst}.\n"
                    "Leave some of those out with --drop or --vars, or raise --max-cells."
                )
        self.check(len(keys), columns, labels)

    def check_levels(self, levels: int, columns: int) -> None:
        """Refuse an absorbed effect of too many levels. Each has a sum for every column."""
        if levels > MOST_LEVELS:
            raise DataError(
                f"An absorbed effect has over {MOST_LEVELS:,} levels.\nAbsorb a coarser one."
            )
        if levels * columns > LEVEL_CELLS * self.cells:
            raise DataError(
                f"An absorbed effect of at least {levels:,} levels, with {columns:,} variables, "
                f"needs over {LEVEL_CELLS * self.cells:,} sums.\n"
                "Absorb a large --class too, use fewer variables, or raise --max-cells."
            )

    def check_fourth_moments(self, groups: int, columns: int) -> None:
        """Refuse too many of the sums of --sandwich, which grow as the columns to the fourth."""
        from sscp_cli.core.fourth_moments import MOST_COLUMNS
        from sscp_cli.core.quartics import quartic_count

        if columns > MOST_COLUMNS:
            raise DataError(
                f"--sandwich takes at most {MOST_COLUMNS} columns, counting each level of a class, "
                f"and the table would have at least {columns:,}.\n"
                f"Choose fewer with --vars, or {_INSTEAD}."
            )
        if groups * quartic_count(columns + 1) > self.cells:
            raise DataError(
                f"--sandwich would keep over {self.cells:,} sums, for at least {groups:,} groups "
                f"of {columns} columns.\nUse fewer of either, raise --max-cells, or {_INSTEAD}."
            )

    def check_sandwich(self, recipe: Recipe) -> None:
        """Refuse, before any row is read, a recipe that is too wide for fourth moments."""
        if not recipe.automatic:  # or some may prove to be empty
            self.check_fourth_moments(1, len(recipe.variables) + len(recipe.terms))

    def allow(self, groups: int, columns: int, labels: int = 0) -> bool:
        """Whether a table fits, whose keys have so many `labels` in all.

        One matrix is limited by its columns alone.
        """
        cells = groups * self._group_cells(columns) + labels * LABEL_CELLS
        return columns <= self.columns and (groups <= 1 or cells <= self._most_cells)

    def _group_cells(self, columns: int) -> int:
        return (max(columns, self.narrowest) + BORDER) ** 2

    @property
    def _most_cells(self) -> int:
        """Setting the limit on columns makes room for that many squared."""
        return self.cells if self.columns == MAX_COLUMNS else max(self.cells, self.columns**2)

    def check(self, groups: int, columns: int, labels: int = 0) -> None:
        """Raise an error, which gives the rule, for a table that `allow` refuses."""
        if self.allow(groups, columns, labels):
            return
        cause = f"\nIs one of {self.blame} an ID column? Leave it out, or" if self.blame else "\n"
        remedy = f"{cause} raise" if self.blame else f"{cause}Choose columns with --vars, or raise"
        if columns > self.columns:
            raise DataError(
                f"The matrix would have at least {columns:,} columns; the limit is "
                f"{self.columns:,}.{remedy} --max-columns."
            )
        each = self._group_cells(columns)
        floor = (
            f", with columns taken as at least {self.narrowest}" if columns < self.narrowest else ""
        )
        text = f", and {labels:,} values of keys take {LABEL_CELLS} each" if labels else ""
        raise DataError(
            f"At least {groups:,} groups of {counted(columns, 'column')} need "
            f"{groups * each + labels * LABEL_CELLS:,} cells; the limit is {self._most_cells:,}. "
            f"A group takes {each:,}, which is (columns + {BORDER}) squared{floor}{text}."
            f"{remedy} --max-cells."
        )

"""The size beyond which a build is refused, checked before the memory is taken."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError, listing

if TYPE_CHECKING:  # --help reads the limits, and must not load NumPy
    from sscp_cli.core.keys import Keys
    from sscp_cli.table.recipe import Recipe

MAX_COLUMNS = 6_000
MAX_CELLS = 50_000_000
# A group costs about as much as a matrix of this width, however few its columns.
NARROWEST = 32
# A pair of absorbed levels is saved as one number, which must be exact.
MOST_LEVELS = 90_000_000
# An absorbed effect may have this many times the most cells.
LEVEL_CELLS = 20
_INSTEAD = "leave out --sandwich, and give --robust the rows with --data"


@dataclass(frozen=True)
class Limits:
    """The most columns and cells that a table may have. `blame` names the likely cause."""

    columns: int = MAX_COLUMNS
    cells: int = MAX_CELLS
    blame: str = ""
    # Where in a group's key its pattern of missing values stands, if it has one.
    pattern: int | None = None

    def check_keys(self, keys: Keys, columns: int) -> None:
        """`check`, for groups that may be patterns of missing values."""
        if (
            self.pattern is not None
            and self.allow(1, columns)
            and not self.allow(len(keys), columns)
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
        self.check(len(keys), columns)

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
        from sscp_cli.core.fourth_moments import MOST_COLUMNS, quartic_count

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

    def allow(self, groups: int, columns: int) -> bool:
        """One matrix is limited by its columns alone. Setting that limit makes room for cells."""
        cells = groups * max(columns, NARROWEST) ** 2
        most = self.cells if self.columns == MAX_COLUMNS else max(self.cells, self.columns**2)
        return columns <= self.columns and (groups <= 1 or cells <= most)

    def check(self, groups: int, columns: int) -> None:
        if self.allow(groups, columns):
            return
        cause = f"\nIs one of {self.blame} an ID column? Leave it out, or" if self.blame else "\n"
        remedy = f"{cause} raise" if self.blame else f"{cause}Choose columns with --vars, or raise"
        if columns > self.columns:
            raise DataError(
                f"The matrix would have at least {columns:,} columns; the limit is "
                f"{self.columns:,}.{remedy} --max-columns."
            )
        raise DataError(
            f"At least {groups:,} groups of {columns:,} columns pass the limit of "
            f"{self.cells:,} on groups x columns squared.{remedy} --max-cells."
        )

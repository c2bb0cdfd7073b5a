"""The size beyond which a build is refused, checked before the memory is taken."""

from collections.abc import Collection
from dataclasses import dataclass

from sscp_cli.core.errors import DataError, listing

MAX_COLUMNS = 6_000
MAX_CELLS = 50_000_000
# A group costs about as much as a matrix of this width, however few its columns.
NARROWEST = 32
# A pair of absorbed levels is saved as one number, which must be exact.
MOST_LEVELS = 90_000_000
# An absorbed effect may have this many times the most cells.
LEVEL_CELLS = 20


@dataclass(frozen=True)
class Limits:
    """The most columns and cells that a table may have. `blame` names the likely cause."""

    columns: int = MAX_COLUMNS
    cells: int = MAX_CELLS
    blame: str = ""
    # Where in a group's key its pattern of missing values stands, if it has one.
    pattern: int | None = None

    def check_keys(self, keys: Collection[tuple[str, ...]], columns: int) -> None:
        """`check`, for groups that may be patterns of missing values."""
        if (
            self.pattern is not None
            and self.allow(1, columns)
            and not self.allow(len(keys), columns)
        ):
            from sscp_cli.table.patterns import most_often_lacking

            patterns = {key[self.pattern] for key in keys}
            if len(patterns) ** 2 > len(keys):
                worst = listing(most_often_lacking(patterns), 8)
                raise DataError(
                    f"There are at least {len(patterns):,} patterns of missing values, too many to "
                    f"keep a matrix for each. They come most from {worst}.\n"
                    "Leave some of those out with --drop or --vars, or raise --max-cells."
                )
        self.check(len(keys), columns)

    def check_levels(self, levels: int, columns: int) -> None:
        """For one absorbed effect, which keeps a sum for each level and column."""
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

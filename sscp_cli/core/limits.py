"""The size beyond which a build is refused, checked before the memory is taken."""

from dataclasses import dataclass

from sscp_cli.core.errors import DataError

MAX_COLUMNS = 6_000
MAX_CELLS = 50_000_000
# A group costs about as much as a matrix of this width, however few its columns.
NARROWEST = 32


@dataclass(frozen=True)
class Limits:
    """The most columns and cells that a table may have. `blame` names the likely cause."""

    columns: int = MAX_COLUMNS
    cells: int = MAX_CELLS
    blame: str = ""

    def allow(self, groups: int, columns: int) -> bool:
        cells = groups * max(columns, NARROWEST) ** 2
        return columns <= self.columns and cells <= max(self.cells, self.columns**2)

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

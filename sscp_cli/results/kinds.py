"""The kinds of result table. A kind says what the numbers are, and `report` how to show them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TableKind:
    """Rows and columns, shown as they are. The other kinds derive from this."""


@dataclass(frozen=True)
class SingleRow(TableKind):
    """Statistics, shown as names and values. The `optional` ones are left out if zero or blank."""

    optional: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fractions(TableKind):
    """A matrix of numbers between -1 and 1, such as loadings, shown to fixed decimals."""


@dataclass(frozen=True)
class Correlations(Fractions):
    """A matrix of correlations, which a terminal shades by their strength."""


@dataclass(frozen=True)
class Shares(TableKind):
    """Rows that each have a share of a whole in `column`, which a terminal draws as a bar."""

    column: str


@dataclass(frozen=True)
class LatestRows(TableKind):
    """A list that grows at its end. An overview shows only the last rows."""


@dataclass(frozen=True)
class Flags(TableKind):
    """The `flags` of each `input`, and those still `guessed`. Shown whole, to be pasted."""


@dataclass(frozen=True)
class GridRows(TableKind):
    """A row for each value of the parameter in `column`. An overview thins out a fine grid."""

    column: str


@dataclass(frozen=True)
class CoefficientRows(TableKind):
    """A regression's estimates: term, estimate, std_error, t, p, ci_low, ci_high and vif."""


@dataclass(frozen=True)
class CoefficientPath(TableKind):
    """An estimate for each lambda and term.

    An overview of more than `most_lambdas` shows only the `best`.
    """

    best: tuple[float, ...] = ()
    most_lambdas: int | None = None

"""The covariances that an analysis starts from: their divisor, and the repair of pairwise ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from sscp_cli.core.batches import PerGroup, column, diagonal
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing, quote
from sscp_cli.core.moments import Moments
from sscp_cli.core.pairs import Pairs
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.groups import Group
from sscp_cli.table.table import Need, Table

# Correlations with an eigenvalue under the first are repaired, and get none under the second.
NEGATIVE, LEAST_EIGENVALUE = -1e-10, 1e-6


@dataclass(frozen=True)
class Divisor:
    """What sums of squares are divided by, as --vardef chooses.

    `used` is the degrees of freedom that means, effects and controls have taken.
    """

    vardef: str
    used: int

    @property
    def is_weight(self) -> bool:
        return self.vardef in ("weight", "wdf")

    @property
    def less(self) -> int:
        return self.used if self.vardef in ("df", "wdf") else 0

    def of(self, moments: Moments) -> Array:
        """Its value for each group or pair; NaN where the rows leave no degrees of freedom."""
        value = (moments.weight if self.is_weight else moments.n) - self.less
        return np.where(moments.n > self.used, value, np.nan)

    def require_positive(self, group: Group, moments: Moments) -> None:
        """Refuse a group whose weights are too light. A batch first parts from any such."""
        if group.common(self.of(moments) <= 0).any():
            raise DataError(
                f"--vardef wdf needs weights that add up to more than {self.less}.\n"
                f"Use {Remedy('--vardef', 'weight')}"
            )

    def covariances(self, moments: Moments) -> Array:
        """The crossproducts over it. With no degree of freedom `used`, they are about zero."""
        if isinstance(moments, Pairs):
            return np.asarray(moments.cross.hi[..., 0, 1] / self.of(moments))
        products = moments.csscp if self.used else moments.raw().hi
        return np.asarray(products / column(column(self.of(moments))))

    def remarks(self, table: Table) -> tuple[str, ...]:
        """Its name for a report, unless it is the usual one of rows without weights."""
        if self.vardef == "df" and not table.recipe.weight:
            return ()
        name = "the sum of the weights" if self.is_weight else "the number of rows"
        less = f", less {self.less:,}" if self.less else ""
        return (f"Divisor of variances, which --vardef chooses: {name}{less}.",)


def needs_of_divisor(vardef: str) -> dict[str, list[Need]]:
    return {"--vardef": [] if vardef == "df" else ["n"]}


def needs_of_rows(table: Table) -> list[Need]:
    """A matrix that does not say it is pairwise is held to be that of one set of rows."""
    return [] if table.recipe.pairwise else ["listwise"]


@dataclass(frozen=True, eq=False)
class Covariances:
    """Some variables' means, standard deviations, and a matrix that is positive semidefinite.

    The `matrix` has their covariances, or their correlations. Under pairwise deletion, `n` is the
    fewest rows of any pair.
    """

    names: tuple[str, ...]
    mean: Array
    spread: Array
    matrix: Array
    n: PerGroup
    warnings: list[str] = field(default_factory=list)
    is_repaired: bool = False


def covariances_of(
    group: Group, names: Sequence[str], divisor: Divisor, *, scaled: bool
) -> Covariances:
    """Of the variables that vary if they are to be `scaled` to correlations, and else of all."""
    moments, is_pairwise = group.moments.select(names), group.table.recipe.pairwise
    if is_pairwise:
        _require_pairs(moments)
    divisor.require_positive(group, moments)
    matrix = divisor.covariances(moments)
    varies = group.common(diagonal(matrix) > 0)
    if not varies.any():
        raise DataError("No variable varies, so there is nothing to analyse.\nUse more data.")
    kept = varies if scaled else np.ones_like(varies)
    moments, matrix = moments.select([*compress(names, kept)]), matrix[..., kept, :][..., kept]
    constant = [*compress(names, ~kept)]
    warnings = [f"Constant, so left out: {listing(constant)}."] if constant else []
    spread = np.sqrt(diagonal(matrix))
    if is_pairwise:
        mean, matrix = diagonal(moments.mean[..., 0]), _correlations(moments) if scaled else matrix
        return _repaired(
            Covariances(moments.names, mean, spread, matrix, float(moments.n.min()), warnings)
        )
    if scaled:
        matrix = matrix / spread[..., None, :] / column(spread)
    return Covariances(moments.names, moments.mean, spread, matrix, group.n, warnings)


def _require_pairs(pairs: Moments) -> None:
    if (lone := np.flatnonzero(diagonal(pairs.n) < 2)).size:
        names = listing([pairs.names[place] for place in lone], 5)
        raise DataError(f"There are under two values of {names}.\nLeave such variables out.")
    _refuse_pair(pairs, pairs.n < 2, "they share fewer than two rows")


def _correlations(pairs: Moments) -> Array:
    r = pairs.correlation()
    _refuse_pair(pairs, np.isnan(r), "one is constant in the rows that they share")
    return r


def _refuse_pair(pairs: Moments, marks: Array, reason: str) -> None:
    if marks.any():
        a, b = (quote(pairs.names[place]) for place in np.argwhere(marks)[0])
        raise DataError(f"{a} and {b} have no correlation: {reason}.\nLeave one out.")


def _repaired(found: Covariances) -> Covariances:
    """With the eigenvalues of its correlations raised above zero, if any is negative."""
    size = np.sqrt(diagonal(found.matrix))
    r = np.nan_to_num(found.matrix / np.outer(size, size)) + np.diag(size == 0)
    values, vectors = np.linalg.eigh(r)
    if values[0] >= NEGATIVE:
        return found
    raised = vectors * np.maximum(values, LEAST_EIGENVALUE) @ vectors.T
    raised /= np.sqrt(np.outer(diagonal(raised), diagonal(raised)))
    warning = (
        f"No one set of rows has these pairwise correlations: an eigenvalue is {values[0]:.2g}. "
        f"They were repaired: no correlation moved by more than {np.abs(raised - r).max():.2g}. "
        "Nothing can be tested on a repaired matrix."
    )
    return replace(
        found,
        matrix=raised * np.outer(size, size),
        warnings=[*found.warnings, warning],
        is_repaired=True,
    )

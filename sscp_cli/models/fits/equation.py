"""One fitted linear equation: its predictions, their intervals, and what it cannot estimate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sscp_cli.core.batches import PerGroup, column, per_group, row_squares
from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.moments import Moments
from sscp_cli.models.fits.batches import Batchable
from sscp_cli.models.student import t_multiplier

if TYPE_CHECKING:
    from sscp_cli.core.levels import LevelIndex

# A prediction with under this share of the variance at the means has none but for rounding, as
# where a robust covariance is singular. Its mean has no interval.
VOID_VARIANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Equation(Batchable):
    """A fitted linear equation.

    response = level + (x - center) . slopes, in which a large mean cancels nothing.

    The variance of that prediction is `|[1, x - center] root|^2`. Without a `root` there are no
    intervals. `penalty` is the lambda of a ridge or lasso fit.

    With a leading axis it is the equations of many groups, or of each row that it is applied to.
    One that has `effects` is of one group.
    """

    PER_GROUP = (
        *("slopes", "center", "level", "intercept", "rmse"),
        *("df_error", "root", "penalty", "aliases", "hat"),
    )

    response: str
    names: tuple[str, ...]
    slopes: Array
    center: Array
    level: PerGroup
    intercept: PerGroup
    rmse: PerGroup
    df_error: PerGroup = float("nan")
    root: Array | None = None
    penalty: PerGroup | None = None
    label: str = "MODEL1"
    # A row is not estimable if some column d of this has |(x - center) . d| > 1.
    aliases: Array | None = None
    # One for each absorbed effect of the model's recipe.
    effects: tuple[EffectEstimates, ...] = ()
    # If its leverage is known, how many intercepts were fitted: none, one, or one for each group.
    intercepts: int | None = None
    # A factor of the inverse of X'WX, laid out as `root` is, unless `root` / `rmse` is that.
    hat: Array | None = None

    def predict(self, block: Block, weights: Array, alpha: float) -> Iterator[Array]:
        """The prediction and then, if it has a `root`, the half-widths of its two intervals."""
        predicted = self.level + block.times(self.names, column(self.slopes), self.center)[:, 0]
        for effect, places in zip(self.effects, self._levels_of(block)):
            predicted += np.where(places < 0, np.nan, effect.values[places])
        yield predicted
        if self.root is not None:
            variance = self.quadratic_form(block, self.root)
            multiplier = t_multiplier(alpha, self.df_error)
            is_void = variance < VOID_VARIANCE * row_squares(self.root[..., :1, :])[..., 0]
            of_mean = np.where(is_void, np.nan, variance)
            yield from multiplier * np.sqrt([of_mean, variance + self.rmse**2 / weights])

    @property
    def leverage_root(self) -> Array:
        """F, with which a row's leverage is its weight times `|[1, x - center] F|^2`."""
        if self.hat is not None:
            return self.hat
        assert self.root is not None
        return np.asarray(self.root / column(column(self.rmse)))

    def quadratic_form(self, block: Block, root: Array) -> Array:
        """`|[1, x - center] root|^2` for each row."""
        return row_squares(block.times(self.names, root[..., 1:, :], self.center, root[..., 0, :]))

    def breaks_dependence(self, block: Block) -> Array:
        """Marks the rows that break a dependence among the fit's predictors and effects."""
        found = list(zip(self.effects, self._levels_of(block)))
        checks = [effect.checks[at] for effect, at in found if effect.checks is not None]
        off = np.sum(checks, axis=0) if checks else np.zeros((len(block), 0))
        if self.aliases is not None:
            misses = block.times(self.names, self.aliases, self.center)
            off = np.pad(off, [(0, 0), (0, max(misses.shape[1] - off.shape[1], 0))])
            off[:, : misses.shape[1]] += misses
        marked = (np.abs(off) > 1).any(axis=1)
        if len(found) > 1:
            first, second = (effect.component[at] for effect, at in found[:2])
            marked |= first != second
        return np.asarray(marked)

    def _levels_of(self, block: Block) -> list[Array]:
        """For each absorbed effect, the place of each row's level, or -1."""
        indexes = self._indexes if self.effects else ()
        return [index.places(levels) for index, levels in zip(indexes, block.absorbed)]

    @cached_property
    def _indexes(self) -> list[LevelIndex]:
        from sscp_cli.core.levels import LevelIndex

        return [LevelIndex(effect.levels) for effect in self.effects]

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def through_means(self, moments: Moments) -> Equation:
        """The same slopes, through the means of one group, or of each of a batch."""
        means = moments.select([self.response, *self.names]).mean
        root = _with_corner(self.root, self.rmse / np.sqrt(moments.weight))
        hat = _with_corner(self.hat, 1 / np.sqrt(moments.weight))
        level, center = per_group(means[..., 0]), means[..., 1:]
        intercept = level - (center * self.slopes).sum(axis=-1)
        return replace(self, center=center, level=level, intercept=intercept, root=root, hat=hat)


def _with_corner(root: Array | None, value: PerGroup) -> Array | None:
    """A copy of a root, if there is one, with this value as its entry for the mean."""
    if root is None:
        return None
    moved = root.copy()
    moved[..., 0, 0] = value
    return moved

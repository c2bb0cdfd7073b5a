"""Scores from a pass over rows, real or not, and the sum of their products row by row.

With z = [1, x - mean], that sum is of f w^2 e^2 z z'. It is the weighted crossproduct that `build`
forms, sparse or dense.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from sscp_cli.core.accumulate import summarise
from sscp_cli.core.batches import (
    PerGroup,
    column,
    exact_product,
    prepend,
    product,
    row_squares,
    times_vector,
    transposed,
)
from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import FIRST_SUM
from sscp_cli.core.errors import other_data
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.level_arithmetic import sums_by_level
from sscp_cli.core.moments import Moments, outer
from sscp_cli.core.sums import Sums
from sscp_cli.models.covariance.estimator import Estimator, Scores
from sscp_cli.models.covariance.shares import examined_places, spread_over_coefficients
from sscp_cli.models.groups import Group
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.plan.rows import Rows

if TYPE_CHECKING:
    from sscp_cli.models.absorbed.level_check import LevelCheck
    from sscp_cli.query.window_rows import WindowRows

# A value for each row and coefficient is found for this many rows at a time, to stay in cache.
RUN_ROWS = 10_000


class SolutionOf(NamedTuple):
    """What sums are kept under if all the responses of one solution have them in common."""

    first_response: str

    @staticmethod
    def fit(fit: RegressionFit) -> SolutionOf:
        return SolutionOf(fit.solution.moments.names[fit.solution.p])


_Entry: TypeAlias = tuple[Key, str | SolutionOf | None]


@dataclass(frozen=True)
class _Totals:
    """The sums so far for each fit, by the key of its first group and by its response.

    With absorbed effects, a group also has the sums of its `LevelCheck`, under None.
    """

    sums: dict[_Entry, Any]

    def __add__(self, other: _Totals) -> _Totals:
        shared = {
            key: self.sums[key] + sums for key, sums in other.sums.items() if key in self.sums
        }
        return _Totals(self.sums | other.sums | shared)


class GroupRows(NamedTuple):
    """Some rows of one group: their values, and their levels of keys and absorbed effects."""

    block: Block
    keys: Sequence[Any]
    places: Sequence[Array] = ()
    # Under --within, the leverage that each row's group mean gives it.
    base_leverage: Array | None = None

    def take(self, rows: Array) -> GroupRows:
        keys, places = [key.take(rows) for key in self.keys], [at[rows] for at in self.places]
        return GroupRows(self.block.take(rows), keys, places)


class Contrasts(NamedTuple):
    """The examined coefficients' `places`, and z'r for each as `constants` + x' `slopes`."""

    places: Array
    constants: Array
    slopes: Array

    @staticmethod
    def of(fit: RegressionFit) -> Contrasts:
        places = examined_places(fit)
        matrix = product(fit.whitener, transposed(fit.unit_contrasts[..., places, :]))
        return Contrasts(places, matrix[..., 0, :], matrix[..., 1:, :])

    def shares(self, fit: RegressionFit, block: Block) -> Array:
        """Rows x coefficients: each row's share in each variance, for a weight of 1."""
        center = center_of(fit)[..., :-1]
        values = centred_times(block, fit.solution.x, self.slopes, center, self.constants)
        return np.square(values, out=values)


class _Batches:
    """Which batch each group of a stack was fitted in, if any, and where it stands there."""

    def __init__(
        self, keys: Keys, batches: Sequence[Group], windows: WindowRows | None = None
    ) -> None:
        self.keys, self.batches, self.windows = keys, batches, windows
        self.window_places = keys.index_of(windows.keys) if windows else np.zeros(0, np.intp)
        # The last entry is for the rows of a group that is not among the keys.
        self.numbers, self.positions = np.full((2, len(keys) + 1), -1)
        for number, batch in enumerate(batches):
            self.numbers[batch.places] = number
            self.positions[batch.places] = np.indices(np.shape(batch.places)).sum(axis=0)

    def batch_of(self, group: Group) -> Group:
        """The batch that this group was fitted in, or this part of a batch."""
        return self.batches[int(self.numbers[np.min(group.places)])]

    def keys_of(self, group: Group) -> Keys:
        return self.keys.take(group.places) if group.is_batch else Keys.none()

    def share_out(self, rows: GroupRows) -> Iterator[tuple[Key, GroupRows]]:
        """Each batch that has some of these rows, and those, coded by their group's position."""
        return self._among_windows(rows, self.windows) if self.windows else self._among_groups(rows)

    def _among_windows(
        self, rows: GroupRows, windows: WindowRows
    ) -> Iterator[tuple[Key, GroupRows]]:
        for window, members in windows.rows_of_each(rows.block):
            if (number := self.numbers[self.window_places[window]]) >= 0:
                taken = rows.take(members)
                block = replace(taken.block, codes=None, keys=Keys.none())
                block = windows.with_centred_terms(window, block)
                yield self.batches[number].key, taken._replace(block=block)

    def _among_groups(self, rows: GroupRows) -> Iterator[tuple[Key, GroupRows]]:
        places = self.keys.index_of(rows.block.keys)[rows.block.codes]
        numbers = self.numbers[places]
        order = np.argsort(
            numbers.astype(np.min_scalar_type(-len(self.batches) - 1)), kind="stable"
        )
        for members in np.split(order, 1 + np.flatnonzero(np.diff(numbers[order]))):
            if (number := numbers[members[0]]) >= 0:
                batch, taken = self.batches[number], rows.take(members)
                codes = self.positions[places[members]] if batch.is_batch else None
                block = replace(taken.block, codes=codes, keys=self.keys_of(batch))
                yield batch.key, taken._replace(block=block)


class RowScores:
    """The source of scores that goes through rows, and keeps the sum of their products.

    With `windows` a row has a score in each that it is in, and no batch may have several.
    """

    def __init__(self, estimator: Estimator, rows: Rows, windows: WindowRows | None = None) -> None:
        self.estimator, self.rows, self.windows = estimator, rows, windows
        # Each batch's fits and first stage, its check of absorbed levels, and the sums.
        self.fits: dict[Key, list[RegressionFit]] = {}
        self.checks: dict[Key, LevelCheck] = {}
        self.contrasts: dict[_Entry, Contrasts] = {}
        self.totals = _Totals({})
        self.batches = _Batches(Keys.none(), [])

    def gather(self, keys: Keys, fits: Mapping[Key, Sequence[RegressionFit]]) -> None:
        """Make the one pass, for each batch's fits."""
        self.batches = _Batches(keys, [each[0].group for each in fits.values()], self.windows)
        self.fits = {key: with_first_stage(fits[key]) for key in fits}
        self.checks = dict(_level_checks(self.fits))
        every = [*chain(*self.fits.values())]
        self.contrasts = {
            (fit.group.key, SolutionOf.fit(fit)): Contrasts.of(fit) for fit in every if fit.k == 0
        }
        is_ill = any(_is_ill_conditioned(fit) or np.any(fit.sse < 1e-6 * fit.sst) for fit in every)
        if fits or self.rows.are_real:
            self.totals = self._total(_variables(every), is_ill)
        checks = self.checks.items() if self.rows.are_real else ()
        if not all(check.agrees(self.totals.sums[key, None]) for key, check in checks):
            raise other_data("some rows have another absorbed level")

    def _total(self, variables: Collection[str], is_ill: bool) -> _Totals:
        if self.windows and self.windows.centring:  # whose parts may be nearly dependent
            variables, is_ill = {*variables, *self.windows.centring.linear.sources}, True
        return self.rows.total(self._visit, variables, extended=is_ill)

    def scores_of(self, fit: RegressionFit) -> Scores:
        batch = self.batches.batch_of(fit.group)
        sums: Sums = self.totals.sums[batch.key, fit.response]
        index: PerGroup = 0
        if batch.is_batch:
            rows = sums.keys.index_of(self.batches.keys.take(np.ravel(fit.group.places)))
            index = rows.reshape(np.shape(fit.group.places))
        moments = sums.moments.map(lambda part: part[index, ...]).align(fit.solution.x)
        entry = batch.key, SolutionOf.fit(fit)
        squares = self.totals.sums[entry][self.batches.positions[fit.group.places]]
        effective = spread_over_coefficients(fit, 1 / squares, self.contrasts[entry].places)
        return Scores(_whitened_products(fit, moments), effective, has_rows=True)

    def code_keys(self, columns: Mapping[str, Coded]) -> Sequence[Any]:
        """What a block's rows need of the keys, from the levels of each column."""
        return ()

    def observe(self, key: Key, rows: GroupRows) -> None:
        """Take note of some of a group's rows, before anything is absorbed from them."""

    def sum_scores(
        self, fits: Sequence[RegressionFit], rows: GroupRows, residuals: Array
    ) -> dict[str, Any]:
        """What the fits of one solution keep of some rows, as values that add, by response.

        `residuals` has a row for each fit.
        """
        weights = _squared_scores(fits, rows, residuals, self.estimator.leverage_power)
        block = _cut_to(rows.block, fits[0].solution.x)
        if fits[0].group.is_batch:
            block = replace(block, codes=rows.block.codes, keys=rows.block.keys)
        return {fit.response: _products(fit, block, each) for fit, each in zip(fits, weights)}

    def sum_shares(self, fit: RegressionFit, rows: GroupRows, contrasts: Contrasts) -> Any:
        """What one solution keeps of some rows' shares: each group's sum of their squares."""
        block = rows.block
        weights = block.weights**2 / block.counts

        def squares_of(run: slice) -> Array:
            shares = contrasts.shares(fit, block.take(run))
            return np.square(shares, out=shares)

        if not fit.group.is_batch:
            return np.sum([weights[run] @ squares_of(run) for run in _runs(block)], axis=0)[None]
        assert block.codes is not None
        squares = squares_of(slice(None))
        count, zeros = len(fit.group.n), np.zeros(len(contrasts.places))
        return sums_by_level(block.codes, count, squares.T, zeros, weights, None)[:, FIRST_SUM:]

    def _visit(self, block: Block, columns: Mapping[str, Coded]) -> _Totals:
        rows = GroupRows(block, self.code_keys(columns))
        sums: dict[_Entry, Any] = {}
        with np.errstate(all="ignore"):
            if () in self.fits:
                return _Totals(self._sum_batch((), rows))
            for key, members in self.batches.share_out(rows):
                sums |= self._sum_batch(key, members)
        return _Totals(sums)

    def _sum_batch(self, key: Key, rows: GroupRows) -> dict[_Entry, Any]:
        fits, group = self.fits[key], self.fits[key][0].group
        rows = rows._replace(places=_absorbed_places(group, rows.block))
        sums: dict[_Entry, Any] = {}
        if group.fixed_effects:
            sums[key, None] = self.checks[key].of_rows(rows.block, rows.places)
            if (alone := group.fixed_effects.are_singletons(rows.places)).any():
                rows = rows.take(np.flatnonzero(~alone))
        if not len(rows.block):
            return sums
        self.observe(key, rows)
        rows = _demean(rows, group, _variables(fits))
        for solution, members in groupby(fits, SolutionOf.fit):
            responses = [*members]
            first = responses[0]
            residuals = _residuals(responses, rows.block)
            block = _with_fitted_values(first, rows.block) if first.first_stage else rows.block
            fitted, entry = rows._replace(block=block), (key, solution)
            scores = self.sum_scores(responses, fitted, residuals)
            sums |= {(key, response): each for response, each in scores.items()}
            sums[entry] = self.sum_shares(first, fitted, self.contrasts[entry])
        return sums


def with_first_stage(fits: Sequence[RegressionFit]) -> list[RegressionFit]:
    """The fits, and those of their first stage if they have instruments."""
    stage = fits[0].first_stage
    return [*fits, *(stage.fits if stage else ())]


def _level_checks(fits: Mapping[Key, Sequence[RegressionFit]]) -> Iterator[tuple[Key, LevelCheck]]:
    """For each group with absorbed effects, the check that the rows have the table's levels."""
    for key, each in fits.items():
        if fixed := each[0].group.fixed_effects:
            from sscp_cli.models.absorbed.level_check import LevelCheck

            yield key, LevelCheck(fixed.sums, fixed.absorption.moments, _variables(each))


def _variables(fits: Sequence[RegressionFit]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for fit in fits for name in (*fit.solution.x, fit.response)))


def _absorbed_places(group: Group, block: Block) -> list[Array]:
    """Each row's place among the levels of each absorbed effect, or among the groups."""
    if group.fixed_effects:
        return group.fixed_effects.levels_of(block)
    return [group.members.keys.index_of(block.keys)[block.codes]] if group.members else []


def _demean(rows: GroupRows, group: Group, names: tuple[str, ...]) -> GroupRows:
    """The rows less whatever is absorbed."""
    block, places = rows.block, rows.places
    if group.fixed_effects:
        dense = DD(group.fixed_effects.demeaned(block, places, names))
        return rows._replace(block=Block(names, dense, None, block.weight, block.freq))
    if not group.members:
        return rows
    members = group.members.moments
    means = members.center[:, members.index(names)][places[0]]
    values = block.values(names) - means.hi - means.low
    return rows._replace(
        block=_dense(block, names, values), base_leverage=1 / members.weight[places[0]]
    )


def _dense(block: Block, names: tuple[str, ...], values: Array) -> Block:
    return Block(
        names, DD(np.vstack([np.ones(len(block)), values.T])), None, block.weight, block.freq
    )


def center_of(fit: RegressionFit) -> DD:
    """The point, predictors then response, that the rows are to be centred on."""
    p = fit.solution.p
    if fit.group.is_within:
        return DD(np.zeros(p + 1))
    return fit.solution.center[..., [*range(p), p + fit.k]]


def centred_times(
    block: Block, names: Sequence[str], matrix: Array, center: DD, plus: Array | float = 0.0
) -> Array:
    """(X - center) @ matrix + plus. A batch has one of each for each of the block's codes."""
    # What float64 cannot hold of a mean counts where the mean dwarfs the spread.
    rest = times_vector(transposed(matrix), center.low) - plus
    if matrix.ndim == 2:
        return block.times(names, matrix, center.hi, -rest)
    total = -rest[block.codes]
    for j, values in enumerate(block.values(names).T):
        total += column(values - center.hi[:, j][block.codes]) * matrix[:, j][block.codes]
    return np.asarray(total)


def _in_rows(values: PerGroup, block: Block) -> PerGroup:
    """Each row's value, from that of each group of a batch."""
    return values[block.codes] if np.ndim(values) else values


def _residuals(fits: Sequence[RegressionFit], block: Block) -> Array:
    """A row of residuals for each of some fits of one solution."""
    solution, center = fits[0].solution, center_of(fits[0])[..., :-1]
    slopes = solution.slopes[..., [fit.k for fit in fits]]
    fitted = centred_times(block, solution.x, slopes, center).T
    for fit, row in zip(fits, fitted):
        mean = center_of(fit)[..., -1]
        np.subtract(block.column(fit.response) - _in_rows(mean.hi, block), row, out=row)
        row -= _in_rows(mean.low, block)
    return fitted


def _with_fitted_values(fit: RegressionFit, block: Block) -> Block:
    """The predictors, with the first stage's fitted values for the endogenous ones."""
    assert fit.first_stage is not None
    x, firsts = fit.solution.x, fit.first_stage.fits
    values = block.values(x).copy()
    values[:, [x.index(first.response) for first in firsts]] -= _residuals(firsts, block).T
    return _dense(block, x, values)


def _squared_scores(
    fits: Sequence[RegressionFit], rows: GroupRows, residuals: Array, power: int
) -> Iterator[Array]:
    """For each fit, each row's squared score over the fit's mse."""
    block = rows.block
    each = block.weights / block.counts
    factors = np.sqrt(block.counts) * each
    if power:
        slack = 1 - each * _leverages(fits[0], rows)
        # A row that fits itself has no residual, and says nothing of the variance.
        factors = np.where(slack > 1e-9, factors / np.maximum(slack, 1e-9) ** (power / 2), 0.0)
    for fit, row in zip(fits, residuals):
        rmse = np.sqrt(np.where(fit.mse > 0, fit.mse, 1.0))
        yield np.square(factors * row / _in_rows(rmse, block))


def _products(fit: RegressionFit, block: Block, weights: Array) -> Sums:
    """The moments of the predictors, with these weights."""
    reweighted = replace(block, weight=DD(np.maximum(weights, 1e-200)))
    extended = fit.solution.extended and _is_ill_conditioned(fit)
    return summarise(reweighted, extended, overwrite=False).align(fit.solution.x)


def _runs(block: Block) -> Iterator[slice]:
    return (slice(start, start + RUN_ROWS) for start in range(0, len(block), RUN_ROWS))


def _leverages(fit: RegressionFit, rows: GroupRows) -> Array:
    """Each row's leverage, for a weight of 1."""
    block, solution, center = rows.block, fit.solution, center_of(fit)[..., :-1]
    whitened = (
        centred_times(block.take(run), solution.x, solution.whitener, center)
        for run in _runs(block)
    )
    base = rows.base_leverage
    if base is None:
        base = _in_rows(solution.root[..., 0, 0] ** 2, block)
    return np.asarray(base + np.concatenate([*map(row_squares, whitened)]))


def _cut_to(block: Block, x: Sequence[str]) -> Block:
    """The block's values, without most dense columns that are not in `x`.

    One more column, which as a rule is the response, is cheaper to sum than the rest are to copy.
    """
    places = [i for i, name in enumerate(block.names) if name in x]
    if len(places) + 1 >= len(block.names):
        return Block(block.names, block.dense, block.sparse, levels=block.levels)
    names, dense = tuple(block.names[i] for i in places), block.dense[[0, *(i + 1 for i in places)]]
    return Block(names, dense, block.sparse, levels=block.levels)


def _is_ill_conditioned(fit: RegressionFit) -> bool:
    solution = fit.solution
    return bool((solution.inverse_diagonal * solution.squares[..., : solution.p] > 1e3).any())


def _whitened_products(fit: RegressionFit, sums: Moments) -> Array:
    solution, p = fit.solution, fit.solution.p
    gap = sums.center - (DD(np.zeros(p)) if fit.group.is_within else solution.center[..., :p])
    gap = DD(prepend(1.0, gap.hi), prepend(0.0, gap.low))
    meat = outer(gap * sums.total[..., None], gap)
    meat[..., 1:, 1:] = meat[..., 1:, 1:] + sums.cross
    scale = prepend(1.0, solution.scale[..., :p])
    meat = meat.map(lambda part: part * scale[..., None, :] * column(scale))
    whitener = fit.whitener / column(scale)
    if sums.extended:
        white = exact_product(exact_product(DD(transposed(whitener)), meat), DD(whitener)).hi
    else:
        white = product(product(transposed(whitener), meat.hi), whitener)
    return np.asarray(white * column(column(fit.mse)))

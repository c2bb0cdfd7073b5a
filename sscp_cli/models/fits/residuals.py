"""The moments of a saved equation's residuals in each group of a table.

A residual is linear in the model's terms, with coefficients that may depend on the keys. So it is
one more derived variable.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from operator import itemgetter

import numpy as np

from sscp_cli.core.batches import prepend
from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import FIRST_SUM, WEIGHT, EffectEstimates, EffectSums
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.levels import LevelIndex, texts_of
from sscp_cli.core.linear import LinearMap
from sscp_cli.core.moments import DOUBLE_NOISE, Moments
from sscp_cli.models.fits.batches import BatchIndex
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.model import Model
from sscp_cli.plan.lost_rows import report_incomplete_rows
from sscp_cli.query.derivation import complete_for, derivation_of
from sscp_cli.query.derive import effect_levels
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

_VALUE = "value"


@dataclass(frozen=True)
class Residuals:
    """For each group of `table`, the moments of the `response` and of the `residual`.

    They hold only where `is_scored`. Elsewhere the model has not seen the group or a level: of all
    the rows or, where `is_mixed`, of only some. `is_doubtful` marks the groups that are sure to
    have a row that the model cannot estimate.
    """

    table: Table
    response: Moments
    residual: Moments
    is_scored: Array
    is_mixed: Array
    is_doubtful: Array


def residuals_of(model: Model, label: str, response: str, table: Table) -> Residuals:
    """The residuals of the model's equation of this label and response. Raises `Unanswerable`."""
    recipe, inputs = model.recipe, [name for fit in model.batch_fits for name in fit.names]
    terms = _Terms.of(table, recipe, [response, *inputs])
    count = len(terms.table.sums)
    found, places = [Moments.zeros((_VALUE,), 0, table.extended)], [np.zeros(0, np.intp)]
    is_unseen, is_mixed, is_doubtful = np.ones(count, bool), *np.zeros((2, count), bool)
    in_model = model.keys.index_of(terms.keys.by_keys(recipe))
    for fit, groups in BatchIndex(model.batches, len(model.keys)).gather(in_model):
        matches = (e for e in fit.linear_equations() if (e.label, e.response) == (label, response))
        if (equation := next(matches, None)) is None:
            continue
        levels = group_levels(terms.table, terms.keys, recipe, equation.effects, groups)
        found.append(terms.residual(equation, groups, levels))
        places.append(groups)
        every, some = terms.unseen_levels({*fit.names}, groups)
        if levels:
            every |= [group.are_all_unseen for group in levels]
            some |= [group.has_unseen for group in levels]
        is_unseen[groups], is_mixed[groups] = every, some
        is_doubtful[groups] = terms.break_dependence(equation, groups, levels)
    is_scored = ~(is_unseen | is_mixed)
    return Residuals(
        terms.table,
        response=terms.combine([response], np.ones(1), DD.of(0.0), np.arange(count)),
        residual=_in_order(Moments.concat(found), np.concatenate(places), count),
        is_scored=is_scored,
        is_mixed=is_mixed & ~is_unseen,
        is_doubtful=is_doubtful & is_scored,
    )


def _in_order(stack: Moments, places: Array, count: int) -> Moments:
    """A stack of so many groups, with these entries at these places and no rows in the others."""
    index = np.full(count, -1)
    index[places] = np.arange(len(places))
    return stack.take(index)


@dataclass(frozen=True)
class _Terms:
    """A model's terms in each group of a table.

    `linear` makes the variables of `moments`, which are numbered. `columns` (groups x those) has
    their places among the `names`, which differ from group to group where a key is a class.
    """

    table: Table
    recipe: Recipe
    linear: LinearMap
    moments: Moments
    columns: Array
    names: tuple[str, ...]

    @staticmethod
    def of(table: Table, recipe: Recipe, variables: Sequence[str]) -> _Terms:
        labels = [*map(recipe.owner_of, dict.fromkeys(variables))]
        factors = (factor.column for label in labels for factor in recipe.factors_of(label))
        labels = [*dict.fromkeys([*labels, *(name for name in factors if name in recipe.classes)])]
        _require_same_meaning(table, recipe, labels)
        table = complete_for(table, recipe, labels)
        if table.incomplete.rows:
            report_incomplete_rows(table)
        found = derivation_of(table, recipe, labels)
        numbers = [str(j) for j in range(found.columns.shape[1])]
        moments = found.linear.moments(table.sums.moments.align(found.linear.sources), numbers)
        return _Terms(table, recipe, found.linear, moments, found.columns, found.names)

    @cached_property
    def keys(self) -> KeyExpressions:
        return KeyExpressions(self.table.recipe, self.table.sums.keys)

    def combine(
        self,
        names: Sequence[str],
        slopes: Array,
        constant: DD,
        groups: Array,
        levels: Sequence[GroupLevels] = (),
        values: Sequence[Array] = (),
    ) -> Moments:
        """The moments of a constant plus slopes times variables, plus each effect's `values`.

        The constant and the slopes may have a leading axis, with an entry for each of the groups.
        """
        place = {name: i for i, name in enumerate(names)}
        index = np.array([place.get(name, -1) for name in self.names])[self.columns[groups]]
        multipliers = np.take_along_axis(np.atleast_2d(prepend(0.0, slopes)), index + 1, axis=1)
        combination: dict[str | None, DD] = {None: constant.map(np.atleast_1d)}
        combination |= {name: DD(row) for name, row in zip(self.moments.names, multipliers.T)}
        linear = LinearMap.of([combination], self.moments.names)
        found = linear.moments(self.moments.take(groups), [_VALUE])
        for i, group in enumerate(levels):
            run = slice(i, i + 1)
            in_table = self._in_sources(multipliers[i], groups[run])
            found.put(i, group.add_values(found.map(itemgetter(run)), in_table, values))
        return found

    def _in_sources(self, multipliers: Array, group: Array) -> dict[str, float]:
        """The same combination of one group, in the table's own variables."""
        linear = self.linear.take(group)
        weights = (multipliers[:, None] * linear.multipliers.hi[0]).ravel()
        totals = np.bincount(linear.places.ravel(), weights, len(linear.sources))
        return dict(zip(linear.sources, totals.tolist()))

    def residual(self, fit: Equation, groups: Array, levels: Sequence[GroupLevels]) -> Moments:
        names, slopes = [fit.response, *fit.names], prepend(1.0, -fit.slopes)
        constant = _dot(fit.center, fit.slopes) - fit.level
        values = [-effect.values for effect in fit.effects]
        return self.combine(names, slopes, constant, groups, levels, values)

    def unseen_levels(self, known: set[str], groups: Array) -> tuple[Array, Array]:
        """In which groups every row has a level that is not among the `known`, and in which any."""
        is_strange = np.array([*self._strange(known)])[self.columns[groups]]
        has_rows = self.moments.raw_squares[groups] > 0
        owners = np.array([self.recipe.owner_of(self.names[j]) for j in self.columns[0]])
        every = np.zeros(len(groups), bool)
        for term in (term for term in self.recipe.class_terms if term.label in owners):
            in_term = owners == term.label
            # A product with a number may be all zeros, and still have rows.
            counts_rows = len(self.recipe.classes_in(term)) == len(term.factors)
            may_have_rows = has_rows[:, in_term] if counts_rows else True
            every |= ~(may_have_rows & ~is_strange[:, in_term]).any(axis=1)
        return every, (is_strange & has_rows).any(axis=1)

    def _strange(self, known: set[str]) -> Iterator[bool]:
        """For each name, whether it is a cell of a term, or a level, that the model lacks."""
        recipe = self.recipe
        cells = [*filter(None, map(recipe.level_of, known))]
        terms = {term for term, _ in cells}
        seen = {pair for term, levels in cells for pair in zip(recipe.classes_in(term), levels)}
        classes = {name for name, _ in seen}
        for name in self.names:
            if name in known or (cell := recipe.level_of(name)) is None:
                yield False
            else:
                pairs = zip(recipe.classes_in(cell[0]), cell[1])
                yield cell[0] in terms or any(p[0] in classes and p not in seen for p in pairs)

    def break_dependence(
        self, fit: Equation, groups: Array, levels: Sequence[GroupLevels]
    ) -> Array:
        """Where a check of estimability passes 1 in the mean square, and so in some row."""
        marked = np.zeros(len(groups), bool)
        marked[: len(levels)] = [group.joins_components(fit.effects) for group in levels]
        checks = [fit.aliases, *(effect.checks for effect in fit.effects)]
        sizes = [fit.slopes.shape, *(effect.values.shape for effect in fit.effects)]
        for j in range(max((check.shape[-1] for check in checks if check is not None), default=0)):
            alias, *values = (
                np.zeros(size) if check is None or j >= check.shape[-1] else check[..., j]
                for check, size in zip(checks, sizes)
            )
            off = self.combine(fit.names, alias, -_dot(fit.center, alias), groups, levels, values)
            marked |= (off.raw_squares - off.noise)[:, 0] > off.weight
        return marked


def _dot(a: Array, b: Array) -> DD:
    """Each group's dot product in double-double, which is 0 for empty vectors."""
    return (DD.of(prepend(0.0, a)) * prepend(0.0, b)).sum()


def _require_same_meaning(table: Table, recipe: Recipe, labels: Sequence[str]) -> None:
    """Terms are matched by name first, so a name must stand for one thing."""

    def meaning(source: Recipe, label: str) -> list[tuple[str, bool]]:
        factors = source.factors_of(label)
        return [
            (f.applied_to(source.tree_of(f.column)).text, f.column in source.classes)
            for f in factors
        ]

    for label in {*map(table.recipe.owner_of, table.names)}.intersection(labels):
        if meaning(table.recipe, label) != meaning(recipe, label):
            raise UsageError(
                f"{quote(label)} has one definition in the model and another in the table, or is "
                "a class in only one.\nBuild the table with the model's terms, or score the rows."
            )


@dataclass(frozen=True)
class GroupLevels:
    """The levels that one group has of each effect, as `places` among the model's, or -1.

    `summed` says where each effect stands in `sums`. It is None for one that the keys determine,
    which has one level here.
    """

    places: Sequence[Array]
    summed: Sequence[int | None]
    sums: EffectSums | None

    @property
    def are_all_unseen(self) -> bool:
        """Whether every row is sure to have a level that the model lacks."""
        return any((places < 0).all() for places in self.places)

    @property
    def has_unseen(self) -> bool:
        return any((places < 0).any() for places in self.places)

    def joins_components(self, effects: Sequence[EffectEstimates]) -> bool:
        """Whether some row has levels of the first two effects that the model cannot combine."""
        if len(effects) < 2:
            return False
        first, second = (effect.component[at] for effect, at in zip(effects[:2], self.places))
        a, b = self.summed[:2]
        if self.sums and a is not None and b is not None:
            pairs = self.sums.only([a, b]).pairs[0, 1]
            first, second = first[pairs.first], second[pairs.second]
        return bool((first != second).any())

    def add_values(
        self, base: Moments, slopes: dict[str, float], values: Sequence[Array]
    ) -> Moments:
        """The moments of u plus a value for each level of each effect.

        `base` has those of u, which is a constant plus these slopes times the table's variables.
        """
        each = [value[at] for value, at in zip(values, self.places)]
        varying = {at: value for at, value in zip(self.summed, each) if at is not None}
        shift = sum(value[0] for at, value in zip(self.summed, each) if at is None)
        if not (self.sums and varying):
            return replace(base, center=base.center + shift)
        sums = self.sums.only([*varying]).align([*slopes])
        multipliers, squares, size, centred = np.array([*slopes.values()]), base.cross, 0.0, []
        for place, value in enumerate(varying.values()):
            table = sums.table(place)
            weights = table.hi[:, WEIGHT]
            mean = np.average(value, weights=weights)
            centred.append(value := value - mean)
            totals = (table[:, FIRST_SUM:] * multipliers).sum()
            totals -= totals.sum() * (weights / weights.sum())
            squares += ((totals * 2.0 + table[:, WEIGHT] * value) * value).sum()
            shift, size = shift + mean, size + weights @ value**2
        for i, j in combinations(range(len(centred)), 2):
            pairs = sums.pairs[i, j]
            products = DD.of(pairs.weights) * centred[i][pairs.first] * centred[j][pairs.second]
            squares += products.sum() * 2.0
        reach = (np.abs(multipliers) @ np.sqrt(sums.mass)) ** 2 + size
        noise = base.noise + (0.0 if base.extended else DOUBLE_NOISE * reach)
        cross = DD(np.maximum(squares.hi, 0.0))
        cross = DD(cross.hi, np.zeros_like(cross.hi)) if base.extended else cross
        return replace(base, center=base.center + shift, cross=cross, noise=noise)


def group_levels(
    table: Table,
    keys: KeyExpressions,
    recipe: Recipe,
    effects: Sequence[EffectEstimates],
    groups: Array,
) -> list[GroupLevels]:
    """The levels that these groups of the table have of the effects of a model's recipe."""
    if not effects:
        return []

    def meaning(source: Recipe, effect: Sequence[str]) -> list[str]:
        return [source.tree_of(name).text for name in effect]

    held = [meaning(table.recipe, effect) for effect in table.recipe.absorb]
    wanted = [meaning(recipe, effect) for effect in recipe.absorb]
    summed = [held.index(effect) if effect in held else None for effect in wanted]
    sums = [*map(table.sums.level_sums, groups)] if held else [None] * len(groups)
    places = []
    for columns, effect, at in zip(recipe.absorb, effects, summed):
        index = LevelIndex(effect.levels)
        if at is None:
            levels = effect_levels(keys, recipe, columns)
            places.append([*index.places(levels)[groups, None]])
        else:
            texts = (texts_of(group.effects[at].levels) for group in sums if group)
            places.append([index.places(Coded(np.arange(len(text)), text)) for text in texts])
    return [GroupLevels(at, summed, found) for at, found in zip(zip(*places), sums)]

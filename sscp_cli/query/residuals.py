"""The moments of a saved equation's residuals in each group of a table.

A residual is linear in the model's terms, with coefficients that may depend on the keys. So it is
one more derived variable.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.groups import Key
from sscp_cli.core.levels import LevelIndex, crossed
from sscp_cli.core.moments import Moments, pick
from sscp_cli.query.derivation import derivation_of
from sscp_cli.query.derive import levels_of
from sscp_cli.query.keys import Keys
from sscp_cli.query.linear import Combination, LinearMap
from sscp_cli.table.model import Equation, Model
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


@dataclass(frozen=True)
class Residuals:
    """For each group of `table`, the `moments` of the response and of the residual.

    They hold only where `is_scored`. Elsewhere the model has not seen the group or a level: of all
    the rows or, where `is_mixed`, of only some. `is_doubtful` marks the groups that are sure to
    have a row that the model cannot estimate.
    """

    table: Table
    moments: Moments
    is_scored: Array
    is_mixed: Array
    is_doubtful: Array


def residuals_of(model: Model, label: str, response: str, table: Table) -> Residuals:
    """For the model's equation of this label and response. Raises `Unanswerable`."""
    fits = {key: fit for key, fit in model.fits.items() if isinstance(fit, tuple)}
    inputs = [name for fit in fits.values() for equation in fit for name in equation.names]
    terms = _Terms.of(table, model.recipe, [response, *inputs])
    count = len(terms.table.groups)
    slopes, constants = np.zeros(terms.columns.shape), DD(np.zeros(count), np.zeros(count))
    is_unseen, is_mixed, is_doubtful = np.ones(count, bool), *np.zeros((2, count), bool)
    for key, groups in terms.groups_by_model_key().items():
        own = (e for e in fits.get(key, ()) if (e.label, e.response) == (label, response))
        if (equation := next(own, None)) is None:
            continue
        slopes[groups] = terms.spread(equation.names, equation.slopes, groups)
        effects = terms.effects(equation, groups)
        offset = (DD.of(equation.center) * equation.slopes).sum() - equation.level
        constants[groups] = offset - DD.of(np.nan_to_num(effects))
        known = {name for other in fits[key] for name in other.names}
        every, some = terms.unseen_levels(known, groups)
        is_unseen[groups], is_mixed[groups] = every | np.isnan(effects), some
        is_doubtful[groups] = terms.break_dependence(equation, groups)
    actual = terms.spread([response], np.ones(1), np.arange(count))
    pair = [_combination(actual, DD(np.zeros(1))), _combination(actual - slopes, constants)]
    moments = _moments(pair, terms.moments)
    is_scored = ~(is_unseen | is_mixed)
    return Residuals(
        terms.table, moments, is_scored, is_mixed & ~is_unseen, is_doubtful & is_scored
    )


def _combination(multipliers: Array, constants: DD) -> Combination:
    """Of the variables of `_Terms.moments`, from groups x those."""
    return {None: constants, **{str(j): DD(column) for j, column in enumerate(multipliers.T)}}


def _moments(combinations: Sequence[Combination], stack: Moments) -> Moments:
    names = [str(j) for j in range(len(combinations))]
    return LinearMap.of(combinations, stack.names).moments(stack, names)


@dataclass(frozen=True)
class _Terms:
    """A model's terms in each group of a table.

    The variables of `moments` are numbered. `columns` (groups x those) has their places among the
    `names`, which differ from group to group where a key is a class.
    """

    table: Table
    recipe: Recipe
    moments: Moments
    columns: Array
    names: tuple[str, ...]

    @staticmethod
    def of(table: Table, recipe: Recipe, variables: Sequence[str]) -> _Terms:
        labels = [*map(recipe.owner_of, dict.fromkeys(variables))]
        factors = (factor.column for label in labels for factor in recipe.factors_of(label))
        labels = [*dict.fromkeys([*labels, *(name for name in factors if name in recipe.classes)])]
        _require_same_meaning(table, recipe, labels)
        if table.recipe.patterns:
            table = table.complete_in(derivation_of(table, recipe, labels).linear.sources)
        found = derivation_of(table, recipe, labels)
        numbers = [str(j) for j in range(found.columns.shape[1])]
        moments = found.linear.moments(table.groups.stack.align(found.linear.sources), numbers)
        return _Terms(table, recipe, moments, found.columns, found.names)

    @cached_property
    def _keys(self) -> Keys:
        return Keys(self.table.recipe, self.table.groups.labels)

    def groups_by_model_key(self) -> dict[Key, Array]:
        columns = [levels_of(self._keys, self.recipe, name, "--by") for name in self.recipe.by]
        members: dict[Key, list[int]] = {}
        for group in range(len(self.columns)):
            key = tuple(levels[codes[group]] for codes, levels in columns)
            members.setdefault(key, []).append(group)
        return {key: np.array(groups) for key, groups in members.items()}

    def spread(self, names: Sequence[str], values: Array, groups: Array) -> Array:
        """The value that goes with each variable of these groups, or zero."""
        place = {name: i for i, name in enumerate(names)}
        index = np.array([place.get(name, -1) for name in self.names])
        return np.asarray(pick(values, index, 0)[self.columns[groups]])

    @cached_property
    def _absorbed(self) -> list[Coded]:
        return [
            crossed([levels_of(self._keys, self.recipe, name, "--absorb") for name in effect])
            for effect in self.recipe.absorb
        ]

    def effects(self, equation: Equation, groups: Array) -> Array:
        """What the absorbed effects add to the prediction; NaN for a level that is not known."""
        total = np.zeros(len(groups))
        for effect, places in zip(equation.effects, self._levels(equation, groups)):
            total += np.where(places < 0, np.nan, effect.values[places])
        return total

    def _levels(self, equation: Equation, groups: Array) -> list[Array]:
        pairs = zip(equation.effects, self._absorbed)
        return [LevelIndex(effect.levels).places(column)[groups] for effect, column in pairs]

    def unseen_levels(self, known: set[str], groups: Array) -> tuple[Array, Array]:
        """In which groups every row has a level that is not among the `known`, and in which any."""
        is_strange = np.array([*self._strange(known)])[self.columns[groups]]
        has_rows = self.moments.raw_squares[groups] > 0
        owners = np.array([self.recipe.owner_of(self.names[j]) for j in self.columns[0]])
        every = np.zeros(len(groups), bool)
        for term in (term for term in self.recipe.class_terms if term.label in owners):
            own = owners == term.label
            # A product with a number may be all zeros, and still have rows.
            counts_rows = len(self.recipe.classes_in(term)) == len(term.factors)
            may_have_rows = has_rows[:, own] if counts_rows else True
            every |= ~(may_have_rows & ~is_strange[:, own]).any(axis=1)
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

    def break_dependence(self, equation: Equation, groups: Array) -> Array:
        """Where a check of estimability passes 1 in the mean square, and so in some row."""
        marked, found = np.zeros(len(groups), bool), self._levels(equation, groups)
        pairs = [*zip(equation.effects, found)]
        if len(pairs) > 1:
            first, second = (effect.component[places] for effect, places in pairs[:2])
            marked |= first != second
        checks = [effect.checks[places] for effect, places in pairs if effect.checks is not None]
        offsets = np.sum(checks, axis=0) if checks else np.zeros((len(groups), 0))
        aliases = () if equation.aliases is None else equation.aliases.T
        offsets = np.pad(offsets, [(0, 0), (0, max(len(aliases) - offsets.shape[1], 0))])
        for alias, offset in zip(aliases, offsets.T):
            constants = DD.of(offset) - (DD.of(equation.center) * alias).sum()
            check = _combination(self.spread(equation.names, alias, groups), constants)
            own = _moments([check], self.moments.take(groups))
            marked |= (own.raw_squares - own.noise)[:, 0] > own.weight
        return np.asarray(marked | (np.abs(offsets[:, len(aliases) :]) > 1).any(axis=1))


def _require_same_meaning(table: Table, recipe: Recipe, labels: Sequence[str]) -> None:
    """Terms are matched by name first, so a name must stand for one thing."""

    def meaning(own: Recipe, label: str) -> list[tuple[str, bool]]:
        factors = own.factors_of(label)
        return [
            (f.applied_to(own.tree_of(f.column)).text, f.column in own.classes) for f in factors
        ]

    for label in {*map(table.recipe.owner_of, table.names)}.intersection(labels):
        if meaning(table.recipe, label) != meaning(recipe, label):
            raise UsageError(
                f"{quote(label)} has one definition in the model and another in the table, or is "
                "a class in only one.\nBuild the table with the model's terms, or score the rows."
            )

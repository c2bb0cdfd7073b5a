"""Absorbed effects that a table summed as classes, whose sums by level are its crossproducts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import PairCounts
from sscp_cli.core.errors import Unanswerable
from sscp_cli.core.levels import cross_levels
from sscp_cli.core.linear import Derivation, MappedCells
from sscp_cli.core.moments import Moments
from sscp_cli.core.sums import Sums
from sscp_cli.language.terms import Term
from sscp_cli.query.classes import ClassExpressions
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


def terms_behind(table: Table, recipe: Recipe) -> list[Term | None]:
    """For each of a recipe's effects, the narrowest product of summed classes that it is made of.

    None stands for an effect that the table absorbs, or that is made of no summed class.
    """
    old, expressions = table.recipe, ClassExpressions(table)
    present = {*map(old.owner_of, table.names)}
    pure = [t for t in old.class_terms if len(old.classes_in(t)) == len(t.factors)]
    pure = sorted((t for t in pure if t.label in present), key=lambda term: len(term.factors))

    def behind(effect: tuple[str, ...]) -> Term | None:
        classes = set[str]().union(*(expressions.classes_of(recipe.tree_of(n)) for n in effect))
        if not classes or effect in old.absorb:
            return None
        found = next((term for term in pure if classes <= {*old.classes_in(term)}), None)
        # A level's weight does not tell its rows, which singletons and degrees of freedom go by.
        if found is None or old.weight or old.absorb or old.pairwise:
            raise Unanswerable("--absorb", ["*".join(effect)])
        return found

    return [*map(behind, recipe.absorb)]


class _Cells(NamedTuple):
    """The rows of each group that have each level of a term, and their level of one effect.

    `indicators` has the place of each level among the table's variables, and `places` the number
    of each cell for groups x levels, or -1 if it has no rows.
    """

    indicators: Array
    places: Array
    groups: Array
    counts: Array
    levels: Coded


class ClassEffects:
    """The effects of a recipe, from a table that has summed the classes of some of them."""

    def __init__(self, table: Table, recipe: Recipe) -> None:
        self.table, self.recipe, self.stack = table, recipe, table.sums.moments
        terms = terms_behind(table, recipe)
        self.cells = [self._cells_of(effect, term) for effect, term in zip(recipe.absorb, terms)]

    def _cells_of(self, effect: Sequence[str], term: Term | None) -> _Cells:
        old, stack = self.table.recipe, self.stack
        found = {place: old.level_of(name) for place, name in enumerate(stack.names)}
        keys = {place: level[1] for place, level in found.items() if level and level[0] == term}
        indicators = np.array([*keys], np.intp)
        shares = stack.mean[:, indicators] if term else np.ones((len(stack.n), 1))
        counts = np.round(shares * stack.n[:, None])
        groups, members = np.nonzero(counts)
        places = np.full(counts.shape, -1)
        places[groups, members] = np.arange(len(groups))
        levels = [dict(zip(old.classes_in(term), key)) for key in keys.values()] if term else [{}]
        cells = ClassExpressions(self.table).of_cells(levels, members, groups)
        labels = cross_levels([cells.levels_of(self.recipe, name, "--absorb") for name in effect])
        return _Cells(indicators, places, groups, counts[groups, members], labels)

    def absorbed_in(self, sums: Sums, derivation: Derivation, group_ids: Array) -> Sums:
        """The sums that a derivation has made, with these effects. Groups have new ids there."""
        effects = [self._means(cells, derivation, group_ids) for cells in self.cells]
        pairs = {
            (i, j): self._pairs(a, b, group_ids)
            for (i, a), (j, b) in combinations(enumerate(self.cells), 2)
        }
        return sums.with_effects_apart(effects, pairs)

    def _means(self, cells: _Cells, derivation: Derivation, group_ids: Array) -> MappedCells:
        """Each cell's means of the new variables. Its spread is not known, and is left as zero."""
        stack, groups, linear = self.stack, cells.groups, derivation.linear.take(cells.groups)
        sources = stack.index(linear.sources)
        means = stack.center[groups[:, None], sources]
        if len(cells.indicators):
            members = cells.indicators[np.nonzero(cells.places >= 0)[1]]
            cross = stack.cross[groups[:, None], members[:, None], sources]
            means = means + cross / DD(cells.counts[:, None])
        means = linear.times(means) + linear.constants
        none = np.broadcast_to(0.0, (*means.hi.shape, means.hi.shape[1]))
        spread = DD(none, none if stack.extended else None)
        names = derivation.of_group(0)[1]
        narrow = Moments(names, cells.counts, DD(cells.counts), means, spread, none[..., 0])
        return MappedCells(narrow, derivation.columns[groups], group_ids[groups], (cells.levels,))

    def _pairs(self, a: _Cells, b: _Cells, group_ids: Array) -> PairCounts:
        """The rows that a cell of one effect shares with a cell of the other."""
        stack = self.stack
        first, second = (np.append(each.counts, 0.0)[each.places] for each in (a, b))
        shared = first[:, :, None] * second[:, None, :] / stack.n[:, None, None]
        if len(a.indicators) and len(b.indicators):
            shared = shared + stack.csscp[:, a.indicators[:, None], b.indicators]
        groups, ours, theirs = np.nonzero(counts := np.round(shared))
        return PairCounts(
            group_ids[groups],
            a.levels._replace(codes=a.levels.codes[a.places[groups, ours]]),
            b.levels._replace(codes=b.levels.codes[b.places[groups, theirs]]),
            counts[groups, ours, theirs],
        )

"""Taking one table's rows out of another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError, counted, listing, warn
from sscp_cli.core.moments import Moments
from sscp_cli.core.sums import Sums
from sscp_cli.store.combine import (
    respell_terms,
    restrict_sums,
    shared_recipe,
)
from sscp_cli.store.remainder import Remainder
from sscp_cli.store.respell import with_levels_of
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import table_levels
from sscp_cli.table.table import Table


def subtract(total: Table, parts: Iterable[tuple[str, Table]], common: bool, force: bool) -> Table:
    """The total without the rows of some named parts, which are read one at a time."""
    total.require("Subtracting", "means", "n", "intercept")
    difference = _Difference(total, common, force)
    for source, part in parts:
        part.require(f"Subtracting {source}", "means", "n", "intercept")
        difference.take_out(source, part)
    left = difference.finish()
    if not left.recipe.pairwise and (worn := left.sums.moments.pooled().imprecise_names()):
        warn(
            f"Cancellation has left {listing(worn)} with few digits. Merge the parts that remain "
            f"instead{'' if left.extended else ', or build with --precision extended'}."
        )
    return left


class _Difference:
    """A `total`, less the parts that have been `taken` so far."""

    def __init__(self, total: Table, common: bool, force: bool) -> None:
        self.total, self.taken, self.ledger = total, _Taken(), Remainder(total)
        self.common, self.force = common, force
        self.had_folds, self.levels = bool(total.recipe.folds), table_levels(total)

    def take_out(self, source: str, part: Table) -> None:
        ours = self.total.recipe
        part = respell_terms(part, ours)
        if self.had_folds and not ours.folds:
            part = _without_folds(part)
        # What is left are rows of the total, so it keeps its types.
        part = replace(part, recipe=replace(part.recipe, types=ours.types))
        recipe = shared_recipe(ours, part.recipe, source, self.common)
        spread = self.ledger.take_out(part, source, self.force)
        part = self._restrict_both(self._spell_alike(source, part), recipe)
        if self.total.recipe.folds and spread != part.counts.spread:
            self.total = _less_other_folds(self.taken.out_of(self.total), part, source, spread)
        else:
            self.taken.add(source, part.sums)

    def _spell_alike(self, source: str, part: Table) -> Table:
        """The part in the total's spelling. That decides a row's fold, so folds may be lost."""
        alike = with_levels_of(part, self.total.recipe, self.levels)
        if alike is part or not self.total.recipe.folds:
            return alike
        warn(
            f"{source} and the total spell a level differently, and so put its rows in different "
            "folds. The result has no folds. To keep them, build the parts that remain."
        )
        self.total = _without_folds(self.taken.out_of(self.total))
        return _without_folds(alike)

    def _restrict_both(self, part: Table, recipe: Recipe) -> Table:
        """The part with only the variables of their shared recipe. The total is cut down too."""
        total = self.total
        recipe = replace(recipe, folds=total.recipe.folds, seed=total.recipe.seed)
        if restrict_sums(total, recipe) is not total.sums:
            total = self.taken.out_of(total)
        altered = total.altered or part.altered
        self.total = replace(
            total, sums=restrict_sums(total, recipe), recipe=recipe, altered=altered
        )
        return replace(part, sums=restrict_sums(part, recipe), recipe=recipe)

    def finish(self) -> Table:
        return self.ledger.recorded_in(self.taken.out_of(self.total))


class _Taken:
    """The sums of some parts, which are added first, so that the total is gone through once."""

    def __init__(self) -> None:
        self.sources: list[str] = []
        # Each has over twice the groups of the next, so no group is copied often.
        self.stacks: list[Sums] = []

    def add(self, source: str, sums: Sums) -> None:
        self.sources.append(source)
        while self.stacks and len(self.stacks[-1]) <= 2 * len(sums):
            sums = self.stacks.pop() + sums
        self.stacks.append(sums)

    def out_of(self, total: Table) -> Table:
        """The total without these parts, which are then forgotten."""
        if not self.sources:
            return total
        first, *others = self.sources
        sums, self.sources, self.stacks = reduce(add, self.stacks), [], []
        more = f" with {counted(len(others), 'more part')}" if others else ""
        return _table_less(total, sums, first + more)


def _less_other_folds(total: Table, part: Table, source: str, spread: int | None) -> Table:
    """If the two put repeated rows in different folds, only the sum of the folds is exact."""
    if spread is None:
        try:
            return _table_less(total, part.sums, source)
        except DataError:
            if not (part.counts.spread or total.counts.spread):
                raise
    left = _table_less(_without_folds(total), _without_folds(part).sums, source)
    warn(
        f"{source} and the total put repeated rows in different folds, so the result has no "
        "folds. To keep them, merge or build the parts that remain."
    )
    return left


def _without_folds(table: Table) -> Table:
    recipe = replace(table.recipe, folds=0, seed=0)
    return replace(table, sums=table.sums.sum_over_last_key(), recipe=recipe)


def _table_less(total: Table, part: Sums, source: str) -> Table:
    _refuse_strangers(total.sums, part, source)
    taken = part.reindex(total.sums.keys).align(total.names)
    left = total.sums - taken
    with np.errstate(all="ignore"):
        _check_moments(
            total.sums.moments.in_full(), taken.moments.in_full(), left.moments.in_full(), source
        )
        groups = range(len(left) if total.recipe.absorb else 0)
        if not all(left.level_sums(group).is_possible for group in groups):
            raise DataError(
                f"{source} has more rows in some absorbed level than the total has.\n"
                "Check the part, and the order: TOTAL comes first."
            )
        left = _clear_rounding(left, total.sums.moments, total.recipe)
    return replace(total, sums=left)


def _refuse_strangers(total: Sums, part: Sums, source: str) -> None:
    """Refuse a part that has a group, or values of a variable, that the total lacks."""
    is_used = part.moments.raw_squares.reshape(len(part), len(part.names), -1).any(axis=(0, 2))
    new_keys = part.keys.take(np.flatnonzero(total.keys.index_of(part.keys) < 0))
    strange = [", ".join(key) for key in new_keys]
    strange += [part.names[j] for j in np.flatnonzero(is_used) if part.names[j] not in total.names]
    if strange:
        raise DataError(
            f"{source} has {listing(strange)}, never added to the total.\nCheck the part."
        )


def _check_moments(before: Moments, part: Moments, left: Moments, source: str) -> None:
    """Refuse a difference that no rows could have, or that has no rows."""
    emptied = left.n == 0
    possible = (left.n >= 0).all() and (left.weight[~emptied] > 0).all()
    # What an emptied or one-row group had beyond the part must be rounding alone.
    spread = before.squares - part.squares
    slack = 8 * (before.noise + part.noise) + 2.0**-48 * before.squares
    possible &= (np.abs(spread[emptied]) <= slack[emptied]).all() and (spread >= -slack).all()
    if not (possible and is_semidefinite(left.csscp, left.noise + 2.0**-52 * before.squares)):
        what = (
            "a negative count"
            if (left.n < 0).any()
            else "a matrix that is not positive semidefinite"
        )
        raise DataError(
            f"Subtracting {source} leaves {what}, so its rows are not all in the total.\n"
            "Check the part, and the order: TOTAL comes first."
        )
    if emptied.all():
        raise DataError(f"Subtracting {source} leaves no rows.\nDelete the total instead.")


def _clear_rounding(sums: Sums, before: Moments, recipe: Recipe) -> Sums:
    """A difference without its emptied groups, and without spread that is only rounding."""
    left = sums.moments
    sums = replace(sums, moments=left.zero_variances(left.squares <= left.noise))
    if not recipe.pairwise:
        sums = _with_exact_levels(sums, before, recipe)
    return sums.take(np.flatnonzero(left.n.reshape(len(sums), -1).any(axis=1)))


def _with_exact_levels(sums: Sums, before: Moments, recipe: Recipe) -> Sums:
    """Clear the rounding from levels that have no rows left or all of them, and drop the former."""
    left = sums.moments
    found = [recipe.level_of(name) for name in left.names]
    levels = np.array([level is not None for level in found])
    indicators = np.array([bool(f and len(f[0].factors) == len(f[1])) for f in found])
    absent = levels & (left.raw_squares <= 8 * left.noise + 2.0**-48 * before.raw_squares)
    whole = indicators & (np.abs(left.mean - 1) < 1e-9) & (left.squares == 0)
    for values, exact in ((left.mean, whole), (left.center.low, 0.0), (left.noise, 0.0)):
        np.copyto(values, exact, where=absent | whole)
    gone = {name for name, empty in zip(left.names, absent.all(axis=0) & indicators) if empty}

    def is_kept(name: str) -> bool:
        """A level's product with a variable may be all zeros, and stays as long as the level."""
        if name in gone:
            return False
        if not (level := recipe.level_of(name)):
            return True
        owners = zip(recipe.classes_in(level[0]), level[1])
        return not any(f"{column}={value}" in gone for column, value in owners)

    return replace(sums, moments=left.zero_variances(absent)).align([*filter(is_kept, left.names)])

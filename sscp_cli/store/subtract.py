"""Taking one table's rows out of another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.effects import EffectSums
from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError, listing, warn
from sscp_cli.core.fourth_moments import regrouped
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.moments import Moments
from sscp_cli.ledger.overlap import Counted
from sscp_cli.store.combine import require_same_filter, respelled, restricted, shared_recipe
from sscp_cli.store.respell import with_levels_of
from sscp_cli.store.sandwich_sums import sandwich_less
from sscp_cli.store.slice_sums import as_slice, rows_after
from sscp_cli.table.entry import Entry
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


def subtract(total: Table, parts: Iterable[tuple[str, Table]], common: bool, force: bool) -> Table:
    total.require("Subtracting", "means", "n", "intercept")
    ledger, folds = Counted(total.ledger), total.recipe.folds
    for source, part in parts:
        part.require(f"Subtracting {source}", "means", "n", "intercept")
        part = respelled(part, total.recipe)
        if folds and not total.recipe.folds:
            part = _without_folds(part)
        recipe = shared_recipe(total.recipe, part.recipe, source, common)
        if not force:
            _require_whole_inputs(total, part, source)
        spread = None
        if not _is_share_of_inputs(total, part):
            spread = _take_out(ledger, part, source, force or bool(total.origin or part.origin))
        if total.is_slice or part.is_slice:
            total = as_slice(total, ledger.ledger.entries, rows_after(total, part, -1))
        else:
            total = replace(total, ledger=tuple(ledger.ledger.entries))
        total, part = _spelled_alike(total, part, source)
        recipe = replace(recipe, folds=total.recipe.folds, seed=total.recipe.seed)
        total, part = (
            replace(t, groups=restricted(t.groups, t.recipe, recipe), recipe=recipe)
            for t in (total, part)
        )
        total = _less(total, part, source, spread)
    if not total.recipe.pairwise and (worn := total.groups.stack.pooled().worn()):
        warn(
            f"Cancellation has left {listing(worn)} with few digits. Merge the parts that remain "
            f"instead{'' if total.extended else ', or build with --precision extended'}."
        )
    return total


def _is_share_of_inputs(total: Table, part: Table) -> bool:
    """Whether a slice makes the part only some of the rows that its inputs gave the total."""
    filters = {table.recipe.where and table.recipe.where.text for table in (total, part)}
    return (total.is_partial or part.is_partial) and len(filters) > 1


def _require_whole_inputs(total: Table, part: Table, source: str) -> None:
    remedy = "Build them alike"
    if _is_share_of_inputs(total, part):
        remedy = "Take the groups that remain with sscp convert --where"
    remedy += " or, if all its rows are in the total, pass --force."
    require_same_filter(total.recipe, part.recipe, source, remedy)


def _spelled_alike(total: Table, part: Table, source: str) -> tuple[Table, Table]:
    """A row's fold depends on the spelling of its levels, so only the folds' sum is then exact."""
    alike = with_levels_of(part, total)
    if alike is part or not total.recipe.folds:
        return total, alike
    warn(
        f"{source} and the total spell a level differently, and so put its rows in different "
        "folds. The result has no folds. To keep them, build the parts that remain."
    )
    return _without_folds(total), _without_folds(alike)


def _take_out(ledger: Counted, part: Table, source: str, force: bool) -> int | None:
    """Mark the part's inputs, and return how the total spread their repeated rows, if known."""
    try:
        removed = ledger.remove(part.ledger, source)
    except DataError:
        if not force:
            raise
        counts = part.counts
        ledger.add(
            [
                Entry(
                    f"less {source}",
                    counts=Counts(-counts.read, -counts.used, filtered=-counts.filtered),
                )
            ]
        )
        return None
    return sum(entry.counts.spread for entry in removed) if removed else None


def _less(total: Table, part: Table, source: str, spread: int | None) -> Table:
    """If the two put repeated rows in different folds, only the sum of the folds is exact."""
    if not total.recipe.folds or spread == part.counts.spread:
        return _table_less(total, part, source)
    if spread is None:
        try:
            return _table_less(total, part, source)
        except DataError:
            if not (part.counts.spread or total.counts.spread):
                raise
    left = _table_less(_without_folds(total), _without_folds(part), source)
    warn(
        f"{source} and the total put repeated rows in different folds, so the result has no "
        "folds. To keep them, merge or build the parts that remain."
    )
    return left


def _without_folds(table: Table) -> Table:
    table = replace(table, sandwich=regrouped(table.sandwich, lambda key: key[:-1]))
    return replace(
        table, groups=table.groups.without_last_key(), recipe=replace(table.recipe, folds=0, seed=0)
    )


def _table_less(total: Table, part: Table, source: str) -> Table:
    a, b = total.groups, part.groups
    used: Any = b.stack.raw_squares.reshape(len(b), len(part.names), -1).any(axis=(0, 2)).tolist()
    strange = [", ".join(key) for key in b if key not in a]
    strange += [
        name for name, filled in zip(part.names, used) if filled and name not in total.names
    ]
    if strange:
        raise DataError(
            f"{source} has {listing(strange)}, never added to the total.\nCheck the part."
        )
    with np.errstate(all="ignore"):
        left = _difference(a, b.arrange(a.labels).stack.align(total.names), total.recipe, source)
    effects = _effects_less(total, part, source) if total.effects else {}
    total = replace(total, sandwich=sandwich_less(total, part) if total.recipe.sandwich else {})
    return replace(total, effects=effects, altered=total.altered or part.altered).with_groups(left)


def _effects_less(total: Table, part: Table, source: str) -> dict[Key, EffectSums]:
    from sscp_cli.kernels.effects import subtract_effects

    effects = dict(total.effects)
    for key, sums in part.effects.items():
        if (left := subtract_effects(effects[key], sums)) is None:
            raise DataError(
                f"{source} has more rows in some absorbed level than the total has.\n"
                "Check the part, and the order: TOTAL comes first."
            )
        effects[key] = left
    return effects


def _difference(total: Groups, part: Moments, recipe: Recipe, source: str) -> Groups:
    before = total.stack
    left = before - part
    emptied = left.n == 0
    possible = (left.n >= 0).all() and (left.weight[~emptied] > 0).all()
    # What an emptied or one-row group had beyond the part must be rounding alone.
    spread = before.squares - part.squares
    slack = 8 * (before.noise + part.noise) + 2.0**-48 * before.squares
    possible &= (np.abs(spread[emptied]) <= slack[emptied]).all() and (spread >= -slack).all()
    size = left.noise.shape[-1]
    matrices = zip(left.csscp.reshape(-1, size, size), left.noise.reshape(-1, size))
    if not (possible and all(is_semidefinite(*pair) for pair in matrices)):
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
    left = left.flattened(left.squares <= left.noise)
    filled = [key for key, gone in zip(total, emptied) if not gone.all()]
    if recipe.pairwise:
        return Groups(total.labels, left).arrange(filled)
    return _with_exact_levels(Groups(total.labels, left), before, recipe).arrange(filled)


def _with_exact_levels(groups: Groups, before: Moments, recipe: Recipe) -> Groups:
    """Clear the rounding from levels that have no rows left or all of them, and drop the former."""
    left = groups.stack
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

    return Groups(groups.labels, left.flattened(absent)).align(list(filter(is_kept, left.names)))

"""Taking one table's rows out of another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError, listing, warn
from sscp_cli.core.moments import Moments
from sscp_cli.core.sums import Sums
from sscp_cli.ledger.overlap import Counted
from sscp_cli.store.combine import (
    as_slice,
    require_same_filter,
    respell_terms,
    restrict_sums,
    rows_after,
    shared_recipe,
)
from sscp_cli.store.respell import with_levels_of
from sscp_cli.table.entry import Entry
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


def subtract(total: Table, parts: Iterable[tuple[str, Table]], common: bool, force: bool) -> Table:
    total.require("Subtracting", "means", "n", "intercept")
    ledger, folds = Counted(total.ledger), total.recipe.folds
    for source, part in parts:
        part.require(f"Subtracting {source}", "means", "n", "intercept")
        part = respell_terms(part, total.recipe)
        if folds and not total.recipe.folds:
            part = _without_folds(part)
        # What is left are rows of the total, so it keeps its types.
        part = replace(part, recipe=replace(part.recipe, types=total.recipe.types))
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
        total, part = _spell_alike(total, part, source)
        recipe = replace(recipe, folds=total.recipe.folds, seed=total.recipe.seed)
        total, part = (
            replace(t, sums=restrict_sums(t, recipe), recipe=recipe) for t in (total, part)
        )
        total = _less(total, part, source, spread)
    if not total.recipe.pairwise and (worn := total.sums.moments.pooled().worn()):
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


def _spell_alike(total: Table, part: Table, source: str) -> tuple[Table, Table]:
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
    recipe = replace(table.recipe, folds=0, seed=0)
    return replace(table, sums=table.sums.sum_over_last_key(), recipe=recipe)


def _table_less(total: Table, part: Table, source: str) -> Table:
    _refuse_strangers(total.sums, part.sums, source)
    taken = part.sums.reindex(total.sums.keys).align(total.names)
    left = total.sums - taken
    with np.errstate(all="ignore"):
        _check_moments(total.sums.moments, taken.moments, left.moments, source)
        groups = range(len(left) if total.recipe.absorb else 0)
        if not all(left.level_sums(group).is_possible for group in groups):
            raise DataError(
                f"{source} has more rows in some absorbed level than the total has.\n"
                "Check the part, and the order: TOTAL comes first."
            )
        left = _clear_rounding(left, total.sums.moments, total.recipe)
    return replace(total, sums=left, altered=total.altered or part.altered)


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
    if not (possible and is_semidefinite(left.csscp, left.noise)):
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
    sums = replace(sums, moments=left.flattened(left.squares <= left.noise))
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

    return replace(sums, moments=left.flattened(absent)).align([*filter(is_kept, left.names)])

"""Adding and subtracting whole tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.entry import Entry
from sscp_cli.core.errors import DataError, listing, note, warn
from sscp_cli.core.groups import Groups
from sscp_cli.core.limits import Limits
from sscp_cli.core.moments import Moments
from sscp_cli.core.names import Names, as_list
from sscp_cli.core.recipe import FEATURE, Recipe
from sscp_cli.core.table import Table, check_range
from sscp_cli.ledger.overlap import Counted, DeltaVersions

_FLAGS = ("by", "weight", "freq", "folds", "seed", "pairwise")


def _described(recipe: Recipe) -> dict[str, object]:
    """Each variable that the recipe asks for, and what it is made of."""
    terms = {term.label: term.factors for term in recipe.terms}
    return {
        **dict.fromkeys(recipe.variables, "column"),
        **dict.fromkeys(recipe.classes, "class"),
        **terms,
    }


def shared_recipe(ours: Recipe, theirs: Recipe, source: str, common: bool) -> Recipe:
    for flag in _FLAGS:
        a, b = getattr(ours, flag), getattr(theirs, flag)
        if a != b:
            option = "--missing" if flag == "pairwise" else f"--{flag}"
            raise DataError(
                f"{source} was built with {option} {_value(b, flag)}, the table before it with "
                f"{option} {_value(a, flag)}.\nBuild them with the same options."
            )
    if not ours.orders and theirs.orders:
        ours = replace(ours, orders=theirs.orders)
    first, second = _described(ours), _described(theirs)
    shared = {name for name in first if first[name] == second.get(name)}
    features = len({recipe.dropped if recipe.features else None for recipe in (ours, theirs)}) == 1
    if len(shared) == len(first) == len(second) and features:
        return ours
    extra, lacking = ([name for name in names if name not in shared] for names in (second, first))
    if not (common and shared and features):
        sides = {"has": extra, "lacks": lacking}
        differences = [f"{verb} {listing(names)}" for verb, names in sides.items() if names]
        raise DataError(
            f"{source} differs from the table before it: it "
            f"{' and '.join(differences) or 'has other features'}.\n"
            "Build them with the same variables, or pass --common to keep those that they share."
        )
    note(f"Left out, since not every table has it: {listing(dict.fromkeys(extra + lacking))}.")
    return replace(
        ours,
        variables=tuple(name for name in ours.variables if name in shared),
        classes=tuple(name for name in ours.classes if name in shared),
        terms=tuple(term for term in ours.terms if term.label in shared),
        automatic=False,
    )


def _value(value: Names | int, flag: str) -> str:
    if flag == "pairwise":
        return "pairwise" if value else "listwise"
    if isinstance(value, int):
        return str(value)
    return listing(as_list(value)) or "(none)"


def _restricted(groups: Groups, built: Recipe, recipe: Recipe) -> Groups:
    if built is recipe or _described(built) == _described(recipe):
        return groups
    kept = _described(recipe)

    def is_kept(name: str) -> bool:
        return built.owner_of(name) in kept or bool(recipe.features and FEATURE.fullmatch(name))

    return groups.align([name for name in groups.stack.names if is_kept(name)])


def merge(
    tables: Iterable[tuple[str, Table]], common: bool, allow_duplicates: bool, limits: Limits
) -> Table:
    """The sum of named tables, holding one at a time."""
    total, ledger, versions = None, Counted(), DeltaVersions()
    for source, table in tables:
        table.require(f"Merging {source}", "means", "n", "intercept")
        recipe = (
            shared_recipe(total.recipe, table.recipe, source, common) if total else table.recipe
        )
        if not allow_duplicates:
            ledger.refuse_twins(table.ledger, source)
            versions.check(table.ledger, source)
        ledger.add(table.ledger)
        if total is None:
            total = table
            continue
        a, b = (_restricted(part.groups, part.recipe, recipe) for part in (total, table))
        limits.check(len({*a, *b}), len({*a.stack.names, *b.stack.names}))
        with np.errstate(all="ignore"):
            total = replace(
                total,
                groups=a + b,
                recipe=recipe,
                origin=total.origin or table.origin,
                altered=total.altered or table.altered,
            )
    if total is None:
        raise DataError("There is no table to merge.\nName some, or pipe them in.")
    check_range(total.groups.stack)
    groups = total.recipe.arranged(total.groups, total.names)
    return replace(total, groups=groups, ledger=ledger.settled())


def subtract(total: Table, parts: Iterable[tuple[str, Table]], common: bool, force: bool) -> Table:
    total.require("Subtracting", "means", "n", "intercept")
    ledger = Counted(total.ledger)
    for source, part in parts:
        part.require(f"Subtracting {source}", "means", "n", "intercept")
        recipe = shared_recipe(total.recipe, part.recipe, source, common)
        _take_out(ledger, part, source, force or bool(total.origin or part.origin))
        a, b = (_restricted(table.groups, table.recipe, recipe) for table in (total, part))
        strange = [", ".join(key) for key in b if key not in a]
        strange += [name for name in b.stack.names if name not in a.stack.names]
        if strange:
            raise DataError(
                f"{source} has {listing(strange)}, never added to the total.\nCheck the part."
            )
        with np.errstate(all="ignore"):
            left = _difference(a, b.arrange(a.labels).stack.align(a.stack.names), recipe, source)
        total = replace(total, groups=left, recipe=recipe, altered=total.altered or part.altered)
    total = replace(total, ledger=tuple(ledger.ledger.entries))
    stack = total.groups.stack
    if not total.recipe.pairwise and (worn := total.moments.worn()):
        warn(
            f"Cancellation has left {listing(worn)} with few digits. Merge the parts that remain "
            f"instead{'' if stack.extended else ', or build with --precision extended'}."
        )
    return total


def _take_out(ledger: Counted, part: Table, source: str, force: bool) -> None:
    try:
        ledger.remove(part.ledger, source)
    except DataError:
        if not force:
            raise
        counts = part.counts
        ledger.add([Entry(f"less {source}", "", 0, Counts(-counts.read, -counts.used))])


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
    levels = np.array([recipe.level_of(name) is not None for name in left.names])
    floor = 8 * left.noise + 2.0**-48 * before.raw_squares
    absent = levels & (left.raw_squares <= floor)
    whole = levels & (np.abs(left.mean - 1) < 1e-9) & (left.squares == 0)
    for values, exact in ((left.mean, whole), (left.center.low, 0.0), (left.noise, 0.0)):
        np.copyto(values, exact, where=absent | whole)
    groups = Groups(total.labels, left.flattened(absent)).arrange(filled)
    return groups.align([name for name, gone in zip(left.names, absent.all(axis=0)) if not gone])

"""Patterns of missing values: the key of each, and the sum of those complete in some variables.

A pattern's moments hold zero for what it lacks. Its key is the JSON list of the columns that it
lacks, computed ones included.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sscp_cli.core.errors import DataError, listing
from sscp_cli.core.keys import Keys
from sscp_cli.core.sums import Sums
from sscp_cli.table.recipe import PATTERN, Recipe


class IncompleteRows(NamedTuple):
    """How many `rows` lack some of the wanted columns, and how many lack each, the most first."""

    rows: int = 0
    by_column: tuple[tuple[str, int], ...] = ()


def pattern_key(lacking: Iterable[str]) -> str:
    return json.dumps(sorted(lacking), separators=(",", ":"), ensure_ascii=False)


def lacking_in(pattern: str) -> set[str]:
    return {*json.loads(pattern)}


def most_often_lacking(patterns: Iterable[str]) -> list[str]:
    """The columns, from the one that is in most patterns to the one in fewest."""
    counts = Counter(name for pattern in {*patterns} for name in lacking_in(pattern))
    return sorted(counts, key=lambda name: (-counts[name], name))


def columns_needed(recipe: Recipe, wanted: Iterable[str]) -> set[str]:
    """What a row must not lack, as a pattern names it, to have these variables or class terms."""
    return {factor.base for name in wanted for factor in recipe.factors_of(name)}


def incomplete_rows(sums: Sums, recipe: Recipe, wanted: Sequence[str]) -> IncompleteRows:
    """The rows that `complete_rows` leaves out."""
    needed, patterns = columns_needed(recipe, wanted), sums.keys.column(PATTERN).compact()
    rows, by_column = 0, Counter[str]()
    for pattern, size in zip(patterns.levels, np.bincount(patterns.codes, sums.moments.n).tolist()):
        if lacking := needed & lacking_in(pattern):
            rows += int(size)
            by_column.update(dict.fromkeys(sorted(lacking), int(size)))
    return IncompleteRows(rows, tuple(by_column.most_common()))


def complete_rows(sums: Sums, recipe: Recipe, wanted: Sequence[str]) -> tuple[Sums, Recipe]:
    """What a listwise build of the `wanted` variables, levels or class terms would have given."""
    needed = columns_needed(recipe, wanted)
    patterns = sums.keys.column(PATTERN).compact()
    is_complete = np.array([not needed & lacking_in(pattern) for pattern in patterns.levels])
    if not is_complete.any():
        lacking = most_often_lacking(patterns.levels)
        raise DataError(
            f"No row has a value for all of {listing(n for n in lacking if n in needed)}.\n"
            "Leave out one of them."
        )
    present = {recipe.owner_of(name) for name in sums.names}
    labels = {name for name in present if all(f.base in needed for f in recipe.factors_of(name))}
    names = [name for name in sums.names if recipe.owner_of(name) in labels]
    complete = sums.align(names).take(np.flatnonzero(is_complete[patterns.codes]))
    listwise = replace(recipe.only(labels), patterns=False)
    total = complete.regroup(complete.keys.select(listwise.keys))
    return listwise.arrange(total, names_with_rows(total, recipe)), listwise


def with_lacking(sums: Sums, recipe: Recipe, names: Sequence[str]) -> Sums:
    """The sums with more of the recipe's variables, which every row lacks."""
    keys = _change_patterns(sums.keys, lambda lacking: lacking.union(names))
    return recipe.arrange(sums.with_keys(keys), [*sums.names, *names])


def in_fewest_patterns(sums: Sums, recipe: Recipe) -> Sums:
    """The sums with patterns that name only what the recipe needs. Itself, if they do."""
    labels = recipe.labels
    needed = columns_needed(recipe, labels)
    if all(lacking_in(pattern) <= needed for pattern in sums.keys.column(PATTERN).levels):
        return sums
    return sums.regroup(_change_patterns(sums.keys, needed.intersection))


def _change_patterns(keys: Keys, change: Callable[[set[str]], set[str]]) -> Keys:
    patterns = keys.column(PATTERN)
    changed = patterns.relabel({p: pattern_key(change(lacking_in(p))) for p in patterns.levels})
    return Keys(tuple(changed if c.name == PATTERN else c for c in keys.columns), len(keys))


def names_with_rows(sums: Sums, recipe: Recipe) -> list[str]:
    """The variables, but for the levels of a class that no row has."""
    names = sums.names
    zero = {names[j] for j in np.flatnonzero(~sums.moments.raw_squares.any(axis=0))}

    def is_absent(name: str) -> bool:
        found = recipe.level_of(name)
        if found is None:
            return False
        classes, key = recipe.classes_in(found[0]), found[1]
        if len(classes) == len(found[0].factors):
            return name in zero
        return any(f"{column}={level}" in zero for column, level in zip(classes, key))

    return [name for name in names if not is_absent(name)]

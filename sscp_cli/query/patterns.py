"""Patterns of missing values, carried over to the terms that are derived from a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.keys import KeyColumn, Keys
from sscp_cli.core.linear import Derivation
from sscp_cli.language.tree import Node
from sscp_cli.table.patterns import columns_needed, lacking_in, pattern_key
from sscp_cli.table.recipe import PATTERN, Recipe


def with_new_patterns(keys: Keys, old: Recipe, new: Recipe, labels: Sequence[str]) -> Keys:
    """The keys, whose patterns name the factors of these labels that are made of what they lack."""
    held = _trees(old, old.labels)
    parts = {base: {n.text for n in tree.walk()} for base, tree in _trees(new, labels).items()}

    def new_pattern(pattern: str) -> str:
        absent = {held[base].text for base in lacking_in(pattern) if base in held}
        return pattern_key(base for base, texts in parts.items() if texts & absent)

    patterns = keys.column(PATTERN)
    renamed = patterns.relabel({pattern: new_pattern(pattern) for pattern in patterns.levels})
    return Keys(tuple(renamed if c is patterns else c for c in keys.columns), len(keys))


def _trees(recipe: Recipe, labels: Iterable[str]) -> dict[str, Node]:
    """Each factor of these terms, under the name that a pattern gives it."""
    factors = (factor._replace(power=1) for label in labels for factor in recipe.factors_of(label))
    return {factor.base: factor.applied_to(recipe.tree_of(factor.column)) for factor in factors}


def zero_where_lacking(derivation: Derivation, patterns: KeyColumn, recipe: Recipe) -> Derivation:
    """The same derivation, which gives zero for what each group's pattern lacks."""
    needs = [columns_needed(recipe, [name]) for name in derivation.of_group(0)[1]]
    lacking = map(lacking_in, patterns.levels)
    has = np.array([[not (needed & absent) for needed in needs] for absent in lacking], float)
    linear, has = derivation.linear, has[patterns.codes]
    multipliers, constants = linear.multipliers * has[..., None], linear.constants * has
    return replace(derivation, linear=replace(linear, multipliers=multipliers, constants=constants))

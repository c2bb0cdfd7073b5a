"""Pseudo-observations: a few weighted rows for each group, with just that group's moments.

Whatever is a sum of products of two variables over whole groups, as a cluster's score is, comes
out of them as it would out of the real rows.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.keys import Keys
from sscp_cli.core.linear import Derivation, spread_block
from sscp_cli.core.moments import Moments
from sscp_cli.query.derivation import complete_for, derivation_of
from sscp_cli.query.derive import by_keys_of
from sscp_cli.query.filtering import under_filter
from sscp_cli.table.table import Table

BLOCK_CELLS = 1 << 19


@dataclass(frozen=True, eq=False)
class SourceGroups:
    """The chosen groups, as a `table` in the saved variables, with any folds still apart.

    `derivation` makes the analysis's variables in each of them. Its `names` may include levels
    that the analysis lacks, since they have no rows. `keys` has the BY key, in the analysis, of
    the group that each was added to.
    """

    table: Table
    derivation: Derivation
    keys: Keys


def source_groups(saved: Table, analysed: Table) -> SourceGroups:
    """The part of a `saved` table from which the `analysed` one was derived."""
    recipe = analysed.recipe
    labels = [*dict.fromkeys(map(recipe.owner_of, analysed.names))]
    table = complete_for(under_filter(saved, recipe.where), recipe, labels)
    return SourceGroups(table, derivation_of(table, recipe, labels), by_keys_of(table, recipe))


def pseudo_observations(
    sources: SourceGroups, variables: Collection[str], labels: Sequence[Coded], extended: bool
) -> Iterator[tuple[Block, Array]]:
    """Blocks of these variables, and for each row one of the source groups that it stands for.

    Groups are kept apart only if they differ in their derivation, new key or one of the `labels`.
    `extended` is for variables so nearly dependent that float64 sums would not hold them.
    """
    derivation = _only(sources.derivation, variables)
    linear = derivation.linear
    keys, group_ids = sources.keys.distinct()
    firsts, stack = derivation.add_alike(sources.table.sums.moments, group_ids, labels)
    names = derivation.of_group(0)[1]
    order = np.argsort(group_ids[firsts], kind="stable")
    step = BLOCK_CELLS // (len(names) + 1) ** 2 + 1
    for run in np.split(order, range(step, len(order), step)):
        narrow = linear.take(firsts[run]).moments(stack.take(run), names)
        groups = np.repeat(firsts[run], len(names) + 1)
        block = spread_block(_rows(narrow, extended), derivation.columns[groups], derivation.names)
        weight = DD(np.repeat(narrow.weight / (len(names) + 1), len(names) + 1))
        yield replace(block, weight=weight, codes=group_ids[groups], keys=keys), groups


def _only(derivation: Derivation, variables: Collection[str]) -> Derivation:
    """The derivation of just the narrow columns that are one of these variables in some group."""
    is_wanted = np.array([name in variables for name in derivation.names])
    kept, linear = is_wanted[derivation.columns].any(axis=0), derivation.linear
    linear = replace(
        linear,
        places=linear.places[kept],
        multipliers=linear.multipliers[:, kept],
        constants=linear.constants[:, kept],
    )
    return Derivation(linear, derivation.columns[:, kept], derivation.names)


def _rows(stack: Moments, extended: bool) -> DD:
    """For each entry of k variables, k + 1 rows of equal weight: the corners of a simplex."""
    width = len(stack.names)
    roots = _exact_roots(stack) if extended and stack.extended else _roots(stack)
    corners = np.linalg.qr(np.ones((width + 1, 1)), mode="complete")[0][:, 1:]
    gaps = corners @ roots * np.sqrt((width + 1) / stack.weight)[:, None, None]
    rows: DD = stack.center[:, None, :] + gaps
    return rows.map(lambda part: part.reshape(-1, width))


def _roots(stack: Moments) -> Array:
    """For each entry an R whose R'R is the centred crossproducts."""
    size = np.sqrt(np.maximum(stack.squares, 0.0))
    divisor = np.where(size > 0, size, np.inf)
    values, vectors = np.linalg.eigh(stack.csscp / divisor[:, :, None] / divisor[:, None, :])
    roots = np.swapaxes(vectors, 1, 2) * np.sqrt(np.maximum(values, 0.0))[:, :, None]
    return np.asarray(roots * size[:, None, :])


def _exact_roots(stack: Moments) -> Array:
    """The same by Cholesky's method with pivoting, in extended precision."""
    left, each = stack.cross, np.arange(len(stack.n))
    squares = np.where(stack.squares > 0, stack.squares, np.inf)
    roots = np.zeros_like(stack.csscp)
    for step in range(len(stack.names)):
        shares = np.diagonal(left.hi, axis1=1, axis2=2) / squares
        pivots = shares.argmax(axis=1)
        is_left = shares[each, pivots] > 2.0**-96
        divisor = left[each, pivots, pivots] * is_left + np.where(is_left, 0.0, 1.0)
        row = left[each, pivots] * is_left[:, None] / divisor.sqrt()[:, None]
        left = left - row[:, :, None] * row[:, None, :]
        roots[:, step] = row.hi
    return roots

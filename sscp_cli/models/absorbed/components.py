"""Connected components of the levels of two effects, each of which makes a level redundant."""

from __future__ import annotations

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import COUNT, EffectSums, LevelPairs
from sscp_cli.models.absorbed.singletons import Singletons


def connect(sums: EffectSums, singletons: Singletons) -> tuple[tuple[Array, ...], Array]:
    """The component of each level, and how many components each two effects form.

    A level's component is that of the first two effects in all rows, so singleton levels have one
    too. The counts are without the singletons, and fill a matrix above its diagonal.
    """
    counts = [effect.sums[:, COUNT] for effect in sums.effects]
    component = [np.zeros(len(count), dtype=np.int32) for count in counts]
    formed = np.zeros((len(counts), len(counts)), dtype=np.int64)
    for (a, b), pairs in sums.pairs.items():
        left = _counts_left(pairs, singletons.levels[:, a], singletons.levels[:, b], len(counts[b]))
        found, *labels = _components(pairs, left, singletons.left[a], singletons.left[b])
        formed[a, b] = found
        if (a, b) == (0, 1):
            if len(singletons.levels):
                _, *labels = _components(pairs, pairs.count, counts[0], counts[1])
            component[:2] = labels
    return tuple(component), formed


def redundant_levels(sets: Array) -> int:
    """How many levels are known to be redundant, given the components that each two effects form.

    An effect repeats a level for each component that it forms with any one earlier effect. Prim's
    algorithm takes the effects in the order that finds the most, whatever order they came in.
    """
    links = np.maximum(sets, sets.T)
    taken, total = np.arange(len(links)) == 0, 0
    while not taken.all():
        best = np.where(taken, -1, links[taken].max(axis=0))
        taken[best.argmax()] = True
        total += int(best.max())
    return total


def row_starts(first: Array, levels: int) -> Array:
    """Where each level's run of sorted pairs starts: the index pointer of a CSR matrix."""
    starts = np.searchsorted(first, np.arange(levels + 1, dtype=first.dtype))
    # With a 64-bit pointer SciPy would widen, and so copy, the indices.
    return starts.astype(np.int32) if len(first) < 2**31 else starts


def _counts_left(pairs: LevelPairs, first: Array, second: Array, width: int) -> Array:
    """The pairs' counts without the rows that have these levels."""
    if not len(first):
        return pairs.count
    keys, removed = np.unique(first * width + second, return_counts=True)
    touched = np.flatnonzero(np.isin(pairs.first, first, kind="table"))
    wanted = pairs.first[touched].astype(np.int64) * width + pairs.second[touched]
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    left = pairs.count.copy()
    left[touched] -= np.where(keys[place] == wanted, removed[place], 0)
    return left


def _components(
    pairs: LevelPairs, count: Array, first_rows: Array, second_rows: Array
) -> tuple[int, Array, Array]:
    """How many components have rows, and the labels of each effect's levels (0 without rows)."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    first, second = pairs.first, pairs.second
    if not count.all():
        first, second = first[count > 0], second[count > 0]
    split, live = len(first_rows), np.concatenate([first_rows, second_rows]) > 0
    starts, labels = row_starts(first, len(live)), np.zeros(len(live), dtype=np.int32)
    if _plainly_connected(starts[: split + 1], second, live[split:]):
        return 1, labels[:split], labels[split:]
    graph = csr_array((count[: len(first)], second + split, starts), shape=(len(live),) * 2)
    found = connected_components(graph, directed=False)[1]
    distinct, labels[live] = np.unique(found[live], return_inverse=True)
    return len(distinct), labels[:split], labels[split:]


def _plainly_connected(starts: Array, second: Array, live: Array) -> bool:
    """Whether a few of the pairs already join all `live` levels of the second effect.

    Those tried are the pairs of the busiest first level, and two pairs of every other one.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    lengths = np.diff(starts)
    busiest = lengths.argmax()
    if lengths[busiest] == np.count_nonzero(live):
        return True
    several = np.flatnonzero(lengths > 1)
    links = starts[several] + several % (lengths[several] - 1)  # not always the first two
    links = np.append(links, np.arange(starts[busiest], starts[busiest + 1] - 1))
    edges = np.ones(len(links)), (second[links], second[links + 1])
    labels = connected_components(coo_array(edges, shape=(len(live),) * 2), directed=False)[1]
    return bool(np.ptp(labels[live]) == 0)

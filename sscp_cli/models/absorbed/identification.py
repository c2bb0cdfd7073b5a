"""Which combinations of levels of three or more effects have an identified sum.

A vector in the null space of D'D adds up to zero over the levels of every fitted row, and of every
combination of such rows. A random one does so for no other row, whatever the order of the effects.
"""

from __future__ import annotations

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import COUNT, EffectSums
from sscp_cli.models.absorbed.projection import Projector

# One vector might be near zero on some row by chance.
VECTORS = 2
TOLERANCE = 1e-4


def null_vectors(sums: EffectSums) -> list[Array]:
    """For each effect, levels x vectors. A row is not identified if its sum of one is beyond 1."""
    counts = [effect.sums[:, COUNT] for effect in sums.effects]
    rng = np.random.default_rng(0)
    drawn = [rng.normal(size=(len(count), VECTORS)) for count in counts]
    right = [count[:, None] * vector for count, vector in zip(counts, drawn)]
    for (a, b), pairs in sums.pairs.items():
        for k in range(VECTORS):
            np.add.at(right[a][:, k], pairs.first, pairs.count * drawn[b][pairs.second, k])
            np.add.at(right[b][:, k], pairs.second, pairs.count * drawn[a][pairs.first, k])
    unweighted = {key: pairs._replace(weight=None, low=None) for key, pairs in sums.pairs.items()}
    projector = Projector(counts, unweighted)
    size = projector.size(drawn)
    fit = projector.project(right, size, size)
    tolerance = TOLERANCE + 10 * np.sqrt(fit.error)
    return [(vector - solved) / tolerance for vector, solved in zip(drawn, fit.solved)]

"""The best subset of each size, by branch and bound.

Leaving terms out never lowers the residual sum of squares, so a model that is no better than the
best smaller one found has no subset worth visiting.
"""

from __future__ import annotations

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.core.results import ResultTable
from sscp_cli.models.inference import lengths
from sscp_cli.models.regression.stepwise import Search
from sscp_cli.models.variables import Effect

MOST_TERMS = 40


def best_subsets(search: Search) -> tuple[list[Effect], ResultTable]:
    """Terms that are aliased in the full model are not candidates."""
    full = search.full
    places = {effect: full.places(effect.columns) for effect in search.effects}
    effects = [effect for effect in places if len(places[effect])]
    if len(effects) > MOST_TERMS:
        raise UsageError(
            f"--select subsets takes up to {MOST_TERMS} terms, not {len(effects)}.\n"
            "Name fewer with -x, or use --select stepwise."
        )
    factor = full.solution.factor
    unit = factor / np.maximum(lengths(factor.T), 1e-300)
    unit[:, -1] = factor[:, -1]
    columns = [places[effect] - 1 for effect in effects]
    size = sum(map(len, columns))
    best = np.full(size + 1, np.inf)
    winners: dict[int, list[int]] = {}

    def visit(fixed: list[int], free: list[int]) -> None:
        """Every model with all of `fixed` and some of `free`."""
        members = fixed + free
        order = np.concatenate([*(columns[i] for i in members), [-1]]).astype(int)
        triangle = np.asarray(
            np.linalg.qr(np.vstack([unit[:, order], np.zeros(len(order))]), mode="r")
        )
        sses = full.sse + np.cumsum(triangle[::-1, -1] ** 2)[::-1]
        ends = np.cumsum([0, *(len(columns[i]) for i in members)])
        for count in range(len(fixed), len(members) + 1):
            if sses[ends[count]] < best[ends[count]]:
                best[ends[count]], winners[int(ends[count])] = sses[ends[count]], members[:count]
        if not free:
            return
        losses = _losses(triangle, ends[len(fixed) :])
        ranked = np.argsort(-losses, kind="stable").tolist()
        for rank in reversed(range(len(free))):
            kept = fixed + [free[i] for i in ranked[:rank]]
            smallest = sum(len(columns[i]) for i in kept)
            if sses[-1] + losses[ranked[rank]] < best[: smallest + 1].min():
                visit(kept, [free[i] for i in ranked[rank + 1 :]])

    visit([], list(range(len(effects))))
    rows, base = [], full.parameters - full.solution.rank
    models = [[effects[i] for i in sorted(winners[width])] for width in sorted(winners)]
    for width, model in zip(sorted(winners), models):
        terms = ", ".join(effect.label for effect in model)
        measures = search.measures(best[width], base + width)
        rows.append(ResultTable.of(response=search.response, size=width, **measures, terms=terms))
    table = ResultTable.stack(rows)
    return models[int(np.argmin(table[search.criterion]))], table


def _losses(triangle: Array, ends: Array) -> Array:
    """The rise in the residual sum of squares on leaving out each run of columns."""
    start = ends[0]
    inverse = np.linalg.inv(triangle[start:-1, start:-1])
    estimates = inverse @ triangle[start:-1, -1]
    if len(ends) - 1 == len(estimates):
        return np.asarray(estimates**2 / np.einsum("ij,ij->i", inverse, inverse))
    runs = [slice(a - start, b - start) for a, b in zip(ends, ends[1:])]
    return np.array([np.sum(np.linalg.lstsq(inverse[run], estimates[run])[0] ** 2) for run in runs])

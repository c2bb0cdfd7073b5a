"""The best subset of each size, by branch and bound.

Leaving terms out never lowers the residual sum of squares, so a model that is no better than the
best smaller one found has no subset worth visiting.
"""

from __future__ import annotations

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.inference import lengths
from sscp_cli.models.regression.search import Search
from sscp_cli.results.tidy import TidyTable

MOST_TERMS = 40
# In a model with aliased terms, a column with less than this share of its length left is one.
ALIASED = 1e-7


def best_subsets(search: Search) -> tuple[set[str], TidyTable]:
    """The labels of the terms chosen, and a row for each size."""
    labels = [label for label, term in search.terms.items() if term.all_columns]
    if len(labels) - len(search.forced) > MOST_TERMS:
        raise UsageError(
            f"--select subsets takes up to {MOST_TERMS} terms, not {len(labels)}.\n"
            f"Name fewer with -x, or use {Remedy('--select', 'stepwise')}"
        )
    tree = _Tree(search)
    tree.visit(
        [n for n in labels if n in search.forced], [n for n in labels if n not in search.forced]
    )
    base, rows = search.full.parameters - search.full.solution.rank, []
    winners = [tree.winners[size] for size in sorted(tree.winners)]
    for size, model in zip(sorted(tree.winners), winners):
        measures = search.measures(tree.best[size], base + size)
        terms = ", ".join(search.labels[i] for i in model)
        rows.append(TidyTable.of(response=search.response, size=size, **measures, terms=terms))
    table = TidyTable.stack(rows)
    return {search.labels[i] for i in winners[int(np.argmin(table[search.criterion]))]}, table


class _Tree:
    """The search itself, in the orthonormal coordinates of the full model.

    `best` is the least residual sum of squares for each number of coefficients, and `winners`
    has the places of that model's terms.
    """

    def __init__(self, search: Search) -> None:
        self.search, full = search, search.full
        # Without an intercept, which class keeps all its levels depends on the subset.
        names = {e.label: e.columns if search.intercept else e.all_columns for e in full.terms}
        self.columns = {
            label: full.space.index(term_columns) for label, term_columns in names.items()
        }
        columns = full.space.coordinates
        self.unit = np.column_stack(
            [columns / np.maximum(lengths(columns.T), 1e-300), full.solution.factor[:, -1]]
        )
        self.is_deficient = sum(map(len, names.values())) > full.solution.rank
        self.order = {label: i for i, label in enumerate(search.labels)}
        self.best = np.full(full.solution.rank + 1, np.inf)
        self.winners: dict[int, list[int]] = {}

    def visit(self, fixed: list[str], free: list[str]) -> None:
        """Every model with all of `fixed` and some of `free`."""
        members = fixed + free
        triangle, sses, sizes = self._factor(members)
        for count in range(len(fixed), len(members) + 1):
            self._record(members[:count], sses[count], sizes[count])
        if not free:
            return
        if sizes[-1] == sum(len(self.columns[label]) for label in members):
            losses = _losses(triangle, sizes[len(fixed) :])
        else:
            without = ([other for other in members if other != label] for label in free)
            losses = np.array([self._factor(others)[1][-1] for others in without]) - sses[-1]
        ranked = [free[i] for i in np.argsort(-losses, kind="stable")]
        ranked_sizes = self._factor(fixed + ranked)[2] if self.is_deficient else None
        for rank, loss in reversed(list(enumerate(np.sort(losses)[::-1]))):
            kept, dropped = fixed + ranked[:rank], ranked[rank]
            size = (
                sum(len(self.columns[n]) for n in kept)
                if ranked_sizes is None
                else ranked_sizes[len(kept)]
            )
            promising = sses[-1] + loss <= self.best[: size + 1].min() * (1 + 1e-9)
            if promising and not any(dropped in self.search.parents[label] for label in kept):
                self.visit(
                    kept, [n for n in ranked[rank + 1 :] if dropped not in self.search.parents[n]]
                )

    def _factor(self, members: list[str]) -> tuple[Array, Array, Array]:
        """R of these terms' independent columns; the SSE and size of each leading run of terms."""
        order = np.concatenate([*(self.columns[label] for label in members), [-1]]).astype(int)
        kept = np.ones(len(order), dtype=bool)
        while True:
            matrix = np.vstack([self.unit[:, order[kept]], np.zeros((len(order), kept.sum()))])
            triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
            small = np.abs(np.diagonal(triangle)[:-1]) < ALIASED
            if not (self.is_deficient and small.any()):
                break
            kept[np.flatnonzero(kept)[small.argmax()]] = False
        ends = np.cumsum([0, *(len(self.columns[label]) for label in members)])
        sizes = np.append(0, np.cumsum(kept))[ends]
        sses = self.search.full.sse + np.cumsum(triangle[::-1, -1] ** 2)[::-1]
        return triangle, sses[sizes], sizes

    def _record(self, model: list[str], sse: float, size: int) -> None:
        """Of models that fit alike, the one with fewer terms, and then with earlier ones, wins."""
        if not sse <= self.best[size] * (1 + 1e-9) or not self.search.is_hierarchical(model):
            return
        places, old = sorted(self.order[label] for label in model), self.winners.get(size, [])
        if sse < self.best[size] * (1 - 1e-9) or (len(places), places) < (len(old), old):
            self.best[size], self.winners[int(size)] = sse, places


def _losses(triangle: Array, ends: Array) -> Array:
    """The rise in the residual sum of squares on leaving out each run of columns."""
    start = ends[0]
    inverse = np.linalg.inv(triangle[start:-1, start:-1])
    estimates = inverse @ triangle[start:-1, -1]
    if (np.diff(ends) == 1).all():
        return np.asarray(estimates**2 / np.einsum("ij,ij->i", inverse, inverse))
    runs = [slice(a - start, b - start) for a, b in zip(ends, ends[1:])]
    return np.array([np.sum(np.linalg.lstsq(inverse[run], estimates[run])[0] ** 2) for run in runs])

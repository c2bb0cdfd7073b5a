"""The rows of a model that hold an equation's absorbed effects, written and read."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.keys import Key
from sscp_cli.store.effect_levels import describe_levels, level_names, levels_from
from sscp_cli.store.meta import Meta, typed
from sscp_cli.store.row_index import COMPONENT, RowIndex
from sscp_cli.table.rectangle import INTERCEPT


def estimate_rows(
    columns: Sequence[str], effects: Sequence[EffectEstimates]
) -> Iterator[tuple[str, Array, Sequence[str]]]:
    """The type, the numbers and the names of each run of rows, the first of which is META.

    There is a row for each level: its value under Intercept, and its component in the last column.
    Any checks follow as one list of numbers, laid across rows of their own.
    """
    width = len(columns)
    described = json.dumps({"each": [*map(_describe, effects)]}, separators=(",", ":"))
    yield "META", np.full(width, np.nan), [f"effects={described}"]
    for i, effect in enumerate(effects):
        cells = np.full((len(effect.levels), width), np.nan)
        cells[:, columns.index(INTERCEPT)] = effect.values
        cells[:, -1] = effect.component
        yield f"EFFECT{i + 1}", cells, level_names(effect.levels)
        if effect.checks is not None:
            padded = np.append(effect.checks, np.full(-effect.checks.size % width, np.nan))
            yield f"CHECK{i + 1}", padded, [""] * (len(padded) // width)


def _describe(effect: EffectEstimates) -> dict[str, Any]:
    described = describe_levels(effect.levels)
    return described if effect.checks is None else {**described, "checks": effect.checks.shape[1]}


class EstimateReader:
    """The reader of each equation's effects, in the order in which the equations were written."""

    def __init__(self, index: RowIndex, meta: Meta, effects: int) -> None:
        self.index, self.described = index, iter(meta.all("effects"))
        self.effects = effects
        self.unread: dict[Key, dict[str, Iterator[int]]] = {
            key: {type_: iter(numbers) for type_, numbers in rows.items()}
            for key, rows in index.rows.items()
        }

    def next_in(self, key: Key) -> tuple[EffectEstimates, ...]:
        """The effects of this group's next equation."""
        each = typed(next(self.described, {}), dict).get("each", [])
        if len(each) != self.effects:
            raise ValueError("the rows of an absorbed effect are missing")
        return tuple(self._estimates(key, i + 1, described) for i, described in enumerate(each))

    def _next_rows(self, key: Key, type_: str, count: int) -> list[int]:
        return [*islice(self.unread[key].get(type_, ()), count)]

    def _checks(self, key: Key, number: int, described: dict[str, Any]) -> Array | None:
        if "checks" not in described:
            return None
        values, shape = self.index.rectangle.values, (described["levels"], described["checks"])
        size = shape[0] * shape[1]
        rows = self._next_rows(key, f"CHECK{number}", -(-size // values.shape[1]))
        checks: Array = values[rows].ravel()[:size].reshape(shape)
        if not np.isfinite(checks).all():
            raise ValueError("a check of an absorbed effect is empty")
        return checks

    def _estimates(self, key: Key, number: int, described: dict[str, Any]) -> EffectEstimates:
        rows = self._next_rows(key, f"EFFECT{number}", described["levels"])
        index = self.index
        levels = levels_from([index.row_names[row] for row in rows], described)
        component = index.rectangle.values[rows, index.special[COMPONENT]]
        if (component.astype(np.int64) != component).any():
            raise ValueError("a level's component is not a whole number")
        values, checks = index.cells(rows, [""])[:, 0], self._checks(key, number, described)
        return EffectEstimates(levels, values, component.astype(np.int64), checks)

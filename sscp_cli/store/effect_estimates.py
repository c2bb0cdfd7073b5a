"""The rows of a model that hold an equation's absorbed effects, written and read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.groups import Key
from sscp_cli.store.effect_levels import describe_levels, level_names, levels_from
from sscp_cli.store.meta import Meta, RectangleRows, typed
from sscp_cli.store.row_index import COMPONENT, RowIndex
from sscp_cli.table.model import Equation
from sscp_cli.table.rectangle import INTERCEPT, reserved


def write_estimates(rows: RectangleRows, equation: Equation) -> None:
    """A row for each level: its value under Intercept, and its component in the last column."""
    owner = {"_MODEL_": equation.label, "_DEPVAR_": reserved(equation.response)}
    rows.meta("effects", {"each": [describe_levels(e.levels) for e in equation.effects]})
    for i, effect in enumerate(equation.effects):
        cells = np.full((len(effect.levels), len(rows.names)), np.nan)
        cells[:, rows.names.index(INTERCEPT)] = effect.values
        cells[:, -1] = effect.component
        rows.add(f"EFFECT{i + 1}", cells, level_names(effect.levels), **owner)


class EstimateReader:
    """The reader of each equation's effects, in the order in which the equations were written."""

    def __init__(self, index: RowIndex, meta: Meta, effects: int) -> None:
        self.index, self.described = index, iter(meta.all("effects"))
        self.unread: dict[Key, list[Iterator[int]]] = {
            key: [iter(rows.get(f"EFFECT{i + 1}", [])) for i in range(effects)]
            for key, rows in index.rows.items()
        }

    def next_in(self, key: Key) -> tuple[EffectEstimates, ...]:
        """The effects of this group's next equation."""
        each = typed(next(self.described, {}), dict).get("each", [])
        if len(each) != len(self.unread[key]):
            raise ValueError("the rows of an absorbed effect are missing")
        return tuple(
            self._estimates([*islice(rows, described["levels"])], described)
            for rows, described in zip(self.unread[key], each)
        )

    def _estimates(self, rows: Sequence[int], described: dict[str, object]) -> EffectEstimates:
        index = self.index
        levels = levels_from([index.row_names[row] for row in rows], described)
        component = index.rectangle.values[rows, index.special[COMPONENT]]
        if (component.astype(np.int64) != component).any():
            raise ValueError("a level's component is not a whole number")
        return EffectEstimates(levels, index.cells(rows, [""])[:, 0], component.astype(np.int64))

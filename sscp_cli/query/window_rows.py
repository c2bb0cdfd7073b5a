"""Which rows are in each window of --rolling, for errors that need the rows again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.keys import Keys
from sscp_cli.core.linear import Derivation
from sscp_cli.query.derivation import derivation_of
from sscp_cli.query.windows import Members
from sscp_cli.table.table import Table


@dataclass(frozen=True, eq=False)
class WindowRows:
    """The windows of a `table`, whose rows are read in its own groups and variables.

    A term in center() differs from window to window. `centring` makes each window's from those
    variables.
    """

    table: Table
    members: Members
    centring: Derivation | None = None

    @cached_property
    def keys(self) -> Keys:
        """The key of each window, with the one that it moves along last."""
        key, *others = self.table.recipe.by
        ends = self.members.rows[self.members.stops - 1]
        return self.table.sums.keys.select([*others, key]).take(ends)

    @cached_property
    def _group_keys(self) -> Keys:
        return self.table.sums.keys.select(self.table.recipe.by).take(self.members.rows)

    def centred_as(self, windows: Table, centred: Table) -> WindowRows:
        """The same, with the new terms of a table that was `centred` from that of the `windows`."""
        new = [name for name in centred.names if name not in windows.names]
        labels = [*dict.fromkeys(map(centred.recipe.owner_of, new))]
        derivation = derivation_of(windows, centred.recipe, labels)
        # Each fold of a window has the same derivation, so any one of them serves.
        groups = np.zeros(len(self.keys), np.intp)
        places = self.keys.index_of(windows.sums.keys.select(windows.recipe.by))
        groups[places] = np.arange(len(places))
        return replace(self, centring=derivation.take(groups).without_unused_sources())

    def rows_of_each(self, block: Block) -> Iterator[tuple[int, Array]]:
        """Each window that has some of the block's rows, and those."""
        groups = self._group_keys.index_of(block.keys)[block.codes]
        order = np.argsort(groups, kind="stable")
        starts, stops = np.searchsorted(groups[order], [self.members.starts, self.members.stops])
        for window in np.flatnonzero(starts < stops).tolist():
            yield window, order[starts[window] : stops[window]]

    def with_centred_terms(self, window: int, block: Block) -> Block:
        """Some rows of a window, with any centred terms beside their own variables."""
        if self.centring is None:
            return block
        linear, names = self.centring.of_group(window)
        values = linear.times(block.exact_values(linear.sources)) + linear.constants
        dense = DD(np.vstack([block.dense.hi, values.hi.T]))
        return replace(block, names=(*block.names, *names), dense=dense)

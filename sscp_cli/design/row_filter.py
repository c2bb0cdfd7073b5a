"""--where: each frame cut down to the rows that match."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.formats.frame import RAGGED, Frame
from sscp_cli.formats.source import Chunk, Split
from sscp_cli.language.tree import Node
from sscp_cli.table.read_options import ReadOptions

WHERE = "--where"


@dataclass(frozen=True)
class RowFilter:
    """A test of each row, which can be put in front of any split."""

    test: Node
    options: ReadOptions

    def applied(self, split: Split) -> Split:
        return split._replace(chunks=partial(self._chunks, split))

    def _chunks(self, split: Split) -> Iterator[Chunk]:
        for chunk in split.chunks():
            yield chunk._replace(decode=chunk.decode and partial(self._frame, chunk.decode))

    def _frame(self, decode: Callable[[], Frame]) -> Frame:
        """A row that a bad value leaves undecided is counted as bad, and not as filtered."""
        frame = decode()
        values = Evaluator(frame, self.options).number(WHERE, self.test).hi
        matches = np.abs(values) > 0
        if matches.all():
            return frame
        used = (WHERE, RAGGED, *self.test.names("column"))
        undecided = {n: frame.bad[n] & np.isnan(values) for n in used if n in frame.bad}
        unread = int(np.count_nonzero(np.any([*undecided.values()], axis=0)))
        kept = frame.take(np.flatnonzero(matches))
        bad = {name: int(marks.sum()) for name, marks in undecided.items() if marks.any()}
        left_out = frame.rows - kept.rows
        return replace(kept, left_out=Counts(left_out, bad=bad, filtered=left_out - unread))

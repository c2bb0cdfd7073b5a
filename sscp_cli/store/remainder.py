"""The ledger of a table that others are being subtracted from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import DataError, listing, warn
from sscp_cli.ledger.overlap import Counted, Removal
from sscp_cli.store.combine import require_same_filter, rows_after
from sscp_cli.table.entry import DEDUCTION, Entry
from sscp_cli.table.shares import UNRECORDED, entries_of, has_several_filters, with_entries
from sscp_cli.table.table import Table


class Remainder:
    """What is left of a total's inputs, and of its counts of rows."""

    def __init__(self, total: Table) -> None:
        self._total, self._rows, self._is_slice = total, total.rows_used, total.is_slice
        self._ledger = Counted(entries_of(total))
        self._is_mixed = has_several_filters(total)
        self._deductions = [entry for entry in total.ledger if entry.is_deduction]

    def take_out(self, part: Table, source: str, force: bool) -> int | None:
        """Record a subtraction, or refuse one of rows that the total is not known to hold.

        Returns how the total spread the part's repeated rows over the folds, if that is known.
        """
        entries = [entry for entry in entries_of(part) if not entry.removed]
        try:
            removal = self._ledger.remove(entries, source)
        except DataError:
            if not force:
                self._require_same_filter(part, source)
            if not (force or self._total.origin or part.origin):
                raise
            removal = Removal([], entries)
        if removal.unlisted and not force:
            self._require_same_filter(part, source)
        if not force:
            self._warn_if_unsure(removal, source)
        self._rows = rows_after(self._rows, part, -1)
        self._is_slice |= part.is_slice
        if removal.unlisted:
            self._deduct(removal.unlisted, source)
            return None
        return sum(entry.counts.spread for entry in removal.before) if removal.before else None

    def _require_same_filter(self, part: Table, source: str) -> None:
        remedy = "Build them alike"
        if self._total.is_partial or part.is_partial:
            remedy = "Take the groups that remain with sscp convert --where"
        remedy += " or, if all its rows are in the total, pass --force."
        require_same_filter(self._total.recipe, part.recipe, source, remedy)

    def _warn_if_unsure(self, removal: Removal, source: str) -> None:
        if any(UNRECORDED in entry.shares for entry in removal.before):
            warn(
                "The total is a slice from version 1.2, which does not say which rows of each "
                f"input it holds. The result is right only if it holds all those of {source}."
            )
        elif removal.doubtful:
            warn(
                f"{source} and the total dropped equally many rows of "
                f"{removal.doubtful[0].quoted_name}, but for other columns. The result is right "
                "only if those were the same rows. To be sure, build both with the same variables."
            )
        elif removal.unlisted and self._is_mixed:
            warn(
                f"The total does not list {source}, and holds only some rows of some inputs. The "
                "result is right only if it holds all the rows of that part."
            )
        elif removal.before and self._deductions:
            names = (entry.name.removeprefix(DEDUCTION) for entry in self._deductions)
            warn(
                f"The rows of {listing(names, 3)} were subtracted before, from no known input. "
                f"If {source} has some of them too, those are now taken out twice."
            )

    def _deduct(self, entries: Sequence[Entry], source: str) -> None:
        """Add an entry that takes away the counts of these. A slice's rows go by `_rows`."""
        is_partial = any(entry.is_partial for entry in entries)
        counts = Counts() if is_partial else sum((entry.counts for entry in entries), Counts())
        deduction = Entry(f"{DEDUCTION}{source}", counts=-counts, is_partial=is_partial)
        self._ledger.add([deduction])
        self._deductions.append(deduction)

    def recorded_in(self, left: Table) -> Table:
        """The sums that are left, with this ledger."""
        left = replace(left, is_slice=self._is_slice)
        return with_entries(left, self._ledger.ledger.entries, self._rows)

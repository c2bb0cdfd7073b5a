"""From the inputs of an update to its plan, with what the user chose to do about conflicts."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError, Doubt, counted
from sscp_cli.files.input import Input
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.delta import follow_logs, superseded
from sscp_cli.ledger.update import Conflict, Plan, Reconciliation
from sscp_cli.table.entry import Entry
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.files.delta import DeltaTable

_SKIP = "To add the other new files meanwhile, pass --on-changed skip."


@dataclass(frozen=True)
class Planner:
    """The settings of one update. `on_changed` is "error", "skip" or "add"."""

    options: ReadOptions
    used_columns: Collection[str]
    final: bool = False
    on_changed: str = "error"

    def plan(
        self, entries: Sequence[Entry], inputs: Sequence[Input], tables: Iterable[DeltaTable]
    ) -> Plan:
        delta = follow_logs(entries, tables, self.on_changed == "add")
        if delta.problems and self.on_changed == "error":
            raise DataError(
                f"{delta.problems[0]}\nBuild the table again. {_SKIP} To keep those rows and count "
                "every new file, pass --on-changed add."
            )
        unique = {item.path: item for item in (*inputs, *delta.earlier_files)}
        plan = self._surveyed(
            delta.entries, [v for k, v in unique.items() if k not in delta.withheld]
        )
        plan.messages += [Doubt(f"{text} They are still in the table.") for text in delta.problems]
        plan.fresh = [fresh for fresh in plan.fresh if fresh.item.path not in delta.absorbed]
        earlier = {item.path for item in delta.earlier_files}
        plan.entries = [superseded(e) if e.name in earlier else e for e in plan.entries]
        order = {path: index for index, path in enumerate(unique)}
        plan.fresh.sort(key=lambda fresh: order[fresh.item.path])
        return plan

    def _surveyed(self, entries: Sequence[Entry], inputs: Sequence[Input]) -> Plan:
        """Without the inputs in conflict, if those are to be skipped."""
        skipped: dict[str, Conflict] = {}
        while True:
            survey = Reconciliation(entries, self.used_columns)
            untouched, candidates = [], []
            for item in inputs:
                if survey.is_untouched(item, self.final):
                    untouched.append(item)
                elif item.path not in skipped:
                    candidates.append(Candidate(item, self.options, self.final))
            plan = survey.run(untouched, candidates)
            refused = {
                path: conflict
                for path, conflict in plan.conflicts.items()
                if not (self.on_changed == "add" and conflict.addable)
            }
            if not refused:
                plan.messages += [Doubt(f"{c.problem} It is left out.") for c in skipped.values()]
                return plan
            if self.on_changed != "skip":
                raise _refusal(list(refused.values()))
            skipped |= refused


def _refusal(conflicts: Sequence[Conflict]) -> DataError:
    first, more = conflicts[0], len(conflicts) - 1
    also = f" {counted(more, 'other input')} cannot be added either." if more else ""
    remedy = "If it corrects rows that were counted, build the table again."
    if first.addable:
        remedy += (
            " If all its rows are new, pass --on-changed add; for a rotated log, let the pattern "
            "match the rotated files too."
        )
    return DataError(f"{first.problem}{also}\n{remedy} {_SKIP}")

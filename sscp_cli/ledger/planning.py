"""From the inputs of an update to its plan, with what the user chose to do about conflicts."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from sscp_cli.core.errors import DataError, SscpError, WarningText, counted
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.delta import DeltaTable
from sscp_cli.files.input import Input
from sscp_cli.ledger.delta import DeltaChanges, follow_logs, mark_superseded
from sscp_cli.ledger.findings import Conflict
from sscp_cli.ledger.review import WAY_OUT
from sscp_cli.ledger.update import Decision, Reconciliation, UpdatePlan, Verdict
from sscp_cli.table.entry import Entry
from sscp_cli.table.read_options import ReadOptions

_SKIP = f"Pass {Remedy('--on-changed', 'skip')} to add the other new files meanwhile."


@dataclass(frozen=True)
class Planner:
    """The settings of one update. `on_changed` is "error", "skip" or "add".

    With `keep_going`, an input that would stop the run is left out, and is among the plan's
    `failures`. Otherwise its error is raised. `withdrawn` are the paths that a writer's markers
    say are no longer data.
    """

    options: ReadOptions
    used_columns: Collection[str]
    final: bool = False
    on_changed: str = "error"
    keep_going: bool = False
    withdrawn: Collection[str] = ()

    def plan(
        self,
        entries: Sequence[Entry],
        inputs: Sequence[Input],
        tables: Iterable[DeltaTable],
        unreadable: Mapping[str, SscpError],
    ) -> UpdatePlan:
        """What the update is to read, record and say.

        `unreadable` are the inputs whose rows are already known to be at fault.
        """
        delta = follow_logs(entries, tables, self.on_changed == "add")
        stops = bool(delta.problems) and self.on_changed == "error"
        if stops and not self.keep_going:
            raise _deletion_error(delta.problems[0])
        unique = {item.path: item for item in (*inputs, *delta.earlier_files)}
        allowed = [item for path, item in unique.items() if path not in delta.withheld]
        plan = self._survey_inputs(delta.entries, allowed, unreadable)
        _apply(delta, plan, unique, Decision.STOP if stops else Decision.SKIP)
        order = {path: index for index, path in enumerate(unique)}
        plan.fresh.sort(key=lambda fresh: order[fresh.item.path])
        plan.verdicts = {path: plan.verdicts[path] for path in unique}
        return plan

    def _survey_inputs(
        self, entries: Sequence[Entry], inputs: Sequence[Input], unreadable: Mapping[str, SscpError]
    ) -> UpdatePlan:
        """The plan for these inputs.

        They are compared again whenever some are left out, since those may have vouched for others.
        """
        items = {item.path: item for item in inputs}
        failures = {path: error for path, error in unreadable.items() if path in items}
        refused: dict[str, Conflict] = {}
        while True:
            survey = Reconciliation(
                entries,
                inputs,
                self.options,
                self.used_columns,
                self.final,
                self.on_changed == "add",
                self.withdrawn,
            )
            plan = survey.run(failures.keys() | refused.keys())
            conflicts = {
                path: conflict
                for path, conflict in plan.conflicts.items()
                if not (self.on_changed == "add" and conflict.addable)
            }
            if plan.failures:
                if not self.keep_going:
                    raise next(iter(plan.failures.values()))
                failures |= plan.failures
            elif conflicts:
                if not (self.keep_going or self.on_changed == "skip"):
                    path, conflict = next(iter(conflicts.items()))
                    raise _refusal(items[path], conflict, len(conflicts) - 1)
                refused |= conflicts
            else:
                self._account_for(plan, items, failures, refused)
                return plan

    def _account_for(
        self,
        plan: UpdatePlan,
        items: Mapping[str, Input],
        failures: Mapping[str, SscpError],
        refused: Mapping[str, Conflict],
    ) -> None:
        """Give their verdicts to the inputs that were left out, or added in spite of a conflict."""
        for path, conflict in plan.conflicts.items():
            plan.verdicts[path] = plan.verdicts[path]._replace(reason=conflict.problem)
        for path, error in failures.items():
            plan.failures[path] = error
            reason = str(error).partition("\n")[0].removeprefix(items[path].name).strip(":,. ")
            plan.verdicts[path] = Verdict(items[path].name, Decision.STOP, reason)
        for path, conflict in refused.items():
            name = items[path].name
            if self.on_changed == "skip":
                plan.verdicts[path] = Verdict(name, Decision.SKIP, conflict.problem)
                plan.messages.append(WarningText(f"{name} {conflict.problem}. It is left out."))
            else:
                plan.verdicts[path] = Verdict(name, Decision.STOP, conflict.problem)
                plan.failures[path] = _refusal(items[path], conflict, 0)


def _apply(
    delta: DeltaChanges, plan: UpdatePlan, items: Mapping[str, Input], withheld: Decision
) -> None:
    """Amend a plan by what the Delta logs say."""
    earlier = {item.path for item in delta.earlier_files}
    if failed := earlier & plan.failures.keys():
        raise plan.failures[min(failed)]  # its rows are in a compacted file that is never read
    for problem in delta.problems:
        if withheld is Decision.STOP:
            plan.failures[problem] = _deletion_error(problem)
        else:
            plan.messages.append(WarningText(f"{problem} They are still in the table."))
    for path in delta.withheld & items.keys():
        plan.verdicts[path] = Verdict(items[path].name, withheld, "may hold rewritten rows")
    for path in delta.absorbed & (plan.verdicts.keys() - plan.failures.keys()):
        plan.verdicts[path] = Verdict(items[path].name, Decision.PASS, "is a compaction")
    if failed := delta.absorbed & plan.failures.keys():
        raise plan.failures[min(failed)]  # unless it is recorded now, it will pass for new
    plan.fresh = [fresh for fresh in plan.fresh if fresh.item.path not in delta.absorbed]
    plan.entries = [mark_superseded(e) if e.name in earlier else e for e in plan.entries]


def _deletion_error(problem: str) -> DataError:
    return DataError(
        f"{problem}\nTo follow such changes, {WAY_OUT}. {_SKIP} To keep those rows and count "
        f"every new file, pass {Remedy('--on-changed', 'add')}"
    )


def _refusal(item: Input, conflict: Conflict, more: int) -> DataError:
    also = f" {counted(more, 'other input')} cannot be added either." if more else ""
    remedy = f"If it corrects rows that were counted, build the table again, or {WAY_OUT}."
    if conflict.addable:
        remedy += (
            f" Pass {Remedy('--on-changed', 'add')} if all its rows are new; for a rotated log, "
            "let the pattern match the rotated files too."
        )
    return DataError(f"{item.name} {conflict.problem}.{also}\n{remedy} {_SKIP}")

"""What an analysis declares, and how it goes through its groups."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Generic, Literal, Self, TypeAlias

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, note
from sscp_cli.core.moments import Moments
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.batching import (
    Finding,
    batches_of,
    findings_of,
    in_alike_parts,
    warn_by_kind,
    without_workings,
)
from sscp_cli.models.fits.batches import FitBatch
from sscp_cli.models.group_warnings import fold_warnings, rows_of_pairs, thin_pair_warnings
from sscp_cli.models.groups import Group, GroupStack, name_groups
from sscp_cli.plan.options import AnalysisOptions
from sscp_cli.plan.planner import OptionsT, Plan
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import RowsUsed
from sscp_cli.table.table import Need

if TYPE_CHECKING:
    from sscp_cli.models.fits.model import Fit, Model

# What an analysis may take. `formulas` are several at once. With `whole_table`, it describes the
# table as it is: effects are not absorbed, and patterns of missing values stay apart.
Feature: TypeAlias = Literal["effects", "windows", "instruments", "formulas", "whole_table"]


class Analysis(Generic[OptionsT]):
    """One analysis of one planned table. A subclass's docstring is that of its Python function.

    A subclass names its `command` and `options_type`, and writes `analyse_group`. Each default is
    the safe one: it needs everything of a table, and takes what `Group` makes right by itself.
    """

    command: ClassVar[str]
    options_type: ClassVar[type[AnalysisOptions]]
    takes: ClassVar[Collection[Feature]] = ("effects", "windows")

    def __init__(self, plan: Plan[OptionsT], plans: Sequence[Plan[OptionsT]]) -> None:
        """`plans` are those of all the formulas that are compared, among them this `plan`."""
        self.plan, self.plans = plan, plans
        self.options, self.table, self.variables = plan.options, plan.table, plan.variables
        self.small_groups = ""

    @classmethod
    def adjust_options(cls, options: OptionsT) -> OptionsT:
        """The options to plan by. Refuses, before any row is read, those that lack something."""
        return options

    def needs(self) -> Mapping[str, Sequence[Need]]:
        """What it needs of a table, under the word that a refusal is to use for the purpose."""
        return {self.command: ("listwise", "means", "scale", "n", "intercept")}

    @cached_property
    def names(self) -> list[str]:
        """The variables that it uses, a class as all its levels. The runner checks their sums."""
        return self.variables.plain(self.options.model_terms()[1])

    def presentation(self) -> Presentation:
        """How its tables are offered, summed up and plotted."""
        return Presentation()

    @property
    def takes_batches(self) -> bool:
        """Whether `analyse_group` can be given many groups as one. `Group` says how."""
        return False

    def require_needs(self) -> None:
        """Refuse a table that lacks something of what `needs` lists."""
        for purpose, needs in self.needs().items():
            self.table.require(purpose, *needs)

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        """The results of all the groups. By default, those of `analyse_group`."""
        findings = sorted(self._analyse_batches(stack), key=lambda finding: int(finding.places[0]))
        results = [
            self._attach_keys(outcome, stack, places)
            for places, outcome in findings
            if isinstance(outcome, GroupResult)
        ]
        if not results:
            opening = f"No group has a result. {name_groups(stack.keys.take(np.arange(1)))}"
            raise DataError(f"{opening if len(stack) > 1 else ''}{findings[0].outcome}")
        warn_by_kind(stack.keys, findings)
        return results

    def _analyse_batches(self, stack: GroupStack) -> Iterator[Finding]:
        work = partial(findings_of, stack, partial(self._analyse_and_check, names=self.names))
        first, *others = batches_of(stack, self.takes_batches)
        yield from work(first)  # in this thread, as it may say things that are said once
        working, done = getattr(self.options.progress, "working", None), 1
        with ExitStack() as cleanup:
            each: Iterator[list[Finding]] = map(work, others)
            if len(others) > 1 and len(others[0]) > 1:
                from concurrent.futures import ThreadPoolExecutor

                from sscp_cli.engine.cores import default_threads

                pool = ThreadPoolExecutor(self.options.threads or default_threads())
                cleanup.callback(pool.shutdown, cancel_futures=True)
                each = pool.map(work, others)
            for places, findings in zip(others, each):
                yield from findings
                done += len(places)
                if working and done < len(stack):
                    working(f"{done:,} of {len(stack):,} groups analysed")

    def analyse_group(self, group: Group) -> GroupResult:
        """One group's result. With a `DataError` it is reported and passed over, unless all are."""
        raise NotImplementedError

    @classmethod
    def compare(cls, analyses: Sequence[Self], results: list[GroupResult]) -> list[GroupResult]:
        """The results of several formulas, with anything that is found by comparing them."""
        return results

    def _analyse_and_check(self, group: Group, names: Sequence[str]) -> GroupResult:
        if group.folds is not None and len(group.folds.n) < 2:
            raise DataError("All rows fell in one fold.\nUse more rows, or leave out --cv.")
        with np.errstate(all="ignore"):
            if names and any("listwise" in needs for needs in self.needs().values()):
                group.require_semidefinite(names)
            result = self.analyse_group(group)
            result.warnings += table_warnings(group, names) if names else []
        result.warnings += fold_warnings(group)
        if group.fixed_effects:
            absorbed = result.tables.get("absorbed", group.fixed_effects.table)
            result.tables = {**result.tables, "absorbed": absorbed}
            result.warnings += group.fixed_effects.absorption.warnings
        if group.is_batch:
            count = len(group.n)
            result = without_workings(
                result.flat(count), lambda: self.analyse_group(group).flat(count)
            )
        used, sizes = self._rows_used_in(group), group.n if group.is_batch else [group.n]
        if self.table.recipe.pairwise:
            fewest, most = rows_of_pairs(group.moments, names or self.table.names)
            used, sizes = replace(used, most_in_a_pair=most), [fewest]
            result.warnings += thin_pair_warnings(fewest, float(group.moments.n.max()))
        return replace(result, sizes=sizes, rows_used=used)

    def _attach_keys(self, result: GroupResult, stack: GroupStack, places: Array) -> GroupResult:
        sizes = np.full(len(places), np.nan) if "n" in self.table.lacks else result.sizes
        return replace(result, keys=stack.keys.take(places), sizes=sizes, places=places)

    def result_of_stack(self, stack: GroupStack, result: GroupResult) -> GroupResult:
        """A result whose tables hold one group's rows after another's, with their keys."""
        result = replace(result, sizes=stack.sizes, rows_used=self.rows_used)
        return self._attach_keys(result, stack, np.arange(len(stack)))

    @cached_property
    def rows_used(self) -> RowsUsed:
        """What every group's result says of the rows."""
        table, recipe = self.table, self.table.recipe
        return RowsUsed(
            dropped=table.counts.dropped + table.incomplete.rows,
            is_partial=table.is_partial,
            where=recipe.where.text if recipe.where else "",
            window=self.plan.window,
            small_groups=self.small_groups,
            weight=recipe.weight or "",
            freq=recipe.freq or "",
            within=recipe.by if self.options.within else (),
        )

    def _rows_used_in(self, group: Group) -> RowsUsed:
        used, recipe = self.rows_used, self.table.recipe
        if fixed := group.fixed_effects:
            levels = dict(zip(fixed.names, map(int, fixed.absorption.levels)))
            used = replace(used, absorbed=levels, singletons=int(sum(fixed.absorption.singletons)))
        if group.folds is not None:
            fold_groups = () if recipe.folds else recipe.by
            used = replace(used, folds=len(group.folds.n), fold_groups=fold_groups)
        return used

    def stack(self) -> GroupStack:
        """The groups that the options make of the table, net of any absorbed effects."""
        options, recipe = self.options, self.table.recipe
        if self.plan.window and options.cv and not recipe.folds:
            raise UsageError(
                f"--cv with --rolling needs folds.\nSum the data with {Remedy('--folds', 10)}"
            )
        stack = GroupStack.of(self.table, options.pool, options.within, options.cv)
        if options.min_rows:
            stack = self._without_small_groups(stack, options.min_rows)
        return stack if "whole_table" in self.takes else self.absorb_effects(stack)

    def _without_small_groups(self, stack: GroupStack, fewest: int) -> GroupStack:
        if not stack.keys.names and self.options.cv and self.table.recipe.by:
            raise UsageError(
                "--min-rows leaves out small groups, and here --cv takes the groups as its folds.\n"
                f"Leave it out, or give each group folds of its own with {Remedy('--folds', 10)}"
            )
        if not stack.keys.names:
            raise UsageError(
                "--min-rows leaves out small groups, and here all the rows make one result.\n"
                "Leave it out, or give each group a result with --by."
            )
        self.table.require("--min-rows", "n")
        noun, is_small = "window" if self.plan.window else "group", stack.sizes < fewest
        if is_small.all():
            largest = counted(stack.sizes.max(), "row")
            raise DataError(
                f"Every {noun} is under --min-rows: the largest has {largest}.\nLower it."
            )
        if is_small.any():
            self.small_groups = f"{counted(is_small.sum(), noun)} of fewer than {fewest:,} rows"
            if not self.plan.window:  # windows share their rows
                self.small_groups += f", with {counted(stack.sizes[is_small].sum(), 'row')} in all"
            note(f"Left out by --min-rows: {self.small_groups}.")
        return stack.take(np.flatnonzero(~is_small))

    def absorb_effects(self, stack: GroupStack) -> GroupStack:
        """The stack, net of the table's absorbed effects if it has any."""
        if not self.table.recipe.absorb:
            return stack
        from sscp_cli.engine.cores import default_threads, serial_blas

        working = getattr(self.options.progress, "working", None)
        with serial_blas():
            return stack.absorb_effects(working, self.options.threads or default_threads())

    def make_model(self, stack: GroupStack, results: Sequence[GroupResult]) -> Model:
        """The model that --save writes, from each group's fit."""
        from sscp_cli.models.fits.model import Model

        command, table = self.command, self.table
        table.require("--save", "means", "scale")
        with np.errstate(all="ignore"):
            batches = [batch for result in results for batch in self._fits_of(stack, result)]
        if stack.fixed_effects and not all(batch.fit.effects for batch in batches):
            raise UsageError(f"{command} with absorbed effects makes no model.\nLeave out --save.")
        if not stack.members:
            return Model.of(command, table, stack.keys.names, stack.keys, batches)
        moved = self._at_group_means(batches[0].fit, stack.members.moments)
        return Model.of(command, table, table.recipe.by, stack.members.keys, moved)

    def _fits_of(self, stack: GroupStack, result: GroupResult) -> list[FitBatch[Fit]]:
        """The fits of a result's groups. A batch has let go of its workings, and is done again."""
        if result.places is None:
            return []
        if len(result.places) == 1:
            return [FitBatch(result.places, result.make_fit())] if result.make_fit else []
        return [FitBatch(*found) for found in in_alike_parts(stack, self._fit_of, result.places)]

    def _fit_of(self, group: Group) -> Fit:
        make_fit = self.analyse_group(group).make_fit
        assert make_fit is not None
        fit: Fit = make_fit()
        group.set_apart(not fit.takes_batches)
        return fit

    def _at_group_means(self, fit: Fit, members: Moments) -> Iterator[FitBatch[Fit]]:
        """A fit of --within, moved to the means of each of the groups that it absorbed."""
        places = np.arange(len(members.n))
        if fit.takes_batches and len(places) > 1:
            copies = fit.map(lambda array: np.broadcast_to(array, (len(places), *array.shape)))
            yield FitBatch(places, self._move_to_means(copies, members))
        else:
            for place in places.tolist():
                yield FitBatch(np.array([place]), self._move_to_means(fit, members.at(place)))

    def _move_to_means(self, fit: Fit, moments: Moments) -> Fit:
        if (moved := fit.at_group_means(moments)) is None:
            raise UsageError(f"{self.command} --within makes no model to save.\nUse --pool.")
        return moved

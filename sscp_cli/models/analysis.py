"""What an analysis declares, and the runner that holds it to that and gathers its results."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from sscp_cli import _ANALYSES, _FITS
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, listing, note, prefixed, quote
from sscp_cli.core.keys import KeyColumn, Keys
from sscp_cli.core.moments import Moments
from sscp_cli.core.remedy import Remedy
from sscp_cli.models import class_at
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
from sscp_cli.models.groups import Group, GroupStack, name_groups
from sscp_cli.plan.conflicts import OVERLAP, check_options
from sscp_cli.plan.options import AnalysisOptions
from sscp_cli.plan.planner import OptionsT, Plan, plan_models, plan_whole_table
from sscp_cli.plan.variables import require_used
from sscp_cli.results.answer import Answer, Presentation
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

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        """The results of all the groups. By default, those of `analyse_group`."""
        findings = sorted(self._findings(stack), key=lambda finding: int(finding.places[0]))
        results = [
            self._placed(outcome, stack, places)
            for places, outcome in findings
            if isinstance(outcome, GroupResult)
        ]
        if not results:
            opening = f"No group has a result. {name_groups(stack.keys.take(np.arange(1)))}"
            raise DataError(f"{opening if len(stack) > 1 else ''}{findings[0].outcome}")
        warn_by_kind(stack.keys, findings)
        return results

    def _findings(self, stack: GroupStack) -> Iterator[Finding]:
        work = partial(findings_of, stack, partial(self._result_of, names=self.names))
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

    def _result_of(self, group: Group, names: Sequence[str]) -> GroupResult:
        if group.folds is not None and len(group.folds.n) < 2:
            raise DataError("All rows fell in one fold.\nUse more rows, or leave out --cv.")
        with np.errstate(all="ignore"):
            if names and any("listwise" in needs for needs in self.needs().values()):
                group.require_semidefinite(names)
            result = self.analyse_group(group)
            result.warnings += table_warnings(group, names) if names else []
        result.warnings += _lone_levels(group) + _uneven_folds(group)
        if group.fixed:
            absorbed = result.tables.get("absorbed", group.fixed.table)
            result.tables = {**result.tables, "absorbed": absorbed}
            result.warnings += group.fixed.absorption.warnings
        if group.is_batch:
            count = len(group.n)
            result = without_workings(
                result.flat(count), lambda: self.analyse_group(group).flat(count)
            )
        used, sizes = self._rows_used_in(group), group.n if group.is_batch else [group.n]
        if self.table.recipe.pairwise:
            fewest, most = _rows_of_pairs(group.moments, names or self.table.names)
            used, sizes = replace(used, most_in_a_pair=most), [fewest]
            result.warnings += _thin_pairs(fewest, float(group.moments.n.max()))
        return replace(result, sizes=sizes, rows_used=used)

    def _placed(self, result: GroupResult, stack: GroupStack, places: Array) -> GroupResult:
        sizes = np.full(len(places), np.nan) if "n" in self.table.lacks else result.sizes
        return replace(result, keys=stack.keys.take(places), sizes=sizes, places=places)

    def result_of_stack(self, stack: GroupStack, result: GroupResult) -> GroupResult:
        """A result whose tables hold one group's rows after another's, with their keys."""
        result = replace(result, sizes=stack.sizes, rows_used=self.rows_used)
        return self._placed(result, stack, np.arange(len(stack)))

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
        if fixed := group.fixed:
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
        if stack.fixed and not all(batch.fit.effects for batch in batches):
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
            yield FitBatch(places, self._moved(copies, members))
        else:
            for place in places.tolist():
                yield FitBatch(np.array([place]), self._moved(fit, members.at(place)))

    def _moved(self, fit: Fit, moments: Moments) -> Fit:
        if (moved := fit.at_group_means(moments)) is None:
            raise UsageError(f"{self.command} --within makes no model to save.\nUse --pool.")
        return moved


class Outcome(NamedTuple):
    """An analysis's answer, and what makes its model if it has one."""

    answer: Answer
    make_model: Callable[[], Model] | None


def analysis_named(command: str) -> type[Analysis[Any]]:
    """The analysis that `sscp_cli` lists under this command."""
    kind: type[Analysis[Any]] = class_at(_ANALYSES[command])
    return kind


def run_analysis(kind: type[Analysis[OptionsT]], source: Any, options: OptionsT) -> Outcome:
    """Plan and run an analysis of a table or of data, with one model or several."""
    check_options(options)
    options = kind.adjust_options(options)
    if options.rolling and "windows" not in kind.takes:
        raise UsageError(OVERLAP.format(kind.command))
    if len(options.formulas) > 1 and "formulas" not in kind.takes:
        raise UsageError("Only reg and mixed fit several formulas at once.\nGive one.")
    is_whole = "whole_table" in kind.takes
    plans = [plan_whole_table(source, options)] if is_whole else plan_models(source, options)
    if len(plans) == 1:
        return _run(kind(plans[0], plans))
    results: list[GroupResult] = []
    by: tuple[str, ...] = ()
    analyses = []
    for number, plan in enumerate(plans, 1):
        with prefixed(f"Model ({number}): "):
            analyses.append(kind(plan, plans))
            answer = _run(analyses[-1]).answer
            for flag, text in plan.term_options.refusals:
                note(f"{flag} {quote(text)} does not apply.")
        by, formula = tuple(dict.fromkeys((*by, *answer.by))), plan.spec.formula or ""
        results += (replace(r, formula=formula, formula_number=number) for r in answer.results)
    require_used([plan.term_options for plan in plans])
    results = [_with_keys_for(by, result) for result in kind.compare(analyses, results)]
    return Outcome(replace(answer, results=results, by=by), _refuse_several_models)


def _with_keys_for(by: tuple[str, ...], result: GroupResult) -> GroupResult:
    """A result with all the keys of the models that are compared. One that it absorbs is blank."""
    keys = result.keys
    if not (result.key and isinstance(keys, Keys)) or keys.names == by:
        return result
    blank = np.zeros(len(keys), np.intp)
    columns = (keys.column(n) if n in keys.names else KeyColumn(n, blank, ("",)) for n in by)
    return replace(result, keys=Keys(tuple(columns), len(keys)))


def _run(analysis: Analysis[Any]) -> Outcome:
    table, command, takes = analysis.table, analysis.command, analysis.takes
    absorbs = "whole_table" not in takes and not analysis.plan.spec.random
    has_effects = absorbs and bool(table.recipe.absorb)
    if has_effects and "effects" not in takes:
        raise UsageError(f"{command} cannot go with absorbed effects.\nLeave out --absorb.")
    if analysis.plan.spec.extras.get("endog") and "instruments" not in takes:
        raise UsageError("Only reg fits a formula with instruments.\nUse sscp reg.")
    check_options(analysis.options, has_effects)
    stack = analysis.stack()
    for purpose, needs in analysis.needs().items():
        table.require(purpose, *needs)
    results = analysis.analyse(stack)
    by = table.recipe.by if results[0].key else ()
    answer = Answer(command, results, by, analysis.presentation())
    has_fit = command in _FITS and (results[0].make_fit or analysis.takes_batches)
    return Outcome(answer, partial(analysis.make_model, stack, results) if has_fit else None)


def _refuse_several_models() -> Model:
    raise UsageError(
        "Several formulas make no one model to save.\nFit the one that you want alone."
    )


def _rows_of_pairs(pairs: Moments, names: Sequence[str]) -> tuple[float, float]:
    """The fewest and the most rows that two of these variables share."""
    counts = pairs.select(names).n
    is_pair = ~np.eye(len(counts), dtype=bool) | (len(counts) == 1)
    return float(counts.min()), float(counts.max(where=is_pair, initial=0.0))


def _thin_pairs(fewest: float, rows: float) -> list[str]:
    """For a pair that goes without most of the `rows` of the table's fullest variable."""
    if not 0 < 2 * fewest < rows:
        return []
    return [
        f"Some pairs have only {fewest:,.0f} of at least {rows:,.0f} rows, which may not stand "
        "for the others."
    ]


def _uneven_folds(group: Group) -> list[str]:
    """Folds far more uneven than chance would make them hold repeated rows together."""
    count = group.table.recipe.folds
    if group.folds is None or not count:
        return []
    expected = group.n / count
    sizes = np.append(group.folds.n, np.zeros(max(count - len(group.folds.n), 0)))
    chi_square = ((sizes - expected) ** 2).sum() / expected
    if chi_square < 3 * count + 30 or np.abs(sizes / expected - 1).max() < 0.2:
        return []
    return [
        "The folds are very uneven, as when equal rows share a fold, so cv_mse may be too large. "
        "Build the table again, from few large files."
    ]


def _lone_levels(group: Group) -> list[str]:
    if group.folds is None:
        return []
    alone = np.count_nonzero(group.folds.raw_squares, axis=0) == 1
    names = [group.folds.names[j] for j in np.flatnonzero(alone)]
    if not (levels := [name for name in names if group.table.recipe.level_of(name)]):
        return []
    return [
        f"Only one fold has {listing(levels, 5)}. Held out, such rows are predicted as another "
        "level, so cv_mse depends on --reference."
    ]

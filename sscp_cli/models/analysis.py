"""What an analysis declares, and the runner that holds it to that and gathers its results."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, NamedTuple, TypeAlias

import numpy as np

from sscp_cli import _ANALYSES, _FITS
from sscp_cli.core.errors import DataError, UsageError, listing, note, prefixed, quote, warn
from sscp_cli.core.keys import Key
from sscp_cli.models import class_at
from sscp_cli.models.accuracy import table_warnings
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
    from sscp_cli.models.fits.model import Model

MOST_WARNINGS = 10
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

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        """The results of all the groups. By default, `analyse_group` is given each in turn."""
        results, failures = [], []
        places: dict[str, list[Key]] = {}
        names = self.names
        for group in stack:
            try:
                results.append(self._result_of(group, names))
                messages = results[-1].warnings
            except DataError as error:
                failures.append(error)
                messages = [f"No result. {str(error).splitlines()[0]}"]
            for message in dict.fromkeys(messages):
                places.setdefault(message, []).append(group.key)
        if not results:
            opening = f"No group has a result. {name_groups(stack.keys.names, [stack.keys[0]])}"
            raise DataError(f"{opening if len(stack) > 1 else ''}{failures[0]}")
        for message, keys in list(places.items())[:MOST_WARNINGS]:
            warn(name_groups(stack.keys.names, keys) + message)
        if len(places) > MOST_WARNINGS:
            warn(f"There are {len(places) - MOST_WARNINGS:,} more such warnings.")
        return results

    def analyse_group(self, group: Group) -> GroupResult:
        """One group's result. With a `DataError` it is reported and passed over, unless all are."""
        raise NotImplementedError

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
        size = np.nan if "n" in self.table.lacks else float(group.moments.n.max())
        return replace(result, keys=[group.key], sizes=[size], rows_used=self._rows_used_in(group))

    def result_of_stack(self, stack: GroupStack, result: GroupResult) -> GroupResult:
        """A result whose tables hold one group's rows after another's, with their keys."""
        sizes = stack.summed.n.reshape(len(stack), -1).max(axis=1)
        if "n" in self.table.lacks:
            sizes = sizes * np.nan
        return replace(result, keys=stack.keys, sizes=sizes, rows_used=self.rows_used)

    @cached_property
    def rows_used(self) -> RowsUsed:
        """What every group's result says of the rows."""
        table, recipe = self.table, self.table.recipe
        return RowsUsed(
            dropped=table.counts.dropped,
            is_partial=table.is_partial,
            where=recipe.where.text if recipe.where else "",
            window=self.plan.window,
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
            raise UsageError("--cv with --rolling needs folds.\nSum the data with --folds 10.")
        stack = GroupStack.of(self.table, options.pool, options.within, options.cv)
        return stack if "whole_table" in self.takes else self.absorb_effects(stack)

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
        fits = {result.key: result.make_fit() for result in results if result.make_fit}
        if stack.fixed and not all(fit.effects for fit in fits.values()):
            raise UsageError(f"{command} with absorbed effects makes no model.\nLeave out --save.")
        if not stack.members:
            return Model.of(command, table, stack.keys.names, fits)
        each_group = {}
        for place, key in enumerate(stack.members.keys):
            each_group[key] = fits[()].at_group_means(stack.members.moments.at(place))
            if each_group[key] is None:
                raise UsageError(f"{command} --within makes no model to save.\nUse --pool.")
        return Model.of(command, table, table.recipe.by, each_group)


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
        raise UsageError("Only reg fits several formulas at once.\nGive one.")
    is_whole = "whole_table" in kind.takes
    plans = [plan_whole_table(source, options)] if is_whole else plan_models(source, options)
    if len(plans) == 1:
        return _run(kind(plans[0], plans))
    results: list[GroupResult] = []
    for number, plan in enumerate(plans, 1):
        with prefixed(f"Model ({number}): "):
            answer = _run(kind(plan, plans)).answer
            for flag, text in plan.term_options.refusals:
                note(f"{flag} {quote(text)} does not apply.")
        results += (replace(result, formula=plan.spec.formula or "") for result in answer.results)
    require_used([plan.term_options for plan in plans])
    return Outcome(replace(answer, results=results), _refuse_several_models)


def _run(analysis: Analysis[Any]) -> Outcome:
    table, command, takes = analysis.table, analysis.command, analysis.takes
    has_effects = bool(table.recipe.absorb) and "whole_table" not in takes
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
    has_fit = command in _FITS and results[0].make_fit
    return Outcome(answer, partial(analysis.make_model, stack, results) if has_fit else None)


def _refuse_several_models() -> Model:
    raise UsageError(
        "Several formulas make no one model to save.\nFit the one that you want alone."
    )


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

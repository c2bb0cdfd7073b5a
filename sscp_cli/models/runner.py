"""Planning and running an analysis, which is held to what it declares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sscp_cli import _ANALYSES, _FITS
from sscp_cli.core.errors import UsageError, note, prefixed, quote, warn
from sscp_cli.core.keys import KeyColumn, Keys
from sscp_cli.models import class_at
from sscp_cli.models.analysis import Analysis
from sscp_cli.plan.conflicts import OVERLAP, check_options
from sscp_cli.plan.planner import OptionsT, plan_models, plan_whole_table
from sscp_cli.plan.variables import require_used
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.summaries import MIXED_REFERENCES, have_mixed_references

if TYPE_CHECKING:
    from sscp_cli.models.fits.model import Model


class AnswerAndModel(NamedTuple):
    """An analysis's answer, and what makes its model if it has one."""

    answer: Answer
    make_model: Callable[[], Model] | None


def analysis_named(command: str) -> type[Analysis[Any]]:
    """The analysis that `sscp_cli` lists under this command."""
    kind: type[Analysis[Any]] = class_at(_ANALYSES[command])
    return kind


def run_analysis(kind: type[Analysis[OptionsT]], source: Any, options: OptionsT) -> AnswerAndModel:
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
    return AnswerAndModel(replace(answer, results=results, by=by), _refuse_several_models)


def _with_keys_for(by: tuple[str, ...], result: GroupResult) -> GroupResult:
    """A result with all the keys of the models that are compared. One that it absorbs is blank."""
    keys = result.keys
    if not (result.key and isinstance(keys, Keys)) or keys.names == by:
        return result
    blank = np.zeros(len(keys), np.intp)
    columns = (keys.column(n) if n in keys.names else KeyColumn(n, blank, ("",)) for n in by)
    return replace(result, keys=Keys(tuple(columns), len(keys)))


def _run(analysis: Analysis[Any]) -> AnswerAndModel:
    table, command, takes = analysis.table, analysis.command, analysis.takes
    absorbs = "whole_table" not in takes and not analysis.plan.spec.random
    has_effects = absorbs and bool(table.recipe.absorb)
    if has_effects and "effects" not in takes:
        raise UsageError(f"{command} cannot go with absorbed effects.\nLeave out --absorb.")
    if analysis.plan.spec.extras.get("endog") and "instruments" not in takes:
        raise UsageError("Only reg fits a formula with instruments.\nUse sscp reg.")
    check_options(analysis.options, has_effects)
    stack = analysis.stack()
    analysis.require_needs()
    results = analysis.analyse(stack)
    if have_mixed_references(results):
        warn(MIXED_REFERENCES)
    by = table.recipe.by if results[0].key else ()
    answer = Answer(command, results, by, analysis.presentation())
    has_fit = command in _FITS and (results[0].make_fit or analysis.takes_batches)
    return AnswerAndModel(answer, partial(analysis.make_model, stack, results) if has_fit else None)


def _refuse_several_models() -> Model:
    raise UsageError(
        "Several formulas make no one model to save.\nFit the one that you want alone."
    )

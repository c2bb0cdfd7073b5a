"""Where an estimator's scores come from: rows, pseudo-observations or fourth moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

from sscp_cli.core.errors import UsageError
from sscp_cli.core.keys import Key, Keys
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.plan.inputs import RawData, SavedTable
from sscp_cli.plan.planner import Plan
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.models.covariance.estimator import Estimator, Scores

_ADD_DATA = "Add --data with the files that the table was built from"


class ScoreSource(Protocol):
    """What gives each fit the sums of scores that an estimator has declared."""

    def gather(self, keys: Keys, fits: Mapping[Key, Sequence[RegressionFit]]) -> None:
        """Make any pass over the rows, once for all the groups, which have these `keys`.

        The `fits` of a batch stand under the key of its first group.
        """

    def scores_of(self, fit: RegressionFit) -> Scores: ...


def choose_source(estimator: Estimator, plan: Plan[Any], data: Any) -> ScoreSource:
    """The source that can serve this estimator. `data` are the rows that --data names."""
    if estimator.keys:
        return _source_by_key(estimator, plan, data)
    is_kept = plan.table.recipe.sandwich
    has_rows = data is not None or (isinstance(plan.source, RawData) and not is_kept)
    if plan.window and (has_rows or not is_kept):
        raise UsageError(
            f"{estimator.flag} cannot go with --rolling, whose windows overlap, except from the "
            "sums that --sandwich keeps.\nBuild a table with --by and --sandwich, and ask it for "
            "hc0 or hc1 without --data."
        )
    return (
        _source_by_row(estimator, plan, data)
        if has_rows
        else _fourth_moments(estimator, plan.table)
    )


def with_covariance(fit: RegressionFit, estimator: Estimator, source: ScoreSource) -> RegressionFit:
    """The fit, and its first stage, with the estimator's covariance and warnings."""
    warnings, stage = [*fit.warnings], fit.first_stage
    if stage:
        firsts = tuple(with_covariance(first, estimator, source) for first in stage.fits)
        warnings += (text for first in firsts for text in first.covariance.rounding_warnings)
        stage = replace(stage, fits=firsts)
    scores = source.scores_of(fit)
    covariance = replace(
        estimator.covariance(fit, scores),
        key_noun=estimator.noun if scores.by_key else "",
        nested=scores.nested,
        rounding_warnings=scores.warnings,
    )
    warnings += [*scores.warnings, *covariance.warnings]
    return replace(fit, covariance=covariance, warnings=warnings, first_stage=stage)


def _source_by_key(estimator: Estimator, plan: Plan[Any], data: Any) -> ScoreSource:
    from sscp_cli.models.covariance.key_scores import KeyedRowScores
    from sscp_cli.plan.rows import DataRows, RowOption, Rows

    rows: Rows
    option = RowOption(estimator.flag, estimator.keys, estimator.noun)
    if data is None and isinstance(plan.source, SavedTable):
        from sscp_cli.plan.pseudo_rows import PseudoRows

        rows = PseudoRows(plan, plan.source, option)
    else:
        rows = DataRows(plan, data, option)
    estimator.check_keys(rows.keys.crossings, [written.text for written in rows.keys.written])
    return KeyedRowScores(estimator, rows, plan.window_rows)


def _source_by_row(estimator: Estimator, plan: Plan[Any], data: Any) -> ScoreSource:
    from sscp_cli.models.covariance.robust import HC1
    from sscp_cli.models.covariance.row_scores import RowScores
    from sscp_cli.plan.rows import DataRows, RowOption

    rows = DataRows(plan, data, RowOption(estimator.flag))
    if estimator.leverage_power and (plan.table.recipe.absorb or plan.spec.extras.get("endog")):
        raise UsageError(
            f"{estimator.flag} {estimator.correction} needs each row's leverage, which is not "
            f"found with --absorb or --endog.\nUse {HC1}"
        )
    return RowScores(estimator, rows)


def _fourth_moments(estimator: Estimator, table: Table) -> ScoreSource:
    from sscp_cli.models.covariance.moment_scores import MomentScores
    from sscp_cli.models.covariance.robust import HC1

    flag = estimator.flag
    if estimator.leverage_power:
        raise UsageError(
            f"{flag} {estimator.correction} needs the rows themselves, for the leverage of each.\n"
            f"{_ADD_DATA}, or use {HC1} on a table built with --sandwich."
        )
    if table.recipe.absorb:
        raise UsageError(
            f"{flag} with absorbed effects needs the rows themselves, even after --sandwich.\n"
            f"{_ADD_DATA}."
        )
    if not table.recipe.sandwich:
        raise UsageError(
            f"{flag} needs the rows themselves, and cannot come from the matrix alone.\n"
            f"{_ADD_DATA}, or build it again with --sandwich."
        )
    return MomentScores(table)

"""Chow's test of whether groups share the coefficients of a regression.

F = ((SSE0 - SSE) / df) / (SSE / df_error), where SSE is summed over the groups' own fits. SSE0 is
that of one fit to all rows or, for the slopes alone, of one in which each group keeps its intercept
and absorbed effects. Degrees of freedom go by rank, so a group may lack a level or have few rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, warn
from sscp_cli.core.moments import Moments
from sscp_cli.models.inference import f_p_value
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.samples import Sample
from sscp_cli.models.variables import Variables
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import TidyTable

_NEEDS = {
    "robust": "errors of equal variance",
    "cluster": "independent errors",
    "endog": "least squares",
    "select": "the same terms in every group",
    "pool": "the groups apart",
    "within": "the groups apart",
}


class _Error(NamedTuple):
    """Each response's residual sum of squares, and their degrees of freedom."""

    sse: Array
    df: float


def check_chow(**given: object) -> None:
    """Refuse the options, of those that have a value, under which the F test does not hold."""
    if flag := next((flag for flag, value in given.items() if value), None):
        raise UsageError(
            f"--chow needs {_NEEDS[flag]}, and cannot go with --{flag}.\nLeave one out, or put the "
            "key in the model, as in -f 'y ~ x*region', and --test its terms."
        )


def chow_tests(
    samples: Sequence[Sample],
    pooled: Sample,
    variables: Variables,
    y: Sequence[str],
    x: Sequence[str] | None,
    options: RegOptions,
) -> GroupResult:
    """The table `chow`, for the groups in `samples`. `pooled` is all of their rows together."""
    check_chow(endog=options.endog)
    _check_groups(samples)
    if variables.recipe.means:
        warn(
            "center() takes out each group's own mean, so --chow also finds groups that differ "
            "only in that mean. To test whether they share one equation, leave out center()."
        )
    responses = variables.responses(y)
    labels = [*variables.predictors(x, responses), *variables.find(options.include)]
    # Every level of a class: what they span is the same whichever is the reference.
    columns = variables.plain(labels, but=responses)

    def error(moments: Moments, absorbed: int) -> _Error:
        fit = solve(moments, columns, responses, options.intercept, options.singular)
        df = max(float(moments.n) - fit.rank - (absorbed if options.intercept else 0), 0.0)
        return _Error(fit.sse if df else np.zeros(len(responses)), df)

    each = [error(sample.moments, sample.absorbed) for sample in samples]
    separate = _Error(np.sum([own.sse for own in each], axis=0), sum(own.df for own in each))
    shared = {"all": error(pooled.moments, pooled.absorbed)}
    if options.intercept:
        within = _within(samples, [*columns, *responses])
        shared["slopes"] = error(within, sum(sample.absorbed for sample in samples))
    tests = [
        _f_test(response, k, test, common, separate)
        for k, response in enumerate(responses)
        for test, common in shared.items()
    ]
    title = "Chow tests that the groups share coefficients"
    table = TidyTable.stack(tests).titled(title, labels=("response", "test"))
    return GroupResult({"chow": table}, is_overall=True)


def _check_groups(samples: Sequence[Sample]) -> None:
    table = samples[0].table
    if len(samples) < 2:
        raise UsageError("--chow compares groups, and there is only one.\nName them with --by.")
    if len(samples) < len(table.without_folds()):
        raise DataError(
            "--chow needs a fit for every group, and some have none.\nLeave them out with --where."
        )
    table.require("--chow", "means", "scale")


def _within(samples: Sequence[Sample], names: Sequence[str]) -> Moments:
    stacks = [sample.moments.select(names).map(lambda part: part[None]) for sample in samples]
    return Moments.concat(stacks).within().denoised()


def _f_test(response: str, k: int, test: str, common: _Error, separate: _Error) -> TidyTable:
    df, gain = common.df - separate.df, max(common.sse[k] - separate.sse[k], 0.0)
    with np.errstate(all="ignore"):
        f = gain / df / (separate.sse[k] / separate.df) if df > 0 and separate.df else np.nan
    p = f_p_value(f, df, separate.df)
    return TidyTable.of(
        response=response, test=test, df=round(df), df_error=round(separate.df), f=f, p=p
    )

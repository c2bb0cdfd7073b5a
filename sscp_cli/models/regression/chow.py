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
from sscp_cli.models.coding import Coding, all_columns_of
from sscp_cli.models.groups import Group
from sscp_cli.models.inference import f_p_value
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.plan.variables import Variables
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import TidyTable


class _Error(NamedTuple):
    """Each response's residual sum of squares, and their degrees of freedom."""

    sse: Array
    df: float


def chow_tests(
    groups: Sequence[Group],
    pooled: Group,
    variables: Variables,
    options: RegOptions,
) -> GroupResult:
    """The table `chow`, for these `groups`. `pooled` is all of their rows together."""
    _check_groups(groups)
    if variables.recipe.means:
        warn(
            "center() takes out each group's own mean, so --chow also finds groups that differ "
            "only in that mean. To test whether they share one equation, leave out center()."
        )
    responses = variables.responses(options.y)
    labels = [*variables.predictors(options.x, responses), *variables.find(options.include)]
    # With the reference levels that do not restrict the model, since a group may lack any level.
    terms = Coding(variables, pooled, options.intercept).terms(labels)
    columns = [name for name in all_columns_of(terms) if name not in responses]

    def error(moments: Moments, absorbed: int) -> _Error:
        fit = solve(moments, columns, responses, options.intercept, options.singular)
        df = max(float(moments.n) - fit.rank - (absorbed if options.intercept else 0), 0.0)
        return _Error(fit.sse if df else np.zeros(len(responses)), df)

    each = [error(group.moments, group.absorbed) for group in groups]
    separate = _Error(np.sum([fit.sse for fit in each], axis=0), sum(fit.df for fit in each))
    shared = {"all": error(pooled.moments, pooled.absorbed)}
    if options.intercept:
        within = _within(groups, [*columns, *responses])
        shared["slopes"] = error(within, sum(group.absorbed for group in groups))
    tests = [
        _f_test(response, k, test, common, separate)
        for k, response in enumerate(responses)
        for test, common in shared.items()
    ]
    title = "Chow tests that the groups share coefficients"
    table = TidyTable.stack(tests).titled(title, labels=("response", "test"))
    return GroupResult({"chow": table}, is_overall=True)


def _check_groups(groups: Sequence[Group]) -> None:
    table = groups[0].table
    if len(groups) < 2:
        raise UsageError("--chow compares groups, and there is only one.\nName them with --by.")
    if len(groups) < len(table.without_folds()):
        raise DataError(
            "--chow needs a fit for every group, and some have none.\nLeave them out with --where."
        )
    table.require("--chow", "means", "scale")


def _within(groups: Sequence[Group], names: Sequence[str]) -> Moments:
    stacks = [group.moments.select(names).as_stack() for group in groups]
    return Moments.concat(stacks).within().denoised()


def _f_test(response: str, k: int, test: str, common: _Error, separate: _Error) -> TidyTable:
    df, gain = common.df - separate.df, max(common.sse[k] - separate.sse[k], 0.0)
    with np.errstate(all="ignore"):
        f = gain / df / (separate.sse[k] / separate.df) if df > 0 and separate.df else np.nan
    p = f_p_value(f, df, separate.df)
    return TidyTable.of(
        response=response, test=test, df=round(df), df_error=round(separate.df), f=f, p=p
    )

"""Naming a linear fit's terms, and turning it into an equation that can be saved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.core.moments import pick
from sscp_cli.models.regression.cross_validation import Path
from sscp_cli.models.samples import Sample
from sscp_cli.models.variables import CodedTerm
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.model import Equation
from sscp_cli.table.rectangle import INTERCEPT


def term_names(x: Sequence[str]) -> list[str]:
    """The intercept, then the predictors. One that is itself called Intercept is told apart."""
    return [INTERCEPT, *(f"{name} (column)" if name == INTERCEPT else name for name in x)]


def check_linear(sample: Sample, intercept: bool) -> list[str]:
    """Refuse what an imported table cannot support, and return what must be said of the rest."""
    table = sample.table
    if sample.is_within and not intercept:
        flag = "--absorb" if sample.fixed else "--within"
        raise UsageError(f"{flag} absorbs the intercept.\nLeave out --no-intercept.")
    table.require("A regression", "n")
    if intercept:
        table.require("A regression", "intercept")
    else:
        table.require("--no-intercept", "scale", "means")
    if "scale" in table.lacks:
        return [
            "The table has no STD row, so the estimates are for standardized variables, with no "
            "intercept."
        ]
    if "means" in table.lacks:
        return ["The table has no MEAN row, so there is no intercept."]
    return []


def shows_intercept(sample: Sample, intercept: bool) -> bool:
    return intercept and not sample.is_within


def intercepts_of(sample: Sample, intercepts: Array) -> Array:
    return np.where("means" in sample.table.lacks, np.nan, intercepts)


def equation(
    sample: Sample,
    terms: Sequence[CodedTerm],
    names: Sequence[str],
    path: Path,
    column: int,
    rmse: float,
) -> Equation:
    """Reference levels join it with a zero slope, so that scoring knows them from unseen ones."""
    sample.table.require("--save", "means", "scale")
    x = list(names[:-1])
    known = list(dict.fromkeys([*x, *(name for term in terms for name in term.baseline)]))
    known = [name for name in known if name != names[-1]]
    padding = np.zeros(len(known) - len(x))
    offset = np.broadcast_to(path.offset, path.slopes.shape[1])[column]
    return Equation(
        names[-1],
        tuple(known),
        np.append(path.slopes[:, column], padding),
        np.append(path.center.hi[:-1], padding),
        float(path.center.hi[-1] + offset),
        float(path.intercepts[column]),
        float(rmse),
        effects=tuple(sample.fixed.estimates(names[-1], x, path.slopes[:, column]))
        if sample.fixed
        else (),
    )


def with_intervals(fit: Equation, root: Array, df_error: float) -> Equation:
    """`root` has a row for the mean and for each predictor."""
    index = np.arange(len(fit.names) + 1)
    usable = np.isfinite(root).all()
    padded = pick(root, np.where(index < len(root), index, -1), 0)
    return replace(fit, root=padded if usable else None, df_error=df_error)


def path_coefficients(
    sample: Sample,
    names: Sequence[str],
    squares: Array,
    grid: Array,
    estimates: Array,
    intercept: bool,
    **more: Array,
) -> TidyTable:
    """A row for each lambda and term. `names` and `squares` run predictors, response.

    `estimates` and `more` have a row for the intercept and each predictor.
    """
    estimates = np.vstack([intercepts_of(sample, estimates[0]), estimates[1:]])
    units = np.append(np.nan, np.sqrt(squares[:-1]) / np.sqrt(squares[-1]))
    columns = {"estimate": estimates, **more, "std_estimate": estimates * units[:, None]}
    first = 0 if shows_intercept(sample, intercept) else 1
    terms = term_names(names[:-1])[first:]
    return TidyTable.of(
        lambda_=np.repeat(grid, len(terms)),
        term=terms * len(grid),
        **{name: values[first:].T.ravel() for name, values in columns.items()},
    )

"""What the linear analyses share: their needs, the names of terms, and equations to save."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from sscp_cli.core.batches import PerGroup, per_group
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.core.moments import pick
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.groups import Group
from sscp_cli.models.regression.cross_validation import FitPath
from sscp_cli.plan.options import ModelOptions
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.rectangle import INTERCEPT
from sscp_cli.table.table import Need


def term_names(x: Sequence[str]) -> list[str]:
    """The intercept, then the predictors. One that is itself called Intercept is told apart."""
    return [INTERCEPT, *(f"{name} (column)" if name == INTERCEPT else name for name in x)]


LinearOptionsT = TypeVar("LinearOptionsT", bound=ModelOptions)


class LinearAnalysis(Analysis[LinearOptionsT]):
    """An analysis that fits equations of `y` on `x`, and can do so from correlations alone."""

    def needs(self) -> Mapping[str, Sequence[Need]]:
        if self.options.intercept:
            return {self.command: ["listwise"], "A regression": ["n", "intercept"]}
        return {
            self.command: ["listwise"],
            "A regression": ["n"],
            "--no-intercept": ["scale", "means"],
        }

    @cached_property
    def names(self) -> list[str]:
        """An empty list, since a model's columns depend on how each group is coded."""
        return []

    @property
    def caveats(self) -> list[str]:
        """What must be said of a fit to an imported table that lacks something."""
        if "scale" in self.table.lacks:
            return [
                "The table has no STD row, so the estimates are for standardized variables, with "
                "no intercept."
            ]
        if "means" in self.table.lacks:
            return ["The table has no MEAN row, so there is no intercept."]
        return []


def require_response(options: ModelOptions) -> None:
    if options.y is None and options.formula is None:
        raise UsageError("There is no response.\nName it with -y, or give a formula with -f.")


def shows_intercept(group: Group, intercept: bool) -> bool:
    return intercept and not group.is_within


def intercepts_of(group: Group, intercepts: Array) -> Array:
    return np.where("means" in group.table.lacks, np.nan, intercepts)


def make_equation(
    group: Group,
    terms: Sequence[CodedTerm],
    names: Sequence[str],
    path: FitPath,
    column: int,
    rmse: PerGroup,
) -> Equation:
    """One fit of a path as an `Equation`.

    Reference levels join it with a zero slope, so that scoring knows them from unseen ones.
    """
    x = list(names[:-1])
    known = list(dict.fromkeys([*x, *(name for term in terms for name in term.baseline)]))
    known = [name for name in known if name != names[-1]]
    slopes, center = path.slopes[..., column], path.center.hi
    offset = np.broadcast_to(path.offset, path.slopes.shape[-1])[column]
    return Equation(
        names[-1],
        tuple(known),
        slopes=padded(slopes, len(known), axis=-1),
        center=padded(center[..., :-1], len(known), axis=-1),
        level=per_group(np.asarray(center[..., -1] + offset)),
        intercept=per_group(path.intercepts[..., column]),
        rmse=per_group(np.asarray(rmse)),
        df_error=per_group(np.full(np.shape(rmse), np.nan)),
        effects=tuple(group.fixed_effects.estimates(names[-1], x, slopes))
        if group.fixed_effects
        else (),
    )


def with_intervals(fit: Equation, group: Group, root: Array, df_error: PerGroup) -> Equation:
    """`root` has a row for the mean and for each predictor."""
    is_usable = group.common(np.isfinite(root).all(axis=(-2, -1)))
    return replace(
        fit,
        root=padded(root, len(fit.names) + 1, axis=-2) if is_usable else None,
        df_error=per_group(np.full(np.shape(fit.rmse), df_error, dtype=float)),
    )


def padded(values: Array, length: int, axis: int) -> Array:
    """The values, with zeros after them on one axis up to this length."""
    index = np.arange(length)
    return pick(values, np.where(index < values.shape[axis], index, -1), axis)


def path_coefficients(
    group: Group,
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
    estimates = np.vstack([intercepts_of(group, estimates[0]), estimates[1:]])
    units = np.append(np.nan, np.sqrt(squares[:-1]) / np.sqrt(squares[-1]))
    columns = {"estimate": estimates, **more, "std_estimate": estimates * units[:, None]}
    first = 0 if shows_intercept(group, intercept) else 1
    terms = term_names(names[:-1])[first:]
    return TidyTable.of(
        lambda_=np.repeat(grid, len(terms)),
        term=terms * len(grid),
        **{name: values[first:].T.ravel() for name, values in columns.items()},
    )

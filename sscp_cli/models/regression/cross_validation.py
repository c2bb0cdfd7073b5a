"""Exact cross-validation from the folds' moments, and choosing a penalty by it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import transposed
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.moments import Moments
from sscp_cli.models.groups import Group
from sscp_cli.results.tidy import TidyTable


class FitPath(NamedTuple):
    """Fits, one a column: y = level + (x - center) . slopes, with `center` the x and y means."""

    slopes: Array
    center: DD
    offset: Array | float = 0.0

    @property
    def intercepts(self) -> Array:
        moved = (DD(transposed(self.slopes)) * self.center[..., None, :-1]).sum()
        return (self.center[..., -1:] - moved + self.offset).hi


class Validation(NamedTuple):
    """The cross-validated mean squared error of each fit, and its standard error."""

    mse: Array
    error: Array

    @staticmethod
    def of(errors: Array, weights: Array) -> Validation:
        """From the squared errors, folds x fits, and the weight of each fold."""
        mse = errors.sum(axis=0) / weights.sum()
        variance = weights @ (errors / weights[:, None] - mse) ** 2 / weights.sum()
        return Validation(mse, np.sqrt(variance / (len(weights) - 1)))

    def added_to(self, trace: TidyTable) -> TidyTable:
        """A table with a row for each fit, and now the columns cv_mse and cv_se."""
        return trace.with_columns(trace.arrays | {"cv_mse": self.mse, "cv_se": self.error})

    def choices(self, lambdas: Array) -> dict[str, int]:
        """The least error, and the largest penalty within one standard error of it."""
        best = int(np.argmin(self.mse))
        close = self.mse <= self.mse[best] + self.error[best]
        return {"cv": best, "cv_1se": int(np.argmax(np.where(close, lambdas, -1.0)))}


def squared_error(held: Moments, path: FitPath) -> Array:
    """v'Cv + W (mean residual)^2, with v = [-slopes, 1]. `held` has the predictors, then y."""
    v = np.vstack([-path.slopes, np.ones(path.slopes.shape[1])])
    if held.extended and len(v) <= 200:
        size = np.ldexp(1.0, np.frexp(np.sqrt(held.squares))[1])
        unit, scaled = held.cross.map(lambda c: c / size / size[:, None]), DD(v * size[:, None])
        spread = ((unit @ scaled) * scaled).T.sum().hi
    else:
        spread = np.einsum("ij,ij->j", held.csscp @ v, v)
    bias = (held.center - path.center).hi @ v - path.offset
    return np.asarray(np.maximum(spread, 0.0) + held.weight * bias * bias)


def cross_validate(
    group: Group, names: Sequence[str], fit: Callable[[Group], FitPath]
) -> Validation:
    """`fit` sees the training folds alone, so centring and scaling do too."""
    each = [(squared_error(held, fit(train)), held.weight) for train, held in group.splits(names)]
    errors, weights = zip(*each)
    return Validation.of(np.array(errors), np.array(weights))


def best_table(trace: TidyTable, choices: dict[str, int]) -> TidyTable:
    """The row of the trace that each criterion chose."""
    rows = trace.take(np.array([*choices.values()]))
    return TidyTable({"criterion": list(choices)} | rows.arrays)

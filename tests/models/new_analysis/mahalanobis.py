"""Means and covariances, and each row's squared Mahalanobis distance."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.moments import Moments
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.fits.model import Fit, NewRows
from sscp_cli.models.groups import Group
from sscp_cli.plan.options import VarsOptions
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import Head
from sscp_cli.results.tidy import TidyTable
from sscp_cli.store.model_rows import ModelReader, ModelWriter


@dataclass(frozen=True, eq=False)
class Ellipsoid(Fit):
    """The means and the covariance matrix of the `names`."""

    mean: Array
    covariance: Array

    @property
    def outputs(self) -> Sequence[str]:
        return ["distance"]

    def score(self, rows: NewRows) -> Iterable[Array]:
        whitened = np.linalg.solve(
            np.linalg.cholesky(self.covariance), (rows.values(self.names) - self.mean).T
        )
        return [(whitened**2).sum(axis=0)]

    def save(self, rows: ModelWriter) -> None:
        rows.put_vector("MEAN", self.names, self.mean)
        rows.put_matrix("COV", self.names, self.covariance)

    @classmethod
    def load(cls, rows: ModelReader) -> Self:
        names = rows.names("MEAN")
        return cls(names, rows.vector("MEAN", names), rows.matrix("COV", names))

    def at_group_means(self, moments: Moments) -> Self:
        return replace(self, mean=moments.select(self.names).mean)


@dataclass(kw_only=True)
class MahalanobisOptions(VarsOptions):
    """The options of `mahalanobis`."""


class Mahalanobis(Analysis[MahalanobisOptions]):
    """Means and covariances: tables `means` and `covariance`."""

    command = "mahalanobis"
    options_type = MahalanobisOptions

    def analyse_group(self, group: Group) -> GroupResult:
        moments = group.moments.select(self.names)
        covariance, std = moments.covariance(), moments.std
        if not (std > 0).all() or np.linalg.matrix_rank(
            covariance / np.outer(std, std), tol=1e-10
        ) < len(std):
            raise DataError(
                "The covariance matrix is singular.\nLeave a redundant variable out of --vars."
            )
        fit = Ellipsoid(moments.names, moments.mean, covariance)
        means = TidyTable.of(variable=fit.names, mean=fit.mean)
        matrix = TidyTable.of(variable=fit.names).beside(fit.names, covariance)
        return GroupResult(
            {"means": means, "covariance": matrix},
            Head("Mahalanobis distances"),
            make_fit=lambda: fit,
        )

"""Principal components of the correlation, covariance or uncentred matrix, as PROC PRINCOMP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing, note
from sscp_cli.language.names import Names
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.analysis import analyse
from sscp_cli.models.multivariate.rotation import rotated, signs_of
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.variables import Variables
from sscp_cli.results.answer import Answer, Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import ComponentsPlot
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Fractions, Shares, TidyTable
from sscp_cli.table.model import Components


def pca(
    samples: Sequence[Sample],
    variables: Variables,
    chosen: Names,
    cov: bool,
    center: bool,
    k: int | None,
    rotate: str = "none",
) -> Answer:
    table, wanted = samples[0].table, variables.plain(chosen)
    _check(samples[0], cov, center, k)

    def one(sample: Sample) -> GroupResult:
        sample.require_semidefinite(wanted)
        moments, df = (
            sample.moments.select(wanted),
            sample.n - sample.absorbed if center else sample.n,
        )
        matrix = moments.csscp if center else moments.raw().hi
        varies = np.diagonal(matrix) > 0
        if df < 1 or not varies.any():
            raise DataError("No variable varies, so there are no components.\nUse more data.")
        warnings, used = table_warnings(sample, wanted), varies | cov
        if not used.all():
            warnings.append(f"Constant, so left out: {listing(np.array(wanted)[~used].tolist())}.")
        names = [name for name, kept in zip(wanted, used) if kept]
        matrix = matrix[np.ix_(used, used)] / df
        spread = np.sqrt(np.diagonal(matrix))
        values, vectors = _eigen(matrix if cov else matrix / spread / spread[:, None])
        shares = values / values.sum()
        count = _count(values, k, rotate)
        labels, vectors = tuple(f"PC{i + 1}" for i in range(count)), vectors[:, :count]
        eigenvalues = TidyTable.of(
            component=np.arange(count) + 1,
            eigenvalue=values[:count],
            proportion=shares[:count],
            cumulative=np.minimum(np.cumsum(shares), 1.0)[:count],
        ).titled("Eigenvalues", Shares("proportion"))
        pattern, weights, variances = vectors, vectors, values[:count]
        head = Head("Principal components")
        rotation_tables = {}
        if rotate != "none":
            factors = rotated(vectors * np.sqrt(variances), rotate)
            weights = vectors / variances @ (vectors.T @ factors.structure)
            pattern, variances = factors.loadings, factors.sums_of_squares
            rotation_tables = factors.tables(labels, values.sum())
            warnings += factors.warnings
            head = replace(
                head, remarks=(f"Rotation: {rotate}, of eigenvectors scaled by root eigenvalues.",)
            )

        def loadings() -> TidyTable:
            matrix = TidyTable.of(variable=names).beside(labels, pattern)
            return matrix.titled("Loadings", Fractions())

        def fitted() -> Components:
            table.require("--save", "means", "scale")
            origin = moments.mean[used] if center else None
            return Components(
                names=tuple(names),
                center=origin,
                scale=None if cov else spread,
                vectors=weights,
                eigenvalues=variances,
                labels=labels,
                n=sample.n,
            )

        tables: dict[str, Lazy] = {"eigenvalues": eigenvalues, "loadings": loadings}
        return GroupResult(
            {**tables, **rotation_tables},
            head,
            warnings,
            fitted,
            plotted={"scree": TidyTable.of(proportion=shares)},
        )

    if rotate != "none" and k is None:
        note("Rotating the components whose eigenvalues are over the mean. Choose others with -k.")
    plot = ComponentsPlot(eigenvalues="eigenvalues", loadings="loadings", scree="scree")
    summary = ColumnSummary(
        "eigenvalues", "proportion", "PC{component}", "Shares of the variance", "share"
    )
    return analyse("pca", samples, one, Presentation(plot, summary))


def _check(first: Sample, cov: bool, center: bool, k: int | None) -> None:
    """Refuse options that the table cannot serve."""
    require_listwise(first.table, "pca")
    needs = {"intercept": center, "scale": cov}
    first.table.require("pca", *(name for name, needed in needs.items() if needed))
    if not center:
        first.table.require("--no-center", "means", "n")
    if first.is_within and not center:
        raise UsageError("--within and --absorb centre each group.\nLeave out --no-center.")
    if k is not None and k < 1:
        raise UsageError("-k is at least 1.")


def _count(eigenvalues: Array, k: int | None, rotate: str) -> int:
    """How many components to keep."""
    if rotate == "none":
        return min(k or len(eigenvalues), len(eigenvalues))
    if k is None:
        return max(int((eigenvalues > eigenvalues.mean() * (1 + 1e-9)).sum()), 1)
    count, rank = min(k, len(eigenvalues)), int((eigenvalues > 1e-14 * eigenvalues[0]).sum())
    if count > rank:
        raise DataError(f"Only {rank} of the components vary, and can be rotated.\nUse -k {rank}.")
    return count


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Largest first. Each vector has a positive sum or, failing that, first entry."""
    # With the largest variances first, LAPACK keeps the small eigenvalues of a graded matrix.
    order = np.argsort(-np.diagonal(matrix).round(9), kind="stable")
    values, vectors = np.linalg.eigh(matrix[np.ix_(order, order)])
    vectors = vectors[np.argsort(order), ::-1]
    return np.maximum(values[::-1], 0.0), vectors * signs_of(vectors) + 0.0

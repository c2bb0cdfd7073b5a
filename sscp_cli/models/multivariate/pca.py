"""Principal components of the correlation, covariance or uncentred matrix, as PROC PRINCOMP."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.language.names import Names
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.analysis import analyse
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.variables import Variables
from sscp_cli.results.about import About
from sscp_cli.results.answer import Answer, Lazy, Part, Presentation
from sscp_cli.results.kinds import Fractions, Shares
from sscp_cli.results.plots import ComponentsPlot
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.model import Components


def pca(
    samples: Sequence[Sample],
    variables: Variables,
    chosen: Names,
    cov: bool,
    center: bool,
    k: int | None,
) -> Answer:
    table, wanted = samples[0].table, variables.plain(chosen)
    require_listwise(table, "pca")
    needs = {"intercept": center, "scale": cov}
    table.require("pca", *(name for name, needed in needs.items() if needed))
    if not center:
        table.require("--no-center", "means", "n")
    if samples[0].is_within and not center:
        raise UsageError("--within and --absorb centre each group.\nLeave out --no-center.")
    if k is not None and k < 1:
        raise UsageError("-k is at least 1.")

    def one(sample: Sample) -> Part:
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
        count = min(k or len(names), len(names))
        labels, vectors = tuple(f"PC{i + 1}" for i in range(count)), vectors[:, :count]
        eigenvalues = TidyTable.of(
            component=np.arange(count) + 1,
            eigenvalue=values[:count],
            proportion=shares[:count],
            cumulative=np.minimum(np.cumsum(shares), 1.0)[:count],
        ).titled("Eigenvalues", Shares("proportion"))

        def loadings() -> TidyTable:
            matrix = TidyTable.of(variable=names).beside(labels, vectors)
            return matrix.titled("Loadings", Fractions())

        def fitted() -> Components:
            table.require("--save", "means", "scale")
            origin = moments.mean[used] if center else None
            return Components(
                names=tuple(names),
                center=origin,
                scale=None if cov else spread,
                vectors=vectors,
                eigenvalues=values[:count],
                labels=labels,
                n=sample.n,
            )

        tables: dict[str, Lazy] = {"eigenvalues": eigenvalues, "loadings": loadings}
        return Part(tables, warnings, fitted, about=About(title="Principal components"))

    plot = ComponentsPlot(eigenvalues="eigenvalues", loadings="loadings")
    return analyse("pca", samples, one, Presentation(plot=plot))


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Largest first. Each vector has a positive sum or, failing that, first entry."""
    # With the largest variances first, LAPACK keeps the small eigenvalues of a graded matrix.
    order = np.argsort(-np.diagonal(matrix).round(9), kind="stable")
    values, vectors = np.linalg.eigh(matrix[np.ix_(order, order)])
    vectors = vectors[np.argsort(order), ::-1]
    sums = vectors.sum(axis=0)
    first = vectors[np.argmax(np.abs(vectors) > 1e-6, axis=0), np.arange(len(values))]
    signs = np.sign(np.where(np.abs(sums) > 1e-8, sums, first))
    return np.maximum(values[::-1], 0.0), vectors * signs + 0.0

"""Principal components of the correlation, covariance or uncentred matrix, as PROC PRINCOMP."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sscp_cli.core.batches import diagonal
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, note
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.fits.components import Components
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.multivariate.covariances import (
    Divisor,
    covariances_of,
    needs_of_divisor,
    needs_of_rows,
)
from sscp_cli.models.multivariate.parallel import (
    PARALLEL_REMARK,
    Count,
    check_count,
    needs_of_count,
    parallel_analysis,
)
from sscp_cli.models.multivariate.rotation import rotate_loadings, signs_of
from sscp_cli.plan.options import VarsOptions
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import Head
from sscp_cli.results.plots import ComponentsPlot
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import FactorLoadings, Fractions, Shares, TidyTable
from sscp_cli.table.table import Need


@dataclass(kw_only=True)
class PcaOptions(VarsOptions):
    """The options of `pca`."""

    cov: bool = False
    center: bool = True
    vardef: str = "df"
    k: Count = None
    rotate: str = "none"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.k)


class Pca(Analysis[PcaOptions]):
    """Principal components: tables `eigenvalues` and `loadings`.

    A rotation adds `variance` and `factor_correlations`.
    """

    command = "pca"
    options_type = PcaOptions

    def needs(self) -> Mapping[str, Sequence[Need]]:
        scale: list[Need] = ["scale"] if self.options.cov else []
        needs = needs_of_divisor(self.options.vardef) | needs_of_count(self.options.k)
        if self.options.center:
            return {"pca": [*needs_of_rows(self.table), "intercept", *scale], **needs}
        return {"pca": scale, "--no-center": ["listwise", "means", "n"], **needs}

    def presentation(self) -> Presentation:
        return Presentation(
            ComponentsPlot(eigenvalues="eigenvalues", loadings="loadings", scree="scree"),
            ColumnSummary(
                "eigenvalues", "proportion", "PC{component}", "Shares of the variance", "share"
            ),
        )

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        if self.options.rotate != "none" and self.options.k is None:
            note(
                "Rotating the components whose eigenvalues are over the mean. "
                "Choose others with -k."
            )
        return super().analyse(stack)

    @property
    def takes_batches(self) -> bool:
        return self.options.rotate == "none" and self.options.k != "parallel"

    def analyse_group(self, group: Group) -> GroupResult:
        options = self.options
        divisor = Divisor(options.vardef, group.absorbed if options.center else 0)
        covariances = covariances_of(group, self.names, divisor, scaled=not options.cov)
        values, vectors = _eigen(covariances.matrix)
        shares = values / values.sum(axis=-1, keepdims=True)
        warnings = [*covariances.warnings]
        remarks, scree = divisor.remarks(group.table), TidyTable.of(proportion=shares)
        if options.k == "parallel":
            chosen = parallel_analysis(values, float(covariances.n) - group.absorbed, group.table)
            warnings += chosen.warnings
            count, remarks, scree = chosen.kept, (*remarks, PARALLEL_REMARK), chosen.scree
        else:
            count = _count(values, options.k, options.rotate)
        fit = Components(
            names=covariances.names,
            center=covariances.mean if options.center else None,
            scale=None if options.cov else covariances.spread,
            vectors=vectors[..., :count],
            eigenvalues=values[..., :count],
            labels=tuple(f"PC{i + 1}" for i in range(count)),
            n=covariances.n,
        )
        result = GroupResult(
            {
                "eigenvalues": _eigenvalues(fit, shares),
                "loadings": partial(_loadings, fit, fit.vectors, Fractions()),
            },
            Head("Principal components", remarks=remarks),
            warnings,
            make_fit=lambda: fit,
            plotted={"scree": scree},
        )
        return (
            result
            if options.rotate == "none"
            else _rotate(result, fit, options.rotate, values.sum())
        )


def _eigenvalues(fit: Components, shares: Array) -> TidyTable:
    count = len(fit.labels)
    return TidyTable.of(
        component=np.arange(count) + 1,
        eigenvalue=fit.eigenvalues,
        proportion=shares[..., :count],
        cumulative=np.minimum(np.cumsum(shares, axis=-1), 1.0)[..., :count],
    ).titled("Eigenvalues", Shares("proportion"))


def _loadings(fit: Components, pattern: Array, kind: Fractions) -> TidyTable:
    matrix = TidyTable.of(variable=fit.names).beside(fit.labels, pattern)
    return matrix.titled("Loadings", kind)


def _rotate(result: GroupResult, fit: Components, rotation: str, total: float) -> GroupResult:
    """The result with its components rotated. `total` is the sum of all the eigenvalues."""
    factors = rotate_loadings(fit.vectors * np.sqrt(fit.eigenvalues), rotation)
    weights = fit.vectors / fit.eigenvalues @ (fit.vectors.T @ factors.structure)
    axes = fit.vectors / np.sqrt(fit.eigenvalues)
    rotated = replace(fit, vectors=weights, eigenvalues=factors.sums_of_squares, axes=axes)
    loadings = _loadings(fit, factors.loadings, FactorLoadings(len(fit.labels)))
    tables = {"loadings": loadings, **factors.tables(fit.labels, total)}
    remark = f"Rotation: {rotation}, of eigenvectors scaled by root eigenvalues."
    return replace(
        result,
        tables={**result.tables, **tables},
        head=replace(result.head, remarks=(*result.head.remarks, remark)),
        warnings=result.warnings + factors.warnings,
        make_fit=lambda: rotated,
    )


def _count(eigenvalues: Array, k: int | None, rotate: str) -> int:
    """How many components to keep."""
    if rotate == "none":
        return int(min(k or eigenvalues.shape[-1], eigenvalues.shape[-1]))
    if k is None:
        return max(int((eigenvalues > eigenvalues.mean() * (1 + 1e-9)).sum()), 1)
    count, rank = min(k, len(eigenvalues)), int((eigenvalues > 1e-14 * eigenvalues[0]).sum())
    if count > rank:
        raise DataError(
            f"Only {rank} of the components vary, and can be rotated.\nUse {Remedy('-k', rank)}"
        )
    return count


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Largest first. Each vector has a positive sum or, failing that, first entry."""
    # With the largest variances first, LAPACK keeps the small eigenvalues of a graded matrix.
    order = np.argsort(-diagonal(matrix).round(9), kind="stable")
    rows = np.take_along_axis(matrix, order[..., :, None], axis=-2)
    values, vectors = np.linalg.eigh(np.take_along_axis(rows, order[..., None, :], axis=-1))
    vectors = np.take_along_axis(vectors[..., ::-1], np.argsort(order)[..., :, None], axis=-2)
    return np.maximum(values[..., ::-1], 0.0), vectors * signs_of(vectors)[..., None, :] + 0.0

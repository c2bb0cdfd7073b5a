"""Exploratory factor analysis of the correlation matrix, as R's factanal and PROC FACTOR."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sscp_cli.core.errors import UsageError, counted, listing, note
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.fits.components import FactorScores
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.multivariate.covariances import (
    Divisor,
    covariances_of,
    needs_of_divisor,
    needs_of_rows,
)
from sscp_cli.models.multivariate.extraction import (
    LEAST_UNIQUENESS,
    CorrelationMatrix,
    Extracted,
    degrees_of_freedom,
    extract,
    factor_count_error,
    is_heywood,
    most_factors,
)
from sscp_cli.models.multivariate.parallel import (
    PARALLEL_REMARK,
    Count,
    ParallelAnalysis,
    check_count,
    needs_of_count,
    parallel_analysis,
)
from sscp_cli.models.multivariate.rotation import rotate_loadings
from sscp_cli.models.special import special_function
from sscp_cli.plan.options import VarsOptions
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import Head
from sscp_cli.results.plots import FactorsPlot
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import FactorLoadings, SingleRow, TidyTable
from sscp_cli.table.table import Need

EXTRACTIONS = {"ml": "maximum likelihood", "pa": "iterated principal axes"}


@dataclass(kw_only=True)
class FactorOptions(VarsOptions):
    """The options of `factor`."""

    k: Count = None
    vardef: str = "df"
    extraction: str = "ml"
    rotate: str = "varimax"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.k)


class FactorAnalysis(Analysis[FactorOptions]):
    """Factor analysis: tables `loadings`, `fit`, `variance` and `factor_correlations`."""

    command = "factor"
    options_type = FactorOptions

    def needs(self) -> Mapping[str, Sequence[Need]]:
        needs = needs_of_divisor(self.options.vardef) | needs_of_count(self.options.k)
        return {"factor": [*needs_of_rows(self.table), "intercept"], **needs}

    def presentation(self) -> Presentation:
        return Presentation(
            FactorsPlot(loadings="loadings", variance="variance", scree="scree"),
            ColumnSummary("variance", "proportion", "{factor}", "Shares of the variance", "share"),
        )

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        k = self.options.k
        if problem := factor_count_error(len(self.names), 1 if k is None or k == "parallel" else k):
            raise UsageError(problem)
        results = super().analyse(stack)
        if k is None:
            _note_counts([len(result.table("variance")) for result in results])
        return results

    def analyse_group(self, group: Group) -> GroupResult:
        options, divisor = self.options, Divisor(self.options.vardef, group.absorbed)
        covariances = covariances_of(group, self.names, divisor, scaled=True)
        matrix = CorrelationMatrix(covariances, group.absorbed)
        warnings = [*covariances.warnings]
        remarks, plotted = divisor.remarks(group.table), {}
        if options.k == "parallel":
            chosen = _parallel(matrix, group)
            warnings += chosen.warnings
            count, remarks, plotted = (
                chosen.kept,
                (*remarks, PARALLEL_REMARK),
                {"scree": chosen.scree},
            )
        else:
            count = options.k or _default_count(matrix)
        found = extract(matrix, count, options.extraction)
        factors = rotate_loadings(found.loadings, options.rotate)
        labels = tuple(f"F{i + 1}" for i in range(count))
        loadings = TidyTable.of(variable=matrix.names).beside(
            [*labels, "communality", "uniqueness"],
            np.column_stack([factors.loadings, 1 - found.uniqueness, found.uniqueness]),
        )

        def make_fit() -> FactorScores:
            return FactorScores(
                names=matrix.names,
                center=covariances.mean,
                scale=covariances.spread,
                vectors=matrix.inverse @ factors.structure,
                eigenvalues=factors.sums_of_squares,
                labels=labels,
                n=matrix.n,
            )

        method = f"Extraction: {EXTRACTIONS[options.extraction]}. Rotation: {options.rotate}."
        return GroupResult(
            {
                "loadings": loadings.titled("Loadings", FactorLoadings(count)),
                "fit": partial(_fit, group, matrix, found),
                **factors.tables(labels, len(matrix.names)),
            },
            Head("Factor analysis", remarks=(method, *remarks)),
            warnings + _warnings(matrix, found) + factors.warnings,
            make_fit,
            plotted=plotted,
        )


def _default_count(matrix: CorrelationMatrix) -> int:
    over_one = int((matrix.eigenvalues > 1 + 1e-9).sum())
    return max(min(over_one, most_factors(len(matrix.names))), 1)


def _parallel(matrix: CorrelationMatrix, group: Group) -> ParallelAnalysis:
    """Parallel analysis, held to the most factors that the variables identify."""
    chosen = parallel_analysis(matrix.eigenvalues[::-1], matrix.df, group.table)
    most = max(most_factors(len(matrix.names)), 1)
    if chosen.kept <= most:
        return chosen
    warning = (
        f"Parallel analysis finds {chosen.kept} factors, but these variables identify only "
        f"{most}. Add variables, or use pca."
    )
    return chosen._replace(kept=most, warnings=[*chosen.warnings, warning])


def _note_counts(counts: Sequence[int]) -> None:
    kept = counted(max(counts), "factor")
    if min(counts) < max(counts):
        kept = f"{min(counts)} to {kept}, by group"
    note(
        f"Kept {kept}: as many as there are eigenvalues over 1, up to the most that the variables "
        "identify. Choose another number with -k."
    )


def _fit(group: Group, matrix: CorrelationMatrix, found: Extracted) -> TidyTable:
    """The tests that these factors suffice and that none are needed, and indices of fit."""
    size, count = found.loadings.shape
    has_n = "n" not in group.table.lacks
    df, null_df = degrees_of_freedom(size, count), degrees_of_freedom(size, 0)
    is_testable = has_n and not (matrix.dependent or matrix.is_repaired)
    null_discrepancy = -np.log(matrix.eigenvalues).sum() if is_testable else np.nan
    discrepancy = _discrepancy(matrix, found) if is_testable and df > 0 else np.nan
    multiplier, null_multiplier = (_multiplier(matrix, factors) for factors in (count, 0))
    chi_square, null_chi_square = multiplier * discrepancy, null_multiplier * null_discrepancy
    misfit, null_misfit = np.divide([discrepancy, null_discrepancy], [df, null_df])
    return TidyTable.of(
        n=matrix.n if has_n else np.nan,
        chi_square=chi_square,
        df=df,
        p=special_function("chdtrc")(df, chi_square),
        kmo=matrix.kmo(),
        rmsea=np.sqrt(np.maximum(multiplier * misfit / (matrix.df + 1) - 1 / matrix.df, 0.0)),
        tli=(null_misfit - misfit) / (null_misfit - 1 / multiplier),
        bartlett_chi_square=null_chi_square,
        bartlett_df=null_df,
        bartlett_p=special_function("chdtrc")(null_df, null_chi_square),
    ).titled("Fit", SingleRow())


def _multiplier(matrix: CorrelationMatrix, count: int) -> float:
    """Bartlett's, which turns the discrepancy of so many factors into a chi-square."""
    multiplier = matrix.df - (2 * len(matrix.names) + 5) / 6 - 2 * count / 3
    return multiplier if multiplier > 0 else np.nan


def _discrepancy(matrix: CorrelationMatrix, found: Extracted) -> float:
    """How far the correlations that the factors imply are from those found, by likelihood."""
    if found.uniqueness.min() <= 0:
        return np.nan
    implied = found.loadings @ found.loadings.T + np.diag(found.uniqueness)
    log_ratio = np.linalg.slogdet(implied)[1] - np.log(matrix.eigenvalues).sum()
    return max(float(log_ratio + np.trace(np.linalg.solve(implied, matrix.r))) - len(implied), 0.0)


def _warnings(matrix: CorrelationMatrix, found: Extracted) -> list[str]:
    warnings = []
    if matrix.dependent:
        warnings.append(
            f"The correlation matrix is singular: {listing(matrix.dependent, 8)} are linearly "
            "dependent. There is no fit test or KMO, and scores use a pseudo-inverse."
        )
    if heywood := matrix.named(is_heywood(found.uniqueness)):
        warnings.append(
            f"Heywood case: the uniqueness of {listing(heywood, 5)} is {LEAST_UNIQUENESS} or less, "
            "so the loadings and the fit test are in doubt. Try fewer factors or other variables."
        )
    if not found.converged:
        warnings.append(
            "The extraction did not converge, so the loadings may be wrong. Try a smaller -k, or "
            "another --extraction."
        )
    return warnings

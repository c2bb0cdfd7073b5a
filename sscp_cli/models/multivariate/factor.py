"""Exploratory factor analysis of the correlation matrix, as R's factanal and PROC FACTOR."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, listing, note
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.fits.components import FactorScores
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.multivariate.rotation import rotate_loadings
from sscp_cli.models.special import special_function
from sscp_cli.plan.options import VarsOptions
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import Head
from sscp_cli.results.plots import FactorsPlot
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Fractions, SingleRow, TidyTable
from sscp_cli.table.table import Need

# The bound of factanal. A uniqueness that reaches it is a Heywood case.
LEAST_UNIQUENESS = 0.005
MOST_ITERATIONS = 2000
# An eigenvalue below this share of the largest is taken for zero.
SINGULAR = 1e-12
EXTRACTIONS = {"ml": "maximum likelihood", "pa": "iterated principal axes"}


class CorrelationMatrix:
    """The correlations of those variables that vary, with the eigenvalues and the inverse.

    That of a singular matrix is the pseudo-inverse.
    """

    def __init__(self, group: Group, wanted: Sequence[str]) -> None:
        moments, self.df = group.moments.select(wanted), group.df
        varies = np.diagonal(moments.csscp) > 0
        if self.df < 1 or not varies.any():
            raise DataError("No variable varies, so there are no factors.\nUse more data.")
        self.names = [name for name, kept in zip(wanted, varies) if kept]
        self.constant = [name for name, kept in zip(wanted, varies) if not kept]
        covariances = moments.csscp[np.ix_(varies, varies)] / self.df
        self.mean, self.spread = moments.mean[varies], np.sqrt(np.diagonal(covariances))
        self.r: Array = covariances / self.spread / self.spread[:, None]
        self.eigenvalues, vectors = np.linalg.eigh(self.r)
        kept = self.eigenvalues > SINGULAR * self.eigenvalues[-1]
        self.inverse: Array = vectors[:, kept] / self.eigenvalues[kept] @ vectors[:, kept].T
        # The variables that take part in a linear dependence.
        self.dependent = self.named((vectors[:, ~kept] ** 2).sum(axis=1) > 1e-8)

    def named(self, marked: Array) -> list[str]:
        return [self.names[j] for j in np.flatnonzero(marked)]

    def kmo(self) -> float:
        """Kaiser, Meyer and Olkin's measure: correlations against partial correlations."""
        if self.dependent:
            return np.nan
        root = np.sqrt(np.diagonal(self.inverse))
        plain = (np.triu(self.r, 1) ** 2).sum()
        partial = (np.triu(self.inverse / root / root[:, None], 1) ** 2).sum()
        return float(plain / (plain + partial))


class Extracted(NamedTuple):
    """Unrotated factors, and whether the search for them converged."""

    loadings: Array
    uniqueness: Array
    converged: bool


@dataclass(kw_only=True)
class FactorOptions(VarsOptions):
    """The options of `factor`."""

    k: int | None = None
    extraction: str = "ml"
    rotate: str = "varimax"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k is not None and self.k < 1:
            raise UsageError("-k is at least 1.")


class FactorAnalysis(Analysis[FactorOptions]):
    """Factor analysis: tables `loadings`, `fit`, `variance` and `factor_correlations`."""

    command = "factor"
    options_type = FactorOptions

    def needs(self) -> Mapping[str, Sequence[Need]]:
        return {"factor": ["listwise", "intercept"]}

    def presentation(self) -> Presentation:
        return Presentation(
            FactorsPlot(loadings="loadings", variance="variance"),
            ColumnSummary("variance", "proportion", "{factor}", "Shares of the variance", "share"),
        )

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        if problem := _too_many(len(self.names), self.options.k or 1):
            raise UsageError(problem)
        results = super().analyse(stack)
        if self.options.k is None:
            _note_counts([len(result.table("variance")) for result in results])
        return results

    def analyse_group(self, group: Group) -> GroupResult:
        options, matrix = self.options, CorrelationMatrix(group, self.names)
        count = options.k or _default_count(matrix)
        found = _extract(matrix, count, options.extraction)
        factors = rotate_loadings(found.loadings, options.rotate)
        labels = tuple(f"F{i + 1}" for i in range(count))
        loadings = TidyTable.of(variable=matrix.names).beside(
            [*labels, "communality", "uniqueness"],
            np.column_stack([factors.loadings, 1 - found.uniqueness, found.uniqueness]),
        )

        def make_fit() -> FactorScores:
            return FactorScores(
                names=tuple(matrix.names),
                center=matrix.mean,
                scale=matrix.spread,
                vectors=matrix.inverse @ factors.structure,
                eigenvalues=factors.sums_of_squares,
                labels=labels,
                n=group.n,
            )

        method = f"Extraction: {EXTRACTIONS[options.extraction]}. Rotation: {options.rotate}."
        return GroupResult(
            {
                "loadings": loadings.titled("Loadings", Fractions()),
                "fit": partial(_fit, group, matrix, found),
                **factors.tables(labels, len(matrix.names)),
            },
            Head("Factor analysis", remarks=(method,)),
            table_warnings(group, self.names) + _warnings(matrix, found) + factors.warnings,
            make_fit,
        )


def _degrees_of_freedom(size: int, count: int) -> int:
    """The number of correlations, less that of the free parameters."""
    return ((size - count) ** 2 - size - count) // 2


def _most_factors(size: int) -> int:
    return sum(_degrees_of_freedom(size, count) >= 0 for count in range(1, size))


def _too_many(size: int, count: int) -> str:
    """The refusal of this many factors for this many variables, if one is due."""
    most = _most_factors(size)
    if most == 0:
        return f"Factor analysis needs at least 3 variables that vary, not {size}.\nAdd some."
    if count > most:
        return (
            f"{count} factors are too many: {size} variables identify at most {most}.\n"
            f"Use {Remedy('-k', most)} or more variables."
        )
    return ""


def _default_count(matrix: CorrelationMatrix) -> int:
    over_one = int((matrix.eigenvalues > 1 + 1e-9).sum())
    return max(min(over_one, _most_factors(len(matrix.names))), 1)


def _note_counts(counts: Sequence[int]) -> None:
    kept = counted(max(counts), "factor")
    if min(counts) < max(counts):
        kept = f"{min(counts)} to {kept}, by group"
    note(
        f"Kept {kept}: as many as there are eigenvalues over 1, up to the most that the variables "
        "identify. Choose another number with -k."
    )


def _extract(matrix: CorrelationMatrix, count: int, extraction: str) -> Extracted:
    if problem := _too_many(len(matrix.names), count):
        raise DataError(problem)
    if not matrix.eigenvalues[-1] > 1 + 1e-9:
        raise DataError("The variables are uncorrelated, so they share no factor.\nChoose others.")
    if extraction == "ml" and matrix.dependent:
        raise DataError(
            f"The correlation matrix is singular: {listing(matrix.dependent, 8)} are linearly "
            "dependent.\nLeave one out, have more rows than variables, or use "
            f"{Remedy('--extraction', 'pa')}"
        )
    found = (_maximum_likelihood if extraction == "ml" else _principal_axes)(matrix, count)
    real = int(((found.loadings**2).sum(axis=0) > 1e-8).sum())
    if real < count:
        raise DataError(
            f"The correlations hold only {counted(real, 'factor')}, not {count}.\nUse a smaller -k."
        )
    return found


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, in falling order, and their vectors."""
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1))
    if len(values) < count:  # LAPACK may find too few of a cluster of equal eigenvalues
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _principal_axes(matrix: CorrelationMatrix, count: int) -> Extracted:
    """Components of the matrix with communalities on its diagonal, until those settle."""
    uniqueness = np.zeros(len(matrix.r)) if matrix.dependent else 1 / np.diagonal(matrix.inverse)
    for _ in range(MOST_ITERATIONS):
        values, vectors = _leading(matrix.r - np.diag(uniqueness), count)
        loadings = vectors * np.sqrt(np.maximum(values, 0.0))
        before, uniqueness = uniqueness, 1 - (loadings**2).sum(axis=1)
        if np.abs(uniqueness - before).max() < 1e-8:
            return Extracted(loadings, uniqueness, True)
    return Extracted(loadings, uniqueness, False)


class Likelihood:
    """The discrepancy as a function of the uniquenesses alone (Jöreskog, 1967)."""

    def __init__(self, matrix: CorrelationMatrix, count: int) -> None:
        self.r, self.count = matrix.r, count
        self.log_determinant = np.log(matrix.eigenvalues).sum()

    def at(self, uniqueness: Array) -> tuple[float, Array, Array]:
        """The discrepancy, its gradient in the logarithms of the uniquenesses, and the loadings."""
        root = np.sqrt(uniqueness)[:, None]
        values, vectors = _leading(self.r / root / root.T, self.count)
        values = np.maximum(values, 1.0)
        loadings = root * vectors * np.sqrt(values - 1)
        whole = (1 / uniqueness + np.log(uniqueness) - 1).sum() - self.log_determinant
        gradient = ((loadings**2).sum(axis=1) + uniqueness - 1) / uniqueness
        return float(whole - (values - np.log(values) - 1).sum()), gradient, loadings

    def minimum(self, start: Array) -> Array:
        """A search in logarithms, where the problem is well scaled and takes few steps."""
        from scipy.optimize import minimize

        found = minimize(
            lambda logs: self.at(np.exp(logs))[:2],
            np.log(start),
            jac=True,
            method="L-BFGS-B",
            bounds=[(np.log(LEAST_UNIQUENESS), 0.0)] * len(start),
            options={"maxiter": MOST_ITERATIONS, "ftol": 1e-13, "gtol": 1e-7},
        )
        return np.asarray(np.exp(found.x))

    def rough_minimum(self, start: Array) -> Array:
        """The search that factanal makes, in hundredths. It may end in another valley."""
        from scipy.optimize import minimize

        def discrepancy(percent: Array) -> tuple[float, Array]:
            value, gradient, _ = self.at(percent / 100)
            return value, gradient / percent

        found = minimize(
            discrepancy,
            100 * start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(100 * LEAST_UNIQUENESS, 100.0)] * len(start),
            options={"maxiter": 100, "maxcor": 5, "gtol": 0.0},
        )
        return np.asarray(found.x / 100)


def _maximum_likelihood(matrix: CorrelationMatrix, count: int) -> Extracted:
    likelihood = Likelihood(matrix, count)
    start = (1 - 0.5 * count / len(matrix.r)) / np.diagonal(matrix.inverse)
    start = np.maximum(start, LEAST_UNIQUENESS)
    uniqueness = likelihood.minimum(start)
    if _is_heywood(uniqueness).any():  # then there are often several minima
        other = likelihood.minimum(likelihood.rough_minimum(start))
        uniqueness = min(uniqueness, other, key=lambda each: likelihood.at(each)[0])
    _, gradient, loadings = likelihood.at(uniqueness)
    held = _is_heywood(uniqueness) & (gradient > 0)
    return Extracted(loadings, uniqueness, bool((held | (np.abs(gradient) < 1e-4)).all()))


def _is_heywood(uniqueness: Array) -> Array:
    return np.asarray(uniqueness < LEAST_UNIQUENESS * (1 + 1e-6))


def _fit(group: Group, matrix: CorrelationMatrix, found: Extracted) -> TidyTable:
    """The likelihood-ratio test that these factors suffice, with Bartlett's correction."""
    size, count = found.loadings.shape
    df, has_n = _degrees_of_freedom(size, count), "n" not in group.table.lacks
    multiplier = matrix.df - (2 * size + 5) / 6 - 2 * count / 3
    chi_square = np.nan
    if has_n and df > 0 and multiplier > 0 and not matrix.dependent and found.uniqueness.min() > 0:
        implied = found.loadings @ found.loadings.T + np.diag(found.uniqueness)
        log_ratio = np.linalg.slogdet(implied)[1] - np.log(matrix.eigenvalues).sum()
        discrepancy = log_ratio + np.trace(np.linalg.solve(implied, matrix.r)) - size
        chi_square = multiplier * max(discrepancy, 0.0)
    return TidyTable.of(
        n=group.n if has_n else np.nan,
        chi_square=chi_square,
        df=df,
        p=special_function("chdtrc")(df, chi_square),
        kmo=matrix.kmo(),
    ).titled("Fit", SingleRow())


def _warnings(matrix: CorrelationMatrix, found: Extracted) -> list[str]:
    warnings = []
    if matrix.constant:
        warnings.append(f"Constant, so left out: {listing(matrix.constant)}.")
    if matrix.dependent:
        warnings.append(
            f"The correlation matrix is singular: {listing(matrix.dependent, 8)} are linearly "
            "dependent. There is no fit test or KMO, and scores use a pseudo-inverse."
        )
    if heywood := matrix.named(_is_heywood(found.uniqueness)):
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

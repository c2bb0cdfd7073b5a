"""The kinds of plot. Each names the tables that it is drawn from."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, repr=False)
class CoefficientPlot:
    """The estimates and intervals of every regression in a result, on one axis."""


@dataclass(frozen=True, eq=False, repr=False)
class MatrixPlot:
    """A heat map of correlations or covariances. The table's first column names its rows."""

    matrix: str
    covariance: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class ComponentsPlot:
    """A scree plot, beside a heat map of the loadings."""

    eigenvalues: str
    loadings: str
    # Among the result's `plotted`: the proportion of every component, kept or not, or else its
    # eigenvalue and the threshold of a parallel analysis.
    scree: str


@dataclass(frozen=True, eq=False, repr=False)
class FactorsPlot:
    """A heat map of the loadings, headed by each factor's share of the variance."""

    loadings: str
    variance: str
    # Among the result's `plotted`, after a parallel analysis: each eigenvalue and its threshold.
    scree: str


@dataclass(frozen=True, eq=False, repr=False)
class PathPlot:
    """Coefficients and prediction error against lambda; without coefficients, the trace's df."""

    title: str
    trace: str
    coefficients: str
    best: str


@dataclass(frozen=True, eq=False, repr=False)
class ErrorRatePlot:
    """A classifier's error rate at each pair of lambda and gamma."""

    errors: str
    best: str


@dataclass(frozen=True, eq=False, repr=False)
class RandomEffectsPlot:
    """Each grouping's predicted effects in rising order, with their intervals."""

    # Among the result's `plotted`.
    effects: str


Plot = (
    RandomEffectsPlot
    | CoefficientPlot
    | MatrixPlot
    | ComponentsPlot
    | FactorsPlot
    | PathPlot
    | ErrorRatePlot
)

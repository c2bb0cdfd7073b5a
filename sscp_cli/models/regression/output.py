"""Which tables and warnings a regression returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

from sscp_cli.core.errors import counted, quote
from sscp_cli.models.accuracy import alias_causes, alias_warnings, fit_warnings
from sscp_cli.models.regression import instruments
from sscp_cli.models.regression import tables as reg_tables
from sscp_cli.models.regression.estimates import LeastSquaresMeans, estimates_table
from sscp_cli.models.regression.fit import FirstStage, Fit
from sscp_cli.models.regression.hypotheses import estimands_in, hypotheses_in, test_table
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.regression.sums_of_squares import SumsOfSquares, class_tests_table, terms_table
from sscp_cli.models.variables import Variables
from sscp_cli.results.answer import Presentation
from sscp_cli.results.plots import CoefficientPlot
from sscp_cli.results.summaries import CoefficientSummary
from sscp_cli.results.tidy import TidyTable

PRESENTATION = Presentation(
    plot=CoefficientPlot(),
    summary=CoefficientSummary(("clusters", "r2", "r2_within", "rmse", "cv_mse")),
    routine=("coefficients", "fit", "anova", "effects", "absorbed"),
    csv_hints=("tests", "estimates", "lsmeans", "covariance", "collinearity", "chow", "manova"),
)


def fit_tables(
    fits: Sequence[Fit], steps: Sequence[TidyTable], how: RegOptions
) -> dict[str, TidyTable]:
    """Each table that applies, with the rows of one response after another."""
    shown = partial(reg_tables.reported, center=how.center, standardize=how.standardize)
    sums = [SumsOfSquares(fit) for fit in fits]
    has_classes = any(term.is_class for fit in fits for term in fit.terms)
    tests = {own: hypotheses_in(own.fit, how) for own in sums}
    estimates = {own: estimands_in(own.fit, how) for own in sums}
    makers: dict[str, tuple[object, Callable[[SumsOfSquares], TidyTable]]] = {
        "coefficients": (
            True,
            lambda s: reg_tables.coefficients(
                s.fit, shown(s.fit), alpha=how.alpha, stb=how.stb, ss=s if how.ss else None
            ),
        ),
        "fit": (True, lambda s: reg_tables.summary(s.fit)),
        "anova": (True, lambda s: reg_tables.anova(s.fit)),
        "effects": (has_classes, class_tests_table),
        "terms": (how.ss, terms_table),
        "selection": (steps, lambda s: steps[sums.index(s)]),
        "tests": (any(tests.values()), lambda s: test_table(s.fit, tests[s])),
        "estimates": (
            any(estimates.values()),
            lambda s: estimates_table(s.fit, estimates[s], how.alpha),
        ),
        "covariance": (how.covb, lambda s: reg_tables.covariance(s.fit, shown(s.fit))),
        "collinearity": (how.collin, lambda s: reg_tables.collinearity(s.fit)),
        "aliased": (any(fit.solution.aliased.any() for fit in fits), lambda s: _aliased(s.fit)),
    }
    return {
        name: TidyTable.stack([make(own) for own in sums])
        for name, (wanted, make) in makers.items()
        if wanted
    }


def means_tables(
    fits: Sequence[Fit], variables: Variables, labels: Sequence[str], alpha: float
) -> dict[str, TidyTable]:
    means = []
    for fit, label in product(fits, labels):
        fit.sample.table.require("--lsmeans", "means")
        if any(term.label == label for term in fit.terms):
            means.append(LeastSquaresMeans(fit, variables, label))
        else:
            fit.doubts.append(f"{quote(label)} was not selected, so it has no least-squares means.")
    if not means:
        return {}
    return {
        "lsmeans": TidyTable.stack([each.means(alpha) for each in means]),
        "differences": TidyTable.stack([each.differences(alpha) for each in means]),
    }


def absorbed_tables(fits: Sequence[Fit], how: RegOptions) -> dict[str, TidyTable]:
    if not (fixed := fits[0].sample.fixed):
        return {}
    tables = {"absorbed": fixed.table(fits[0].nested)}
    if how.fixed_effects:
        each = [
            fixed.estimates_table(fit.response, fit.solution.x, fit.estimates[1:], fit.estimates[0])
            for fit in fits
        ]
        tables["fixed_effects"] = TidyTable.stack(each)
    return tables


def instruments_tables(fits: Sequence[Fit], stage: FirstStage) -> dict[str, TidyTable]:
    tables = {"first_stage": instruments.first_stage_table(stage)}
    if instruments.overidentification(stage):
        tables["sargan"] = TidyTable.stack([instruments.sargan_table(fit) for fit in fits])
    return tables


def warnings_of(fit: Fit) -> list[str]:
    warnings = []
    if not fit.df_error:
        warnings.append(
            f"{counted(fit.sample.n, 'row')} leave no degrees of freedom for error, so the fit is "
            "exact and has no standard errors. Use fewer predictors, ridge-trace or lasso."
        )
    if not fit.sst:
        within = " within the absorbed levels" if fit.sample.fixed else ""
        warnings.append(f"The response {quote(fit.response)} is constant{within}.")
    if fit.k == 0:
        warnings += alias_warnings(fit.sample, fit.solution) + fit_warnings(
            fit.sample, fit.solution
        )
    return warnings + fit.doubts


def _aliased(fit: Fit) -> TidyTable:
    causes = alias_causes(fit.sample, fit.solution)
    return TidyTable.of(
        response=fit.response, term=list(causes), depends_on=list(causes.values())
    ).titled("Aliased terms")

"""The analyses. Each takes a `Table`, the path of a saved one, or anything that `build` takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial as partial_
from typing import Any, Unpack

from sscp_cli.api.analysis_input import AnalysisInput, analysis_input, analysis_inputs, whole_table
from sscp_cli.api.arrays import takes_arrays
from sscp_cli.api.comparison import compared, no_single_model
from sscp_cli.api.inputs import Path
from sscp_cli.api.options import Analysing, NamesOrValues, check_choices, checked
from sscp_cli.api.result import Result
from sscp_cli.api.rolling import Rolling, refuse_with_windows
from sscp_cli.api.specification import ModelArguments, Specification
from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.models.analysis import model_of
from sscp_cli.models.samples import Sample
from sscp_cli.models.tuning_grid import Grid
from sscp_cli.results.answer import Answer
from sscp_cli.table.model import Model
from sscp_cli.table.table import Table


@takes_arrays()
def info(
    source: Any, *, pool: bool = False, within: bool = False, **options: Unpack[Analysing]
) -> Result:
    """Tables `variables`, `summary`, `missing`, `inputs` and `reading`."""
    from sscp_cli.models.info import info as describe

    rolling = Rolling.of(options, within)
    table, readings = whole_table(source, options)
    windows = (
        rolling.windows_of(table, pool, checked(options, Analysing)).table if rolling else None
    )
    return Result.of(describe(table, pool, within, readings, windows))


@takes_arrays()
def reg(
    source: Any,
    y: NamesOrValues = None,
    x: Names = None,
    *,
    formula: Names = None,
    intercept: bool = True,
    reference: Names = None,
    alpha: float = 0.05,
    singular: float | None = None,
    center: bool = False,
    standardize: bool = False,
    select: str | None = None,
    criterion: str | None = None,
    entry: float | None = None,
    stay: float | None = None,
    include: Names = None,
    test: Names = None,
    estimate: Names = None,
    lsmeans: Names = None,
    stb: bool = False,
    ss: bool = False,
    covb: bool = False,
    collin: bool = False,
    chow: bool = False,
    manova: bool = False,
    robust: str | None = None,
    cluster: NamesOrValues = None,
    cluster_type: str = "cr1",
    endog: Names = None,
    instruments: Names = None,
    fixed_effects: bool = False,
    data: Any = None,
    cv: bool = False,
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Least squares: tables `coefficients`, `fit` and `anova`, and others as asked for.

    `formula` may be a list. Each model then has its own complete rows, and each table a `model`
    column.
    """
    from sscp_cli.models.regression.chow import check_chow, chow_tests
    from sscp_cli.models.regression.options import RegOptions
    from sscp_cli.models.regression.reg import reg as fit

    check_choices(select=select, criterion=criterion, robust=robust, cluster_type=cluster_type)
    cluster = as_list(cluster)
    how = RegOptions(
        intercept=intercept,
        alpha=alpha,
        singular=singular,
        center=center,
        standardize=standardize,
        select=select,
        criterion=criterion,
        entry=entry,
        stay=stay,
        test=as_list(test),
        estimate=as_list(estimate),
        stb=stb,
        ss=ss,
        covb=covb,
        collin=collin,
        manova=manova,
        cluster=cluster,
        cluster_type=cluster_type,
    )
    _require_response(y, formula)
    if robust and cluster:
        raise UsageError("--robust and --cluster are two kinds of standard error.\nChoose one.")
    if manova and (robust or cluster):
        raise UsageError(
            "--manova assumes independent errors of one covariance, so it cannot go with "
            f"{'--robust' if robust else '--cluster'}.\nLeave one out."
        )
    if data is not None and not (robust or cluster):
        raise UsageError(
            "--data serves --robust or --cluster.\nAdd one, or give the data as TABLE."
        )
    if cluster:
        refuse_with_windows(options, "--cluster")
    if chow:
        refuse_with_windows(options, "--chow")
        check_chow(robust=robust, cluster=cluster, select=select, pool=pool, within=within)
    models = ModelArguments.each(
        formula,
        y=y,
        x=x,
        controls=include,
        aside=cluster,
        other_keys=None if within else cluster,
        intercept=intercept,
        endogenous=endog,
        instruments=instruments,
    )
    again = bool(robust or cluster) and data is None
    inputs = analysis_inputs(
        source, options, models, reference=reference, pool=pool, within=within, again=again, cv=cv
    )
    means = Finder(label for given in inputs for label in given.variables.terms).split(lsmeans)
    if estimate:
        from sscp_cli.models.regression.linear_forms import CoefficientNames

        candidates = [
            CoefficientNames.of_terms(own.variables, own.model.regressors) for own in inputs
        ]
        how = replace(how, candidates=candidates)
    # --fixed-effects goes to the models that absorb. If none does, it goes to all, which refuse it.
    listing_effects = [given for given in inputs if given.table.recipe.absorb] or inputs

    firsts = []

    def fitted(given: AnalysisInput) -> Answer:
        sandwich, model = None, given.model
        if robust or cluster:
            from sscp_cli.api.second_pass import sandwich_of

            sandwich = sandwich_of(given, data, robust or cluster_type, cluster)
        own = replace(
            how,
            intercept=model.intercept,
            include=model.controls,
            endog=model.endogenous,
            instruments=model.instruments,
            fixed_effects=fixed_effects and given in listing_effects,
            lsmeans=means,
            term_options=given.term_options,
        )
        samples = given.samples(pool, within, cv)
        firsts.append(samples[0])
        answer = fit(samples, given.variables, model.responses, model.predictors, own, sandwich)
        if chow:
            (pooled,) = given.samples(pool=True, within=False)
            tests = chow_tests(
                samples, pooled, given.variables, model.responses, model.predictors, own
            )
            answer.results = [*answer.results, tests]
        return answer

    return Result.of(
        answer := compared(inputs, fitted),
        no_single_model if inputs[1:] else partial_(model_of, answer, firsts[0]),
    )


def _require_response(y: Names, formula: Names) -> None:
    if y is None and formula is None:
        raise UsageError("There is no response.\nName it with -y, or give a formula with -f.")


def _refuse_instruments(model: Specification[str]) -> None:
    if model.endogenous:
        raise UsageError("Only reg fits a formula with instruments.\nUse sscp reg.")


@takes_arrays(class_response=True)
def ridge_trace(
    source: Any,
    y: NamesOrValues = None,
    x: Names = None,
    *,
    formula: Names = None,
    lambdas: Grid = None,
    scale: str = "corr",
    intercept: bool = True,
    penalize_intercept: bool = False,
    reference: Names = None,
    singular: float | None = None,
    cv: bool = False,
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Ridge regression over a grid: tables `trace`, `coefficients` and `best`.

    With several responses each has a `response` column, and there is also `best_coefficients`.
    """
    from sscp_cli.models.regression.ridge import RidgeOptions
    from sscp_cli.models.regression.ridge_trace import ridge_trace as trace

    check_choices(scale=scale)
    arguments = ModelArguments.one(formula, y=y, x=x, intercept=intercept)
    given = analysis_input(
        source, options, arguments, reference=reference, pool=pool, within=within, cv=cv
    )
    model, samples = given.model, given.samples(pool, within, cv)
    _refuse_instruments(model)
    how = RidgeOptions(scale, model.intercept, penalize_intercept, singular)
    answer = trace(samples, given.variables, model.responses, model.predictors, lambdas, how)
    return _with_model(answer, samples[0])


@takes_arrays()
def lasso(
    source: Any,
    y: NamesOrValues = None,
    x: Names = None,
    *,
    formula: Names = None,
    lambdas: Grid = None,
    l1_ratio: float = 1.0,
    include: Names = None,
    reference: Names = None,
    cv: bool = False,
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """The lasso or elastic-net path: tables `path`, `coefficients` and `best`."""
    from sscp_cli.models.regression.lasso import lasso as path

    _require_response(y, formula)
    arguments = ModelArguments.one(formula, y=y, x=x, controls=include)
    given = analysis_input(
        source, options, arguments, reference=reference, pool=pool, within=within, cv=cv
    )
    model, samples = given.model, given.samples(pool, within, cv)
    _refuse_instruments(model)
    if not model.intercept:
        raise UsageError("The lasso always has an intercept.\nLeave - 1 out of the formula.")
    answer = path(
        samples,
        given.variables,
        model.responses,
        model.predictors,
        lambdas,
        l1_ratio,
        model.controls,
    )
    return _with_model(answer, samples[0])


@takes_arrays(vars_as="with_vars")
def corr(
    source: Any,
    vars: NamesOrValues = None,
    *,
    with_vars: NamesOrValues = None,
    top: int | None = None,
    partial: Names = None,
    cov: bool = False,
    cronbach: bool = False,
    alpha: float = 0.05,
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Correlations or covariances: tables `matrix` and `pairs`.

    `with_vars` are the columns of the matrix, if they differ from its rows. `top` keeps only so
    many of the pairs, the strongest first. `cronbach` adds `reliability` and `items`.
    """
    from sscp_cli.models.multivariate.corr import CorrOptions
    from sscp_cli.models.multivariate.corr import corr as correlate

    arguments = ModelArguments.one(x=vars, controls=partial, partners=with_vars)
    given = analysis_input(source, options, arguments, pool=pool, within=within)
    model, samples = given.model, given.samples(pool, within)
    how = CorrOptions(model.partners, model.controls, top, cov, alpha, cronbach)
    return Result.of(correlate(samples, given.variables, model.predictors, how))


@takes_arrays(vars_as="with_vars")
def cancorr(
    source: Any,
    vars: NamesOrValues = None,
    with_vars: NamesOrValues = None,
    *,
    partial: Names = None,
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Canonical correlations of `vars` with `with_vars`.

    Tables `correlations`, `coefficients`, `std_coefficients` and `structure`.
    """
    from sscp_cli.models.multivariate.cancorr import cancorr as correlate

    if not as_list(with_vars):
        raise UsageError("cancorr needs a second set of variables.\nName it with --with.")
    arguments = ModelArguments.one(x=vars, controls=partial, partners=with_vars)
    given = analysis_input(source, options, arguments, pool=pool, within=within)
    model, samples = given.model, given.samples(pool, within)
    answer = correlate(samples, given.variables, model.predictors, model.partners, model.controls)
    return Result.of(answer)


@takes_arrays()
def pca(
    source: Any,
    vars: Names = None,
    *,
    cov: bool = False,
    center: bool = True,
    k: int | None = None,
    rotate: str = "none",
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Principal components: tables `eigenvalues` and `loadings`.

    A rotation adds `variance` and `factor_correlations`.
    """
    from sscp_cli.models.multivariate.pca import pca as components

    check_choices(rotate=rotate)
    given = analysis_input(source, options, ModelArguments.one(x=vars), pool=pool, within=within)
    samples = given.samples(pool, within)
    answer = components(samples, given.variables, given.model.predictors, cov, center, k, rotate)
    return _with_model(answer, samples[0])


@takes_arrays()
def factor(
    source: Any,
    vars: Names = None,
    *,
    k: int | None = None,
    extraction: str = "ml",
    rotate: str = "varimax",
    pool: bool = False,
    within: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Factor analysis: tables `loadings`, `fit`, `variance` and `factor_correlations`."""
    from sscp_cli.models.multivariate.factor import factor as factors

    check_choices(extraction=extraction, rotate=rotate)
    given = analysis_input(source, options, ModelArguments.one(x=vars), pool=pool, within=within)
    samples = given.samples(pool, within)
    answer = factors(samples, given.variables, given.model.predictors, k, extraction, rotate)
    return _with_model(answer, samples[0])


@takes_arrays(vars_as="by")
def discrim(
    source: Any,
    vars: NamesOrValues = None,
    *,
    lambdas: Grid = None,
    gammas: Grid = None,
    priors: str | Mapping[str, float] = "equal",
    loo: bool = False,
    data: Any = None,
    posteriors: Path | None = None,
    **options: Unpack[Analysing],
) -> Result:
    """Regularized discriminant analysis of the groups.

    Tables `classes`, `means` and `distances` and, with data, `errors`, `best` and `confusion`.
    """
    from sscp_cli.models.multivariate.discrim import Discriminant

    refuse_with_windows(options, "discrim")
    if as_list(options.get("classes")) and not as_list(options.get("by")):
        options["by"], options["classes"] = options["classes"], None
    given = analysis_input(
        source, options, ModelArguments.one(x=vars), within=True, again=data is None
    )
    if given.table.recipe.absorb:
        raise UsageError("discrim cannot go with absorbed effects.\nLeave out --absorb.")
    with_data = bool(given.raw or loo or posteriors or data is not None)
    model = Discriminant(given.table, given.model.predictors, lambdas, gammas, priors, with_data)
    if not with_data:
        return _classifier(model.result(None), given.table)
    from sscp_cli.api.second_pass import classified

    return _classifier(model.result(classified(model, given, data, loo, posteriors)), given.table)


def _with_model(answer: Answer, first: Sample) -> Result:
    has_fit = answer.results[0].make_fit is not None
    return Result.of(answer, partial_(model_of, answer, first) if has_fit else None)


def _classifier(answer: Answer, table: Table) -> Result:
    make_fit = answer.results[0].make_fit
    assert make_fit is not None
    return Result.of(answer, lambda: Model.of("discrim", table, table.recipe.by, {(): make_fit()}))

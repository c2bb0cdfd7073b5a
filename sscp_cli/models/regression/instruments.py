"""Two-stage least squares from moments, and the tests of its instruments.

The second stage is an ordinary fit to moments in which each endogenous column is replaced by its
fitted values. The response's sum of squares is moved so that the fit's residual is the true one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, counted, listing, quote
from sscp_cli.core.moments import Moments
from sscp_cli.models.coding import CodedTerm, columns_of
from sscp_cli.models.groups import Group
from sscp_cli.models.inference import NO_REJECTION
from sscp_cli.models.least_squares import Solution, solve
from sscp_cli.models.regression.fit import FirstStage, RegressionFit
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.special import special_function
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.recipe import Recipe

# Staiger and Stock's rule of thumb.
WEAK_F = 10.0


def two_stage(
    group: Group,
    terms: Sequence[CodedTerm],
    first_terms: Sequence[CodedTerm],
    responses: Sequence[str],
    options: RegOptions,
) -> list[RegressionFit]:
    """A fit of each response on `terms`. `first_terms` are the exogenous and the instruments."""
    how = options.intercept, options.singular
    x, z = columns_of(terms), columns_of(first_terms)
    idle = _absorbed_levels(group, terms)
    endogenous = [name for name in x if name not in z and name not in idle]
    instruments = tuple(name for name in z if name not in x)
    # A reference level is made of other columns, and must stay so when they are replaced.
    products = (term for term in terms if term not in first_terms or len(term.meaning) > 1)
    levels = (name for term in products for name in term.all_columns if name in term.baseline)
    fitted = [n for n in dict.fromkeys([*endogenous, *levels]) if n not in (*z, *responses)]
    first = solve(group.moments, z, [*fitted, *responses], *how)
    usable = int((~first.aliased[first.moments.index(instruments)]).sum())
    if usable < len(endogenous) or not endogenous:
        raise DataError(
            f"The model is not identified: it has {counted(len(endogenous), 'endogenous column')} "
            f"and {counted(usable, 'instrument')} that the other predictors do not explain.\n"
            "Give at least one such instrument for each."
        )
    projected = _project(group.moments, first, len(fitted))
    trial = solve(projected, x, responses, *how)
    if lost := [name for name, gone in zip(x, trial.aliased) if gone and name in endogenous]:
        raise DataError(
            f"The model is not identified: the instruments explain nothing of {listing(lost)} "
            "beyond what the other predictors do.\nUse other instruments, or drop it."
        )
    slopes = np.zeros((len(fitted), len(responses)))
    slopes[: len(endogenous)] = trial.slopes[trial.moments.index(endogenous)]
    second = replace(group, moments=_with_true_residuals(projected, first, slopes))
    overlap = np.maximum(trial.sse - first.sse[len(fitted) :], 0.0)
    stage = FirstStage(
        tuple(
            RegressionFit(group, first_terms, first, k, is_first_stage=True)
            for k in range(len(endogenous))
        ),
        instruments,
        dict(zip(responses, overlap.tolist())),
    )
    solution = solve(second.moments, x, responses, *how)
    return [
        RegressionFit(second, terms, solution, k, first_stage=stage) for k in range(len(responses))
    ]


def _absorbed_levels(group: Group, terms: Sequence[CodedTerm]) -> set[str]:
    """The levels that absorbing leaves nothing of, in terms that it leaves something of.

    They are aliased, and need no instrument.
    """
    if not group.is_within:
        return set()
    flat = {name for name, left in zip(group.moments.names, group.moments.squares) if left <= 0}
    return flat.intersection(columns_of([e for e in terms if not flat.issuperset(e.columns)]))


def exogeneity_warnings(
    recipe: Recipe, labels: Sequence[str], endogenous: Sequence[str]
) -> list[str]:
    """For each predictor that is made from an endogenous one, and yet is taken as exogenous."""
    return [
        f"{quote(label)} is made from the endogenous {quote(name)}, so it is likely endogenous "
        "too, but it serves as its own instrument. List it as endogenous, and add instruments."
        for name in endogenous
        for label in labels
        if label not in endogenous and recipe.sources_of(name) <= recipe.sources_of(label)
    ]


def _project(moments: Moments, first: Solution, count: int) -> Moments:
    """With the first `count` responses of the first stage replaced by their fitted values."""
    if not first.intercept:
        noise = moments.noise + 2.0**-100 * moments.raw_squares
        moments = replace(moments, center=DD(0 * moments.mean), cross=moments.raw(), noise=noise)
    places, scale = moments.index(first.moments.names[first.p :]), first.scale[first.p :]
    residual = first.steps.work[first.p :, first.p :].map(lambda r: r / scale / scale[:, None])
    residual = (residual + residual.T).map(lambda part: part / 2)
    residual[count:, count:] = 0.0
    cross, noise, square = moments.cross.copy(), moments.noise.copy(), np.ix_(places, places)
    cross[square] = cross[square] - residual
    noise[places] += first.sse_noise
    return replace(moments, cross=cross, noise=noise).denoised()


def _with_true_residuals(projected: Moments, first: Solution, slopes: Array) -> Moments:
    count, residual = len(slopes), first.residual
    gain = ((residual[:count, :count] @ slopes - 2 * residual[:count, count:]) * slopes).sum(axis=0)
    places = projected.index(first.moments.names[first.p + count :])
    cross, noise = projected.cross.copy(), projected.noise.copy()
    cross[places, places] = cross[places, places] + gain
    noise[places] += 2.0**-50 * np.abs(gain)
    return replace(projected, cross=cross, noise=noise)


def first_stage_table(stage: FirstStage) -> TidyTable:
    """The test of the instruments for each endogenous column, with the fits' own covariance."""
    rows = []
    for fit in stage.fits:
        places = fit.places(stage.instruments)
        f, df, df_error, p = fit.f_test(np.eye(fit.solution.p + 1)[places])
        gain = fit.extra_squares(places)
        rows.append(
            TidyTable.of(
                endog=fit.response,
                partial_r2=gain / (gain + fit.sse),
                f=f,
                df=df,
                df_error=df_error,
                p=p,
            )
        )
    return TidyTable.stack(rows).titled("First stage: strength of the instruments")


def weakness_warnings(stage: FirstStage, table: TidyTable) -> list[str]:
    harm = "The estimates may be biased toward least squares, and their intervals too narrow."
    weak = [(name, f) for name, f in zip(table["endog"], table["f"]) if f < WEAK_F]
    warnings = [
        f"The instruments are weak for {quote(name)}: its first-stage F is {f:.3g}, under "
        f"{WEAK_F:g}. {harm}"
        for name, f in weak
    ]
    warnings += [
        _untested_warning(fit, stage) for fit, f in zip(stage.fits, table["f"]) if np.isnan(f)
    ]
    warnings += [
        f"The first-stage F for {quote(fit.response)} has too many instruments for its "
        f"{fit.covariance.key_noun or 'row'}s, so it may be far too large."
        for fit in stage.fits
        if fit.covariance.f_warning in fit.warnings
    ]
    if not weak and len(stage.fits) > 1 and (joint := _cragg_donald(stage)) < WEAK_F:
        warnings.append(
            "The instruments are weak at telling the endogenous predictors apart: the Cragg-Donald "
            f"F is {joint:.3g}, under {WEAK_F:g}. {harm}"
        )
    return warnings


def _untested_warning(fit: RegressionFit, stage: FirstStage) -> str:
    """For a first stage that has no F, with the classical one as a guide if there is one."""
    opening = f"The first-stage F for {quote(fit.response)} cannot be computed"
    if not fit.mse > 0:
        return f"{opening}: the instruments and the other predictors fit it exactly."
    places = fit.places(stage.instruments)
    noun = fit.covariance.key_noun
    cause = f"too few {noun}s" if noun else "rows that the first stage fits exactly"
    return (
        f"{opening}, as happens with {cause}, so the instruments may be weak. The classical F is "
        f"{fit.extra_squares(places) / len(places) / fit.mse:.2f}; under {WEAK_F:g} is weak."
    )


def _cragg_donald(stage: FirstStage) -> float:
    """The least first-stage F of any combination of the endogenous columns."""
    fit, count = stage.fits[0], len(stage.fits)
    places, p = fit.places(stage.instruments) - 1, fit.solution.p
    root = fit.solution.factor[places, p : p + count]
    ratios = np.linalg.pinv(root.T @ root) @ fit.solution.residual[:count, :count]
    return float(fit.df_error / len(places) / np.abs(np.linalg.eigvals(ratios)).max())


def overidentification(stage: FirstStage) -> int:
    return len(stage.fits[0].places(stage.instruments)) - len(stage.fits)


def sargan_table(fit: RegressionFit) -> TidyTable:
    """n times the R-squared of the residuals on the instruments. Absorbed levels come off n."""
    assert fit.first_stage is not None
    rows, df = fit.group.n - fit.group.absorbed + 1, overidentification(fit.first_stage)
    statistic = rows * fit.first_stage.overlap[fit.response] / fit.sse
    return TidyTable.of(
        response=fit.response,
        chi_square=statistic,
        df=df,
        p=special_function("chdtrc")(df, statistic),
    ).titled("Sargan test of the overidentifying restrictions")


def sargan_warnings(fit: RegressionFit, table: TidyTable) -> list[str]:
    """For a test that seems to reject, where the errors are not taken to be as it assumes."""
    if fit.meat_root is None or not (table.arrays["p"] < NO_REJECTION).any():
        return []
    return [
        "Sargan's test assumes independent errors of equal variance, whatever the standard errors "
        "allow for, so its p-value may be far too small."
    ]


def instruments_tables(fits: Sequence[RegressionFit], stage: FirstStage) -> dict[str, TidyTable]:
    """The table `first_stage`, and `sargan` if there are instruments to spare."""
    tables = {"first_stage": first_stage_table(stage)}
    if overidentification(stage):
        tables["sargan"] = TidyTable.stack([sargan_table(fit) for fit in fits])
    return tables

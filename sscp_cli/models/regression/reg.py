"""Linear regression, as PROC REG does it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sscp_cli.core.errors import DataError, UsageError, counted, quote
from sscp_cli.core.groups import Key
from sscp_cli.core.moments import pick
from sscp_cli.core.names import Names, as_list
from sscp_cli.core.results import Lazy, Part, Result, ResultTable
from sscp_cli.models.accuracy import alias_causes, alias_warnings, fit_warnings
from sscp_cli.models.inference import check_alpha
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression import tables as reg_tables
from sscp_cli.models.regression.cross_validation import Path, cross_validate
from sscp_cli.models.regression.equations import check_linear
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.samples import Sample, analyse, require_listwise
from sscp_cli.models.variables import Effect, Variables, columns_of

# Given each group's fits, makes the pass over the data, and returns what gives a fit its meat.
Sandwich = Callable[[Mapping[Key, Sequence[Fit]]], Callable[[Fit], Fit]]


@dataclass(frozen=True)
class RegOptions:
    """The options of a regression."""

    intercept: bool = True
    alpha: float = 0.05
    singular: float | None = None
    center: bool = False
    standardize: bool = False
    select: str | None = None
    criterion: str | None = None
    entry: float | None = None
    stay: float | None = None
    test: Names = None
    stb: bool = False
    ss: bool = False
    covb: bool = False
    collin: bool = False

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if (self.center or self.standardize) and not self.intercept:
            raise UsageError(
                "--center and --standardize need the intercept.\nLeave out --no-intercept."
            )
        if not self.select and (self.criterion, self.entry, self.stay) != (None, None, None):
            raise UsageError("--criterion, --entry and --stay steer a selection.\nAdd --select.")
        if (self.select, self.criterion) == ("subsets", "p"):
            raise UsageError("--select subsets has no p-values.\nUse --criterion cp, aic or sbc.")


def reg(
    samples: Sequence[Sample],
    variables: Variables,
    y: Names,
    x: Names,
    options: RegOptions,
    sandwich: Sandwich | None = None,
) -> Result:
    require_listwise(samples[0].table, "reg")
    caveats = check_linear(samples[0], options.intercept)
    samples[0].table.require("--center", *["means"] * (options.center or options.standardize))
    responses = variables.responses(y)
    labels = variables.predictors(x, responses)

    def fitted(sample: Sample) -> list[tuple[Fit, ResultTable | None]]:
        effects = variables.effects(labels, sample.moments, options.intercept)
        effects = [
            e._replace(columns=tuple(n for n in e.columns if n not in responses)) for e in effects
        ]
        if sample.n < 1 + options.intercept * bool(effects):
            raise DataError(f"{counted(sample.n, 'row')} is too few to fit a line.\nUse more data.")
        sample.require_semidefinite([*columns_of(effects), *responses])
        return _fits(sample, effects, responses, options)

    done: dict[Key, list[tuple[Fit, ResultTable | None]]] = {}
    adjust: Callable[[Fit], Fit] | None = None
    if sandwich:
        for sample in samples:
            with np.errstate(all="ignore"), contextlib.suppress(DataError):
                done[sample.key] = fitted(sample)
        adjust = sandwich({key: [fit for fit, _ in found] for key, found in done.items()})

    def one(sample: Sample) -> Part:
        found = done.get(sample.key) or fitted(sample)
        fits = [adjust(fit) if adjust else fit for fit, _ in found]
        part = _described(fits, [steps for _, steps in found if steps is not None], options)
        part.warnings[:0] = caveats
        if sample.folds is not None:
            effects = variables.effects(labels, sample.moments, options.intercept)
            errors = [_validated(sample, effects, response, options) for response in responses]
            part.table("fit").columns["cv_mse"] = errors
        return part

    return analyse("reg", samples, one)


def _fits(
    sample: Sample, effects: Sequence[Effect], responses: Sequence[str], options: RegOptions
) -> list[tuple[Fit, ResultTable | None]]:
    if not options.select:
        solution = solve(
            sample.moments, columns_of(effects), responses, options.intercept, options.singular
        )
        return [(Fit(sample, effects, solution, k), None) for k in range(len(responses))]
    from sscp_cli.models.regression.stepwise import Search, stepwise
    from sscp_cli.models.regression.subsets import best_subsets

    found: list[tuple[Fit, ResultTable | None]] = []
    criterion = options.criterion or ("cp" if options.select == "subsets" else "p")
    for response in responses:
        search = Search(sample, effects, response, options.intercept, options.singular, criterion)
        if options.select == "subsets":
            chosen, steps = best_subsets(search)
        else:
            chosen, steps = stepwise(search, options.select, options.entry, options.stay)
        found.append((search.fit(chosen), steps))
    return found


def _validated(
    sample: Sample, effects: Sequence[Effect], response: str, options: RegOptions
) -> float:
    """Any selection is made afresh in each fold, or the error would flatter it."""
    names = [*(name for name in columns_of(effects) if name != response), response]

    def path(train: Sample) -> Path:
        fit = _fits(train, effects, [response], options)[0][0]
        slopes = pick(fit.solution.slopes, fit.solution.moments.index(names[:-1]), 0)
        return Path(slopes, train.moments.center * float(options.intercept))

    return float(cross_validate(sample, names, path).mse[0])


def _described(fits: Sequence[Fit], steps: Sequence[ResultTable], options: RegOptions) -> Part:
    sample = fits[0].sample

    def each(table: Callable[[Fit], ResultTable]) -> ResultTable:
        return ResultTable.stack([table(fit) for fit in fits])

    shown = partial(reg_tables.reported, center=options.center, standardize=options.standardize)
    tables: dict[str, Lazy] = {
        "coefficients": each(
            lambda f: reg_tables.coefficients(f, shown(f), options.alpha, options.stb, options.ss)
        ),
        "fit": each(reg_tables.summary),
        "anova": each(reg_tables.anova),
    }
    if any(effect.is_class for fit in fits for effect in fit.effects):
        tables["effects"] = each(reg_tables.joint_tests)
    if steps:
        tables["selection"] = ResultTable.stack(steps)
    if options.test:
        from sscp_cli.models.regression.hypotheses import test_table

        tables["tests"] = each(
            lambda fit: test_table(fit, as_list(options.test), options.center, options.standardize)
        )
    if options.covb:
        tables["covariance"] = each(lambda fit: reg_tables.covariance(fit, shown(fit)))
    if options.collin:
        tables["collinearity"] = each(reg_tables.collinearity)
    if any(fit.solution.aliased.any() for fit in fits):
        tables["aliased"] = each(_aliased)
    warnings = []
    for fit in fits:
        if not fit.df_error:
            warnings.append(
                f"{counted(sample.n, 'row')} leave no degrees of freedom for error, so the fit is "
                "exact and has no standard errors. Use fewer predictors, ridge-trace or lasso."
            )
        if not fit.sst:
            warnings.append(f"The response {quote(fit.response)} is constant.")
        if fit.k == 0:
            warnings += alias_warnings(sample, fit.solution) + fit_warnings(sample, fit.solution)
    return Part(tables, warnings, lambda: tuple(fit.equation() for fit in fits))


def _aliased(fit: Fit) -> ResultTable:
    causes = alias_causes(fit.sample, fit.solution)
    return ResultTable.of(
        response=fit.response, term=list(causes), depends_on=list(causes.values())
    )

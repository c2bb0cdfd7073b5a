"""The ridge trace: the tables of a ridge regression over a grid, and the choice of lambda."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing
from sscp_cli.models.accuracy import alias_warnings, fit_warnings, table_warnings
from sscp_cli.models.coding import CodedTerm, Coding, columns_of
from sscp_cli.models.fits.equations import CLASS_LABEL, RidgeEquations
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.regression.cross_validation import Validation, best_table, squared_error
from sscp_cli.models.regression.linear import (
    LinearAnalysis,
    make_equation,
    path_coefficients,
)
from sscp_cli.models.regression.ridge import Ridge, RidgeOptions
from sscp_cli.models.tuning_grid import edge_warnings, parse_grid
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import PathPlot
from sscp_cli.results.summaries import PathSummary, preferred_criterion
from sscp_cli.results.tidy import CoefficientPath, TidyTable
from sscp_cli.table.table import Need

_TITLE, _TRACE = "Ridge regression", "Ridge trace"
# With several responses, these are too long for a report.
_LONG_TABLES = ("trace", "coefficients")


class RidgeTrace(LinearAnalysis[RidgeOptions]):
    """Ridge regression over a grid: tables `trace`, `coefficients` and `best`.

    With several responses each has a `response` column, and there is also `best_coefficients`.
    """

    command = "ridge-trace"
    options_type = RidgeOptions

    def needs(self) -> Mapping[str, Sequence[Need]]:
        means: list[Need] = ["means"] if self.options.penalize_intercept else []
        return {**super().needs(), "--penalize-intercept": means}

    def presentation(self) -> Presentation:
        plot = PathPlot(_TRACE, trace="trace", coefficients="coefficients", best="best")
        on_request = _LONG_TABLES if len(self.responses) > 1 else ()
        return Presentation(plot, PathSummary(plot) if self.responses else None, on_request)

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        variables, asked = self.variables, self.variables.find(self.options.y)
        self.responses = variables.plain(asked)
        self.classes = [variables.plain([name]) for name in asked if name in variables.levels]
        self.labels = variables.predictors(self.options.x, [*asked, *self.responses])
        self.grid = parse_grid(self.options.lambdas, "--lambda")
        return super().analyse(stack)

    def analyse_group(self, group: Group) -> GroupResult:
        coding = Coding(self.variables, group, self.options.intercept)
        terms = coding.terms(self.labels)
        unhonoured = coding.reference_warnings(terms)
        names = _predictors(group, terms, self.responses, self.classes)
        ridge = Ridge(group, names, self.responses, self.options)
        grid = ridge.default_grid() if self.grid is None else self.grid
        if not self.responses:
            df = TidyTable.of(lambda_=grid, df=ridge.df(grid), rmse=np.nan, gcv=np.nan)
            warnings = table_warnings(group, names) + unhonoured
            return GroupResult({"trace": df.titled(_TRACE)}, Head(_TITLE), warnings)
        trace = Trace(ridge, grid, self.classes)
        remarks = _remarks(self.classes) if len(self.responses) > 1 else ()
        head = Head(_TITLE, remarks, responses=tuple(self.responses), terms=tuple(self.labels))
        warnings = self.caveats + _warnings(ridge, grid) + unhonoured
        if self.grid is not None:  # the default grid runs from least squares to all but the mean
            choices = dict(zip(trace.responses, trace.choices))
            warnings += edge_warnings(grid, choices, ("smallest", "largest"))
        return GroupResult(trace.tables(), head, warnings, partial(trace.equations, terms))


def _predictors(
    group: Group,
    terms: Sequence[CodedTerm],
    responses: Sequence[str],
    classes: Sequence[Sequence[str]],
) -> list[str]:
    names = [name for name in columns_of(terms) if name not in responses]
    if not names or group.n < 2:
        raise DataError("Ridge regression needs a predictor and two rows.\nCheck -x and the table.")
    if lone := [levels[0] for levels in classes if len(levels) == 1]:
        raise DataError(f"The response has only one level, {listing(lone)}.\nCheck -y.")
    group.require_semidefinite([*names, *responses])
    return names


def _remarks(classes: Sequence[Sequence[str]]) -> tuple[str, ...]:
    shared = "; the levels of a class share one, by their mean error" if classes else ""
    return (
        f"Each response has its own lambda{shared}",
        "The tables trace and coefficients have every lambda, and are shown on request",
    )


def _warnings(ridge: Ridge, grid: Array) -> list[str]:
    group, ols = ridge.group, ridge.ols
    if grid.min() < ridge.values[-1] ** 2 or not grid.all():
        aliased = [f"At lambda 0, {text}" for text in alias_warnings(group, ols)[:1]]
        return aliased + fit_warnings(group, ols)
    return table_warnings(group, ols.moments.names)


class Trace:
    """The errors of a ridge regression over a grid, and the lambdas that they choose.

    `classes` are the sets of responses that are the levels of a class, and choose together.
    Arrays of errors are responses x lambdas.
    """

    def __init__(self, ridge: Ridge, grid: Array, classes: Sequence[Sequence[str]]) -> None:
        self.ridge, self.grid, self.group = ridge, grid, ridge.group
        self.x, self.responses = ridge.ols.x, ridge.ols.moments.names[ridge.ols.p :]
        self.places = range(len(self.responses))
        self.is_classifier = [list(self.responses)] == [*map(list, classes)]
        n, self.df = self.group.n, ridge.df(grid)
        sse = np.array([ridge.path(grid, k)[1] for k in self.places])
        df_error = n - ridge.ols.rank - ridge.absorbed
        self.rmse = np.sqrt(sse / (df_error if df_error > 0 else np.nan))
        self.gcv = np.where(n - self.df > 1e-9 * n, n * sse / (n - self.df) ** 2, np.nan)
        self.held_out = None if self.group.folds is None else self._held_out()
        self.choices = [self._choices([k]) for k in self.places]
        for levels in classes:
            members = [self.responses.index(name) for name in levels]
            shared = self._choices(members)
            for k in members:
                self.choices[k] = shared

    def _held_out(self) -> tuple[Array, Array]:
        """The squared errors, folds x responses x lambdas, and the folds' weights."""
        errors, weights = [], []
        for train, held in self.group.splits([*self.x, *self.responses]):
            ridge = Ridge(train, self.x, self.responses, self.ridge.options)
            errors.append(
                [
                    squared_error(held.select([*self.x, name]), ridge.path(self.grid, k)[0])
                    for k, name in enumerate(self.responses)
                ]
            )
            weights.append(held.weight)
        return np.array(errors), np.array(weights)

    def _validation(self, members: list[int]) -> Validation | None:
        if self.held_out is None:
            return None
        errors, weights = self.held_out
        return Validation.of(errors[:, members].mean(axis=1), weights)

    def _choices(self, members: list[int]) -> dict[str, int]:
        """For each criterion, the place in the grid that suits these responses on average."""
        gcv, checked = self.gcv[members].mean(axis=0), self._validation(members)
        choices = {"gcv": int(np.argmin(np.where(np.isnan(gcv), np.inf, gcv)))}
        return choices | checked.choices(self.grid) if checked else choices

    def _saved(self, k: int) -> int:
        """The place in the grid of the lambda that a model keeps."""
        return self.choices[k][preferred_criterion(self.choices[k])]

    def tables(self) -> dict[str, Lazy]:
        traces = [self._trace(k) for k in self.places]
        best = [best_table(trace, choices) for trace, choices in zip(traces, self.choices)]
        if len(self.responses) == 1:
            kind = CoefficientPath(best=tuple(best[0]["lambda"]))
            return {
                "trace": traces[0].titled(_TRACE),
                "coefficients": self._coefficients(0).titled("Coefficients", kind),
                "best": best[0],
            }
        return {
            "trace": self._stacked(traces, _TRACE, "lambda"),
            "coefficients": lambda: self._stacked(
                [*map(self._coefficients, self.places)], "Coefficients", "lambda", "term"
            ),
            "best": self._stacked(best, "Best", "criterion"),
            "best_coefficients": self._best_coefficients,
        }

    def _stacked(self, tables: Sequence[TidyTable], title: str, *labels: str) -> TidyTable:
        """One response's rows after another's."""
        responses = [name for name, table in zip(self.responses, tables) for _ in range(len(table))]
        stacked = TidyTable({"response": responses} | TidyTable.stack(tables).arrays)
        return stacked.titled(title, labels=("response", *labels))

    def _trace(self, k: int) -> TidyTable:
        trace = TidyTable.of(lambda_=self.grid, df=self.df, rmse=self.rmse[k], gcv=self.gcv[k])
        if checked := self._validation([k]):
            return checked.added_to(trace)
        return trace

    @cached_property
    def _vif(self) -> Array:
        """With a blank row for the intercept."""
        with np.errstate(all="ignore"):
            return np.vstack([np.full(len(self.grid), np.nan), self.ridge.vif(self.grid)])

    @np.errstate(all="ignore")
    def _coefficients(self, k: int, at: slice | list[int] = slice(None)) -> TidyTable:
        """Those of one response, `at` these places in the grid."""
        ols, grid = self.ridge.ols, self.grid[at]
        path = self.ridge.path(grid, k)[0]
        estimates = np.vstack([path.intercepts, path.slopes])
        estimates[0, grid == 0] = ols.intercepts[k]
        estimates[1:][np.outer(ols.aliased, grid == 0)] = np.nan
        return path_coefficients(
            self.group,
            [*self.x, self.responses[k]],
            ols.squares[self.ridge.places(k)],
            grid,
            estimates,
            intercept=ols.intercept,
            vif=np.where(np.isnan(estimates), np.nan, self._vif[:, at]),
        )

    def _best_coefficients(self) -> TidyTable:
        each = [self._coefficients(k, [self._saved(k)]) for k in self.places]
        estimates = np.transpose([table["estimate"] for table in each])
        criterion = "GCV" if self.held_out is None else "cross-validated error"
        table = TidyTable.of(term=each[0]["term"]).beside(self.responses, estimates)
        return table.titled(f"Coefficients at the lambda of least {criterion}")

    @np.errstate(all="ignore")
    def equations(self, terms: Sequence[CodedTerm]) -> RidgeEquations:
        fits = []
        for k, response in enumerate(self.responses):
            best, path = self._saved(k), self.ridge.path(self.grid, k)[0]
            fit = make_equation(
                self.group, terms, [*self.x, response], path, best, self.rmse[k, best]
            )
            label = CLASS_LABEL if self.is_classifier else fit.label
            fits.append(replace(fit, penalty=float(self.grid[best]), label=label))
        return RidgeEquations.of(fits)

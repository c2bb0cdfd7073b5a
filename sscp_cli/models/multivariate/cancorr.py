"""Canonical correlations between two sets of variables, as PROC CANCORR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, listing
from sscp_cli.language.names import Names, as_list
from sscp_cli.models.accuracy import digits_warning, lost_predictors, table_warnings
from sscp_cli.models.analysis import analyse
from sscp_cli.models.least_squares import Solution, solve
from sscp_cli.models.multivariate.rotation import signs_of
from sscp_cli.models.multivariate_tests import wilks
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.variables import Variables
from sscp_cli.results.answer import Answer, Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Fractions, TidyTable

# A pair of variates that leaves under this share of the variance is perfectly correlated.
_NOTHING_LEFT = 1e-13
_PRESENTATION = Presentation(
    summary=ColumnSummary("correlations", "r", "r{component}", "Canonical correlations", "r")
)


def cancorr(
    samples: Sequence[Sample], variables: Variables, chosen: Names, with_vars: Names, held: Names
) -> Answer:
    table = samples[0].table
    require_listwise(table, "cancorr")
    table.require("cancorr", "intercept")
    controls = variables.plain(held) if as_list(held) else []
    second = variables.plain(with_vars, but=controls)
    first = variables.plain(chosen, but=controls if as_list(chosen) else [*controls, *second])
    if both := [name for name in first if name in second]:
        raise UsageError(f"Both --vars and --with have {listing(both)}.\nKeep each in one set.")
    if not (first and second):
        raise UsageError(
            f"No variable is left for {'--with' if first else '--vars'}.\n"
            "Give each set a variable that is neither in the other nor in --partial."
        )
    one = partial(_part, variables=variables, first=first, second=second, controls=controls)
    return analyse("cancorr", samples, one, _PRESENTATION)


@dataclass(frozen=True)
class _VariableSet:
    """One of the two sets, given the controls, as an orthonormal basis of what it spans.

    `fit` is the regression of the other set on the controls and then these `names`.
    """

    flag: str
    names: list[str]
    fit: Solution

    @property
    def start(self) -> int:
        """The number of controls."""
        return self.fit.p - len(self.names)

    @property
    def basis(self) -> Array:
        """The places in `fit` of the variables that add something to those before them."""
        return self.start + np.flatnonzero(~self.fit.aliased[self.start :])

    @property
    def whitener(self) -> Array:
        """Variables x basis: the weights that make each vector of the basis."""
        return self.fit.whitener[self.start :, self.basis]

    @property
    def coordinates(self) -> Array:
        """Basis x variables: each variable in terms of the basis."""
        return self.fit.factor[self.basis, self.start : self.fit.p]

    @property
    def lengths(self) -> Array:
        """The root of each variable's sum of squares; zero if the controls leave only rounding."""
        lengths = np.linalg.norm(self.coordinates, axis=0)
        own = slice(self.start, self.fit.p)
        rounding = np.sqrt(self.fit.steps.rounding[own]) / self.fit.scale[own]
        return np.where(self.fit.aliased[own] & (lengths <= rounding), 0.0, lengths)

    def structure(self, directions: Array) -> Array:
        """The correlation of each variable with each variate, which is a direction in the basis."""
        lengths = np.where(self.lengths > 0, self.lengths, np.nan)
        return np.asarray(np.clip(self.coordinates.T @ directions / lengths[:, None], -1, 1))


def _part(
    sample: Sample, variables: Variables, first: list[str], second: list[str], controls: list[str]
) -> GroupResult:
    names = [*controls, *first, *second]
    sample.require_semidefinite(names)
    x = _VariableSet("vars", first, solve(sample.moments, [*controls, *first], second))
    y = _VariableSet("with", second, solve(sample.moments, [*controls, *second], first))
    for own in (x, y):
        if not len(own.basis):
            given = ", given --partial" if controls else ""
            raise DataError(
                f"Nothing in --{own.flag} varies{given}: {listing(own.names)}.\n"
                "Choose other variables, or use more data."
            )
    df = sample.n - sample.absorbed - (x.fit.rank - len(x.basis))
    u, r, vt = np.linalg.svd(x.fit.factor[x.basis, x.fit.p :] @ y.whitener, full_matrices=False)
    signs = signs_of(np.nan_to_num(x.structure(u)))
    u, v = u * signs, vt.T * signs

    # 1 - r^2, from the residuals, which keep its digits where r is near 1.
    weights = y.whitener @ v
    residual = x.fit.symmetric_residual
    left = np.clip((weights * (residual @ weights)).sum(axis=0), 0, 1)
    left[left < _NOTHING_LEFT] = 0.0

    p, q = len(x.basis), len(y.basis)
    df_error, warnings = _error_df(sample, df, p, q, is_perfect=not left.all())
    warnings += table_warnings(sample, names) or _digits_warnings(sample, x, y)
    warnings += _dependence_warnings(x, variables) + _dependence_warnings(y, variables)
    tables: dict[str, Lazy] = {"correlations": _correlations(r, left, p, q, df_error)}
    tables |= _variate_tables(x, y, u, v, df)
    return GroupResult(tables, _head(sample, variables, x, y, controls), warnings)


def _error_df(
    sample: Sample, df: float, p: int, q: int, is_perfect: bool
) -> tuple[float, list[str]]:
    """The degrees of freedom for error, or NaN if there can be no tests; and any warning."""
    if "n" in sample.table.lacks:
        return np.nan, ["The table has no N row, so there are no p-values. Give it with --n."]
    if df < p + q:
        return np.nan, [
            f"With only {counted(sample.n, 'row')} for so many variables, some correlations are 1 "
            "whatever the data, and there are no tests. Use fewer variables."
        ]
    if is_perfect:
        return df - q, [
            "A correlation is 1: a combination of --vars equals one of --with. "
            "Look for a variable that is computed from others."
        ]
    return df - q, []


def _correlations(r: Array, left: Array, p: int, q: int, df_error: float) -> TidyTable:
    """Each row tests whether its correlation and all later ones are zero."""
    roots = r**2 / left
    tests = [wilks(roots[k:], p - k, q - k, df_error) for k in range(len(r))]
    return TidyTable.of(
        component=np.arange(len(r)) + 1,
        r=np.where(left > 0, np.minimum(r, 1.0), 1.0),
        eigenvalue=roots,
        wilks=[test.value for test in tests],
        f=[test.f for test in tests],
        df=[test.df for test in tests],
        df_error=[test.df_error for test in tests],
        p=[test.p for test in tests],
    ).titled("Canonical correlations, each tested with all later ones")


def _variate_tables(
    x: _VariableSet, y: _VariableSet, u: Array, v: Array, df: float
) -> dict[str, TidyTable]:
    """`u` and `v` are the variates of the two sets, as directions in their bases."""
    sets = [own.flag for own in (x, y) for _ in own.names]
    rows = TidyTable.of(set=sets, variable=[*x.names, *y.names])
    variates, labels = [f"CV{k + 1}" for k in range(u.shape[1])], ("set", "variable")
    weights = np.vstack([x.whitener @ u, y.whitener @ v])
    raw = rows.beside(variates, weights * np.sqrt(df) + 0.0)
    standardized = rows.beside(variates, weights * np.append(x.lengths, y.lengths)[:, None] + 0.0)
    structure = rows.beside(variates, np.vstack([x.structure(u), y.structure(v)]))
    return {
        "coefficients": raw.titled("Coefficients", labels=labels),
        "std_coefficients": standardized.titled("Standardized coefficients", labels=labels),
        "structure": structure.titled(
            "Correlations with the variates of the same set", Fractions(), labels=labels
        ),
    }


def _digits_warnings(sample: Sample, *sets: _VariableSet) -> list[str]:
    """Near dependence within a set magnifies the rounding of the table."""
    digits = np.inf
    for own in sets:
        steps = own.fit.steps
        digits = min(digits, np.log10(steps.pivots / steps.rounding)[own.basis].min())
        if lost_predictors(sample, own.fit).any():
            digits = 0.0
    return digits_warning(sample, float(digits), "the canonical correlations")


def _dependence_warnings(own: _VariableSet, variables: Variables) -> list[str]:
    """The levels of a class add up to 1, so that one of them always adds nothing."""
    aliased = [name for name, gone in zip(own.names, own.fit.aliased[own.start :]) if gone]
    if not (names := [name for name in aliased if name not in variables.owner]):
        return []
    return [
        f"Constant, or a linear combination of earlier variables of --{own.flag} or --partial, so "
        f"given coefficients of 0: {listing(names)}."
    ]


def _head(
    sample: Sample, variables: Variables, x: _VariableSet, y: _VariableSet, controls: list[str]
) -> Head:
    def is_one_class(own: _VariableSet) -> bool:
        return any(own.names == list(variables.levels[name]) for name in variables.recipe.classes)

    kind = "discriminant" if is_one_class(x) or is_one_class(y) else "correlation"
    remarks = ["Each variate has a variance of 1"]
    if "scale" in sample.table.lacks:
        remarks.append("The table has no standard deviations, so all coefficients are standardized")
    return Head(
        title=f"Canonical {kind} analysis", controls=tuple(controls), remarks=tuple(remarks)
    )

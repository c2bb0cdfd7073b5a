"""Canonical correlations between two sets of variables, as PROC CANCORR."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, listing
from sscp_cli.language.names import Names, as_list
from sscp_cli.models.accuracy import digits_warning, lost_predictors, table_warnings
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.groups import Group
from sscp_cli.models.least_squares import Solution, solve
from sscp_cli.models.multivariate.rotation import signs_of
from sscp_cli.models.multivariate_tests import wilks
from sscp_cli.plan.options import NamesOrValues, VarsOptions
from sscp_cli.plan.variables import Variables
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Fractions, TidyTable
from sscp_cli.table.table import Need

# A pair of variates that leaves under this share of the variance is perfectly correlated.
_NOTHING_LEFT = 1e-13


@dataclass
class CancorrOptions(VarsOptions):
    """The options of `cancorr`."""

    TERM_OPTIONS = ("partial", "with_vars")
    VALUES_OPTION = "with_vars"

    with_vars: NamesOrValues = None
    partial: Names = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not as_list(self.with_vars):
            raise UsageError("cancorr needs a second set of variables.\nName it with --with.")


class Cancorr(Analysis[CancorrOptions]):
    """Canonical correlations of `vars` with `with_vars`.

    Tables `correlations`, `coefficients`, `std_coefficients` and `structure`.
    """

    command = "cancorr"
    options_type = CancorrOptions

    def needs(self) -> Mapping[str, Sequence[Need]]:
        return {"cancorr": ["listwise", "intercept"]}

    def presentation(self) -> Presentation:
        summary = ColumnSummary("correlations", "r", "r{component}", "Canonical correlations", "r")
        return Presentation(summary=summary)

    @cached_property
    def sets(self) -> tuple[list[str], list[str], list[str]]:
        """The controls, the first set of variables and the second."""
        options, plain = self.options, self.variables.plain
        controls = plain(options.partial or ())
        second = plain(options.with_vars, but=controls)
        first = plain(options.vars, but=controls if options.vars else [*controls, *second])
        if both := [name for name in first if name in second]:
            raise UsageError(f"Both --vars and --with have {listing(both)}.\nKeep each in one set.")
        if not (first and second):
            raise UsageError(
                f"No variable is left for {'--with' if first else '--vars'}.\n"
                "Give each set a variable that is neither in the other nor in --partial."
            )
        return controls, first, second

    @cached_property
    def names(self) -> list[str]:
        return [*chain(*self.sets)]

    def analyse_group(self, group: Group) -> GroupResult:
        return _correlate(group, self.variables, *self.sets)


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
        places = slice(self.start, self.fit.p)
        rounding = np.sqrt(self.fit.steps.rounding[places]) / self.fit.scale[places]
        return np.where(self.fit.aliased[places] & (lengths <= rounding), 0.0, lengths)

    def structure(self, directions: Array) -> Array:
        """The correlation of each variable with each variate, which is a direction in the basis."""
        lengths = np.where(self.lengths > 0, self.lengths, np.nan)
        return np.asarray(np.clip(self.coordinates.T @ directions / lengths[:, None], -1, 1))


def _correlate(
    group: Group, variables: Variables, controls: list[str], first: list[str], second: list[str]
) -> GroupResult:
    names = [*controls, *first, *second]
    x = _VariableSet("vars", first, solve(group.moments, [*controls, *first], second))
    y = _VariableSet("with", second, solve(group.moments, [*controls, *second], first))
    for side in (x, y):
        if not len(side.basis):
            given = ", given --partial" if controls else ""
            raise DataError(
                f"Nothing in --{side.flag} varies{given}: {listing(side.names)}.\n"
                "Choose other variables, or use more data."
            )
    df = group.df - (x.fit.rank - len(x.basis))
    u, r, vt = np.linalg.svd(x.fit.factor[x.basis, x.fit.p :] @ y.whitener, full_matrices=False)
    signs = signs_of(np.nan_to_num(x.structure(u)))
    u, v = u * signs, vt.T * signs

    # 1 - r^2, from the residuals, which keep its digits where r is near 1.
    weights = y.whitener @ v
    residual = x.fit.symmetric_residual
    left = np.clip((weights * (residual @ weights)).sum(axis=0), 0, 1)
    left[left < _NOTHING_LEFT] = 0.0

    p, q = len(x.basis), len(y.basis)
    df_error, warnings = _error_df(group, df, p, q, is_perfect=not left.all())
    warnings += table_warnings(group, names) or _digits_warnings(group, x, y)
    warnings += _dependence_warnings(x, variables) + _dependence_warnings(y, variables)
    tables: dict[str, Lazy] = {"correlations": _correlations(r, left, p, q, df_error)}
    tables |= _variate_tables(x, y, u, v, df)
    return GroupResult(tables, _head(group, variables, x, y, controls), warnings)


def _error_df(group: Group, df: float, p: int, q: int, is_perfect: bool) -> tuple[float, list[str]]:
    """The degrees of freedom for error, or NaN if there can be no tests; and any warning."""
    if "n" in group.table.lacks:
        return np.nan, ["The table has no N row, so there are no p-values. Give it with --n."]
    if df < p + q:
        return np.nan, [
            f"With only {counted(group.n, 'row')} for so many variables, some correlations are 1 "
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
    sets = [side.flag for side in (x, y) for _ in side.names]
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


def _digits_warnings(group: Group, *sets: _VariableSet) -> list[str]:
    """Near dependence within a set magnifies the rounding of the table."""
    digits = np.inf
    for side in sets:
        steps = side.fit.steps
        digits = min(digits, np.log10(steps.pivots / steps.rounding)[side.basis].min())
        if lost_predictors(group, side.fit).any():
            digits = 0.0
    return digits_warning(group, float(digits), "the canonical correlations")


def _dependence_warnings(side: _VariableSet, variables: Variables) -> list[str]:
    """The levels of a class add up to 1, so that one of them always adds nothing."""
    aliased = [name for name, gone in zip(side.names, side.fit.aliased[side.start :]) if gone]
    if not (names := [name for name in aliased if name not in variables.owner]):
        return []
    return [
        f"Constant, or a linear combination of earlier variables of --{side.flag} or --partial, so "
        f"given coefficients of 0: {listing(names)}."
    ]


def _head(
    group: Group, variables: Variables, x: _VariableSet, y: _VariableSet, controls: list[str]
) -> Head:
    def is_one_class(side: _VariableSet) -> bool:
        return any(side.names == list(variables.levels[name]) for name in variables.recipe.classes)

    kind = "discriminant" if is_one_class(x) or is_one_class(y) else "correlation"
    remarks = ["Each variate has a variance of 1"]
    if "scale" in group.table.lacks:
        remarks.append("The table has no standard deviations, so all coefficients are standardized")
    return Head(
        title=f"Canonical {kind} analysis", controls=tuple(controls), remarks=tuple(remarks)
    )

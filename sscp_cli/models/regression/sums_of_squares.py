"""Types I, II and III sums of squares for each term. None depends on the reference levels."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.inference import lengths, wald
from sscp_cli.models.least_squares import Solution, solve
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import shows_intercept
from sscp_cli.results.tidy import TidyTable


class Test(NamedTuple):
    """The sum of squares of a hypothesis, and its F test."""

    squares: float
    f: float
    df: int
    p: float


def _all_columns(terms: Sequence[CodedTerm]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.all_columns))


class SumsOfSquares:
    """The tests of the terms of one fit."""

    def __init__(self, fit: RegressionFit) -> None:
        self.fit, self.terms = fit, fit.terms
        self.type_2 = cache(self._type_2)
        classes = [term for term in fit.terms if term.is_class]
        # Without products of classes or aliasing, a term's own coefficients are its hypothesis.
        self._simple = not fit.solution.aliased.any() and (
            not classes or (fit.solution.intercept and all(len(e.meaning) == 1 for e in classes))
        )

    def _refit(self, columns: list[str], responses: Sequence[str]) -> Solution:
        fit = self.fit
        return solve(
            fit.group.moments,
            columns,
            responses,
            fit.solution.intercept,
            fit.solution.singular,
        )

    @cached_property
    def _in_order(self) -> Solution:
        if self._simple:
            return self.fit.solution
        return self._refit(_all_columns(self.terms), [self.fit.response])

    def type_1(self, term: CodedTerm) -> float:
        """The fall in the residual sum of squares when it enters after the terms before it."""
        solution, k = self._in_order, self.fit.k if self._simple else 0
        places = solution.moments.index(term.columns if self._simple else term.all_columns)
        return float((solution.factor[places, solution.p + k] ** 2).sum())

    def _is_own_hypothesis(self, term: CodedTerm) -> bool:
        """Whether its Type II test is that of its own coefficients in the whole model."""
        return self._simple and not any(term.meaning < other.meaning for other in self.terms)

    def _entering(self, term: CodedTerm, responses: Sequence[str]) -> tuple[Solution, int]:
        """The fit on every term that does not contain it and then on it, and where it starts."""
        others = _all_columns([e for e in self.terms if e != term and not term.meaning < e.meaning])
        columns = list(dict.fromkeys([*others, *term.all_columns]))
        return self._refit(columns, responses), len(others)

    def type_2_effects(self, term: CodedTerm) -> Array:
        """A row for each degree of freedom, and a column for each response of the fit's solution.

        The crossproducts of the columns are the term's Type II sums of squares and products.
        """
        whole = self.fit.solution
        if self._is_own_hypothesis(term):
            directions = np.linalg.qr(whole.root[self.fit.places(term.columns), 1:].T)[0]
            return np.asarray(directions.T @ whole.factor[:, whole.p :])
        solution, start = self._entering(term, whole.moments.names[whole.p :])
        return np.asarray(solution.factor[start:, solution.p :][~solution.aliased[start:]])

    def _type_2(self, term: CodedTerm) -> Test:
        """When it enters after every term that does not contain it."""
        if self._is_own_hypothesis(term):
            return self._own_coefficients(term)
        solution, start = self._entering(term, [self.fit.response])
        df = int((~solution.aliased[start:]).sum())
        squares = float((solution.factor[start:, -1] ** 2).sum())
        chi_square, tested = float(squares / self.fit.mse), np.zeros((0, self.fit.solution.p + 1))
        if self.fit.meat is not None and df:
            kept = [name for name, aliased in zip(solution.x, solution.aliased) if not aliased]
            without, with_term = self._beyond(kept[: len(kept) - df]), self._beyond(kept)
            chi_square = self._chi_square(without) - self._chi_square(with_term)
            tested = np.linalg.svd(without - without @ with_term.T @ with_term)[2][:df]
        return Test(squares, *self.fit.f_from(chi_square, df, tested))

    def _chi_square(self, whitened: Array) -> float:
        solution = self.fit.solution
        gap = whitened[:, 1:] @ solution.factor[:, solution.p + self.fit.k]
        return self.fit.wald_statistic(gap, whitened)[0] if len(gap) else 0.0

    def _beyond(self, columns: list[str]) -> Array:
        """Orthonormal whitened contrasts, which are zero if these independent columns suffice."""
        fit = self.fit
        used = np.flatnonzero(~fit.solution.aliased)
        if len(columns) >= len(used):
            return np.zeros((0, fit.solution.p + 1))
        inside = fit.space.coordinates[np.ix_(used, fit.space.index(columns))]
        outside = np.linalg.qr(inside / lengths(inside.T), mode="complete")[0][:, len(columns) :]
        root = np.zeros((outside.shape[1], fit.solution.p + 1))
        root[:, used + 1] = outside.T
        return root

    def _own_coefficients(self, term: CodedTerm) -> Test:
        places = self.fit.places(term.columns)
        fit = self.fit
        squares, whitened = fit.extra_squares(places), fit.solution.root[places]
        if fit.meat is None:
            return Test(squares, *fit.f_from(float(squares / fit.mse), len(places), whitened))
        statistic = fit.wald_statistic(fit.estimates[places], whitened)
        return Test(squares, *fit.f_from(*statistic, whitened))

    def type_3(self, term: CodedTerm) -> Test:
        """PROC GLM's hypothesis, which takes no account of the number of rows in each cell.

        Of the estimable functions that involve only the term and those that contain it, it takes
        the ones orthogonal to all that involve only the latter.
        """
        if self._simple:
            return self._own_coefficients(term)
        fit, space = self.fit, self.fit.space
        form = space.general_form(shows_intercept(fit.group, fit.solution.intercept))
        rows = np.flatnonzero(form.any(axis=1))
        term_places = space.index(term.all_columns) + 1
        above = space.index(_all_columns([e for e in self.terms if self._contains(e, term)])) + 1
        rest = np.setdiff1d(np.arange(form.shape[1]), np.concatenate([term_places, above]))
        involved = _annihilators(form[np.ix_(rows, rest)])
        functions = involved @ form[rows]
        functions[np.abs(functions) < 1e-10] = 0.0
        higher = _annihilators(functions[:, term_places]) @ functions
        contrasts = np.zeros((0, len(form)))
        if len(higher) < len(functions):
            chosen = _annihilators(functions @ higher.T) @ involved
            contrasts = np.zeros((len(chosen), len(form)))
            contrasts[:, rows] = np.where(np.abs(chosen) < 1e-12, 0.0, chosen)
        gap, root = contrasts @ np.nan_to_num(fit.estimates), contrasts @ fit.solution.root
        return Test(wald(gap, root)[0] if len(gap) else 0.0, *fit.f_test(contrasts))

    def _contains(self, whole: CodedTerm, part: CodedTerm) -> bool:
        """In PROC GLM's sense: it has the same numeric variables, and more classes."""
        classes = self.fit.group.table.recipe.classes
        more = whole.meaning - part.meaning
        return part.meaning < whole.meaning and all(factor.column in classes for factor in more)


def _annihilators(matrix: Array) -> Array:
    """An orthonormal basis, as rows, of the vectors k with k @ matrix = 0."""
    size = np.abs(matrix).max(axis=0, initial=0.0)
    matrix = matrix[:, size > 1e-10] / size[size > 1e-10]
    involved = matrix.any(axis=1)
    basis = np.eye(len(matrix))[~involved]
    if not involved.any():
        return np.asarray(basis)
    left, values, _ = np.linalg.svd(matrix[involved])
    mixed = np.zeros((involved.sum() - (values > 1e-9 * values[0]).sum(), len(matrix)))
    mixed[:, involved] = left[:, len(left) - len(mixed) :].T
    return np.vstack([basis, mixed])


def class_tests_table(sums: SumsOfSquares) -> TidyTable:
    """The Type II test of each class term."""
    classes = [term for term in sums.terms if term.is_class]
    tests = [sums.type_2(term) for term in classes]
    return TidyTable.of(
        response=sums.fit.response,
        effect=[term.label for term in classes],
        df=[test.df for test in tests],
        ss1=[sums.type_1(term) for term in classes],
        ss2=[test.squares for test in tests],
        f=[test.f for test in tests],
        p=[test.p for test in tests],
    ).titled("Type II tests of class terms")


def terms_table(sums: SumsOfSquares) -> TidyTable:
    """All three types for every term, with the test and degrees of freedom of Type III."""
    tests = [sums.type_3(term) for term in sums.terms]
    return TidyTable.of(
        response=sums.fit.response,
        term=[term.label for term in sums.terms],
        df=[test.df for test in tests],
        ss1=[sums.type_1(term) for term in sums.terms],
        ss2=[sums.type_2(term).squares for term in sums.terms],
        ss3=[test.squares for test in tests],
        f=[test.f for test in tests],
        p=[test.p for test in tests],
    ).titled("Sums of squares, with Type III tests")

"""Types I, II and III sums of squares for each term. None depends on the reference levels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import PerGroup, per_group, transposed
from sscp_cli.core.dd import Array
from sscp_cli.models.coding import CodedTerm, all_columns_of
from sscp_cli.models.inference import wald
from sscp_cli.models.least_squares import Solution, solve
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import shows_intercept
from sscp_cli.results.tidy import TidyTable


class Test(NamedTuple):
    """The sum of squares of a hypothesis, and its F test."""

    squares: PerGroup
    f: PerGroup
    df: PerGroup
    df_error: PerGroup
    p: PerGroup


class SumsOfSquares:
    """The tests of the terms of one fit. Those of Types I and II can be of a batch."""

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
        return self._refit(all_columns_of(self.terms), [self.fit.response])

    def type_1(self, term: CodedTerm) -> PerGroup:
        """The fall in the residual sum of squares when it enters after the terms before it."""
        solution, k = self._in_order, self.fit.k if self._simple else 0
        places = solution.moments.index(term.columns if self._simple else term.all_columns)
        return per_group((solution.factor[..., places, solution.p + k] ** 2).sum(axis=-1))

    def _is_own_hypothesis(self, term: CodedTerm) -> bool:
        """Whether its Type II test is that of its own coefficients in the whole model."""
        return self._simple and not any(term.meaning < other.meaning for other in self.terms)

    def _entering(self, term: CodedTerm, responses: Sequence[str]) -> tuple[Solution, int]:
        """The fit on every term that does not contain it and then on it, and where it starts."""
        others = all_columns_of(
            [e for e in self.terms if e != term and not term.meaning < e.meaning]
        )
        columns = list(dict.fromkeys([*others, *term.all_columns]))
        return self._refit(columns, responses), len(others)

    def type_2_effects(self, term: CodedTerm) -> Array:
        """A row for each degree of freedom, and a column for each response of the fit's solution.

        The crossproducts of the columns are the term's Type II sums of squares and products.
        """
        whole = self.fit.solution
        if self._is_own_hypothesis(term):
            directions = self.fit.directions_of(self.fit.places(term.columns))
            return np.asarray(directions[:, 1:] @ whole.factor[:, whole.p :])
        solution, start = self._entering(term, whole.moments.names[whole.p :])
        return np.asarray(solution.factor[start:, solution.p :][~solution.aliased[start:]])

    def _type_2(self, term: CodedTerm) -> Test:
        """When it enters after every term that does not contain it."""
        if self._is_own_hypothesis(term):
            return self._own_coefficients(term)
        fit, (solution, start) = self.fit, self._entering(term, [self.fit.response])
        squares = per_group((solution.factor[..., start:, -1] ** 2).sum(axis=-1))
        if fit.meat_root is None:
            df = per_group((~solution.aliased[..., start:]).sum(axis=-1))
            return Test(squares, *fit.f_from(squares / fit.mse, df, np.zeros((0, 0))))
        is_kept = ~fit.group.common(solution.aliased)
        directions = self._added_by([*compress(solution.x, is_kept)], int(is_kept[:start].sum()))
        return Test(squares, *fit.f_test_along(directions))

    def _added_by(self, columns: list[str], start: int) -> Array:
        """Orthonormal whitened contrasts for what independent columns add to those before `start`.

        The design alone fixes them, so they are the same hypothesis under any covariance.
        """
        solution = self.fit.solution
        used = self.fit.places(solution.x)
        count = max(min(len(columns), len(used)) - start, 0)
        directions = np.zeros((*solution.scale.shape[:-1], count, solution.p + 1))
        if count:
            inside = self._every_column.factor[..., self._every_column.moments.index(columns)]
            directions[..., used] = transposed(np.linalg.qr(inside)[0][..., start:])
        return directions

    @cached_property
    def _every_column(self) -> Solution:
        """A solution whose `factor` has every column of the terms, in the basis of the fit."""
        x = self.fit.solution.x
        used = [x[place - 1] for place in self.fit.places(x)]
        others = [name for name in all_columns_of(self.terms) if name not in used]
        return self._refit(used, [*dict.fromkeys([*others, self.fit.response])])

    def _own_coefficients(self, term: CodedTerm) -> Test:
        directions = self.fit.directions_of(self.fit.places(term.columns))
        return Test(self.fit.squares_along(directions), *self.fit.f_test_along(directions))

    def type_3(self, term: CodedTerm) -> Test:
        """The test of `type_3_contrasts`."""
        if self._simple:
            return self._own_coefficients(term)
        fit, contrasts = self.fit, self.type_3_contrasts(term)
        gap, root = contrasts @ np.nan_to_num(fit.estimates), contrasts @ fit.solution.root
        return Test(wald(gap, root)[0] if len(gap) else 0.0, *fit.f_test(contrasts))

    def type_3_contrasts(self, term: CodedTerm) -> Array:
        """PROC GLM's hypothesis, which takes no account of the number of rows in each cell.

        Of the estimable functions that involve only the term and those that contain it, it takes
        the ones orthogonal to all that involve only the latter.
        """
        if self._simple:
            return np.asarray(np.eye(self.fit.solution.p + 1)[self.fit.places(term.columns)])
        fit, space = self.fit, self.fit.space
        form = space.general_form(shows_intercept(fit.group, fit.solution.intercept))
        rows = np.flatnonzero(form.any(axis=1))
        term_places = space.index(term.all_columns) + 1
        above = space.index(all_columns_of([e for e in self.terms if self._contains(e, term)])) + 1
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
        return contrasts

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


def _df_column(fit: RegressionFit, df_error: Array) -> dict[str, Array]:
    """The column `df_test`, for tests whose denominator does not have the df for error."""
    return {} if fit.covariance.df is None else {"df_test": df_error}


def class_tests_table(sums: SumsOfSquares) -> TidyTable:
    """The Type II test of each class term."""
    classes = [term for term in sums.terms if term.is_class]
    tests = [sums.type_2(term) for term in classes]

    def by_term(values: Iterable[PerGroup]) -> Array:
        shape = np.shape(sums.fit.group.n)
        return np.array([np.broadcast_to(value, shape) for value in values]).T

    return TidyTable.of(
        response=sums.fit.response,
        effect=[term.label for term in classes],
        df=by_term(test.df for test in tests),
        ss1=by_term(map(sums.type_1, classes)),
        ss2=by_term(test.squares for test in tests),
        f=by_term(test.f for test in tests),
        p=by_term(test.p for test in tests),
        **_df_column(sums.fit, by_term(test.df_error for test in tests)),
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
        **_df_column(sums.fit, np.array([test.df_error for test in tests])),
    ).titled("Sums of squares, with Type III tests")

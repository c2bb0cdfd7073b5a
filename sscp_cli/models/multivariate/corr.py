"""Pearson correlations and covariances: plain, pairwise or partial."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain, compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.batches import diagonal
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import Names
from sscp_cli.models.accuracy import digits_warning, table_warnings
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.groups import Group
from sscp_cli.models.inference import check_alpha
from sscp_cli.models.least_squares import solve
from sscp_cli.models.multivariate.covariances import Divisor, needs_of_divisor
from sscp_cli.models.multivariate.reliability import reliability
from sscp_cli.models.special import special_function
from sscp_cli.models.student import t_p_value
from sscp_cli.plan.lost_rows import advise_on_lost_rows
from sscp_cli.plan.options import NamesOrValues, VarsOptions
from sscp_cli.plan.variables import Variables
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Correlations, TidyTable
from sscp_cli.table.table import Need

_ADVICE = f"{Remedy('--top', 20)} lists the strongest pairs."
_CORRELATIONS = ColumnSummary(
    "pairs", "r", "{a}, {b}", "Correlations", "correlation", interval=("ci_low", "ci_high")
)
_COVARIANCES = ColumnSummary("pairs", "cov", "{a}, {b}", "Covariances", "covariance", strength="r")
_ALPHA = ColumnSummary("reliability", "alpha", "alpha", "Cronbach's alpha", "alpha")


@dataclass(kw_only=True)
class CorrOptions(VarsOptions):
    """The options of `corr`."""

    TERM_OPTIONS = ("partial", "with_vars")
    VALUES_OPTION = "with_vars"

    with_vars: NamesOrValues = None
    top: int | None = None
    partial: Names = None
    cov: bool = False
    vardef: str = "df"
    cronbach: bool = False
    alpha: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alpha(self.alpha)
        if self.top is not None and not (isinstance(self.top, Integral) and self.top > 0):
            raise UsageError(f"--top is a number of pairs, not {self.top!r}.\nGive 1 or more.")

    @property
    def missing_remedy(self) -> str:
        return "" if self.partial else "pairwise"


class Corr(Analysis[CorrOptions]):
    """Correlations or covariances: tables `matrix` and `pairs`.

    `with_vars` are the columns of the matrix, if they differ from its rows. `top` keeps only so
    many of the pairs, the strongest first. `cronbach` adds `reliability` and `items`.
    """

    command = "corr"
    options_type = CorrOptions

    def needs(self) -> Mapping[str, Sequence[Need]]:
        needs: dict[str, list[Need]] = {
            "corr": ["intercept"],
            **needs_of_divisor(self.options.vardef),
        }
        if self.options.cov:
            needs["corr"].append("scale")
        if self.options.partial:
            needs["--partial"] = ["listwise"]
        if self.options.partial and self.options.cov:
            needs["A partial covariance"] = ["n"]
        return needs

    @cached_property
    def controls(self) -> list[str]:
        return self.variables.plain(self.options.partial or ())

    @cached_property
    def sides(self) -> tuple[list[str], list[str]]:
        """The variables down the side of the matrix, and those across its top."""
        options, plain = self.options, partial(self.variables.plain, but=self.controls)
        rows = plain(options.vars)
        columns = plain(options.with_vars) if options.with_vars else rows
        if not (rows and columns):
            raise UsageError("--partial leaves no variable to correlate.\nName fewer.")
        if not options.vars:
            across = set(columns)
            rows = [name for name in rows if name not in across] or rows
        if options.cronbach:
            _refuse_classes(self.variables, rows)
        return rows, columns

    @cached_property
    def names(self) -> list[str]:
        return [*self.controls, *dict.fromkeys(chain(*self.sides))]

    def presentation(self) -> Presentation:
        options = self.options
        summary = _COVARIANCES if options.cov else _CORRELATIONS
        return Presentation(
            plot=MatrixPlot("matrix", covariance=options.cov),
            summary=_ALPHA if options.cronbach else summary,
            on_request=("matrix",) if options.top else ("pairs",),  # both hold the same numbers
            repeats=("pairs",),
            csv_hints=("reliability",),
        )

    @property
    def takes_batches(self) -> bool:
        return not (self.controls or self.options.cronbach or self.options.top)

    def analyse_group(self, group: Group) -> GroupResult:
        options, warnings = self.options, table_warnings(group, self.names)
        found = _correlate(group, self.names[len(self.controls) :], self.controls, options)
        if self.controls and not warnings:
            warnings = digits_warning(group, found.digits, "the partial correlations")
        warnings += self._warnings(group, found)
        tables = self._tables(found)
        if options.cronbach:
            added, of_alpha = reliability(found.names, found.covariance(), found.r)
            tables |= added
            warnings += of_alpha + _scale_warnings(group)
        head = Head("Pearson correlations", controls=tuple(self.controls), alpha=options.alpha)
        if options.cov:
            title = "Weighted covariances" if group.table.recipe.weight else "Sample covariances"
            remarks = Divisor(options.vardef, found.used).remarks(group.table)
            head = replace(head, title=title, remarks=remarks)
        return GroupResult(tables, head, warnings)

    def _tables(self, found: _Matrices) -> dict[str, Lazy]:
        options, places = self.options, {name: place for place, name in enumerate(found.names)}
        rows, columns = self.sides
        cells = np.ix_([places[name] for name in rows], [places[name] for name in columns])

        def matrix() -> TidyTable:
            values = found.covariance() if options.cov else found.r
            if not rows == columns == found.names:
                values = values[..., cells[0], cells[1]]
            table = TidyTable.of(variable=rows).beside(columns, values)
            if options.cov:
                return table.titled("Covariances", advice=_ADVICE)
            return table.titled("Correlations", Correlations(), advice=_ADVICE)

        def pairs() -> TidyTable:
            return _pairs(found, _chosen_pairs(found.r, cells, options.top), options)

        if options.top:  # the first table is the one that CSV shows
            return {"pairs": pairs, "matrix": matrix}
        return {"matrix": matrix, "pairs": pairs}

    def _warnings(self, group: Group, found: _Matrices) -> Iterator[str]:
        flat = [*compress(found.names, group.common(np.isnan(diagonal(found.r))))]
        if flat and not self.options.cov:
            why = "constant, given the others" if self.controls else "constant"
            yield f"No correlations for what is {why}: {listing(flat)}."
        if "n" in group.table.lacks:
            yield "The table has no N row, so there are no p-values. Give it with --n."
        if group.table.origin and _is_indefinite(found.covariance(), found.r):
            yield (
                "The matrix is not positive semidefinite: no one set of rows has these "
                "correlations."
            )


class _Matrices(NamedTuple):
    """The correlations, covariances and counts of some variables, and their good digits.

    `used` is the degrees of freedom that means, effects and controls have taken.
    """

    names: list[str]
    r: Array
    covariance: Callable[[], Array]
    n: Array
    used: int
    digits: float = np.inf


def _correlate(
    group: Group, names: list[str], controls: list[str], options: CorrOptions
) -> _Matrices:
    moments = group.moments.select(names)
    if (group.common(moments.n < 2)).all():
        advice = advise_on_lost_rows(group.table, options.missing_remedy)
        raise DataError(f"One row is too few for a correlation.\n{advice or 'Use more data.'}")
    n = moments.n[:, None, None] if group.is_batch else moments.n
    shape = np.broadcast_shapes(np.shape(n), (len(names), len(names)))
    n = np.broadcast_to(np.nan if "n" in group.table.lacks else n, shape)
    if not controls:
        divisor = Divisor(options.vardef, group.absorbed)
        covariance = cache(partial(divisor.covariances, moments))
        if options.cov or options.cronbach:
            divisor.require_positive(group, moments)
        return _Matrices(names, moments.correlation(), covariance, n, group.absorbed)
    r, residual, rank, digits = _partial_correlations(group, names, controls)
    divisor = Divisor(options.vardef, group.absorbed + rank)
    divisor.require_positive(group, moments)
    left = residual / divisor.of(moments)
    return _Matrices(names, r, lambda: left, n, group.absorbed + rank, digits)


def _refuse_classes(variables: Variables, items: list[str]) -> None:
    if classes := [name for name, levels in variables.levels.items() if {*levels} <= {*items}]:
        raise UsageError(
            f"--cronbach adds up numbers, and cannot take a class: {listing(classes)}.\n"
            "Name the items with --vars."
        )


def _is_indefinite(covariance: Array, r: Array) -> bool:
    """Judged by the covariances, since `r` is clipped to 1. `r` marks the constants."""
    varies = np.isfinite(np.diagonal(r))
    kept = covariance[np.ix_(varies, varies)]
    spread = np.sqrt(np.diagonal(kept))
    scaled = np.nan_to_num(kept / np.outer(spread, spread))
    return bool(np.linalg.eigvalsh(scaled).min(initial=0.0) < -0.01)


def _scale_warnings(group: Group) -> list[str]:
    if "scale" not in group.table.lacks:
        return []
    return ["The table has no standard deviations, so alpha is that of standardized items."]


def _chosen_pairs(r: Array, cells: tuple[Any, ...], top: int | None) -> tuple[Any, Any]:
    """The places of each pair among these cells, once; or of the `top` strongest, in order."""
    wanted = np.zeros(r.shape[-2:], bool)
    wanted[cells] = True
    a, b = np.nonzero(np.triu(wanted | wanted.T, 1))
    order = np.argsort(-np.abs(r[a, b]), kind="stable")[:top] if top else slice(None)
    return a[order], b[order]


def _partial_correlations(
    group: Group, names: list[str], controls: list[str]
) -> tuple[Array, Array, int, float]:
    """The partial correlations, the residual crossproducts, the controls' rank and good digits."""
    fit = solve(group.moments, controls, names)
    left = fit.symmetric_residual
    varies = np.diagonal(left) > np.maximum(8 * fit.sse_noise, 1e-24 * fit.squares[fit.p :])
    left *= np.outer(varies, varies)
    size = np.where(varies, np.sqrt(np.diagonal(left)), np.nan)
    r = np.clip(left / np.outer(size, size), -1, 1)
    np.fill_diagonal(r, size / size)
    digits = np.log10(np.diagonal(left)[varies] / fit.sse_noise[varies]).min(initial=15.0)
    return r, left, fit.rank, float(digits)


def _pairs(found: _Matrices, chosen: tuple[Array, Array], options: CorrOptions) -> TidyTable:
    """The chosen pairs, with Fisher's interval tanh(atanh r +- z / sqrt(n - 3))."""
    a, b = chosen
    r, n, names = found.r[..., a, b], found.n[..., a, b], np.array(found.names, object)
    df = n - found.used - 1
    with np.errstate(all="ignore"):
        t = r * np.sqrt(df / ((1 - r) * (1 + r)))
        margin = -special_function("ndtri")(options.alpha / 2) / np.sqrt(
            np.where(df > 1, df - 1, np.nan)
        )
        low, high = np.tanh(np.arctanh(r) - margin), np.tanh(np.arctanh(r) + margin)
    return TidyTable.of(
        a=names[a],
        b=names[b],
        r=r,
        n=n if np.isnan(n).any() else n.astype(np.int64),
        p=t_p_value(t, df),
        ci_low=low,
        ci_high=high,
        **({"cov": found.covariance()[..., a, b]} if options.cov else {}),
    ).titled("Pairs", labels=("a", "b"))

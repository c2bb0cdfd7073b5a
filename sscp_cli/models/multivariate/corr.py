"""Pearson correlations and covariances: plain, pairwise or partial."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.language.names import Names, as_list
from sscp_cli.models.accuracy import digits_warning, table_warnings
from sscp_cli.models.analysis import analyse
from sscp_cli.models.inference import check_alpha, t_p_value
from sscp_cli.models.least_squares import solve
from sscp_cli.models.multivariate.reliability import reliability
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.variables import Variables
from sscp_cli.results.answer import Answer, Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Correlations, TidyTable

_ADVICE = "--top 20 lists the strongest pairs."
_CORRELATIONS = ColumnSummary(
    "pairs", "r", "{a}, {b}", "Correlations", "correlation", interval=("ci_low", "ci_high")
)
_COVARIANCES = ColumnSummary("pairs", "cov", "{a}, {b}", "Covariances", "covariance", strength="r")
_ALPHA = ColumnSummary("reliability", "alpha", "alpha", "Cronbach's alpha", "alpha")


@dataclass(frozen=True)
class CorrOptions:
    """The options of a correlation analysis."""

    with_vars: Names = None
    partial: Names = None
    top: int | None = None
    cov: bool = False
    alpha: float = 0.05
    cronbach: bool = False

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if self.top is not None and not (isinstance(self.top, Integral) and self.top > 0):
            raise UsageError(f"--top is a number of pairs, not {self.top!r}.\nGive 1 or more.")
        if self.cronbach and as_list(self.with_vars):
            raise UsageError("--cronbach is for one set of items.\nLeave out --with.")


def corr(
    samples: Sequence[Sample], variables: Variables, chosen: Names, how: CorrOptions
) -> Answer:
    table = samples[0].table
    needs = ["intercept", "scale"] if how.cov else ["intercept"]
    table.require("corr", *needs)
    controls = variables.plain(how.partial) if as_list(how.partial) else []
    if controls:
        require_listwise(table, "--partial")
        if how.cov:
            table.require("A partial covariance", "n")
    rows, columns = _rows_and_columns(variables, chosen, how.with_vars, controls)
    presentation = Presentation(
        plot=MatrixPlot("matrix", covariance=how.cov),
        summary=_COVARIANCES if how.cov else _CORRELATIONS,
        repeats=("pairs",),
        on_request=("matrix",) if how.top else ("pairs",),  # both hold the same correlations
    )
    if how.cronbach:
        _refuse_classes(variables, rows)
        presentation = replace(presentation, summary=_ALPHA, csv_hints=("reliability",))
    one = partial(_part, rows=rows, columns=columns, controls=controls, how=how)
    return analyse("corr", samples, one, presentation)


def _refuse_classes(variables: Variables, items: list[str]) -> None:
    if classes := [name for name, levels in variables.levels.items() if {*levels} <= {*items}]:
        raise UsageError(
            f"--cronbach adds up numbers, and cannot take a class: {listing(classes)}.\n"
            "Name the items with --vars."
        )


def _rows_and_columns(
    variables: Variables, chosen: Names, with_vars: Names, controls: list[str]
) -> tuple[list[str], list[str]]:
    """The variables down the side of the matrix, and those across its top."""
    rows = variables.plain(chosen, but=controls)
    columns = variables.plain(with_vars, but=controls) if as_list(with_vars) else rows
    if not (rows and columns):
        raise UsageError("--partial leaves no variable to correlate.\nName fewer.")
    if not as_list(chosen):
        rows = [name for name in rows if name not in columns] or rows
    return rows, columns


def _part(
    sample: Sample, rows: list[str], columns: list[str], controls: list[str], how: CorrOptions
) -> GroupResult:
    places = {name: place for place, name in enumerate(dict.fromkeys([*rows, *columns]))}
    names = list(places)
    moments = sample.moments.select(names)
    warnings = table_warnings(sample, [*names, *controls])
    if moments.n.max() < 2:
        raise DataError("One row is too few for a correlation.\nUse more data.")
    used = sample.absorbed
    r, covariance = moments.correlation(), moments.covariance() * (moments.n - 1)
    if controls:
        r, covariance, rank, digits = _partial(sample, names, controls)
        used += rank
        warnings = warnings or digits_warning(sample, digits, "the partial correlations")
    covariance = covariance / np.where(moments.n > used, moments.n - used, np.nan)
    flat = [name for name, value in zip(names, np.diagonal(r)) if value != value]
    if flat and not how.cov:
        why = "constant, given the others" if controls else "constant"
        warnings.append(f"No correlations for what is {why}: {listing(flat)}.")
    n = np.broadcast_to(moments.n, r.shape)
    if "n" in sample.table.lacks:
        n = n * np.nan
        warnings.append("The table has no N row, so there are no p-values. Give it with --n.")
    if sample.table.origin and _is_indefinite(covariance, r):
        warnings.append(
            "The matrix is not positive semidefinite: no one set of rows has these correlations."
        )
    cells = np.ix_([places[name] for name in rows], [places[name] for name in columns])

    def pairs() -> TidyTable:
        chosen = _chosen_pairs(r, cells, how.top)
        return _pairs(
            names,
            chosen,
            r=r,
            covariance=covariance if how.cov else None,
            n=n,
            used=used,
            alpha=how.alpha,
        )

    matrix = TidyTable.of(variable=rows).beside(columns, (covariance if how.cov else r)[cells])
    if how.cov:
        title, matrix = "Sample covariances", matrix.titled("Covariances", advice=_ADVICE)
    else:
        title = "Pearson correlations"
        matrix = matrix.titled("Correlations", Correlations(), advice=_ADVICE)
    tables: dict[str, Lazy] = {"matrix": matrix, "pairs": pairs}
    if how.top:  # the first table is the one that CSV shows
        tables = {"pairs": pairs, "matrix": matrix}
    if how.cronbach:
        added, doubts = reliability(names, covariance, r)
        tables |= added
        warnings += doubts + _scale_warnings(sample)
    return GroupResult(tables, Head(title, controls=tuple(controls), alpha=how.alpha), warnings)


def _is_indefinite(covariance: Array, r: Array) -> bool:
    """Judged by the covariances, since `r` is clipped to 1. `r` marks the constants."""
    varies = np.isfinite(np.diagonal(r))
    kept = covariance[np.ix_(varies, varies)]
    spread = np.sqrt(np.diagonal(kept))
    scaled = np.nan_to_num(kept / np.outer(spread, spread))
    return bool(np.linalg.eigvalsh(scaled).min(initial=0.0) < -0.01)


def _scale_warnings(sample: Sample) -> list[str]:
    if "scale" not in sample.table.lacks:
        return []
    return ["The table has no standard deviations, so alpha is that of standardized items."]


def _chosen_pairs(r: Array, cells: tuple[Any, ...], top: int | None) -> tuple[Any, Any]:
    """The places of each pair among these cells, once; or of the `top` strongest, in order."""
    wanted = np.zeros(r.shape, bool)
    wanted[cells] = True
    a, b = np.nonzero(np.triu(wanted | wanted.T, 1))
    order = np.argsort(-np.abs(r[a, b]), kind="stable")[:top] if top else slice(None)
    return a[order], b[order]


def _partial(
    sample: Sample, names: list[str], controls: list[str]
) -> tuple[Array, Array, int, float]:
    sample.require_semidefinite([*controls, *names])
    fit = solve(sample.moments, controls, names)
    left = fit.symmetric_residual
    varies = np.diagonal(left) > np.maximum(8 * fit.sse_noise, 1e-24 * fit.squares[fit.p :])
    left *= np.outer(varies, varies)
    size = np.where(varies, np.sqrt(np.diagonal(left)), np.nan)
    r = np.clip(left / np.outer(size, size), -1, 1)
    np.fill_diagonal(r, size / size)
    digits = np.log10(np.diagonal(left)[varies] / fit.sse_noise[varies]).min(initial=15.0)
    return r, left, fit.rank, float(digits)


def _pairs(
    names: list[str],
    chosen: tuple[Any, Any],
    *,
    r: Array,
    covariance: Array | None,
    n: Array,
    used: int,
    alpha: float,
) -> TidyTable:
    """The chosen pairs, with Fisher's interval tanh(atanh r +- z / sqrt(n - 3))."""
    from scipy.special import ndtri

    a, b = chosen
    r, n = r[a, b], n[a, b]
    df = n - used - 1
    with np.errstate(all="ignore"):
        t = r * np.sqrt(df / ((1 - r) * (1 + r)))
        margin = -ndtri(alpha / 2) / np.sqrt(np.where(df > 1, df - 1, np.nan))
        low, high = np.tanh(np.arctanh(r) - margin), np.tanh(np.arctanh(r) + margin)
    return TidyTable.of(
        a=[names[i] for i in a.tolist()],
        b=[names[j] for j in b.tolist()],
        r=r,
        n=n if np.isnan(n).any() else n.astype(np.int64),
        p=t_p_value(t, df),
        ci_low=low,
        ci_high=high,
        **({} if covariance is None else {"cov": covariance[a, b]}),
    ).titled("Pairs", labels=("a", "b"))

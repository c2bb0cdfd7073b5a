"""Pearson correlations and covariances: plain, pairwise or partial."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.core.names import Names, as_list
from sscp_cli.core.results import Part, Result, ResultTable
from sscp_cli.models.accuracy import digits_warning, table_warnings
from sscp_cli.models.inference import check_alpha, t_p_value
from sscp_cli.models.least_squares import solve
from sscp_cli.models.samples import Sample, analyse, require_listwise
from sscp_cli.models.variables import Variables


def corr(
    samples: Sequence[Sample],
    variables: Variables,
    chosen: Names,
    partial: Names,
    cov: bool,
    alpha: float,
) -> Result:
    table = samples[0].table
    check_alpha(alpha)
    table.require("corr", "intercept", *["scale"] * cov)
    controls = variables.plain(partial) if as_list(partial) else []
    names = variables.plain(chosen, but=controls)
    if controls:
        require_listwise(table, "--partial")
        table.require("A partial covariance", *["n"] * cov)
    if not names:
        raise UsageError("--partial leaves no variable to correlate.\nName fewer.")

    def one(sample: Sample) -> Part:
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
        if flat and not cov:
            why = "constant, given the others" if controls else "constant"
            warnings.append(f"No correlations for what is {why}: {listing(flat)}.")
        n = np.broadcast_to(moments.n, r.shape)
        if "n" in table.lacks:
            n = n * np.nan
            warnings.append("The table has no N row, so there are no p-values. Give it with --n.")
        if table.origin and np.linalg.eigvalsh(np.nan_to_num(r))[0] < -0.01:
            warnings.append(
                "The matrix is not positive semidefinite: no one set of rows has these "
                "correlations."
            )
        matrix = ResultTable.of(variable=names).beside(names, covariance if cov else r)
        return Part(
            {
                "matrix": matrix,
                "pairs": lambda: _pairs(names, r, covariance if cov else None, n, used, alpha),
            },
            warnings,
        )

    result = analyse("corr", samples, one)
    result.variant = "cov" if cov else ""
    return result


def _partial(
    sample: Sample, names: list[str], controls: list[str]
) -> tuple[Array, Array, int, float]:
    sample.require_semidefinite([*controls, *names])
    fit = solve(sample.moments, controls, names)
    left = np.triu(fit.residual) + np.triu(fit.residual, 1).T
    varies = np.diagonal(left) > np.maximum(8 * fit.sse_noise, 1e-24 * fit.squares[fit.p :])
    left *= np.outer(varies, varies)
    size = np.where(varies, np.sqrt(np.diagonal(left)), np.nan)
    r = np.clip(left / np.outer(size, size), -1, 1)
    np.fill_diagonal(r, size / size)
    digits = np.log10(np.diagonal(left)[varies] / fit.sse_noise[varies]).min(initial=15.0)
    return r, left, fit.rank, float(digits)


def _pairs(
    names: list[str], r: Array, covariance: Array | None, n: Array, used: int, alpha: float
) -> ResultTable:
    """Each pair once, with Fisher's interval tanh(atanh r +- z / sqrt(n - 3))."""
    from scipy.special import ndtri

    a, b = np.triu_indices(len(names), 1)
    r, n = r[a, b], n[a, b]
    df = n - used - 1
    with np.errstate(all="ignore"):
        t = r * np.sqrt(df / ((1 - r) * (1 + r)))
        margin = -ndtri(alpha / 2) / np.sqrt(np.where(df > 1, df - 1, np.nan))
        low, high = np.tanh(np.arctanh(r) - margin), np.tanh(np.arctanh(r) + margin)
    return ResultTable.of(
        a=[names[i] for i in a.tolist()],
        b=[names[j] for j in b.tolist()],
        r=r,
        n=n if np.isnan(n).any() else n.astype(np.int64),
        p=t_p_value(t, df),
        ci_low=low,
        ci_high=high,
        **({} if covariance is None else {"cov": covariance[a, b]}),
    )

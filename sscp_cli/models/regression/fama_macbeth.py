"""Fama and MacBeth's estimates: the mean of the groups' coefficients, with the error of a mean."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, listing, warn
from sscp_cli.core.keys import Keys
from sscp_cli.models.covariance.hac import bartlett_sums
from sscp_cli.models.inference import lengths
from sscp_cli.models.student import t_test_columns
from sscp_cli.query.timeline import check_order
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import TidyTable

# Above this share of the groups, lags make a test at 5% reject over 11% of true nulls.
MOST_LAG_SHARE = 0.2

# A coefficient's response and term.
Label = tuple[str, str]


def average_of(results: Sequence[GroupResult], keys: Keys, lags: int, alpha: float) -> GroupResult:
    """The table `average`, of the `results` of the groups that have these `keys`."""
    _check_references(results)
    labels, estimates = _estimates(results, len(keys))
    if lags:
        estimates = estimates[_order_in_time(keys)]
    counts = np.isfinite(estimates).sum(axis=0)
    fitted = sum(len(result.keys) for result in results)
    _check_groups(fitted, lags)
    _warn_of_gaps([term for (_, term), count in zip(labels, counts) if 0 < count < fitted])
    _warn_of_lags(counts, lags)
    df = np.where(counts > 1, counts - 1.0, np.nan)
    with np.errstate(all="ignore"):
        means = np.nansum(estimates, axis=0) / counts
        errors = lengths(bartlett_sums(_without_gaps(estimates - means), lags).T)
        errors /= np.sqrt(counts * df)
        tests = t_test_columns(means, errors, df, alpha)
    table = TidyTable.of(
        response=[response for response, _ in labels],
        term=[term for _, term in labels],
        estimate=means,
        std_error=errors,
        **tests,
        groups=counts,
    )
    title = f"Fama-MacBeth means of the groups' estimates ({counted(lags, 'lag')})"
    table = table.titled(title, labels=("response", "term"))
    return GroupResult({"average": table}, is_overall=True)


def _estimates(results: Sequence[GroupResult], groups: int) -> tuple[list[Label], Array]:
    """Every coefficient, and its estimates (groups x coefficients), which are NaN where none is."""
    labels = [
        [(row["response"], row["term"]) for row in result.first_rows("coefficients")]
        for result in results
    ]
    distinct = dict.fromkeys(label for result_labels in labels for label in result_labels)
    column_of = {label: column for column, label in enumerate(distinct)}
    estimates = np.full((groups, len(distinct)), np.nan)
    for result, result_labels in zip(results, labels):
        assert result.places is not None
        cells = np.ix_(
            result.places, np.array([column_of[label] for label in result_labels], np.intp)
        )
        estimates[cells] = result.by_row("coefficients", "estimate").T
    return [*distinct], estimates


def _without_gaps(deviations: Array) -> Array:
    """Each column's numbers one after another, and then a zero for each NaN."""
    order = np.argsort(np.isnan(deviations), axis=0, kind="stable")
    return np.asarray(np.nan_to_num(np.take_along_axis(deviations, order, axis=0)))


def _order_in_time(keys: Keys) -> Array:
    if len(keys.columns) != 1:
        raise UsageError("--lags needs groups that follow each other.\nGive --by one column.")
    key = keys.columns[0].compact()
    check_order(key, "--lags", "--lags takes")
    return np.argsort(key.ranks())


def _check_groups(count: int, lags: int) -> None:
    if count < 2:
        raise UsageError(
            "--fama-macbeth averages the fits of groups, and there is only one.\n"
            "Name the periods with --by."
        )
    if lags >= count:
        raise DataError(f"There are only {count} groups for {counted(lags, 'lag')}.\nUse fewer.")


def _check_references(results: Sequence[GroupResult]) -> None:
    """A group that lacks a class's reference level takes another, and so has other contrasts."""
    references = [{*result.coefficients.references} for result in results]
    if differing := set.union(*references) - set.intersection(*references):
        raise DataError(
            f"The groups have different reference levels ({listing(sorted(differing), 5)}), so "
            "their coefficients cannot be averaged.\n"
            "Give --reference a level that every group has, or --absorb the class."
        )


def _warn_of_gaps(terms: Sequence[str]) -> None:
    if terms:
        warn(
            f"Some groups have no estimate of {listing([*dict.fromkeys(terms)], 5)}, so each is "
            "averaged over the rest. In those groups the other coefficients, and above all the "
            "intercept, may take up its effect."
        )


def _warn_of_lags(counts: Array, lags: int) -> None:
    if lags > MOST_LAG_SHARE * (fewest := counts[counts > 1].min(initial=counts.max())):
        warn(
            f"With {counted(lags, 'lag')} and as few as {fewest} groups, the p-values of the "
            "averages may be too small. Use fewer lags."
        )

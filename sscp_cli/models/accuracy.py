"""Saying when an answer has few good digits, or has left a term out, and what to do about it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.errors import counted, listing, quote
from sscp_cli.models.least_squares import Solution
from sscp_cli.models.samples import Sample
from sscp_cli.table.rectangle import INTERCEPT

FEW_DIGITS = 6.0


def remedy(sample: Sample) -> str:
    table, moments = sample.table, sample.moments
    if table.origin:
        return (
            "The imported table has too few digits for this. Export it with format BEST32., as "
            "CSSCP and MEAN rows, or build it from the data with --precision extended."
        )
    if sample.fixed:
        return (
            "The absorbed effects, with the other predictors, explain nearly all of some variable. "
            "Drop it, or subtract most of that part from it first."
        )
    unit = 1e-18 if table.extended else 1e-13
    if (moments.noise > unit * moments.squares).any():
        return (
            "The table has lost digits to cancellation in a subtraction, or to rounding by another "
            "program. Merge or build it again, with --precision extended."
        )
    if table.extended:
        return "The predictors are all but collinear. Drop one, or centre them before any powers."
    return "Build the table with --precision extended."


def digits_warning(sample: Sample, digits: float, what: str) -> list[str]:
    if not digits < FEW_DIGITS:
        return []
    amount = f"Only about {counted(int(digits), 'digit')}" if digits >= 1 else "No digits"
    return [f"{amount} of {what} can be trusted. {remedy(sample)}"]


def table_warnings(sample: Sample, names: Sequence[str]) -> list[str]:
    """For analyses that are only as good as the sums of squares themselves."""
    part = sample.moments.select(names)
    if not (worn := part.worn(FEW_DIGITS)):
        return []
    worst = np.nanmin(np.where(part.noise > 0, part.squares / part.noise, np.nan))
    return digits_warning(
        sample, float(np.log10(max(worst, 1.0))), f"the sums for {listing(worn, 5)}"
    )


def fit_warnings(sample: Sample, fit: Solution) -> list[str]:
    names = fit.moments.names
    for k, response in enumerate(names[fit.p :]):
        if found := digits_warning(sample, fit.digits[k], f"the estimates for {quote(response)}"):
            return found
        absorbed = sample.absorbed if fit.intercept else 0
        noise, room = fit.sse_noise[k], sample.n > fit.rank + absorbed
        if room and noise > 1e-20 * fit.squares[fit.p + k]:
            digits = np.log10(max(fit.sse[k] / noise, 1.0))
            if found := digits_warning(
                sample, digits, f"the standard errors for {quote(response)}"
            ):
                return found
    if sample.fixed:  # a predictor that the effects explain has a warning of its own
        explained = fit.aliased & (fit.squares[: fit.p] == 0)
        names = (*(name for name, gone in zip(fit.x, explained) if not gone), *names[fit.p :])
    return table_warnings(sample, names)


def alias_causes(sample: Sample, fit: Solution) -> dict[str, str]:
    """For each aliased predictor, what it is made of."""
    causes = {}
    for j in np.flatnonzero(fit.aliased).tolist():
        names, constant = fit.depends_on(j)
        if sample.is_within:
            if constant or not names:
                names.append("the absorbed effects" if sample.fixed else "the group means")
        elif constant:
            names.insert(0, INTERCEPT)
        causes[fit.x[j]] = ", ".join(names)
    return causes


def alias_warnings(sample: Sample, fit: Solution) -> list[str]:
    messages = []
    for j in np.flatnonzero(fit.aliased).tolist()[:5]:
        names, constant = fit.depends_on(j)
        if names:
            if constant and not sample.is_within:
                names = [INTERCEPT, *names]
            how = f"is a linear combination of {listing(names, 8)}"
            if sample.fixed:
                how += " and the absorbed effects"
        elif sample.fixed:
            how = f"is explained by the absorbed effects, {listing(sample.fixed.names)}"
        elif sample.members:
            how = "is constant within groups"
        else:
            how = f"is constant, like the {INTERCEPT}" if constant else "is zero throughout"
        messages.append(f"{quote(fit.x[j])} is aliased and has no estimate: it {how}.")
    if (more := int(fit.aliased.sum()) - len(messages)) > 0:
        messages.append(f"{counted(more, 'more term')} aliased; see --table aliased.")
    # Double precision cannot tell an exact dependence from one that is only close.
    unsure = fit.aliased & (fit.squares[: fit.p] > 0) & (sample.n > fit.rank + sample.absorbed)
    places = np.flatnonzero(unsure).tolist()
    involved = (name for j in places for name in (fit.x[j], *fit.depends_on(j)[0]))
    if not sample.table.extended and not all(map(sample.table.recipe.level_of, involved)):
        messages.append(
            "The dependence holds to the digits that the table has. If it is not exact: "
            f"{remedy(sample)}"
        )
    return messages

"""Saying when an answer has few good digits, or has left a term out, and what to do about it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.batches import column
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import counted, listing, quote
from sscp_cli.core.moments import Moments
from sscp_cli.models.groups import Group
from sscp_cli.models.least_squares import FAR, Solution
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import INTERCEPT

FEW_DIGITS = 6.0
# Rounding of this much for each row, in a sum of squares, may hide steps of one unit.
HIDES_A_UNIT = 1e-3


def remedy(group: Group) -> str:
    table = group.table
    if group.printed and table.origin in ("CORR", "COV"):
        return (
            "The matrix is rounded, and is taken at face value, as SAS and R take it. "
            "Only the data, or a copy with more decimals, can give more."
        )
    if table.origin:
        return (
            "The imported table has too few digits for this. Export it with format BEST32., as "
            "CSSCP and MEAN rows, or build it from the data with --precision extended instead."
        )
    if group.fixed_effects:
        return (
            "The absorbed effects, with the other predictors, explain nearly all of some variable. "
            f"Drop it, or subtract most of that part from it first{_or_extended(group)}."
        )
    if _has_cancelled(group).any():
        return (
            "The table has lost digits to cancellation in a subtraction, or to rounding by another "
            "program. Merge or build it again, with --precision extended instead."
        )
    if table.extended:
        return "The predictors are all but collinear. Drop one, or centre them before any powers."
    return "Build the table with --precision extended instead."


def _has_cancelled(group: Group) -> Array:
    unit = 1e-18 if group.table.extended else 1e-13
    return np.asarray((group.moments.noise > unit * group.moments.squares).any(axis=-1))


def _is_extended(group: Group) -> bool:
    return group.table.extended and (not group.fixed_effects or group.fixed_effects.sums.extended)


def _or_extended(group: Group) -> str:
    if _is_extended(group) or group.table.origin:
        return ""
    return ", or build the table with --precision extended"


def _is_indicator(recipe: Recipe, name: str) -> bool:
    return all(factor.column in recipe.classes for factor in recipe.factors_of(name))


def _is_coarse(fit: Solution) -> Array:
    """Marks the predictors whose rounding could hide steps of one unit."""
    return np.asarray(fit.moments.noise[..., : fit.p] > HIDES_A_UNIT * column(fit.moments.weight))


def lost_predictors(group: Group, fit: Solution) -> Array:
    """Marks the aliased predictors that may only seem so, for want of digits.

    Besides those that the solution finds, a class's slope may seem constant in its level because
    rounding hides steps of a whole unit, such as the seconds of a Unix time.
    """
    lost, recipe = fit.lost.copy(), group.table.recipe
    if fit.singular is None and not _is_extended(group):
        for j in np.flatnonzero(fit.aliased & _is_coarse(fit)).tolist():
            is_slope = recipe.level_of(fit.x[j]) and not _is_indicator(recipe, fit.x[j])
            if is_slope and all(_is_indicator(recipe, name) for name in fit.depends_on(j)[0]):
                lost[j] = True
    return lost


def trusted_digits(group: Group, fit: Solution) -> Array:
    """The number of good digits in each response's estimates; 0 if a predictor was lost."""
    if not group.is_batch and lost_predictors(group, fit).any():
        return np.zeros_like(fit.digits)
    return _digits_from_print(group.printed, fit) if group.printed else fit.digits


def _relative_rounding(moments: Moments) -> Array:
    return np.asarray(moments.noise / np.where(moments.squares > 0, moments.squares, np.inf))


def _digits_from_print(printed: Moments, fit: Solution) -> Array:
    """The digits that a printed matrix is likely to leave, for each response.

    An error E in C moves b by inverse(C) E [-b, 1]. Cells are rounded independently, so their
    errors add in squares. The standard deviation of the worst standardized slope is measured
    against the largest such slope, or against the size of a chance correlation if that is more.
    """
    shares = dict(zip(printed.names, _relative_rounding(printed)))
    noise = fit.moments.squares * [shares.get(name, 0.0) for name in fit.moments.names]
    p, spread = fit.p, np.sqrt(fit.squares)
    inverse = fit.whitener @ fit.whitener.T
    variance = np.outer(inverse**2 @ noise[:p], noise[:p] @ fit.slopes**2 + noise[p:]) / 3
    error = (np.sqrt(variance) * spread[:p, None]).max(axis=0, initial=0.0)
    size = (np.abs(fit.slopes) * spread[:p, None]).max(axis=0, initial=0.0)
    size = np.maximum(size, spread[p:] / np.sqrt(fit.moments.n))
    relative = np.maximum(error / np.where(size > 0, size, 1.0), max(shares.values()) / 10)
    return np.asarray(np.maximum(-np.log10(relative), 0.0))


def _lost_warning(group: Group, fit: Solution) -> list[str]:
    lost = [fit.x[j] for j in np.flatnonzero(lost_predictors(group, fit))]
    if not lost:
        return []
    return [
        f"Digits were lost to rounding, too many to tell whether {listing(lost, 5)} can be "
        "estimated. The fit goes without, so no digits of the other estimates can be trusted. "
        f"{_centring(group, lost)}{_or_extended(group)}."
    ]


def _centring(group: Group, names: Sequence[str]) -> str:
    """The advice to centre the numeric columns that these variables are made from."""
    recipe = group.table.recipe
    sources = {source for name in names for source in recipe.sources_of(name)}
    columns = sorted(sources & {*recipe.numeric_columns}) or names
    return f"Centre {listing(columns, 5)} on a typical value before any power or product"


def _fit_remedy(group: Group, fit: Solution) -> str:
    """`remedy`, but naming what to centre if powers or products are far from their origin."""
    recipe = group.table.recipe
    left = fit.steps.pivots / fit.scale[: fit.p] ** 2
    far = [fit.x[j] for j in np.flatnonzero(left < FAR * fit.moments.raw_squares[: fit.p])]
    far = [name for name in far if name not in recipe.variables and not _is_indicator(recipe, name)]
    if not (far and group.is_within):
        return remedy(group)
    return f"Digits were lost to rounding. {_centring(group, far)}{_or_extended(group)}."


def digits_warning(group: Group, digits: float, what: str, advice: str = "") -> list[str]:
    if group.printed:
        digits = min(digits, -np.log10(_relative_rounding(group.printed).max()))
    if not digits < FEW_DIGITS:
        return []
    if group.printed:  # a likely figure, not a bound
        digits = round(digits)
    amount = f"Only about {counted(int(digits), 'digit')}" if digits >= 1 else "No digits"
    return [f"{amount} of {what} can be trusted. {advice or remedy(group)}"]


def _is_worn(moments: Moments) -> Array:
    return np.asarray(moments.noise > 10.0**-FEW_DIGITS * moments.squares)


def table_warnings(group: Group, names: Sequence[str]) -> list[str]:
    """A warning if the sums of squares of these variables have few good digits."""
    if group.is_batch:
        group.set_apart(_is_worn(group.moments)[:, group.moments.index(names)].any(axis=-1))
        return []
    part = (group.printed or group.moments).select(names)
    if not (worn := part.imprecise_names(FEW_DIGITS)):
        return []
    worst = np.nanmin(np.where(part.noise > 0, part.squares / part.noise, np.nan))
    return digits_warning(
        group, float(np.log10(max(worst, 1.0))), f"the sums for {listing(worn, 5)}"
    )


def _digits_of_errors(group: Group, fit: Solution) -> Array:
    """The good digits of each residual sum of squares, or infinity where they do not matter."""
    has_room = group.n > fit.rank + (group.absorbed if fit.intercept else 0)
    matters = column(has_room) & (fit.sse_noise > 1e-20 * fit.squares[..., fit.p :])
    return np.where(matters, np.log10(np.maximum(fit.sse / fit.sse_noise, 1.0)), np.inf)


def require_same_warnings(group: Group, fit: Solution) -> None:
    """Split a batch until `fit_warnings` and `alias_warnings` of its first group hold for all.

    The groups that stay together have lost no digits, and have the same aliases for the same cause.
    """
    if not group.is_batch:
        return
    aliased = np.flatnonzero(group.common(fit.aliased)).tolist()
    digits = np.minimum(fit.digits, _digits_of_errors(group, fit))
    suspect = fit.may_be_lost | (fit.aliased & _is_coarse(fit))
    doubts = (digits < FEW_DIGITS, suspect, _is_worn(fit.moments))
    group.set_apart(np.hstack(doubts).any(axis=-1))
    if aliased:
        causes = (part for j in aliased for part in fit.dependence(j))
        has_room, varies = group.n > fit.rank + group.absorbed, fit.squares[:, aliased] > 0
        group.common(np.column_stack([*causes, has_room, varies, _has_cancelled(group)]))


def fit_warnings(group: Group, fit: Solution) -> list[str]:
    if found := _lost_warning(group, fit):
        return found
    names, advice = fit.moments.names, _fit_remedy(group, fit)
    trusted, of_errors = trusted_digits(group, fit), _digits_of_errors(group, fit)
    for k, response in enumerate(names[fit.p :]):
        if found := digits_warning(
            group, trusted[k], f"the estimates for {quote(response)}", advice
        ):
            return found
        what = f"the standard errors for {quote(response)}"
        if np.isfinite(of_errors[k]) and (
            found := digits_warning(group, of_errors[k], what, advice)
        ):
            return found
    if group.fixed_effects:  # a predictor that the effects explain has a warning of its own
        explained = fit.aliased & (fit.squares[: fit.p] == 0)
        names = (*(name for name, gone in zip(fit.x, explained) if not gone), *names[fit.p :])
    return table_warnings(group, names)


def alias_causes(group: Group, fit: Solution) -> dict[str, str]:
    """For each aliased predictor, what it is made of."""
    causes, lost = {}, lost_predictors(group, fit)
    for j in np.flatnonzero(fit.aliased).tolist():
        names, constant = fit.depends_on(j)
        if group.is_within:
            if constant or not names:
                names.append("the absorbed effects" if group.fixed_effects else "the group means")
        elif constant:
            names.insert(0, INTERCEPT)
        causes[fit.x[j]] = "lost to rounding" if lost[j] else ", ".join(names)
    return causes


def alias_warnings(group: Group, fit: Solution) -> list[str]:
    messages = []
    aliased = fit.aliased & ~lost_predictors(group, fit)
    for j in np.flatnonzero(aliased).tolist()[:5]:
        names, constant = fit.depends_on(j)
        if names:
            if constant and not group.is_within:
                names = [INTERCEPT, *names]
            how = f"is a linear combination of {listing(names, 8)}"
            if group.fixed_effects:
                how += " and the absorbed effects"
        elif group.fixed_effects:
            how = f"is explained by the absorbed effects, {listing(group.fixed_effects.names)}"
        elif group.members:
            how = "is constant within groups"
        else:
            how = f"is constant, like the {INTERCEPT}" if constant else "is zero throughout"
        messages.append(f"{quote(fit.x[j])} is aliased and has no estimate: it {how}.")
    if (more := int(aliased.sum()) - len(messages)) > 0:
        messages.append(f"{counted(more, 'more term')} aliased; see --table aliased.")
    # Double precision cannot tell an exact dependence from one that is only close.
    unsure = aliased & (fit.squares[: fit.p] > 0) & (group.n > fit.rank + group.absorbed)
    places = np.flatnonzero(unsure).tolist()
    involved = (name for j in places for name in (fit.x[j], *fit.depends_on(j)[0]))
    if not _is_extended(group) and not all(map(group.table.recipe.level_of, involved)):
        messages.append(
            "The dependence holds to the digits that the table has. If it is not exact: "
            f"{remedy(group)}"
        )
    return messages

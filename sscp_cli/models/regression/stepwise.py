"""Forward, backward and stepwise selection. A class term enters and leaves whole."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.errors import DataError
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.inference import f_p_value
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.search import Search, round_for_ties
from sscp_cli.results.tidy import TidyTable

_COLUMNS = ("response", "step", "action", "term", "f", "p", "r2", "cp", "aic", "sbc")

# The p-values at which a term enters and stays, as in PROC REG.
DEFAULT_ENTRY = {"forward": 0.5, "backward": 0.15, "stepwise": 0.15}
DEFAULT_STAY = {"forward": 0.15, "backward": 0.1, "stepwise": 0.15}


class _Move(NamedTuple):
    """One term entering or leaving a model, and the fit that would result."""

    label: str
    sse: float
    parameters: int
    f: float
    p: float


def _move(label: str, now: RegressionFit, sse: float, change: int) -> _Move:
    small, large = sorted((sse, float(now.sse)))
    df = now.df_error - max(change, 0)
    if not change or large == small:
        f = 0.0
    else:
        f = (large - small) / abs(change) / (small / df) if df and small else np.inf
    p = float(f_p_value(f, abs(change) or 1, df or 1))
    return _Move(label, sse, now.parameters + change, f, p)


def _refit(search: Search, model: set[str], label: str, now: RegressionFit) -> tuple[float, int]:
    other = search.fit(model ^ {label})
    return float(other.sse), other.parameters - now.parameters


def _additions(search: Search, model: set[str]) -> tuple[RegressionFit, list[_Move]]:
    outside = [n for n in search.labels if n not in model and search.parents[n] <= model]
    numeric = [n for n in outside if not search.terms[n].is_class and search.terms[n].columns]
    # One fit gives what the model leaves of every numeric candidate.
    now = search.fit(model, numeric)
    solution, place = now.solution, {name: i + 1 for i, name in enumerate(numeric)}
    left = solution.residual
    floor = np.maximum(
        8 * solution.sse_noise, (search.singular or 1e-22) * solution.squares[solution.p :]
    )
    moves = []
    for label in outside:
        if (j := place.get(label)) is None:
            sse, change = _refit(search, model, label, now)
        else:
            change = int(left[j, j] > floor[j])
            sse = max(float(now.sse - left[0, j] / left[j, j] * left[0, j]), 0.0)
        if 0 < change < now.df_error and now.sse > 0:
            moves.append(_move(label, now, sse, change))
    return now, moves


def _removals(search: Search, model: set[str]) -> tuple[RegressionFit, list[_Move]]:
    """The current fit, and a move for each term that may leave it.

    The later terms come first, so that of equally idle ones the later leaves.
    """
    now, moves = search.fit(model), []
    needed = search.forced.union(*(search.parents[label] for label in model))
    for term in (term for term in reversed(now.terms) if term.label not in needed):
        if now.solution.aliased.any() or (term.is_class and not search.intercept):
            sse, change = _refit(search, model, term.label, now)
        else:
            places = now.places(term.columns)
            sse, change = float(now.sse) + now.extra_squares(places), -len(places)
        moves.append(_move(term.label, now, sse, change))
    return now, moves


def _best_move(search: Search, model: set[str], adding: bool, level: float) -> _Move | None:
    """The best term to add or to remove, if it is good enough. `level` is for p-values."""
    now, moves = (_additions if adding else _removals)(search, model)
    if not moves:
        return None
    if search.criterion == "p":
        move = (min if adding else max)(
            moves, key=lambda move: (round_for_ties(move.p), -round_for_ties(move.f))
        )
        return move if (move.p < level if adding else move.p > level) else None

    def value(sse: float, parameters: int) -> float:
        return search.measures(round_for_ties(sse), parameters)[search.criterion]

    move = min(moves, key=lambda m: (m.parameters != now.parameters, value(m.sse, m.parameters)))
    is_idle = move.parameters == now.parameters
    is_better = value(move.sse, move.parameters) < value(float(now.sse), now.parameters)
    return move if is_idle or is_better else None


def stepwise(
    search: Search, method: str, entry: float | None, stay: float | None
) -> tuple[set[str], TidyTable]:
    """The labels of the terms chosen, and a row for each step."""
    entry = DEFAULT_ENTRY[method] if entry is None else entry
    stay = DEFAULT_STAY[method] if stay is None else stay
    if method == "backward" and search.labels and not search.full.df_error:
        remedy = Remedy("--select", "forward")
        raise DataError(f"Backward selection needs more rows than terms.\nUse {remedy}")
    model = set(search.labels if method == "backward" else search.forced)
    steps, visited = [TidyTable({name: [] for name in _COLUMNS})], {frozenset(model)}
    while True:
        move = None if method == "forward" else _best_move(search, model, False, stay)
        if move is None and method != "backward":
            move = _best_move(search, model, True, entry)
        if move is None or (move.label not in model and frozenset({*model, move.label}) in visited):
            return model, TidyTable.stack(steps)
        model ^= {move.label}
        visited.add(frozenset(model))
        steps.append(
            TidyTable.of(
                response=search.response,
                step=len(steps),
                action="enter" if move.label in model else "remove",
                term=move.label,
                f=move.f,
                p=move.p,
                **search.measures(move.sse, move.parameters),
            )
        )

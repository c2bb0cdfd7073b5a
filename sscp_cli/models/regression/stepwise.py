"""Forward, backward and stepwise selection. A class term enters and leaves whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscp_cli.core.errors import DataError
from sscp_cli.core.results import ResultTable
from sscp_cli.models.inference import f_p_value
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.fit import Fit, information
from sscp_cli.models.samples import Sample
from sscp_cli.models.variables import Effect, columns_of


@dataclass
class Search:
    """The candidates for one response, and the measures that models are compared by."""

    sample: Sample
    effects: Sequence[Effect]
    response: str
    intercept: bool
    singular: float | None
    criterion: str

    def __post_init__(self) -> None:
        self.full = self.fit(self.effects)
        if self.criterion == "cp" and not self.full.mse > 0:
            raise DataError(
                "Cp needs error in the full model, which has none.\nUse --criterion aic."
            )

    def fit(self, effects: Sequence[Effect], also: Sequence[str] = ()) -> Fit:
        x, y = columns_of(effects), [self.response, *also]
        return Fit(
            self.sample, effects, solve(self.sample.moments, x, y, self.intercept, self.singular)
        )

    def measures(self, sse: float, parameters: int) -> dict[str, float]:
        n = self.sample.n
        return {
            "r2": float(1 - sse / self.full.sst),
            "cp": float(sse / self.full.mse + 2 * parameters - n),
            "aic": information(sse, n, parameters, 2),
            "sbc": information(sse, n, parameters, np.log(n)),
        }


class _Move(NamedTuple):
    """One term entering or leaving a model, and the fit that would result."""

    effect: Effect
    sse: float
    parameters: int
    f: float
    p: float


def _move(effect: Effect, now: Fit, sse: float, change: int) -> _Move:
    small, large = sorted((sse, float(now.sse)))
    df = now.df_error - max(change, 0)
    f = (
        np.float64(large - small) / abs(change) / (small / df)
        if change and df and small
        else np.inf
    )
    f = 0.0 if not change or large == small else float(f)
    return _Move(
        effect, sse, now.parameters + change, f, float(f_p_value(f, abs(change) or 1, df or 1))
    )


def _additions(search: Search, chosen: list[Effect]) -> tuple[Fit, list[_Move]]:
    outside = [effect for effect in search.effects if effect not in chosen and effect.columns]
    taken = set(columns_of(chosen))
    names = [name for name in columns_of(outside) if name not in taken]
    now = search.fit(chosen, names)
    left, noise = now.solution.residual, now.solution.sse_noise
    floor = np.maximum(
        8 * noise, (search.singular or 1e-22) * now.solution.squares[now.solution.p :]
    )
    place, moves = {name: i + 1 for i, name in enumerate(names)}, []
    for effect in outside:
        if len(effect.columns) > 1:
            larger = search.fit([*chosen, effect])
            sse, change = float(larger.sse), larger.parameters - now.parameters
        else:
            j = place.get(effect.columns[0], 0)
            change = int(j > 0 and left[j, j] > floor[j])
            sse = max(float(now.sse - left[0, j] / left[j, j] * left[0, j]), 0.0) if change else 0.0
        if 0 < change < now.df_error and now.sse > 0:
            moves.append(_move(effect, now, sse, change))
    return now, moves


def _removals(search: Search, chosen: list[Effect]) -> tuple[Fit, list[_Move]]:
    now, moves = search.fit(chosen), []
    for effect in chosen:
        places = now.places(effect.columns)
        moves.append(_move(effect, now, float(now.sse) + now.extra_squares(places), -len(places)))
    return now, moves


def stepwise(
    search: Search, method: str, entry: float | None, stay: float | None
) -> tuple[list[Effect], ResultTable]:
    """The effects chosen, in their first order, and a row for each step."""
    entry = {"forward": 0.5}.get(method, 0.15) if entry is None else entry
    stay = {"backward": 0.1}.get(method, 0.15) if stay is None else stay
    chosen = list(search.effects) if method == "backward" else []
    if chosen and not search.full.df_error:
        raise DataError("Backward selection needs more rows than terms.\nUse --select forward.")

    def best(adding: bool) -> _Move | None:
        now, moves = (_additions if adding else _removals)(search, chosen)
        if not moves:
            return None
        if search.criterion == "p":
            move = (min if adding else max)(moves, key=lambda move: (move.p, -move.f))
            return move if (move.p < entry if adding else move.p > stay) else None

        def value(sse: float, parameters: int) -> float:
            return search.measures(sse, parameters)[search.criterion]

        move = min(
            moves,
            key=lambda move: (move.parameters != now.parameters, value(move.sse, move.parameters)),
        )
        idle = move.parameters == now.parameters
        return (
            move
            if idle or value(move.sse, move.parameters) < value(float(now.sse), now.parameters)
            else None
        )

    steps, visited = list[ResultTable](), {frozenset(chosen)}
    while move := (method != "forward" and best(False)) or (method != "backward" and best(True)):
        after = frozenset(chosen) ^ {move.effect}
        action = "enter" if move.effect in after else "remove"
        if after in visited and action == "enter":
            break
        visited.add(after)
        chosen = [effect for effect in search.effects if effect in after]
        row = {
            "step": len(steps) + 1,
            "action": action,
            "term": move.effect.label,
            "f": move.f,
            "p": move.p,
        }
        steps.append(
            ResultTable.of(
                response=search.response, **row, **search.measures(move.sse, move.parameters)
            )
        )
    columns = ("response", "step", "action", "term", "f", "p", "r2", "cp", "aic", "sbc")
    return chosen, ResultTable.stack([ResultTable({name: [] for name in columns}), *steps])

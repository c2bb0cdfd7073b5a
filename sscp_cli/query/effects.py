"""The sums of absorbed effects for a derived table: the table's own, and those of its keys."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import COUNT, FIRST_SUM, WEIGHT, EffectSums, LevelPairs, LevelSums
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.levels import level_array
from sscp_cli.core.moments import Moments
from sscp_cli.kernels.effects import RunningEffects, add_effects, effect_sums
from sscp_cli.query.derivation import Derivation
from sscp_cli.query.linear import LinearMap
from sscp_cli.query.spreading import spread_block
from sscp_cli.table.limits import Limits
from sscp_cli.table.table import Table


def effects_of_keys(
    narrow: Moments, columns: Array, owners: Array, effects: Sequence[Coded], total: Groups
) -> dict[Key, EffectSums]:
    """Each entry of `narrow` counts as one row, at its means, with all of its count and weight.

    `columns` has its variables' places among those of `total`, and `owners` its group there.
    """
    names = total.stack.names
    block = replace(
        spread_block(narrow.center, columns, names),
        weight=narrow.total,
        freq=narrow.n,
        codes=owners,
        keys=total.labels,
        absorbed=tuple(effects),
    )
    limits = Limits()
    found = RunningEffects.of(effect_sums(block, limits, narrow.extended), limits).total(names)
    return {key: replace(own, mass=own.mass + total[key].squares) for key, own in found.items()}


def joined_effects(
    table: Table, derivation: Derivation | None, owners: Sequence[Key], of_keys: Sequence[Coded]
) -> dict[Key, EffectSums]:
    """The table's own effects, then those `of_keys`, with each group added to its owner."""
    parts: dict[Key, list[EffectSums]] = defaultdict(list)
    for i, (key, owner) in enumerate(zip(table.groups, owners)):
        sums = table.effects[key]
        if derivation:
            names = tuple(derivation.names[j] for j in derivation.columns[i])
            sums = _mapped(sums, derivation.linear.take(slice(i, i + 1)), names)
        for codes, levels in of_keys:
            sums = _with_one_level(sums, levels[codes[i]], is_weighted=bool(table.recipe.weight))
        parts[owner].append(sums)
    return {owner: add_effects(own) for owner, own in parts.items()}


def _mapped(sums: EffectSums, linear: LinearMap, names: tuple[str, ...]) -> EffectSums:
    sums = sums.align(linear.sources)
    shift = (linear.times(DD(sums.shift[None])) + linear.constants)[0]
    tables = []
    for place in range(len(sums.effects)):
        table = sums.table(place)
        body = linear.times(table[:, FIRST_SUM:]) + table[:, WEIGHT, None] * shift.low
        tables.append(DD.join([table[:, :FIRST_SUM], body], np.hstack))
    return replace(
        sums,
        names=names,
        shift=shift.hi,
        mass=linear.bound(sums.mass[None])[0],
        effects=tuple(LevelSums(own.levels, table.hi) for own, table in zip(sums.effects, tables)),
        lows=tuple(table.low for table in tables if sums.extended),
    )


def _with_one_level(sums: EffectSums, level: str, is_weighted: bool) -> EffectSums:
    """With a further effect, of which all of these rows have the same level."""
    total, pairs = sums.table(0).T.sum()[None], dict(sums.pairs)
    for place in range(len(sums.effects)):
        table = sums.table(place)
        first = np.arange(len(table.hi), dtype=np.int32)
        own = LevelPairs(first, 0 * first, table.hi[:, COUNT].copy())
        if is_weighted:
            weight = table[:, WEIGHT].map(np.copy)
            own = own._replace(weight=weight.hi, low=weight.lo)
        pairs[place, len(sums.effects)] = own
    return replace(
        sums,
        effects=(*sums.effects, LevelSums(level_array([level]), total.hi)),
        pairs=pairs,
        lows=(*sums.lows, total.low) if sums.extended else (),
    )

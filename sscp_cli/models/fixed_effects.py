"""The absorbed effects of one group: their report, their estimates, and demeaned rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import COUNT, EffectEstimates, EffectSums
from sscp_cli.core.errors import other_data
from sscp_cli.core.keys import Key
from sscp_cli.core.level_sums import add_effects
from sscp_cli.core.levels import LevelIndex, texts_of
from sscp_cli.core.moments import Moments
from sscp_cli.kernels.levels import subtract_levels
from sscp_cli.models.absorbed.absorption import Absorption, absorb
from sscp_cli.models.absorbed.identification import null_vectors
from sscp_cli.models.fits.equation import Equation
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.table import Table

# A scored row may miss a dependence by this share of its variables' spread before absorbing.
SLACK, REFINED_SLACK = 1e-5, 1e-10


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """Some named effects, their sums, and what absorbing them gave."""

    names: tuple[str, ...]
    sums: EffectSums
    absorption: Absorption

    @staticmethod
    def of(
        table: Table,
        key: Key,
        moments: Moments,
        working: Callable[[str], None] | None,
        threads: int,
    ) -> FixedEffects:
        """For the group `key` or, if the table has no such key, for all groups together."""
        if key in table.sums.keys:
            sums = table.sums.level_sums(table.sums.keys.row_of(key))
        else:
            sums = add_effects([*map(table.sums.level_sums, range(len(table.sums)))])
        with np.errstate(all="ignore"):
            return FixedEffects(
                table.recipe.absorbed, sums, absorb(moments, sums, working, threads)
            )

    def table(self, nested: Sequence[bool] = ()) -> TidyTable:
        found = self.absorption
        return TidyTable.of(
            effect=self.names,
            levels=[*map(int, found.levels)],
            redundant=[*map(int, found.redundant)],
            singletons=[*map(int, found.singletons)],
            nested=[*map(int, nested)] or 0,
        ).titled("Absorbed effects")

    def place(self, name: str) -> int:
        return self.sums.names.index(name)

    def estimates(self, response: str, x: Sequence[str], slopes: Array) -> list[EffectEstimates]:
        """What each level adds to the prediction of a fit with these slopes."""
        weights = np.zeros(len(self.sums.names))
        weights[self.absorption.moments.index([response, *x])] = np.append(1.0, -slopes)
        parts = zip(self.sums.effects, self.absorption.solved, self.absorption.component)
        return [
            EffectEstimates(effect.levels, solved @ weights, sets, checks)
            for (effect, solved, sets), checks in zip(parts, self._null_vectors)
        ]

    @cached_property
    def _null_vectors(self) -> Sequence[Array | None]:
        """With one effect or two, the components say all that there is to say."""
        return null_vectors(self.sums) if len(self.names) > 2 else [None] * len(self.names)

    def with_checks(self, fit: Equation, aliases: Array) -> Equation:
        """The equation with the checks that mark a new row as not estimable.

        They are these dependences among the predictors, and the effects' part in each.
        """
        found = self.absorption
        places = found.moments.index(fit.names)
        spread = np.sqrt(self.sums.align(fit.names).mass / found.moments.weight)
        slack = (REFINED_SLACK if found.solved_low else SLACK) * spread
        aliases = aliases / (1 + slack @ np.abs(aliases))
        checks = [-solved[:, places] @ aliases for solved in found.solved]
        # Reference levels are not centred. Their dependences need a check only if effects share.
        uncentred = fit.center - found.moments.mean[places]
        shared = sum(np.abs(check).max(axis=0) for check in checks) > 0.5
        needed = shared | (np.abs(uncentred @ aliases) < 0.5)
        if not needed.any():
            return fit
        checks[0] += uncentred @ aliases
        effects = []
        for effect, check in zip(fit.effects, checks):
            others = [] if effect.checks is None else [effect.checks]
            effects.append(effect._replace(checks=np.hstack([check[:, needed], *others])))
        return replace(fit, aliases=aliases[:, needed], effects=tuple(effects))

    def estimates_table(
        self, response: str, x: Sequence[str], slopes: Array, intercept: float
    ) -> TidyTable:
        """As fixest reports them: a prediction is the slopes' part plus one value of each effect.

        The first effect takes the intercept. Each later one is zero at its first level, and the
        second at the first level of each connected component.
        """
        found = self.estimates(response, x, slopes)
        values = [found[0].values + intercept]
        for place, (_, estimates, component, _) in enumerate(found[1:]):
            references = estimates[np.unique(component, return_index=True)[1]]
            values[0] = values[0] + references[0 if place else found[0].component]
            values.append(estimates - references[component])
        return TidyTable.stack(
            [
                TidyTable.of(
                    response=response,
                    effect=name,
                    level=texts_of(levels),
                    estimate=estimates,
                    n=sums[:, COUNT].astype(np.int64),
                )
                for name, (levels, sums), estimates in zip(self.names, self.sums.effects, values)
            ]
        ).titled("Estimates of the fixed effects")

    @cached_property
    def _indexes(self) -> list[LevelIndex]:
        return [LevelIndex(levels) for levels, _ in self.sums.effects]

    def levels_of(self, block: Block) -> list[Array]:
        """For each effect, the place of each row's level."""
        places = [index.places(column) for index, column in zip(self._indexes, block.absorbed)]
        if any((codes < 0).any() for codes in places):
            raise other_data("they have an absorbed level that it lacks")
        return places

    def are_singletons(self, places: Sequence[Array]) -> Array:
        marks = zip(self.absorption.singleton, places)
        return np.asarray(np.any([is_singleton[rows] for is_singleton, rows in marks], axis=0))

    def demeaned(self, block: Block, places: Sequence[Array], names: Sequence[str]) -> Array:
        """A row of ones, then each variable less its mean and what the effects explain."""
        moments, dense = self.absorption.moments, np.empty((1 + len(names), len(block)))
        dense[0] = 1.0
        if self.absorption.solved_low:
            for row, name in zip(dense[1:], names):
                row[:] = self._demeaned_exactly(block, places, name)
            return dense
        for row, name, mean in zip(dense[1:], names, moments.mean[moments.index(names)]):
            np.subtract(block.column(name), mean, out=row)
        for solved, codes in zip(self._solved(tuple(names)), places):
            subtract_levels(dense[1:], codes, solved)
        return dense

    def _demeaned_exactly(self, block: Block, places: Sequence[Array], name: str) -> Array:
        found, j = self.absorption, self.absorption.moments.names.index(name)
        if name in block.names:
            values = block.dense[1 + block.names.index(name)]
        else:
            values = block.sparse.align([name]).dense()[0] if block.sparse else DD.of(0.0)
        values -= found.moments.mean[j]
        for high, low, codes in zip(found.solved, found.solved_low, places):
            values -= DD(high[codes, j], low[codes, j])
        return np.asarray(values.hi)

    def _solved(self, names: tuple[str, ...]) -> list[Array]:
        if names not in self._columns:
            columns = self.absorption.moments.index(names)
            solved = [effect.take(columns, axis=1) for effect in self.absorption.solved]
            solved[0] += self.absorption.moments.center.low[columns]
            self._columns[names] = solved
        return self._columns[names]

    @cached_property
    def _columns(self) -> dict[tuple[str, ...], list[Array]]:
        return {}

"""What an analysis sees of a table: one sample for each group, or one for all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn
from sscp_cli.core.keys import Key
from sscp_cli.core.moments import Moments
from sscp_cli.core.sums import Sums
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.models.fixed_effects import FixedEffects

# The most that a matrix from elsewhere is taken to be rounded by, as a share of a sum of squares,
# where aliasing, selection or constancy is decided. SAS and R take such a matrix at face value.
FACE_VALUE = 1e-6


@dataclass(frozen=True)
class Sample:
    """The rows that one analysis is about, as moments: a group, or all groups together.

    `members` are the groups whose means --within has absorbed. `folds` add up to `moments`.
    """

    table: Table
    key: Key
    moments: Moments
    members: Sums | None = None
    folds: Moments | None = None
    # With absorbed effects, `moments` are those of what the effects leave unexplained.
    fixed: FixedEffects | None = None
    # If samples are windows that overlap along the last BY key, their span, such as "30 days".
    window: str = ""
    # If `moments` take a coarsely printed matrix at face value, the same with its true rounding.
    printed: Moments | None = None

    @property
    def is_within(self) -> bool:
        """Whether groups or effects are absorbed, and the intercept with them."""
        return bool(self.members or self.fixed)

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that centring has used."""
        if self.fixed:
            return self.fixed.absorption.parameters
        return len(self.members) if self.members else 1

    @property
    def n(self) -> float:
        return float(self.moments.n)

    def splits(self, names: Sequence[str]) -> Iterator[tuple[Sample, Moments]]:
        """For each fold, the others together and the fold itself. Sums only, so nothing cancels."""
        assert self.folds is not None
        stack = self.folds.select(names)

        def halves(members: list[int], outside: list[Moments]) -> Iterator[tuple[Sample, Moments]]:
            if len(members) == 1:
                yield (
                    Sample(self.table, self.key, reduce(add, outside).denoised()),
                    stack.at(members[0]),
                )
                return
            left, right = members[: len(members) // 2], members[len(members) // 2 :]
            for inner, other in ((left, right), (right, left)):
                yield from halves(
                    inner, [reduce(add, outside, stack.take(np.array(other)).pooled())]
                )

        return halves(list(range(len(stack.n))), [])

    def require_semidefinite(self, names: Sequence[str]) -> None:
        """Sums that sscp formed always are; a table from elsewhere may be pairwise or mistyped."""
        if not self.table.origin:
            return
        part = (self.printed or self.moments).select(names)
        if not is_semidefinite(
            part.csscp, np.minimum(part.noise, 2e-3 * part.squares / len(names))
        ):
            raise DataError(
                f"The matrix of {listing(names)} is not positive semidefinite, so no data could "
                "have made it.\n"
                "Check it for a typing error, or remake it with NOMISS and more digits."
            )


def require_listwise(table: Table, purpose: str) -> None:
    if table.recipe.pairwise:
        raise DataError(
            f"{purpose} needs one consistent matrix, and in a pairwise table each entry comes from "
            "different rows.\nBuild it again without --missing pairwise."
        )


def samples_of(
    table: Table, pool: bool = False, within: bool = False, cv: bool = False
) -> list[Sample]:
    recipe, groups = table.recipe, table.without_folds()
    if within and (pool or cv):
        raise UsageError(f"--within cannot go with {'--pool' if pool else '--cv'}.\nChoose one.")
    if cv and len(table.groups) < 2:
        raise UsageError(
            "--cv needs folds or groups to leave out.\nBuild the table with --folds 10."
        )
    if within:
        require_listwise(table, "--within")
        if not recipe.by:
            raise UsageError("--within needs groups to absorb.\nBuild the table with --by.")
        table.require("--within", "n", "scale", "intercept")
        return [replace(_sample(table, (), groups.moments.within()), members=groups)]
    if (pool or cv) and len(table.groups) > 1:
        table.require("Pooling groups", "means", "n")
    if cv and not recipe.folds:
        return [_sample(table, (), groups.moments.pooled(), groups.moments)]
    if pool:
        folds = _folds(table.sums, None) if cv else None
        return [_sample(table, (), groups.moments.pooled(), folds)]
    return [
        _sample(table, key, groups.moments.at(i), _folds(table.sums, key) if cv else None)
        for i, key in enumerate(groups.keys)
    ]


def _sample(table: Table, key: Key, moments: Moments, folds: Moments | None = None) -> Sample:
    moments = moments.denoised()
    if table.origin and not table.recipe.pairwise:
        most = np.where(moments.squares > 0, FACE_VALUE * moments.squares, np.inf)
        if (moments.noise > most).any():
            taken = replace(moments, noise=np.minimum(moments.noise, most))
            return Sample(table, key, taken, folds=folds, printed=moments)
    return Sample(table, key, moments, folds=folds)


def absorbed_samples(
    table: Table,
    pool: bool,
    within: bool,
    cv: bool,
    working: Callable[[str], None] | None,
    threads: int,
) -> list[Sample]:
    """`samples_of`, with the table's effects absorbed."""
    from sscp_cli.models.fixed_effects import FixedEffects

    if cv:
        raise UsageError(
            "--cv cannot go with absorbed effects: the levels of held-out rows have no estimate.\n"
            "Leave one out. An effect with few levels can be a --class instead."
        )
    if within:
        raise UsageError(
            "--within cannot go with --absorb.\nAbsorb the groups too, and use --pool."
        )
    samples, failures = [], []
    for sample in samples_of(table, pool):
        try:
            fixed = FixedEffects.of(table, sample.key, sample.moments, working, threads)
            samples.append(replace(sample, moments=fixed.absorption.moments, fixed=fixed))
        except DataError as error:
            failures.append((sample.key, error))
    if not samples:
        raise failures[0][1]
    if failures:
        where = name_groups(table.recipe.by, [key for key, _ in failures])
        warn(f"{where}No result. {str(failures[0][1]).splitlines()[0]}")
    return samples


def _folds(sums: Sums, key: Key | None) -> Moments:
    if key is not None:
        return sums.moments.take(np.flatnonzero([label[:-1] == key for label in sums.keys]))
    folds = sums.keys.columns[-1].compact()
    members = (np.flatnonzero(folds.codes == fold) for fold in range(len(folds.levels)))
    return Moments.concat([sums.moments.take(m).pooled().map(lambda a: a[None]) for m in members])


def name_groups(by: Sequence[str], keys: Sequence[Key]) -> str:
    """The opening of a message about these groups."""
    if not by:
        return ""
    shown = [", ".join(f"{name}={part}" for name, part in zip(by, key)) for key in keys]
    return f"Group {quote(shown[0])}: " if len(keys) == 1 else f"Groups {listing(shown, 5)}: "

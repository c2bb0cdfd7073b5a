"""What an analysis sees of a table: one sample for each group, or one for all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.model import Fitted, Model
from sscp_cli.core.moments import Moments
from sscp_cli.core.results import About, Part, Result
from sscp_cli.core.table import Table

if TYPE_CHECKING:
    from sscp_cli.models.fixed_effects import FixedEffects

MOST_WARNINGS = 10


@dataclass(frozen=True)
class Sample:
    """The rows that one analysis is about, as moments: a group, or all groups together.

    `members` are the groups whose means --within has absorbed. `folds` add up to `moments`.
    """

    table: Table
    key: Key
    moments: Moments
    members: Groups | None = None
    folds: Moments | None = None
    # With absorbed effects, `moments` are those of what the effects leave unexplained.
    fixed: FixedEffects | None = None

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
        part = self.moments.select(names)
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
    recipe, groups = table.recipe, table.by_groups()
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
        return [Sample(table, (), groups.stack.within().denoised(), groups)]
    if (pool or cv) and len(table.groups) > 1:
        table.require("Pooling groups", "means", "n")
    if cv and not recipe.folds:
        return [Sample(table, (), groups.stack.pooled().denoised(), folds=groups.stack)]
    if pool:
        folds = _folds(table.groups, None) if cv else None
        return [Sample(table, (), groups.stack.pooled().denoised(), folds=folds)]
    return [
        Sample(table, key, groups[key].denoised(), folds=_folds(table.groups, key) if cv else None)
        for key in groups
    ]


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
        where = _where(table.recipe.by, [key for key, _ in failures])
        warn(f"{where}No result. {str(failures[0][1]).splitlines()[0]}")
    return samples


def _folds(groups: Groups, key: Key | None) -> Moments:
    if key is not None:
        return groups.arrange([label for label in groups if label[:-1] == key]).stack
    members: dict[str, list[Key]] = {}
    for label in groups:
        members.setdefault(label[-1], []).append(label)
    return Moments.concat(
        [groups.arrange(m).stack.pooled().map(lambda a: a[None]) for m in members.values()]
    )


def analyse(command: str, samples: Sequence[Sample], one: Callable[[Sample], Part]) -> Result:
    """A group that cannot be analysed is reported and passed over, unless every group is such."""
    parts, failures = [], []
    places: dict[str, list[Key]] = {}
    for sample in samples:
        try:
            parts.append(_part_of(sample, one))
            messages = parts[-1].warnings
        except DataError as error:
            failures.append(error)
            messages = [f"No result. {str(error).splitlines()[0]}"]
        for message in dict.fromkeys(messages):
            places.setdefault(message, []).append(sample.key)
    by = samples[0].table.recipe.by if samples[0].key else ()
    if not parts:
        opening = f"No group has a result. {_where(by, [samples[0].key])}" * (len(samples) > 1)
        raise DataError(f"{opening}{failures[0]}")
    for message, keys in list(places.items())[:MOST_WARNINGS]:
        warn(_where(by, keys) + message)
    if len(places) > MOST_WARNINGS:
        warn(f"There are {len(places) - MOST_WARNINGS:,} more such warnings.")
    result = Result(command, parts, by)
    result.make_model = partial(_model_of, result, samples[0]) if parts[0].fitted else None
    return result


def _part_of(sample: Sample, one: Callable[[Sample], Part]) -> Part:
    if sample.folds is not None and len(sample.folds.n) < 2:
        raise DataError("All rows fell in one fold.\nUse more rows, or leave out --cv.")
    with np.errstate(all="ignore"):
        part = one(sample)
    part.key, part.about = sample.key, _about(sample, part.about)
    part.warnings += _lone_levels(sample) + _uneven_folds(sample)
    if sample.fixed:
        part.tables.setdefault("absorbed", sample.fixed.table())
        part.warnings += sample.fixed.absorption.warnings
    return part


def _model_of(result: Result, first: Sample) -> Model:
    command, table = result.command, first.table
    fits: dict[Key, Fitted] = {part.key: part.fitted() for part in result.parts if part.fitted}
    is_linear = isinstance(next(iter(fits.values())), tuple)
    if first.members and is_linear:
        return Model.of(command, table, table.recipe.by, _for_each_group(fits[()], first.members))
    if first.members:
        raise UsageError(f"{command} --within makes no model to save.\nUse --pool.")
    if first.fixed and not is_linear:
        raise UsageError(f"{command} with absorbed effects makes no model.\nLeave out --save.")
    return Model.of(command, table, result.by, fits)


def _about(sample: Sample, own: About) -> About:
    table, recipe = sample.table, sample.table.recipe
    return replace(
        own,
        rows=np.nan if "n" in table.lacks else float(sample.moments.n.max()),
        dropped=table.counts.dropped,
        where=recipe.where.text if recipe.where else "",
        weight=recipe.weight or "",
        freq=recipe.freq or "",
        absorbed=sample.fixed.names if sample.fixed else (),
        within=recipe.by if sample.members else (),
    )


def _uneven_folds(sample: Sample) -> list[str]:
    """Folds far more uneven than chance would make them hold repeated rows together."""
    count = sample.table.recipe.folds
    if sample.folds is None or not count:
        return []
    expected = sample.n / count
    sizes = np.append(sample.folds.n, np.zeros(max(count - len(sample.folds.n), 0)))
    chi_square = ((sizes - expected) ** 2).sum() / expected
    if chi_square < 3 * count + 30 or np.abs(sizes / expected - 1).max() < 0.2:
        return []
    return [
        "The folds are very uneven, as when equal rows share a fold, so cv_mse may be too large. "
        "Build the table again, from few large files."
    ]


def _lone_levels(sample: Sample) -> list[str]:
    if sample.folds is None:
        return []
    alone = np.count_nonzero(sample.folds.raw_squares, axis=0) == 1
    names = [sample.folds.names[j] for j in np.flatnonzero(alone)]
    if not (levels := [name for name in names if sample.table.recipe.level_of(name)]):
        return []
    return [
        f"Only one fold has {listing(levels, 5)}. Held out, such rows are predicted as another "
        "level, so cv_mse depends on --reference."
    ]


def _for_each_group(equations: Fitted, members: Groups) -> dict[Key, Fitted]:
    """The common slopes of --within, through each group's own means."""
    assert isinstance(equations, tuple)
    fits: dict[Key, Fitted] = {}
    for key, moments in members.items():
        own = []
        for fit in equations:
            means = moments.select([fit.response, *fit.names]).mean
            root = None if fit.root is None else fit.root.copy()
            if root is not None:
                root[0, 0] = fit.rmse / np.sqrt(moments.weight)
            intercept = float(means[0] - means[1:] @ fit.slopes)
            own.append(
                replace(
                    fit, center=means[1:], level=float(means[0]), intercept=intercept, root=root
                )
            )
        fits[key] = tuple(own)
    return fits


def _where(by: Sequence[str], keys: Sequence[Key]) -> str:
    if not by:
        return ""
    shown = [", ".join(f"{name}={part}" for name, part in zip(by, key)) for key in keys]
    return f"Group {quote(shown[0])}: " if len(keys) == 1 else f"Groups {listing(shown, 5)}: "

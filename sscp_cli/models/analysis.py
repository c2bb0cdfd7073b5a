"""Running an analysis on each sample, and gathering the parts, warnings and model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.errors import DataError, UsageError, listing, warn
from sscp_cli.core.keys import Key
from sscp_cli.core.sums import Sums
from sscp_cli.models.samples import Sample, name_groups
from sscp_cli.results.answer import Answer, Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import RowsUsed
from sscp_cli.table.model import Fitted, Model

MOST_WARNINGS = 10


def analyse(
    command: str,
    samples: Sequence[Sample],
    one: Callable[[Sample], GroupResult],
    presentation: Presentation | None = None,
) -> Answer:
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
        opening = f"No group has a result. {name_groups(by, [samples[0].key])}"
        raise DataError(f"{opening if len(samples) > 1 else ''}{failures[0]}")
    for message, keys in list(places.items())[:MOST_WARNINGS]:
        warn(name_groups(by, keys) + message)
    if len(places) > MOST_WARNINGS:
        warn(f"There are {len(places) - MOST_WARNINGS:,} more such warnings.")
    return Answer(command, parts, by, presentation or Presentation())


def _part_of(sample: Sample, one: Callable[[Sample], GroupResult]) -> GroupResult:
    if sample.folds is not None and len(sample.folds.n) < 2:
        raise DataError("All rows fell in one fold.\nUse more rows, or leave out --cv.")
    with np.errstate(all="ignore"):
        part = one(sample)
    part.keys, part.rows_used = [sample.key], _rows_used(sample)
    part.sizes = [np.nan if "n" in sample.table.lacks else float(sample.moments.n.max())]
    part.warnings += _lone_levels(sample) + _uneven_folds(sample)
    if sample.fixed:
        part.tables.setdefault("absorbed", sample.fixed.table())
        part.warnings += sample.fixed.absorption.warnings
    return part


def model_of(result: Answer, first: Sample) -> Model:
    command, table = result.command, first.table
    fits: dict[Key, Fitted] = {
        part.key: part.make_fit() for part in result.results if part.make_fit
    }
    is_linear = isinstance(next(iter(fits.values())), tuple)
    if first.members and is_linear:
        return Model.of(command, table, table.recipe.by, _for_each_group(fits[()], first.members))
    if first.members:
        raise UsageError(f"{command} --within makes no model to save.\nUse --pool.")
    if first.fixed and not is_linear:
        raise UsageError(f"{command} with absorbed effects makes no model.\nLeave out --save.")
    return Model.of(command, table, tuple(result.by), fits)


def _rows_used(sample: Sample) -> RowsUsed:
    own = RowsUsed()
    table, recipe = sample.table, sample.table.recipe
    if fixed := sample.fixed:
        levels = dict(zip(fixed.names, map(int, fixed.absorption.levels)))
        own = replace(own, absorbed=levels, singletons=int(sum(fixed.absorption.singletons)))
    return replace(
        own,
        dropped=table.counts.dropped,
        is_partial=table.is_partial,
        where=recipe.where.text if recipe.where else "",
        window=sample.window,
        weight=recipe.weight or "",
        freq=recipe.freq or "",
        within=recipe.by if sample.members else (),
        folds=0 if sample.folds is None else len(sample.folds.n),
        fold_groups=() if sample.folds is None or recipe.folds else recipe.by,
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


def _for_each_group(equations: Fitted, members: Sums) -> dict[Key, Fitted]:
    """The common slopes of --within, through each group's own means."""
    assert isinstance(equations, tuple)
    fits: dict[Key, Fitted] = {}
    for group, key in enumerate(members.keys):
        moments, own = members.moments.at(group), []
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

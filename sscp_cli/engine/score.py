"""Applying a function of each block to every row of the data, in order."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, empty_input, listing, note, quote, tell, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.design.columns import joint_request, request_for, scope_of
from sscp_cli.design.matrix import Designer
from sscp_cli.design.review import causes
from sscp_cli.engine.scan import Scan
from sscp_cli.engine.settings import Settings
from sscp_cli.formats.changed_columns import naming_other_types
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.kept_types import cast_kept, kept_types
from sscp_cli.formats.plain import for_text_output
from sscp_cli.formats.source import Chunk
from sscp_cli.language.names import Finder, distinct, element_names
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import Recipe

T = TypeVar("T")


class BlockScores(NamedTuple):
    """A block's `values`, as outputs x rows, and marks for some sorts of row."""

    values: Array
    # Its group and levels are known to the model.
    is_known: Array
    # The data that were fitted do not determine its scores.
    is_not_estimable: Array
    # It lacks the random effect of some level, which is new.
    has_new_level: Array


class Scorer(Protocol):
    """A model as scoring needs it."""

    recipe: Recipe

    def apply(self, block: Block, weights: Array) -> BlockScores: ...

    def columns(self, values: Array, actual: dict[str, Array]) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Scored:
    """The counts of the rows that were scored."""

    counts: Counts
    unseen: int = 0
    not_estimable: int = 0
    new_levels: int = 0

    def __add__(self, other: Scored) -> Scored:
        return Scored(
            self.counts + other.counts,
            self.unseen + other.unseen,
            self.not_estimable + other.not_estimable,
            self.new_levels + other.new_levels,
        )


def score_rows(
    scorer: Scorer,
    optional: Mapping[str, Recipe],
    weight: str | None,
    dataset: Dataset,
    keep: list[str],
    typed: bool,
    settings: Settings,
    where: str | None,
    encode: Callable[[dict[str, Any]], T],
    write: Callable[[T], None],
) -> None:
    """Score every row, and pass the results to `write` in the order of the input.

    `optional` makes the responses and the `weight`, where the data have their columns.

    What is kept from a text file stays as written, but a `typed` output gets the model's numbers.
    """
    if not dataset.columns:
        raise empty_input(dataset.name)
    _require_columns(scorer.recipe, optional.values(), dataset)
    scope = scope_of(dataset)
    extras = {
        name: recipe for name, recipe in optional.items() if not _lacking(recipe, scope.columns)
    }
    if weight and weight not in extras:
        absent = _lacking(optional[weight], scope.columns)
        role = "the model's weight" if absent == [weight] else "which the model's weight needs"
        warn(
            f"{dataset.first.name} has no column {listing(absent)}, {role}, so pi_low, "
            "pi_high and any diagnostics are for a row of weight 1."
        )
    kept = tuple(scope.columns.listed if keep == ["*"] else scope.columns.many(keep, "--keep"))
    filtering = Recipe(where=None if where is None else scope.condition(where))
    request = joint_request([filtering, scorer.recipe, *extras.values()])
    some = kept or (() if request.columns else tuple(dataset.columns)[:1])
    request = replace(request, keep=some, in_order=True, scale=1)
    job = _Job(
        scorer=scorer,
        extras=extras,
        weight=weight,
        options=dataset.options,
        kept=kept,
        types=kept_types(dataset, kept, request.numbers) if typed else None,
    )
    total = Scored(Counts())

    def work(chunk: Chunk) -> tuple[T, Scored, tuple[str, ...]] | None:
        if chunk.decode is None:
            return None
        columns, scored = job(frame := chunk.decode())
        return encode(columns), scored, (*chunk.notes, *frame.notes)

    def consume(result: tuple[T, Scored, tuple[str, ...]] | None) -> None:
        nonlocal total
        assert result is not None
        write(result[0])
        total += result[1]
        for message in result[2]:
            tell(message)

    with naming_other_types(dataset):
        Scan(dataset, request, replace(settings, scheduler=None)).stream(work, consume)
    if where is not None and total.counts.read == total.counts.filtered:
        raise DataError(f"No row of {dataset.name} matches --where.\nCheck the condition.")
    _report(total, dataset.name)


def _require_columns(recipe: Recipe, optional: Collection[Recipe], dataset: Dataset) -> None:
    """Refuse data that lack a column of the model, or under --union-by-name take it as missing.

    So too for an `optional` response or weight that has some of its columns.
    """
    finder = scope_of(dataset).columns
    for each in (recipe, *optional):
        _refuse_twins(each, dataset, finder)
    absent = _lacking(recipe, finder)
    if dataset.options.union_by_name:
        wanted = (request_for(each).columns for each in optional)
        dataset.take_as_missing(chain(absent, *(w for w in wanted if any(map(finder.get, w)))))
    elif absent:
        raise DataError(
            f"{dataset.first.name} has no column {listing(absent)}, which the model needs.\n"
            f"Add it, or to take it as missing where it is absent, pass {Remedy('--union-by-name')}"
        )


def _lacking(recipe: Recipe, columns: Finder) -> list[str]:
    """The columns that are not there. Vectors of another length are found as they are read."""
    vectors = {n: name for name, length in recipe.vectors for n in element_names(name, length)}
    absent = (vectors.get(n, n) for n in request_for(recipe).columns if not columns.get(n))
    return [name for name in dict.fromkeys(absent) if not columns.get(name)]


def _refuse_twins(recipe: Recipe, dataset: Dataset, columns: Finder) -> None:
    """Refuse a column that would stand for one of the model's, but was another in its data."""
    for name in recipe.case_twins:
        found = columns.get(name) or name
        if found != name and found in recipe.case_twins and name in request_for(recipe).columns:
            raise DataError(
                f"{dataset.first.name} has no column {quote(name)}, and {quote(found)} was another "
                "column in the data that were fitted.\nAdd the first, or leave out the second."
            )


@dataclass(frozen=True)
class _Job:
    """The scoring of one frame. `extras` make the responses and the weight that the data have.

    `types` are as `kept_types` gives them, or None if the output is text.
    """

    scorer: Scorer
    extras: Mapping[str, Recipe]
    weight: str | None
    options: ReadOptions
    kept: tuple[str, ...]
    types: Mapping[str, Any] | None

    def __call__(self, frame: Frame) -> tuple[dict[str, Any], Scored]:
        scorer, block = self.scorer, Designer(self.scorer.recipe, self.options).design(frame)
        actual = {name: self._extra(frame, name) for name in self.extras}
        weights = actual.get(self.weight or "", np.ones(frame.rows))[block.row_numbers]
        scores = scorer.apply(block, np.where(weights > 0, weights, np.nan))
        columns = scorer.columns(_in_every_row(frame, block, scores.values), actual)
        to_copy = self._to_copy(frame)
        copied = dict(zip(distinct(self.kept, columns), (to_copy[name] for name in self.kept)))
        counts = block.row_counts + frame.left_out
        marks = ~scores.is_known, scores.is_not_estimable, scores.has_new_level
        return copied | columns, Scored(counts, *(int(each.sum()) for each in marks))

    def _to_copy(self, frame: Frame) -> dict[str, Any]:
        if self.types is None:
            return {name: for_text_output(frame.kept[name], name) for name in self.kept}
        return frame.kept | {n: cast_kept(frame, n, type_) for n, type_ in self.types.items()}

    def _extra(self, frame: Frame, name: str) -> Array:
        block = Designer(self.extras[name], self.options).design(frame)
        return np.asarray(_in_every_row(frame, block, block.values([name]).T)[0])


def _in_every_row(frame: Frame, block: Block, values: Array) -> Array:
    """A block's values among the rows of its frame, with NaN for the others."""
    if block.frame_rows is None:
        return np.ascontiguousarray(values)
    full = np.full((len(values), frame.rows), np.nan)
    full[:, block.frame_rows] = values
    return full


def _report(total: Scored, name: str) -> None:
    counts = total.counts
    if not counts.read:
        raise DataError(f"{name} has column names but no rows.\nCheck the file.")
    if total.not_estimable:
        warn(
            f"The model cannot estimate {counted(total.not_estimable, 'row')}, unlike any that it "
            "was fitted on. Their predictions depend on which terms were aliased."
        )
    if total.new_levels:
        note(
            f"In {counted(total.new_levels, 'row')}, a grouping has a level that the model has not "
            "seen. Its random effects are taken as zero, which leaves the fixed part."
        )
    if unscored := counts.dropped + total.unseen:
        reasons = [causes(counts)]
        if total.unseen:
            reasons.append(f"{total.unseen:,} with a level or group that the model has not seen")
        why = "; ".join(filter(None, reasons))
        say = note if unscored < counts.read - counts.filtered else warn
        say(
            f"{unscored:,} of {counted(counts.read - counts.filtered, 'row')} could not be "
            f"scored and are left empty: {why}."
        )

"""Applying a function of each block to every row of the data, in order."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, empty_input, listing, note, tell, warn
from sscp_cli.core.names import Finder
from sscp_cli.core.recipe import FEATURE, Recipe
from sscp_cli.core.results import distinct
from sscp_cli.design.dropped_rows import causes
from sscp_cli.design.matrix import Designer
from sscp_cli.design.roles import request_for, scope_of
from sscp_cli.engine.scan import Scan
from sscp_cli.engine.settings import Settings
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk

T = TypeVar("T")


class Scorer(Protocol):
    """A model as scoring needs it."""

    recipe: Recipe

    def apply(self, block: Block, weights: Array) -> tuple[Array, Array]: ...

    def not_estimable(self, block: Block) -> Array: ...

    def columns(self, values: Array, actual: dict[str, Array]) -> dict[str, Any]: ...


@dataclass
class Scored:
    """The counts of the rows that were scored."""

    counts: Counts
    unseen: int = 0
    not_estimable: int = 0


def score_rows(
    scorer: Scorer,
    responses: Mapping[str, Recipe],
    weight: str | None,
    dataset: Dataset,
    keep: list[str],
    typed: bool,
    settings: Settings,
    where: str | None,
    encode: Callable[[dict[str, Any]], T],
    write: Callable[[T], None],
) -> None:
    """`responses` and `weight` are used where the data have their columns.

    What is kept from a text file stays as written, but a `typed` output gets the model's numbers.
    """
    if not dataset.columns:
        raise empty_input(dataset.name)
    finder = Finder(dataset.columns, "column", dataset.first.name)

    def lacking(recipe: Recipe) -> list[str]:
        names = request_for(recipe).columns
        return [
            n
            for n in names
            if not (finder.get(n) or (dataset.first.open_ended and FEATURE.fullmatch(n)))
        ]

    if absent := lacking(scorer.recipe):
        raise DataError(
            f"{dataset.first.name} has no column {listing(absent)}, which the model needs.\nAdd it."
        )
    extras = dict(responses) | ({weight: Recipe((weight,))} if weight else {})
    extras = {name: recipe for name, recipe in extras.items() if not lacking(recipe)}
    scope = scope_of(dataset.columns, dataset.first.name, dataset.first.open_ended)
    filtering = Recipe(where=None if where is None else scope.condition(where))
    requests = [request_for(recipe) for recipe in (filtering, scorer.recipe, *extras.values())]
    kept = tuple(dataset.columns) if keep == ["*"] else tuple(finder.many(keep))
    request = replace(
        requests[0],
        numbers=tuple(dict.fromkeys(name for r in requests for name in r.numbers)),
        labels=tuple(dict.fromkeys(name for r in requests for name in r.labels)),
        keep=kept or (() if any(r.columns for r in requests) else tuple(dataset.columns)[:1]),
        in_order=True,
        scale=1,
    )
    designer, total = Designer(scorer.recipe, dataset.options), Scored(Counts())

    def spread(frame: Frame, rows: Array | None, values: Array) -> Array:
        full = np.full((len(values), frame.rows), np.nan)
        full[:, slice(None) if rows is None else rows] = values
        return full

    def extra(frame: Frame, name: str) -> Array:
        block = Designer(extras[name], dataset.options).design(frame)
        return np.asarray(spread(frame, block.frame_rows, block.values([name]).T)[0])

    def work(chunk: Chunk) -> tuple[T, Scored, tuple[str, ...]] | None:
        frame = chunk.decode() if chunk.decode else None
        if frame is None:
            return None
        block = designer.design(frame)
        actual = {name: extra(frame, name) for name in extras}
        weights = actual.get(weight or "", np.ones(frame.rows))
        weights = np.where(weights > 0, weights, np.nan)[
            slice(None) if block.frame_rows is None else block.frame_rows
        ]
        values, known = scorer.apply(block, weights)
        columns = scorer.columns(spread(frame, block.frame_rows, values), actual)
        own = frame.kept | (dict(frame.numbers) if typed and dataset.first.columns_are_text else {})
        copied = dict(zip(distinct(kept, columns), (own[name] for name in kept)))
        return (
            encode(copied | columns),
            Scored(
                block.row_counts + frame.left_out,
                int((~known).sum()),
                int((scorer.not_estimable(block) & known).sum()),
            ),
            (*chunk.notes, *frame.notes),
        )

    def consume(result: tuple[T, Scored, tuple[str, ...]] | None) -> None:
        assert result is not None
        write(result[0])
        total.counts = total.counts + result[1].counts
        total.unseen = total.unseen + result[1].unseen
        total.not_estimable += result[1].not_estimable
        for message in result[2]:
            tell(message)

    Scan(dataset, request, replace(settings, scheduler=None)).stream(work, consume)
    counts = total.counts
    if where is not None and counts.read == counts.filtered:
        raise DataError(f"No row of {dataset.name} matches --where.\nCheck the condition.")
    if not counts.read:
        raise DataError(f"{dataset.name} has column names but no rows.\nCheck the file.")
    if total.not_estimable:
        warn(
            f"The model cannot estimate {counted(total.not_estimable, 'row')}, unlike any that it "
            "was fitted on. Their predictions depend on which terms were aliased."
        )
    if unscored := counts.dropped + total.unseen:
        why = [
            causes(counts),
            f"{total.unseen:,} with a level or group that the model has not seen"
            * bool(total.unseen),
        ]
        note(
            f"{unscored:,} of {counted(counts.read - counts.filtered, 'row')} could not be "
            f"scored and are left empty: {'; '.join(filter(None, why))}."
        )

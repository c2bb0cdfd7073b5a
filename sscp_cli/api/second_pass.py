"""The analyses that go back to the rows: robust standard errors, and classification errors."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.api.inputs import Path, protect
from sscp_cli.api.kept_sandwich import kept_sandwich, reads_rows
from sscp_cli.core.block import Block, Coded
from sscp_cli.core.errors import DataError, UsageError, listing, quote, visible
from sscp_cli.core.groups import Key
from sscp_cli.design.like_levels import LevelsSeen
from sscp_cli.design.saved_recipe import read_as_saved
from sscp_cli.engine.second_pass import rescan
from sscp_cli.engine.settings import Settings
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.language.names import Finder, Names
from sscp_cli.language.tree import spelled
from sscp_cli.models.multivariate.discrim import Confusion, Discriminant
from sscp_cli.models.regression.clusters import Clusters
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.reg import Sandwich
from sscp_cli.models.regression.robust import Meats, Sandwiches
from sscp_cli.table.saved_levels import table_levels


def _second_pass(
    given: AnalysisInput, data: Any, flag: str, output: str | None = None
) -> tuple[Dataset, Settings]:
    """The rows, to be read with their levels spelled as in the table."""
    dataset, settings = given.second_pass(data, flag, output)
    if not given.raw:
        read_as_saved(dataset, given.table.recipe, table_levels(given.table))
    return dataset, settings


def sandwich_of(given: AnalysisInput, data: Any, robust: str | None, cluster: Names) -> Sandwich:
    if robust and not reads_rows(given, data):
        return kept_sandwich(given, robust)
    dataset, settings = _second_pass(given, data, "--cluster" if cluster else "--robust")
    columns = tuple(Finder(dataset.columns, "column", dataset.first.name).many(cluster))
    if len(columns) > 2:
        raise UsageError(
            f"--cluster takes one or two columns, not {listing(columns)}.\nName fewer."
        )
    if robust in ("hc2", "hc3") and (given.table.recipe.absorb or given.model.endogenous):
        raise UsageError(
            f"--robust {robust} needs each row's leverage, which is not found with --absorb or "
            "--endog.\nUse hc1."
        )

    def sandwich(fits: Mapping[Key, Sequence[Fit]]) -> Callable[[Fit], Fit]:
        sandwiches = Sandwiches(fits, robust or "cluster", len(columns))
        seen = {name: LevelsSeen() for name in columns if name not in given.table.recipe.labelled}

        def visit(block: Block, frame: Frame) -> Meats:
            for name, levels in seen.items():
                levels.add(frame.labels[name], block.row_numbers)
            with np.errstate(all="ignore"):
                return sandwiches.gather(block, [_clusters(block, frame, c) for c in columns])

        meats = rescan(given.table, dataset, settings, visit, columns)
        sandwiches.check_levels(meats)
        for name, levels in seen.items():
            levels.note(name)
        return partial(sandwiches.adjusted, meats=meats)

    return sandwich


def _clusters(block: Block, frame: Frame, column: str) -> Clusters:
    (codes, levels), rows = frame.labels[column], block.row_numbers
    if (blank := rows[codes[rows] < 0]).size:
        raise DataError(
            f"{frame.place(int(blank[0]))}: column {quote(column)} is missing, so the row has no "
            "cluster.\nFill it in, or build the table without such rows, as with "
            f"--where 'not missing({visible(spelled(column))})'."
        )
    return Clusters.of(Coded(codes[rows], levels))


def classified(
    model: Discriminant, given: AnalysisInput, data: Any, loo: bool, posteriors: Path | None
) -> Confusion:
    path = None if posteriors is None else os.fspath(posteriors)
    dataset, settings = _second_pass(given, data, "--loo" if loo else "--posteriors", path)
    if path is None:
        return rescan(given.table, dataset, settings, lambda block, _: model.classify(block, loo))
    from sscp_cli.store.scored_rows import row_writer

    def visit(block: Block, frame: Frame) -> Confusion:
        rows = block.row_numbers
        return model.classify(
            block, loo, rows if frame.source_rows is None else frame.source_rows[rows]
        )

    if given.raw:
        protect(given.raw.inputs or (), path)
    with row_writer(path) as writer:

        def show(before: int, found: Confusion) -> None:
            assert found.rows is not None
            writer.write(writer.encode(found.rows | {"row": found.rows["row"] + before + 1}))

        return rescan(given.table, dataset, settings, visit, in_order=show)

"""The analyses that go back to the rows: robust standard errors, and classification errors."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.api.cluster_variables import ClusterVariables, named_terms
from sscp_cli.api.inputs import Path, protect
from sscp_cli.api.kept_sandwich import kept_sandwich, reads_rows
from sscp_cli.core.block import Block, Coded
from sscp_cli.core.errors import DataError, UsageError, quote, visible
from sscp_cli.core.keys import Key
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.design.like_levels import LevelsSeen
from sscp_cli.design.roles import scope_of
from sscp_cli.design.saved_recipe import read_as_saved
from sscp_cli.engine.second_pass import rescan
from sscp_cli.engine.settings import Settings
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.language.names import Names
from sscp_cli.models.multivariate.discrim import Confusion, Discriminant
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.reg import Sandwich
from sscp_cli.models.regression.robust import Meats, Sandwiches
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import table_levels


def _second_pass(
    given: AnalysisInput, data: Any, flag: str, output: str | None = None
) -> tuple[Dataset, Settings]:
    """The rows, to be read with their levels spelled as in the table."""
    dataset, settings = given.second_pass(data, flag, output)
    if not given.raw:
        read_as_saved(dataset, given.table.recipe, table_levels(given.table))
    return dataset, settings


def sandwich_of(given: AnalysisInput, data: Any, kind: str, cluster: Names) -> Sandwich:
    """`kind` is the value of --robust or, with clusters, of --cluster-type."""
    if cluster and data is None and given.saved:
        from sscp_cli.api.clustered_table import clustered_by_keys

        return clustered_by_keys(given, given.saved, cluster, kind)
    if not cluster and not reads_rows(given, data):
        return kept_sandwich(given, kind)
    dataset, settings = _second_pass(given, data, "--cluster" if cluster else "--robust")
    scope = scope_of(dataset.columns, dataset.first.name, dataset.first.open_ended)
    variables = ClusterVariables.of(cluster, kind, scope, named_terms(given))
    if kind in ("hc2", "hc3") and (given.table.recipe.absorb or given.model.endogenous):
        raise UsageError(
            f"--robust {kind} needs each row's leverage, which is not found with --absorb or "
            "--endog.\nUse hc1."
        )

    def sandwich(fits: Mapping[Key, Sequence[Fit]]) -> Callable[[Fit], Fit]:
        sandwiches = Sandwiches(fits, kind, len(variables.ways))
        known = {*given.table.recipe.structural, *variables.recipe.computed}
        seen = {name: LevelsSeen() for name in variables.columns if name not in known}

        def visit(block: Block, frame: Frame) -> Meats:
            for name, levels in seen.items():
                levels.add(frame.labels[name], block.row_numbers)
            columns = {
                name: _levels(block, frame, name, variables.recipe, dataset.options)
                for name in variables.columns
            }
            with np.errstate(all="ignore"):
                return sandwiches.gather(block, variables.clusters(columns))

        meats = rescan(given.table, dataset, settings, visit, variables.recipe)
        sandwiches.check_levels(meats)
        for name, levels in seen.items():
            levels.note(name)
        return partial(sandwiches.adjusted, meats=meats)

    return sandwich


def _levels(block: Block, frame: Frame, name: str, recipe: Recipe, options: ReadOptions) -> Coded:
    """A cluster variable in the rows of the block. No other row is computed with."""
    rows = block.row_numbers
    if name in recipe.computed:
        used = frame if block.frame_rows is None else frame.take(rows)
        column = Evaluator(used, options).levels(name, recipe.computed[name])
    else:
        column = Coded(frame.labels[name].codes[rows], frame.labels[name].levels)
    if (blank := rows[column.codes < 0]).size:
        raise DataError(
            f"{frame.place(int(blank[0]))}: column {quote(name)} is missing, so the row has no "
            "cluster.\nFill it in, or build the table without such rows, as with "
            f"--where 'not missing({visible(recipe.tree_of(name).text)})'."
        )
    return column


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

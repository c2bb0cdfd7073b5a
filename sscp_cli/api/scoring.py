"""Applying a saved model to data."""

from __future__ import annotations

import os
from functools import partial
from typing import Any, Unpack

from sscp_cli.api.inputs import Path, dataset_of, only_rectangle, protect_paths
from sscp_cli.api.options import Reading, checked, pick, read_options
from sscp_cli.api.result import Result
from sscp_cli.files.listing import expand
from sscp_cli.language.names import Names, as_list
from sscp_cli.store.model_in import model_from
from sscp_cli.table.model import Model


def load_model(path: Path) -> Model:
    """A model that `save` wrote, or SAS's OUTEST= or PROC PRINCOMP's OUTSTAT=."""
    return model_from(only_rectangle(expand([os.fspath(path)])[0], "model"))


def score(
    model: Model | Result | Path,
    data: Any,
    *,
    output: Path | None = None,
    keep: Names = None,
    alpha: float = 0.05,
    where: str | None = None,
    **options: Unpack[Reading],
) -> Any:
    """A row for each row of `data`, streamed to `output` or returned as an Arrow table.

    With `where`, only the rows that match. A filter that the model was fitted under does not apply.
    """
    import pyarrow as pa

    from sscp_cli.design.saved_recipe import read_as_saved
    from sscp_cli.engine.score import score_rows
    from sscp_cli.engine.settings import Settings
    from sscp_cli.models.predict import Predictor, recipe_for
    from sscp_cli.store.scored_rows import as_arrow, row_writer
    from sscp_cli.store.writers import is_parquet
    from sscp_cli.table.saved_levels import model_levels

    given, target = checked(options, Reading), None if output is None else os.fspath(output)
    if isinstance(model, Result):
        model = model.model
    elif not isinstance(model, Model):
        protect_paths([os.fspath(model)], target)
        model = load_model(model)
    predictor = Predictor(model, alpha)
    dataset = dataset_of(data, read_options(given, model.reading), target)
    read_as_saved(dataset, model.recipe, model_levels(model))
    run = partial(
        score_rows,
        predictor,
        {name: recipe_for(model.recipe, [name]) for _, name in predictor.equations},
        model.recipe.weight if predictor.intervals else None,
        dataset,
        as_list(keep),
        target is None or is_parquet(target),
        pick(Settings, given),
        where,
    )
    if target is None:
        tables: list[Any] = []
        run(as_arrow, tables.append)
        return pa.concat_tables(tables, promote_options="permissive")
    with row_writer(target) as writer:
        run(writer.encode, writer.write)
    return None

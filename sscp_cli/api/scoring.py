"""Applying a saved model to data."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, Unpack, runtime_checkable

from sscp_cli.api.inputs import Path, only_rectangle, paths_in, protect, protect_paths
from sscp_cli.api.options import Reading, checked, pick, read_options
from sscp_cli.core.errors import UsageError
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.language.names import Names, as_list
from sscp_cli.store.load import table_from
from sscp_cli.store.model_in import model_from
from sscp_cli.table.model import Model
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset


@runtime_checkable
class HasModel(Protocol):
    """The result of an analysis."""

    @property
    def model(self) -> Model: ...


def load_model(path: Path) -> Model:
    """A model that `save` wrote, or SAS's OUTEST= or PROC PRINCOMP's OUTSTAT=."""
    return model_from(only_rectangle(expand([os.fspath(path)])[0], "model"))


def score(
    model: Model | HasModel | Path,
    data: Any,
    *,
    output: Path | None = None,
    keep: Names = None,
    alpha: float = 0.05,
    where: str | None = None,
    by: Names = None,
    pool: bool = False,
    **options: Unpack[Reading],
) -> Any:
    """A row for each row of `data`, streamed to `output` or returned as an Arrow table.

    With `where`, only the rows that match. A filter that the model was fitted under does not apply.
    If `data` is a `Table` or a saved one, there is a row for each of its groups, or of those that
    `by` or `pool` make of them: the keys, n, bias, rmse and r2.
    """
    given, target = checked(options, Reading), None if output is None else os.fspath(output)
    if isinstance(model, HasModel):
        model = model.model
    elif not isinstance(model, Model):
        protect_paths([os.fspath(model)], target)
        model = load_model(model)
    paths = paths_in(data)
    inputs = [] if paths is None else expand(paths)
    protect(inputs, target)
    name = "The table"
    if len(inputs) == 1 and is_saved(inputs[0]):
        data, name = table_from(only_rectangle(inputs[0]), None), inputs[0].name
    if isinstance(data, Table):
        from sscp_cli.api.saved_tables import check_options
        from sscp_cli.api.table_scores import table_scores

        if as_list(keep):
            raise UsageError(f"{name} is already summed, and has no columns to --keep.\nUse --by.")
        check_options(data, name, given)
        return _delivered(table_scores(model, data, name, where, by, pool), target)
    if as_list(by) or pool:
        raise UsageError(
            "--by and --pool sum up the errors in a table, and these are rows.\n"
            "Build one first, as in: sscp build DATA --by KEY | sscp score MODEL"
        )
    from sscp_cli.formats.dataset import Dataset

    dataset = Dataset(inputs, read_options(given, model.reading), data if paths is None else None)
    return _score_rows(model, dataset, target, keep, alpha, where, given)


def _delivered(columns: dict[str, Any], target: str | None) -> Any:
    from sscp_cli.store.scored_rows import as_arrow, row_writer

    if target is None:
        return as_arrow(columns)
    with row_writer(target) as writer:
        writer.write(writer.encode(columns))
    return None


def _score_rows(
    model: Model,
    dataset: Dataset,
    target: str | None,
    keep: Names,
    alpha: float,
    where: str | None,
    given: Mapping[str, Any],
) -> Any:
    import pyarrow as pa

    from sscp_cli.design.saved_recipe import read_as_saved
    from sscp_cli.engine.score import score_rows
    from sscp_cli.engine.settings import Settings
    from sscp_cli.models.predict import Predictor, recipe_for
    from sscp_cli.store.scored_rows import as_arrow, row_writer
    from sscp_cli.store.writers import is_parquet
    from sscp_cli.table.saved_levels import model_levels

    predictor = Predictor(model, alpha)
    read_as_saved(dataset, model.recipe, model_levels(model))
    optional = {name: recipe_for(model.recipe, [name]) for _, name in predictor.equations}
    if weight := model.recipe.weight if predictor.intervals else None:
        optional[weight] = model.recipe.of_number(weight)
    run = partial(
        score_rows,
        predictor,
        optional,
        weight,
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

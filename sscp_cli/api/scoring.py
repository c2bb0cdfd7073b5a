"""Applying a saved model to data."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from sscp_cli.api.array_shapes import as_columns, as_matrix, check_aligned, is_unnamed, row_count
from sscp_cli.api.arrays import FittedForm
from sscp_cli.core.errors import DataError, UsageError, counted, listing, visible
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.formats.streams import closes_streams
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.models.fits.model import Model
from sscp_cli.models.fits.saved import model_from
from sscp_cli.plan.agreement import refuse_late_missing_values
from sscp_cli.plan.inputs import Path, SavedTable, only_rectangle, paths_in, protect, protect_paths
from sscp_cli.plan.lake import required_inputs, unless_ruled_out
from sscp_cli.plan.options import ReadingOptions
from sscp_cli.store.load import table_from
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.api.residual_plot import ResidualPlot
    from sscp_cli.formats.dataset import Dataset


@runtime_checkable
class HasModel(Protocol):
    """The result of an analysis."""

    @property
    def model(self) -> Model: ...


def load_model(path: Path) -> Model:
    """A model that `save` wrote, or SAS's OUTEST= or PROC PRINCOMP's OUTSTAT=."""
    return model_from(only_rectangle(expand([os.fspath(path)])[0], "model"))


@closes_streams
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
    diagnostics: bool = False,
    plot: Path | None = None,
    plot_title: str | None = None,
    plot_xlabel: str | None = None,
    plot_ylabel: str | None = None,
    **options: Any,
) -> Any:
    """A row for each row of `data`, streamed to `output` or returned as an Arrow table.

    With `where`, only the rows that match. A filter that the model was fitted under does not apply.
    `diagnostics` adds leverage, studentized and cooks_d, or for components t2 and q. `plot` is a
    file in which to draw the residuals against the predictions.

    If `data` is a `Table` or a saved one, there is a row for each of its groups, or of those that
    `by` or `pool` make of them: the keys, n, bias, rmse and r2.
    """
    given, target = ReadingOptions.of(options), None if output is None else os.fspath(output)
    picture = None if plot is None else os.fspath(plot)
    model, model_name = _model_given(model, target, picture)
    paths = paths_in(data)
    reading = given.reading(model.reading)
    inputs = [] if paths is None else expand(paths, on_error=unless_ruled_out(where, reading))
    protect(inputs, target, picture)
    name = "The table"
    if len(inputs) == 1 and is_saved(inputs[0]):
        data, name = table_from(only_rectangle(inputs[0]), None), inputs[0].name
    if isinstance(data, Table):
        from sscp_cli.models.fits.table_errors import table_errors

        _refuse_for_table(name, keep, diagnostics=diagnostics, plot=picture)
        refuse_late_missing_values(SavedTable(data, name), given)
        return _deliver(table_errors(model, SavedTable(data, name), where, by, pool), target)
    if as_list(by) or pool:
        raise UsageError(
            "--by and --pool sum up the errors in a table, and these are rows.\n"
            "Build one first, as in: sscp build DATA --by KEY | sscp score MODEL"
        )
    from sscp_cli.formats.dataset import Dataset

    if diagnostics:
        model = model.with_diagnostics(model_name)
    residual_plot = None
    if picture:
        from sscp_cli.api.residual_plot import ResidualPlot
        from sscp_cli.report.plots import Captions

        captions = Captions(plot_title, plot_xlabel, plot_ylabel)
        residual_plot = ResidualPlot.of(model, picture, captions, target)
    inputs = [*required_inputs(inputs, where, reading)]
    dataset = Dataset(inputs, reading, data if paths is None else None)
    return _score_rows(model, dataset, target, keep, alpha, where, given, residual_plot)


def _model_given(model: Model | HasModel | Path, *outputs: str | None) -> tuple[Model, str]:
    """The model, and its name in a message. A file that is also an output is refused."""
    if isinstance(model, HasModel):
        return model.model, "the model"
    if isinstance(model, Model):
        return model, "the model"
    path = os.fspath(model)
    protect_paths([path], *outputs)
    return load_model(path), "the model" if path == "-" else visible(path)


def _refuse_for_table(name: str, keep: Names, **for_rows: object) -> None:
    if as_list(keep):
        raise UsageError(f"{name} is already summed, and has no columns to --keep.\nUse --by.")
    if flag := next((flag for flag, value in for_rows.items() if value), None):
        raise UsageError(f"{name} is already summed, and --{flag} needs rows.\nScore the data.")


def _deliver(columns: dict[str, Any], target: str | None) -> Any:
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
    given: ReadingOptions,
    plot: ResidualPlot | None,
) -> Any:
    import pyarrow as pa

    from sscp_cli.design.columns import read_as_saved
    from sscp_cli.engine.score import score_rows
    from sscp_cli.models.fits.scoring import Predictor
    from sscp_cli.store.scored_rows import as_arrow, row_writer
    from sscp_cli.store.writers import is_parquet

    predictor = Predictor(model, alpha)
    read_as_saved(dataset, model.recipe, model.levels())
    optional, weight = predictor.optional_columns()
    run: Callable[..., None] = partial(
        score_rows,
        predictor,
        optional,
        weight,
        dataset,
        as_list(keep),
        target is None or is_parquet(target),
        given.settings,
        where,
    )
    if plot:
        run = partial(plot.draw_beside, run)
    if target is None:
        tables: list[Any] = []
        run(as_arrow, tables.append)
        return pa.concat_tables(tables, promote_options="permissive")
    with row_writer(target) as writer:
        run(writer.encode, writer.write)
    return None


def predict(model: Model, form: FittedForm, data: Any, by: Any, options: Mapping[str, Any]) -> Any:
    """The model's predictions or classes as an array, shaped like the data that were fitted."""
    if unknown := options.keys() & {"output", "diagnostics", "plot"}:
        raise TypeError(f"predict takes no {min(unknown)}; that is for sscp_cli.score")
    data, options = as_matrix(data), {**options, "keep": None}
    needs_names = is_unnamed(data) and options.get("names") is None
    vectors = [name for name, _ in model.recipe.vectors if name in form.columns or not form.columns]
    if needs_names and len(vectors) == 1:
        data = {vectors[0]: data}
    elif needs_names and form.columns:
        _check_width(data.shape[-1] if data.shape else 0, form.columns)
        options["names"] = form.columns
    if by is not None:
        data = _with_groups(data, by, model.recipe.by, options.get("names") or ())
    # Intervals take time, and need the weights of the new rows.
    scored = score(model.without_intervals(), data, **options)
    if "class" in scored.column_names:
        return _labels(scored["class"].to_pylist(), form.labels)
    array = model.first.as_array({name: scored[name].to_numpy() for name in scored.column_names})
    return array.reshape(len(array), -1) if form.has_matrix_response else array


def _check_width(width: int, columns: tuple[str, ...]) -> None:
    if width != len(columns):
        raise DataError(
            f"The array has {counted(width, 'column')}, and the data that were fitted had "
            f"{len(columns):,}: {listing(columns)}.\nGive the same columns, or names= for these."
        )


def _with_groups(data: Any, by: Any, keys: tuple[str, ...], names: Any) -> Any:
    from sscp_cli.formats.memory import with_columns

    columns = [values for _, values in as_columns(by, "by")]
    if row_count(data) is None or len(columns) != len(keys):
        raise UsageError(
            f"by is the groups of an array's rows, and this model has {counted(len(keys), 'key')}."
            "\nGive a column for each key, or put them in the data."
        )
    check_aligned(data, {"by": by})
    return with_columns(data, dict(zip(keys, columns)), Finder(()).split(names))


def _labels(levels: list[str | None], labels: Mapping[str, Any]) -> Any:
    return np.array([labels.get(level, level) if level else level for level in levels])

"""A model as a rectangle, and back: our own, or SAS's OUTEST= and PROC PRINCOMP's OUTSTAT=."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sscp_cli import _FITS
from sscp_cli.core.errors import DataError, quote
from sscp_cli.models import class_at
from sscp_cli.models.fits.batches import BatchIndex
from sscp_cli.models.fits.model import Fit, Model
from sscp_cli.store.meta import report_damage, typed
from sscp_cli.store.model_rows import ModelReader, ModelWriter
from sscp_cli.store.rectangle_rows import PIECE_CELLS
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import Rectangle


def model_rectangle(model: Model) -> Iterator[Rectangle]:
    """The cells of a model's file, in pieces from top to bottom."""
    recipe, fits, layout = model.recipe, model.batch_fits, model.first.layout()
    if any(len(fit.effects) != len(recipe.absorb) for fit in fits):
        raise DataError(
            f"This {model.command} model has no estimates of the absorbed effects, so it "
            "could not score new rows.\nLeave out --save, or fit it without --absorb."
        )
    names = recipe.order({name: None for fit in fits for name in (*fit.names, *fit.responses)})
    writer = ModelWriter(recipe, names, layout)
    writer.rows.open("model", recipe, model.reading, layout.since)
    writer.rows.meta("model", {"command": model.command, **layout.settings})
    return _pieces(model, writer)


def _pieces(model: Model, writer: ModelWriter) -> Iterator[Rectangle]:
    """The rows of the groups, which are laid out for a range of keys at a time."""
    count, step = len(model.keys), PIECE_CELLS // len(writer.names) ** 2 + 1
    batches = BatchIndex(model.batches, count)
    writer.use_keys(model.keys)
    for places in np.split(np.arange(count), range(step, count, step)):
        for fit, members in batches.gather(places):
            writer.groups = places[members]
            fit.save(writer)
        yield from writer.pieces()
    yield writer.rows.rectangle()


def model_from(rectangle: Rectangle) -> Model:
    """The model in these cells, read by the kind of fit that its command makes."""
    with report_damage(rectangle.source):
        index = RowIndex(rectangle)
        meta, names = index.meta, tuple(index.columns)
        if not (index.is_model or index.types & {"SCORE", "USCORE"}) or not index.group_keys:
            raise DataError(
                f"{index.source} is a table, not a model.\n"
                "Fit one with --save, as in: sscp reg TABLE -y Y --save model.csv"
            )
        recipe = meta.recipe(names) if meta else Recipe(names, by=index.keys)
        if len(recipe.by) != len(index.keys):
            raise ValueError("a BY column is missing")
        rows = ModelReader.of(index, recipe)
        command = typed(
            rows.settings.get("command", "reg" if "PARMS" in index.types else "pca"), str
        )
        if command not in _FITS:
            raise DataError(
                f"{index.source} is a model of {quote(command)}, which this version cannot apply.\n"
                "Upgrade sscp."
            )
        fit_type: type[Fit] = class_at(_FITS[command])
        keys, batches = fit_type.load_all(rows)
        return Model(command, recipe, keys, batches, meta.reading() if meta else {})

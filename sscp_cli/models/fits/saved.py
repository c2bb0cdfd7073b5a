"""A model as a rectangle, and back: our own, or SAS's OUTEST= and PROC PRINCOMP's OUTSTAT=."""

from __future__ import annotations

from sscp_cli import _FITS
from sscp_cli.core.errors import DataError, quote
from sscp_cli.models import class_at
from sscp_cli.models.fits.model import Fit, Model
from sscp_cli.store.meta import typed, undamaged
from sscp_cli.store.model_rows import ModelReader, ModelWriter
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import Rectangle


def model_rectangle(model: Model) -> Rectangle:
    """The cells of a model's file."""
    recipe, fits, layout = model.recipe, model.batch_fits, model.first.layout()
    if any(len(fit.effects) != len(recipe.absorb) for fit in fits):
        raise DataError(
            f"This {model.command} model has no estimates of the absorbed effects, so it "
            "could not score new rows.\nLeave out --save, or fit it without --absorb."
        )
    names = recipe.order({name: None for fit in fits for name in (*fit.names, *fit.responses)})
    writer = ModelWriter(recipe, names, layout)
    writer.head.open("model", recipe, model.reading, layout.since)
    writer.head.meta("model", {"command": model.command, **layout.settings})
    for number in writer.each_batch(model.keys, [batch.places for batch in model.batches]):
        fits[number].save(writer)
    return writer.rectangle()


def model_from(rectangle: Rectangle) -> Model:
    """The model in these cells, read by the kind of fit that its command makes."""
    with undamaged(rectangle.source):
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

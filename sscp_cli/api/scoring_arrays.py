"""Scores as scikit-learn's `predict` and `transform` give them: one NumPy array."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sscp_cli.api.array_shapes import as_columns, as_matrix, check_aligned, is_unnamed, row_count
from sscp_cli.core.errors import DataError, UsageError, counted, listing
from sscp_cli.language.names import Finder
from sscp_cli.table.model import Model


@dataclass(frozen=True)
class FittedForm:
    """The form of the data that a result was fitted on, if they were in memory."""

    columns: tuple[str, ...] = ()
    # If a classifier's labels were given as values, the label that each level stands for.
    labels: Mapping[str, Any] = field(default_factory=dict)
    has_matrix_response: bool = False


def predict(model: Model, form: FittedForm, data: Any, by: Any, options: Mapping[str, Any]) -> Any:
    from sscp_cli.api.scoring import score

    data, options = as_matrix(data), dict(options)
    needs_names = is_unnamed(data) and options.get("names") is None
    vectors = [name for name, _ in model.recipe.vectors if name in form.columns or not form.columns]
    if needs_names and len(vectors) == 1:
        data = {vectors[0]: data}
    elif needs_names and form.columns:
        _check_width(data.shape[-1], form.columns)
        options["names"] = form.columns
    if by is not None:
        data = _with_groups(data, by, model.recipe.by, options.get("names") or ())
    scored = score(_without_intervals(model), data, **options)
    if "class" in scored.column_names:
        return _labels(scored["class"].to_pylist(), form.labels)
    if not isinstance(next(iter(model.fits.values())), tuple):
        return np.column_stack([column.to_numpy() for column in scored.columns])
    names = [name for name in scored.column_names if name.startswith("predicted")]
    if not names:
        raise UsageError("predict needs rows, and this is a table of sums.\nUse sscp_cli.score.")
    predicted = np.column_stack([scored[name].to_numpy() for name in names])
    return predicted if len(names) > 1 or form.has_matrix_response else predicted[:, 0]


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


def _without_intervals(model: Model) -> Model:
    """They take time, and need the weights of the new rows."""
    fits = {
        key: tuple(replace(own, root=None) for own in fit) if isinstance(fit, tuple) else fit
        for key, fit in model.fits.items()
    }
    return replace(model, fits=fits)


def _labels(levels: list[str | None], labels: Mapping[str, Any]) -> Any:
    return np.array([level and labels.get(level, level) for level in levels])

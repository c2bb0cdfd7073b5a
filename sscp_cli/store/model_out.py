"""A model as rows, laid out like OUTEST= for equations and OUTSTAT= for the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sscp_cli.core.errors import DataError
from sscp_cli.store.rectangle_rows import RectangleRows
from sscp_cli.store.row_index import COMPONENT
from sscp_cli.table.model import Classifier, Components, Equation, Fitted, Model
from sscp_cli.table.rectangle import INTERCEPT, Rectangle, reserved


def model_rectangle(model: Model) -> Rectangle:
    keys, fits = list(model.fits), list(model.fits.values())
    if model.recipe.absorb:
        _require_effects(model)
    names = model.recipe.order({name: None for fit in fits for name in _names(fit)})
    layout, statistics = ["_TYPE_", "_NAME_"], []
    if isinstance(fits[0], tuple):
        layout = ["_MODEL_", *layout, "_DEPVAR_"]
        penalty = {"ridge-trace": ["_RIDGE_"], "lasso": ["_LAMBDA_"]}.get(model.command, [])
        statistics = [*penalty, "_RMSE_", INTERCEPT]
    tail = ["_EDF_"] if statistics else []
    if model.recipe.absorb:
        tail.append(COMPONENT)
    rows = RectangleRows(model.recipe.by, layout, [*statistics, *map(reserved, names), *tail])
    writer = _ModelWriter(rows)
    # Older readers would look for equations in a factor model.
    rows.open("model", model.recipe, model.reading, since=3 if model.command == "factor" else 1)
    if isinstance(fit := fits[0], Classifier):
        about = {"lambda": fit.blend, "gamma": fit.shrink, "baseline": fit.baseline}
        rows.meta("model", {"command": model.command, **about})
        writer.classifier(fit)
        return rows.rectangle()
    rows.meta("model", {"command": model.command})
    for index in rows.groups(keys):
        if isinstance(fit := fits[index], Components):
            writer.components(fit)
        elif isinstance(fit, tuple):
            for equation in fit:
                writer.equation(equation, "RIDGE" if model.command == "ridge-trace" else "PARMS")
    return rows.rectangle()


def _require_effects(model: Model) -> None:
    """Without its effects, such a model would score new rows as if nothing had been absorbed."""
    count = len(model.recipe.absorb)
    for fit in model.fits.values():
        if not isinstance(fit, tuple) or any(len(each.effects) != count for each in fit):
            raise DataError(
                f"This {model.command} model has no estimates of the absorbed effects, so it "
                "could not score new rows.\nLeave out --save, or fit it without --absorb."
            )


def _names(fit: Fitted) -> Sequence[str]:
    if isinstance(fit, tuple):
        return [name for equation in fit for name in (*equation.names, equation.response)]
    return fit.names


class _ModelWriter:
    """The writer of each type of row."""

    def __init__(self, rows: RectangleRows) -> None:
        self.rows = rows
        # In reverse, so that a variable named like the last column, _COMPONENT_, keeps its place.
        self.place = {name: i for i, name in reversed([*enumerate(rows.names)])}

    def put(
        self,
        type_: str,
        columns: Sequence[str],
        values: Any,
        labels: Sequence[str] = ("",),
        fixed: dict[str, float | None] | None = None,
        **text: str,
    ) -> None:
        """Rows that are empty but for `columns` and the `fixed` cells."""
        cells = np.full((len(labels), len(self.rows.names)), np.nan)
        cells[:, [self.place[name] for name in columns]] = values
        for name in (fixed or {}).keys() & self.place.keys():
            cells[:, self.place[name]] = (fixed or {})[name]
        self.rows.add(type_, cells, labels, **text)

    def equation(self, fit: Equation, type_: str) -> None:
        x, y = [*map(reserved, fit.names)], reserved(fit.response)
        text = {"_MODEL_": fit.label, "_DEPVAR_": y}
        fixed = {"_RMSE_": fit.rmse, "_RIDGE_": fit.penalty, "_LAMBDA_": fit.penalty}
        estimates = [fit.intercept, *fit.slopes, -1.0, fit.df_error]
        self.put(type_, [INTERCEPT, *x, y, "_EDF_"], estimates, ("",), fixed, **text)
        if fit.root is not None:
            full = np.vstack([-fit.center @ fit.root[1:] + fit.root[0], fit.root[1:]])
            self.put("COV", [INTERCEPT, *x], full @ full.T, [INTERCEPT, *x], fixed, **text)
            labels = [f"R{i + 1}" for i in range(fit.root.shape[1])]
            self.put("ROOT", [INTERCEPT, *x], fit.root.T, labels, None, **text)
        if fit.aliases is not None:
            labels = [f"A{i + 1}" for i in range(fit.aliases.shape[1])]
            self.put("ALIAS", x, fit.aliases.T, labels, None, **text)
        self.put("MEAN", [*x, y], [*fit.center, fit.level], ("",), None, **text)
        if fit.effects:
            from sscp_cli.store.effect_estimates import write_estimates

            write_estimates(self.rows, fit)

    def components(self, fit: Components) -> None:
        names = [*map(reserved, fit.names)]
        prefix = "U" if fit.center is None else ""
        if fit.center is not None:
            self.put("MEAN", names, fit.center)
        if fit.scale is not None:
            self.put(f"{prefix}STD", names, fit.scale)
        self.put("N", names, fit.n)
        self.put("EIGENVAL", names[: len(fit.eigenvalues)], fit.eigenvalues)
        self.put(f"{prefix}SCORE", names, fit.vectors.T, fit.labels)

    def classifier(self, fit: Classifier) -> None:
        names = [*map(reserved, fit.names)]
        for k in self.rows.groups(fit.classes):
            self.put("N", names, fit.n[k])
            self.put("MEAN", names, fit.means[k])
            self.put("PRIOR", names, fit.priors[k])
            self.put("COV", names, fit.covariances[k], names)

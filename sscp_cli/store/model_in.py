"""A model from its rows: our own, or SAS's OUTEST= and PROC PRINCOMP's OUTSTAT=."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.model import Classifier, Components, Equation, Model
from sscp_cli.core.recipe import Recipe
from sscp_cli.core.rectangle import Sheet, unreserved
from sscp_cli.store.meta import strings, typed, undamaged
from sscp_cli.store.row_index import Blocks


def model_from(sheet: Sheet) -> Model:
    with undamaged(sheet.source):
        return _model(Blocks(sheet))


def _model(blocks: Blocks) -> Model:
    meta, names = blocks.meta, tuple(blocks.columns)
    if not (blocks.is_model or blocks.types & {"SCORE", "USCORE"}) or not blocks.rows:
        raise DataError(
            f"{blocks.source} is a table, not a model.\n"
            "Fit one with --save, as in: sscp reg TABLE -y Y --save model.csv"
        )
    recipe = meta.recipe(names) if meta else Recipe(names, by=blocks.keys)
    if len(recipe.by) != len(blocks.keys):
        raise ValueError("a BY column is missing")
    about, reading = (meta.one("model"), meta.reading()) if meta else ({}, {})
    command = typed(about.get("command", "reg" if "PARMS" in blocks.types else "pca"), str)
    if command == "discrim":
        fit = _classifier(blocks, float(about["lambda"]), float(about["gamma"]))
        return Model(
            command, recipe, {(): replace(fit, baseline=strings(about["baseline"]))}, reading
        )
    read = _components if command == "pca" else _equations
    return Model(
        command, recipe, {key: read(blocks, rows) for key, rows in blocks.rows.items()}, reading
    )


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError("a cell that the model needs is empty")
    return values


def _filled(blocks: Blocks, row: int, but: Sequence[str] = ()) -> tuple[str, ...]:
    cells = blocks.cells([row], list(blocks.columns))[0]
    return tuple(n for n, cell in zip(blocks.columns, cells) if cell == cell and n not in but)


def _equations(blocks: Blocks, rows: dict[str, list[int]]) -> tuple[Equation, ...]:
    owners = list(zip(blocks.text("_MODEL_"), blocks.text("_DEPVAR_")))
    equations = []
    for row in rows.get("PARMS") or rows["RIDGE"]:
        label, response = owners[row][0].strip(), unreserved(owners[row][1])
        response = blocks.finder.get(response) or response
        # SAS's optional statistics, such as _SSE_ and _RSQ_, stand among the variables.
        extras = [] if blocks.meta else [n for n in blocks.columns if n[:1] == n[-1:] == "_"]
        names = _filled(blocks, row, [response, *extras])
        own = {
            type_: [i for i in rows.get(type_, []) if owners[i] == owners[row]]
            for type_ in ("MEAN", "ROOT")
        }
        intercept = float(np.nan_to_num(blocks.statistic(row, "INTERCEP")))
        center, level = np.zeros(len(names)), intercept
        if own["MEAN"]:
            means = _finite(blocks.cells(own["MEAN"], (response, *names)))[0]
            center, level = means[1:], float(means[0])
        penalty = blocks.statistic(row, "_RIDGE_" if "_RIDGE_" in blocks.special else "_LAMBDA_")
        equations.append(
            Equation(
                response,
                names,
                _finite(blocks.cells([row], names))[0],
                center,
                level,
                intercept,
                blocks.statistic(row, "_RMSE_"),
                blocks.statistic(row, "_EDF_"),
                _finite(blocks.cells(own["ROOT"], ("", *names))).T if own["ROOT"] else None,
                None if np.isnan(penalty) else penalty,
                label,
            )
        )
    return tuple(equations)


def _components(blocks: Blocks, rows: dict[str, list[int]]) -> Components:
    prefix = "" if "SCORE" in rows else "U"
    scores = rows[f"{prefix}SCORE"]
    names = _filled(blocks, scores[0])

    def vector(type_: str) -> Array:
        return np.asarray(blocks.cells(rows[type_], names)[0])

    scale = _finite(vector(f"{prefix}STD")) if f"{prefix}STD" in rows else None
    if scale is not None and not (scale > 0).all():
        raise ValueError("a standard deviation is not positive")
    return Components(
        names,
        None if prefix else _finite(vector("MEAN")),
        scale,
        _finite(blocks.cells(scores, names)).T,
        vector("EIGENVAL")[: len(scores)] if "EIGENVAL" in rows else np.full(len(scores), np.nan),
        tuple(blocks.row_names[row].strip() for row in scores),
        float(vector("N")[0]) if "N" in rows else np.nan,
    )


def _classifier(blocks: Blocks, blend: float, shrink: float) -> Classifier:
    names, groups = tuple(blocks.columns), list(blocks.rows.values())
    n, priors, means = (
        _finite(blocks.cells([rows[type_][0] for rows in groups], names))
        for type_ in ("N", "PRIOR", "MEAN")
    )
    covariances = _finite(np.stack([blocks.square(rows["COV"], names) for rows in groups]))
    return Classifier(
        names, tuple(blocks.rows), n[:, 0], priors[:, 0], means, covariances, blend, shrink
    )

"""A model from its rows: our own, or SAS's OUTEST= and PROC PRINCOMP's OUTSTAT=."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.keys import Key
from sscp_cli.store.meta import Meta, strings, typed, undamaged
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.model import Classifier, Components, Equation, Model
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import Rectangle, unreserved


def model_from(rectangle: Rectangle) -> Model:
    with undamaged(rectangle.source):
        return _model(RowIndex(rectangle))


def _model(index: RowIndex) -> Model:
    meta, names = index.meta, tuple(index.columns)
    if not (index.is_model or index.types & {"SCORE", "USCORE"}) or not index.rows:
        raise DataError(
            f"{index.source} is a table, not a model.\n"
            "Fit one with --save, as in: sscp reg TABLE -y Y --save model.csv"
        )
    recipe = meta.recipe(names) if meta else Recipe(names, by=index.keys)
    if len(recipe.by) != len(index.keys):
        raise ValueError("a BY column is missing")
    about, reading = (meta.one("model"), meta.reading()) if meta else ({}, {})
    command = typed(about.get("command", "reg" if "PARMS" in index.types else "pca"), str)
    if meta and recipe.absorb:
        return Model(command, recipe, _absorbed_fits(index, meta, len(recipe.absorb)), reading)
    if command == "discrim":
        fit = _classifier(index, float(about["lambda"]), float(about["gamma"]))
        return Model(
            command, recipe, {(): replace(fit, baseline=strings(about["baseline"]))}, reading
        )
    read = _components if command in ("pca", "factor") else _equations
    return Model(
        command, recipe, {key: read(index, rows) for key, rows in index.rows.items()}, reading
    )


def _absorbed_fits(index: RowIndex, meta: Meta, count: int) -> dict[Key, tuple[Equation, ...]]:
    from sscp_cli.store.effect_estimates import EstimateReader

    reader = EstimateReader(index, meta, count)
    return {
        key: tuple(replace(fit, effects=reader.next_in(key)) for fit in _equations(index, rows))
        for key, rows in index.rows.items()
    }


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError("a cell that the model needs is empty")
    return values


def _filled(index: RowIndex, row: int, but: Sequence[str] = ()) -> tuple[str, ...]:
    cells = index.cells([row], list(index.columns))[0]
    return tuple(n for n, cell in zip(index.columns, cells) if cell == cell and n not in but)


def _equations(index: RowIndex, rows: dict[str, list[int]]) -> tuple[Equation, ...]:
    owners = index.owners
    equations = []
    for row in rows.get("PARMS") or rows["RIDGE"]:
        label, response = owners[row][0].strip(), unreserved(owners[row][1])
        response = index.finder.get(response) or response
        # SAS's optional statistics, such as _SSE_ and _RSQ_, stand among the variables.
        extras = [] if index.meta else [n for n in index.columns if n[:1] == n[-1:] == "_"]
        names = _filled(index, row, [response, *extras])
        own = {
            type_: [i for i in rows.get(type_, []) if owners[i] == owners[row]]
            for type_ in ("MEAN", "ROOT", "ALIAS")
        }
        intercept = float(np.nan_to_num(index.statistic(row, "INTERCEP")))
        center, level = np.zeros(len(names)), intercept
        if own["MEAN"]:
            means = _finite(index.cells(own["MEAN"], (response, *names)))[0]
            center, level = means[1:], float(means[0])
        penalty = index.statistic(row, "_RIDGE_" if "_RIDGE_" in index.special else "_LAMBDA_")
        equations.append(
            Equation(
                response=response,
                names=names,
                slopes=_finite(index.cells([row], names))[0],
                center=center,
                level=level,
                intercept=intercept,
                rmse=index.statistic(row, "_RMSE_"),
                df_error=index.statistic(row, "_EDF_"),
                root=_finite(index.cells(own["ROOT"], ("", *names))).T if own["ROOT"] else None,
                penalty=None if np.isnan(penalty) else penalty,
                label=label,
                aliases=_finite(index.cells(own["ALIAS"], names)).T if own["ALIAS"] else None,
            )
        )
    return tuple(equations)


def _components(index: RowIndex, rows: dict[str, list[int]]) -> Components:
    prefix = "" if "SCORE" in rows else "U"
    scores = rows[f"{prefix}SCORE"]
    names = _filled(index, scores[0])

    def vector(type_: str) -> Array:
        return np.asarray(index.cells(rows[type_], names)[0])

    scale = _finite(vector(f"{prefix}STD")) if f"{prefix}STD" in rows else None
    if scale is not None and not (scale > 0).all():
        raise ValueError("a standard deviation is not positive")
    eigenvalues = vector("EIGENVAL") if "EIGENVAL" in rows else np.full(len(scores), np.nan)
    return Components(
        names=names,
        center=None if prefix else _finite(vector("MEAN")),
        scale=scale,
        vectors=_finite(index.cells(scores, names)).T,
        eigenvalues=eigenvalues[: len(scores)],
        labels=tuple(index.row_names[row].strip() for row in scores),
        n=float(vector("N")[0]) if "N" in rows else np.nan,
    )


def _classifier(index: RowIndex, blend: float, shrink: float) -> Classifier:
    names, groups = tuple(index.columns), list(index.rows.values())
    n, priors, means = (
        _finite(index.cells([rows[type_][0] for rows in groups], names))
        for type_ in ("N", "PRIOR", "MEAN")
    )
    covariances = _finite(np.stack([index.square(rows["COV"], names) for rows in groups]))
    return Classifier(
        names=names,
        classes=tuple(index.rows),
        n=n[:, 0],
        priors=priors[:, 0],
        means=means,
        covariances=covariances,
        blend=blend,
        shrink=shrink,
    )

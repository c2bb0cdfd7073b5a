"""What each command draws. A function fills its canvas and returns the size it wants, in inches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, visible
from sscp_cli.core.results import Part, ResultTable

Size = tuple[float, float]
MOST_LABELS = 40
MOST_LINES = 10
_CHOICES = {
    "gcv": "least GCV",
    "sbc": "least SBC",
    "cv": "least CV error",
    "cv_1se": "CV within 1 SE",
}


def _labels(names: Sequence[str]) -> list[str]:
    return [visible(name if len(name) <= 48 else name[:45] + "...") for name in names]


def _matrix(table: ResultTable) -> Array:
    return np.array(list(table.columns.values())[1:], dtype=float).T


def _heat(
    axes: Any, values: Array, rows: Sequence[str], columns: Sequence[str], spec: str, **look: Any
) -> Any:
    image = axes.imshow(
        np.ma.masked_invalid(values), aspect="auto", interpolation="nearest", **look
    )
    axes.set_facecolor("0.85")
    for axis, names in ((axes.yaxis, rows), (axes.xaxis, columns)):
        step = len(names) // (MOST_LABELS + 1) + 1
        axis.set_ticks(range(0, len(names), step), _labels(names[::step]))
    if max(map(len, columns)) > 5 or len(columns) > 12:
        for label in axes.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    for (i, j), value in np.ndenumerate(values if max(values.shape) <= 14 else []):
        dark = value == value and np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) < 0.5
        text = format(value, spec) if value == value else "n/a"
        axes.text(
            j, i, text, ha="center", va="center", fontsize=8, color="white" if dark else "black"
        )
    return image


def _correlations(canvas: Any, part: Part, variant: str) -> Size:
    table, axes = part.table("matrix"), canvas.subplots()
    values, names = _matrix(table), table["variable"]
    top = np.abs(np.nan_to_num(values)).max() or 1.0 if variant else 1.0
    image = _heat(
        axes, values, names, names, ".3g" if variant else ".2f", cmap="RdBu_r", vmin=-top, vmax=top
    )
    canvas.colorbar(image, shrink=0.8, label="covariance" if variant else "correlation")
    side = min(3.2 + 0.42 * len(names), 10)
    return side + 1.4, side


def _components(canvas: Any, part: Part, _: str) -> Size:
    scree, right = canvas.subplots(1, 2)
    values, loadings = part.table("eigenvalues"), part.table("loadings")
    component = values["component"][:MOST_LABELS]
    scree.bar(component, 100 * np.array(values["proportion"][:MOST_LABELS]), label="each")
    scree.plot(
        component,
        100 * np.array(values["cumulative"][:MOST_LABELS]),
        "o-",
        color="C1",
        ms=4,
        label="cumulative",
    )
    scree.set(title="Scree", xlabel="component", ylabel="% of variance", ylim=(0, 104))
    scree.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    scree.legend(loc="center right")
    vectors = _matrix(loadings)[:, :6]
    image = _heat(
        right,
        vectors,
        loadings["variable"],
        list(loadings.columns)[1:7],
        ".2f",
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
    )
    right.set_title("Loadings")
    canvas.colorbar(image, shrink=0.8)
    return 10, min(max(3.8, 1.5 + 0.25 * len(vectors)), 9)


def _coefficients(canvas: Any, part: Part, _: str) -> Size:
    rows, responses = part.table("coefficients").rows(), part.table("fit")["response"][:4]
    count = 0
    for axes, response in zip(canvas.subplots(1, len(responses), squeeze=False)[0], responses):
        own = [row for row in rows if row["response"] == response]
        slopes = [row for row in own if row["term"] != "Intercept"] or own
        strongest = sorted(slopes, key=lambda row: -np.nan_to_num(abs(row["t"])))[:MOST_LABELS]
        shown = [row for row in slopes if any(row is other for other in strongest)]
        count, places = max(count, len(shown)), range(len(shown))
        axes.axvline(0, color="0.6", lw=0.8)
        axes.hlines(
            places, [row["ci_low"] for row in shown], [row["ci_high"] for row in shown], lw=2
        )
        axes.plot([row["estimate"] for row in shown], places, "o", ms=5)
        notes = ["" if row["estimate"] == row["estimate"] else " (aliased)" for row in shown]
        axes.set_yticks(
            places, [a + b for a, b in zip(_labels([row["term"] for row in shown]), notes)]
        )
        extra = f" (the {MOST_LABELS} largest |t|)" * (len(slopes) > MOST_LABELS)
        title = f"Coefficients for {_labels([response])[0]}{extra}"
        axes.set(
            title=title, xlabel="estimate and confidence interval", ylim=(len(shown) - 0.4, -0.6)
        )
    return 1 + 5.5 * len(responses), 1.6 + 0.28 * max(count, 3)


def _lambda_axis(axes: Any, lambdas: Array) -> None:
    positive = lambdas[lambdas > 0]
    if len(positive) > 1 and positive.max() > 50 * positive.min():
        if len(positive) < len(lambdas):
            axes.set_xscale(
                "symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.6
            )
            axes.set_xlim(0, positive.max())
        else:
            axes.set_xscale("log")
        axes.xaxis.get_major_locator().set_params(numticks=6)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_xlabel("lambda")


def _path(canvas: Any, part: Part, _: str) -> Size:
    is_ridge = "trace" in part.tables
    trace = part.table("trace" if is_ridge else "path")
    order = np.argsort(trace["lambda"])
    lambdas, marker = np.array(trace["lambda"])[order], "o" if len(order) < 15 else None
    if "coefficients" not in part.tables:
        axes = canvas.subplots()
        axes.plot(lambdas, np.array(trace["df"])[order], marker=marker)
        axes.set(title="Effective degrees of freedom", ylabel="df")
        _lambda_axis(axes, lambdas)
        return 6, 4
    left, right = canvas.subplots(1, 2, width_ratios=(5, 4))
    table = part.table("coefficients")
    estimates = np.array(table["std_estimate"]).reshape(len(order), -1)[order].T
    reach = np.abs(np.nan_to_num(estimates)).max(axis=1)
    named = sorted(i for i in np.argsort(-reach, kind="stable")[:MOST_LINES] if reach[i] > 0)
    left.axhline(0, color="0.6", lw=0.8)
    for i in sorted({*np.flatnonzero(reach)} - {*named}):
        left.plot(lambdas, estimates[i], color="0.8", lw=0.7)
    lines = [left.plot(lambdas, estimates[i], marker=marker, ms=3)[0] for i in named]
    key = left.legend(lines, ["term"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1))
    for text, name in zip(key.get_texts(), _labels([table["term"][i] for i in named])):
        text.set_text(name)  # set afterwards, since a legend skips names that start with _
    left.set(title="Ridge trace" if is_ridge else "Lasso path", ylabel="standardized coefficient")
    _criterion(right, trace, order, marker)
    best = part.table("best")
    for name, value, dashes in zip(best["criterion"], best["lambda"], ("--", "-.", ":")):
        left.axvline(value, color="0.35", lw=0.9, ls=dashes)
        right.axvline(
            value, color="0.35", lw=0.9, ls=dashes, label=f"{_CHOICES[name]}: {value:.3g}"
        )
    right.legend(frameon=True, framealpha=1, edgecolor="white")
    for axes in (left, right):
        _lambda_axis(axes, lambdas)
    return 11, 4.2


def _criterion(axes: Any, trace: ResultTable, order: Array, marker: str | None) -> None:
    column = {name: np.array(values, dtype=float)[order] for name, values in trace.columns.items()}
    lambdas = column["lambda"]
    if "gcv" in column:
        axes.plot(lambdas, column["gcv"], marker=marker, ms=3, label="GCV")
    if "cv_mse" in column:
        mse, error = column["cv_mse"], column["cv_se"]
        axes.plot(lambdas, mse, color="C1", marker=marker, ms=3, label="CV error, with 1 SE")
        axes.fill_between(lambdas, mse - error, mse + error, color="C1", alpha=0.2, lw=0)
    if "gcv" in column or "cv_mse" in column:
        axes.set(title="Prediction error", ylabel="mean squared error")
    else:
        axes.plot(lambdas, column["r2"], marker=marker, ms=3)
        axes.set(title="Fit", ylabel="R-squared")


def _error_map(canvas: Any, part: Part, _: str) -> Size:
    if "errors" not in part.tables:
        raise UsageError(
            "--plot draws the error rates, which need the rows.\nAdd --loo --data DATA."
        )
    best = part.table("best").rows()[0]
    rows = [row for row in part.table("errors").rows() if row["method"] == best["method"]]
    lambdas, gammas = (sorted({row[name] for row in rows}) for name in ("lambda", "gamma"))
    rates = np.full((len(gammas), len(lambdas)), np.nan)
    for row in rows:
        rates[gammas.index(row["gamma"]), lambdas.index(row["lambda"])] = 100 * row["rate"]
    axes = canvas.subplots()
    image = _heat(
        axes,
        rates,
        [f"{g:g}" for g in gammas],
        [f"{v:g}" for v in lambdas],
        ".3g",
        cmap="YlOrBr",
        origin="lower",
    )
    x, y = lambdas.index(best["lambda"]), gammas.index(best["gamma"])
    axes.fill(
        x + np.array([-1, 1, 1, -1]) * 0.47, y + np.array([-1, -1, 1, 1]) * 0.47, fill=False, lw=2
    )
    method = "Leave-one-out" if best["method"] == "loo" else "Resubstitution"
    axes.set(
        title=f"{method} error, best pair outlined",
        xlabel="lambda (0 is QDA, 1 is LDA)",
        ylabel="gamma",
    )
    canvas.colorbar(image, shrink=0.8, label="% misclassified")
    return 6.5, 5


PANELS: dict[str, Callable[[Any, Part, str], Size]] = {
    "corr": _correlations,
    "pca": _components,
    "reg": _coefficients,
    "ridge-trace": _path,
    "lasso": _path,
    "discrim": _error_map,
}

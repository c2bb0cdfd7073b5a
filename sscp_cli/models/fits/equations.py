"""Linear equations as a fit: predictions and intervals, saved in the layout of SAS's OUTEST=."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.errors import UsageError
from sscp_cli.core.moments import Moments
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.model import Fit, NewRows, class_names, likeliest
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import INTERCEPT, ModelLayout, reserved, unreserved

if TYPE_CHECKING:
    from sscp_cli.core.block import Block
    from sscp_cli.store.model_rows import ModelReader, ModelWriter

# The label of equations for all the levels of a class. The largest prediction names a row's class.
CLASS_LABEL = "CLASSES"


@dataclass(frozen=True, eq=False)
class Equations(Fit):
    """The equations of one group's responses."""

    # The type of their saved rows, and the column of their penalty if they have one.
    ROW_TYPE: ClassVar[str] = "PARMS"
    PENALTY: ClassVar[tuple[str, ...]] = ()

    equations: tuple[Equation, ...]

    @classmethod
    def of(cls, equations: Iterable[Equation]) -> Self:
        equations = tuple(equations)
        return cls(
            tuple(dict.fromkeys(name for each in equations for name in each.names)), equations
        )

    def linear_equations(self) -> Sequence[Equation]:
        return self.equations

    @property
    def effects(self) -> Sequence[EffectEstimates]:
        return self.equations[0].effects

    @property
    def has_intervals(self) -> bool:
        return any(each.root is not None for each in self.equations)

    def without_intervals(self) -> Self:
        return self.of(replace(each, root=None) for each in self.equations)

    def at_group_means(self, moments: Moments) -> Self:
        return self.of(each.through_means(moments) for each in self.equations)

    @property
    def outputs(self) -> Sequence[tuple[str, str, str]]:
        return [
            (each.label, each.response, what)
            for each in self.equations
            for what in (["predicted"] if each.root is None else ["predicted", "ci", "pi"])
        ]

    def score(self, rows: NewRows) -> Iterable[Array]:
        return (values for each in self.equations for values in each.predict(*rows))

    @property
    def has_dependences(self) -> bool:
        return any(each.effects or each.aliases is not None for each in self.equations)

    def not_estimable(self, block: Block) -> Array:
        return np.asarray(
            np.any([each.breaks_dependence(block) for each in self.equations], axis=0)
        )

    def columns(
        self, values: Mapping[Any, Array], actual: Mapping[str, Array], recipe: Recipe
    ) -> dict[str, Any]:
        predictions = {key[:2]: column for key, column in values.items() if key[2] == "predicted"}
        intervals = ("ci", "pi") if len(values) > len(predictions) else ()
        columns = _class_column(predictions, recipe)
        for (label, response), predicted in predictions.items():
            named = {"predicted": predicted}
            if response in actual:
                named["residual"] = actual[response] - predicted
            for interval in intervals:
                margin = values.get((label, response, interval), np.nan)
                named |= {
                    f"{interval}_low": predicted - margin,
                    f"{interval}_high": predicted + margin,
                }
            suffix = _suffix(label, response, [*predictions])
            columns |= {name + suffix: column for name, column in named.items()}
        return columns

    def as_array(self, columns: Mapping[str, Array]) -> Array:
        predicted = [column for name, column in columns.items() if name.startswith("predicted")]
        if not predicted:
            raise UsageError(
                "predict needs rows, and this is a table of sums.\nUse sscp_cli.score."
            )
        return np.column_stack(predicted) if len(predicted) > 1 else np.array(predicted[0])

    def layout(self) -> ModelLayout:
        return ModelLayout(
            labels=("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_"),
            before=(*self.PENALTY, "_RMSE_", INTERCEPT),
            after=("_EDF_",),
        )

    def save(self, rows: ModelWriter) -> None:
        for each in self.equations:
            _save_equation(each, rows, self.ROW_TYPE)

    @classmethod
    def load(cls, rows: ModelReader) -> Self:
        numbers = rows.numbers("PARMS") or rows.of_type["RIDGE"]
        return cls.of(_load_equation(rows, row) for row in numbers)


class RidgeEquations(Equations):
    """Equations that are saved with their ridge penalty."""

    ROW_TYPE, PENALTY = "RIDGE", ("_RIDGE_",)


class LassoEquations(Equations):
    """Equations that are saved with their lasso penalty."""

    PENALTY = ("_LAMBDA_",)


def _suffix(label: str, response: str, equations: Sequence[tuple[str, str]]) -> str:
    """What tells one equation's columns from those of the others."""
    if len(equations) == 1:
        return ""
    has_one_label = len({other for other, _ in equations}) == 1
    return f"_{response}" if has_one_label else f"_{label}_{response}"


def _class_column(predictions: Mapping[tuple[str, str], Array], recipe: Recipe) -> dict[str, Any]:
    """If the equations are for the levels of a class, the level with the largest prediction."""
    found = (recipe.level_of(response) for label, response in predictions if label == CLASS_LABEL)
    levels = [level[1] for level in found if level]
    if len(levels) < len(predictions):
        return {}
    return {"class": likeliest(np.array([*predictions.values()]), class_names(levels))}


def _save_equation(fit: Equation, rows: ModelWriter, type_: str) -> None:
    x, y = [*map(reserved, fit.names)], reserved(fit.response)
    put = partial(rows.put_cells, text={"_MODEL_": fit.label, "_DEPVAR_": y})
    fixed = {"_RMSE_": fit.rmse, "_RIDGE_": fit.penalty, "_LAMBDA_": fit.penalty}
    estimates = [fit.intercept, *fit.slopes, -1.0, fit.df_error]
    put(type_, [INTERCEPT, *x, y, "_EDF_"], estimates, fixed=fixed)
    if fit.root is not None:
        full = np.vstack([-fit.center @ fit.root[1:] + fit.root[0], fit.root[1:]])
        put("COV", [INTERCEPT, *x], full @ full.T, [INTERCEPT, *x], fixed=fixed)
        put("ROOT", [INTERCEPT, *x], fit.root.T, [f"R{i + 1}" for i in range(fit.root.shape[1])])
    if fit.aliases is not None:
        put("ALIAS", x, fit.aliases.T, [f"A{i + 1}" for i in range(fit.aliases.shape[1])])
    put("MEAN", [*x, y], [*fit.center, fit.level])
    if fit.effects:
        rows.put_effects(fit.effects, {"_MODEL_": fit.label, "_DEPVAR_": y})


def _load_equation(rows: ModelReader, row: int) -> Equation:
    """The equation whose estimates are in this row: our own, or one of SAS's."""
    index, owners = rows.index, rows.index.owners
    label, response = owners[row][0].strip(), unreserved(owners[row][1])
    response = index.finder.get(response) or response
    # SAS's optional statistics, such as _SSE_ and _RSQ_, stand among the variables.
    extras = [] if index.meta else [name for name in index.columns if name[:1] == name[-1:] == "_"]
    names = tuple(name for name in rows.filled(row) if name not in (response, *extras))

    def cells(type_: str, columns: Sequence[str]) -> Array | None:
        numbers = [i for i in rows.numbers(type_) if owners[i] == owners[row]]
        return rows.finite(numbers, columns).T if numbers else None

    intercept = float(np.nan_to_num(index.statistic(row, "INTERCEP")))
    means = cells("MEAN", (response, *names))
    penalty = index.statistic(row, "_RIDGE_" if "_RIDGE_" in index.special else "_LAMBDA_")
    return Equation(
        response=response,
        names=names,
        slopes=rows.finite([row], names)[0],
        center=np.zeros(len(names)) if means is None else means[1:, 0],
        level=intercept if means is None else float(means[0, 0]),
        intercept=intercept,
        rmse=index.statistic(row, "_RMSE_"),
        df_error=index.statistic(row, "_EDF_"),
        root=cells("ROOT", ("", *names)),
        penalty=None if np.isnan(penalty) else penalty,
        label=label,
        aliases=cells("ALIAS", names),
        effects=rows.next_effects(),
    )

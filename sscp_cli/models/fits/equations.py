"""Linear equations as a fit: predictions and intervals, saved in the layout of SAS's OUTEST=."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sscp_cli.core.batches import PerGroup, column, per_group, prepend, transposed
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.errors import UsageError
from sscp_cli.core.moments import Moments
from sscp_cli.models.fits.diagnostics import Influence
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.model import Fit, NewRows, class_names, likeliest
from sscp_cli.store.meta import typed
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import INTERCEPT, ModelLayout, reserved, unreserved

if TYPE_CHECKING:
    from sscp_cli.core.block import Block
    from sscp_cli.store.model_rows import ModelReader, ModelWriter

# The label of equations for all the levels of a class. The largest prediction names a row's class.
CLASS_LABEL = "CLASSES"


@dataclass(frozen=True, eq=False)
class Equations(Fit):
    """The equations of one group's responses, or those of each group of a batch."""

    PER_GROUP = ("equations",)
    # The type of their saved rows, and the column of their penalty if they have one.
    ROW_TYPE: ClassVar[str] = "PARMS"
    PENALTY: ClassVar[tuple[str, ...]] = ()

    equations: tuple[Equation, ...]
    has_diagnostics: bool = False

    @classmethod
    def of(cls, equations: Iterable[Equation]) -> Self:
        equations = tuple(equations)
        return cls(
            tuple(dict.fromkeys(name for each in equations for name in each.names)), equations
        )

    @property
    def arrays(self) -> list[Array]:
        return [array for each in self.equations for array in each.arrays]

    def with_arrays(self, arrays: Iterator[Array]) -> Self:
        return replace(self, equations=tuple(each.with_arrays(arrays) for each in self.equations))

    @property
    def form(self) -> Hashable:
        return tuple(each.form for each in self.equations)

    def linear_equations(self) -> Sequence[Equation]:
        return self.equations

    @property
    def effects(self) -> Sequence[EffectEstimates]:
        return self.equations[0].effects

    @property
    def uses_weights(self) -> bool:
        return self.has_diagnostics or any(each.root is not None for each in self.equations)

    def without_intervals(self) -> Self:
        return self.of(
            replace(each, root=None, intercepts=None, hat=None) for each in self.equations
        )

    def with_diagnostics(self, name: str) -> Self:
        if self.PENALTY:
            return super().with_diagnostics(name)
        if self.effects:
            raise UsageError(
                f"The leverage that its absorbed effects give a row is not in {name}.\n"
                "Make them classes, or fit one effect with --by and --within."
            )
        if any(each.intercepts is None for each in self.equations):
            raise UsageError(
                f"There is no leverage in {name}: a fit with instruments has none, and SAS and "
                "sscp before 1.3 do not save it.\nFit the model again, without instruments."
            )
        return replace(self, has_diagnostics=True)

    def at_group_means(self, moments: Moments) -> Self:
        return self.of(each.through_means(moments) for each in self.equations)

    @property
    def outputs(self) -> Sequence[tuple[str, str, str]]:
        return [
            (each.label, each.response, kind)
            for each in self.equations
            for kind in self._kinds_of_output(each)
        ]

    def _kinds_of_output(self, equation: Equation) -> list[str]:
        intervals = [] if equation.root is None else ["ci", "pi"]
        return ["predicted", *intervals, *(Influence._fields if self.has_diagnostics else ())]

    def score(self, rows: NewRows) -> Iterator[Array]:
        for each in self.equations:
            yield from each.predict(*rows)
            if self.has_diagnostics:
                yield from Influence.of(each, rows)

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
        by_equation: dict[tuple[str, str], dict[str, Array]] = {}
        for (label, response, kind), output in values.items():
            by_equation.setdefault((label, response), {})[kind] = output
        predictions = {owner: outputs["predicted"] for owner, outputs in by_equation.items()}
        intervals = [kind for kind in ("ci", "pi") if any(key[2] == kind for key in values)]
        columns = _class_column(predictions, recipe)
        for (label, response), outputs in by_equation.items():
            named = self._equation_columns(outputs, actual.get(response), intervals)
            suffix = _suffix(label, response, [*predictions])
            columns |= {name + suffix: column for name, column in named.items()}
        return columns

    def _equation_columns(
        self, values: Mapping[str, Array], actual: Array | None, intervals: Sequence[str]
    ) -> dict[str, Array]:
        """The columns of one equation, from its outputs and any `actual` values of its response."""
        predicted = values["predicted"]
        columns = {"predicted": predicted}
        if actual is not None:
            columns["residual"] = actual - predicted
        for kind in intervals:
            margin = values.get(kind, np.nan)
            columns |= {f"{kind}_low": predicted - margin, f"{kind}_high": predicted + margin}
        if self.has_diagnostics:
            influence = Influence(*(values[kind] for kind in Influence._fields))
            columns |= influence.columns(columns.get("residual"))
        return columns

    def as_array(self, columns: Mapping[str, Array]) -> Array:
        predicted = [column for name, column in columns.items() if name.startswith("predicted")]
        if not predicted:
            raise UsageError(
                "predict needs rows, and this is a table of sums.\nUse sscp_cli.score."
            )
        return np.column_stack(predicted) if len(predicted) > 1 else np.array(predicted[0])

    def layout(self) -> ModelLayout:
        intercepts = self.equations[0].intercepts
        return ModelLayout(
            labels=("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_"),
            before=(*self.PENALTY, "_RMSE_", INTERCEPT),
            after=("_EDF_",),
            settings={} if intercepts is None else {"intercepts": intercepts},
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
    estimates = _row(prepend(fit.intercept, fit.slopes), -1.0, fit.df_error)
    put(type_, [INTERCEPT, *x, y, "_EDF_"], estimates, fixed=fixed)
    if fit.root is not None:
        put("COV", [INTERCEPT, *x], _covariance(fit.root, fit.center), [INTERCEPT, *x], fixed=fixed)
        put("ROOT", [INTERCEPT, *x], transposed(fit.root), _numbered("R", fit.root))
    if fit.hat is not None:
        put("HAT", [INTERCEPT, *x], transposed(fit.hat), _numbered("H", fit.hat))
    if fit.aliases is not None:
        put("ALIAS", x, transposed(fit.aliases), _numbered("A", fit.aliases))
    put("MEAN", [*x, y], _row(fit.center, fit.level))
    if fit.effects:
        rows.put_effects(fit.effects, {"_MODEL_": fit.label, "_DEPVAR_": y})


def _row(vector: Array, *more: PerGroup) -> Array:
    """Each group's vector and then some more values, as a matrix of one row."""
    ends = (column(np.broadcast_to(value, vector.shape[:-1])) for value in more)
    return np.concatenate([vector, *ends], axis=-1)[..., None, :]


def _numbered(prefix: str, matrix: Array) -> list[str]:
    """A label for each column."""
    return [f"{prefix}{i + 1}" for i in range(matrix.shape[-1])]


def _covariance(root: Array, center: Array) -> Array:
    """The covariance of the intercept and the slopes, from its root about the `center`."""
    full = root.copy()
    full[..., :1, :] -= center[..., None, :] @ root[..., 1:, :]
    return np.asarray(full @ transposed(full))


def _owners(rows: ModelReader, numbers: Sequence[int]) -> list[tuple[str, str]]:
    """The label and the response of the equation that each of these rows is of."""
    return [*zip(rows.text(numbers, "_MODEL_"), rows.text(numbers, "_DEPVAR_"))]


def _load_equation(rows: ModelReader, row: int) -> Equation:
    """The equation whose estimates are in this row: our own, or one of SAS's."""
    index, (owner,) = rows.index, _owners(rows, [row])
    label, response = owner[0].strip(), unreserved(owner[1])
    response = index.finder.get(response) or response
    # SAS's optional statistics, such as _SSE_ and _RSQ_, stand among the variables.
    extras = [] if index.meta else [name for name in index.columns if name[:1] == name[-1:] == "_"]
    names = tuple(name for name in rows.filled(row) if name not in (response, *extras))

    def cells(type_: str, columns: Sequence[str]) -> Array | None:
        of_type = rows.numbers(type_)
        numbers = [i for i, other in zip(of_type, _owners(rows, of_type)) if other == owner]
        return transposed(rows.finite(numbers, columns)) if numbers else None

    slopes = rows.finite([row], names)[..., 0, :]
    intercept = np.nan_to_num(rows.statistic(row, "INTERCEP"))
    means = cells("MEAN", (response, *names))
    penalty = rows.statistic(row, "_RIDGE_" if "_RIDGE_" in index.special else "_LAMBDA_")
    intercepts = rows.settings.get("intercepts")
    root, hat = cells("ROOT", ("", *names)), cells("HAT", ("", *names))
    is_leverage_known = intercepts is not None and (root is not None or hat is not None)
    return Equation(
        response=response,
        names=names,
        slopes=slopes,
        center=np.zeros_like(slopes) if means is None else means[..., 1:, 0],
        level=intercept if means is None else per_group(means[..., 0, 0]),
        intercept=intercept,
        rmse=rows.statistic(row, "_RMSE_"),
        df_error=rows.statistic(row, "_EDF_"),
        root=root,
        penalty=None if np.isnan(penalty).all() else penalty,
        label=label,
        aliases=cells("ALIAS", names),
        effects=rows.next_effects(),
        intercepts=typed(intercepts, int) if is_leverage_known else None,
        hat=hat,
    )

"""A saved model's error in each group of a table, without the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, Unanswerable, UsageError, listing, note, warn
from sscp_cli.core.keys import Keys
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.sums import Sums
from sscp_cli.language.centres import uncentred
from sscp_cli.language.names import Names, distinct
from sscp_cli.language.written import WrittenTerm
from sscp_cli.models.fits.model import Model
from sscp_cli.models.fits.residuals import Residuals, residuals_of
from sscp_cli.models.groups import name_groups
from sscp_cli.plan.advice import refusal
from sscp_cli.plan.from_table import TableQuery
from sscp_cli.plan.inputs import SavedTable
from sscp_cli.plan.options import SumOptions
from sscp_cli.plan.spec import ModelSpec, parse_for_table
from sscp_cli.query.derive import by_keys_of
from sscp_cli.query.filtering import filter_groups
from sscp_cli.store.arrays import numbers
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

_STATISTICS = ("n", "bias", "rmse", "r2")
_MIXED = (
    "Some rows have a level that the model has not seen, and the sums cannot be told apart from "
    "the other rows'"
)
_MIXED_REMEDY = "Score the rows, or build the table with that class or effect in --by."
_NOT_ESTIMABLE = (
    "The model cannot estimate some rows, unlike any that it was fitted on. Their predictions "
    "depend on which terms were aliased."
)
_FEW_DIGITS = (
    "The residuals are so small beside the variables that rmse has few good digits. Build the "
    f"table with {Remedy('--precision', 'extended')} for more."
)


def table_errors(
    model: Model, saved: SavedTable, where: str | None, by: Names, pool: bool
) -> dict[str, Any]:
    """Columns with a row for each group and equation: the keys, n, bias, rmse and r2."""
    equations = _equations_of(model)
    model = model.without_intervals()
    table, name = saved
    table.require("score", "listwise", "n", "means", "scale", "intercept")
    spec = parse_for_table(SumOptions(where=where, by=by or None), None, table)
    try:
        plan = TableQuery(table, spec, pool)
        table = table if where is None else filter_groups(table, where, plan.scope)
        keys = by_keys_of(table, plan.recipe).distinct()[0]
    except Unanswerable as error:
        raise refusal(error, SavedTable(table, name), [spec]) from None
    try:
        found = [residuals_of(model, *equation, table) for equation in equations]
    except Unanswerable as error:
        raise _refusal(error, model, table, name) from None
    _check_scored(found, name)
    keys = keys.take(keys.argsort())
    scores = np.stack([_scores(residuals, plan.recipe, keys) for residuals in found], axis=1)
    if np.isnan(scores[..., 0]).all():
        raise DataError(f"{name} cannot be scored. {_MIXED}.\n{_MIXED_REMEDY}")
    return _columns(keys, equations, scores)


def _equations_of(model: Model) -> list[tuple[str, str]]:
    """The label and response of each equation that some group has."""
    if not model.first.linear_equations():
        raise UsageError(
            f"A model of {model.command} has no residuals to sum up from a table.\nScore the rows."
        )
    every = (equation for fit in model.batch_fits for equation in fit.linear_equations())
    return [*dict.fromkeys((equation.label, equation.response) for equation in every)]


def _refusal(error: Unanswerable, model: Model, table: Table, name: str) -> UsageError:
    """With the command that builds a table that has the model's terms, and its keys."""
    recipe = model.recipe
    model_keys = [*recipe.by, *(column for effect in recipe.absorb for column in effect)]
    keys = {*table.recipe.by, *model_keys}

    def without_keys(label: str) -> str:
        """A key multiplies a term after the build."""
        factors = [factor for factor in recipe.factors_of(label) if factor.column not in keys]
        is_whole = len(factors) == len(recipe.factors_of(label))
        return recipe.definition(label) if is_whole else recipe.spelled(factors)

    names = (name for fit in model.batch_fits for name in (*fit.responses, *fit.names))
    labels = dict.fromkeys(map(recipe.owner_of, names))
    texts = dict.fromkeys(map(without_keys, labels))
    terms = uncentred((WrittenTerm.of(text, "-x") for text in texts if text), named={})
    used = {factor.column for label in labels for factor in recipe.factors_of(label)}
    by = [*map(table.recipe.definition, table.recipe.by), *map(recipe.definition, model_keys)]
    classes = [recipe.definition(name) for name in recipe.classes if name in used - keys]
    spec = ModelSpec(
        x=terms,
        by=tuple(WrittenTerm.of(text, "--by") for text in dict.fromkeys(by)),
        classes=tuple(WrittenTerm.of(text, "--class") for text in classes),
    )
    needs = Unanswerable("the model's", error.items)
    return refusal(needs, SavedTable(table.select_effects(()), name), [spec])


def _check_scored(found: Sequence[Residuals], name: str) -> None:
    if not any(residuals.is_scored.any() or residuals.is_mixed.any() for residuals in found):
        raise DataError(
            f"Every row of {name} has a level or group that the model has not seen.\n"
            "Check that it is the right model."
        )
    first, recipe = found[0], found[0].table.recipe
    if unseen := first.response.n[~(first.is_scored | first.is_mixed)].sum():
        note(
            f"{unseen:,.0f} of {first.response.n.sum():,.0f} rows could not be scored and are left "
            "out: they have a level or group that the model has not seen."
        )
    if recipe.weight or recipe.freq:
        weights = listing(filter(None, (recipe.weight, recipe.freq)))
        note(f"bias, rmse and r2 are weighted by {weights}, as the table is.")


def _scores(found: Residuals, recipe: Recipe, keys: Keys) -> Array:
    """Keys x statistics. All are NaN for a group whose rows can be scored only in part."""
    owners = by_keys_of(found.table, recipe)
    scored = np.where(found.is_scored, np.arange(len(owners)), -1)
    response, total = (
        Sums.of(owners, moments.take(scored)).regroup(owners).reindex(keys).moments
        for moments in (found.response, found.residual)
    )
    sse, sst = total.raw_squares[:, 0], response.denoised().squares[:, 0]
    weight = np.where(total.n > 0, total.weight, np.nan)
    bias = np.where(total.n > 0, total.mean[:, 0], np.nan)
    r2 = 1 - sse / np.where(sst > 0, sst, np.nan)
    scores = np.column_stack([total.n, bias, np.sqrt(sse / weight), r2])
    places = keys.index_of(owners)
    is_mixed, is_doubtful = (
        np.bincount(places[marks], minlength=len(keys)) > 0
        for marks in (found.is_mixed, found.is_doubtful)
    )
    scores[is_mixed] = np.nan
    if not is_mixed.all():
        _warn_of(keys, is_mixed, f"No result. {_MIXED}. {_MIXED_REMEDY}")
    _warn_of(keys, is_doubtful, _NOT_ESTIMABLE)
    if not total.extended:
        _warn_of(keys, total.noise[:, 0] > 1e-6 * sse, _FEW_DIGITS)
    return scores


def _warn_of(keys: Keys, marks: Array, message: str) -> None:
    if marks.any():
        warn(name_groups(keys.take(np.flatnonzero(marks))) + message)


def _columns(keys: Keys, equations: Sequence[tuple[str, str]], scores: Array) -> dict[str, Any]:
    """From keys x equations x statistics. `model` and `response` appear only if they vary."""
    of_key, of_equation = np.indices(scores.shape[:2]).reshape(2, -1)
    columns: dict[str, Any] = {
        name: Coded(of_equation, values)
        for name, values in zip(("model", "response"), zip(*equations))
        if len({*values}) > 1
    }
    columns |= dict(zip(_STATISTICS, scores.reshape(-1, len(_STATISTICS)).T))
    is_known = ~np.isnan(columns["n"])
    columns["n"] = numbers(np.where(is_known, columns["n"], 0).astype(np.int64), is_known)
    named = zip(distinct(keys.names, columns), keys.columns)
    return {name: Coded(key.codes[of_key], key.levels) for name, key in named} | columns

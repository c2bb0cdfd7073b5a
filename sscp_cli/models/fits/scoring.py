"""A saved model applied to a block of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.grouping import MANY_LEVELS, as_span
from sscp_cli.core.keys import KeyColumn, Keys
from sscp_cli.core.levels import ArrayLevels, level_array
from sscp_cli.engine.score import BlockScores
from sscp_cli.models.fits.batches import ROWS_AT_ONCE, BatchIndex
from sscp_cli.models.fits.model import Fit, Model, NewRows
from sscp_cli.models.inference import check_alpha
from sscp_cli.table.recipe import Recipe


def recipe_for(
    recipe: Recipe,
    names: Sequence[str],
    by: tuple[str, ...] = (),
    absorb: tuple[tuple[str, ...], ...] = (),
) -> Recipe:
    """The part of a recipe that makes these variables."""
    owners = {name: recipe.owner_of(name) for name in names}
    labels = set(owners.values())
    terms = tuple(term for term in recipe.terms if term.label in labels)
    classes = {name for term in terms for name in recipe.classes_in(term)} | labels
    derived = {term.label for term in terms}
    return Recipe(
        tuple(name for name, owner in owners.items() if owner == name and name not in derived),
        tuple(name for name in recipe.classes if name in classes),
        terms,
        by,
        derived=recipe.derived,
        absorb=absorb,
        means=recipe.means,
        vectors=recipe.vectors,
        case_twins=recipe.case_twins,
    ).pruned()


def _packed(column: KeyColumn) -> KeyColumn:
    """The key with its levels in an array if they are many, as a block's then are."""
    if len(column.levels) < MANY_LEVELS:
        return column
    return replace(column, levels=ArrayLevels(level_array(column.levels)))


class Predictor:
    """A model made ready to score rows.

    `recipe` makes the inputs, `apply` the outputs, and `columns` their names.
    """

    def __init__(self, model: Model, alpha: float = 0.05) -> None:
        check_alpha(alpha)
        self.model, self.alpha, fits = model, alpha, model.batch_fits
        if problem := next(filter(None, (fit.problem() for fit in fits)), None):
            raise DataError(problem)
        inputs = list(dict.fromkeys(name for fit in fits for name in fit.inputs))
        by = model.recipe.by if model.keys.columns else ()
        self.recipe = recipe_for(model.recipe, inputs, by, model.recipe.absorb)
        outputs = dict.fromkeys(output for fit in fits for output in fit.outputs)
        self._places = {output: place for place, output in enumerate(outputs)}
        self._keys = Keys(tuple(map(_packed, model.keys.columns)), len(model.keys))
        self._batches = BatchIndex(model.batches, len(model.keys))

    def optional_columns(self) -> tuple[dict[str, Recipe], str | None]:
        """What makes the responses and the weight, where the rows have them; and that weight."""
        recipe, fits = self.model.recipe, self.model.batch_fits
        responses = dict.fromkeys(name for fit in fits for name in fit.responses)
        optional = {name: recipe_for(recipe, [name]) for name in responses}
        if not (recipe.weight and any(fit.uses_weights for fit in fits)):
            return optional, None
        return optional | {recipe.weight: recipe.of_number(recipe.weight)}, recipe.weight

    def apply(self, block: Block, weights: Array) -> BlockScores:
        """The model's outputs for each row of the block, by the fit of the row's group."""
        values = np.full((len(self._places), len(block)), np.nan)
        not_estimable, is_new = np.zeros((2, len(block)), dtype=bool)
        for fit, members in self._batches.gather(self._groups_of(block)):
            places = [self._places[output] for output in fit.outputs]
            for rows in np.split(members, range(ROWS_AT_ONCE, len(members), ROWS_AT_ONCE)):
                span = as_span(rows)
                run = NewRows(block.take(span), weights[span], self.alpha)
                with np.errstate(all="ignore"):
                    for place, found in zip(places, fit.score(run), strict=True):
                        values[place, span] = found
                values[:, rows[self._has_unseen_level(fit, run.block)]] = np.nan
                is_new[span] = fit.has_new_level(run.block)
            if fit.has_dependences:
                not_estimable[members] = fit.not_estimable(block.take(members))
        is_known = ~np.isnan(values).all(axis=0)
        return BlockScores(values, is_known, not_estimable & is_known, is_new & is_known)

    def _groups_of(self, block: Block) -> Array:
        """The place of each row's group among the model's keys, or -1."""
        places = self._keys.index_of(block.keys)
        return np.repeat(places, len(block)) if block.codes is None else places[block.codes]

    def _has_unseen_level(self, fit: Fit, block: Block) -> Array:
        unseen = np.zeros(len(block), dtype=bool)
        if block.sparse and self.recipe.classes:
            known, level_of = set(fit.inputs), self.recipe.level_of
            used = {found[0] for name in known if (found := level_of(name))}
            strange = [
                (found := level_of(n)) is not None and found[0] in used and n not in known
                for n in block.sparse.names
            ]
            unseen[
                block.sparse.row_of_each()[np.array(strange, dtype=bool)[block.sparse.columns]]
            ] = True
        return unseen

    def columns(self, values: Array, actual: dict[str, Array]) -> dict[str, Any]:
        """The named outputs, given the responses that the data have."""
        return self.model.first.columns(dict(zip(self._places, values)), actual, self.model.recipe)

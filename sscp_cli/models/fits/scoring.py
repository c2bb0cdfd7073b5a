"""A saved model applied to a block of rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.models.fits.model import Fit, Model, NewRows
from sscp_cli.models.inference import check_alpha
from sscp_cli.table.recipe import Recipe

ROWS_AT_ONCE = 8192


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
    ).pruned()


class Predictor:
    """A model made ready to score rows.

    `recipe` makes the inputs, `apply` the outputs, and `columns` their names.
    """

    def __init__(self, model: Model, alpha: float = 0.05) -> None:
        check_alpha(alpha)
        self.model, self.alpha, fits = model, alpha, model.fits.values()
        for problem in filter(None, (fit.problem() for fit in fits)):
            raise DataError(problem)
        inputs = list(dict.fromkeys(name for fit in fits for name in fit.inputs))
        by = () if () in model.fits else model.recipe.by
        self.recipe = recipe_for(model.recipe, inputs, by, model.recipe.absorb)
        outputs = dict.fromkeys(output for fit in fits for output in fit.outputs)
        self._places = {output: place for place, output in enumerate(outputs)}

    def optional_columns(self) -> tuple[dict[str, Recipe], str | None]:
        """What makes the responses and the weight, where the rows have them; and that weight."""
        recipe, fits = self.model.recipe, self.model.fits.values()
        responses = dict.fromkeys(name for fit in fits for name in fit.responses)
        optional = {name: recipe_for(recipe, [name]) for name in responses}
        if not (recipe.weight and any(fit.has_intervals for fit in fits)):
            return optional, None
        return optional | {recipe.weight: recipe.of_number(recipe.weight)}, recipe.weight

    def apply(self, block: Block, weights: Array) -> tuple[Array, Array]:
        """Outputs x rows, and which rows have a group and levels that the model knows."""
        values = np.full((len(self._places), len(block)), np.nan)
        for fit, members in self._fits_in(block):
            places = [self._places[output] for output in fit.outputs]
            for rows in np.split(members, range(ROWS_AT_ONCE, len(members), ROWS_AT_ONCE)):
                run = block.take(rows)
                with np.errstate(all="ignore"):
                    for place, found in zip(
                        places, fit.score(NewRows(run, weights[rows], self.alpha)), strict=True
                    ):
                        values[place, rows] = found
                values[:, rows[self._has_unseen_level(fit, run)]] = np.nan
        return values, ~np.isnan(values).all(axis=0)

    def not_estimable(self, block: Block) -> Array:
        """Marks the rows whose scores the data that were fitted do not determine."""
        marked = np.zeros(len(block), dtype=bool)
        for fit, rows in self._fits_in(block):
            if fit.has_dependences:
                marked[rows] = fit.not_estimable(block.take(rows))
        return marked

    def _fits_in(self, block: Block) -> Iterator[tuple[Fit, Array]]:
        """Each fit whose group has rows in the block, and those rows."""
        fits = self.model.fits
        return ((fits[key], rows) for key, rows in block.by_group() if key in fits and len(rows))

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

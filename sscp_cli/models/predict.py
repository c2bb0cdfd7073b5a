"""A saved model applied to a block of rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.levels import LevelIndex
from sscp_cli.models.inference import check_alpha, t_multiplier
from sscp_cli.models.multivariate.discrim import class_names, posterior_columns
from sscp_cli.models.multivariate.rda import Spectrum, posteriors
from sscp_cli.table.model import CLASS_LABEL, Classifier, Components, Equation, Fitted, Model
from sscp_cli.table.recipe import Recipe

ROWS_AT_ONCE = 8192


def _inputs(fit: Fitted) -> list[str]:
    if isinstance(fit, tuple):
        return [name for equation in fit for name in equation.names]
    return [*fit.names, *(fit.baseline if isinstance(fit, Classifier) else ())]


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
        self.model, self.alpha = model, alpha
        fits = list(model.fits.values())
        self.first = fits[0]
        self.inputs = list(dict.fromkeys(n for fit in fits for n in _inputs(fit)))
        by = () if isinstance(self.first, Classifier) else model.recipe.by
        self.recipe = recipe_for(model.recipe, self.inputs, by, model.recipe.absorb)
        self._indexes: dict[int, list[LevelIndex]] = {}
        self.equations = {
            (e.label, e.response): e for fit in fits if isinstance(fit, tuple) for e in fit
        }
        self.intervals = any(
            e.root is not None for fit in fits if isinstance(fit, tuple) for e in fit
        )
        self.labels = max(
            (fit.labels for fit in fits if isinstance(fit, Components)), key=len, default=()
        )
        if isinstance(self.first, Classifier):
            self.spectra = [Spectrum.of(matrix, True) for matrix in self.first.covariances]
            if not all(s.values[0] > 0 for s in self.spectra) or not (self.first.priors > 0).all():
                raise DataError("The model has a singular matrix or a zero prior.\nSave it again.")

    def response_levels(self) -> list[str]:
        """If the equations are for the levels of a class, those levels."""
        found = [
            self.model.recipe.level_of(r) for label, r in self.equations if label == CLASS_LABEL
        ]
        levels = [level[1] for level in found if level]
        return class_names(levels) if len(levels) == len(self.equations) else []

    def suffix(self, label: str, response: str) -> str:
        if len(self.equations) == 1:
            return ""
        return (
            f"_{response}"
            if len({key[0] for key in self.equations}) == 1
            else f"_{label}_{response}"
        )

    def apply(self, block: Block, weights: Array) -> tuple[Array, Array]:
        """Outputs x rows, and which rows have a group and levels that the model knows.

        Each equation gives its prediction, and the half-widths of its two intervals.
        """
        size = len(self.first.classes) if isinstance(self.first, Classifier) else len(self.labels)
        values = np.full((size or 3 * len(self.equations), len(block)), np.nan)
        for key, members in block.by_group():
            fit = self.model.fits.get(key)
            for start in range(0, len(members) if fit else 0, ROWS_AT_ONCE):
                assert fit is not None
                rows = members[start : start + ROWS_AT_ONCE]
                part = block.take(rows)
                with np.errstate(all="ignore"):
                    found = self._outputs(fit, part, weights[rows])
                found[:, self._has_unseen_level(fit, part)] = np.nan
                values[: len(found), rows] = found
        return values, ~np.isnan(values).all(axis=0)

    def not_estimable(self, block: Block) -> Array:
        """Marks the rows that break a dependence among the fit's predictors and effects."""
        marked = np.zeros(len(block), dtype=bool)
        for key, rows in block.by_group():
            fit = self.model.fits.get(key)
            for equation in fit if isinstance(fit, tuple) else ():
                if equation.effects or equation.aliases is not None:
                    marked[rows] |= self._breaks_dependence(equation, block.take(rows))
        return marked

    def _breaks_dependence(self, fit: Equation, block: Block) -> Array:
        found = list(zip(fit.effects, self._levels_of(fit, block)))
        checks = [effect.checks[at] for effect, at in found if effect.checks is not None]
        off = np.sum(checks, axis=0) if checks else np.zeros((len(block), 0))
        if fit.aliases is not None:
            own = block.times(fit.names, fit.aliases, fit.center)
            off = np.pad(off, [(0, 0), (0, max(own.shape[1] - off.shape[1], 0))])
            off[:, : own.shape[1]] += own
        marked = (np.abs(off) > 1).any(axis=1)
        if len(found) > 1:
            first, second = (effect.component[at] for effect, at in found[:2])
            marked |= first != second
        return np.asarray(marked)

    def _levels_of(self, fit: Equation, block: Block) -> list[Array]:
        """For each absorbed effect, the place of each row's level, or -1."""
        if id(fit) not in self._indexes:
            self._indexes[id(fit)] = [LevelIndex(effect.levels) for effect in fit.effects]
        return [index.places(own) for index, own in zip(self._indexes[id(fit)], block.absorbed)]

    def _has_unseen_level(self, fit: Fitted, block: Block) -> Array:
        unseen = np.zeros(len(block), dtype=bool)
        if block.sparse and self.recipe.classes:
            known, level_of = set(_inputs(fit)), self.recipe.level_of
            used = {found[0] for name in known if (found := level_of(name))}
            strange = [
                (found := level_of(n)) is not None and found[0] in used and n not in known
                for n in block.sparse.names
            ]
            unseen[
                block.sparse.row_of_each()[np.array(strange, dtype=bool)[block.sparse.columns]]
            ] = True
        return unseen

    def _outputs(self, fit: Fitted, block: Block, weights: Array) -> Array:
        if isinstance(fit, Components):
            vectors = fit.vectors if fit.scale is None else fit.vectors / fit.scale[:, None]
            return block.times(fit.names, vectors, fit.center).T
        if isinstance(fit, Classifier):
            scores = [
                np.log(prior)
                - (
                    block.times(fit.names, s.basis, mean) ** 2 @ (1 / s.values)
                    + np.log(s.values).sum()
                    + s.offset
                )
                / 2
                for prior, mean, s in zip(fit.priors, fit.means, self.spectra)
            ]
            return posteriors(np.array(scores))
        own = {(equation.label, equation.response): equation for equation in fit}
        blank = np.full((3, len(block)), np.nan)
        return np.vstack(
            [
                self._predicted(own[key], block, weights) if key in own else blank
                for key in self.equations
            ]
        )

    def _predicted(self, fit: Equation, block: Block, weights: Array) -> Array:
        result = np.full((3, len(block)), np.nan)
        result[0] = fit.level + block.times(fit.names, fit.slopes[:, None], fit.center)[:, 0]
        for effect, places in zip(fit.effects, self._levels_of(fit, block)):
            result[0] += np.where(places < 0, np.nan, effect.values[places])
        if fit.root is not None:
            moved = fit.root[0] + block.times(fit.names, fit.root[1:], fit.center)
            variance = np.einsum("ij,ij->i", moved, moved)
            result[1:] = t_multiplier(self.alpha, fit.df_error) * np.sqrt(
                [variance, variance + fit.rmse**2 / weights]
            )
        return result

    def columns(self, values: Array, actual: dict[str, Array]) -> dict[str, Any]:
        """The named outputs, given the responses that the data have."""
        if isinstance(self.first, Classifier):
            return posterior_columns(values, class_names(self.first.classes))
        columns: dict[str, Any] = dict(zip(self.labels, values))
        if levels := self.response_levels():
            columns["class"] = posterior_columns(values[::3], levels)["class"]
        for i, (label, response) in enumerate(self.equations):
            predicted, mean, single = values[3 * i : 3 * i + 3]
            named = {"predicted": predicted}
            if response in actual:
                named["residual"] = actual[response] - predicted
            if self.intervals:
                named |= {"ci_low": predicted - mean, "ci_high": predicted + mean}
                named |= {"pi_low": predicted - single, "pi_high": predicted + single}
            columns |= {
                name + self.suffix(label, response): column for name, column in named.items()
            }
        return columns

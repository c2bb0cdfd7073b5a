"""Discriminant analysis of a table's groups: the classes, and their errors on the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn
from sscp_cli.core.keys import Key
from sscp_cli.language.names import Finder, Names
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.coding import Coding
from sscp_cli.models.multivariate.rda import Rda, Spectrum, posteriors
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.tuning_grid import Grid, parse_grid
from sscp_cli.models.variables import Variables, columns_of
from sscp_cli.results.answer import Answer, Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import ErrorRatePlot
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.model import Classifier
from sscp_cli.table.table import Table

METHODS = ("resubstitution", "loo")
DEFAULT_GRID = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
CELLS_AT_ONCE = 1 << 16
_PRESENTATION = Presentation(
    plot=ErrorRatePlot(errors="errors", best="best"),
    remedies=dict.fromkeys(("errors", "best", "confusion"), "Add --data DATA"),
)
Priors = str | Mapping[str, float]


def class_names(keys: Sequence[Key]) -> list[str]:
    return [", ".join(key) for key in keys]


@dataclass(frozen=True)
class Confusion:
    """Confusion matrices at each point of the grid.

    `counts` is grid points x methods x actual x predicted, and NaN where a matrix is singular.
    `rows` holds this block's columns of posteriors, if they were asked for; sums drop them.
    """

    counts: Array
    rows: dict[str, Any] | None = None

    def __add__(self, other: Confusion) -> Confusion:
        return Confusion(self.counts + other.counts)


class Discriminant:
    """A discriminant analysis of the groups of a table.

    The default is a 5 x 5 grid if there are data to choose by, and otherwise LDA.
    """

    def __init__(
        self,
        table: Table,
        chosen: Names,
        lambdas: Grid,
        gammas: Grid,
        priors: Priors,
        with_data: bool,
    ) -> None:
        require_listwise(table, "discrim")
        self.table, self.groups = table, table.without_folds()
        if len(self.groups) < 2:
            raise DataError("discrim needs at least two classes.\nBuild the table with --by CLASS.")
        table.require("discrim", "means", "scale", "n", "intercept")
        variables = Variables(table)
        coding = Coding(variables, Sample(table, (), table.moments))
        self.names = columns_of(coding.terms(variables.predictors(chosen)))
        if not self.names:
            raise DataError("discrim needs a variable that varies.\nCheck --vars.")
        self.classes, stack = (
            class_names([*self.groups.keys]),
            self.groups.moments.select(self.names),
        )
        if table.origin:
            for i, key in enumerate(self.groups.keys):
                Sample(table, key, self.groups.moments.at(i)).require_semidefinite(self.names)
        blends, shrinks = parse_grid(lambdas, "--lambda", 1), parse_grid(gammas, "--gamma", 1)
        self.rda = Rda(
            stack,
            _priors(priors, self.classes, stack.weight),
            (DEFAULT_GRID if with_data else np.ones(1)) if blends is None else blends,
            (DEFAULT_GRID if with_data else np.zeros(1)) if shrinks is None else shrinks,
        )
        self.regular = [point for point in self.rda.points if not self.rda.is_singular(*point)]
        if not self.regular:
            raise _all_singular()
        for message in table_warnings(Sample(table, (), stack.within()), self.names):
            warn(message)

    def classify(self, block: Block, loo: bool, row_numbers: Array | None = None) -> Confusion:
        """With `row_numbers`, also each row's posteriors at each grid point."""
        place = {key: k for k, key in enumerate(self.groups.keys)}
        count, points = len(place), self.rda.points
        own = np.array([place.get(key, 0) for key in block.keys])[block.codes]
        counts = np.zeros((len(points), 2 if loo else 1, count, count))
        kept = np.empty((count, len(block), len(points))) if row_numbers is not None else None
        step = max(CELLS_AT_ONCE // len(self.names), 256)
        for rows in np.split(np.arange(len(block)), range(step, len(block), step)):
            part = block.take(rows)
            with np.errstate(all="ignore"):
                each = self.rda.scores(
                    part.values(self.names), own[rows], part.weights / part.counts, loo
                )
                for point, scores in enumerate(each):
                    for method, values in enumerate(scores):
                        cells = np.bincount(
                            own[rows] * count + values.argmax(axis=0), part.counts, count**2
                        )
                        counts[point, method] += (
                            np.nan if np.isnan(values).any() else cells.reshape(count, -1)
                        )
                    if kept is not None:
                        kept[:, rows, point] = posteriors(scores[-1])
        if kept is None or row_numbers is None:
            return Confusion(counts)
        flat = kept.reshape(count, -1)
        columns = {
            "row": np.repeat(row_numbers, len(points)),
            "lambda": np.tile([point[0] for point in points], len(block)),
            "gamma": np.tile([point[1] for point in points], len(block)),
            "actual": Coded(np.repeat(own, len(points)), self.classes),
        }
        return Confusion(counts, columns | posterior_columns(flat, self.classes))

    def result(self, confusion: Confusion | None) -> Answer:
        tables: dict[str, Lazy] = {}
        best = self.regular[0]
        if confusion is not None:
            best, tables = self._errors(confusion.counts)
        elif len(self.rda.points) > 1:
            raise UsageError(
                "A grid of --lambda and --gamma needs rows to choose by.\nAdd --loo --data DATA."
            )
        stack, covariances = self.rda.stack, self.rda.covariances(*best)
        spectra = [Spectrum.of(matrix, True) for matrix in covariances]
        distances = np.array(
            [
                ((stack.mean - m) @ s.basis) ** 2 @ (1 / s.values)
                for m, s in zip(stack.mean, spectra)
            ]
        )
        log_dets = [float(np.log(s.values).sum() + s.offset) for s in spectra]
        tables["classes"] = TidyTable.of(
            class_=self.classes,
            n=stack.n.astype(np.int64),
            prior=self.rda.priors,
            lambda_=best[0],
            gamma=best[1],
            log_det=log_dets,
        )
        tables["means"] = (
            TidyTable.of(class_=self.classes).beside(self.names, stack.mean).titled("Class means")
        )
        tables["distances"] = (
            TidyTable.of(from_=self.classes)
            .beside(self.classes, distances.T)
            .titled("Squared distances (from row to column)")
        )
        fit = Classifier(
            names=tuple(self.names),
            classes=tuple(self.groups.keys),
            n=stack.n,
            priors=self.rda.priors,
            means=stack.mean,
            covariances=covariances,
            blend=best[0],
            shrink=best[1],
        )
        result = GroupResult(tables, Head("Discriminant analysis"), sizes=[float(stack.n.sum())])
        result.make_fit = partial(self._with_baseline, fit)
        return Answer("discrim", [result], presentation=_PRESENTATION)

    def _with_baseline(self, fit: Classifier) -> Classifier:
        variables = Variables(self.table)
        owners = {variables.owner[name] for name in self.names if name in variables.owner}
        others = [
            name
            for name, owner in variables.owner.items()
            if owner in owners and name not in self.names
        ]
        return replace(fit, baseline=tuple(others))

    def _errors(self, counts: Array) -> tuple[tuple[float, float], dict[str, Lazy]]:
        points = self.rda.points
        methods = METHODS[: counts.shape[1]]
        n = int(self.rda.stack.n.sum())
        errors = n - np.trace(counts, axis1=2, axis2=3)
        usable = [i for i in range(len(points)) if not np.isnan(errors[i]).any()]
        if not usable:
            raise _all_singular()
        if singular := [f"({a:g}, {b:g})" for i, (a, b) in enumerate(points) if i not in usable]:
            warn(
                "No error rate where a class's matrix is singular: (lambda, gamma) = "
                f"{', '.join(singular[:12])}."
            )
        # Of equals, the one with the fewest effective parameters.
        best = min(usable, key=lambda i: (errors[i, -1], -points[i][0], -points[i][1]))

        def rates(chosen: list[tuple[int, int]]) -> TidyTable:
            wrong = [errors[place] for place in chosen]
            return TidyTable.of(
                lambda_=[points[i][0] for i, _ in chosen],
                gamma=[points[i][1] for i, _ in chosen],
                method=[methods[m] for _, m in chosen],
                errors=[int(value) if value == value else np.nan for value in wrong],
                n=n,
                rate=np.array(wrong) / n,
            )

        confusions = [
            TidyTable.of(method=method, actual=self.classes).beside(
                self.classes, counts[best, m].astype(np.int64)
            )
            for m, method in enumerate(methods)
        ]
        return points[best], {
            "errors": rates([(i, m) for i in range(len(points)) for m in range(len(methods))]),
            "best": rates([(best, len(methods) - 1)]),
            "confusion": TidyTable.stack(confusions).titled(
                "Confusion at the best pair (rows actual, columns predicted)",
                labels=("method", "actual"),
            ),
        }


def posterior_columns(probabilities: Array, classes: Sequence[str]) -> dict[str, Any]:
    """From classes x rows; a row of NaN has no class."""
    codes = np.where(np.isnan(probabilities).any(axis=0), -1, probabilities.argmax(axis=0))
    return {"class": Coded(codes, classes)} | {
        f"p_{name}": p for name, p in zip(classes, probabilities)
    }


def _all_singular() -> DataError:
    return DataError(
        "A class's covariance matrix is singular: it has too few rows, or a variable is constant "
        "or collinear within it.\nRaise --gamma or --lambda, or choose other --vars."
    )


def _priors(given: Priors, classes: list[str], weights: Array) -> Array:
    if not isinstance(given, str):
        given = ",".join(f"{name}={value}" for name, value in given.items())
    if given in ("equal", "proportional"):
        priors = np.ones(len(classes)) if given == "equal" else weights
        return np.asarray(priors / priors.sum())
    finder, found, name = Finder(classes, "class"), {}, ""
    for part in given.split(","):
        name, equals, value = (f"{name},{part}" if name else part).rpartition("=")
        if equals and (finder.get(name) or "," not in "".join(classes)):
            try:
                found[finder.one(name)], name = float(value), ""
            except ValueError:
                break
        else:
            name += equals + value
    priors = np.array([found.get(name, np.nan) for name in classes])
    if name or not (np.isfinite(priors).all() and priors.min() > 0):
        raise UsageError(
            f"--priors {quote(given)} cannot be used.\nGive equal, proportional, or a positive "
            f"CLASS=VALUE for each of {listing(classes)}."
        )
    return np.asarray(priors / priors.sum())

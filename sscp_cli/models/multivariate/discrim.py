"""Discriminant analysis of a table's groups: the classes, and their errors on the data."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn
from sscp_cli.core.keys import Keys
from sscp_cli.core.moments import Moments
from sscp_cli.language.names import Finder
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.coding import Coding, columns_of
from sscp_cli.models.fits.batches import FitBatch
from sscp_cli.models.fits.classifier import Classifier, posterior_columns
from sscp_cli.models.fits.model import Model, class_names
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.multivariate.rda import Rda, Spectrum, posteriors
from sscp_cli.models.tuning_grid import Grid, parse_grid
from sscp_cli.plan.inputs import RawData
from sscp_cli.plan.options import VarsOptions
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import ErrorRatePlot
from sscp_cli.results.tidy import TidyTable

if TYPE_CHECKING:
    from sscp_cli.formats.frame import Frame

METHODS = ("resubstitution", "loo")
DEFAULT_GRID = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
CELLS_AT_ONCE = 1 << 16
Priors = str | Mapping[str, float]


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


@dataclass(kw_only=True)
class DiscrimOptions(VarsOptions):
    """The options of `discrim`."""

    VALUES_OPTION = "by"

    lambdas: Grid = None
    gammas: Grid = None
    priors: Priors = "equal"
    loo: bool = False
    data: Any = None
    posteriors: str | os.PathLike[str] | None = None
    # The groups are the classes, so they cannot be joined.
    pool: bool = field(default=False, init=False)
    min_rows: int | None = field(default=None, init=False)
    within: bool = field(default=False, init=False)

    @property
    def joins_groups(self) -> bool:
        return True

    @property
    def rereads(self) -> bool:
        return self.data is None


class Discrim(Analysis[DiscrimOptions]):
    """Regularized discriminant analysis of the groups.

    Tables `classes`, `means` and `distances` and, with data, `errors`, `best` and `confusion`.
    """

    command = "discrim"
    options_type = DiscrimOptions
    takes = ()

    @classmethod
    def adjust_options(cls, options: DiscrimOptions) -> DiscrimOptions:
        """Without --by, the groups to tell apart are those of --class."""
        if options.classes and not options.by:
            return options.with_values(by=options.classes, classes=None)
        return options

    def presentation(self) -> Presentation:
        return Presentation(
            plot=ErrorRatePlot(errors="errors", best="best"),
            remedies=dict.fromkeys(("errors", "best", "confusion"), "Add --data DATA"),
        )

    @cached_property
    def names(self) -> list[str]:
        """The variables, with each class less its reference level."""
        coding = Coding(self.variables, Group(self.table, (), self.table.moments))
        names = columns_of(coding.terms(self.variables.predictors(self.options.vars)))
        if not names:
            raise DataError("discrim needs a variable that varies.\nCheck --vars.")
        return names

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        if len(stack) < 2:
            raise DataError(
                "discrim needs at least two classes.\nBuild the table with them as --by."
            )
        options, moments = self.options, stack.summed.select(self.names)
        if self.table.origin:
            for group in stack:
                group.require_semidefinite(self.names)
        asks_for_rows = options.loo or options.posteriors or options.data is not None
        has_rows = bool(asks_for_rows) or isinstance(self.plan.source, RawData)
        classes = GroupClassifier(stack.keys, moments, options, has_rows)
        for message in table_warnings(Group(self.table, (), moments.within()), self.names):
            warn(message)
        tables, fit = classes.describe(self._classify_rows(classes) if has_rows else None)
        head, fit = Head("Discriminant analysis"), replace(fit, baseline=self._reference_levels())
        return [GroupResult(tables, head, make_fit=lambda: fit, sizes=[float(moments.n.sum())])]

    def make_model(self, stack: GroupStack, results: Sequence[GroupResult]) -> Model:
        """One fit for all rows, whose classes are the model's BY groups."""
        fits = [FitBatch(np.arange(1), result.make_fit()) for result in results if result.make_fit]
        return Model.of(self.command, self.table, stack.keys.names, Keys.none(), fits)

    def _reference_levels(self) -> tuple[str, ...]:
        classes, used = self.variables.owner, set(self.names)
        terms = {classes[name] for name in used if name in classes}
        return tuple(name for name, term in classes.items() if term in terms and name not in used)

    def _classify_rows(self, classes: GroupClassifier) -> Confusion:
        """The errors on the rows, whose posteriors are written too if that is asked for."""
        from sscp_cli.plan.rows import DataRows, RowOption
        from sscp_cli.store.scored_rows import row_writer

        options, loo = self.options, self.options.loo
        path = None if options.posteriors is None else os.fspath(options.posteriors)
        rows = DataRows(
            self.plan, options.data, RowOption("--loo" if loo else "--posteriors"), path
        )
        if path is None:
            return rows.scan(lambda block, _: classes.classify(block, loo))

        def visit(block: Block, frame: Frame) -> Confusion:
            kept = block.row_numbers
            numbers = kept if frame.source_rows is None else frame.source_rows[kept]
            return classes.classify(block, loo, numbers)

        with row_writer(path) as writer:

            def write(before: int, found: Confusion) -> None:
                assert found.rows is not None
                writer.write(writer.encode(found.rows | {"row": found.rows["row"] + before + 1}))

            return rows.scan(visit, in_order=write)


class GroupClassifier:
    """The rules that tell some groups apart, at each point of a grid of lambda and gamma.

    The default is a 5 x 5 grid if there are rows to choose by, and otherwise LDA.
    """

    def __init__(
        self, keys: Keys, moments: Moments, options: DiscrimOptions, has_rows: bool
    ) -> None:
        self.keys, self.names, self.classes = keys, moments.names, class_names([*keys])
        blends = parse_grid(options.lambdas, "--lambda", 1)
        shrinks = parse_grid(options.gammas, "--gamma", 1)
        self.rda = Rda(
            moments,
            _priors(options.priors, self.classes, moments.weight),
            (DEFAULT_GRID if has_rows else np.ones(1)) if blends is None else blends,
            (DEFAULT_GRID if has_rows else np.zeros(1)) if shrinks is None else shrinks,
        )
        self.regular = [point for point in self.rda.points if not self.rda.is_singular(*point)]
        if not self.regular:
            raise _all_singular()

    def classify(self, block: Block, loo: bool, row_numbers: Array | None = None) -> Confusion:
        """With `row_numbers`, also each row's posteriors at each grid point."""
        place = {key: k for k, key in enumerate(self.keys)}
        count, points = len(place), self.rda.points
        actual = np.array([place.get(key, 0) for key in block.keys])[block.codes]
        counts = np.zeros((len(points), 2 if loo else 1, count, count))
        kept = np.empty((count, len(block), len(points))) if row_numbers is not None else None
        step = max(CELLS_AT_ONCE // len(self.names), 256)
        for rows in np.split(np.arange(len(block)), range(step, len(block), step)):
            part = block.take(rows)
            with np.errstate(all="ignore"):
                each = self.rda.scores(
                    part.values(self.names), actual[rows], part.weights / part.counts, loo
                )
                for point, scores in enumerate(each):
                    for method, values in enumerate(scores):
                        cells = np.bincount(
                            actual[rows] * count + values.argmax(axis=0), part.counts, count**2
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
            "actual": Coded(np.repeat(actual, len(points)), self.classes),
        }
        return Confusion(counts, columns | posterior_columns(flat, self.classes))

    def describe(self, confusion: Confusion | None) -> tuple[dict[str, Lazy], Classifier]:
        """The tables and the fit, at the point of the grid with the fewest errors."""
        tables: dict[str, Lazy] = {}
        best = self.regular[0]
        if confusion is not None:
            best, tables = self._errors(confusion.counts)
        elif len(self.rda.points) > 1:
            raise UsageError(
                "A grid of --lambda and --gamma needs rows to choose by.\n"
                "Add --loo, and name the rows with --data."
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
            classes=tuple(self.keys),
            n=stack.n,
            priors=self.rda.priors,
            means=stack.mean,
            covariances=covariances,
            blend=best[0],
            shrink=best[1],
        )
        return tables, fit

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


def _all_singular() -> DataError:
    return DataError(
        "A class's covariance matrix is singular: it has too few rows, or a variable is constant "
        "or collinear within it.\nRaise --gamma or --lambda, or choose other --vars."
    )


def _priors(given: Priors, classes: list[str], weights: Array) -> Array:
    """Each class's prior probability."""
    if not isinstance(given, str):
        given = ",".join(f"{name}={value}" for name, value in given.items())
    if given in ("equal", "proportional"):
        priors = np.ones(len(classes)) if given == "equal" else weights
        return np.asarray(priors / priors.sum())
    pairs = _parse_priors(given, classes)
    priors = np.array([dict(pairs).get(name, np.nan) for name in classes])
    if len({*pairs}) != len(classes) or not (np.isfinite(priors).all() and priors.min() > 0):
        raise UsageError(
            f"--priors {quote(given)} cannot be used.\nGive equal, proportional, or one positive "
            f"CLASS=VALUE for each of {listing(classes)}."
        )
    return np.asarray(priors / priors.sum())


def _parse_priors(text: str, classes: list[str]) -> list[tuple[str, float]]:
    """Each CLASS=VALUE of a list, in which a class may hold commas. Empty if it is malformed."""
    finder, pairs, unread = Finder(classes, "class"), [], ""
    for part in text.split(","):
        unread = f"{unread},{part}" if unread else part
        name, equals, value = unread.rpartition("=")
        if equals and (finder.get(name) or "," not in "".join(classes)):
            try:
                pairs.append((finder.one(name), float(value)))
            except ValueError:
                return []
            unread = ""
    return [] if unread else pairs

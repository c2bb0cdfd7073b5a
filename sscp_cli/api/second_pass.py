"""The analyses that go back to the rows: robust standard errors, and classification errors."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sscp_cli.api.analysis_input import Subject
from sscp_cli.api.inputs import Path, protect
from sscp_cli.core.errors import DataError, quote
from sscp_cli.core.groups import Key
from sscp_cli.core.names import Finder
from sscp_cli.core.results import Coded
from sscp_cli.design.matrix import Design
from sscp_cli.engine.second_pass import rescan
from sscp_cli.formats.frame import Frame
from sscp_cli.models.multivariate.discrim import Confusion, Discriminant
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.reg import Sandwich
from sscp_cli.models.regression.robust import Meats, gather, with_meat


def sandwich_of(subject: Subject, data: Any, robust: str | None, cluster: str | None) -> Sandwich:
    feed, settings = subject.second_pass(data, "--cluster" if cluster else "--robust")
    column = cluster and Finder(feed.columns, "column", feed.first.name).one(cluster)

    def clusters_of(design: Design, frame: Frame) -> Coded | None:
        if not column:
            return None
        codes, levels = frame.labels[column]
        rows = np.arange(frame.rows) if design.rows is None else design.rows
        if (blank := rows[codes[rows] < 0]).size:
            raise DataError(
                f"{frame.place(int(blank[0]))}: column {quote(column)} is missing, so the row has "
                "no cluster.\nFill it in, or remove such rows and build the table again."
            )
        return Coded(codes[rows], levels)

    def sandwich(fits: Mapping[Key, Sequence[Fit]]) -> Callable[[Fit], Fit]:
        def visit(design: Design, frame: Frame) -> Meats:
            with np.errstate(all="ignore"):
                return gather(fits, robust or "", design.block, clusters_of(design, frame))

        meats = rescan(subject.whole, feed, settings, visit, (column,) if column else ())
        return lambda fit: with_meat(fit, robust or "", meats.parts[fit.case.key, fit.response])

    return sandwich


def classified(
    model: Discriminant, subject: Subject, data: Any, loo: bool, posteriors: Path | None
) -> Confusion:
    path = None if posteriors is None else os.fspath(posteriors)
    feed, settings = subject.second_pass(data, "--loo" if loo else "--posteriors", path)
    if path is None:
        return rescan(
            subject.whole, feed, settings, lambda design, _: model.classify(design.block, loo)
        )
    from sscp_cli.store.scored_rows import row_writer

    def visit(design: Design, frame: Frame) -> Confusion:
        return model.classify(
            design.block, loo, np.arange(frame.rows) if design.rows is None else design.rows
        )

    protect(subject.inputs or (), path)
    with row_writer(path) as writer:

        def show(before: int, found: Confusion) -> None:
            assert found.rows is not None
            writer.write(writer.encode(found.rows | {"row": found.rows["row"] + before + 1}))

        return rescan(subject.whole, feed, settings, visit, in_order=show)

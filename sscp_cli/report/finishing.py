"""A result made ready to publish: labelled, rounded, starred, and cut to some terms."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.labels import GivenLabels, ShownNames, matching_terms
from sscp_cli.report.relabel import labels_for, relabel
from sscp_cli.results.answer import Answer
from sscp_cli.results.tidy import CoefficientRows, Finish, TidyTable

MOST_DIGITS = 17


def finish_report(
    result: Answer,
    *,
    stars: bool = False,
    digits: int | None = None,
    labels: GivenLabels = None,
    show: Names = None,
) -> Answer:
    """A copy for a report. The result itself keeps its names, rows and digits."""
    if digits is not None and not (isinstance(digits, Integral) and 1 <= digits <= MOST_DIGITS):
        raise UsageError(f"digits is {digits!r}.\nGive a whole number from 1 to {MOST_DIGITS}.")
    if (stars or as_list(show)) and not any(batch.fits for batch in result.results):
        raise UsageError(
            f"stars and show are for reg and mixed, not for {result.command}.\nLeave them out."
        )
    label, shown = labels_for(result, labels), _shown_terms(result, show)
    finish = Finish(digits=digits, stars=stars, shown=tuple(map(label, shown)))
    if finish != Finish():
        batches = [
            batch.map_tables(
                partial(_with_finish, finish=finish, shown=shown, groups=len(batch.keys))
            )
            for batch in result.results
        ]
        result = replace(result, results=batches)
    return relabel(result, label)


def _shown_terms(result: Answer, show: Names) -> list[str]:
    """A product is shown in every model that has it, whatever the order of its factors."""
    if not as_list(show):
        return []
    batches = [batch for batch in result.batches if batch.fits]
    known = (term for batch in batches for term in batch.coefficient_terms())
    finder = ShownNames(known, "term", "The model")
    chosen = matching_terms(finder, show, "--show")
    if not chosen:
        raise UsageError("--show names no term.\nName some, or leave it out.")
    products = {
        term: factors for batch in batches for term, factors in batch.coefficients.products.items()
    }
    spellings = (
        term
        for name in chosen
        for term in finder.known
        if products.get(term, term) == products.get(name, name)
    )
    return list(dict.fromkeys(spellings))


def _with_finish(table: TidyTable, finish: Finish, shown: list[str], groups: int) -> TidyTable:
    """One of a batch's tables, with only the `shown` coefficients, in that order, in each group."""
    if shown and isinstance(table.layout.kind, CoefficientRows):
        terms = table.arrays["term"][: len(table) // groups].tolist()
        places = {term: i for i, term in enumerate(shown)}
        rows = [i for i, term in enumerate(terms) if term in places]
        rows.sort(key=lambda i: places[terms[i]])
        starts = len(terms) * np.arange(groups)
        table = table.take(np.add.outer(starts, np.array(rows, np.intp)).ravel())
        finish = replace(finish, hidden=frozenset(terms).difference(shown))
    return table.with_layout(replace(table.layout, finish=finish))

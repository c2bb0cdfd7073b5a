"""A result made ready to publish: labelled, rounded, starred, and cut to some terms."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.report.labels import GivenLabels, matching_terms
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
    if (stars or as_list(show)) and not any(group.fits for group in result.groups):
        raise UsageError(
            f"stars and show are for the report of reg, not of {result.command}.\nLeave them out."
        )
    label, shown = labels_for(result, labels), _shown_terms(result, show)
    finish = Finish(digits=digits, stars=stars, shown=tuple(map(label, shown)))
    if finish != Finish():
        change = partial(_with_finish, finish=finish, shown=shown)
        result = replace(result, results=[group.map_tables(change) for group in result.groups])
    return relabel(result, label)


def _shown_terms(result: Answer, show: Names) -> list[str]:
    """A product is shown in every model that has it, whatever the order of its factors."""
    if not as_list(show):
        return []
    groups = [group for group in result.groups if group.fits]
    known = (
        term for group in groups for term in group.table(group.name_of(CoefficientRows))["term"]
    )
    finder = Finder(known, "term", "The model")
    chosen = matching_terms(finder, show, "--show")
    if not chosen:
        raise UsageError("--show names no term.\nName some, or leave it out.")
    products = {
        term: factors for group in groups for term, factors in group.coefficients.products.items()
    }
    spellings = (
        term
        for name in chosen
        for term in finder.known
        if products.get(term, term) == products.get(name, name)
    )
    return list(dict.fromkeys(spellings))


def _with_finish(table: TidyTable, finish: Finish, shown: list[str]) -> TidyTable:
    if shown and isinstance(table.layout.kind, CoefficientRows):
        terms, places = table["term"], {term: i for i, term in enumerate(shown)}
        rows = [i for i, term in enumerate(terms) if term in places]
        rows.sort(key=lambda i: places[terms[i]])
        table = table.take(np.array(rows, np.intp))
        finish = replace(finish, hidden=frozenset(terms).difference(shown))
    return table.with_layout(replace(table.layout, finish=finish))

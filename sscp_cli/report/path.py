"""An overview of the coefficients along a ridge trace or a lasso path."""

from __future__ import annotations

from collections.abc import Iterator

from sscp_cli.core.errors import counted, visible
from sscp_cli.language.names import distinct
from sscp_cli.report.alignment import Column, Screen, folds_of, number
from sscp_cli.report.section import Section, title_of
from sscp_cli.results.tidy import CoefficientPath, TidyTable

# More terms than this run down the page, and an overview leaves out those that are zero.
MANY_TERMS = 50


def path_sections(
    name: str, table: TidyTable, kind: CoefficientPath, screen: Screen
) -> Iterator[Section]:
    """A column for each term; or, of a long or wide path, a column for each of a few lambdas."""
    lambdas, best = list(dict.fromkeys(table["lambda"])), list(dict.fromkeys(kind.best))
    terms, title = table["term"][: len(table) // len(lambdas)], title_of(name, table)
    digits = table.layout.finish.digits

    def at_lambdas(chosen: list[float], which: str) -> Section:
        estimates = [table.rows_where("lambda", value)["estimate"] for value in chosen]
        rows = [row for row in zip(terms, *estimates) if len(terms) <= MANY_TERMS or any(row[1:])]
        headings = ["term", *(f"lambda {number(value)}" for value in chosen)]
        columns = [
            Column.of(text, [row[i] for row in rows], digits=digits)
            for i, text in enumerate(headings)
        ]
        zeros = len(terms) - len(rows)
        notes = [f"Left out, as zero here: {counted(zeros, 'term')}."] if zeros else []
        return Section(name, f"{title} at {which} (--table {name} has all)", columns, notes=notes)

    if kind.most_lambdas is not None and len(lambdas) > kind.most_lambdas:
        yield at_lambdas(best, "the best lambda")
        return
    # A line with a column for each of many terms is unreadable, even where nothing folds it.
    layout = _by_lambda if len(terms) > MANY_TERMS else _by_term
    sections = [
        Section(name, heading, layout(table, column, lambdas, terms))
        for heading, column in ((title, "estimate"), ("Variance inflation", "vif"))
        if column in table.columns
    ]
    if len(lambdas) > 3 and len(folds_of(sections[0].columns, screen.width)) > 1:
        yield at_lambdas(
            sorted({lambdas[0], *best, lambdas[-1]}), "the first, best and last lambda"
        )
    else:
        yield from sections


def _by_lambda(table: TidyTable, name: str, lambdas: list[float], terms: list[str]) -> list[Column]:
    columns = [Column.of("term", terms)]
    for place, value in enumerate(lambdas):
        values = table[name][place * len(terms) : (place + 1) * len(terms)]
        columns.append(Column(f"lambda {number(value)}", Column.of(name, values).cells))
    return columns


def _by_term(table: TidyTable, name: str, lambdas: list[float], terms: list[str]) -> list[Column]:
    columns = [Column.of("lambda", lambdas)]
    for place, term in enumerate(distinct(terms, ["lambda"])):
        values = table[name][place :: len(terms)]
        if any(value == value for value in values):
            cells = Column.of(name, values, digits=table.layout.finish.digits).cells
            columns.append(Column(visible(term), cells))
    return columns

"""A copy of a result with labels in place of its names, for people to read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.language.names import distinct
from sscp_cli.report.labels import GivenLabels, Labels, factors_of, matched_labels
from sscp_cli.results.about import About
from sscp_cli.results.answer import Answer, Part
from sscp_cli.results.kinds import CoefficientRows
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.tidy import TidyTable

# The columns that hold variables or terms; other names; and levels of the row's `effect`.
_TERMS = ("response", "term", "variable", "effect", "endog", "column", "a", "b")
_OTHERS = ("label", "test", "factor", "class", "actual", "from")
_LEVELS = ("level", "a", "b")
# The columns whose cells list terms.
_TERM_LISTS = ("terms", "depends_on")
# The fields of `About` that list names.
_LISTS = (
    *("responses", "terms", "controls", "endogenous", "instruments"),
    *("clusters", "within", "fold_groups"),
)


def labels_for(result: Answer, given: GivenLabels) -> Labels:
    """Refuses a label that matches nothing, or that would make two things look like one."""
    if not given:
        return Labels()
    lists = list(_name_lists(result))
    labels = matched_labels(given, (name for names in lists for name in names), _plain(result))
    terms = [term for part in result.parts if part.fits for term in _coefficient_terms(part)]
    for names in (*lists, terms):
        _require_distinct(names, labels)
    return labels


def _name_lists(result: Answer) -> Iterator[list[str]]:
    """Every name in a result, in lists of those that are shown together."""
    yield list(result.by)
    yield [part.model for part in result.parts if part.model]
    for i, variable in enumerate(result.by):
        yield [f"{variable}={part.key[i]}" for part in result.parts if part.key]
    plot = result.presentation.plot
    repeats = plot.pairs if isinstance(plot, MatrixPlot) else None  # long, and has no new name
    for part in result.parts:
        about = part.about
        yield from (list(getattr(about, name)) for name in _LISTS)
        yield from ([name] for name in about.references)
        yield [name for name in (*about.absorbed, about.weight, about.freq) if name]
        for name in part.tables:
            if name != repeats:
                yield from _table_names(part.table(name))


def _table_names(table: TidyTable) -> Iterator[list[str]]:
    yield [name for name in table.columns if name in table.matrix_columns]
    for column in table.columns:
        if _holds_levels(table, column):
            yield [f"{effect}={level}" for effect, level in zip(table["effect"], table[column])]
        elif column in (*_TERMS, *_OTHERS):
            yield [cell for cell in dict.fromkeys(table[column]) if isinstance(cell, str)]


def _holds_levels(table: TidyTable, column: str) -> bool:
    return column in _LEVELS and "effect" in table.columns and not table.matrix_columns


def _coefficient_terms(part: Part) -> list[str]:
    return part.table(part.name_of(CoefficientRows))["term"]


def _plain(result: Answer) -> set[str]:
    """The terms of regressions that only look like levels or products."""
    plain = set(result.by)
    for part in (part for part in result.parts if part.fits):
        products = part.about.products
        plain.update(term for term in part.about.terms if len(factors_of(term)) == 1)
        if not products:
            plain.update(term for term in _coefficient_terms(part) if len(factors_of(term)) > 1)
    return plain


def _require_distinct(names: Iterable[str], labels: Labels) -> None:
    owners: dict[str, str] = {}
    for name in dict.fromkeys(names):
        text = labels(name)
        other = owners.setdefault(text, name)
        if sorted(factors_of(other)) != sorted(factors_of(name)):
            raise UsageError(
                f"--label: {quote(other)} and {quote(name)} would both be shown as {quote(text)}.\n"
                "Give each its own label."
            )


def with_labelled_groups(result: Answer, labels: Labels) -> Answer:
    """With labels for what tells the parts apart: BY variables, their values and formulas."""
    parts = [
        replace(
            part,
            key=tuple(map(labels.level, result.by, part.key)),
            model=labels.whole(part.model),
        )
        for part in result.parts
    ]
    return replace(result, parts=parts, by=[labels(name) for name in result.by])


def relabelled(result: Answer, labels: Labels) -> Answer:
    """With labels throughout."""
    if not labels.texts:
        return result
    result = with_labelled_groups(result, labels)
    parts = [
        replace(
            with_tables(part, partial(_table, labels=labels)),
            about=_about(part.about, labels),
            fits=[fit | {"response": labels(fit["response"])} for fit in part.fits],
        )
        for part in result.parts
    ]
    return replace(result, parts=parts)


def with_tables(part: Part, change: Callable[[TidyTable], TidyTable]) -> Part:
    """A copy in which each table is changed, when it is first asked for."""

    def changed(name: str) -> TidyTable:
        return change(part.table(name))

    return replace(part, tables={name: partial(changed, name) for name in part.tables})


def _about(about: About, labels: Labels) -> About:
    lists: dict[str, Any] = {name: tuple(map(labels, getattr(about, name))) for name in _LISTS}
    return replace(
        about,
        **lists,
        references=tuple(map(labels.reference, about.references)),
        weight=labels(about.weight),
        freq=labels(about.freq),
        absorbed={labels(name): count for name, count in about.absorbed.items()},
        products={labels(name): factors for name, factors in about.products.items()},
    )


def _table(table: TidyTable, labels: Labels) -> TidyTable:
    matrix = [name for name in table.columns if name in table.matrix_columns]
    heads = dict(zip(matrix, distinct(map(labels, matrix), {*table.columns} - {*matrix})))
    columns = {heads.get(name, name): _cells(table, name, labels) for name in table.columns}
    return replace(table, columns=columns, matrix_columns=frozenset(heads.values()))


def _cells(table: TidyTable, column: str, labels: Labels) -> list[Any]:
    cells = table[column]
    if _holds_levels(table, column):
        return list(map(labels.level, table["effect"], cells))
    if column in _TERM_LISTS and not table.matrix_columns:
        return [", ".join(map(labels, cell.split(", "))) for cell in cells]
    if column not in (*_TERMS, *_OTHERS):
        return cells
    label = labels if column in _TERMS else labels.whole
    texts = {cell: label(cell) for cell in {*cells} if isinstance(cell, str)}
    return [texts.get(cell, cell) for cell in cells]

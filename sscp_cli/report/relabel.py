"""A copy of a result with labels in place of its names, for people to read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.language.names import distinct
from sscp_cli.report.labels import GivenLabels, Labels, factors_of, matched_labels
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import CoefficientFacts, Head, RowsUsed
from sscp_cli.results.tidy import CoefficientRows, TidyTable

# The columns that hold variables or terms; other names; and levels of the row's `effect`.
_TERMS = ("response", "term", "variable", "effect", "endog", "column", "a", "b")
_OTHERS = ("label", "test", "factor", "class", "actual", "from")
_LEVELS = ("level", "a", "b")
# The columns whose cells list terms.
_TERM_LISTS = ("terms", "depends_on")


def labels_for(result: Answer, given: GivenLabels) -> Labels:
    """Refuses a label that matches nothing, or that would make two things look like one."""
    if not given:
        return Labels()
    lists = list(_name_lists(result))
    labels = matched_labels(given, (name for names in lists for name in names), _plain(result))
    terms = [term for group in result.groups if group.fits for term in _coefficient_terms(group)]
    for names in (*lists, terms):
        _require_distinct(names, labels)
    return labels


def _name_lists(result: Answer) -> Iterator[list[str]]:
    """Every name in a result, in lists of those that are shown together."""
    yield list(result.by)
    yield [group.formula for group in result.groups if group.formula]
    for i, variable in enumerate(result.by):
        yield [f"{variable}={group.key[i]}" for group in result.groups if group.key]
    for group in result.groups:
        yield from map(list, _names_in_head(group))
        for name in group.tables:
            if name not in result.presentation.repeats:
                yield from _table_names(group.table(name))


def _names_in_head(group: GroupResult) -> Iterator[Sequence[str]]:
    head, used, facts = group.head, group.rows_used, group.coefficients
    yield from (head.responses, head.terms, head.controls, facts.endogenous, facts.instruments)
    yield from (facts.errors.keys, used.within, used.fold_groups)
    yield from ([name] for name in facts.references)
    yield [name for name in (*used.absorbed, used.weight, used.freq) if name]


def _table_names(table: TidyTable) -> Iterator[list[str]]:
    yield [name for name in table.columns if name in table.matrix_columns]
    for column in table.columns:
        if _holds_levels(table, column):
            yield [f"{effect}={level}" for effect, level in zip(table["effect"], table[column])]
        elif column in (*_TERMS, *_OTHERS):
            yield [cell for cell in dict.fromkeys(table[column]) if isinstance(cell, str)]


def _holds_levels(table: TidyTable, column: str) -> bool:
    return column in _LEVELS and "effect" in table.columns and not table.matrix_columns


def _coefficient_terms(group: GroupResult) -> list[str]:
    return group.table(group.name_of(CoefficientRows))["term"]


def _plain(result: Answer) -> set[str]:
    """The terms of regressions that only look like levels or products."""
    plain = set(result.by)
    for group in (group for group in result.groups if group.fits):
        products = group.coefficients.products
        plain.update(term for term in group.head.terms if len(factors_of(term)) == 1)
        if not products:
            plain.update(term for term in _coefficient_terms(group) if len(factors_of(term)) > 1)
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
    """A copy with labels for what tells the groups apart: BY variables, values and formulas."""
    groups = [
        replace(
            group,
            keys=[tuple(map(labels.level, result.by, group.key))],
            formula=labels.whole(group.formula),
        )
        for group in result.groups
    ]
    return replace(result, results=groups, by=tuple(map(labels, result.by)))


def relabel(result: Answer, labels: Labels) -> Answer:
    """A copy with labels throughout."""
    if not labels.texts:
        return result
    result = with_labelled_groups(result, labels)
    groups = [
        replace(
            group.map_tables(partial(_table, labels=labels)),
            head=_head(group.head, labels),
            rows_used=_rows_used(group.rows_used, labels),
            coefficients=_coefficient_facts(group.coefficients, labels),
        )
        for group in result.groups
    ]
    return replace(result, results=groups)


def _head(head: Head, labels: Labels) -> Head:
    return replace(
        head,
        responses=tuple(map(labels, head.responses)),
        terms=tuple(map(labels, head.terms)),
        controls=tuple(map(labels, head.controls)),
    )


def _rows_used(used: RowsUsed, labels: Labels) -> RowsUsed:
    return replace(
        used,
        weight=labels(used.weight),
        freq=labels(used.freq),
        absorbed={labels(name): count for name, count in used.absorbed.items()},
        within=tuple(map(labels, used.within)),
        fold_groups=tuple(map(labels, used.fold_groups)),
    )


def _coefficient_facts(facts: CoefficientFacts, labels: Labels) -> CoefficientFacts:
    return replace(
        facts,
        fits=[fit | {"response": labels(fit["response"])} for fit in facts.fits],
        errors=replace(facts.errors, keys=tuple(map(labels, facts.errors.keys))),
        references=tuple(map(labels.reference, facts.references)),
        endogenous=tuple(map(labels, facts.endogenous)),
        instruments=tuple(map(labels, facts.instruments)),
        products={labels(name): factors for name, factors in facts.products.items()},
    )


def _table(table: TidyTable, labels: Labels) -> TidyTable:
    matrix = [name for name in table.columns if name in table.matrix_columns]
    heads = dict(zip(matrix, distinct(map(labels, matrix), {*table.columns} - {*matrix})))
    columns = {heads.get(name, name): _cells(table, name, labels) for name in table.columns}
    return TidyTable(columns, table.layout, frozenset(heads.values()))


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

"""A copy of a result with labels in place of its names, for people to read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.keys import Key, KeyColumn, Keys
from sscp_cli.language.names import as_list, distinct
from sscp_cli.report.labels import GivenLabels, Labels, factors_of, matched_labels
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import BatchFacts, GroupResult
from sscp_cli.results.head import CoefficientFacts, Head, RowsUsed
from sscp_cli.results.tidy import TidyTable

# The columns that hold variables or terms; expressions; other names; and levels of an `effect`.
_TERMS = ("response", "term", "variable", "effect", "endog", "column", "a", "b")
_EXPRESSIONS = ("label", "test", "against", "group")
_OTHERS = (*_EXPRESSIONS, "factor", "class", "actual", "from")
_LEVELS = ("level", "a", "b")
# The columns whose cells list terms.
_TERM_LISTS = ("terms", "depends_on")
# How many of a key's levels may be offered in place of a name that matches nothing.
MOST_HINTED = 2000


def labels_for(result: Answer, given: GivenLabels) -> Labels:
    """Refuses a label that matches nothing, or that would make two things look like one."""
    if not given:
        return Labels()
    given = given if isinstance(given, Mapping) else as_list(given)
    lists = [*_name_lists(result, given)]
    labels = matched_labels(given, (name for names in lists for name in names), _plain(result))
    terms = [term for batch in result.batches if batch.fits for term in batch.coefficient_terms()]
    for names in (*lists, terms):
        _require_distinct(names, labels)
    return labels


def _name_lists(result: Answer, given: GivenLabels) -> Iterator[list[str]]:
    """The names in a result that labels may be `given`, in lists of those shown together."""
    yield list(result.by)
    yield [batch.formula for batch in result.batches if batch.formula]
    if result.group_count:
        for variable, column in zip(result.by, result.group_keys().columns):
            yield [f"{variable}={level}" for level in _levels_to_match(column, given)]
    for batch in result.batches:
        yield from map(list, _names_in_head(batch))
        for name in batch.tables:
            if name not in result.presentation.repeats:
                yield from _table_names(batch.table(name))


def _levels_to_match(column: KeyColumn, given: GivenLabels) -> list[str]:
    """A key's first levels, for hints, and each later one that occurs in the `given` labels."""
    texts = chain(*given.items()) if isinstance(given, Mapping) else as_list(given)
    typed = "\n".join(map(str, texts)).casefold()
    levels = column.take(np.argsort(column.ranks(), kind="stable")).compact().levels
    later = (level for level in levels[MOST_HINTED:] if level.strip().casefold() in typed)
    return [*levels[:MOST_HINTED], *later]


def _names_in_head(group: GroupResult) -> Iterator[Sequence[str]]:
    head, used, facts = group.head, group.rows_used, group.coefficients
    yield from (head.responses, head.terms, head.controls, facts.endogenous, facts.instruments)
    yield from (facts.errors.keys, used.within, used.fold_groups)
    yield from ([name] for name in facts.references)
    yield from (name.split(":") for name in head.groupings)
    yield [name for name in (*used.absorbed, used.weight, used.freq) if name]


def _table_names(table: TidyTable) -> Iterator[list[str]]:
    yield [name for name in table.arrays if name in table.matrix_columns]
    for column, cells in table.arrays.items():
        if _holds_levels(table, column):
            pairs = dict.fromkeys(zip(table.arrays["effect"].tolist(), cells.tolist()))
            yield [f"{effect}={level}" for effect, level in pairs]
        elif column in (*_TERMS, *_OTHERS):
            yield [cell for cell in dict.fromkeys(cells.tolist()) if isinstance(cell, str)]


def _holds_levels(table: TidyTable, column: str) -> bool:
    return column in _LEVELS and "effect" in table.arrays and not table.matrix_columns


def _plain(result: Answer) -> set[str]:
    """The terms of regressions that only look like levels or products."""
    plain = set(result.by)
    for batch in (batch for batch in result.results if batch.fits):
        plain.update(term for term in batch.head.terms if len(factors_of(term)) == 1)
        if not batch.coefficients.products:
            plain.update(term for term in batch.coefficient_terms() if len(factors_of(term)) > 1)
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
    batches = [
        replace(
            batch,
            keys=_keys(batch, result.by, labels),
            formula=labels.in_text(batch.formula, is_formula=True),
            is_formula_labelled=batch.formula in labels.texts,
        )
        for batch in result.results
    ]
    return replace(result, results=batches, by=tuple(map(labels, result.by)))


def _keys(batch: GroupResult, by: Sequence[str], labels: Labels) -> Keys | Sequence[Key]:
    texts = [*map(labels.levels_of, by)]
    if not (batch.key and any(texts)):
        return batch.keys
    keys = batch.keys if isinstance(batch.keys, Keys) else Keys.of(by, batch.keys)
    columns = (column.compact().relabel(new) for column, new in zip(keys.columns, texts))
    return Keys(tuple(columns), len(keys))


def relabel(result: Answer, labels: Labels) -> Answer:
    """A copy with labels throughout."""
    if not labels.texts:
        return result
    result = with_labelled_groups(result, labels)
    batches = [
        replace(
            batch.map_tables(partial(_table, labels=labels)),
            head=_head(batch.head, labels),
            rows_used=_rows_used(batch.rows_used, labels),
            coefficients=_coefficient_facts(batch.coefficients, labels),
            facts_at=_LabelledFacts(batch.facts_at, labels) if batch.facts_at else None,
        )
        for batch in result.results
    ]
    return replace(result, results=batches)


@dataclass(frozen=True)
class _LabelledFacts:
    """`BatchFacts` that label the facts of each group as it is asked for."""

    facts_at: BatchFacts
    labels: Labels

    @property
    def standardizers(self) -> Mapping[tuple[str, str], Array]:
        return self.facts_at.standardizers

    def __call__(self, place: int) -> CoefficientFacts:
        return _coefficient_facts(self.facts_at(place), self.labels)


def _head(head: Head, labels: Labels) -> Head:
    return replace(
        head,
        responses=tuple(map(labels, head.responses)),
        terms=tuple(map(labels, head.terms)),
        controls=tuple(map(labels, head.controls)),
        groupings={labels.in_text(name): count for name, count in head.groupings.items()},
    )


def _rows_used(used: RowsUsed, labels: Labels) -> RowsUsed:
    return replace(
        used,
        where=labels.in_text(used.where),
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
    matrix = [name for name in table.arrays if name in table.matrix_columns]
    heads = dict(zip(matrix, distinct(map(labels, matrix), {*table.arrays} - {*matrix})))
    columns = {heads.get(name, name): _cells(table, name, labels) for name in table.arrays}
    return TidyTable(columns, table.layout, frozenset(heads.values()))


def _cells(table: TidyTable, column: str, labels: Labels) -> Array | list[Any]:
    cells = table.arrays[column]
    if _holds_levels(table, column):
        return [*map(labels.level, table.arrays["effect"].tolist(), cells.tolist())]
    if column in _TERM_LISTS and not table.matrix_columns:
        return _map_texts(cells, lambda terms: ", ".join(map(labels, terms.split(", "))))
    if column in _EXPRESSIONS:
        return _map_texts(cells, labels.in_text)
    if column not in (*_TERMS, *_OTHERS):
        return cells
    return _map_texts(cells, labels if column in _TERMS else labels.whole)


def _map_texts(array: Array, change: Callable[[str], str]) -> list[Any]:
    """The cells, with each distinct text changed once."""
    cells = array.tolist()
    texts = {cell: change(cell) for cell in {*cells} if isinstance(cell, str)}
    return [*map(texts.get, cells, cells)]

"""The columns of several inputs seen as one table's, where the inputs differ in them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.input_columns import Contents, OpenInput
from sscp_cli.formats.source import Source
from sscp_cli.formats.text_vectors import text_vector_lengths
from sscp_cli.language.names import Finder
from sscp_cli.table.column_type import ColumnType

# Where inputs give a column several kinds, it has the first of these. Text then has to parse.
_PRECEDENCE = (
    Kind.VECTOR,
    Kind.DURATION,
    Kind.CATEGORY,
    Kind.NUMBER,
    Kind.FEATURE,
    Kind.TEXT,
    Kind.INDEX,
    Kind.EMPTY,
)


@dataclass(eq=False)
class FileLayout:
    """The inputs that have the same columns and types. Only the `example` stays open."""

    example: OpenInput
    reopen: Callable[[Input], OpenInput] | None = None
    others: list[Input] = field(default_factory=list)

    def each(self) -> Iterator[OpenInput]:
        yield self.example
        if self.reopen:
            yield from map(self.reopen, self.others)


def layouts_of(
    inputs: Iterable[OpenInput], reopen: Callable[[Input], OpenInput] | None = None
) -> list[FileLayout]:
    """The distinct layouts, from the widest, in an order that does not depend on the inputs'."""
    found: dict[str, FileLayout] = {}
    for opened in (opened for opened in inputs if opened.columns):
        if (signature := _signature(opened)) in found:
            found[signature].others.append(opened.item)
        else:
            found[signature] = FileLayout(opened, reopen)
    in_order = sorted(found.items(), key=lambda pair: (-len(pair[1].example.columns), pair[0]))
    return [layout for _, layout in in_order]


def _signature(opened: OpenInput) -> str:
    source = opened.source
    types = [str(source.stored_types.get(n, "")) or source.column_type(n) for n in source.columns]
    codes = sorted(source.identifiers), [*filter(source.has_leading_zeros, source.columns)]
    levels = dict(source.level_orders), dict(source.value_labels)
    return repr((opened.columns, len(source.columns), type(source).__name__, types, codes, levels))


class StoredColumn(NamedTuple):
    """A column in the inputs of one layout, under the name that it has there."""

    layout: FileLayout
    name: str

    @property
    def source(self) -> Source:
        return self.layout.example.source

    @property
    def kind(self) -> Kind:
        return self.layout.example.columns[self.name]

    def has_values(self) -> bool:
        return any(each.contents(self.name) is not Contents.NOTHING for each in self.layout.each())


def _deciding(columns: Sequence[StoredColumn]) -> list[StoredColumn]:
    """Those of a column's stored forms that give it its kind. One with no value has no say."""
    if len({column.kind for column in columns}) > 1:
        columns = [column for column in columns if column.has_values()] or columns
    kind = min((column.kind for column in columns), key=_PRECEDENCE.index)
    return [column for column in columns if column.kind is kind]


def _forms_of(
    name: str, finders: Mapping[FileLayout, Finder], names: Collection[str]
) -> list[StoredColumn]:
    """The column in each layout that has it. Case does not count, unless it parts two `names`."""
    found = ((layout, finder.get(name)) for layout, finder in finders.items())
    return [
        StoredColumn(layout, stored)
        for layout, stored in found
        if stored is not None and (stored == name or stored not in names)
    ]


def _united_names(layouts: Sequence[FileLayout]) -> list[str]:
    """The first layout's names. Each other name follows the one that it follows in its layout."""
    names: list[str] = []
    for columns in (layout.example.columns for layout in layouts):
        finder, place = Finder(names), 0
        places = {name: i for i, name in enumerate(names)}
        added: dict[int, list[str]] = {}
        for name in columns:
            known = finder.get(name)
            if known is not None and (known == name or known not in columns):
                place = places[known] + 1
            else:
                added.setdefault(place, []).append(name)
        for place in sorted(added, reverse=True):
            names[place:place] = added[place]
    return names


class Schema:
    """The columns of a dataset, and what is known of each from the inputs that decide its kind.

    `forms` has the column in those inputs. For any other, the first of the `layouts` decides.
    """

    def __init__(
        self,
        layouts: Sequence[FileLayout],
        columns: Mapping[str, Kind],
        forms: Mapping[str, Sequence[StoredColumn]],
    ) -> None:
        self._first, self._forms = layouts[0], forms
        self._sources = [layout.example.source for layout in layouts]
        self.columns = {**columns, **{name: found[0].kind for name, found in forms.items()}}

    @staticmethod
    def of_all(layouts: Sequence[FileLayout]) -> Schema:
        """The columns of every layout, as --union-by-name has them."""
        names = dict.fromkeys(_united_names(layouts))
        finders = {layout: Finder(layout.example.columns) for layout in layouts}
        return Schema(layouts, {}, {n: _deciding(_forms_of(n, finders, names)) for n in names})

    @staticmethod
    def of_first(first: OpenInput, others: Sequence[OpenInput]) -> Schema:
        """The columns of the first input. The others settle those that it leaves in doubt."""
        layouts = [*map(FileLayout, (first, *others))]
        if not others:
            return Schema(layouts, first.columns, {})
        finders, forms = {layout: Finder(layout.example.columns) for layout in layouts}, {}
        for name in doubtful_columns(first):
            found = _forms_of(name, finders, first.columns)
            differs = any(column.kind is not found[0].kind for column in found)
            is_open = differs or name not in first.shown
            if is_open and first.contents(name) in (Contents.NOTHING, Contents.NUMBERS):
                forms[name] = _deciding(found)
        return Schema(layouts[:1], first.columns, forms)

    def forms(self, name: str) -> Sequence[StoredColumn]:
        return self._forms.get(name) or [StoredColumn(self._first, name)]

    @property
    def open_ended(self) -> bool:
        return any(source.open_ended for source in self._sources)

    @cached_property
    def repeats(self) -> dict[str, Sequence[str]]:
        return {name: later for source in self._sources for name, later in source.repeats.items()}

    @cached_property
    def identifiers(self) -> frozenset[str]:
        return frozenset(self._having(lambda source: source.identifiers))

    @cached_property
    def level_orders(self) -> dict[str, tuple[str, ...]]:
        """The longest order of each column's levels, since categories are added over time."""
        return {name: c.source.level_orders[c.name] for name, c in self._ordered.items()}

    @cached_property
    def value_labels(self) -> dict[str, Mapping[str, str]]:
        """The value labels that go with those orders."""
        found = ((name, c.source.value_labels.get(c.name)) for name, c in self._ordered.items())
        return {name: labels for name, labels in found if labels is not None}

    @cached_property
    def _ordered(self) -> dict[str, StoredColumn]:
        def size(column: StoredColumn) -> int:
            return len(column.source.level_orders[column.name])

        having = self._having(lambda source: source.level_orders)
        return {name: max(columns, key=size) for name, columns in having.items()}

    def _having(
        self, names_in: Callable[[Source], Collection[str]]
    ) -> dict[str, list[StoredColumn]]:
        """The columns that are among these names in some input that decides them."""
        names = {*names_in(self._first.example.source), *self._forms} & self.columns.keys()
        found = {n: [c for c in self.forms(n) if c.name in names_in(c.source)] for n in names}
        return {name: columns for name, columns in found.items() if columns}

    def column_type(self, name: str) -> ColumnType:
        types = (column.layout.example.column_type(column.name) for column in self.forms(name))
        return reduce(ColumnType.join, types)

    def has_unusual_marks(self, name: str) -> bool:
        return any(c.source.has_unusual_marks(c.name) for c in self.forms(name))

    def has_leading_zeros(self, name: str) -> bool:
        return any(c.source.has_leading_zeros(c.name) for c in self.forms(name))

    def text_vector_lengths(self, na: Collection[str]) -> dict[str, int]:
        """The length of the vectors in each column of text that spells them."""
        texts: dict[FileLayout, dict[str, str]] = {}
        for name in (name for name, kind in self.columns.items() if kind is Kind.TEXT):
            for column in self.forms(name):
                texts.setdefault(column.layout, {})[column.name] = name
        lengths: dict[str, int] = {}
        for layout, names in texts.items():
            found = text_vector_lengths(layout.example.source, dict.fromkeys(names, Kind.TEXT), na)
            lengths = {names[stored]: length for stored, length in found.items()} | lengths
        return lengths

    def vector_length(self, name: str) -> int:
        """The length of the first vectors that are found in a column, or 0."""
        sources = ((each.source, c.name) for c in self.forms(name) for each in c.layout.each())
        return next(filter(None, (source.vector_length(n) for source, n in sources)), 0)


def doubtful_columns(opened: OpenInput) -> list[str]:
    """The columns that another input may settle, as they may hold no value here, or numerals."""
    stored, keys = opened.source.columns, opened.item.keys
    plain = [name for name, kind in stored.items() if kind in (Kind.NUMBER, Kind.TEXT)]
    unshown = (
        name
        for name, kind in opened.columns.items()
        if kind is Kind.EMPTY or (kind is not Kind.NUMBER and name not in opened.shown)
    )
    doubtful = opened.source.may_mislead(plain) if opened.is_typed else ()
    return [*doubtful, *(name for name in unshown if name in stored or name not in keys)]

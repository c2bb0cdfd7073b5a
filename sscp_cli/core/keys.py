"""The keys of groups, as columns of codes, so that a million groups are a few array calls."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, reduce
from itertools import accumulate, chain, count, pairwise, repeat

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.spelling import ISO_DATE, TRUTH_NUMBERS, all_match, cell_level

# One group's label in each column.
Key = tuple[str, ...]

_INTEGER = r"-?[0-9]{1,18}"
_DAY = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"


class KeyKind(Enum):
    """What the levels of a key stand for. Value labels are text, as are codes such as 007."""

    BOOLEAN = "boolean"
    INTEGER = "integer"
    NUMBER = "number"
    DATE = "date"
    TIMESTAMP = "timestamp"
    TEXT = "text"

    @property
    def is_numeric(self) -> bool:
        return self in (KeyKind.BOOLEAN, KeyKind.INTEGER, KeyKind.NUMBER)

    def join(self, other: KeyKind | None) -> KeyKind:
        """The narrowest kind that holds the values of both."""
        if other in (self, None):
            return self
        if {self, other} == {KeyKind.INTEGER, KeyKind.NUMBER}:
            return KeyKind.NUMBER
        is_time = {self, other} == {KeyKind.DATE, KeyKind.TIMESTAMP}
        return KeyKind.TIMESTAMP if is_time else KeyKind.TEXT


# The levels that values of each kind have, from the narrowest kind to the widest.
_NUMBER_LEVELS = {
    KeyKind.INTEGER: r"0|-?[1-9][0-9]{0,18}",
    KeyKind.NUMBER: r"[-+]?(?:(?:0|[1-9][0-9]{0,15})(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    "|-?inf",
    KeyKind.BOOLEAN: "true|false",
}
_TIME_LEVELS = {KeyKind.DATE: _DAY, KeyKind.TIMESTAMP: ISO_DATE.pattern}


def narrowest_kind(levels: Sequence[str], may_be_numbers: bool) -> KeyKind:
    """The narrowest kind whose values have these levels.

    >>> [narrowest_kind(levels, True).value for levels in (["7"], ["7", "0.5"], ["007"])]
    ['integer', 'number', 'text']
    """
    if may_be_numbers and isinstance(levels, PackedLevels) and levels.are_integers:
        return KeyKind.INTEGER
    patterns = _NUMBER_LEVELS | _TIME_LEVELS if may_be_numbers else _TIME_LEVELS
    fitting = (kind for kind, level in patterns.items() if all_match(level, levels))
    return next(fitting, KeyKind.TEXT) if len(levels) else KeyKind.TEXT


def inferred_kind(levels: Sequence[str]) -> KeyKind:
    """The kind that these levels look like: INTEGER, DATE, NUMBER (true and false too) or TEXT."""
    if all_match(_INTEGER, levels):
        return KeyKind.INTEGER
    if all_match(_DAY, levels):
        return KeyKind.DATE
    has_text = any(level_order(TRUTH_NUMBERS.get(level, level))[0] for level in levels)
    return KeyKind.TEXT if has_text else KeyKind.NUMBER


class PackedLevels(Sequence[str]):
    """Distinct levels that are matched and sorted without a Python string for each.

    A key of many levels has them while its rows are summed. A finished table's are a tuple.
    """

    @property
    @abstractmethod
    def are_integers(self) -> bool:
        """Whether there are some, and they are held as integers."""

    @abstractmethod
    def texts(self, codes: Array) -> list[str]:
        """The levels at these places."""

    @abstractmethod
    def places(self, levels: Sequence[str]) -> Array:
        """The place here of each of these levels, or -1."""

    @abstractmethod
    def ranks(self) -> Array:
        """The `level_ranks` of these levels."""

    @staticmethod
    @abstractmethod
    def unite(parts: Sequence[Sequence[str]]) -> tuple[PackedLevels, list[Array]]:
        """The distinct levels of all, and the place there of each part's."""


@dataclass(frozen=True, eq=False)
class KeyColumn:
    """One key, whose label in row i is `levels[codes[i]]`.

    The `levels` are distinct, and some may have no row. `order` lists the levels that came with an
    order of their own, as an ordered categorical's do. `recorded_kind` is None if the table does
    not say, as one from SAS or from version 1.2 does not.
    """

    name: str
    codes: Array
    levels: tuple[str, ...] | PackedLevels
    order: tuple[str, ...] = ()
    recorded_kind: KeyKind | None = None

    @staticmethod
    def of(name: str, labels: Sequence[str]) -> KeyColumn:
        """The column that has these labels."""
        first_row: dict[str, int] = {}
        firsts = np.fromiter(map(first_row.setdefault, labels, count()), np.intp, len(labels))
        if len(first_row) == len(labels):
            return KeyColumn(name, firsts, tuple(first_row))
        places = np.cumsum(firsts == np.arange(len(labels))) - 1
        return KeyColumn(name, places[firsts], tuple(first_row))

    def labels(self) -> list[str]:
        """The text of each row."""
        if isinstance(self.levels, PackedLevels):
            return self.levels.texts(self.codes)
        return [*map(self.levels.__getitem__, self.codes.tolist())]

    def take(self, index: Array) -> KeyColumn:
        """These rows."""
        return KeyColumn(self.name, self.codes[index], self.levels, self.order, self.recorded_kind)

    def compact(self) -> KeyColumn:
        """The same rows, with only the levels that they have, in order of first appearance."""
        firsts = _first_rows(self.codes, len(self.levels))
        if (np.diff(firsts, append=len(self.codes)) > 0).all():
            return self
        order = np.argsort(firsts)[: np.count_nonzero(firsts < len(self.codes))]
        places = np.empty(len(self.levels), np.intp)
        places[order] = np.arange(len(order))
        levels = tuple(replace(self, codes=order).labels())
        return replace(self, codes=places.take(self.codes), levels=levels)

    def present_levels(self) -> Sequence[str]:
        """The levels that some row has."""
        has_row = np.bincount(self.codes, minlength=len(self.levels)) > 0
        return self.levels if has_row.all() else self.compact().levels

    def relabel(self, labels: Mapping[str, str]) -> KeyColumn:
        """The same rows, with some levels given new labels. Two may be given the same."""
        if not labels:
            return self
        new = KeyColumn.of(self.name, [*map(labels.get, self.levels, self.levels)])
        return replace(self, codes=new.codes[self.codes], levels=new.levels)

    @property
    def kind(self) -> KeyKind:
        """The kind that the table records, or failing that `inferred_kind`."""
        return self.recorded_kind or self.inferred_kind

    @cached_property
    def inferred_kind(self) -> KeyKind:
        """The kind that the rows' labels look like, which is the same from every format."""
        return inferred_kind(self.present_levels())

    @cached_property
    def is_typed_text(self) -> bool:
        """Whether it came from a column typed as text: no bare cell is read as the level 2.0."""
        return any(cell_level(level) != level for level in self.compact().levels)

    def ranks(self) -> Array:
        """A number for each row that sorts it: by `order`, then numbers by value, then text."""
        ranks = len(self.order) + level_ranks(self.levels)
        if self.order:
            ordered = self._codes_of(self.order)
            ranks[ordered[ordered >= 0]] = np.flatnonzero(ordered >= 0)
        return np.asarray(ranks[self.codes])

    def encode(self, other: KeyColumn) -> Array:
        """This column's code for each row of another, or -1 for a level that it lacks."""
        if other.levels is self.levels or other.levels == self.levels:
            return other.codes
        return np.asarray(self._codes_of(other.levels)[other.codes])

    @staticmethod
    def concat(columns: Sequence[KeyColumn]) -> KeyColumn:
        """The rows of all, under the name and order of the first, and a kind that holds them."""
        joint = columns[0]
        if kinds := [column.recorded_kind for column in columns if column.recorded_kind]:
            joint = replace(joint, recorded_kind=reduce(KeyKind.join, kinds))
        if all(column.levels is joint.levels for column in columns):
            return replace(joint, codes=np.concatenate([column.codes for column in columns]))
        packed = [c.levels for c in columns if isinstance(c.levels, PackedLevels)]
        unite = packed[0].unite if packed else unite_texts
        levels, places = unite([column.levels for column in columns])
        codes = [moved.take(column.codes) for moved, column in zip(places, columns)]
        return replace(joint, codes=np.concatenate(codes), levels=levels)

    @cached_property
    def _code_of(self) -> dict[str, int]:
        return dict(zip(self.levels, count()))

    def _codes_of(self, levels: Sequence[str]) -> Array:
        if isinstance(self.levels, PackedLevels):
            return self.levels.places(levels)
        return np.fromiter(map(self._code_of.get, levels, repeat(-1)), np.intp, len(levels))


@dataclass(frozen=True, eq=False)
class Keys:
    """The keys of `length` groups: a column for each BY variable, and a row for each group.

    Two sets of keys are matched column by column in order, and by label.

    >>> keys = Keys.of(["shop", "day"], [("b", "10"), ("a", "9"), ("b", "9")])
    >>> keys[0], keys.column("day").kind.value
    (('b', '10'), 'integer')
    >>> [*keys.take(keys.argsort())]
    [('a', '9'), ('b', '9'), ('b', '10')]
    >>> shops, group_ids = keys.select(["shop"]).distinct()
    >>> [*shops], group_ids.tolist()
    ([('b',), ('a',)], [0, 1, 0])
    """

    columns: tuple[KeyColumn, ...]
    length: int

    @staticmethod
    def of(names: Sequence[str], rows: Iterable[Key]) -> Keys:
        """The keys that have these rows, with a label for each of the names."""
        rows = [*rows]
        columns = (KeyColumn.of(name, [row[i] for row in rows]) for i, name in enumerate(names))
        return Keys(tuple(columns), len(rows))

    @staticmethod
    def none() -> Keys:
        """The one group of a table that has no keys."""
        return Keys((), 1)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    def column(self, name: str) -> KeyColumn:
        return self.columns[self.names.index(name)]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, row: int) -> Key:
        if not -self.length <= row < self.length:
            raise IndexError(row)
        return tuple(column.levels[column.codes[row]] for column in self.columns)

    def __iter__(self) -> Iterator[Key]:
        if not self.columns:
            return repeat((), self.length)
        return zip(*(column.labels() for column in self.columns))

    def __contains__(self, key: object) -> bool:
        return key in self._row_of

    def __eq__(self, other: object) -> bool:
        """Whether both have the same labels in the same rows."""
        if not isinstance(other, Keys):
            return NotImplemented
        return (self.length, len(self.columns)) == (other.length, len(other.columns)) and all(
            np.array_equal(a.codes, a.encode(b)) for a, b in zip(self.columns, other.columns)
        )

    def row_of(self, key: Key) -> int:
        """The row of one key, or a `KeyError`. For many keys there is `index_of`."""
        return self._row_of[key]

    @cached_property
    def _row_of(self) -> dict[Key, int]:
        return dict(zip(self, count()))

    def take(self, index: Array) -> Keys:
        """The rows with these numbers."""
        return Keys(tuple(column.take(index) for column in self.columns), len(index))

    def select(self, names: Iterable[str]) -> Keys:
        """These columns of every row, so that rows may now repeat."""
        return Keys(tuple(map(self.column, names)), self.length)

    def with_orders(self, orders: Mapping[str, tuple[str, ...]]) -> Keys:
        """The same rows, in which each column has the order given for its name, or none."""
        columns = (replace(column, order=orders.get(column.name, ())) for column in self.columns)
        return Keys(tuple(columns), self.length)

    def with_kinds(self, kinds: Mapping[str, KeyKind | None]) -> Keys:
        """The same rows, in which each column records the kind given for its name, or none."""
        columns = (replace(column, recorded_kind=kinds.get(column.name)) for column in self.columns)
        return Keys(tuple(columns), self.length)

    def argsort(self) -> Array:
        """The rows in sorted order, by the first column and then by the next."""
        ranked = ((c.ranks(), len(c.order) + len(c.levels)) for c in self.columns)
        ranks, size = joint_codes(ranked, self.length)
        if (ranks[1:] >= ranks[:-1]).all():
            return np.arange(self.length)
        rows = np.full(size, -1)
        rows[ranks] = np.arange(self.length)
        order = rows[rows >= 0]
        return order if len(order) == self.length else np.argsort(ranks, kind="stable")

    def distinct(self) -> tuple[Keys, Array]:
        """The distinct keys in order of first appearance, and each row's place among them."""
        coded = ((column.codes, len(column.levels)) for column in self.columns)
        firsts, group_ids = first_appearances(*joint_codes(coded, self.length))
        return (self if len(firsts) == self.length else self.take(firsts)), group_ids

    def index_of(self, other: Keys) -> Array:
        """The row here of each of the other keys, or -1. These keys must be distinct."""
        coded = (
            (np.concatenate([ours.codes, ours.encode(theirs)]) + 1, len(ours.levels) + 1)
            for ours, theirs in zip(self.columns, other.columns, strict=True)
        )
        codes, size = joint_codes(coded, self.length + other.length)
        rows = np.full(size, -1)
        rows[codes[: self.length]] = np.arange(self.length)
        return np.asarray(rows[codes[self.length :]])

    def union(self, other: Keys) -> tuple[Keys, Array]:
        """These keys and then the other's new ones, and the row there of each of the other's."""
        rows = self.index_of(other)
        new = np.flatnonzero(rows < 0)
        if not len(new):
            return self, rows
        rows[new] = self.length + np.arange(len(new))
        return Keys.concat([self, other.take(new)]), rows

    @staticmethod
    def concat(parts: Sequence[Keys]) -> Keys:
        """The rows of all, one after another."""
        columns = zip(*(keys.columns for keys in parts), strict=True)
        return Keys(tuple(map(KeyColumn.concat, columns)), sum(map(len, parts)))


def unite_texts(parts: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], list[Array]]:
    """The distinct texts of all, in order of first appearance, and the place there of each part's.

    >>> texts, places = unite_texts([["b", "a"], ["c", "b", "b"]])
    >>> texts, [each.tolist() for each in places]
    (('b', 'a', 'c'), [[0, 1], [2, 0, 0]])
    """
    column = KeyColumn.of("", [*chain.from_iterable(parts)])
    bounds = pairwise(accumulate(map(len, parts), initial=0))
    return tuple(column.levels), [column.codes[start:stop] for start, stop in bounds]


def first_appearances(codes: Array, size: int) -> tuple[Array, Array]:
    """The rows at which a code below `size` first appears, and each row's place among those."""
    firsts = _first_rows(codes, size)
    is_first = np.zeros(len(codes) + 1, bool)
    is_first[firsts] = True
    rows, places = np.flatnonzero(is_first[:-1]), np.empty(size, np.intp)
    places[codes[rows]] = np.arange(len(rows))
    return rows, places.take(codes)


def _first_rows(codes: Array, size: int) -> Array:
    """The first row that has each code below `size`, or else the number of rows."""
    firsts = np.full(size, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return firsts


def joint_codes(columns: Iterable[tuple[Array, int]], rows: int) -> tuple[Array, int]:
    """One code for each combination of codes, and a bound on them. Each column has its bound.

    The codes sort as the combinations do.
    """
    joint, size = np.zeros(rows, np.intp), 1
    for codes, width in columns:
        joint = joint * width + codes if size > 1 else codes.astype(np.intp, copy=False)
        size *= width
        if size > 8 * rows + 1024:
            seen, joint = np.unique(joint, return_inverse=True)
            size = len(seen)
    return joint, size


def level_order(level: str) -> tuple[int, float, str]:
    """A sort key that puts numbers by value, ahead of text."""
    try:
        value = float(level)
    except ValueError:
        return 1, 0.0, level
    return (0, value, level) if math.isfinite(value) else (1, 0.0, level)


def level_ranks(levels: Sequence[str]) -> Array:
    """The place of each of some distinct levels, once they are sorted by `level_order`."""
    if isinstance(levels, PackedLevels):
        return levels.ranks()
    try:
        values = np.array([*map(float, levels)])
    except ValueError:
        values = np.array([*map(_value_of, levels)])
    values[~np.isfinite(values)] = np.inf
    order = np.argsort(values)
    if (values[order[1:]] == values[order[:-1]]).any():
        by_text = np.array(sorted(range(len(levels)), key=levels.__getitem__))
        order = by_text[np.argsort(values[by_text], kind="stable")]
    return np.argsort(order)


def _value_of(level: str) -> float:
    """The number that a level spells, or infinity for text."""
    try:
        return math.inf if level[:1].isalpha() else float(level)
    except ValueError:
        return math.inf

"""Expressions of a table's keys, evaluated on a frame that has a row for each group."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, Unanswerable, quote, tell
from sscp_cli.core.keys import KeyColumn, KeyKind, Keys
from sscp_cli.core.numerals import PLAIN, any_padded, is_plain_number, looks_numeric, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import TRUTH_NUMBERS, all_match, clock_seconds
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import TypedText
from sscp_cli.formats.text.cells import parse_levels
from sscp_cli.language.expression import NUMBER, Expression
from sscp_cli.language.parser import parse
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node
from sscp_cli.table.column_type import ColumnType, Role
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import Recipe

# The most levels that advice to leave out some groups lists.
MOST_ADVISED = 20
_TRUTHS = {
    case(word): number
    for word, number in TRUTH_NUMBERS.items()
    for case in (str.lower, str.title, str.upper)
}
_OTHER_MARKS = str.maketrans(".,", ",.")


class KeyExpressions:
    """The BY values of some groups, and whatever can be computed from them alone.

    `where` is the filter that is being tested, if any. Advice to leave out groups adds to it, or
    else to the recipe's.
    """

    def __init__(self, recipe: Recipe, keys: Keys, where: Node | None = None) -> None:
        self.recipe, self.keys = recipe, keys
        self._where = where or (recipe.where.written if recipe.where else None)
        # For each key that has been read as numbers, the groups in which it is none, if any.
        self._strays: dict[str, Array] = {}
        constant = recipe.by[:-1] if recipe.rolling else recipe.by
        self._by_definition = {recipe.tree_of(name).text: name for name in constant}

    @cached_property
    def _frame(self) -> Frame:
        """A row for each group, in which a key is as the column behind it was on the rows."""
        recipe, orders = self.recipe, dict(self.recipe.orders)
        sources = {name: recipe.column_behind(name) if recipe.types else name for name in recipe.by}

        def place(row: int) -> str:
            pairs = zip(recipe.by, self.keys[row])
            return f"Group {quote(', '.join(f'{name}={level}' for name, level in pairs))}"

        return Frame(
            len(self.keys),
            place,
            labels={name: self._source_levels(name) for name in recipe.by},
            level_orders={name: orders[n] for name, n in sources.items() if n in orders},
            value_labels={name: dict(recipe.value_labels(n)) for name, n in sources.items()},
            durations=frozenset(
                name for name, n in sources.items() if recipe.types and n in recipe.durations
            ),
        )

    def _column(self, key: str) -> KeyColumn:
        return self.keys.columns[self.recipe.by.index(key)]

    def _source_type(self, key: str) -> ColumnType | None:
        return self.recipe.type_of(self.recipe.column_behind(key))

    def _source_levels(self, key: str) -> Coded:
        """The levels of the column behind a key. Under a new name, it has bare numbers for them."""
        column, type_ = self._column(key), self._source_type(key)
        if type_ and type_.role is not Role.TEXT and key in self.recipe.computed:
            labels = dict(self.recipe.value_labels(self.recipe.column_behind(key)))
            is_boolean = type_.kind is KeyKind.BOOLEAN
            column = column.relabel({"1": "true", "0": "false"} if is_boolean else labels)
        return _as_coded(column, type_.string if type_ else column.is_typed_text)

    @cached_property
    def text_keys(self) -> set[str]:
        """The keys that are text on the rows, or that have no type and do not look like numbers."""
        roles = {name: type_.role for name, type_ in self.recipe.types if type_.role}
        return self.mixed_keys | {
            name
            for name, column in zip(self.recipe.by, self.keys.columns)
            if (roles[name] is Role.TEXT if name in roles else not column.inferred_kind.is_numeric)
        }

    @cached_property
    def mixed_keys(self) -> set[str]:
        """The keys that are numbers on the rows but for some levels, which makes them text here."""
        types = ((name, self.recipe.type_of(name)) for name in self.recipe.by)
        return {
            name
            for name, type_ in types
            if type_
            and (type_.role, type_.kind) == (Role.NUMBER, KeyKind.TEXT)
            and not self._has_numbers(name)
        }

    def _has_numbers(self, key: str) -> bool:
        try:
            self._read_numbers(key)
        except DataError:
            return False
        return key not in self._strays

    def has_codes(self, name: str) -> bool:
        """Whether a column is a key that has codes such as 007, and no value labels."""
        is_bare = name in self.recipe.by and not self.recipe.value_labels(name)
        return is_bare and any_padded(self._column(name).present_levels())

    def over_keys(self, node: Node) -> Node | None:
        """The same tree with keys for its columns. None if they do not determine it."""
        if node.text in self._by_definition:
            return Node("column", value=self._by_definition[node.text])
        args = [arg for arg in map(self.over_keys, node.args) if arg]
        if node.op == "column" or len(args) < len(node.args):
            return None
        return replace(node, args=tuple(args))

    def _over_columns(self, node: Node) -> Node:
        """The inverse of `over_keys`."""
        if node.op == "column":
            return self.recipe.tree_of(node.value)
        return replace(node, args=tuple(map(self._over_columns, node.args)))

    def grouping(self, node: Node) -> Node | None:
        """`over_keys`, for what names the groups. The end of a window does only that."""
        if self.recipe.rolling and node.text == self.recipe.tree_of(self.recipe.by[-1]).text:
            return Node("column", value=self.recipe.by[-1])
        return self.over_keys(node)

    def used_by(self, node: Node) -> set[str]:
        """The keys that appear anywhere in a tree."""
        return {self._by_definition[n.text] for n in node.walk() if n.text in self._by_definition}

    def numbers(self, node: Node) -> DD:
        """The value in each group of a tree that is `over_keys`; one value if it is constant."""
        tree = self._expression(node, NUMBER).numeric_tree
        values = self._evaluator(tree).number(node.text, tree, extended=True)
        self._tell()
        return values if node.names() else values[:1]

    def multipliers(self, node: Node) -> DD:
        """`numbers` that go into a term, which every group must have."""
        values = self.numbers(node)
        if (absent := np.isnan(values.hi)).any():
            is_present = Node("not", (Node("missing", (self._over_columns(node),)),))
            raise DataError(
                f"{self._frame.place(int(absent.argmax()))}: {quote(node.text)} is missing as a "
                f"number.\n{self._advise_tests([is_present])}"
            )
        return values

    def levels(self, node: Node) -> Coded:
        """The level in each group of a tree that is `over_keys`."""
        if node.op == "column":
            return self._frame.labels[node.value]
        return self._computed_levels(node)

    def _computed_levels(self, node: Node) -> Coded:
        expression = self._expression(node, None)
        levels = self._evaluator(expression.tree).levels(node.text, expression)
        self._tell()
        return levels

    def levels_of(self, recipe: Recipe, name: str, flag: str) -> Coded:
        """Each group's level of a column of another recipe. Raises `Unanswerable` for `flag`."""
        tree = self.grouping(recipe.tree_of(name))
        if tree is None:
            raise Unanswerable(flag, [name])
        if tree.op != "column" or name not in recipe.computed or not self.recipe.types:
            return self.levels(tree)
        if tree.value in self.recipe.computed:
            return _as_coded(self._column(tree.value), is_typed_text=False)
        if recipe.computed[name].text_columns:
            return self.levels(tree)
        return self._computed_levels(tree)

    def by_keys(self, recipe: Recipe) -> Keys:
        """Each group's values of the BY variables of another recipe."""
        columns = []
        for name in recipe.by:
            codes, levels = self.levels_of(recipe, name, "--by")
            columns.append(KeyColumn.of(name, levels).take(codes))
        return recipe.with_orders(Keys(tuple(columns), len(self.keys)))

    def _expression(self, node: Node, wanted: str | None) -> Expression:
        return Expression.of(node, SourceText(node.text, "In the keys"), self.text_keys, wanted)

    def _evaluator(self, tree: Node) -> Evaluator:
        for name in tree.names("column"):
            self._read_numbers(name)
        return _GroupEvaluator(self._frame, self._strays, self._advise_filter)

    def _read_numbers(self, key: str) -> None:
        """Put in the frame the number that a key had on the rows of each group."""
        type_, frame = self._source_type(key) or ColumnType(), self._frame
        if key in frame.numbers:
            return
        labelled = self.recipe.value_labels(self.recipe.column_behind(key))
        numbers = {level: number for number, level in labelled} | _TRUTHS
        codes, levels = frame.labels[key]
        cells = [*map(numbers.get, levels, levels)]
        if key in frame.durations:
            cells = [*map(_seconds, cells)]
        cells = _with_decimal_points(cells, type_)
        if all_match(PLAIN, cells):
            values = np.array(cells, np.float64)[codes]
        else:
            options = ReadOptions(decimal=".", on_bad="skip")
            values = parse_levels(Coded(codes, cells), key, frame, options)
        frame.numbers[key] = values.astype(f"float{type_.bits}")
        if key in frame.bad:
            self._strays[key] = frame.bad.pop(key)

    def _advise_filter(self, tree: Node, bad: Array) -> str:
        """The --where that leaves out the `bad` groups, in which a tree of keys has no value."""
        names = [*tree.columns()]
        found = self.keys.select(names).take(np.flatnonzero(bad)).distinct()[0]
        if not 0 < len(found) * len(names) <= MOST_ADVISED:
            return "Leave such groups out with --where, or correct the data and build it again."
        tests = [reduce(_either, map(self._differs, names, key)) for key in found]
        return self._advise_tests(tests)

    def _advise_tests(self, tests: list[Node]) -> str:
        """The advice to add these tests to the filter."""
        condition = reduce(_both, [*tests, self._where] if self._where else tests)
        return f"Leave such groups out with {Remedy('--where', condition.text)}"

    def _differs(self, key: str, level: str) -> Node:
        """The test, in the columns of the data, that a key is not at a level."""
        is_number = key not in self.text_keys and is_plain_number(level)
        value = parse(SourceText(level, "--where")) if is_number else Node("text", value=level)
        return Node("!=", (self.recipe.tree_of(key), value))

    def _tell(self) -> None:
        while self._frame.notes:
            tell(self._frame.notes.pop(0))


class _GroupEvaluator(Evaluator):
    """An evaluator whose rows are groups, so that no option for reading data can mend them."""

    def __init__(
        self, frame: Frame, strays: Mapping[str, Array], advise: Callable[[Node, Array], str]
    ) -> None:
        super().__init__(frame, ReadOptions(decimal="."))
        self.strays, self._advise = strays, advise

    def remedy(self, tree: Node, bad: Array) -> str:
        return self._advise(tree, bad)


def _either(left: Node, right: Node) -> Node:
    return Node("or", (left, right))


def _both(left: Node, right: Node) -> Node:
    return Node("and", (left, right))


def _with_decimal_points(cells: list[str], type_: ColumnType) -> list[str]:
    """A key's levels, in which each number has a point for its decimal mark."""
    # A plain level has one already, unless it is stored as text.
    if type_.decimal == "." or (not type_.string and all_match(PLAIN, cells)):
        return cells
    return [
        cell if is_plain_number(cell) and not type_.string else _with_point(cell, type_.decimal)
        for cell in cells
    ]


def _with_point(cell: str, marks: str) -> str:
    """A cell that may have any of these marks. A number is spoilt unless they give it one value."""
    readings = {mark: read for mark in marks if (read := read_number(cell, mark))}
    if len({*readings.values()}) == 1:
        return cell if "." in readings else cell.translate(_OTHER_MARKS)
    return f"{cell}?" if looks_numeric(cell) else cell


def _as_coded(column: KeyColumn, is_typed_text: bool) -> Coded:
    compact = column.compact()
    return Coded(compact.codes, (TypedText if is_typed_text else list)(compact.levels))


def _seconds(level: str) -> str:
    """The seconds in a duration's level, which SPSS shows as a time."""
    sign = "-" if level.startswith("-") else ""
    seconds = clock_seconds(level.removeprefix(sign))
    return sign + seconds if seconds else level

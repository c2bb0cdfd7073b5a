"""What --where makes of inputs, judged by their partition values without opening them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import SscpError, UsageError
from sscp_cli.core.numerals import read_number
from sscp_cli.core.spelling import TRUTH_NUMBERS, cell_level
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.files.input import Input, TextKey
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.input_columns import OpenInput, open_input, try_to_open
from sscp_cli.formats.levels import key_levels
from sscp_cli.language.expression import NUMBER, Expression
from sscp_cli.language.names import Finder
from sscp_cli.language.parser import parse
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.read_options import ReadOptions

_FLAG = "--where"


def matching_inputs(
    inputs: Sequence[Input], where: str, options: ReadOptions, terms: Sequence[WrittenTerm] = ()
) -> list[Input]:
    """The inputs that may have a row for which `where` is true. It may use the named `terms`."""
    if left_out := ruled_out(inputs, where, options, terms):
        example = next((item for item in inputs if item not in left_out), inputs[0])
        left_out = _unless_stored(left_out, example, _test_of(where, terms).names(), options)
    return [item for item in inputs if item not in left_out]


def ruled_out(
    inputs: Sequence[Input], where: str, options: ReadOptions, terms: Sequence[WrittenTerm]
) -> set[Input]:
    """The inputs whose partition values alone keep `where` from being true."""
    try:
        test = _test_of(where, terms)
    except UsageError:  # it is reported, or understood, once the columns are known
        return set()
    found = set[Input]()
    for items in _with_same_keys(inputs):
        may_match = _Partitions(items, test.names(), options).may_be(True, test)
        found.update(item for item, is_kept in zip(items, may_match) if not is_kept)
    return found


def passing_whole(inputs: Sequence[Input], test: Node, options: ReadOptions) -> set[Input]:
    """The inputs whose partition values alone make a typed `test` true in every row."""
    names, found = test.columns(), set[Input]()
    for items in _with_same_keys(inputs):
        passes = _Partitions(items, names, options).are_sure(test)
        if sure := [*compress(items, passes)]:
            found |= _unless_stored({*sure}, sure[0], names, options)
    return found


def _with_same_keys(inputs: Sequence[Input]) -> Iterable[list[Input]]:
    alike: dict[tuple[str, ...], list[Input]] = {}
    for item in inputs:
        alike.setdefault(tuple(item.keys), []).append(item)
    return alike.values()


def _test_of(where: str, terms: Iterable[WrittenTerm]) -> Node:
    """The test with each named term replaced by its definition, and true and false by numbers."""
    named: dict[str, Node] = {}

    def expand(node: Node) -> Node:
        if node.op != "column":
            return replace(node, args=tuple(map(expand, node.args)))
        if truth := TRUTH_NUMBERS.get(node.value.lower()):
            return Node("number", value=truth)
        return named.get(node.value, node)

    for term in (term for term in terms if term.name):
        named[term.name] = expand(term.tree)
    return expand(parse(SourceText(where, _FLAG)))


class _Partitions:
    """A frame with a row for each of some inputs, and a column for each key among `names`."""

    def __init__(self, items: Sequence[Input], names: Iterable[str], options: ReadOptions) -> None:
        self.frame = Frame(len(items), lambda row: items[row].name)
        self.options = replace(options, on_bad="skip")
        self.strays: dict[str, Array] = {}
        finder = Finder(items[0].keys)
        for name in names:
            if key := finder.get(name):
                self._add(name, [item.keys[key] or "" for item in items])

    def _add(self, name: str, cells: Sequence[str]) -> None:
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(cell, len(places)) for cell in cells])
        na = self.options.na
        read = [
            read_number(cell, ".") if cell and cell not in na else (np.nan, "") for cell in places
        ]
        self.frame.labels[name] = key_levels(codes, [*places], na)
        self.frame.numbers[name] = np.array([r[0] if r else np.nan for r in read])[codes]
        if not all(read) or any(isinstance(cell, TextKey) for cell in places):
            self.strays[name] = np.array([not r for r in read])[codes]

    def may_be(self, truth: bool, node: Node) -> Array:
        """Marks the inputs in which some row may make a test come out as `truth`."""
        if node.op == "not":
            return self.may_be(not truth, node.args[0])
        if node.op in ("and", "or"):
            left, right = (self.may_be(truth, arg) for arg in node.args)
            return left & right if (node.op == "and") == truth else left | right
        if node.names() and self.frame.labels.keys() >= {*node.names()}:
            with contextlib.suppress(SscpError):  # it is reported when the rows are read
                return self._comes_out(truth, node)
        return np.ones(self.frame.rows, bool)

    def are_sure(self, test: Node) -> Array:
        """Marks the inputs in which every row makes a typed test true."""
        if self.frame.labels and self.frame.labels.keys() >= {*test.columns()}:
            with contextlib.suppress(SscpError):
                is_true = np.abs(self._values(test)) > 0
                return np.asarray(is_true & np.logical_not(self.frame.bad.pop(_FLAG, False)))
        return np.zeros(self.frame.rows, bool)

    def _values(self, tree: Node) -> Array:
        evaluator = Evaluator(self.frame, self.options)
        evaluator.strays = self.strays
        return evaluator.number(_FLAG, tree).hi

    def _comes_out(self, truth: bool, node: Node) -> Array:
        """A partition with a bad value is kept, so that it is reported or counted."""
        tree = Expression.of(node, SourceText(node.text, _FLAG), self.strays, NUMBER).numeric_tree
        values = self._values(tree)
        is_met = np.abs(values) > 0 if truth else values == 0
        return np.asarray(is_met | self.frame.bad.pop(_FLAG, False))


def _unless_stored(
    judged: set[Input], example: Input, names: Sequence[str], options: ReadOptions
) -> set[Input]:
    """Where the files store a key too, its stored values count, and those must be looked at."""
    opened = try_to_open(example, options)
    if not (opened and (stored := _stored_keys(opened, names))):
        return judged
    if not opened.source.level_orders.keys().isdisjoint(stored):  # which compare in that order
        return set()
    return {item for item in judged if not _has_other_values(item, names, options)}


def _stored_keys(opened: OpenInput, names: Sequence[str]) -> Mapping[str, str]:
    """Those of the names that are both a stored column and a key, with the key's level."""
    columns, keys = Finder(opened.source.columns), opened.item.keys
    found = ((columns.get(name), Finder(keys).get(name)) for name in names)
    return {column: cell_level(keys[key] or "") for column, key in found if column and key}


def _has_other_values(item: Input, names: Sequence[str], options: ReadOptions) -> bool:
    """Whether a file is seen to store another value of a key than its folder gives."""
    with contextlib.suppress(SscpError):
        opened = open_input(item, options)
        for column, level in _stored_keys(opened, names).items():
            leaves = ("column", "number") if read_number(level, ".") else ("label", "text")
            differs = Node("!=", (Node(leaves[0], value=column), Node(leaves[1], value=level)))
            if any(found not in ([], [level]) for found in opened.levels_by_chunk(column, differs)):
                return True
    return False

"""The value of an expression in each row of a frame."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, quote
from sscp_cli.design import arithmetic
from sscp_cli.design.dates import date_part, date_text, read_dates
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import coded_levels
from sscp_cli.language.expression import Expression
from sscp_cli.language.tree import DATE_PARTS, Node
from sscp_cli.language.types import DATE
from sscp_cli.table.read_options import ReadOptions

Value = DD | Coded
# Which rows count. A bad value in a branch that a row does not take is no fault.
Active = Array | np.bool_
ALL = np.True_


class _Fault(NamedTuple):
    """The rows with some bad value, and what to say of one of them."""

    rows: Array
    describe: Callable[[int], str]


class Evaluator:
    """The evaluator of typed trees on one frame. A missing or bad number is NaN."""

    def __init__(self, frame: Frame, options: ReadOptions) -> None:
        self.frame, self.options = frame, options
        self._faults: list[_Fault] = []

    def number(self, name: str, tree: Node, extended: bool = False) -> DD:
        """A number for each row. Bad values are an error, or are marked under `name`."""
        value = self._checked(name, tree, extended)
        if isinstance(value, Coded):
            raise DataError(
                f"The saved definition of {quote(name)} gives text, where a number is needed.\n"
                "Build the table again."
            )
        return value.map(self._full)

    def levels(self, name: str, expression: Expression) -> Coded:
        value = self._checked(name, expression.tree, extended=False)
        if isinstance(value, Coded):
            return coded_levels(self._full(value.codes), value.levels, ())
        distinct, codes = np.unique(self._full(value.hi) + 0.0, return_inverse=True)
        levels = distinct.tolist()
        if expression.type == DATE:
            levels = [date_text(level) if level == level else "" for level in levels]
        return coded_levels(codes, levels, ())

    def _full(self, values: Array) -> Array:
        return values if np.ndim(values) else np.full(self.frame.rows, values)

    def _checked(self, name: str, tree: Node, extended: bool) -> Value:
        self._faults = []
        with np.errstate(all="ignore"):
            value = self._value(tree, ALL, extended)
        if not self._faults:
            return value
        if self.options.on_bad != "skip":
            row, fault = min(((int(f.rows.argmax()), f) for f in self._faults), key=lambda f: f[0])
            raise DataError(
                f"{self.frame.place(row)}: {fault.describe(row)}.\n"
                "Correct it, leave such rows out with --where, or pass --on-bad skip to drop them."
            )
        bad = reduce(np.logical_or, (fault.rows for fault in self._faults))
        self.frame.bad[name] = bad | self.frame.bad.get(name, False)
        return _blanked(value, bad)

    def _fault(self, rows: Active, describe: Callable[[int], str]) -> None:
        if self.frame.rows and rows.any():
            self._faults.append(_Fault(self._full(np.asarray(rows)), describe))

    def _excuse(self, first: int, decided: Active) -> None:
        """Withdraw the faults from the `first` on, in the rows whose answer they cannot change."""
        faults, self._faults = self._faults[first:], self._faults[:first]
        for fault in faults:
            self._fault(fault.rows & ~decided, fault.describe)

    def _value(self, node: Node, active: Active, extended: bool = False) -> Value:
        if node.op == "text":
            return Coded(np.zeros((), np.intp), [node.value])
        if node.op == "label":
            return self.frame.labels[node.value]
        if node.op == "if":
            return self._choice(node, active, extended)
        if node.op == "number":
            return DD.of(float(node.value))
        if method := _METHODS.get(node.op):
            return DD(np.asarray(method(self, node, active), np.float64))
        return self._arithmetic(node, active, extended and arithmetic.keeps_low_parts(node.op))

    def _numbers(self, node: Node, active: Active, extended: bool = False) -> DD:
        value = self._value(node, active, extended)
        assert isinstance(value, DD)
        return value

    def _column(self, node: Node, active: Active) -> Array:
        values = self.frame.column(node.value)
        for sentinel in self.options.sentinels:
            values = np.where(
                (values == sentinel) | (values == np.float32(sentinel)), np.nan, values
            )
        if not (infinite := np.isinf(values)).any():
            return values
        self._fault(infinite & active, lambda _: f"column {quote(node.value)} is infinite")
        return np.where(infinite, np.nan, values)

    def _arithmetic(self, node: Node, active: Active, extended: bool) -> DD:
        values = [self._numbers(arg, active, extended) for arg in node.args]
        result = arithmetic.apply(node.op, values, extended)
        if (finite := np.isfinite(result.hi)).all():
            return result

        def describe(row: int) -> str:
            shown = " with ".join(f"{self._full(value.hi)[row]:g}" for value in values)
            return f"in {quote(node.text)}, {shown} is outside the domain of {node.op}"

        missing = reduce(np.logical_or, (np.isnan(value.hi) for value in values))
        self._fault(~finite & ~missing & active, describe)
        return arithmetic.chosen(finite, result, DD.of(np.nan))

    def _moment(self, node: Node, active: Active, allow_times: bool = False) -> Array:
        (leaf,) = node.args
        text = self._value(leaf, active)
        assert isinstance(text, Coded)
        moments = np.append(read_dates(text.levels, allow_times), np.nan)[text.codes]

        def describe(row: int) -> str:
            found = quote(text.levels[self._full(text.codes)[row]])
            return f"column {quote(leaf.value)} holds {found}, not an ISO date such as 2024-01-31"

        self._fault(np.isnan(moments) & (text.codes >= 0) & active, describe)
        return np.asarray(moments)

    def _date_part(self, node: Node, active: Active) -> Array:
        (arg,) = node.args
        if node.op == "hour" and arg.op == "moment":
            return date_part(node.op, self._moment(arg, active, allow_times=True))
        return date_part(node.op, self._numbers(arg, active).hi)

    def _missing(self, node: Node, active: Active) -> Array:
        """A cell that --on-bad skip passed over is not known to be missing."""
        (arg,) = node.args
        value = self._value(arg, active)
        absent = value.codes < 0 if isinstance(value, Coded) else np.isnan(value.hi)
        return np.where(self.frame.bad.get(arg.value, False), np.nan, absent)

    def _comparable(self, nodes: Sequence[Node], active: Active) -> list[Array]:
        """Numbers as they are, and text as its rank among all of the text."""
        values = [self._value(node, active) for node in nodes]
        texts = [value for value in values if isinstance(value, Coded)]
        if not texts:
            return [value.hi for value in values if isinstance(value, DD)]
        spellings = [[*map(_standard, text.levels)] for text in texts]
        rank = {text: i for i, text in enumerate(sorted(set().union(*spellings)))}
        return [
            np.array([*map(rank.__getitem__, own), np.nan])[text.codes]
            for own, text in zip(spellings, texts)
        ]

    def _comparison(self, node: Node, active: Active) -> Array:
        left, right = self._comparable(node.args, active)
        result = np.array(arithmetic.TESTS[node.op](left, right), np.float64)
        for side in (left, right):
            if np.isnan(side).any():
                result = np.where(np.isnan(side), np.nan, result)
        return result

    def _membership(self, node: Node, active: Active) -> Array:
        before = len(self._faults)
        value, *members = self._comparable(node.args, active)
        constants = [member for member in members if not np.ndim(member)]
        found, unknown = np.isin(value, constants), np.isnan(value) | np.isnan(constants).any()
        for member in filter(np.ndim, members):
            found, unknown = found | (value == member), unknown | np.isnan(member)
        self._excuse(before, found)
        return np.where(unknown & ~found, np.nan, found == (node.op == "in"))

    def _not(self, node: Node, active: Active) -> Array:
        return np.asarray(1 - np.sign(np.abs(self._numbers(node.args[0], active).hi)))

    def _connective(self, node: Node, active: Active) -> Array:
        """`and` or `or`. One side may decide, whatever is missing or bad on the other."""
        deciding, before = 1.0 if node.op == "or" else 0.0, len(self._faults)
        left, right = (np.sign(np.abs(self._numbers(arg, active).hi)) for arg in node.args)
        decided = (left == deciding) | (right == deciding)
        self._excuse(before, decided)
        return np.where(decided, deciding, left * right)

    def _choice(self, node: Node, active: Active, extended: bool) -> Value:
        """`if`, which is missing where its test is."""
        test = self._numbers(node.args[0], active).hi
        holds, unknown = np.abs(test) > 0, np.isnan(test)
        yes = self._value(node.args[1], active & holds, extended)
        no = self._value(node.args[2], active & (test == 0), extended)
        if isinstance(yes, DD) and isinstance(no, DD):
            return _blanked(arithmetic.chosen(holds, yes, no), unknown)
        assert isinstance(yes, Coded) and isinstance(no, Coded)
        others = np.where(no.codes < 0, -1, no.codes + len(yes.levels))
        return _blanked(
            Coded(np.where(holds, yes.codes, others), [*yes.levels, *no.levels]), unknown
        )


_METHODS: dict[str, Callable[[Evaluator, Node, Active], Array]] = {
    "column": Evaluator._column,
    "moment": Evaluator._moment,
    "missing": Evaluator._missing,
    "not": Evaluator._not,
    **dict.fromkeys(("and", "or"), Evaluator._connective),
    **dict.fromkeys(("in", "not in"), Evaluator._membership),
    **dict.fromkeys(arithmetic.TESTS, Evaluator._comparison),
    **dict.fromkeys(DATE_PARTS, Evaluator._date_part),
}


def _blanked(value: Value, rows: Array) -> Value:
    if isinstance(value, Coded):
        return Coded(np.where(rows, -1, value.codes), value.levels)
    return arithmetic.chosen(rows, DD.of(np.nan), value)


def _standard(text: str) -> str:
    """Text as the levels of a text file have it."""
    if text in ("TRUE", "True", "FALSE", "False"):
        return text.lower()
    return text if text.isascii() else unicodedata.normalize("NFC", text)

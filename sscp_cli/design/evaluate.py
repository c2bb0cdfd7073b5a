"""The value of an expression in each row of a frame."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from sscp_cli.core import single
from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, WarningText, quote
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import ISO_DATE, level_text
from sscp_cli.design import arithmetic
from sscp_cli.design.dates import (
    DAY,
    FIRST_YEAR,
    LAST_YEAR,
    date_part,
    date_text,
    from_calendar,
    from_unix,
    mixed_units,
    read_dates,
)
from sscp_cli.design.text_order import (
    order_of,
    ranks,
    unordered_rows,
    with_literals,
    with_truths_as_numbers,
)
from sscp_cli.design.usable_rows import numbers_of
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import recoded
from sscp_cli.language.date_shapes import is_other_date
from sscp_cli.language.expression import ORDERINGS, Expression
from sscp_cli.language.tree import DATE_FUNCTIONS, DATE_PARTS, Node
from sscp_cli.table.read_options import ReadOptions

Value = DD | Coded
# Which rows count. A bad value in a branch that a row does not take is no fault.
Active = Array | np.bool_
ALL = np.True_
# From here on, float64 does not hold every integer.
EXACT_INTEGERS = 2.0**53
# With this many rows for each level of a column, an expression of it is worked out for the levels.
ROWS_FOR_A_LEVEL = 16

T = TypeVar("T")


class _Fault(NamedTuple):
    """The rows with some bad value, and what to say of one of them."""

    rows: Array
    describe: Callable[[int], str]


class Evaluator:
    """The evaluator of typed trees on one frame. A missing or bad number is NaN.

    `means` has what each call of center() subtracts from each row. `strays` marks, for a column
    that was read as levels, the rows in which it is no number.
    """

    def __init__(
        self, frame: Frame, options: ReadOptions, means: Mapping[str, DD] | None = None
    ) -> None:
        self.frame, self.options, self.means = frame, options, means or {}
        self.strays: Mapping[str, Array] = {}
        self._faults: list[_Fault] = []

    def remedy(self, tree: Node, bad: Array) -> str:
        """What to do about the `bad` rows, in which a tree has no value."""
        skip = Remedy("--on-bad", "skip")
        return f"Correct it, leave such rows out with --where, or pass {skip} to drop them."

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
        tree = expression.level_tree
        if found := self._for_each_level(tree, lambda each: each.levels(name, expression)):
            each, codes = found
            return Coded(each.codes.take(codes), each.levels)
        return self._as_levels(self._checked(name, tree, False), tree)

    def _for_each_level(
        self, tree: Node, evaluate: Callable[[Evaluator], T]
    ) -> tuple[T, Array] | None:
        """What a tree of one coded column comes to for each level, and each row's place there.

        None if there are few rows for a level, or if anything is to be said of some row.
        """
        names = tree.names("label")
        if len(names) != 1 or tree.names("column") or tree.centres or self.frame.bad:
            return None
        codes, levels = self.frame.labels[names[0]]
        if self.frame.rows < ROWS_FOR_A_LEVEL * (len(levels) + 1):
            return None
        last_is_missing = np.append(np.arange(len(levels)), -1)
        labels = {names[0]: Coded(last_is_missing, levels)}
        frame = replace(self.frame, rows=len(levels) + 1, labels=labels, bad={}, notes=[])
        evaluator = Evaluator(frame, replace(self.options, on_bad="skip"))
        found = evaluate(evaluator)
        return None if evaluator._faults or frame.notes else (found, codes)

    def _as_levels(self, value: Value, tree: Node) -> Coded:
        if isinstance(value, Coded):
            return recoded(self._full(value.codes), value.levels)
        numbers = self._full(value.hi) + 0.0
        if dtype := _narrow_type(tree, self.frame):
            numbers = _as_printed(numbers, dtype)
        distinct, codes = np.unique(numbers, return_inverse=True)
        if _is_date(tree):
            zone = "Z" if _is_in_utc(tree) else ""
            return recoded(codes, (date_text(m, zone) if m == m else "" for m in distinct.tolist()))
        texts = [*map(level_text, distinct.tolist())]
        is_long = np.abs(numbers) >= EXACT_INTEGERS
        if is_long.any() and tree.op == "digits":
            cells = self._value(tree.args[1], ALL)
            assert isinstance(cells, Coded)
            codes = np.where(is_long & (cells.codes >= 0), cells.codes + len(texts), codes)
            texts += cells.levels
        elif is_long.any():
            self._doubt_digits(tree)
        return recoded(codes, texts)

    def _doubt_digits(self, node: Node) -> None:
        message = (
            f"{quote(node.text)} meets numbers beyond 2^53, which lose their last digits in an "
            "expression. If they are IDs, use the column itself as a level, or compare it with "
            "'text' in quotes."
        )
        self.frame.notes.append(WarningText(message))

    def _full(self, values: Array) -> Array:
        return values if np.ndim(values) else np.full(self.frame.rows, values)

    def _checked(self, name: str, tree: Node, extended: bool) -> Value:
        self._faults = []
        if self.frame.durations:
            self.frame.notes += mixed_units(tree, self.frame.durations)
        with np.errstate(all="ignore"):
            value = self._value(tree, ALL, extended)
        if not self._faults:
            return value
        bad = reduce(np.logical_or, (fault.rows for fault in self._faults))
        if self.options.on_bad != "skip":
            row, fault = min(((int(f.rows.argmax()), f) for f in self._faults), key=lambda f: f[0])
            raise DataError(
                f"{self.frame.place(row)}: {fault.describe(row)}.\n{self.remedy(tree, bad)}"
            )
        self.frame.bad[name] = bad | self.frame.bad.get(name, False)
        return _blank_out(value, bad)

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
            return Coded(np.zeros((), np.intp), [level_text(node.value)])
        if node.op == "digits":
            return self._as_written(node.args[0], active)
        if node.op == "days":
            return self._days(node, active, extended)
        if node.op == "center":
            return self._centred(node, active, extended)
        if node.op == "label":
            return self.frame.labels[node.value]
        if node.branches:
            choose = self._choice if node.op == "if" else self._first_present
            return choose(node, active, extended)
        if node.op == "number":
            return DD.of(float(node.value))
        if node.op in _METHODS:
            return DD(self._by_method(node, active))
        return self._arithmetic(node, active, extended and arithmetic.keeps_low_parts(node.op))

    def _by_method(self, node: Node, active: Active) -> Array:
        if found := self._for_each_level(node, lambda each: each._by_method(node, ALL)):
            each, codes = found
            return each.take(codes) if each.ndim else each
        return np.asarray(_METHODS[node.op](self, node, active), np.float64)

    def _as_written(self, node: Node, active: Active) -> Value:
        """A value to compare, or to be a level. In `coalesce`, a narrow float is as it prints."""
        if node.op != "coalesce":
            return self._value(node, active)
        return self._first_present(node, active, extended=False, printed=True)

    def _numbers(self, node: Node, active: Active, extended: bool = False) -> DD:
        value = self._value(node, active, extended)
        assert isinstance(value, DD)
        return value

    def _column(self, node: Node, active: Active) -> Array:
        values = numbers_of(self.frame, node.value, self.options)
        if node.value in self.strays:
            self._fault(self.strays[node.value] & active, partial(self._stray, node.value))
        if not (infinite := np.isinf(values)).any():
            return values
        self._fault(infinite & active, lambda _: f"column {quote(node.value)} is infinite")
        return np.where(infinite, np.nan, values)

    def _stray(self, name: str, row: int) -> str:
        codes, levels = self.frame.labels[name]
        return f"column {quote(name)} holds {quote(levels[codes[row]])}, which is not a number"

    def _arithmetic(self, node: Node, active: Active, extended: bool) -> DD:
        values = [self._numbers(arg, active, extended) for arg in node.args]
        result = arithmetic.apply(node.op, values, extended)
        if node.op == "%" and (active & (np.abs(values[0].hi) >= EXACT_INTEGERS)).any():
            self._doubt_digits(node)
        if (finite := np.isfinite(result.hi)).all():
            return result

        def describe(row: int) -> str:
            shown = " with ".join(f"{self._full(value.hi)[row]:g}" for value in values)
            return f"in {quote(node.text)}, {shown} is outside the domain of {node.op}"

        missing = reduce(np.logical_or, (np.isnan(value.hi) for value in values))
        self._fault(~finite & ~missing & active, describe)
        return arithmetic.chosen(finite, result, DD.of(np.nan))

    def _centred(self, node: Node, active: Active, extended: bool) -> DD:
        if node.value not in self.means:
            raise DataError(f"The mean of {quote(node.value)} is not known.\nFit the model again.")
        values, mean = self._numbers(node.args[0], active, extended), self.means[node.value]
        near = arithmetic.apply("-", [values, DD(mean.hi)], extended)
        return arithmetic.apply("-", [near, DD(mean.low)], extended)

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

    def _days(self, node: Node, active: Active, extended: bool) -> DD:
        """A date less a date. Two columns of text may instead prove to hold numbers."""
        names = [arg.args[0].value for arg in node.args if arg.args[0].op == "label"]
        texts = [self.frame.labels[name] for name in names]
        levels = (level for text in texts for level in text.levels)
        if len(texts) < 2 or any(ISO_DATE.fullmatch(v) or is_other_date(v) for v in levels):
            later, earlier = (self._numbers(arg, active).hi for arg in node.args)
            return arithmetic.apply("/", [DD(np.asarray(later - earlier)), DD.of(DAY)], extended)
        from sscp_cli.formats.text.cells import parse_levels

        for name, text in zip(names, texts):
            self.frame.numbers[name] = parse_levels(text, name, self.frame, self.options)
        columns = tuple(Node("column", value=name) for name in names)
        return self._arithmetic(Node("-", columns), active, extended)

    def _date_part(self, node: Node, active: Active) -> Array:
        (arg,) = node.args
        if node.op == "hour" and arg.op == "moment":
            return date_part(node.op, self._moment(arg, active, allow_times=True))
        return date_part(node.op, self._numbers(arg, active).hi)

    def _new_date(self, node: Node, active: Active) -> Array:
        """The value of `ymd` or `from_unix`."""
        parts = [np.asarray(self._numbers(arg, active).hi) for arg in node.args]
        moments = from_calendar(*parts) if node.op == "ymd" else from_unix(*parts)

        def describe(row: int) -> str:
            shown = ", ".join(level_text(float(self._full(part)[row])) for part in parts)
            found = f"in {quote(node.text)}, {shown} is no date from {FIRST_YEAR} to {LAST_YEAR}"
            return found if node.op == "ymd" else f"{found}. Divide milliseconds by 1000"

        missing = reduce(np.logical_or, map(np.isnan, parts))
        self._fault(np.isnan(moments) & ~missing & active, describe)
        return moments

    def _bucket(self, node: Node, active: Active) -> Array:
        from sscp_cli.design.buckets import buckets_of

        arg, count = node.args
        value = self._value(arg, active)
        levels = value if isinstance(value, Coded) else self._as_levels(value, arg)
        return buckets_of(levels, int(count.value))

    def _missing(self, node: Node, active: Active) -> Array:
        """A cell that --on-bad skip passed over is not known to be missing."""
        (arg,) = node.args
        absent = _is_absent(self._value(arg, active))
        return np.where(self.frame.bad.get(arg.value, False), np.nan, absent)

    def _pairs(self, node: Node, active: Active) -> list[tuple[Array, Array]]:
        """The first argument beside each of the others, as numbers that compare as they do."""
        values = [self._as_written(arg, active) for arg in node.args]
        if texts := [value for value in values if isinstance(value, Coded)]:
            first, *others = self._ranked(node, texts, active)
            return [(first, other) for other in others]
        first, *others = (value.hi for value in values if isinstance(value, DD))
        own_type, *types = (_narrow_type(arg, self.frame) for arg in node.args)
        pairs = []
        for other, dtype in zip(others, types):
            left = single.round_for_comparison(first, other, own_type) if own_type else first
            pairs.append(
                (left, single.round_for_comparison(other, first, dtype) if dtype else other)
            )
        return pairs

    def _ranked(self, node: Node, texts: list[Coded], active: Active) -> list[Array]:
        texts = with_literals(self.frame, node.args, texts)
        if node.op not in ORDERINGS:
            return ranks(with_truths_as_numbers(self.frame, node, texts))
        if order := order_of(self.frame, node, texts):
            return ranks(texts, order)
        for text, rows in zip(texts, unordered_rows(node, texts)):
            self._fault(rows & active, partial(self._unordered, node, text))
        return ranks(texts)

    def _unordered(self, node: Node, text: Coded, row: int) -> str:
        found = quote(text.levels[self._full(text.codes)[row]])
        return f"{quote(node.text)} cannot order {found}, not an ISO date such as 2024-01-31"

    def _check_digits(self, node: Node, left: Array, right: Array) -> None:
        """Notice two columns that may be equal only since both were rounded."""
        are_columns = all(arg.op == "column" for arg in node.args)
        if are_columns and (np.abs(left[left == right]) >= EXACT_INTEGERS).any():
            self._doubt_digits(node)

    def _comparison(self, node: Node, active: Active) -> Array:
        ((left, right),) = self._pairs(node, active)
        if node.op not in ORDERINGS:
            self._check_digits(node, left, right)
        result = np.array(arithmetic.TESTS[node.op](left, right), np.float64)
        for side in (left, right):
            if np.isnan(side).any():
                result = np.where(np.isnan(side), np.nan, result)
        return result

    def _membership(self, node: Node, active: Active) -> Array:
        before = len(self._faults)
        pairs = self._pairs(node, active)
        value = pairs[0][0]
        constants = [
            member for subject, member in pairs if subject is value and not np.ndim(member)
        ]
        found, unknown = np.isin(value, constants), np.isnan(value) | np.isnan(constants).any()
        for subject, member in pairs:
            if subject is not value or np.ndim(member):
                found, unknown = found | (subject == member), unknown | np.isnan(member)
        self._excuse(before, found)
        return np.where(unknown & ~found, np.nan, found == (node.op == "in"))

    def _not(self, node: Node, active: Active) -> Array:
        return np.asarray(1 - np.sign(np.abs(self._numbers(node.args[0], active).hi)))

    def _connective(self, node: Node, active: Active) -> Array:
        """`and` or `or`. One side may decide, whatever is missing or bad on the other."""
        is_or, before = node.op == "or", len(self._faults)
        left, right = (self._numbers(arg, active).hi for arg in node.args)
        decided = (np.abs(left) > 0) | (np.abs(right) > 0) if is_or else (left == 0) | (right == 0)
        self._excuse(before, decided)
        result = np.array(decided if is_or else ~decided, np.float64)
        result[(np.isnan(left) | np.isnan(right)) & ~decided] = np.nan
        return result

    def _choice(self, node: Node, active: Active, extended: bool) -> Value:
        """`if`, which is missing where its test is."""
        test = self._numbers(node.args[0], active).hi
        holds, unknown = np.abs(test) > 0, np.isnan(test)
        yes = self._value(node.args[1], active & holds, extended)
        no = self._value(node.args[2], active & (test == 0), extended)
        yes, no = self._alike(node, [yes, no])
        return _blank_out(_chosen(holds, yes, no), unknown)

    def _first_present(
        self, node: Node, active: Active, extended: bool, printed: bool = False
    ) -> Value:
        """The value of `coalesce`. A cell that --on-bad skip passed over is not a missing one."""
        values, needs_more = [], []
        for arg in node.args:
            value = self._value(arg, active, extended)
            if printed and isinstance(value, DD) and (dtype := _narrow_type(arg, self.frame)):
                value = DD(_as_printed(value.hi, dtype))
            values.append(value)
            bad = [self.frame.bad[name] for name in arg.names() if name in self.frame.bad]
            needs_more.append(_is_absent(values[-1]) & ~np.any(bad, axis=0))
            active = active & needs_more[-1]
        *earlier, found = self._alike(node, values)
        for value, is_passed in reversed([*zip(earlier, needs_more)]):
            found = _chosen(is_passed, found, value)
        return found

    def _alike(self, node: Node, values: Sequence[Value]) -> Sequence[Value]:
        """The values of a node's branches, with literals read as the columns beside them."""
        texts = [value for value in values if isinstance(value, Coded)]
        return with_literals(self.frame, node.branches, texts) if texts else values


_METHODS: dict[str, Callable[[Evaluator, Node, Active], Array]] = {
    "column": Evaluator._column,
    "moment": Evaluator._moment,
    "missing": Evaluator._missing,
    "bucket": Evaluator._bucket,
    "not": Evaluator._not,
    **dict.fromkeys(("ymd", "from_unix"), Evaluator._new_date),
    **dict.fromkeys(("and", "or"), Evaluator._connective),
    **dict.fromkeys(("in", "not in"), Evaluator._membership),
    **dict.fromkeys(arithmetic.TESTS, Evaluator._comparison),
    **dict.fromkeys(DATE_PARTS, Evaluator._date_part),
}


def _is_absent(value: Value) -> Array:
    return np.asarray(value.codes < 0 if isinstance(value, Coded) else np.isnan(value.hi))


def _chosen(holds: Array, yes: Value, no: Value) -> Value:
    if isinstance(yes, DD) and isinstance(no, DD):
        return arithmetic.chosen(holds, yes, no)
    assert isinstance(yes, Coded) and isinstance(no, Coded)
    others = np.where(no.codes < 0, -1, no.codes + len(yes.levels))
    return Coded(np.where(holds, yes.codes, others), [*yes.levels, *no.levels])


def _blank_out(value: Value, rows: Array) -> Value:
    if isinstance(value, Coded):
        return Coded(np.where(rows, -1, value.codes), value.levels)
    return arithmetic.chosen(rows, DD.of(np.nan), value)


def _is_date(tree: Node) -> bool:
    return _is_date(tree.branches[0]) if tree.branches else tree.op in (*DATE_FUNCTIONS, "moment")


def _is_in_utc(tree: Node) -> bool:
    return all(map(_is_in_utc, tree.branches)) if tree.branches else tree.op == "from_unix"


def _as_printed(values: Array, dtype: type) -> Array:
    """Those that the type holds, as it prints them."""
    with np.errstate(over="ignore"):
        return np.where(values.astype(dtype) == values, single.printed(values, dtype), values)


def _narrow_type(node: Node, frame: Frame) -> type | None:
    """float32 or float16, if the values are of such columns, with no arithmetic to round them."""
    if node.op == "column" and node.value in frame.numbers:
        dtype = frame.numbers[node.value].dtype.type
        return dtype if dtype in single.NARROW_TYPES else None
    if node.op not in ("negative", "abs", "min", "max", "if"):
        return None
    sources = [arg for arg in node.branches or node.args if arg.names()]
    types = {_narrow_type(arg, frame) for arg in sources}
    return types.pop() if len(types) == 1 else None

"""Every buffer of every compiled call is checked before it is used."""

from typing import NamedTuple

import numpy as np
import pytest

from sscp_cli.kernels.text import LABEL, NUMBER, _powers_of_five

# For each type, another of the same size.
LOOKALIKES = {"f8": "i8", "i8": "f8", "u8": "i8", "i4": "f4", "f4": "i4", "b1": "u1", "u1": "b1"}


class Buffer(NamedTuple):
    """An argument with just as many items as its call needs, under its name in messages."""

    name: str
    values: np.ndarray
    is_output: bool = False
    is_optional: bool = False
    has_any_length: bool = False


def read(name, values, dtype="f8", **traits):
    return Buffer(name, np.array(values, dtype), **traits)


def optional(name, values, dtype="f8"):
    return read(name, values, dtype, is_optional=True)


def output(name, size, dtype="f8", **traits):
    return Buffer(name, np.zeros(size, dtype), is_output=True, **traits)


def stack(is_output):
    """Two groups of three variables."""
    sizes = {"n": 2, "total_hi": 2, "total_lo": 2, "center_hi": 6, "center_lo": 6}
    sizes |= {"cross_hi": 18, "cross_lo": 18, "noise": 6}
    absent = ["cross_lo"] if is_output else ["total_lo", "center_lo", "cross_lo"]
    return (2, 3, *(Buffer(k, np.ones(n), is_output, k in absent) for k, n in sizes.items()))


def columns(name):
    return ("gf", [read(name, [1, 2, 4]), read(name, [3, 1, 2], "f4")], None)


ONES, CODES = [1, 1, 1], [0, 1, 0]
ROLES = (
    *(optional(name, ONES) for name in ("weight_hi", "weight_lo", "freq")),
    optional("codes", CODES, "i8"),
    optional("skip", [0, 0, 0], "b1"),
)
STORED = (
    optional("starts", [0, 1, 2, 3], "i8"),
    read("indexes", [0, 0, 0], "i8"),
    1,
    optional("values_hi", ONES),
    optional("values_lo", ONES),
)
PAIRS = (
    3,
    read("first", CODES, "i4"),
    read("second", CODES, "i4"),
    optional("count", ONES),
    optional("weight", ONES),
)
ROOM = (
    3,
    output("first", 3, "i4"),
    output("second", 3, "i4"),
    output("count", 3),
    output("weight", 3, is_optional=True),
)
PLACES = (2, read("places", [1, 0], "i4"))
TEXT = read("data", list(b"1,a\n2,b\n"), "u1", has_any_length=True)
LAYOUT = (*b',".', bytes([NUMBER, LABEL]), b"", read("fives", _powers_of_five(), "u8"))
CALLS = {
    "summarise": (
        *(3, columns("columns"), columns("lows"), ROLES, STORED, stack(is_output=True)),
        *(output("missing", 2, "i8"), output("raw", 6)),
    ),
    "add": (
        *(stack(is_output=True), stack(is_output=False)),
        *(read("groups", [1, 0], "i8"), read("columns", [2, 0, 1], "i8")),
    ),
    "hash_rows": (3, columns("columns"), read("salts", [3, 5], "u8"), output("hashes", 3, "u8")),
    "distinct_values": (
        *(3, optional("offsets", [0, 8, 16, 24], "i8")),
        read("bytes", range(24), "u1", has_any_length=True),
        *(output("codes", 3, "i4"), output("firsts", 3, "i8")),
    ),
    "level_sums": (
        *(3, 2, 1, 2, read("codes", CODES, "i4"), read("values", range(6)), read("shift", [1, 2])),
        *(optional("weight", ONES), optional("freq", ONES)),
        *(output("sums", 8), output("errors", 8, is_optional=True), output("tile", 64 * 4)),
    ),
    "quartics": (1, 2, 3, read("coordinates", range(6)), output("sums", 4 * 11)),
    "centred_times": (
        *(3, 2, [read("columns", ONES), read("columns", ONES)], read("center", [1, 2])),
        *(read("matrix", range(4)), read("plus", [1, 2]), output("out", 6)),
    ),
    "add_levels": (
        *(3, 2, 2),
        *(read("places", CODES, "i4"), read("sums", range(6)), output("total", 4)),
    ),
    "subtract_levels": (
        *(3, 2, 2),
        *(read("codes", CODES, "i4"), read("table", range(4)), output("values", 6)),
    ),
    "sort_pairs": (PAIRS, PLACES, PLACES, (2, output("cursors", 2, "i8")), ROOM),
    "add_pairs": (ROOM, (2, read("ends", [2, 3], "i8")), (2, output("where", 2, "i8"))),
    "sparse_product": (
        *((2, 3), 2, read("starts", [0, 1, 3], "i4"), read("indexes", [0, 1, 2], "i4")),
        *(read("values", ONES), read("dense", range(6)), output("out", 4), False),
    ),
    "parse": (TEXT, LAYOUT, 2, output("numbers", 2), output("codes", 2, "i4")),
    "scan_lines": (TEXT._replace(has_any_length=False), 8, *b',"\n'),
    "running_sums": (
        *(stack(is_output=True), stack(is_output=False), read("entries", [1, 0], "i8")),
        *(2, read("starts", [0, 1], "i8"), read("lengths", [1, 1], "i8")),
    ),
    "add_entries": (
        *(stack(is_output=True), stack(is_output=False), read("left", [1, -1], "i8")),
        *(stack(is_output=False), read("right", [0, 1], "i8")),
    ),
    "holds_word": (TEXT, read("words", range(16), "u1")),
}
every_call = pytest.mark.parametrize("call", CALLS)


def buffers_in(argument):
    if isinstance(argument, Buffer):
        return [argument]
    if isinstance(argument, tuple | list):
        return [buffer for part in argument for buffer in buffers_in(part)]
    return []


def filled(argument, changed=None, change=None):
    """The argument with a fresh array for each buffer, and `change` made to one of them."""
    if isinstance(argument, Buffer):
        values = argument.values.copy()
        return change(values) if argument is changed else values
    if isinstance(argument, tuple | list):
        return type(argument)(filled(part, changed, change) for part in argument)
    return argument


def assert_refused(native, call, buffer, change, fault, error=ValueError):
    with pytest.raises(error, match=f"^{buffer.name} must {fault}"):
        getattr(native, call)(*filled(CALLS[call], buffer, change))


def read_only(values):
    values.flags.writeable = False
    return values


def test_every_call_that_takes_a_buffer_is_tried(native):
    calls = {name for name in dir(native) if not name.startswith("_")}
    assert calls - set(CALLS) == {"unfilled", "limit_level"}


@every_call
def test_another_type_of_the_same_size_is_refused(native, call):
    for buffer in buffers_in(CALLS[call]):
        other = LOOKALIKES[buffer.values.dtype.str[1:]]
        assert_refused(native, call, buffer, lambda a, other=other: a.view(other), "hold")


@every_call
def test_the_other_byte_order_is_refused(native, call):
    for buffer in buffers_in(CALLS[call]):
        if buffer.values.itemsize > 1:
            assert_refused(native, call, buffer, lambda a: a.astype(a.dtype.newbyteorder()), "hold")


@every_call
def test_only_inputs_may_be_read_only(native, call):
    for buffer in buffers_in(CALLS[call]):
        if buffer.is_output:
            assert_refused(native, call, buffer, read_only, "be writable")
        else:
            getattr(native, call)(*filled(CALLS[call], buffer, read_only))


@every_call
def test_a_buffer_that_lacks_one_item_is_refused(native, call):
    for buffer in buffers_in(CALLS[call]):
        if not buffer.has_any_length:
            assert_refused(native, call, buffer, lambda a: a[:-1], "have at least")


@every_call
@pytest.mark.parametrize(
    "scatter",
    [lambda a: a.repeat(2)[::2], lambda a: a[::-1], lambda a: np.stack([a, a]).T],
    ids=["strided", "reversed", "by columns"],
)
def test_a_buffer_that_is_not_contiguous_is_refused(native, call, scatter):
    for buffer in buffers_in(CALLS[call]):
        assert_refused(native, call, buffer, scatter, "be contiguous")


@every_call
def test_none_is_refused_for_a_buffer_that_is_needed(native, call):
    for buffer in buffers_in(CALLS[call]):
        if not buffer.is_optional:
            assert_refused(native, call, buffer, lambda a: None, "be a buffer", TypeError)


@pytest.mark.parametrize(("rows", "width"), [(-1, 1), (1, -1), (4, 2**62)])
def test_a_negative_or_overflowing_size_is_refused(native, rows, width):
    with pytest.raises(ValueError, match="impossible size"):
        native.subtract_levels(rows, width, 0, np.zeros(4, "i4"), np.zeros(4), np.zeros(4))


def test_an_unknown_type_of_column_is_refused(native):
    unknown = ("e", [np.ones(3, "u1")], None)
    with pytest.raises(ValueError, match="do not fit their description"):
        native.hash_rows(3, unknown, np.ones(1, "u8"), np.zeros(3, "u8"))


def test_a_refused_call_lets_go_of_its_buffers(native):
    data = bytearray(b"1,a\n")
    with pytest.raises(ValueError, match="words must have"):
        native.holds_word(data, b"short")
    data.clear()  # which a bytearray refuses while it is held
    assert not data

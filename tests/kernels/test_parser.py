"""A seeded fuzzer of the compiled parser against Arrow's. SSCP_FUZZ_ROUNDS makes it run longer."""

import math
import os
import random
from decimal import Decimal, localcontext
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

from sscp_cli.formats.text.records import Syntax, whole_records
from sscp_cli.kernels.text import LABEL, NUMBER, PASS_OVER, CompiledParser

pytestmark = pytest.mark.usefixtures("instruction_set")

ROUNDS = int(os.environ.get("SSCP_FUZZ_ROUNDS", "1"))
MISSING = ["", ".", "NA", "nan", "-nan", "\\N", "#N/A", ".e", "no value"]
JUNK = [*(bytes([c]) for c in b"\0\r\n\t \"',;|.-+eE019/:\x80\xb0\xff"), b"inf", b"0x1p3", b"1e999"]
EDGES = [
    *("0", "-0", "-0.0", "0e9999", "1.", ".5", "-.5e1", "1e22", "1e23", "1e-80", "1e80", "1e81"),
    *("9007199254740992", "9007199254740993", "9007199254740995", "9223372036854775808"),
    *("9999999999999999999", "18446744073709551616", "0" * 30, "0." + "0" * 30 + "1"),
]


@pytest.fixture(params=range(ROUNDS))
def rng(request, instruction_set):
    return random.Random(f"{instruction_set} {request.param}")


def digits(rng, most):
    return "".join(rng.choices("0123456789", k=rng.randint(1, most)))


def near_a_tie(rng):
    """Halfway between two doubles, exactly or cut short, or one last digit to either side."""
    low = math.ldexp(1 + rng.random(), rng.choice([rng.randint(48, 64), rng.randint(-300, 300)]))
    with localcontext(prec=400):
        tie = (Decimal(low) + Decimal(math.nextafter(low, math.inf))) / 2
    with localcontext(prec=rng.choice([17, 18, 19, 19, 20, 40, 350])):
        return str(rng.choice([+tie, tie.next_plus(), tie.next_minus()]))


def random_number(rng):
    sign = rng.choice(["", "", "-", "+"])
    match rng.randrange(10):
        case 0:
            return sign + digits(rng, 22)
        case 1:
            return f"{rng.gauss(0, 100):.{rng.randint(0, 9)}f}"
        case 2:
            return repr(rng.gauss(0, 1) * 10.0 ** rng.randint(-100, 100))
        case 3:
            return f"{sign}{'0' * rng.randrange(25)}.{'0' * rng.randrange(9)}{digits(rng, 22)}"
        case 4:
            return f"{sign}{digits(rng, 9)}.{digits(rng, 12)}E{rng.randint(-250, 250):+04d}"
        case 5:
            return sign + near_a_tie(rng)
        case 6 | 7 | 8:  # up to the length of a vector and just beyond, with the mark anywhere
            text = rng.choice([digits(rng, 17), "0" * rng.randrange(15) + digits(rng, 21)])
            at = rng.randint(0, len(text))
            return sign + text[:at] + rng.choice([".", ".", ""]) + text[at:]
    return rng.choice(EDGES)


class Style(NamedTuple):
    """How one random file is written, and what is wanted of each field."""

    delimiter: str
    quote: str
    decimal: str | None
    roles: list[int]

    def cell(self, rng, role):
        if rng.random() < 0.1:
            text = rng.choice(MISSING)
        elif role == NUMBER:
            number = random_number(rng) if self.decimal else digits(rng, 22)
            text = number.replace(".", self.decimal or ".")
        else:
            text = "".join(rng.choices("aab1 é,;\"'\n\r", k=rng.randint(0, 4)))
        special = {self.delimiter, self.quote, "\r", "\n"}
        if not self.quote:
            return "" if special & {*text} else text
        if special & {*text} or rng.random() < 0.1:
            return self.quote + text.replace(self.quote, 2 * self.quote) + self.quote
        return text

    def text(self, rng, rows, line_ends=("\n", "\n", "\r\n", "\n\r\n")):
        """Sound records, none of them blank, by default with an empty line here and there."""
        records = (
            self.delimiter.join(self.cell(rng, role) for role in self.roles) for _ in range(rows)
        )
        filled = [r for r in records if r.strip(f" \r\n{self.delimiter}{self.quote}")]
        return "".join(r + rng.choice(line_ends) for r in filled).encode()

    def ours(self, data):
        parser = CompiledParser(self.delimiter, self.quote, self.decimal, self.roles, MISSING)
        # An array has no spare byte at its end, so a sanitizer sees any read past the text.
        return parser.parse(memoryview(np.frombuffer(data, np.uint8).copy()), data.count(b"\n"))

    def arrows(self, data):
        types = {
            str(i): pa.float64() if r == NUMBER else pa.binary() for i, r in enumerate(self.roles)
        }
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=list(types)),
            pyarrow.csv.ParseOptions(
                delimiter=self.delimiter, quote_char=self.quote or False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=MISSING, decimal_point=self.decimal or "\x1f"
            ),
        )


def random_style(rng):
    roles = rng.choices([NUMBER, NUMBER, LABEL, PASS_OVER], k=rng.randint(1, 6))
    quote, decimal = rng.choice(['"', '"', "'", ""]), rng.choice([".", ".", ",", None])
    return Style(rng.choice(",,,;;\t|:.\x01 "), quote, decimal, roles)


def damaged(rng, data):
    """With a few bytes put in, changed or taken out, or with its end cut off."""
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        at = rng.randint(0, len(data))
        rest = data[at + rng.randrange(3) :] if rng.random() < 0.85 else rng.choice([b"", b"\n"])
        data = data[:at] + rng.choice([b"", rng.randbytes(1), *JUNK]) + rest
    return data


def assert_as_arrow(style, data, parsed):
    table = style.arrows(data)
    assert parsed.numbers.shape[1] == table.num_rows, (style, data)
    numbers, labels = iter(parsed.numbers[1:]), zip(parsed.codes, parsed.levels)
    for role, column in zip(style.roles, table.columns):
        if role == NUMBER:
            expected = np.array(column.to_pylist(), dtype=float)
            assert next(numbers).tobytes() == expected.tobytes(), (style, data)
        elif role == LABEL:
            codes, levels = next(labels)
            assert [levels[code] for code in codes] == column.to_pylist(), (style, data)


def test_numbers_are_rounded_as_by_arrow_and_by_python(rng):
    style = Style(",", '"', ".", [NUMBER])
    cells = [random_number(rng) for _ in range(15_000)]
    data = "".join(cell + "\n" for cell in cells).encode()
    parsed = style.ours(data)
    assert [c for c, x in zip(cells, parsed.numbers[1]) if x.hex() != float(c).hex()] == []
    assert_as_arrow(style, data, parsed)


def test_sound_text_is_always_taken_and_read_as_by_arrow(rng):
    for _ in range(100):
        style = random_style(rng)
        if data := style.text(rng, rng.choice([1, 3, 10, 10, 150])):
            parsed = style.ours(data)
            assert parsed is not None, (style, data)
            assert_as_arrow(style, data, parsed)


def test_damaged_text_is_handed_back_or_read_as_by_arrow(rng):
    taken = 0
    for _ in range(1500):
        style = random_style(rng)
        data = damaged(rng, style.text(rng, rng.randint(1, 3)))
        if parsed := style.ours(data):
            assert_as_arrow(style, data, parsed)
            taken += 1
    assert 100 < taken < 1400


def test_long_runs_of_rows_are_read_as_by_arrow_or_if_damaged_handed_back(rng):
    """With no empty line among them, AVX-512 reads them a block at a time."""
    taken = 0
    for _ in range(30):
        style = random_style(rng)
        data = style.text(rng, 130, rng.choice([["\n"], ["\r\n"], ["\n", "\r\n"]]))
        assert_as_arrow(style, data, style.ours(data))
        for changed in (damaged(rng, data) for _ in range(30)):
            if parsed := style.ours(changed):
                assert_as_arrow(style, changed, parsed)
                taken += 1
    assert 50 < taken < 850


@pytest.mark.parametrize(
    "rows",
    [
        "1\n2,3,4",
        "1,2,3\n4",
        "1\n2",
        ",",
        " , ",
        "1,-",
        "1,.-",
        "1,1-",
        "1,1.2.3",
        "1,2\r3",
        "1,\0",
    ],
)
def test_a_fault_in_the_middle_of_a_block_is_seen(rows):
    data = b"1.5,-2\n" * 50 + rows.encode() + b"\n" + b"1.5,-2\n" * 80
    assert Style(",", '"', ".", [NUMBER, NUMBER]).ours(data) is None


def test_records_end_where_numpy_finds_them(rng, without_kernels):
    for _ in range(400):
        style = random_style(rng)._replace(roles=[LABEL] * 3)
        data = damaged(rng, style.text(rng, rng.choice([1, 3, 30])))
        syntax = Syntax(style.delimiter, style.quote, rng.choice([b"\n", b"\n", b"\r"]))
        expected = without_kernels(whole_records, data, syntax)
        assert whole_records(np.frombuffer(data, np.uint8).copy(), syntax) == expected, (
            syntax,
            data,
        )


def test_the_last_record_may_end_long_before_the_text_does():
    data = b'1,"a"\n2,"b"\n3,"' + b"c\n" * 5000
    assert whole_records(data, Syntax(",", '"', b"\n")) == (12, 2)


@pytest.mark.parametrize(
    "cell", ["1e400", "1e-400", "5e-324", "9" * 401, "1e" + "9" * 30, "inf", " 1", "1e", '"1', "-"]
)
def test_a_doubtful_number_is_left_to_arrow(cell):
    assert Style(",", '"', ".", [NUMBER, NUMBER]).ours(f"1,{cell}\n".encode()) is None


@pytest.mark.parametrize(("delimiter", "data"), [("-", b"-5-3\n"), ("e", b"1e5e3\n")])
def test_a_delimiter_is_not_taken_for_part_of_a_number(delimiter, data):
    assert Style(delimiter, '"', ".", [NUMBER, NUMBER]).ours(data) is None  # it has three fields


def test_many_levels_keep_their_codes_as_the_hash_table_grows():
    style = Style(",", '"', ".", [LABEL])
    data = b"".join(b"level %d\n" % (i * 7919 % 5000) for i in range(15_000))
    parsed = style.ours(data)
    assert len(parsed.levels[0]) == 5000
    assert_as_arrow(style, data, parsed)


def test_more_rows_than_there_is_room_for_are_handed_back():
    assert CompiledParser(",", '"', ".", [NUMBER, LABEL], MISSING).parse(b"1,a\n2,b\n", 1) is None

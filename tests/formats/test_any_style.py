"""Known tables, written in random ordinary styles, are read rightly or get advice that works.

Set SSCP_STYLES to try more of them, and pass -s to see the tally.
"""

import os
import random
import re
import shlex
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

import pytest

import sscp_cli

STYLES = int(os.environ.get("SSCP_STYLES", "200"))
NAMES = ["age", "income", "Weight (kg)", "x1", "rate", "score 2", "größe", "n", "inf", "true"]
WORDS = ["north", "south", "Ann Lee", "red", "absent", "Smith, J.", 'pipe 5"', 'a "b", c', "low"]


def joined(rng, mark, parts, least, most):
    return mark.join(str(rng.randint(least, most)) for _ in range(parts))


TEXTS = {
    "host": lambda rng: joined(rng, ".", 4, 1, 254),
    "gateway": lambda rng: f"192.168.100.{rng.randint(100, 254)}",
    "version": lambda rng: joined(rng, ".", rng.choice([2, 3, 3]), 1, 12),
    "picks": lambda rng: ",".join(map(str, sorted(rng.sample(range(1, 8), rng.randint(1, 3))))),
    "pair": lambda rng: joined(rng, ",", 2, 1, 30),
    "day": lambda rng: f"2024-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}",
    "datum": lambda rng: f"{rng.randint(1, 28):02}.{rng.randint(1, 12):02}.2023",
    "code": lambda rng: f"{rng.choice('ABKX')}{rng.choice(['', '-'])}{rng.randint(1, 999):03}",
    "remark": lambda rng: rng.choice(WORDS),
}
# The range of a numeric column, its decimals, and whether its thousands are separated.
NUMBERS = [
    *[(0, 9, 0, False), (18, 90, 0, False), (0, 50_000, 0, False), (200, 90_000, 0, True)],
    *[(1, 30, 1, False), (-50, 50, 2, False), (0, 1, 4, False), (1, 9, 3, False)],
    (100, 2_000_000, 2, True),
]
HEADERS = ["words"] * 6 + ["none", "none", "row names", "row names", "years", "positions"]
TITLES = [[]] * 6 + [["Survey of households"], ["Table 3: results, 2024", ""], ["# made by a tool"]]
FOOTERS = [[]] * 12 + [["Total"], ["Mean", "SD", "Min", "Max"], ["Note"], ["Total", "Note"]]
SUMMARIES = {"Total": sum, "Mean": fmean, "SD": stdev, "Min": min, "Max": max}


@dataclass
class Column:
    name: str
    cells: list
    values: list | None = None  # None for text
    decimals: int = 0
    grouped: bool = False


class Styled:
    """A random table and the text that it is saved as."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.delimiter = rng.choice(",,,;;\t\t|")
        self.mark = "," if rng.random() < {";": 0.8, ",": 0.1}.get(self.delimiter, 0.25) else "."
        self.quoting = rng.choice(["minimal", "minimal", "text", "all"])
        self.escape = rng.choice(['""', '""', '\\"'])
        self.header, self.footer = rng.choice(HEADERS), rng.choice(FOOTERS)
        self.title, self.padded = rng.choice(TITLES), rng.random() < 0.3
        self.rows, self.missing = rng.choice([5, 8, 20, 40]), rng.choice(["", "NA"])
        names = rng.sample(NAMES, rng.randint(1, 4))
        self.numeric = [self._numbers(name, rng.choice(NUMBERS)) for name in names]
        is_unusual = (self.mark == ",") != (self.delimiter == ";")
        if is_unusual and not any(column.decimals for column in self.numeric):
            # With nothing to show an unusual mark, every reader would get 1.200 wrong.
            self.numeric.append(self._numbers("share", (0, 1, 4, False)))
        self.columns = self.numeric + [
            Column(name, [TEXTS[name](rng) for _ in range(self.rows)])
            for name in rng.sample(sorted(TEXTS), rng.randint(0, 3))
        ]
        rng.shuffle(self.columns)
        if {*self.footer} & {*SUMMARIES}:
            self.columns.insert(0, Column("item", [f"item {i}" for i in range(self.rows)]))
        if len(self.columns) == 1 and (self.title or self.header != "none"):
            self.header = "words"  # above one column, a title is a name and a number is a row
        if len(self.columns) == 2 and self.header == "positions":
            self.header = "words"  # 0,1 is too likely a row for any reader to doubt it
        self._name_columns()
        self.text = rng.choice(["\n", "\r\n"]).join([*self._lines(), ""])

    def _numbers(self, name, kind):
        least, most, decimals, grouped = kind
        values = [round(self.rng.uniform(least, most), decimals) for _ in range(self.rows)]
        gaps = self.rng.choice([0, 0, 0, 0, 1, 2])
        cells = [self.missing] * gaps + [self._spelled(v, decimals, grouped) for v in values[gaps:]]
        return Column(name, cells, values[gaps:], decimals, grouped)

    def _spelled(self, value, decimals, grouped):
        text = f"{value:{',' if grouped else ''}.{decimals}f}"
        return text.translate(str.maketrans(".,", ",.")) if self.mark == "," else text

    def _name_columns(self):
        if self.header == "row names":
            self.columns.insert(0, Column("", [str(i + 1) for i in range(self.rows)]))
        for place, column in enumerate(self.columns):
            if self.header == "none":
                column.name = f"V{place + 1}"
            elif self.header == "positions":
                column.name = str(place)
            elif self.header == "years" and column.values:
                column.name = str(1990 + 5 * place)

    def _line(self, cells, is_header=False):
        def written(cell, column):
            is_text = is_header or not column.values
            wanted = self.quoting == "all" or (self.quoting == "text" and is_text)
            if wanted or self.delimiter in cell or '"' in cell:
                return '"' + cell.replace('"', self.escape) + '"'
            return cell

        return self.delimiter.join(map(written, cells, self.columns))

    def _remark(self, text):
        if not self.padded or text.startswith("#"):
            return text
        return self._line([text] + [""] * (len(self.columns) - 1))

    def _summary(self, label):
        cells = [
            self._spelled(SUMMARIES[label](c.values), c.decimals, c.grouped) if c.values else ""
            for c in self.columns
        ]
        return self._line([label, *cells[1:]])

    def _lines(self):
        yield from map(self._remark, self.title)
        if self.header != "none":
            yield self._line([column.name for column in self.columns], is_header=True)
        yield from map(self._line, zip(*(column.cells for column in self.columns)))
        for label in self.footer:
            yield self._summary(label) if label in SUMMARIES else self._remark("Source: a survey")

    @property
    def is_unambiguous(self):
        """Whether a person could tell the marks, and the header from the rows."""
        shows_mark = any(column.decimals in (1, 2, 4) for column in self.numeric)
        needs_mark = any(column.grouped or column.decimals for column in self.numeric)
        has_text = len(self.columns) > len(self.numeric)
        numbers_as_names = self.header == "positions" or (self.header == "years" and not has_text)
        return (shows_mark or not needs_mark) and not numbers_as_names

    def could_be_numbers(self, column):
        """Whether nobody could tell this text from numbers with a decimal mark."""
        return all(re.fullmatch(r"\d+([.,]\d+)?", cell) for cell in column.cells)

    def is_right(self, found):
        """Whether `found` has each numeric column's count and mean, and no text as numbers."""
        either = {c.name for c in self.columns if not c.values and self.could_be_numbers(c)}
        truth = {c.name: pytest.approx((len(c.values), fmean(c.values))) for c in self.numeric}
        return {name: both for name, both in found.items() if name not in either} == truth


def read(options):
    """The count and mean of each column, none if it is refused, and the warnings and error."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            table = sscp_cli.build("d.txt", missing="pairwise", threads=1, **options)
            columns = sscp_cli.info(table)["variables"].columns
            found, errors = dict(zip(table.names, zip(columns["n"], columns["mean"]))), []
        except sscp_cli.SscpError as error:
            found, errors = {}, [str(error)]
    doubts = [str(w.message) for w in said if w.category is sscp_cli.SscpWarning]
    return found, "\n".join(doubts + errors)


ADVICE = re.compile(
    r"--(no-header|header)\b|--(skip|skip-after-header|footer|nrows) (\d+)|--(decimal) ([.,])"
    r"|--(escape|quote) (backslash|none)|--(drop|comment) ('[^']*'|[\w#]+)"
)


def advised(said):
    """Each flag that a message spells out in full, as a keyword option."""
    for found in ADVICE.finditer(said):
        flag, *value = filter(None, found.groups())
        if not value:
            yield "header", flag == "header"
        elif flag in ("skip", "skip-after-header", "footer", "nrows"):
            yield flag.replace("-", "_"), int(value[0])
        else:
            yield flag, shlex.split(value[0])[0]


def advice_works(styled, options, said, steps=4):
    """Whether someone who knows the table gets it by choosing among the flags advised."""
    for name, value in dict.fromkeys(advised(said)) if steps else ():
        setting = sorted({*options.get(name, ()), value}) if name == "drop" else value
        if options.get(name) == setting:
            continue
        more = options | {name: setting}
        found, next_said = read(more)
        if styled.is_right(found) or advice_works(styled, more, next_said, steps - 1):
            return True
    return False


def outcome(styled):
    Path("d.txt").write_bytes(styled.text.encode())
    found, said = read({})
    if styled.is_right(found):
        return "right, with a warning" if said else "right"
    if not said:
        return "silently wrong"
    return "needs a flag" if advice_works(styled, {}, said) else "bad advice"


@pytest.mark.parametrize("seed", [511, 664, 842, 1003, 1142])
def test_rare_styles(seed):
    """Titles above names that look like numbers, a first row of lists, one column and a note."""
    assert outcome(Styled(seed)) not in ("silently wrong", "bad advice")


def test_any_ordinary_style_is_read_rightly_or_gets_advice_that_works():
    tables = [Styled(seed) for seed in range(STYLES)]
    outcomes = [outcome(styled) for styled in tables]
    wrong = {
        seed: (found, tables[seed].text)
        for seed, found in enumerate(outcomes)
        if found in ("silently wrong", "bad advice")
    }
    clear = [(styled, found) for styled, found in zip(tables, outcomes) if styled.is_unambiguous]
    # A footer is never left out unasked, so those tables are counted apart.
    plain = Counter(found for styled, found in clear if not styled.footer)
    print(f"\nall: {Counter(outcomes)}\nunambiguous, with no footer: {plain}")
    assert not wrong
    assert plain["needs a flag"] < plain.total() / 20

"""Cells as aligned text. Nothing is ever cut: a table too wide for a terminal is folded."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sscp_cli.core.errors import counted, visible
from sscp_cli.results.tidy import Finish, TidyTable

GAP = "  "
_P_VALUES = ("p", "bartlett_p")
_DIGITS = dict.fromkeys(
    ("t", "df_error", "vif", "condition_index", "coeff_var", "f", "cp"), 5
) | dict.fromkeys((*_P_VALUES, "digits"), 3)
_DECIMALS = dict.fromkeys(
    (
        "r2",
        "adj_r2",
        "r2_within",
        "partial_r2",
        "proportion",
        "cumulative",
        "rate",
        "prior",
        "icc",
        "rmsea",
        "tli",
    ),
    4,
)
# Counts and the points of a grid, which --digits leaves alone.
_EXACT = ("n", "df", "df_model", "df_error", "df_test", "lambda", "gamma", "digits")
_STARS = {"***": 0.01, "**": 0.05, "*": 0.1}


@dataclass(frozen=True)
class Screen:
    """What the terminal, or the file in its place, can show.

    `width` is None when the text goes to a file or a pipe.
    """

    width: int | None = None
    colour: bool = False
    unicode: bool = True

    def bold(self, text: str) -> str:
        return f"\x1b[1m{text}\x1b[0m" if self.colour else text


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def number(value: Any, column: str = "", digits: int | None = None) -> str:
    """A value rounded to `digits` significant digits, or as suits its column."""
    if isinstance(value, str):
        return visible(value)
    if isinstance(value, int):
        return str(value)
    if not math.isfinite(value):
        return "." if math.isnan(value) else f"{value:g}"
    if column in _P_VALUES and value < 1e-300:
        return "<1e-300"
    if column in _DECIMALS:
        return f"{value:z.{_DECIMALS[column]}f}"
    digits = digits or _DIGITS.get(column, 7)
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e10 else f"{value:z.{digits}g}"


def rounded(value: Any, column: str, digits: int | None) -> str:
    """A value to the significant `digits` that the user chose, if any, with trailing zeros kept.

    Shares get that many decimals, and p-values no more digits than usual.
    """
    if digits is None or column in _EXACT or not isinstance(value, float):
        return number(value, column)
    if column in _P_VALUES:
        return number(value, column, min(digits, _DIGITS["p"]))
    if column in _DECIMALS and math.isfinite(value):
        return f"{value:z.{digits}f}"
    if 0 < abs(value) < 10 ** (digits - 1):
        return re.sub(r"\.(?!\d)", "", f"{value:#.{digits}g}")
    return number(value, digits=digits)


def stars(p: float, finish: Finish) -> str:
    """The mark of a p-value, if marks are wanted."""
    return next((mark for mark, level in _STARS.items() if finish.stars and p < level), "")


def finish_notes(finishes: Sequence[Finish]) -> list[str]:
    """What to say under a table of estimates: what the stars mean, and that terms are hidden."""
    notes = []
    if finishes[0].stars:
        levels = (f"{mark} p < {level}" for mark, level in _STARS.items())
        notes.append(f"Significance: {', '.join(levels)}.")
    if hidden := {term for finish in finishes for term in finish.hidden}:
        notes.append(f"Fitted but not shown: {counted(len(hidden), 'other term')}.")
    return notes


def on_the_point(cells: list[str]) -> list[str]:
    """Padded so that the decimal points line up."""
    tails = [0 if cell == "." else len(re.sub("^[^.e)*]*", "", cell)) for cell in cells]
    longest = max(tails, default=0)
    return [cell + " " * (longest - tail) for cell, tail in zip(cells, tails)]


@dataclass
class Column:
    """One column of a text table."""

    head: str
    cells: list[str]
    left: bool = False

    @staticmethod
    def of(
        name: str, values: Sequence[Any], styled: bool = True, digits: int | None = None
    ) -> Column:
        """`styled` is false where the name is a variable's, and says nothing of how to round."""
        cells = [rounded(value, name if styled else "", digits) for value in values]
        text = any(isinstance(value, str) for value in values)
        return Column(visible(name), cells if text else on_the_point(cells), text)

    @property
    def width(self) -> int:
        return max(map(width_of, [self.head, *self.cells]))

    def padded(self) -> list[str]:
        lines, width = [self.head, *self.cells], self.width
        return [
            c + " " * (width - width_of(c)) if self.left else " " * (width - width_of(c)) + c
            for c in lines
        ]


def columns_of(table: TidyTable, styled: bool = True) -> list[Column]:
    """If `styled`, each statistic is rounded as suits its name."""
    finish = table.layout.finish
    columns = {
        name: Column.of(name, values, styled and name not in table.matrix_columns, finish.digits)
        for name, values in table.columns.items()
    }
    if has_stars(table):
        cells = zip(columns["estimate"].cells, table["p"])
        starred = [cell.strip() + stars(p, finish) for cell, p in cells]
        columns["estimate"].cells = on_the_point(starred)
    return list(columns.values())


def has_stars(table: TidyTable) -> bool:
    """Whether stars are wanted, and the table has estimates with p-values."""
    statistics = table.columns.keys() - table.matrix_columns
    return table.layout.finish.stars and {"estimate", "p"} <= statistics


def star_notes(table: TidyTable) -> list[str]:
    """The legend for the stars of `columns_of`."""
    return finish_notes([table.layout.finish]) if has_stars(table) else []


def folds_of(
    columns: Sequence[Column], width: int | None, labels: int = 1, gap: str = GAP
) -> list[list[int]]:
    """The places of the columns in pieces that fit `width`. Each starts with the `labels`."""
    widths = [column.width + len(gap) for column in columns]
    folds = [list(range(labels))]
    for i in range(labels, len(columns)):
        if (
            width
            and folds[-1][labels:]
            and sum(widths[j] for j in (*folds[-1], i)) > width + len(gap)
        ):
            folds.append(list(range(labels)))
        folds[-1].append(i)
    return folds


def table_lines(
    columns: Sequence[Column], screen: Screen, labels: int = 1, gap: str = GAP, footer: int = 0
) -> Iterator[str]:
    """The first `labels` columns are repeated beside each fold. A rule sets off the `footer`."""
    padded = [column.padded() for column in columns]
    for count, fold in enumerate(folds_of(columns, screen.width, labels, gap)):
        head, *body = (gap.join(row) for row in zip(*(padded[i] for i in fold)))
        rule = ("─" if screen.unicode and screen.width else "-") * width_of(head)
        if footer:
            body.insert(-footer, rule)
        if count:
            yield ""
        yield from (screen.bold(head.rstrip()), rule)
        yield from (line.rstrip() for line in body)


def record_columns(row: dict[str, Any]) -> list[Column]:
    """One row as a table of names and values."""
    values = [number(value, name) for name, value in row.items()]
    return [Column.of("statistic", list(row)), Column("value", values)]


def pair_lines(row: dict[str, Any], screen: Screen) -> Iterator[str]:
    """One row as names and values, down as many columns as fit."""
    pairs = [(name, number(value, name)) for name, value in row.items()]
    for across in (3, 2, 1):
        down = -(-len(pairs) // across)
        columns = []
        for start in range(0, len(pairs), down):
            names, values = zip(
                *pairs[start : start + down], *[("", "")] * (start + down - len(pairs))
            )
            padded = (Column("", list(cells), True).padded()[1:] for cells in (names, values))
            columns.append([GAP.join(pair) for pair in zip(*padded)])
        lines = [(3 * GAP).join(cells).rstrip() for cells in zip(*columns)]
        if max(map(width_of, lines)) <= (screen.width or 80):
            break
    return iter(lines)

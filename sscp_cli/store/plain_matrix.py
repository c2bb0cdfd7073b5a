"""A correlation or covariance matrix as a paper prints it, put into SAS's layout."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing, note, quote, warn
from sscp_cli.table.rectangle import Rectangle, reserved, unescaped

_BLANK = re.compile(r"[-.\u2013\u2014]*|na|nan|<na>", re.IGNORECASE)
_NUMBER = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+|\d{1,3}(?:[.,]\d{3})+[.,]\d+)(?:e[-+]?\d+)?)\s*([*\u2020]*)",
    re.IGNORECASE,
)
# For each mark, the numbers in which it may separate thousands.
_THOUSANDS = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_NUMBERED = re.compile(r"\(?\d+[.)]?\s+(?=\S)")
_STATISTICS = {
    "MEAN": re.compile(r"m|means?|average"),
    "STD": re.compile(r"sds?|(std?|standard)(dev|deviations?)?"),
    "N": re.compile(r"n"),
}


def _number_in(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.replace("\u2212", "-").replace("\u2013", "-"))


def _is_word(cell: str) -> bool:
    return not (_BLANK.fullmatch(cell) or _number_in(cell))


def _statistic(label: str) -> str | None:
    """SAS's _TYPE_ for a label such as "Mean" or "S.D."."""
    letters = re.sub(r"[\s._]", "", label).lower()
    return next((type_ for type_, words in _STATISTICS.items() if words.fullmatch(letters)), None)


def _counts_up(cells: Sequence[str]) -> bool:
    numbers = [cell.strip("().") for cell in cells]
    ranges = (range(first, first + len(cells)) for first in (0, 1))
    return len(cells) > 1 and any(numbers == [*map(str, run)] for run in ranges)


@dataclass
class PlainMatrix:
    """The cells of a matrix, apart from its `header` and row `labels`. Either may be empty."""

    source: str
    header: list[str]
    labels: list[str]
    rows: list[list[str]]
    decimal: str = "."

    @classmethod
    def of(cls, grid: Sequence[Sequence[str]], source: str) -> PlainMatrix:
        rows = [list(row) for row in grid if any(row)]
        while rows and not any(row[0] for row in rows):
            rows = [row[1:] for row in rows]
        first = [*filter(None, rows[0])] if rows else []
        has_header = any(map(_is_word, first[1:])) or _counts_up(first) or _counts_up(first[1:])
        header = rows.pop(0) if has_header else []
        while header and not header[-1]:
            header.pop()
        if not (rows and all(_is_word(row[0]) for row in rows)):
            return cls(source, header, [], rows)
        labels = [unescaped(row.pop(0)) for row in rows]
        header = [unescaped(name) for name in header]
        # R writes no heading over the labels.
        if header and not (header[0] in labels or _counts_up(header) or _statistic(header[0])):
            header = header[1:]
        return cls(source, header, labels, rows)

    @property
    def repeats_names(self) -> bool:
        """Whether the row labels are the column names, or are numbered as the columns are."""
        labels = {label.casefold() for label in self.labels}
        names = [name.casefold() for name in self.header if not _statistic(name)]
        if len(names) < 2 or len(labels) < len(self.labels) or len(labels) > len(names) + 4:
            return False
        is_numbered = _counts_up(names) and all(map(_NUMBERED.match, self.labels[: len(names)]))
        return is_numbered or labels >= {*names}

    def rectangle(
        self, kind: str | None, given_names: Sequence[str] = (), decimal: str | None = None
    ) -> Rectangle:
        """`kind` is "corr" or "cov". Without it, a diagonal of ones means correlations."""
        numbers = [match for row in self.rows for match in map(_number_in, row) if match]
        if any(match[2] for match in numbers):
            note(f"{self.source}: the significance stars are ignored.")
        self.decimal = self._decimal_mark([match[1] for match in numbers], decimal)
        statistics = self._take_statistics()
        self._complete_triangle()
        names = list(given_names) or self._names()
        square = self._square(names)
        diagonal = np.diagonal(square)
        is_unit = bool((np.isnan(diagonal) | (np.abs(diagonal - 1) < 1e-6)).all())
        type_ = (kind or ("corr" if is_unit else "cov")).upper()
        if type_ == "CORR":
            if not is_unit or (np.abs(square) > 1 + 1e-6).any():
                raise DataError(
                    f"{self.source} is no correlation matrix: it needs 1 on its diagonal, and "
                    "nothing larger.\nCorrect it, or for covariances use --matrix cov instead."
                )
            np.fill_diagonal(square, 1.0)
        elif not kind and np.nanmax(np.abs(square)) <= 1:
            warn(
                f"{self.source} is read as covariances, since its diagonal is not all 1. If that "
                "holds reliabilities, put 1 in their place; otherwise give --matrix cov to say so."
            )
        labels = [(statistic, "") for statistic in statistics] + [(type_, name) for name in names]
        vectors = [
            self._numbers(cells, statistic, len(names)) for statistic, cells in statistics.items()
        ]
        if type_ == "COV" and "STD" in statistics:
            self._check_deviations(vectors[[*statistics].index("STD")], diagonal)
        values = np.vstack([*vectors, square])
        return Rectangle(["_TYPE_", "_NAME_"], [*map(reserved, names)], labels, values, self.source)

    def _decimal_mark(self, numbers: Sequence[str], given: str | None) -> str:
        """The mark that somewhere cannot separate thousands, or else the `given` one."""
        marks = [
            mark
            for mark, thousands in _THOUSANDS.items()
            if any(mark in number and not thousands.fullmatch(number) for number in numbers)
        ]
        if len(marks) > 1:
            raise DataError(
                f"{self.source} has both a point and a comma as its decimal mark.\nUse one."
            )
        unclear = next((number for number in numbers if "," in number), None)
        if unclear and not (marks or given):
            raise DataError(
                f"{self.source}: the comma in {quote(unclear)} may mark decimals or thousands.\n"
                "Give --decimal , for decimals, or --decimal . for thousands."
            )
        return marks[0] if marks else given or "."

    def _check_deviations(self, deviations: Array, variances: Array) -> None:
        # Wide enough for deviations that are printed with one decimal.
        if (np.abs(deviations - np.sqrt(np.abs(variances))) > 0.05 + 0.02 * deviations).any():
            warn(
                f"{self.source}: the standard deviations are not used, and they disagree with the "
                "variances on the diagonal. If these are correlations, give --matrix corr instead."
            )

    def _take_statistics(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for type_, cells in [*self._take_statistic_columns(), *self._take_statistic_rows()]:
            if found.setdefault(type_, cells) != cells:
                raise DataError(
                    f"{self.source} has more than one row or column of {type_}.\nKeep one."
                )
        return found

    def _complete_triangle(self) -> None:
        """Put back the empty row and column of a triangle that is printed without a diagonal."""
        header, labels = self.header, self.labels
        if len(header) < 2 or {*header} == {*labels}:
            return
        if header[1:] == labels[:-1]:
            self.header = self.labels = [header[0], *labels]
            self.rows = [[], *self.rows]
        elif header[:-1] == labels[1:]:
            self.header = self.labels = [labels[0], *header]
            self.rows = [*(["", *row] for row in self.rows), []]

    def _take_statistic_columns(self) -> list[tuple[str, list[str]]]:
        """Remove columns such as M and SD, unless they are variables, which have a row too."""
        found = []
        for j, name in reversed([*enumerate(self.header)]):
            if self.labels and name not in self.labels and (type_ := _statistic(name)):
                found.append((type_, [row.pop(j) if j < len(row) else "" for row in self.rows]))
                del self.header[j]
        return found

    def _take_statistic_rows(self) -> list[tuple[str, list[str]]]:
        found = []
        for i, label in reversed([*enumerate(self.labels)]):
            is_variable = label in self.header and label not in self.labels[:i]
            if not is_variable and (type_ := _statistic(label)):
                found.append((type_, self.rows.pop(i)))
                del self.labels[i]
        return found

    def _names(self) -> list[str]:
        """The variables, in the order of the columns. The rows are put in that order."""
        is_named = bool(self.header) and not _counts_up(self.header)
        if not self.labels:
            return self.header if is_named else [f"x{j + 1}" for j in range(len(self.rows))]
        labels = [
            _NUMBERED.sub("", label, 1) if _NUMBERED.match(label) else label
            for label in self.labels
        ]
        if not is_named:
            return labels
        folded = [label.casefold() for label in self.labels]
        if sorted(folded) == sorted(name.casefold() for name in self.header):
            self.rows = [self.rows[folded.index(name.casefold())] for name in self.header]
            return self.header
        if self.header in (labels, labels[:-1]):
            return labels
        raise DataError(
            f"{self.source}: the rows are {listing(labels)}, but the columns are "
            f"{listing(self.header)}.\nA matrix needs the same names for both."
        )

    def _square(self, names: Sequence[str]) -> Array:
        size = len(names)
        if len(self.rows) != size or size < 2:
            raise DataError(
                f"{self.source} is not a square matrix: it has {len(self.rows):,} rows for "
                f"{size:,} variables.\nLabel any rows of means and deviations Mean and SD."
            )
        rows = self.rows
        lengths = [max((j + 1 for j, cell in enumerate(row) if cell), default=0) for row in rows]
        if lengths == [*range(size, 0, -1)]:  # an upper triangle that is pushed to the left
            rows = [[""] * i + row for i, row in enumerate(rows)]
        return np.array([self._numbers(row, name, size) for row, name in zip(rows, names)])

    def _numbers(self, cells: Sequence[str], label: str, size: int) -> Array:
        where = f"{self.source}, row {quote(label)}"
        if any(cells[size:]):
            raise DataError(f"{where} has more than {size} cells.\nA matrix must be square.")
        values = np.full(size, np.nan)
        thousands = "," if self.decimal == "." else "."
        for j, cell in enumerate(cells[:size]):
            if (match := _number_in(cell)) and match[1].count(self.decimal) < 2:
                values[j] = float(match[1].replace(thousands, "").replace(",", "."))
            elif not _BLANK.fullmatch(cell):
                raise DataError(f"{where}: {quote(cell)} is not a number.\nCorrect it.")
        return values

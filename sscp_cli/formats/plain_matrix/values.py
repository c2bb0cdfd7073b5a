"""The numbers of a printed matrix, checked and put into SAS's layout."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing, note, quote, warn
from sscp_cli.formats.plain_matrix.cells import (
    BLANK,
    MARGIN,
    NUMBERED,
    Grid,
    counts_up,
    number_in,
    statistic,
)
from sscp_cli.formats.plain_matrix.parts import PlainMatrix
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.rectangle import Rectangle, reserved

# For each mark, the numbers in which it may separate thousands.
_THOUSANDS = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
# The rows and columns of an unlabelled square that are tested for symmetry.
_TESTED = 40
_CLOSE = 1e-6


def looks_like_a_matrix(matrix: PlainMatrix) -> bool:
    """Whether its labels repeat its names, or its numbers are a symmetric block and a margin."""
    if matrix.repeats_names:
        return True
    height, width = len(matrix.rows), max(map(_filled_width, matrix.rows), default=0)
    size = min(height, width, _TESTED)
    if abs(height - width) > MARGIN or size < (2 if height == width else 3):
        return False
    rows = _aligned(matrix.rows)
    return any(
        _is_symmetric([row[left : left + size] for row in rows[top : top + size]])
        for top in range(max(height - width, 0) + 1)
        for left in range(max(width - height, 0) + 1)
    )


def is_cross_table(matrix: PlainMatrix) -> bool:
    """Whether it repeats its names over what are no covariances: distances, or cross counts."""
    size = min(len(matrix.rows), _TESTED)
    square = _rough_square([row[:size] for row in matrix.rows[:size]])
    with np.errstate(all="ignore"):
        # Two groups' correlations may share a square, one above its diagonal and one below.
        are_correlations = (np.diagonal(square) == 1).all() and not (np.abs(square) > 1).any()
        differs = (np.abs(square - square.T) > _CLOSE).any() and not are_correlations
    return bool(matrix.repeats_names and (differs or (np.diagonal(square) == 0).all()))


def _rough_square(rows: Grid) -> Array:
    square = np.full((len(rows), len(rows)), np.nan)
    for i, row in enumerate(rows):
        square[i, : len(row)] = [_rough_value(cell, i == j) for j, cell in enumerate(row)]
    return square


def _is_symmetric(rows: Grid) -> bool:
    """Whether it is a square or triangle with ones on its diagonal, or a square of covariances."""
    square = _rough_square(rows)
    diagonal = np.diagonal(square)
    if (np.abs(diagonal - 1) < _CLOSE).all():
        square = _without_triangle_of_zeros(square)
        square = np.where(np.isnan(square), square.T, square)
    elif len(rows) < 3 or not (diagonal > 0).all():
        return False
    with np.errstate(all="ignore"):
        scaled = square / np.sqrt(np.outer(diagonal, diagonal))
        sizes = np.abs(scaled)
        # Rows that are all the same are symmetric too.
        is_possible = (sizes < 1 + _CLOSE).all() and (sizes < 1 - _CLOSE).any()
        return bool(is_possible and (np.abs(scaled - scaled.T) < _CLOSE).all())


def _rough_value(cell: str, on_diagonal: bool) -> float:
    """A cell's number with either decimal mark: NaN if it is blank, and infinite if it is none."""
    if not (number := number_in(cell)):
        is_dash = bool(cell) and not cell.strip("-\u2013\u2014")
        return np.inf if not BLANK.fullmatch(cell) else 1.0 if on_diagonal and is_dash else np.nan
    if on_diagonal and number.is_bracketed:
        return 1.0
    text = number.text.replace(",", ".")
    return float(text) if text.count(".") < 2 else np.inf


def matrix_rectangle(
    matrix: PlainMatrix, source: str, kind: str | None, reading: ReadOptions
) -> Rectangle:
    """`kind` is "corr" or "cov". Without it, a diagonal of ones means correlations."""
    every = [*matrix.rows, *(cells for _, cells in matrix.statistics)]
    reader = _NumberReader(source, every, reading.decimal)
    names = reading.names or _names(matrix, source)
    square = reader.square(_aligned(matrix.rows), names)
    type_ = _settle_type(square, source, kind or matrix.kind)
    vectors = reader.statistics(matrix, len(names))
    if type_ == "COV" and "STD" in vectors:
        _check_deviations(vectors["STD"], np.diagonal(square), source)
    _tell_of_unused(matrix.unused, source)
    labels = [(name, "") for name in vectors] + [(type_, name) for name in names]
    values = np.vstack([*vectors.values(), square])
    return Rectangle(["_TYPE_", "_NAME_"], [*map(reserved, names)], labels, values, source)


def _names(matrix: PlainMatrix, source: str) -> list[str]:
    header = [] if matrix.is_numbered else matrix.header
    if not matrix.labels:
        return header or [f"x{j + 1}" for j in range(len(matrix.rows))]
    if [*map(str.casefold, matrix.labels)] == [*map(str.casefold, header)]:
        return header
    if matrix.is_numbered:
        _check_numbering(matrix, source)
    labels = [_without_number(label) for label in matrix.labels]
    if header and header not in (labels, labels[:-1]):
        _check_other_names(labels, header, source)
    return labels


def _check_numbering(matrix: PlainMatrix, source: str) -> None:
    numbers = [found[1] for found in map(NUMBERED.match, matrix.labels) if found]
    is_disordered = len(numbers) == len(matrix.labels) and not counts_up(numbers)
    if is_disordered or len(matrix.header) > len(matrix.labels):
        raise DataError(
            f"{source}: the rows are {listing(matrix.labels)}, but the columns are numbered up to "
            f"{matrix.header[-1]}.\nGive each column its row, in the same order."
        )


def _without_number(label: str) -> str:
    return label[found.end() :] if (found := NUMBERED.match(label)) else label


def _check_other_names(labels: list[str], header: list[str], source: str) -> None:
    """Headings may be short for the labels, if none is the label of another row."""
    places = {label.casefold(): i for i, label in enumerate(labels)}
    in_order = all(places.get(name.casefold(), j) == j for j, name in enumerate(header))
    if not in_order or len(labels) != len(header):
        raise DataError(
            f"{source}: the rows are {listing(labels)}, but the columns are {listing(header)}.\n"
            "A matrix needs the same names for both. Remove any other row or column, but for "
            "those labelled Mean, SD and N."
        )
    other = [name for name, label in zip(header, labels) if not _abbreviates(name, label)]
    if other:
        warn(
            f"{source}: no row is labelled {listing(other, 5)}, so the columns are taken to be in "
            "the order of the rows. To be sure of that, give both the same names."
        )


def _abbreviates(name: str, label: str) -> bool:
    """Whether the name's letters are the label's or some of them, as Stata's and R's are."""
    letters = iter(label.casefold())
    return all(
        letter in letters for letter in name.casefold().partition("~")[0] if letter.isalnum()
    )


def _filled_width(row: Sequence[str]) -> int:
    return next((j + 1 for j in reversed(range(len(row))) if row[j]), 0)


def _aligned(rows: Grid) -> Grid:
    """The rows, with an upper triangle that is pushed to the left moved back."""
    size, lengths = len(rows), [*map(_filled_width, rows)]
    starts = [next((j for j, cell in enumerate(row) if cell), 0) for row in rows]
    if [end - start for start, end in zip(starts, lengths)] == [*range(size - 1, -1, -1)]:
        return [[""] * (i + 1) + row[starts[i] :] for i, row in enumerate(rows)]
    if lengths == [*range(size, 0, -1)]:
        return [[""] * i + row for i, row in enumerate(rows)]
    return rows


def _without_triangle_of_zeros(square: Array) -> Array:
    """The square with NaN for the zeros that `tril` or `triu` leaves."""
    upper = np.triu(np.ones(square.shape, dtype=bool), 1)
    for side in (upper, upper.T):
        if len(square) > 2 and (square[side] == 0).all() and np.nan_to_num(square[side.T]).any():
            return np.where(side, np.nan, square)
    return square


def _settle_type(square: Array, source: str, kind: str | None) -> str:
    """SAS's _TYPE_ for the square. Correlations get ones on their diagonal."""
    diagonal = np.diagonal(square)
    is_unit = bool((np.isnan(diagonal) | (np.abs(diagonal - 1) < _CLOSE)).all())
    if kind == "corr" or (is_unit and not kind):
        if not is_unit or (np.abs(square) > 1 + _CLOSE).any():
            raise DataError(
                f"{source} is no correlation matrix: it needs 1 on its diagonal, and nothing "
                "larger.\nPut 1 in place of any reliabilities or standard deviations there, or "
                "for covariances use --matrix cov instead."
            )
        square[:] = _without_triangle_of_zeros(square)
        np.fill_diagonal(square, 1.0)
        return "CORR"
    if not kind and np.nanmax(np.abs(square)) <= 1:
        warn(
            f"{source} is read as covariances, since its diagonal is not all 1. If that "
            "holds reliabilities, put 1 in their place; otherwise give --matrix cov to say so."
        )
    return "COV"


def _check_deviations(deviations: Array, variances: Array, source: str) -> None:
    # Wide enough for deviations that are printed with one decimal.
    if (np.abs(deviations - np.sqrt(np.abs(variances))) > 0.05 + 0.02 * deviations).any():
        warn(
            f"{source}: the standard deviations are not used, and they disagree with the "
            "variances on the diagonal. If these are correlations, give --matrix corr instead."
        )


def _tell_of_unused(names: list[str], source: str) -> None:
    if unknown := [name for name in names if not statistic(name)]:
        warn(
            f"{source}: {listing(unknown)} beside the matrix is not used. If it holds means or "
            "standard deviations, label it Mean or SD; otherwise remove it."
        )
    elif names:
        note(f"{source}: {listing(names)} beside the matrix is not used.")


class _NumberReader:
    """The reader of one matrix's numbers, which finds their decimal mark in all its `rows`."""

    def __init__(self, source: str, rows: Grid, decimal: str | None) -> None:
        self.source = source
        numbers = [number for row in rows for number in map(number_in, row) if number]
        if any(number.is_marked for number in numbers):
            note(f"{source}: the significance stars are ignored.")
        self.decimal = self._decimal_mark([number.text for number in numbers], decimal)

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

    def square(self, rows: Grid, names: Sequence[str]) -> Array:
        """The matrix, with NaN for a blank and for a reliability in brackets on the diagonal."""
        size = len(names)
        if len(rows) != size or size < 2:
            raise DataError(
                f"{self.source} is not a square matrix: it has {len(rows):,} rows for {size:,} "
                "variables.\nLabel any rows of means and deviations Mean and SD, and remove any "
                "title or other table."
            )
        if repeated := [name for i, name in enumerate(names) if name in names[:i]]:
            raise DataError(
                f"{self.source} has more than one row for {listing(repeated, 5)}.\n"
                "Keep one matrix, and give each variable a name of its own."
            )
        rows = self._without_reliabilities(rows)
        square = np.array([self._numbers(row, name, size) for row, name in zip(rows, names)])
        is_shifted = np.isnan(np.diagonal(square)) & (square == 1).any(axis=1)
        for i in np.flatnonzero(is_shifted).tolist():
            if _filled_width(rows[i]) <= i and any(rows[0][:1]):
                raise DataError(
                    f"{self.source}, row {quote(names[i])}: a cell is missing before the 1 of the "
                    "diagonal.\nFill it in. In Stata, run pwcorr without print()."
                )
        return square

    def _without_reliabilities(self, rows: Grid) -> Grid:
        numbers = (number_in("".join(row[i : i + 1])) for i, row in enumerate(rows))
        places = {i for i, number in enumerate(numbers) if number and number.is_bracketed}
        if places:
            note(
                f"{self.source}: the brackets on the diagonal hold no correlations, and count as 1."
            )
        return [[*r[:i], "-", *r[i + 1 :]] if i in places else r for i, r in enumerate(rows)]

    def statistics(self, matrix: PlainMatrix, size: int) -> dict[str, Array]:
        """The values of MEAN, STD and N, for those that are given."""
        found: dict[str, list[str]] = {}
        for type_, cells in matrix.statistics:
            if found.setdefault(type_, cells) != cells:
                raise DataError(
                    f"{self.source} has more than one row or column of {type_}.\nKeep one."
                )
        vectors = {type_: self._numbers(cells, type_, size) for type_, cells in found.items()}
        if counts := [int(re.sub(r"[.,]0{1,2}$|[.,]0{4,}$|[.,]", "", n)) for n in matrix.counts]:
            vectors["N"] = np.array([min(counts), *[max(counts)] * (size - 1)], dtype=float)
        return vectors

    def _numbers(self, cells: Sequence[str], label: str, size: int) -> Array:
        where = f"{self.source}, row {quote(label)}"
        if any(cells[size:]):
            raise DataError(
                f"{where} has more than {size} cells.\nA matrix must be square. Head any other "
                "column Mean, SD or N, or remove it."
            )
        values = np.full(size, np.nan)
        thousands = "," if self.decimal == "." else "."
        for j, cell in enumerate(cells[:size]):
            number = number_in(cell)
            if number and number.is_bracketed:
                raise DataError(
                    f"{where}: {quote(cell)} is in brackets, off the diagonal.\nIf it is negative, "
                    "write it with a minus. If it is no part of the matrix, remove it."
                )
            if number and number.text.count(self.decimal) < 2:
                values[j] = float(number.text.replace(thousands, "").replace(",", "."))
            elif not BLANK.fullmatch(cell):
                raise DataError(
                    f"{where}: {quote(cell)} is not a number.\nPut the value in its place."
                )
        return values

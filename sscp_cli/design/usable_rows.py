"""Deciding which rows of a frame are usable, why the others are not, and what each row lacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sscp_cli.core.block import Coded, Sparse
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, WarningText, quote
from sscp_cli.core.remedy import skip_bad_rows
from sscp_cli.formats.frame import RAGGED, Frame
from sscp_cli.formats.levels import respelled
from sscp_cli.language.terms import Factor
from sscp_cli.table.patterns import pattern_key
from sscp_cli.table.read_options import ReadOptions

# Columns are taken this many at a time, as the bits of an integer beside the codes so far.
_BITS = 32


def numbers_of(frame: Frame, name: str, options: ReadOptions) -> Array:
    """A column as float64, with NaN for the codes of --na. It may be the frame's own array."""
    values = frame.column(name)
    if not options.missing.numbers:
        return values
    return np.where(options.missing.among(frame.numbers.get(name, values)), np.nan, values)


class RowScreen:
    """The check of one frame for missing, bad and weightless rows."""

    def __init__(self, frame: Frame, options: ReadOptions) -> None:
        self.frame, self.options = frame, options
        self.missing: dict[str, int] = {}
        self.weightless = 0
        self.na = options.missing
        # Where incomplete rows are kept: the rows that lack each column.
        self.lacking: dict[str, Array] = {}

    @cached_property
    def unusable(self) -> Array:
        ragged = self.frame.bad.get(RAGGED)
        return np.zeros(self.frame.rows, dtype=bool) if ragged is None else ragged.copy()

    def variables(
        self, names: Sequence[str], values: Array, optional: frozenset[str], keep: bool
    ) -> list[str]:
        """Screen `values` in place; return the optional columns that are all missing."""
        if self.na.numbers:
            for name, row in zip(names, values):
                row[self.na.among(self.frame.numbers[name])] = np.nan
        with np.errstate(all="ignore"):
            suspects = np.flatnonzero(~np.isfinite(values @ np.ones(self.frame.rows)))
        all_missing = []
        for j in suspects.tolist():
            absent = self.lacking[names[j]] = self._absent(names[j], values[j])
            if names[j] in optional and names[j] not in self.frame.bad and absent.all():
                all_missing.append(names[j])
            elif not keep:
                self.unusable |= absent
        return all_missing if self.frame.rows else [name for name in names if name in optional]

    def number(self, name: str, function: str = "", keep: bool = False) -> Array:
        """A copy of a column, with NaN where it is missing or outside the function's domain."""
        values = numbers_of(self.frame, name, self.options).copy()
        self._absent(name, values)
        if function:
            outside = values <= 0 if function == "log" else values < 0
            self._refuse(name, values, outside, f"which is outside the domain of {function}")
        self._leave_out(Factor(name, function).base, np.isnan(values), keep)
        return values

    def computed(self, name: str, values: DD, keep: bool) -> DD:
        """Count the rows in which a computed column has no value."""
        self._count(name, absent := np.isnan(values.hi))
        self._leave_out(name, absent, keep)
        return values

    def _leave_out(self, name: str, absent: Array, keep: bool) -> None:
        if keep:
            self.lacking[name] = absent
        else:
            self.unusable |= absent

    def features(self, sparse: Sparse) -> None:
        values = sparse.values.hi
        with np.errstate(all="ignore"):
            if not self.na.numbers and np.isfinite(values.sum()):
                return
        odd = ~np.isfinite(values) | self.na.among(values)
        for column in np.unique(sparse.columns[odd]):
            self.number(sparse.names[column])

    def labels(self, name: str, keep: bool = False) -> Coded:
        absent = self.frame.labels[name].codes < 0
        self._count(name, absent)
        self._leave_out(name, absent, keep)
        saved = self.options.spellings.get(name)
        return respelled(self.frame.labels[name], saved) if saved else self.frame.labels[name]

    def weights(
        self, weight: Array | None, freq: str | None, extended: bool
    ) -> tuple[DD | None, Array | None]:
        """As in PROC REG: a frequency is truncated, and a row needs both to be positive."""
        counts = None if freq is None else self._frequencies(freq)
        given = [part for part in (weight, counts) if part is not None]
        if not given:
            return None, None
        weightless = np.minimum(given[0], given[-1]) <= 0
        self.weightless = int(weightless.sum())
        self.unusable |= weightless
        if len(given) == 1:
            return DD(given[0]), counts
        return DD(given[0]) * given[1] if extended else DD(given[0] * given[1]), counts

    def _frequencies(self, name: str) -> Array:
        values = self.number(name)
        counts = np.trunc(values)
        if (counts < values).any():
            message = (
                f"--freq {quote(name)} holds fractions, which are truncated to whole numbers, "
                "as in SAS. To use them as they are, give the column to --weight."
            )
            self.frame.notes.append(WarningText(message))
        return np.asarray(counts)

    def _absent(self, name: str, values: Array) -> Array:
        self._refuse(name, values, np.isinf(values), "an infinite value")
        absent = np.isnan(values)
        self._count(name, absent)
        return absent

    def _count(self, name: str, absent: Array) -> None:
        for marks in (self.frame.bad.get(name), self.frame.bad.get(RAGGED)):
            absent = absent if marks is None else absent & ~marks
        if count := int(np.count_nonzero(absent)):
            self.missing[name] = count

    def _refuse(self, name: str, values: Array, wrong: Array, problem: str) -> None:
        if not wrong.any():
            return
        if self.options.on_bad != "skip":
            row = int(np.argmax(wrong))
            raise DataError(
                f"{self.frame.place(row)}: column {quote(name)} holds {values[row]:g}, {problem}.\n"
                f"{skip_bad_rows()}"
            )
        values[wrong] = np.nan
        self.frame.bad[name] = wrong | self.frame.bad.get(name, False)


def patterns_of(absent: Mapping[str, Array], rows: int) -> Coded:
    """From the rows that lack each column. Code 0 is for those that lack none."""
    names = [name for name, marks in absent.items() if marks.any()]
    codes = np.zeros(rows, np.intp)
    if not names:
        return Coded(codes, [pattern_key(())])
    marks = np.array([absent[name] for name in names])
    incomplete = np.flatnonzero(marks.any(axis=0))
    marks, found = marks[:, incomplete], np.zeros(len(incomplete), np.int64)
    for start in range(0, len(names), _BITS):
        bits = marks[start : start + _BITS]
        joint = (found << _BITS) + (1 << np.arange(len(bits))) @ bits
        _, examples, found = np.unique(joint, return_index=True, return_inverse=True)
    codes[incomplete] = found + 1
    lacking = ([n for n, mark in zip(names, row) if mark] for row in marks[:, examples].T.tolist())
    return Coded(codes, [pattern_key(()), *map(pattern_key, lacking)])

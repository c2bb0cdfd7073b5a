"""The checksums of a saved file: of its numbers, of its text, and one that survives rounding."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.files.compression import fastest_zlib
from sscp_cli.table.rectangle import LabelRows

# What rounding to a spreadsheet's 15 digits can do to the logarithm of one number.
_ROUNDING = 2e-14
# BLAS rounds a row's sum by its place among a few neighbours, so runs are multiples of this.
ROW_MULTIPLE = 64
_RUN_CELLS = 1 << 17


def _runs(values: Array) -> Iterator[Array]:
    """The rows, few enough at a time that a copy of them stays in cache."""
    step = ROW_MULTIPLE * (_RUN_CELLS // (ROW_MULTIPLE * max(values[:1].size, 1)) + 1)
    return (values[start : start + step] for start in range(0, len(values), step))


def checksum(values: Array, before: str = "0") -> str:
    """The CRC-32 of the numbers, with every empty cell and every zero written one way.

    `before` is the checksum of the rows above these.
    """
    crc = int(before, 16)
    crc32 = fastest_zlib().crc32 if values.size > _RUN_CELLS else zlib.crc32
    for run in _runs(values):
        canonical = np.add(run, 0.0, order="C").astype("<f8", copy=False)
        canonical[np.isnan(canonical)] = np.inf
        crc = crc32(canonical.data, crc)
    return f"{crc:08x}"


class TextChecksum:
    """The running CRC-32 of rows of text."""

    def __init__(self) -> None:
        self._crc, self._empty = 0, True

    def add_row(self, row: Sequence[str]) -> None:
        self._add("\1" + "\0".join(row))

    def add(self, rows: LabelRows) -> None:
        for text in rows.joined("\1", "\0"):
            self._add(text)

    def _add(self, text: str) -> None:
        """Rows that each start with a separator, which the very first does not keep."""
        data = text.encode(errors="backslashreplace")
        self._crc = zlib.crc32(data[1:] if self._empty else data, self._crc)
        self._empty = False

    def __str__(self) -> str:
        return f"{self._crc:08x}"


class LabelChecksums:
    """The running checksums of the META rows, which a spreadsheet leaves alone, and of other text.

    Keys that are spelled out in META rows are covered there.
    """

    def __init__(self, label_names: Sequence[str], names: Sequence[str]) -> None:
        upper = [name.strip().upper() for name in label_names]
        self._type, self._name = upper.index("_TYPE_"), upper.index("_NAME_")
        self._after_keys = upper.index("_MODEL_") if "_MODEL_" in upper else self._type
        self._width, self._spelled = len(label_names), False
        self._meta, self._rest = TextChecksum(), TextChecksum()
        self._rest.add_row([*label_names, *names])

    def add(self, labels: Sequence[tuple[str, ...]]) -> None:
        rows = LabelRows.of(labels, self._width)
        is_meta = rows.columns[self._type].equals("META")
        meta = rows.columns[self._name].take(is_meta)
        self._spelled = self._spelled or any(text.startswith("group=") for text in meta.cells())
        first = self._after_keys if self._spelled else 0
        self._meta.add(LabelRows([meta]))
        self._rest.add(LabelRows(rows.columns[first:]).take(~is_meta))

    def both(self) -> list[str]:
        return [str(self._meta), str(self._rest)]


class Magnitude:
    """A running weighted sum of logarithms and signs, which rounding barely moves."""

    def __init__(self) -> None:
        self._row_sums = [np.zeros(0)]

    def add(self, values: Array) -> None:
        columns = _weights(values.shape[1])
        for run in _runs(values):
            sizes = np.abs(run)
            present = sizes > 0
            sizes[~present] = 1.0
            logs = np.log(sizes, order="C")
            logs += run < 0
            logs += present
            self._row_sums.append(logs @ columns)

    def __float__(self) -> float:
        sums = np.concatenate(self._row_sums)
        return float(sums @ _weights(len(sums)))


def _weights(count: int) -> Array:
    return 1.5 + np.sin(np.arange(1.0, count + 1) ** 2) / 2


def is_only_rounded(values: Array, written: float) -> bool:
    """Whether the numbers are those with this `Magnitude`, to about 15 digits."""
    found = Magnitude()
    found.add(values)
    return abs(float(found) - written) <= _ROUNDING * (4 * values.size + abs(written))

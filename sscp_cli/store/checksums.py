"""The checksums of a saved file: of its numbers, of its text, and one that survives rounding."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.table.rectangle import label_runs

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
    for run in _runs(values):
        canonical = np.add(run, 0.0, order="C").astype("<f8", copy=False)
        canonical[np.isnan(canonical)] = np.inf
        crc = zlib.crc32(canonical.data, crc)
    return f"{crc:08x}"


class TextChecksum:
    """The running CRC-32 of rows of text."""

    def __init__(self) -> None:
        self._crc, self._separator = 0, b""

    def add(self, runs: Iterable[tuple[Sequence[str], int]]) -> None:
        """Each row comes with the number of times that it stands in succession."""
        for row, times in runs:
            text = "\0".join(row).encode(errors="backslashreplace")
            self._crc = zlib.crc32(self._separator + text + (b"\1" + text) * (times - 1), self._crc)
            self._separator = b"\1"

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
        self._spelled = False
        self._meta, self._rest = TextChecksum(), TextChecksum()
        self._rest.add([([*label_names, *names], 1)])

    def add(self, labels: Sequence[tuple[str, ...]]) -> None:
        runs = label_runs(labels)
        meta = [((row[self._name],), n) for row, n in runs if row[self._type] == "META"]
        self._spelled |= any(text.startswith("group=") for (text,), _ in meta)
        first = self._after_keys if self._spelled else 0
        self._meta.add(meta)
        self._rest.add((row[first:], n) for row, n in runs if row[self._type] != "META")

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
            logs = np.log(sizes, out=np.zeros(run.shape), where=sizes > 0)
            logs += run < 0
            logs += sizes > 0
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

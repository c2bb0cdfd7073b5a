"""SAS's special data sets as tables: TYPE=SSCP, CSSCP, COV, CORR, UCOV and UCORR."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, empty_input, listing, quote, warn
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.moments import DOUBLE_NOISE, Moments, outer
from sscp_cli.core.sums import Sums
from sscp_cli.store.checksums import checksum
from sscp_cli.store.rounding import (
    COARSE,
    are_exact_sums,
    noise_of,
    printing_error,
    singular_within,
)
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.entry import Digests, Entry
from sscp_cli.table.recipe import FOLD, Recipe
from sscp_cli.table.table import Table

# In order of preference: the nearer to centred sums, the fewer digits are lost.
_MATRICES = ("CSSCP", "COV", "SSCP", "UCOV", "CORR", "UCORR")
_DISCRIM = {"PSSCP", "BSSCP", "PCOV", "BCOV", "PRIOR", "PCORR", "LNDETERM"}
# The types whose matrices are taken about zero.
_UNCORRECTED = ("SSCP", "UCOV", "UCORR")


def sas_table(index: RowIndex, n: float | None = None) -> Table:
    """`n` stands in for a missing N row."""
    rows = index.rows
    if index.types & _DISCRIM and index.keys:
        # In PROC DISCRIM's OUTSTAT= a blank class is the total, which the classes add up to.
        rows = {key: block for key, block in rows.items() if key[-1] not in ("", ".")} or rows
    if not rows:
        raise empty_input(index.source)
    groups = [_GroupRows(index, key, block, n) for key, block in rows.items()]
    names = groups[0].names
    if unused := [name for name in index.columns if name not in names]:
        warn(f"{index.source}: no matrix row, so left out: {listing(unused)}.")
    if any(group.names != names for group in groups):
        raise DataError(
            f"{index.source}: the groups' matrices differ in their rows.\nIs it cut off?"
        )
    stack = Moments.concat([group.moments().map(lambda part: part[None]) for group in groups])
    if any(group.uneven for group in groups):
        warn(f"{index.source}: N differs between variables; the smallest is used, as in SAS.")
    folded = index.keys[-1:] == (FOLD,)
    folds = len({key[-1] for key in rows}) if folded else 0
    recipe = Recipe(names, by=index.keys[:-1] if folded else index.keys, folds=folds)
    content = checksum(index.rectangle.values) + checksum(index.rectangle.values[::-1])
    return Table(
        Sums(Keys.of(recipe.keys, rows), stack),
        recipe,
        (Entry(index.source, Digests(f"table:{content}:{checksum(_bytes_of(list(rows)))}")),),
        origin=groups[0].type,
        lacks=tuple(sorted({lack for group in groups for lack in group.lacks})),
    )


def _bytes_of(keys: list[Key]) -> Array:
    return np.frombuffer(ascii(keys).encode(), np.uint8).astype(np.float64)


class _GroupRows:
    """One group's rows in a table from SAS."""

    def __init__(
        self, index: RowIndex, key: Key, rows: dict[str, list[int]], n: float | None
    ) -> None:
        self.index, self.rows, self.given_n = index, rows, n
        self.where = f"{index.source}, group {quote(', '.join(key))}" if key else index.source
        self.lacks: set[str] = set()
        self.uneven = False
        present = [type_ for type_ in _MATRICES if type_ in rows]
        if not present:
            raise DataError(
                f"{self.where} has no matrix: its _TYPE_ values are {listing(rows)}.\n"
                f"It needs {', '.join(_MATRICES[:-1])} or UCORR rows. Is it cut off?"
            )
        found = [index.variable_of(row) for row in rows[present[0]]]
        if None in found or len({*found}) < len(found) or not any(found):
            wrong = [
                index.row_names[row] for row, name in zip(rows[present[0]], found) if name is None
            ]
            problem = (
                f"for {listing(wrong)}, but no such column" if wrong else "that repeat, or too few"
            )
            raise DataError(
                f"{self.where} has {present[0]} rows {problem}.\nCheck its _NAME_ column."
            )
        self.names = tuple(name for name in index.columns if name in found)
        self._refuse_missing_rows(present[0])
        counts = self.vector("N")
        self.uneven = counts is not None and counts.min() != counts.max()
        if self.uneven:  # pairwise sums are each over their own rows, but a correlation is fair
            present.sort(key=lambda type_: type_ not in ("COV", "CORR"))
        elif "MEAN" not in rows and "SSCP" in rows:
            present.sort(key=lambda type_: type_ != "SSCP")
        self.type = present[0]

    def _refuse_missing_rows(self, type_: str) -> None:
        others = [name for name in self.index.columns if name not in self.names]
        filled = ~np.isnan(self.index.cells(self.rows[type_], others)).all(axis=0)
        if filled.any():
            raise DataError(
                f"{self.where} has no {type_} row for {listing(np.array(others)[filled])}.\n"
                "If it is cut off, write it again; otherwise remove those columns."
            )

    def vector(self, type_: str) -> Array | None:
        if type_ not in self.rows:
            return None
        values = self.index.cells(self.rows[type_], self.names)
        if type_ in ("N", "SUMWGT") and np.isfinite(values).any():
            return np.asarray(values[np.isfinite(values)])
        if len(values) > 1 or (np.isinf(values).any()):
            raise DataError(f"{self.where} has more than one {type_} row.\nIs a BY column missing?")
        if np.isnan(values).all():
            return None
        if np.isnan(values).any() or (type_.endswith("STD") and (values < 0).any()):
            raise DataError(
                f"{self.where}: the {type_} row has an empty or impossible cell.\nFill it in."
            )
        return np.asarray(values[0])

    def matrix(self, names: Sequence[str], blank: Array) -> tuple[Array, Array]:
        """The full matrix from either triangle, and its rounding. `blank` marks constants."""
        values = self.index.square(self.rows[self.type], names)
        values = np.where(np.isnan(values), values.T, values)
        values[np.isnan(values) & (blank[:, None] | blank)] = 0.0
        error = self._rounding(values)
        if self._is_exact(values, names):
            error = np.abs(values) * 2.0**-53
        elif self.type == "CORR":
            np.fill_diagonal(error, 0.0)
        wrong = ~np.isfinite(values) | (np.abs(values - values.T) > 4 * (error + error.T))
        wrong |= np.diag(np.diagonal(values) < 0)
        if wrong.any():
            a, b = (quote(names[i] or "Intercept") for i in np.argwhere(wrong)[0])
            raise DataError(
                f"{self.where}: the {self.type} cell of {a} and {b} is empty, impossible or unlike "
                "its mirror image.\nCorrect it. If the triangles hold different things, keep one."
            )
        spread = np.sqrt(np.diagonal(values))
        if (unlike := np.abs(values - values.T) > 1e-6 * np.outer(spread, spread)).any():
            a, b = (quote(names[i] or "Intercept") for i in np.argwhere(unlike)[0])
            warn(
                f"{self.where}: the {self.type} cell of {a} and {b} is unlike its mirror image; "
                "the lower triangle is used. Correct it, or keep one triangle."
            )
        return np.tril(values) + np.tril(values, -1).T, np.maximum(error, error.T)

    def _rounding(self, values: Array) -> Array:
        """The error of printed values. A group that has any number in full has them all so."""
        rows = [row for type_ in (self.type, "MEAN", "STD") for row in self.rows.get(type_, ())]
        return printing_error(values, self.index.cells(rows, self.names))

    def _is_exact(self, values: Array, names: Sequence[str]) -> bool:
        """Whether the numbers are short because they are round, not because they were rounded."""
        if self.type == "SSCP" and not names[0]:
            sums, squares = values[0, 1:], np.diagonal(values)[1:]
            return bool(np.isfinite(values).all()) and are_exact_sums(sums, squares)
        std = self.vector("STD") if self.type == "COV" else None
        return std is not None and np.allclose(std**2, np.diagonal(values), rtol=1e-15, atol=0)

    def _warn_if_singular(self, cross: Array, error: Array) -> None:
        if (marked := singular_within(cross, error)).any():
            warn(
                f"{self.where}: the matrix of {listing(np.array(self.names)[marked].tolist())} is "
                "singular within its rounding, so results that use them all may be far off. "
                "Leave one out, or find the matrix with more digits."
            )

    def count(self) -> float:
        counts = self.vector("N")
        n = self.given_n if counts is None else float(counts.min())
        if n is None and self.type in ("COV", "CORR"):
            self.lacks.add("n")
            return 10_000.0  # any count gives the same covariances; whatever needs it is refused
        if n is None:
            raise DataError(
                f"{self.where} has no N row.\nGive the number of observations with --n."
            )
        if not n >= 1:
            raise DataError(f"{self.where}: N is {n:g}.\nIt must be at least 1.")
        return n

    def moments(self) -> Moments:
        n, weights, mean = self.count(), self.vector("SUMWGT"), self.vector("MEAN")
        weight = n if weights is None else float(weights.min())
        uncorrected = self.type in _UNCORRECTED
        if n == 1 and mean is not None and not uncorrected:  # one row has no variance to write
            none = np.zeros((len(mean), len(mean)))
            return self._assemble(n, weight, DD(mean), none, none, np.zeros(len(mean)))
        augmented = uncorrected and "" in map(self.index.variable_of, self.rows[self.type])
        names = ("", *self.names) if augmented else self.names
        std = self.vector("USTD" if uncorrected else "STD") if self.type.endswith("CORR") else None
        if std is not None and augmented:
            std = np.append(np.sqrt(weight / n), std)
        values, error = self.matrix(names, np.zeros(len(names), bool) if std is None else std == 0)
        if not uncorrected:
            self._warn_if_singular(values, error)
        factor: Array | float = 1.0 if self.type.endswith("SSCP") else n if uncorrected else n - 1
        if std is not None:
            relative = self._rounding(std) / np.where(std > 0, std, 1.0)
            error = error + np.abs(values) * (relative[:, None] + relative)
            factor = factor * np.outer(std, std)
        elif self.type.endswith("CORR"):
            self.lacks.add("scale")
            mean = None
        values, error = values * factor, error * factor + DOUBLE_NOISE * np.abs(values * factor) / 4
        center = DD(np.zeros(len(self.names)) if mean is None else mean)
        moved = np.zeros(len(self.names)) if mean is None else self._rounding(center.hi)
        if augmented:
            weight = float(values[0, 0])
            center, moved = DD(values[0, 1:]) / weight, error[0, 1:] / weight
            values, error = values[1:, 1:], error[1:, 1:]
        elif mean is None:
            self.lacks.add("intercept" if uncorrected else "means")
        if not weight > 0:
            raise DataError(
                f"{self.where}: the sum of weights is {weight:g}.\nIt must be positive."
            )
        if uncorrected:
            values = (DD(values) - outer(center * weight, center)).hi
            shifted = weight * np.outer(np.abs(center.hi), moved)
            error = error + shifted + shifted.T
            self._warn_if_singular(values, error)
        return self._assemble(n, weight, center, values, error, moved)

    def _assemble(
        self, n: float, weight: float, center: DD, cross: Array, error: Array, moved: Array
    ) -> Moments:
        squares, blur = np.diagonal(cross), np.diagonal(error)
        if (squares < -4 * blur).any() or not np.isfinite(cross + error).all():
            raise DataError(
                f"{self.where} is not positive semidefinite: it implies a negative or infinite "
                "variance.\nCheck its Intercept, MEAN and N rows."
            )
        # Centring raw sums leaves a constant, or a spread that they cannot show, as mere rounding.
        floor = blur if self.type in _UNCORRECTED else 0.0
        lost = (squares <= floor) & (squares != 0)
        noise = noise_of(error, np.where(lost, 0.0, squares)) + np.where(lost, blur, 0.0)
        # Rounded means matter when tables are added. A coarse matrix has its warning already.
        coarse = (moved > 1e-13 * np.abs(center.hi)) & (noise <= 100 * COARSE * squares)
        noise += 2 * np.sqrt(np.abs(squares) * weight) * moved * coarse
        total = DD(np.array(weight))
        return Moments(self.names, np.array(n), total, center, DD(cross), noise).flattened(lost)

"""SAS's special data sets as tables: TYPE=SSCP, CSSCP, COV, CORR, UCOV and UCORR."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from sscp_cli.core.batches import diagonal, transposed
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, empty_input, listing, quote, warn
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.moments import DOUBLE_NOISE, Moments, outer
from sscp_cli.core.sums import Sums
from sscp_cli.store.checksums import checksum
from sscp_cli.store.rounding import (
    COARSE,
    are_exact_sums,
    is_in_full,
    noise_covering,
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


# For each `_TYPE_`, some groups x the numbers of their rows of that type.
_Rows = dict[str, Array]


def sas_table(index: RowIndex, n: float | None = None) -> Table:
    """The table in one of SAS's special data sets. `n` stands in for a missing N row."""
    is_used = _used_groups(index)
    batches = [
        batch
        for places, rows in _alike_groups(index)
        if (used := is_used[places]).any()
        for batch in _Batch(index, places[used], _take(rows, used), n).split()
    ]
    if not batches:
        raise empty_input(index.source)
    batches.sort(key=lambda batch: batch.places[0])
    names = batches[0].names
    if unused := [name for name in index.columns if name not in names]:
        warn(f"{index.source}: no matrix row, so left out: {listing(unused)}.")
    if any(batch.names != names for batch in batches):
        raise DataError(
            f"{index.source}: the groups' matrices differ in their rows.\nIs it cut off?"
        )
    order = np.argsort(np.concatenate([batch.places for batch in batches]))
    stack = Moments.concat([batch.moments() for batch in batches]).take(order)
    if any(batch.is_uneven[0] for batch in batches):
        warn(f"{index.source}: N differs between variables; the smallest is used, as in SAS.")
    found = index.group_keys.take(np.flatnonzero(is_used))
    keys = Keys(tuple(column.compact() for column in found.columns), len(found))
    folded = index.keys[-1:] == (FOLD,)
    folds = len(keys.columns[-1].levels) if folded else 0
    content = checksum(index.rectangle.values) + checksum(index.rectangle.values[::-1])
    return Table(
        Sums(keys, stack),
        Recipe(names, by=index.keys[:-1] if folded else index.keys, folds=folds),
        (Entry(index.source, Digests(f"table:{content}:{checksum(_bytes_of([*keys]))}")),),
        origin=batches[0].type,
        lacks=tuple(sorted({lack for batch in batches for lack in batch.lacks})),
    )


def _used_groups(index: RowIndex) -> Array:
    """In PROC DISCRIM's OUTSTAT= a blank class is the total, which the classes add up to."""
    every = np.ones(len(index.group_keys), dtype=bool)
    if not (index.types & _DISCRIM and index.keys):
        return every
    is_class = np.array([label not in ("", ".") for label in index.group_keys.columns[-1].labels()])
    return is_class if is_class.any() else every


def _alike_groups(index: RowIndex) -> Iterator[tuple[Array, _Rows]]:
    """The places and rows of each set of groups whose rows have the same labels and empty cells."""
    for places in index.alike_groups():
        rows = index.rows_of(places)
        codes, types = index.row_types.take(rows[0])
        yield (
            places,
            {types[code]: rows[:, codes == code] for code in dict.fromkeys(codes.tolist())},
        )


def _take(rows: _Rows, groups: Array) -> _Rows:
    return {type_: numbers[groups] for type_, numbers in rows.items()}


def _bytes_of(keys: list[Key]) -> Array:
    return np.frombuffer(ascii(keys).encode(), np.uint8).astype(np.float64)


def _products(vectors: Array) -> Array:
    """Each group's vector times its transpose."""
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])


class _Batch:
    """The groups at some `places` of a table from SAS, whose `rows` are laid out alike.

    Every array has a leading axis, with an entry for each group.
    """

    def __init__(self, index: RowIndex, places: Array, rows: _Rows, n: float | None) -> None:
        self.index, self.places, self.rows, self.given_n = index, places, rows, n
        self.lacks: set[str] = set()
        self._present = [type_ for type_ in _MATRICES if type_ in rows]
        if not self._present:
            raise DataError(
                f"{self.where()} has no matrix: its _TYPE_ values are {listing(rows)}.\n"
                f"It needs {', '.join(_MATRICES[:-1])} or UCORR rows. Is it cut off?"
            )
        self.names = self._matrix_names(self._present[0])
        self._refuse_missing_rows(self._present[0])
        self.counts = self.vector("N")

    def where(self, group: int = 0) -> str:
        key, source = self.index.group_keys[self.places[group]], self.index.source
        return f"{source}, group {quote(', '.join(key))}" if key else source

    def _refuse(self, is_wrong: Array, problem: str) -> None:
        """Raise an error about the first group that has a mark, if any does."""
        if is_wrong.any():
            raise DataError(self.where(np.argwhere(is_wrong)[0, 0]) + problem)

    def _variables(self, type_: str) -> list[str | None]:
        return [*map(self.index.variable_of, self.rows[type_][0].tolist())]

    def _matrix_names(self, type_: str) -> tuple[str, ...]:
        found = self._variables(type_)
        if None in found or len({*found}) < len(found) or not any(found):
            named = zip(self.rows[type_][0], found)
            wrong = [self.index.row_names[row] for row, name in named if name is None]
            problem = (
                f"for {listing(wrong)}, but no such column" if wrong else "that repeat, or too few"
            )
            raise DataError(f"{self.where()} has {type_} rows {problem}.\nCheck its _NAME_ column.")
        known = {*found}
        return tuple(name for name in self.index.columns if name in known)

    def _refuse_missing_rows(self, type_: str) -> None:
        known = {*self.names}
        others = [name for name in self.index.columns if name not in known]
        filled = ~np.isnan(self.index.cells(self.rows[type_][0], others)).all(axis=0)
        if filled.any():
            raise DataError(
                f"{self.where()} has no {type_} row for {listing(np.array(others)[filled])}.\n"
                "If it is cut off, write it again; otherwise remove those columns."
            )

    @cached_property
    def is_uneven(self) -> Array:
        """Marks the groups whose N differs between variables."""
        if self.counts is None:
            return np.zeros(len(self.places), dtype=bool)
        return np.asarray(np.nanmin(self.counts, axis=1) != np.nanmax(self.counts, axis=1))

    def split(self) -> list[_Batch]:
        """Batches whose groups agree in whether N is uneven, and in whether it is 1."""
        is_single = False if self.counts is None else np.nanmin(self.counts, axis=1) == 1
        kinds = self.is_uneven + 2 * is_single
        if (kinds == kinds[0]).all():
            return [self]
        parts = (kinds == kind for kind in np.unique(kinds))
        return [
            _Batch(self.index, self.places[p], _take(self.rows, p), self.given_n) for p in parts
        ]

    @cached_property
    def type(self) -> str:
        """The type of the matrix that is used."""
        # Pairwise sums are each over their own rows, but a correlation is fair.
        if self.is_uneven[0]:
            return min(self._present, key=lambda type_: type_ not in ("COV", "CORR"))
        return "SSCP" if "MEAN" not in self.rows and "SSCP" in self.rows else self._present[0]

    def _cells(self, rows: Array, names: Sequence[str]) -> Array:
        return self.index.cells(rows.ravel(), names).reshape(*rows.shape, len(names))

    def vector(self, type_: str) -> Array | None:
        """Each variable's value, or None. N and SUMWGT give all their cells, with NaN if empty."""
        if type_ not in self.rows:
            return None
        values = self._cells(self.rows[type_], self.names).reshape(len(self.places), -1)
        is_finite, is_empty = np.isfinite(values), np.isnan(values)
        is_count = is_finite.any(axis=1) & (type_ in ("N", "SUMWGT"))
        if is_count.all():
            return np.where(is_finite, values, np.nan)
        is_repeated = np.isinf(values).any(axis=1) | (self.rows[type_].shape[1] > 1)
        problem = f" has more than one {type_} row.\nIs a BY column missing?"
        self._refuse(is_repeated & ~is_count, problem)
        if is_empty.all():
            return None
        problem = f": the {type_} row has an empty or impossible cell.\nFill it in."
        self._refuse(is_empty | ((values < 0) & type_.endswith("STD")), problem)
        return values

    def matrix(self, names: Sequence[str], blank: Array) -> tuple[Array, Array]:
        """The full matrix from either triangle, and its rounding. `blank` marks constants."""
        place = {name: i for i, name in enumerate(self._variables(self.type))}
        values = self._cells(self.rows[self.type][:, [place[name] for name in names]], names)
        values = np.where(np.isnan(values), transposed(values), values)
        values[np.isnan(values) & (blank[:, :, None] | blank[:, None, :])] = 0.0
        error, is_diagonal = self._rounding(values), np.eye(len(names), dtype=bool)
        if self.type == "CORR":
            error[:, is_diagonal] = 0.0
        is_exact = self._is_exact(values, names)
        error[is_exact] = np.abs(values[is_exact]) * 2.0**-53
        self._check_matrix(names, values, error)
        lower = np.tril(values) + transposed(np.tril(values, -1))
        return lower, np.maximum(error, transposed(error))

    def _check_matrix(self, names: Sequence[str], values: Array, error: Array) -> None:
        """Refuse an impossible cell, and warn of triangles that differ."""

        def first_cell(marks: Array, group: int) -> str:
            a, b = (quote(names[i] or "Intercept") for i in np.argwhere(marks[group])[0])
            return f"{self.where(group)}: the {self.type} cell of {a} and {b}"

        gaps = np.abs(values - transposed(values))
        wrong = ~np.isfinite(values) | (gaps > 4 * (error + transposed(error)))
        wrong |= (values < 0) & np.eye(len(names), dtype=bool)
        if wrong.any():
            raise DataError(
                f"{first_cell(wrong, np.argwhere(wrong)[0, 0])} is empty, impossible or unlike "
                "its mirror image.\nCorrect it. If the triangles hold different things, keep one."
            )
        unlike = gaps > 1e-6 * _products(np.sqrt(diagonal(values)))
        for group in np.flatnonzero(unlike.any(axis=(1, 2))).tolist():
            warn(
                f"{first_cell(unlike, group)} is unlike its mirror image; "
                "the lower triangle is used. Correct it, or keep one triangle."
            )

    @cached_property
    def _in_full(self) -> Array:
        rows = [self.rows[type_] for type_ in (self.type, "MEAN", "STD") if type_ in self.rows]
        return is_in_full(self._cells(np.hstack(rows), self.names))

    def _rounding(self, values: Array) -> Array:
        """The error of printed values. A group that has any number in full has them all so."""
        return printing_error(values, self._in_full)

    def _is_exact(self, values: Array, names: Sequence[str]) -> Array:
        """Marks the groups whose numbers are short because they are round, and not rounded."""
        if self.type == "SSCP" and not names[0]:
            is_exact = are_exact_sums(values[:, 0, 1:], diagonal(values)[:, 1:])
            return np.asarray(is_exact & np.isfinite(values).all(axis=(1, 2)))
        if self.type != "COV" or (std := self.vector("STD")) is None:
            return np.zeros(len(values), dtype=bool)
        return np.asarray(np.isclose(std**2, diagonal(values), rtol=1e-15, atol=0).all(axis=1))

    def _warn_if_singular(self, cross: Array, error: Array) -> None:
        marked = singular_within(cross, error)
        for group in np.flatnonzero(marked.any(axis=1)).tolist():
            names = listing(compress(self.names, marked[group]))
            warn(
                f"{self.where(group)}: the matrix of {names} is singular within its rounding, "
                "so results that use them all may be far off. "
                "Leave one out, or find the matrix with more digits."
            )

    def count(self) -> Array:
        if self.counts is not None:
            n = np.nanmin(self.counts, axis=1)
        elif self.given_n is not None:
            n = np.full(len(self.places), float(self.given_n))
        elif self.type in ("COV", "CORR"):
            self.lacks.add("n")
            # Any count gives the same covariances, and whatever needs it is refused.
            n = np.full(len(self.places), 10_000.0)
        else:
            raise DataError(
                f"{self.where()} has no N row.\nGive the number of observations with --n."
            )
        self._refuse(~(n >= 1), f": N is {n[np.argmin(n >= 1)]:g}.\nIt must be at least 1.")
        return np.asarray(n)

    def _crossproducts(self, names: Sequence[str], n: Array, weight: Array) -> tuple[Array, Array]:
        """The matrix as sums of squares and products, and its error. The intercept is ""."""
        uncorrected = self.type in _UNCORRECTED
        std = self.vector("USTD" if uncorrected else "STD") if self.type.endswith("CORR") else None
        if std is not None and not names[0]:
            std = np.column_stack([np.sqrt(weight / n), std])
        blank = np.zeros((len(n), len(names)), dtype=bool) if std is None else std == 0
        values, error = self.matrix(names, blank)
        if not uncorrected:
            self._warn_if_singular(values, error)
        divisor = np.ones_like(n) if self.type.endswith("SSCP") else n if uncorrected else n - 1
        factor = divisor[:, None, None]
        if std is not None:
            relative = self._rounding(std) / np.where(std > 0, std, 1.0)
            error = error + np.abs(values) * (relative[:, :, None] + relative[:, None, :])
            factor = factor * _products(std)
        elif self.type.endswith("CORR"):
            self.lacks.add("scale")
        return values * factor, error * factor + DOUBLE_NOISE * np.abs(values * factor) / 4

    def moments(self) -> Moments:
        n, weights, mean = self.count(), self.vector("SUMWGT"), self.vector("MEAN")
        weight = n if weights is None else np.nanmin(weights, axis=1)
        uncorrected, zeros = self.type in _UNCORRECTED, np.zeros((len(n), len(self.names)))
        if n[0] == 1 and mean is not None and not uncorrected:  # one row has no variance to write
            return self._assemble(n, weight, DD(mean), _products(zeros), _products(zeros), zeros)
        augmented = uncorrected and "" in self._variables(self.type)
        names = ("", *self.names) if augmented else self.names
        values, error = self._crossproducts(names, n, weight)
        if augmented:
            weight = values[:, 0, 0]
            center, moved = (
                DD(values[:, 0, 1:]) / weight[:, None],
                error[:, 0, 1:] / weight[:, None],
            )
            values, error = values[:, 1:, 1:], error[:, 1:, 1:]
        elif mean is None or "scale" in self.lacks:
            self.lacks.add("intercept" if uncorrected else "means")
            center, moved = DD(zeros), zeros
        else:
            center, moved = DD(mean), self._rounding(mean)
        problem = (
            f": the sum of weights is {weight[np.argmin(weight > 0)]:g}.\nIt must be positive."
        )
        self._refuse(~(weight > 0), problem)
        if uncorrected:
            values = (DD(values) - outer(center * weight[:, None], center)).hi
            shifted = weight[:, None, None] * (np.abs(center.hi)[:, :, None] * moved[:, None, :])
            error = error + shifted + transposed(shifted)
            self._warn_if_singular(values, error)
        return self._assemble(n, weight, center, values, error, moved)

    def _assemble(
        self, n: Array, weight: Array, center: DD, cross: Array, error: Array, moved: Array
    ) -> Moments:
        squares, blur = diagonal(cross), diagonal(error)
        self._refuse(
            (squares < -4 * blur) | ~np.isfinite(cross + error).all(axis=2),
            " is not positive semidefinite: it implies a negative or infinite variance.\n"
            "Check its Intercept, MEAN and N rows.",
        )
        # Centring raw sums leaves a constant, or a spread that they cannot show, as mere rounding.
        floor = blur if self.type in _UNCORRECTED else 0.0
        lost = (squares <= floor) & (squares != 0)
        noise = noise_covering(error, np.where(lost, 0.0, squares)) + np.where(lost, blur, 0.0)
        # Rounded means matter when tables are added. A coarse matrix has its warning already.
        coarse = (moved > 1e-13 * np.abs(center.hi)) & (noise <= 100 * COARSE * squares)
        noise += 2 * np.sqrt(np.abs(squares) * weight[:, None]) * moved * coarse
        return Moments(self.names, n, DD(weight), center, DD(cross), noise).zero_variances(lost)

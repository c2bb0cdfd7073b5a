"""Double-double arrays: a value is the unevaluated sum `hi + lo`, good to about 31 digits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Operand: TypeAlias = "DD | Array | float"


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum and its exact error."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Any) -> tuple[Any, Any]:
    # Rounding the bit pattern cannot overflow near 1e300, as multiplying by 2^27 + 1 would.
    bits = np.asarray(a, dtype=np.float64).view(np.int64)
    high = ((bits + (1 << 26)) & -(1 << 27)).view(np.float64)
    return high, a - high


def two_product(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded product and its exact error."""
    product = a * b
    (a1, a2), (b1, b2) = _halves(a), _halves(b)
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


class DD:
    """Double-doubles that broadcast like NumPy's arrays. `lo` is None where it is all zero."""

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None

    def __init__(self, hi: Any, lo: Any = None) -> None:
        self.hi: Array = hi
        self.lo: Array | None = lo

    @staticmethod
    def of(value: Operand) -> DD:
        return value if isinstance(value, DD) else DD(np.asarray(value, dtype=np.float64))

    @staticmethod
    def join(parts: Sequence[DD], how: Callable[[list[Array]], Array]) -> DD:
        """Put arrays together with `how`, such as `np.stack`."""
        plain = all(part.lo is None for part in parts)
        return DD(how([p.hi for p in parts]), None if plain else how([p.low for p in parts]))

    @property
    def low(self) -> Array:
        return np.zeros_like(self.hi) if self.lo is None else self.lo

    @property
    def T(self) -> DD:
        return self.map(np.transpose)

    def map(self, exact: Callable[[Array], Array]) -> DD:
        """Apply a function that does not round: indexing, reshaping, a power-of-two scale."""
        return DD(exact(self.hi), None if self.lo is None else exact(self.lo))

    def copy(self) -> DD:
        return DD(self.hi.copy(), self.low.copy())

    def __getitem__(self, index: Any) -> DD:
        return self.map(lambda part: part[index])

    def __setitem__(self, index: Any, value: Operand) -> None:
        value = DD.of(value)
        self.hi[index] = value.hi
        if self.lo is not None or value.lo is not None:
            self.lo = self.low
            self.lo[index] = value.low

    def __neg__(self) -> DD:
        return self.map(np.negative)

    def __add__(self, other: Operand) -> DD:
        other = DD.of(other)
        total, error = two_sum(self.hi, other.hi)
        for low in (self.lo, other.lo):
            if low is not None:
                error = error + low
        return _normalised(total, error)

    def __sub__(self, other: Operand) -> DD:
        return self + -DD.of(other)

    def __mul__(self, other: Operand) -> DD:
        other = DD.of(other)
        product, error = two_product(self.hi, other.hi)
        if self.lo is not None:
            error = error + self.lo * other.hi
        if other.lo is not None:
            error = error + other.lo * self.hi
        return _normalised(product, error)

    def __truediv__(self, other: Operand) -> DD:
        other = DD.of(other)
        first = self.hi / other.hi
        return _normalised(first, (self - other * first).hi / other.hi)

    def __matmul__(self, other: DD) -> DD:
        """A 2-D product through BLAS, exact to about 2^-106 of the largest terms."""
        bits = slice_bits(self.hi.shape[1])
        left = cut(self, np.abs(self.hi).max(axis=1, keepdims=True, initial=0.0), bits, 3)
        right = cut(other, np.abs(other.hi).max(axis=0, keepdims=True, initial=0.0), bits, 3)
        total = DD(left[-1] @ other.hi)
        for i in (2, 1, 0):
            total += left[i] @ sum(right[3 - i :])
            for j in range(3 - i):
                total += left[i] @ right[j]
        return total

    def sqrt(self) -> DD:
        root = np.sqrt(self.hi)
        error = (self - DD(*two_product(root, root))).hi
        return _normalised(root, error / np.where(root > 0, 2 * root, 1.0))

    def sum(self) -> DD:
        """The sum along the last axis."""
        total = self
        while (length := total.hi.shape[-1]) > 1:
            half = length // 2
            paired = total[..., :half] + total[..., half : 2 * half]
            total = DD.join([paired, total[..., 2 * half :]], lambda p: np.concatenate(p, axis=-1))
        return total.map(lambda part: part.sum(axis=-1))


def _normalised(large: Any, small: Any) -> DD:
    total = large + small
    return DD(total, small - (total - large))


def slice_bits(terms: int) -> int:
    """The widest slices of which `terms` products can be summed without rounding."""
    return (53 - max(terms - 1, 1).bit_length()) // 2


def cut(values: DD, bound: Array, bits: int, cuts: int) -> list[Array]:
    """`cuts` slices of `bits` bits on a power-of-two grid below `bound`, then the remainder.

    Products of slices are exact in float64 whatever the order of summation (Ozaki's scheme).
    """
    exponent = np.frexp(bound)[1]
    rest, low = values.hi, values.lo
    slices = []
    for index in range(1, cuts + 1):
        magnet = np.ldexp(1.5, exponent - index * bits + 52)
        top = rest + magnet
        top -= magnet
        slices.append(top)
        rest = rest - top if index == 1 else np.subtract(rest, top, out=rest)
        if low is not None and (index + 1) * bits > 52 and index < cuts:
            rest, low = two_sum(rest, low)
    return [*slices, rest if low is None else rest + low]

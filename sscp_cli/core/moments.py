"""The value at the centre: counts, means and centred crossproducts that add and subtract."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Self

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.dd import DD, Array

# Rounding in one crossproduct, relative to the sums of squares of its two variables.
DOUBLE_NOISE = 2.0**-49
EXTENDED_NOISE = 2.0**-102
# Large arrays are worked on in runs of about this many cells, which keeps temporaries in cache.
RUN_CELLS = 1 << 15


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted means and the centred crossproduct matrix (CSSCP) of some rows.

    Every field may have leading axes, which makes a stack with one entry a group.

    `center` always has low-order parts: without them a mean a billion times the spread would
    cost seven digits at each merge. `cross` has them in extended precision. `noise` bounds the
    rounding so far: the error of `cross[i, j]` is under `sqrt(noise[i] * noise[j])`.

    >>> import sscp_cli
    >>> first, second = (sscp_cli.build({"x": x}).moments for x in ([1, 3], [5, 11]))
    >>> both = first + second
    >>> float(both.n), both.mean.tolist(), both.csscp.tolist()
    (4.0, [5.0], [[56.0]])
    """

    names: tuple[str, ...]
    n: Array
    total: DD
    center: DD
    cross: DD
    noise: Array

    @property
    def extended(self) -> bool:
        return self.cross.lo is not None

    @property
    def weight(self) -> Array:
        """The sum of weights."""
        return self.total.hi

    @property
    def mean(self) -> Array:
        return self.center.hi

    @property
    def csscp(self) -> Array:
        return self.cross.hi

    @property
    def squares(self) -> Array:
        """Each variable's sum of squares about its mean."""
        return np.diagonal(self.csscp, axis1=-2, axis2=-1)

    @property
    def raw_squares(self) -> Array:
        """Each variable's sum of squares about zero."""
        return np.asarray(self.squares + self.weight[..., None] * self.mean * self.mean)

    @property
    def std(self) -> Array:
        """Standard deviations with divisor n - 1; NaN for fewer than two rows."""
        return np.asarray(
            np.sqrt(self.squares / np.where(self.n > 1, self.n - 1, np.nan)[..., None])
        )

    def covariance(self) -> Array:
        return np.asarray(self.csscp / np.where(self.n > 1, self.n - 1, np.nan)[..., None, None])

    def correlation(self) -> Array:
        """NaN where a variable is constant."""
        size = np.sqrt(np.where(self.squares > 0, self.squares, np.nan))
        r = np.clip(self.csscp / (size[..., :, None] * size[..., None, :]), -1, 1)
        return np.where(np.eye(r.shape[-1], dtype=bool) & (r == r), 1.0, r)

    def in_full(self) -> Moments:
        """The same moments with every cell spelled out, if they are kept in a shorter form."""
        return self

    def imprecise_names(self, digits: float = 6) -> list[str]:
        """The variables whose sums of squares have fewer good digits than this."""
        return [self.names[j] for j in np.flatnonzero(self.noise > 10.0**-digits * self.squares)]

    def any_in_stack(self, test: Callable[[Self], Array]) -> Array:
        """For each variable, whether `test` marks it in some entry of a stack."""
        found = np.zeros(len(self.names), dtype=bool)
        for run in runs(len(self.n), len(self.names)):
            found |= test(self.map(itemgetter(run))).any(axis=0)
        return found

    def raw(self, rows: slice | None = None) -> DD:
        """X'WX about zero, or a run of its rows."""
        sums = self.center * self.total[..., None]
        if rows is None:
            return self.cross + outer(sums, self.center)
        return self.cross[..., rows, :] + outer_rows(sums, self.center, rows)

    def index(self, names: Sequence[str]) -> Array:
        """Where each name stands, or -1."""
        place = {name: i for i, name in enumerate(self.names)}
        return np.array([place.get(name, -1) for name in names], dtype=np.intp)

    def as_stack(self) -> Self:
        """One group's moments as a stack of one."""
        return self.map(lambda part: part[None])

    def select(self, names: Sequence[str]) -> Self:
        """These variables, in this order."""
        for name, place in zip(names, self.index(names)):
            if place < 0:
                raise KeyError(name)
        return self.align(names)

    def align(self, names: Sequence[str]) -> Self:
        """Like `select`, but a new name is a column of zeros: a level that these rows lack."""
        if tuple(names) == self.names:
            return self
        index = self.index(names)
        return replace(
            self,
            names=tuple(names),
            center=self.center.map(lambda a: pick(a, index, -1)),
            cross=self.cross.map(lambda a: pick_square(a, index)),
            noise=pick(self.noise, index, -1),
        )

    def map(self, exact: Callable[[Array], Array]) -> Self:
        """Rearrange the leading axes of every field."""
        return type(self)(
            self.names,
            exact(self.n),
            self.total.map(exact),
            self.center.map(exact),
            self.cross.map(exact),
            exact(self.noise),
        )

    def at(self, group: int) -> Self:
        return self.map(lambda a: a[group, ...])

    def take(self, groups: Array) -> Self:
        """These entries of a stack; -1 gives one with no rows."""
        return self.map(lambda a: pick(a, groups, 0))

    @classmethod
    def zeros(cls, names: tuple[str, ...], groups: int, extended: bool) -> Self:
        """A stack whose entries have no rows."""
        width = len(names)
        n, *total = np.zeros((3, groups))
        noise, *center = np.zeros((3, groups, width))
        cross = [np.zeros((groups, width, width)) for _ in range(2 if extended else 1)]
        return cls(names, n, DD(*total), DD(*center), DD(*cross), noise)

    def put(self, start: int, stack: Self) -> None:
        """Overwrite the entries from `start` on, in a stack that is still being made."""
        run = slice(start, start + len(stack.n))
        self.n[run], self.noise[run] = stack.n, stack.noise
        self.total[run], self.center[run], self.cross[run] = stack.total, stack.center, stack.cross

    @classmethod
    def concat(cls, stacks: Sequence[Self]) -> Self:
        if len(stacks) == 1:
            return stacks[0]
        parts = [stack.align(stacks[0].names) for stack in stacks]
        return type(parts[0])(
            parts[0].names,
            np.concatenate([part.n for part in parts]),
            DD.join([part.total for part in parts], np.concatenate),
            DD.join([part.center for part in parts], np.concatenate),
            DD.join([part.cross for part in parts], np.concatenate),
            np.concatenate([part.noise for part in parts]),
        )

    def pooled(self) -> Self:
        """The sum of a stack's entries."""
        stack = self
        while (count := len(stack.n)) > 1:
            if count % 2:
                stack = stack.take(np.append(np.arange(count), -1))
            stack = stack.map(lambda field: field[::2]) + stack.map(lambda field: field[1::2])
        return stack.at(0)

    def within(self) -> Self:
        """A stack's crossproducts about each entry's own mean, summed, with the overall means."""
        flat = replace(self, center=DD(np.zeros_like(self.mean))).pooled()
        return replace(flat, center=self.pooled().center)

    def __add__(self, other: Self) -> Self:
        """C = Ca + Cb + (Wa Wb / W) d d', where d is the difference of the means."""
        a, b = self._paired(other)
        total = a.total + b.total
        share = b.total / _nonzero(total)
        gap = b.center - a.center
        pull = a.total * share
        if a.extended and b.extended:
            pulled = gap * pull[..., None]
            cross = by_rows(
                np.broadcast_shapes(a.csscp.shape, b.csscp.shape),
                lambda rows: (
                    a.cross[..., rows, :] + b.cross[..., rows, :] + outer_rows(pulled, gap, rows)
                ),
            )
            # The last bit of a mean counts too, where that mean dwarfs the spread.
            reach = np.abs(gap.hi) + np.abs(a.mean) / 8 * (gap.hi != 0)
            noise = EXTENDED_NOISE * pull.hi[..., None] * reach * reach
        else:
            scaled = gap.hi * np.sqrt(pull.hi)[..., None]
            cross = DD(scaled[..., :, None] * scaled[..., None, :])
            cross.hi += a.csscp
            cross.hi += b.csscp
            noise = DOUBLE_NOISE * scaled * scaled
        center = a.center + gap * share[..., None]
        return type(a)(a.names, a.n + b.n, total, center, cross, noise + a.noise + b.noise)

    def __sub__(self, other: Self) -> Self:
        """The inverse of `+`. Noise adds while the sums shrink, which records the cancellation."""
        a, b = self._paired(other)
        n = a.n - b.n
        left = n > 0
        total = (a.total - b.total) * left
        center = a.center + (a.center - b.center) * (b.total / _nonzero(total))[..., None]
        gap = b.center - center
        pull = total * (b.total / _nonzero(a.total))
        cross = a.cross - b.cross - outer(gap * pull[..., None], gap)
        extended = a.extended and b.extended
        reach = np.abs(gap.hi) * np.sqrt(a.weight * (b.n > 0))[..., None]
        unit = EXTENDED_NOISE if extended else DOUBLE_NOISE
        noise = a.noise + b.noise + unit * reach * (reach + 2 * np.sqrt(a.squares))
        # The last bits of the means count too, where they dwarf the spread.
        noise += 2 * EXTENDED_NOISE * b.weight[..., None] * np.abs(gap.hi * a.mean)
        cross = cross.map(lambda part: np.where((n > 1)[..., None, None], part, 0.0))
        return type(a)(
            a.names,
            n,
            total,
            center.map(lambda part: np.where(left[..., None], part, 0.0)),
            cross if extended else DD(cross.hi),
            np.where(left[..., None], noise, 0.0),
        )

    def zero_variances(self, constant: Array) -> Self:
        """With the variables marked in `constant` given exactly no spread."""
        if not constant.any():
            return self
        gone = constant[..., :, None] | constant[..., None, :]
        return replace(self, cross=self.cross.map(lambda part: np.where(gone, 0.0, part)))

    def denoised(self) -> Self:
        """With no spread for the variables whose spread is all rounding."""
        return self.zero_variances((self.squares > 0) & (self.squares <= self.noise))

    def _paired(self, other: Self) -> tuple[Self, Self]:
        if self.names == other.names:
            return self, other
        names = tuple(dict.fromkeys(self.names + other.names))
        return self.align(names), other.align(names)


def sum_by_group(stack: Moments, group_ids: Array, groups: int) -> Moments:
    """The sum of the entries that share each id. The ids number the groups as they first appear."""
    if groups == len(group_ids):
        return stack
    if groups == 1:
        return stack.pooled().map(lambda part: part[None])
    order = np.argsort(group_ids, kind="stable")
    stack, ids = stack.take(order), group_ids[order]
    while len(ids) > groups:  # each round adds neighbours, for all groups at once
        ranks = np.arange(len(ids)) - np.searchsorted(ids, ids)
        firsts = np.flatnonzero(ranks % 2 == 0)
        paired = np.append(ids, -1)[firsts + 1] == ids[firsts]
        stack = stack.take(firsts) + stack.take(np.where(paired, firsts + 1, -1))
        ids = ids[firsts]
    return stack


def add_at(
    a: Moments, b: Moments, places: Array, names: tuple[str, ...], groups: int, in_place: bool
) -> Moments:
    """A stack of so many `groups` that starts with `a`, and has `b` added at these `places`.

    `names` are those of `a`, and then the others of `b`. With `in_place`, `a` may be overwritten.
    """
    if kernels.native is None or a.n.ndim > 1 or a.extended != b.extended:
        return _scatter(a, np.arange(len(a.n)), groups) + _scatter(b, places, groups)
    total = a
    if not (in_place and (groups, names) == (len(a.n), a.names) and _is_packed(a)):
        total = Moments.zeros(names, groups, a.extended)
        if names == a.names:
            total.put(0, a)
        else:
            _add_by_kernel(total, a, np.arange(len(a.n)))
    _add_by_kernel(total, b, places)
    return total


def _scatter(stack: Moments, places: Array, groups: int) -> Moments:
    """A stack of so many groups that has these entries at these places, and no other rows."""
    if np.array_equal(places, np.arange(groups)):
        return stack
    index = np.full(groups, -1)
    index[places] = np.arange(len(places))
    return stack.take(index)


def kernel_fields(stack: Moments) -> tuple[Any, ...]:
    """A stack as the kernels take it."""
    total, center, cross = stack.total, stack.center, stack.cross
    parts = (total.hi, total.lo, center.hi, center.lo, cross.hi, cross.lo)
    return (len(stack.n), len(stack.names), stack.n, *parts, stack.noise)


def _is_packed(stack: Moments) -> bool:
    """Whether a kernel can use its arrays as they are."""
    total, center, cross = stack.total, stack.center, stack.cross
    needed = [stack.n, total.hi, total.lo, center.hi, center.lo, cross.hi, stack.noise]
    if stack.extended:
        needed.append(cross.lo)
    return all(part is not None and part.flags.c_contiguous for part in needed)


def _add_by_kernel(total: Moments, stack: Moments, places: Array) -> None:
    if not _is_packed(stack):
        stack = replace(stack, total=stack.total.copy(), center=stack.center.copy())
        stack = stack.map(np.ascontiguousarray)
    same_names = total.names == stack.names
    columns = np.arange(len(stack.names)) if same_names else total.index(stack.names)
    kernels.native.add(kernel_fields(total), kernel_fields(stack), places, columns)


def outer(a: DD, b: DD) -> DD:
    """a b' for parallel vectors, made symmetric to the last bit."""
    product = a[..., :, None] * b[..., None, :]
    upper = np.tri(a.hi.shape[-1], dtype=bool).T
    return product.map(lambda part: np.where(upper, part, np.swapaxes(part, -1, -2)))


def outer_rows(a: DD, b: DD, rows: slice) -> DD:
    """A run of the rows of `outer(a, b)`."""
    diagonal = outer(a[..., rows], b[..., rows])
    if diagonal.hi.shape[-1] == a.hi.shape[-1]:
        return diagonal
    left = a[..., None, : rows.start] * b[..., rows, None]
    right = a[..., rows, None] * b[..., None, rows.stop :]
    return DD.join([left, diagonal, right], lambda parts: np.concatenate(parts, axis=-1))


def runs(count: int, cells_each: int) -> Iterator[slice]:
    """Slices that cover `count` rows or groups, about `RUN_CELLS` cells at a time."""
    step = RUN_CELLS // max(cells_each, 1) + 1
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def by_rows(shape: tuple[int, ...], make: Callable[[slice], DD]) -> DD:
    """Matrices made a run of rows at a time, which keeps the temporaries small."""
    result = DD(np.empty(shape), np.empty(shape))
    for rows in runs(shape[-2], result.hi[..., :1, :].size):
        result[..., rows, :] = make(rows)
    return result


def pick_square(values: Array, index: Array) -> Array:
    """`pick` on each of the last two axes, with no large array but the result."""
    values = np.ascontiguousarray(values)  # or each `take` would copy it
    picked = np.empty((*values.shape[:-2], len(index), len(index)))
    for rows in runs(len(index), values[..., :1, :].size):
        picked[..., rows, :] = pick(pick(values, index[rows], -2), index, -1)
    return picked


def pick(values: Array, index: Array, axis: int) -> Array:
    """`values.take(index, axis)`, with zeros where the index is -1."""
    if values.shape[axis] == 0:
        shape = list(values.shape)
        shape[axis] = len(index)
        return np.zeros(shape)
    taken = values.take(index, axis)
    np.moveaxis(taken, axis, 0)[index < 0] = 0.0
    return taken


def _nonzero(value: DD) -> DD:
    return DD(np.where(value.hi == 0, 1.0, value.hi), value.lo)

"""How far numbers that were printed, and not saved whole, may be from the truth.

Each function takes a stack, whose first axis has an entry for each group, unless it says otherwise.
"""

import numpy as np

from sscp_cli.core.batches import diagonal
from sscp_cli.core.dd import Array

# A relative error above this comes from printing few digits, not from arithmetic.
COARSE = 1e-6
# About the most numbers of one group whose digits are counted.
_SAMPLE = 997


def _printed_places(sizes: Array) -> tuple[Array, Array]:
    """The significant digits and the decimals of each positive number, printed at its shortest.

    >>> [each.tolist() for each in _printed_places(np.array([12.5, 300.0, 1.25e-9]))]
    [[3, 1, 3], [1, -2, 11]]
    """
    text = np.array([*map(repr, sizes.tolist())], "S24").view(np.uint8).reshape(-1, 24)
    in_mantissa = ~np.logical_or.accumulate(text == ord("e"), axis=1)
    is_nonzero = in_mantissa & (text > ord("0"))
    first, last = is_nonzero.argmax(axis=1), 23 - is_nonzero[:, ::-1].argmax(axis=1)
    point = (text == ord(".")).argmax(axis=1)
    digits = last - first + 1 - ((first < point) & (point < last))
    # A number is within a factor of 1.5 of its leading digit and a half, times its power of ten.
    leading = text[np.arange(len(text)), first] - (ord("0") - 0.5)
    powers = np.rint(np.log10(sizes) - np.log10(leading)).astype(np.intp)
    return digits, digits - 1 - powers


def _shown_places(values: Array) -> tuple[Array, Array]:
    """The most significant digits, and the most decimals, in a sample of each group's values."""
    sizes = np.abs(values.reshape(len(values), -1))
    is_shown = np.isfinite(sizes) & (sizes != 0)
    counts = is_shown.sum(axis=1)
    steps = counts // _SAMPLE + 1
    if (steps > 1).any():
        is_shown &= (is_shown.cumsum(axis=1) - 1) % steps[:, None] == 0
    taken = -(-counts // steps)
    starts = (taken.cumsum() - taken)[counts > 0]
    digits, decimals = np.full(len(sizes), 17), np.zeros(len(sizes), np.intp)
    for most, each in zip((digits, decimals), _printed_places(sizes[is_shown])):
        most[counts > 0] = np.maximum.reduceat(each, starts)
    return digits, decimals


def _powers_of_ten(powers: Array) -> Array:
    """As Python rounds them, which is the same on every processor."""
    distinct, places = np.unique(powers, return_inverse=True)
    return np.asarray(np.array([10.0**power for power in distinct.tolist()])[places])


def is_in_full(values: Array) -> Array:
    """Marks the groups in which some value kept 14 digits."""
    return np.asarray(_shown_places(values)[0] >= 14)


def printing_error(values: Array, in_full: Array | bool = False) -> Array:
    """Half a unit in the last place. In a group printed `in_full`, short values are exact."""
    digits, decimals = _shown_places(values)
    digits, decimals = np.where(in_full, digits.clip(14), digits), np.where(in_full, 400, decimals)
    size = np.abs(np.nan_to_num(values)).reshape(len(values), -1)
    with np.errstate(all="ignore"):
        last_digit = 10.0 ** np.floor(np.log10(size)) * _powers_of_ten(1 - digits)[:, None]
    last_decimal = np.where(digits < 15, _powers_of_ten(-decimals), 0.0)
    error = np.maximum(last_digit, last_decimal[:, None]) / 2
    # Whole numbers that show their last digits, or too few digits to be rounded ones, are counts.
    shows_units = _powers_of_ten(digits + 1) > size.max(axis=1, initial=0)
    error[(decimals <= 0) & ((digits < 4) | shows_units)] = 0.0
    return np.asarray(np.maximum(error, size * 2.0**-53).reshape(values.shape))


def are_exact_sums(sums: Array, squares: Array) -> Array:
    """Marks the groups whose raw sums are those of short decimals, and so short but not rounded.

    Squares of such data have twice the decimals of their sum, but for a last zero. Printing
    would have left them with no more than the sum has.
    """
    both = np.stack([sums, squares])
    digits, decimals = (each.reshape(both.shape) for each in _shown_places(both.ravel()))
    of_sums, of_squares = np.maximum(decimals, 0)
    has_all_digits = squares.max(axis=1) < _powers_of_ten(digits[1].max(axis=1))
    is_doubled = (of_squares >= 2 * of_sums - 1).all(axis=1)
    return np.asarray(has_all_digits & is_doubled & (of_squares.max(axis=1) > of_sums.max(axis=1)))


def singular_within(cross: Array, error: Array) -> Array:
    """Marks each group's variables of a dependence that errors of this size could make exact."""
    varies = diagonal(cross) > 0
    size = np.sqrt(np.where(varies, diagonal(cross), np.inf))
    scale = size[:, :, None] * size[:, None, :]
    blur = np.where(np.isinf(scale), 0.0, error / scale)
    marked = np.zeros_like(varies)
    for group in np.flatnonzero(blur.max(axis=(1, 2)) > COARSE):
        square = np.ix_(varies[group], varies[group])
        values, vectors = np.linalg.eigh((cross[group] / scale[group])[square])
        weights = np.abs(vectors[:, 0])
        if abs(values[0]) <= weights @ blur[group][square] @ weights:
            marked[group, varies[group]] = weights > 0.1 * weights.max()
    return marked


def noise_covering(error: Array, squares: Array) -> Array:
    """The `Moments.noise` that covers a matrix of errors, given the diagonal that they are in."""
    size = np.sqrt(np.maximum(np.abs(squares), np.diagonal(error, axis1=-2, axis2=-1)))
    known = squares != 0
    scale = np.where(known, size, np.inf)
    worst = (error / scale[..., :, None] / scale[..., None, :]).max(axis=-1)
    return np.asarray(size * size * worst * known)

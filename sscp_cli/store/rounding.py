"""How far numbers that were printed, and not saved whole, may be from the truth."""

from decimal import Decimal

import numpy as np

from sscp_cli.core.dd import Array

# A relative error above this comes from printing few digits, not from arithmetic.
COARSE = 1e-6


def _shown_places(values: Array) -> tuple[int, int]:
    """The most significant digits, and the most decimals, of any value in a sample."""
    flat = np.abs(values[np.isfinite(values) & (values != 0)])
    sample = [
        Decimal(repr(x)).normalize().as_tuple() for x in flat[:: len(flat) // 997 + 1].tolist()
    ]
    digits = max((len(parts.digits) for parts in sample), default=17)
    return digits, max((-int(parts.exponent) for parts in sample), default=0)


def printing_error(values: Array, witness: Array | None = None) -> Array:
    """Half a unit in the last place. If a `witness` kept 14 digits, short values are exact."""
    digits, decimals = _shown_places(values)
    if witness is not None and _shown_places(witness)[0] >= 14:
        digits, decimals = max(digits, 14), 400
    size = np.abs(np.nan_to_num(values))
    with np.errstate(all="ignore"):
        leading = 10.0 ** np.floor(np.log10(size))
    # Whole numbers that show their last digits, or too few digits to be rounded ones, are counts.
    if decimals <= 0 and (digits < 4 or 10.0 ** (digits + 1) > size.max(initial=0)):
        return np.asarray(size * 2.0**-53)
    last_decimal = 10.0**-decimals if digits < 15 else 0.0
    error = np.maximum(leading * 10.0 ** (1 - digits), last_decimal) / 2
    return np.asarray(np.maximum(error, size * 2.0**-53))


def are_exact_sums(sums: Array, squares: Array) -> bool:
    """Whether raw sums are those of short decimals, and so are short without being rounded.

    Squares of such data have twice the decimals of their sum, but for a last zero. Printing
    would have left them with no more than the sum has.
    """
    places = np.array([[_shown_places(x[None]) for x in row] for row in (sums, squares)])
    of_sums, of_squares = np.maximum(places[..., 1], 0)
    has_all_digits = squares.max() < 10.0 ** places[1, :, 0].max()
    is_doubled = (of_squares >= 2 * of_sums - 1).all() and of_squares.max() > of_sums.max()
    return bool(has_all_digits and is_doubled)


def singular_within(cross: Array, error: Array) -> Array:
    """Marks the variables of a dependence that errors of this size could make exact."""
    marked, varies = np.zeros(len(cross), bool), np.diagonal(cross) > 0
    size = np.sqrt(np.diagonal(cross)[varies])
    r, blur = (part[np.ix_(varies, varies)] / np.outer(size, size) for part in (cross, error))
    if blur.max(initial=0.0) > COARSE:
        values, vectors = np.linalg.eigh(r)
        weights = np.abs(vectors[:, 0])
        if abs(values[0]) <= weights @ blur @ weights:
            marked[varies] = weights > 0.1 * weights.max()
    return marked


def noise_of(error: Array, squares: Array) -> Array:
    """The `Moments.noise` that covers a matrix of errors, given the diagonal that they are in."""
    size = np.sqrt(np.maximum(np.abs(squares), np.diagonal(error, axis1=-2, axis2=-1)))
    known = squares != 0
    scale = np.where(known, size, np.inf)
    worst = (error / scale[..., :, None] / scale[..., None, :]).max(axis=-1)
    return np.asarray(size * size * worst * known)

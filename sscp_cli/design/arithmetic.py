"""The operators and functions of expressions, on arrays with NaN for a missing value."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.language.terms import HIGHEST_POWER

TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def _round(values: Array, digits: Any = 0.0) -> Array:
    """Halves go away from zero, as in SQL and SAS."""
    scale = 10.0 ** np.abs(np.trunc(digits))
    scaled = np.where(digits < 0, values / scale, values * scale)
    whole = np.trunc(scaled)
    whole = whole + np.sign(scaled) * (np.abs(scaled - whole) >= 0.5)
    return np.asarray(np.where(digits < 0, whole * scale, whole / scale))


def _power(base: Array, exponent: Array) -> Array:
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _pick(better: Callable[[Any, Any], Any]) -> Callable[..., DD]:
    def of_two(a: DD, b: DD) -> DD:
        return chosen(better((b - a).hi, 0) | np.isnan(b.hi), b, a)

    return lambda *values: reduce(of_two, values)


_IN_BOTH: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
_DOUBLE: dict[str, Callable[..., Any]] = _IN_BOTH | {
    **{
        name: getattr(np, name) for name in ("log", "log10", "log1p", "exp", "sqrt", "abs", "floor")
    },
    "asinh": np.arcsinh,
    "%": np.mod,
    "^": _power,
    "round": _round,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_EXTENDED: dict[str, Callable[..., DD]] = _IN_BOTH | {
    "sqrt": DD.sqrt,
    "abs": lambda value: chosen(value.hi < 0, -value, value),
    "min": _pick(operator.lt),
    "max": _pick(operator.gt),
}


def keeps_low_parts(op: str) -> bool:
    """Whether an operation can be done in extended precision."""
    return op in _EXTENDED or op == "^"


def apply(op: str, values: Sequence[DD], extended: bool) -> DD:
    plain = DD(np.asarray(_DOUBLE[op](*(value.hi for value in values))))
    if not extended:
        return plain
    exact = _whole_power(*values) if op == "^" else _EXTENDED[op](*values)
    # Both precisions must agree on which rows have a value.
    return chosen(np.isfinite(exact.hi) & np.isfinite(plain.hi), exact, plain) if exact else plain


def _whole_power(base: DD, exponent: DD) -> DD | None:
    power = float(exponent.hi) if np.ndim(exponent.hi) == 0 else 0.0
    if not (power.is_integer() and 0 < abs(power) <= HIGHEST_POWER):
        return None
    product = reduce(operator.mul, [base] * int(abs(power)))
    return product if power > 0 else DD.of(1.0) / product


def chosen(test: Array, yes: DD, no: DD) -> DD:
    return DD.join([yes, no], lambda parts: np.where(test, *parts))

"""Helpers that the tests share: data, exact arithmetic and comparisons."""

import csv
import io
import json
import math
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_data"
IRIS, PENGUINS, TRACTS = (SAMPLES / f"{name}.csv" for name in ("iris", "penguins", "tracts"))


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def rows(self):
        return list(csv.reader(io.StringIO(self.out, newline="")))


def frame(table):
    """A result table as a data frame."""
    return pd.DataFrame(table.columns)


def correlated(rows, columns, seed=0):
    """Columns x1, x2, ... with unequal means and spreads, and a response y."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns)) @ (
        np.eye(columns) + 0.3 * rng.normal(size=(columns, columns))
    )
    y = x @ (rng.normal(size=columns) * (np.arange(columns) % 3 < 2)) + rng.normal(size=rows) + 3
    x = (x + rng.normal(size=columns) * 3) * 10.0 ** rng.uniform(-1, 1, columns)
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(columns)]).assign(y=y)


def close(actual, expected, rtol=1e-9, atol=0.0):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol, atol)


def assert_moments(moments, data, weights=None, tolerance=1e-12):
    """Against two passes in NumPy, relative to each variable's own spread."""
    values = data[list(moments.names)].to_numpy(float)
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    mean = np.average(values, axis=0, weights=weights)
    expected = (values - mean).T * weights @ (values - mean)
    size = np.sqrt(np.diag(expected)) + 1e-3 * np.abs(mean)
    close(moments.weight, weights.sum(), 1e-13)
    assert (np.abs(moments.mean - mean) <= tolerance * (size + np.abs(mean))).all()
    assert (np.abs(moments.csscp - expected) <= tolerance * np.outer(size, size)).all()


def level_sums(table):
    """The sums of the absorbed effects, by the key of each group."""
    keys = table.groups if table.recipe.absorb else ()
    return {key: table.sums.level_sums(group) for group, key in enumerate(keys)}


def assert_same_bits(a, b):
    assert (a.names, [*a.groups]) == (b.names, [*b.groups])
    x, y = a.sums.moments, b.sums.moments
    for field in ("total", "center", "cross"):
        assert np.array_equal(getattr(x, field).hi, getattr(y, field).hi)
        assert np.array_equal(getattr(x, field).low, getattr(y, field).low)
    assert np.array_equal(x.n, y.n)
    assert np.array_equal(x.noise, y.noise)
    if a.recipe.sandwich or b.recipe.sandwich:
        groups = np.arange(len(a.sums))
        ours, theirs = (t.sums.fourth_moments(groups)[0].dense(a.names) for t in (a, b))
        for field in ("shift", "basis", "sums", "noise"):
            assert np.array_equal(getattr(ours, field), getattr(theirs, field))


def as_printed(actual, printed):
    """Equal to a published figure, or a list of them, within half a unit of its last digit."""
    for value, text in zip(np.ravel(actual), np.ravel(printed), strict=True):
        assert abs(value - float(text)) <= 0.5000001 * 10.0 ** -len(text.partition(".")[2]), (
            value,
            text,
        )


def correct_digits(actual, exact):
    """The fewest over all values, up to 15."""
    errors = [
        abs(Fraction(float(a)) - Fraction(e)) / (abs(Fraction(e)) or 1) if math.isfinite(a) else 1
        for a, e in zip(np.ravel(actual), exact, strict=True)
    ]
    return max(0.0, -math.log10(max(*errors, 1e-15)))


def exact_least_squares(x, y, weights=None):
    """Gauss-Jordan on the normal equations, in fractions."""
    rows = [[Fraction(v) for v in (*row, value)] for row, value in zip(x, y)]
    weights = [Fraction(w) for w in (np.ones(len(rows)) if weights is None else weights)]
    p = len(rows[0]) - 1
    a = [
        [sum(w * r[i] * r[j] for w, r in zip(weights, rows)) for j in range(p + 1)]
        for i in range(p)
    ]
    for k in range(p):
        a[k] = [v / a[k][k] for v in a[k]]
        a = [
            row if i == k else [v - row[k] * u for v, u in zip(row, a[k])]
            for i, row in enumerate(a)
        ]
    return [row[-1] for row in a]

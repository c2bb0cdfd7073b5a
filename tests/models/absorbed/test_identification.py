"""Redundant levels and estimable rows, against the ranks of matrices of dummy variables."""

import re
import warnings
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

import sscp_cli as sscp

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote", "ignore:.*aliased")


def not_estimable(model, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sscp.score(model, data)
    found = (re.search(r"cannot estimate (\d+)", str(each.message)) for each in caught)
    return sum(int(match[1]) for match in found if match)


def saved(tmp_path, data, formula, **options):
    sscp.save(sscp.reg(data, formula=formula, **options).model, tmp_path / "model.csv")
    return tmp_path / "model.csv"


def crossed():
    rng = np.random.default_rng(1)
    a, b = rng.integers(3, size=(2, 90))
    x, y = rng.normal(size=(2, 90))
    return pd.DataFrame({"a": a, "b": b, "cell": 3 * a + b, "cohort": a - b, "x": x, "y": y})


@pytest.mark.parametrize("effects", [*permutations(["a", "b", "cell"])])
def test_redundant_levels_in_any_order(effects):
    result = sscp.reg(crossed(), formula=f"y ~ x | {' + '.join(effects)}")
    assert result["fit"]["df_error"] == [90 - 1 - 9]
    assert sum(result["absorbed"]["redundant"]) == 6


@pytest.mark.parametrize("third", ["cell", "cohort"])
@pytest.mark.parametrize("place", range(3))
def test_identified_rows_in_any_order(tmp_path, third, place):
    data, effects = crossed(), ["a", "b"]
    effects.insert(place, third)
    model = saved(tmp_path, data, f"y ~ x | {' + '.join(effects)}")
    rows = pd.DataFrame(product(*(data[e].unique() for e in effects)), columns=effects)
    fitted, asked = (pd.get_dummies(d[effects].astype(str)).to_numpy(float) for d in (data, rows))
    outside = np.abs(asked - asked @ np.linalg.pinv(fitted) @ fitted).max(axis=1) > 1e-8
    assert not_estimable(model, data) == 0
    assert not_estimable(model, rows.assign(x=0.0)) == outside.sum() > 0


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("effects", ["a", "b + a", "cohort + b + a"])
@pytest.mark.parametrize("term", ["school", "mixed", "kind"])
def test_a_term_that_the_effects_explain(tmp_path, precision, effects, term):
    data = crossed().eval("school = 10 + a * a / 10").eval("mixed = school + 2 * x")
    data["kind"] = np.where(data.a > 0, "p", "q")
    model = saved(tmp_path, data, f"y ~ x + {term} | {effects}", precision=precision)
    assert not_estimable(model, data) == 0
    moved = data[:7].assign(school=data.school + 0.01, mixed=data.mixed + 0.01)
    assert not_estimable(model, moved.assign(kind=moved.kind.map({"p": "q", "q": "p"}))) == 7


def test_a_reference_level_that_the_effects_span(tmp_path):
    data = crossed().eval("treated = (a > 0) * 1")
    model = saved(tmp_path, data, "y ~ factor(b):treated | a + b")
    assert not_estimable(model, data) == 0
    assert not_estimable(model, data.eval("treated = 1 - treated")) == len(data)

"""R's operators and functions, and weights that are expressions, against pandas."""

import numpy as np
import pandas as pd
import pytest

import sscp_cli as sscp
from sscp_cli.core.errors import DataError, UsageError


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"k": rng.integers(-6, 7, 90), "g": rng.choice([*"abc"], 90)})
    d["x"], d["y"] = rng.normal(size=(2, 90))
    d["v"] = rng.uniform(1, 4, 90)
    return d.assign(w=np.where(d.g == "a", 2, 1) / d.v)


WEIGHT = "if(g == 'a', 2, 1) / v"


def numbers(result):
    return result["coefficients"].to_pandas()[["estimate", "std_error"]].to_numpy()


def version(table, path):
    sscp.save(table, path)
    return int(path.read_text().partition("format=sscp-table/")[2][0])


@pytest.mark.parametrize(
    ("term", "truth", "needs"),
    [
        ("k % 4", lambda d: d.k % 4, 3),
        ("3*k % 4", lambda d: (3 * d.k) % 4, 3),
        ("3*k %% 4", lambda d: 3 * (d.k % 4), 3),
        ("-k %% 4", lambda d: -d.k % 4, 3),
        ("asinh(x)", lambda d: np.arcsinh(d.x), 3),
        ("x + k %in% c(-1, 2:4)", lambda d: d.x + d.k.isin([-1, 2, 3, 4]), 2),
        ("!g %in% c('a', \"b\")", lambda d: 1.0 * (d.g == "c"), 2),
        ("k %in% -2:1", lambda d: 1.0 * d.k.between(-2, 1), 2),
    ],
)
def test_values_and_format_version(rows, tmp_path, term, truth, needs):
    formula, path = f"y ~ I({term})", tmp_path / "t.csv"
    assert version(sscp.build(rows, formula=formula), path) == needs
    expected = sscp.reg(rows.assign(t=truth(rows)), formula="y ~ t")
    assert numbers(sscp.reg(path, formula=formula)) == pytest.approx(numbers(expected))


def test_as_factor(rows):
    one, other = (sscp.reg(rows, formula=f"y ~ {f}(k)") for f in ("as.factor", "factor"))
    assert (numbers(one) == numbers(other)).all()


def test_doubtful_operands(rows):
    with pytest.raises(UsageError, match="only constants"):
        sscp.build(rows, where="k %in% x")
    with pytest.raises(DataError, match="outside the domain of %"):
        sscp.build(rows, vars="x % 0")
    with pytest.warns(UserWarning, match="beyond 2"):
        sscp.build(rows.assign(k=rows.k + 2**60), vars="k % 10")


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x"},
        {"formula": "y ~ x", "precision": "extended", "robust": "hc3"},
        {"formula": "y ~ center(x) | g", "cluster": "k"},
        {"formula": "y ~ x", "by": "g", "missing": "patterns"},
    ],
)
def test_a_computed_weight_is_like_its_column(rows, options):
    found, expected = (numbers(sscp.reg(rows, weight=w, **options)) for w in (WEIGHT, "w"))
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_column_named_like_an_expression_is_the_weight(rows, tmp_path):
    d = rows.rename(columns={"w": "1/v"})
    table = sscp.build(d, vars="x,y", weight="1/v")
    assert version(table, tmp_path / "t.csv") == 1
    expected = sscp.reg(rows, formula="y ~ x", weight="w")
    assert numbers(sscp.reg(table, formula="y ~ x")) == pytest.approx(numbers(expected))


def test_a_computed_weight_is_saved_updated_merged_and_cached(rows, tmp_path):
    a, b, state = (tmp_path / name for name in ("a.csv", "b.csv", "state.csv"))
    rows[:40].to_csv(a, index=False)
    rows[40:].to_csv(b, index=False)
    first = sscp.build(a, vars="x,y", weight=WEIGHT)
    assert version(first, state) == 3
    sscp.update(state, b, weight=WEIGHT.replace(" ", ""))
    merged = sscp.merge([first, sscp.build(b, vars="x,y", weight=WEIGHT)])
    sscp.build([a, b], vars="x,y", weight="1/v", cache=tmp_path / "cache")
    cached = sscp.build([a, b], vars="x,y", weight=WEIGHT, cache=tmp_path / "cache")
    expected = numbers(sscp.reg(rows, formula="y ~ x", weight="w", robust="hc1"))
    for table in (state, merged, cached):
        found = sscp.reg(table, formula="y ~ x", robust="hc1", data=[a, b])
        assert numbers(found) == pytest.approx(expected)
    with pytest.raises(UsageError, match="cannot change"):
        sscp.update(state, b, weight="1/v")
    with pytest.raises(DataError, match="--weight"):
        sscp.merge([first, sscp.build(b, vars="x,y", weight="1/v")])


def test_score_computes_the_weight(rows, tmp_path):
    scored = []
    for weight in ("w", WEIGHT):
        sscp.save(sscp.reg(rows, formula="y ~ x", weight=weight).model, tmp_path / "m.csv")
        scored.append(sscp.score(tmp_path / "m.csv", rows)["pi_high"].to_numpy())
    assert scored[1] == pytest.approx(scored[0])
    with pytest.warns(UserWarning, match="weight needs"):
        sscp.score(tmp_path / "m.csv", rows.drop(columns="v"))

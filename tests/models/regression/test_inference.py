"""Small designs in which a test, a fold or a prediction is easy to get wrong."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso
from support import assert_same_bits, close, correct_digits, correlated, exact_least_squares

import sscp_cli
from sscp_cli import SscpWarning


def yes_and_no():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=(4000, 2))
    return pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": rng.random(4000) < 0.2 + x @ [0.4, 0.2]})


@pytest.mark.parametrize("form", ["long", "counts", "weighted counts", "many files"])
def test_repeated_rows_are_spread_over_the_folds(form):
    data, options = yes_and_no(), {"folds": 10}
    if "counts" in form:
        data, options["freq"] = data.value_counts().reset_index(), "count"
    if form == "weighted counts":
        data, options["weight"] = data.assign(w=0.3), "w"
    if form == "many files":
        data = [data[i : i + 40] for i in range(0, 4000, 40)]
    table = sscp_cli.build(data, **options)
    fit = sscp_cli.reg(table, "y", cv=True)["fit"]
    variance = sscp_cli.reg(yes_and_no(), "y")["fit"]["rmse"][0] ** 2
    assert (fit["n"], table.counts.used) == ([4000], 8 if "counts" in form else 4000)
    close(fit["cv_mse"], [variance], 0.02)
    assert_same_bits(table, sscp_cli.build(data, threads=3, **options))


def test_subtracting_rows_that_were_dealt_out_differently(sscp):
    header, *lines = yes_and_no().to_csv(index=False).splitlines(keepends=True)
    Path("b.csv").write_text(header + "".join(lines[3000:]))
    for end in (1001, 3000):
        Path("a.csv").write_text(header + "".join(lines[:end]))
        sscp("update", "s.csv", "a.csv", "b.csv", "--folds", 10)
    for name, folds, rows in (("b.csv", 10, slice(3000)), ("a.csv", 0, slice(3000, None))):
        sscp(name, "--folds", 10, "-o", "part.csv")
        assert ("no folds" in sscp("subtract", "s.csv", "part.csv", "-o", "t.csv").err) == (
            not folds
        )
        assert sscp_cli.load("t.csv").recipe.folds == folds
        close(sscp_cli.load("t.csv").moments.covariance(), yes_and_no()[rows].cov())


def test_a_singular_sandwich_gives_no_f():
    data = {"g": list("AAAABC"), "y": [1, 5, 3, 7, 4, 4.5]}
    with pytest.warns(SscpWarning, match="singular"):
        result = sscp_cli.reg(data, "y", classes="g", robust="hc1")
    assert np.isnan([*result["fit"]["f"], *result["effects"]["p"]]).all()


def test_a_test_takes_a_reference_level_and_needs_to_be_estimable():
    data = {"diet": list("AAAABBBB"), "pen": list("11223344"), "y": [1, 2, 5, 6, 9, 10, 1, 2]}
    with pytest.warns(SscpWarning, match="not estimable"):
        result = sscp_cli.reg(
            data, "y", classes="diet,pen", test=["pen=1 = pen=2", "diet=B", "pen=3 = pen=4"]
        )
    close(result["tests"]["f"], [32, np.nan, 128])
    assert result["effects"]["df"] == [0, 2]


def test_terms_are_compared_by_meaning(sscp):
    data = correlated(40, 2).assign(g=["u", "v"] * 20, h=["p"] * 15 + ["q"] * 25)
    first = sscp_cli.build(data[:20], classes="g,h", terms=["x1^2", "g*h*x2"])
    second = sscp_cli.build(data[20:], classes="g,h", terms=["x1*x1", "x2*h*g"])
    ours = sscp_cli.reg(sscp_cli.merge([first, second]), "y", "x1*x1,h*x2*g", test="x1*x1 = 0")
    whole = sscp_cli.reg(data, "y", "x1^2,g*h*x2")
    close(ours["coefficients"]["estimate"], whole["coefficients"]["estimate"])
    close(ours["tests"]["p"], whole["coefficients"]["p"][1])


def test_included_terms_are_not_penalized():
    data = correlated(80, 4)
    result = sscp_cli.lasso(data, "y", lambdas=[0.3], include="x3")["coefficients"]
    free = np.column_stack([np.ones(80), data.x3])
    others = data[["x1", "x2", "x4"]] / data[["x1", "x2", "x4"]].std(ddof=0)
    left = [v - free @ np.linalg.lstsq(free, v)[0] for v in (others.to_numpy(), data.y.to_numpy())]
    slopes = Lasso(0.3, tol=1e-14).fit(*left).coef_
    intercept, x3 = np.linalg.lstsq(free, data.y - others @ slopes)[0]
    x1, x2, x4 = slopes / data[["x1", "x2", "x4"]].std(ddof=0)
    close(result["estimate"], [intercept, x1, x2, x3, x4], 1e-7)


DOSES = pd.DataFrame({"g": list("cccAAABBB"), "dose": [0, 0, 0, 1, 2, 3, 1, 2, 3.0]})
DOSES["y"] = [1.0, 1.4, 0.9, 2.1, 2.9, 4.2, 3.1, 4.8, 7.1]


def test_a_level_whose_product_is_zero_is_still_known(sscp):
    def build(rows):
        return sscp_cli.build(rows, classes="g", terms="g*dose")

    table = sscp_cli.subtract(sscp_cli.merge([build(DOSES), build(DOSES[2:5])]), build(DOSES[2:5]))
    assert table.names == build(DOSES).names
    sscp_cli.save(sscp_cli.reg(table, "y", "g*dose", robust="hc1", data=DOSES).model, "m.csv")
    DOSES.to_csv("d.csv", index=False)
    scored = sscp("score", "m.csv", "d.csv")
    assert (round(float(scored.rows[1][0]), 6), scored.err) == (1.074074, "")
    DOSES.assign(dose=1).to_csv("d.csv", index=False)
    assert "cannot estimate 3 rows" in sscp("score", "-q", "m.csv", "d.csv").err


def test_scoring_warns_of_rows_off_an_aliased_plane(recwarn):
    data = correlated(30, 2).assign(total=lambda d: d.x1 + d.x2)
    model = sscp_cli.reg(data, "y").model
    recwarn.clear()
    sscp_cli.score(model, data)
    assert not recwarn
    with pytest.warns(SscpWarning, match="cannot estimate 30 rows"):
        sscp_cli.score(model, data.assign(total=0))


@pytest.mark.parametrize("split", [{"by": "id"}, {"folds": 30}, {"by": "id", "weight": "w"}])
def test_one_row_groups_keep_their_digits(split):
    rng = np.random.default_rng(0)
    data = {
        "x": rng.uniform(-9, -3, 40),
        "y": rng.normal(size=40),
        "id": np.arange(40),
        "w": rng.random(40),
    }
    result = sscp_cli.reg(data, "y", ["x", *(f"x^{k}" for k in range(2, 11))], pool=True, **split)
    powers = [[Fraction(x) ** k for k in range(11)] for x in data["x"]]
    exact = exact_least_squares(powers, data["y"], data["w"] if "weight" in split else None)
    digits = correct_digits(result["coefficients"]["estimate"], exact)
    assert digits >= max(result["fit"]["digits"][0], 11)


@pytest.mark.parametrize("type_", ["sscp", "cov", "corr"])
def test_a_table_with_a_one_row_group_is_read_back(type_):
    data = {"g": list("aaaab"), "x": [1, 2, 3, 5, 1], "y": [2, 5, 5, 9, 1]}
    sscp_cli.build(data, by="g", type=type_, output="t.csv")
    close(sscp_cli.load("t.csv").moments.csscp, sscp_cli.build(data).moments.csscp, 1e-12)


def test_rounding_left_by_a_subtraction_is_no_variable():
    keep = correlated(10, 1).assign(g=["P", "Q"] * 5, z=[0.1, 0.7] * 5)
    part = correlated(5, 1, 1).assign(g=list("PQPQP"), z=[4.1, 0.9, 1.6, 4.0, 2.6])
    tables = [sscp_cli.build(rows, by="g", folds=2, terms="x1*y") for rows in (keep, part)]
    left = sscp_cli.subtract(sscp_cli.merge(tables), tables[1])
    slope = sscp_cli.reg(tables[0], "y", "x1", within=True)["coefficients"]["estimate"][0]
    close(sscp_cli.reg(left, "y", "x1,z", within=True)["coefficients"]["estimate"], [slope, np.nan])


def test_usage_and_limits(sscp):
    correlated(30, 2).assign(g=np.arange(30) % 3, s=[1] * 28 + [2] * 2).to_csv("d.csv", index=False)
    assert "--weight takes one" in sscp("d.csv", "--weight", "x1", "--weight", "x2", code=2).err
    flags = ["reg", "-y", "y", "-x", "g", "-q"]
    assert "no rows" in sscp(*flags, "d.csv", "--by", "s", "--class", "g", "--reference", "g=0").err
    sscp("d.csv", "--class", "g", "-o", "t.csv")
    again = [*flags, "t.csv", "--robust", "hc1", "--data", "d.csv"]
    assert "--max-columns" in sscp(*again, "--max-columns", 5, code=1).err


def test_folds_do_not_flatter_a_model_of_noise():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": rng.integers(40, size=1000), "y": rng.integers(2, size=1000)})
    means, sizes = (data.groupby("g").y.transform(what) for what in ("mean", "size"))
    left_out = (((data.y - means) / (1 - 1 / sizes)) ** 2).mean()
    close(
        sscp_cli.reg(data, "y", classes="g", folds=10, cv=True)["fit"]["cv_mse"], [left_out], 0.025
    )

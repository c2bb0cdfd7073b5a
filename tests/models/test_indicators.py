"""fixest's i() in formulas, against least squares on dummies that pandas makes."""

import numpy as np
import pandas as pd
import pytest

import sscp_cli as sscp
from sscp_cli.core.errors import UsageError


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(5)
    d = pd.DataFrame({"unit": np.repeat(range(30), 5), "year": np.tile(range(2018, 2023), 30)})
    d["treated"] = (d.unit % 2).astype(float)
    d["x"], d["z"] = rng.normal(size=(2, len(d)))
    d["d"] = d.z + rng.normal(size=len(d))
    d["w"] = rng.uniform(1, 2, len(d))
    d["era"] = d.year.map(dict(zip(range(2018, 2023), "abcde")))
    d["rel"] = np.where(d.treated == 1, d.year - 2020 - (d.unit % 4 == 1), -1000)
    d["y"] = d.treated * (d.year > 2020) + d.x + d.d + d.unit / 9 + rng.normal(size=len(d))
    return d


def dummies(d, name, but=(), times=None):
    found = {}
    for level in sorted({*d[name]} - {*but}):
        label = f"{name}={level}*{times}" if times else f"{name}={level}"
        found[label] = (d[name] == level) * (d[times] if times else 1.0)
    return found


def estimates(result):
    return {
        row["term"]: row["estimate"]
        for row in result["coefficients"].to_pandas().to_dict("records")
    }


def assert_fits(result, d, columns, effects=(), instruments=None):
    fixed = [column for name in effects for column in dummies(d, name).values()]
    x = np.column_stack([*columns.values(), *fixed]).astype(float)
    z = np.column_stack([*(instruments or columns).values(), *fixed]).astype(float)
    fitted = z @ np.linalg.lstsq(z, x, rcond=1e-10)[0]
    expected = dict(zip(columns, np.linalg.lstsq(fitted, d.y, rcond=1e-10)[0]))
    assert estimates(result) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("term", "parts"),
    [
        ("i(year, treated, ref=2020)", ("year", [2020], "treated")),
        ("i(year, treated, 2020)", ("year", [2020], "treated")),
        ("i(year, treated)", ("year", [2018], "treated")),
        ("i(year, ref = 2020):treated", ("year", [2020], "treated")),
        ("i(year, x)", ("year", [], "x")),
        ("i(year, x, ref=2019:2020)", ("year", [2019, 2020], "x")),
        ("i(era, var=treated, ref='c')", ("era", ["c"], "treated")),
        ("i(rel, ref=c(-1, -1000))", ("rel", [-1, -1000])),
    ],
)
def test_beside_absorbed_effects(panel, term, parts):
    result = sscp.reg(panel, formula=f"y ~ {term} | unit + year")
    assert_fits(result, panel, dummies(panel, *parts), ["unit", "year"])


def test_each_term_has_its_own_reference_in_data_tables_and_keys(panel):
    formula = "y ~ i(year, 2020) + i(year, treated, ref=2019) + i(year, x, ref=2022)"
    columns = {"Intercept": np.ones(len(panel)), **dummies(panel, "year", [2020])}
    columns |= dummies(panel, "year", [2019], "treated") | dummies(panel, "year", [2022], "x")
    by_year = sscp.build(panel, vars="y,x,treated", by="year")
    for source in (panel, sscp.build(panel, formula=formula), by_year):
        assert_fits(sscp.reg(source, formula=formula), panel, columns)


def test_a_reference_is_left_out_without_an_intercept(panel):
    result = sscp.reg(panel, formula="y ~ 0 + i(year, ref=2020)")
    assert_fits(result, panel, dummies(panel, "year", [2020]))


def test_instrumented(panel):
    result = sscp.reg(panel, formula="y ~ 1 | unit | i(year, d, ref=2020) ~ i(year, z, ref=2019)")
    d, z = dummies(panel, "year", [2020], "d"), dummies(panel, "year", [2019], "z")
    assert_fits(result, panel, d, ["unit"], z)


def test_centred(panel):
    d = panel.assign(**{"center(x)": panel.x - panel.x.mean()})
    result = sscp.reg(panel, formula="y ~ i(year, center(x), ref=2020) | unit")
    assert_fits(result, d, dummies(d, "year", [2020], "center(x)"), ["unit"])


def test_a_saved_model_scores_the_reference_too(panel, tmp_path):
    sscp.save(sscp.reg(panel, formula="y ~ i(year, x, ref=2020)").model, tmp_path / "m.csv")
    x = np.column_stack([np.ones(len(panel)), *dummies(panel, "year", [2020], "x").values()])
    scored = sscp.score(tmp_path / "m.csv", panel)
    assert scored["predicted"].to_numpy() == pytest.approx(x @ np.linalg.lstsq(x, panel.y)[0])


def test_a_group_without_the_reference_is_warned_of(panel):
    d = panel.assign(late=panel.unit > 14).query("not (late and year == 2020)")
    with pytest.warns(UserWarning, match='has no rows, so the reference is "2018"'):
        sscp.reg(d, formula="y ~ i(year, treated, ref=2020) | unit + year", by="late")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("i(year, ref=1999)", "no level of"),
        ("i(era, ref=c)", "must be a level"),
        ("i(year, keep=2020)", "no argument"),
        ("i(year, ref=2020, x)", "comes last"),
        ("i(year, ref=2020) + factor(year)", "stands twice"),
        ("log(i(year))", "term of a formula"),
        ("I(year, x)", "takes 1 argument"),
    ],
)
def test_mistakes(panel, terms, message):
    with pytest.raises(UsageError, match=message):
        sscp.reg(panel, formula=f"y ~ {terms}")


def test_tests_and_means_are_of_the_model_without_the_references(panel):
    result = sscp.reg(panel, formula="y ~ i(year, ref=2019:2020)*x", ss=True, lsmeans="year")
    pooled = panel.assign(year=panel.year.replace(2019, 2020))
    same = sscp.reg(pooled, formula="y ~ factor(year)*x", ss=True, lsmeans="year")
    found, expected = (own["effects"].to_pandas().iloc[-1:] for own in (result, same))
    pd.testing.assert_frame_equal(found, expected)
    means = result["lsmeans"].to_pandas().estimate.drop(1)
    assert [*means] == pytest.approx([*same["lsmeans"].to_pandas().estimate])

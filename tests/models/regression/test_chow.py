"""Chow's tests, against statsmodels' comparison of the nested fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli

rng = np.random.default_rng(5)
DATA = pd.DataFrame(
    {
        "k": rng.choice(["a", "b", "c"], 200),
        "g": rng.choice(["p", "q", "r"], 200),
        "firm": rng.integers(0, 8, 200),
        "w": rng.integers(1, 4, 200),
        **dict(zip("xzyv", rng.normal(size=(4, 200)))),
    }
)
DATA.loc[DATA.k == "b", "g"] = DATA.g.replace("p", "q")
DATA.loc[DATA.k == "c", "z"] = 2.0
DATA.loc[0, "k"] = "lone"
DATA["y"] += DATA.x * (DATA.k == "a") / 3 + DATA.firm / 4
pytestmark = pytest.mark.filterwarnings("ignore")


def expected(shared, separate, data=DATA, weights=1):
    small, large = (smf.wls(text, data, weights=weights).fit() for text in (shared, separate))
    f, p, df = large.compare_f_test(small)
    return [df, large.df_resid, f, p]


def found(result):
    return [[row[name] for name in ("df", "df_error", "f", "p")] for row in result["chow"].rows()]


@pytest.mark.parametrize("terms", ["x", "x + z", "x*g + z", "x + I(2*x)"])
@pytest.mark.parametrize("options", [{}, {"weight": "w", "precision": "double"}, {"freq": "w"}])
def test_both_tests_of_each_response(terms, options):
    result = sscp_cli.reg(DATA, formula=f"y, v ~ {terms}", by="k", chow=True, **options)
    data = DATA.loc[DATA.index.repeat(DATA.w)] if "freq" in options else DATA
    weights = DATA.w if "weight" in options else 1
    tests = [(f"{y} ~ {k}{terms}", f"{y} ~ k*({terms})") for y in "yv" for k in ("", "k + ")]
    assert result["chow"]["test"] == ["all", "slopes"] * 2
    close(found(result), [expected(*test, data, weights) for test in tests], 1e-8)


def test_without_an_intercept():
    result = sscp_cli.reg(DATA, formula="y ~ x + z - 1", by="k", chow=True)
    close(found(result), [expected("y ~ x + z - 1", "y ~ k:x + k:z - 1")])


def test_absorbed_effects_and_a_saved_table():
    data = DATA[1:]
    table = sscp_cli.build(data, vars="x,z,y", by="k,firm")
    separate = "y ~ k*(x + z + C(firm))"
    tests = [expected(f"y ~ x + z + {k}C(firm)", separate, data) for k in ("", "k*")]
    close(found(sscp_cli.reg(table, formula="y ~ x + z | firm", chow=True)), tests, 1e-8)
    close(found(sscp_cli.reg(data, "y", "x,z", absorb="firm", by="k", chow=True)), tests, 1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"robust": "hc1"},
        {"cluster": "firm"},
        {"endog": "z", "instruments": "v"},
        {"select": "forward"},
        {"rolling": "firm", "window": 3},
        {"pool": True},
        {"within": True},
        {"by": None},
    ],
    ids=str,
)
def test_refusals(options):
    with pytest.raises(sscp_cli.UsageError, match="--chow"):
        sscp_cli.reg(DATA, "y", "x", chow=True, **{"by": "k"} | options)


@pytest.mark.parametrize("formulas", [["-f", "y ~ x"], ["-f", "y ~ x", "-f", "y ~ x + z"]])
def test_the_report_has_it(sscp, formulas):
    DATA.to_csv("d.csv", index=False)
    assert "Chow tests" in sscp("reg", "d.csv", *formulas, "--by", "k", "--chow").out
    assert "slopes" in sscp("reg", "d.csv", *formulas, "--by", "k", "--table", "chow").out


def test_the_model_and_the_plot_are_still_made():
    result = sscp_cli.reg(DATA, "y", "x", by="k", chow=True)
    result.plot("p.svg")
    assert [*result.model.fits] == [("a",), ("b",), ("c",)]

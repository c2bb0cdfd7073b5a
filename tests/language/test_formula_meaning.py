"""A formula means what it says: its absorbed part, I(...), and named terms inside factor()."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli

rng = np.random.default_rng(8)
DATA = pd.DataFrame({name: rng.integers(0, 4, 200) for name in "abc"})
DATA["year"] = rng.integers(2017, 2022, 200)
DATA["x"] = rng.normal(size=200) + DATA.a * DATA.c
DATA["y"] = DATA.x + DATA.a * DATA.b**2 + DATA.year % 3 + rng.normal(size=200)
EVENT = smf.ols("y ~ C(year, Treatment(2018))", DATA).fit().params
TERM = "e := year - 2019"


def estimates(source, **options):
    table = sscp_cli.reg(source, **options)["coefficients"]
    return dict(zip(table["term"], table["estimate"]))


@pytest.mark.parametrize(
    ("absorbed", "dummies"),
    [
        ("(a + b)^c", "C(a):C(c) + C(b):C(c)"),
        ("c:(a + factor(b))", "C(a):C(c) + C(b):C(c)"),
        ("(a + b)", "C(a) + C(b)"),
        ("(a:b + (c))*(year > 2019)", "C(a):C(b):C(year > 2019) + C(c):C(year > 2019)"),
        ("(floor(a/2) + b)^c", "C(a//2):C(c) + C(b):C(c)"),
        ("(a*b)", "C(a):C(b)"),
        ("I(a*b)", "C(a*b)"),
        ("I(a^b)", "C(a**b)"),
        ("I(a*b)^c", "C(a*b):C(c)"),
        ("I(a + b)", "C(a + b)"),
        ("(a - b)", "C(a - b)"),
    ],
)
@pytest.mark.filterwarnings("error:The absorbed effect", "ignore:The design matrix")
def test_the_absorbed_part(absorbed, dummies):
    truth, formula = smf.ols(f"y ~ x + {dummies}", DATA).fit().params["x"], f"y ~ x | {absorbed}"
    sscp_cli.build(DATA, formula=formula, output="t.csv")
    close([estimates(source, formula=formula)["x"] for source in (DATA, "t.csv")], [truth] * 2)


def test_absorb_takes_a_product_and_doubts_a_sum():
    truth = smf.ols("y ~ x + C(a*b)", DATA).fit().params["x"]
    close(estimates(DATA, y="y", x="x", absorb="I(a*b)")["x"], truth)
    with pytest.warns(sscp_cli.SscpWarning, match="adds values together"):
        estimates(DATA, y="y", x="x", absorb="a+b")
    with pytest.raises(sscp_cli.UsageError, match=r"--absorb 'I\(a\*b\)'"):
        estimates(sscp_cli.build(DATA, absorb="I(a*b)"), y="y", x="x^2")


def test_a_term_that_is_spelled_like_a_column():
    data = DATA.assign(**{"a+b": DATA.c, "a*b": DATA.c})
    truth = smf.ols("y ~ I(a+b) + c", DATA).fit().params
    close([*estimates(data, formula="y ~ I(a+b) + `a+b`").values()], truth)
    with pytest.warns(sscp_cli.SscpWarning, match="also the name of a column"):
        estimates(data, formula="y ~ a:b")
    with pytest.warns(sscp_cli.SscpWarning, match="also the name of a column"):
        found = estimates(DATA.assign(**{"a^2": DATA.c}), formula="y ~ a^2*x")
    assert [*found] == ["Intercept", "a^2", "x", "a^2*x"]
    close([*found.values()], smf.ols("y ~ c*x", DATA).fit().params)


@pytest.mark.parametrize("saved", [False, True])
def test_a_named_term_keeps_its_name_as_a_class(saved):
    options = {"terms": TERM, "formula": "y ~ factor(e)", "where": "e > -9"}
    DATA.to_csv("d.csv", index=False)
    with warnings.catch_warnings(action="error", category=sscp_cli.SscpWarning):
        for _ in range(2):
            sscp_cli.update("t.csv", "d.csv", **options)
        result = sscp_cli.reg("t.csv" if saved else DATA, reference="e=-1", **options)
    assert result["coefficients"]["term"] == ["Intercept", "e=-2", "e=0", "e=1", "e=2"]
    close(result["coefficients"]["estimate"], EVENT)
    close(sscp_cli.score(result, DATA)["predicted"], DATA.groupby("year").y.transform("mean"))


def test_a_named_term_as_a_number_and_a_class():
    found = estimates(DATA, terms=TERM, formula="y ~ e + factor(e):x")
    truth = smf.ols("y ~ I(year - 2019) + C(year):x", DATA).fit().params
    assert [*found][1:3] == ["e", "factor(e)=-2*x"]
    close([*found.values()], truth)


def test_a_named_class_is_found_by_its_definition():
    table = sscp_cli.build(DATA, classes=TERM)
    for formula in ("y ~ factor(e)", "y ~ factor(year-2019)"):
        close([*estimates(table, formula=formula, reference="e=-1").values()], EVENT)


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        ("y ~ factor(e)", "(year-2019)=-1"),
        ("y ~ factor(year - 2019)", "year - 2019=-1.0"),
        ("y ~ factor(year)", "2018.0"),
        ("y ~ when", "when=2018-01-01T00:00:00"),
    ],
)
def test_a_reference_is_found_by_its_meaning(formula, reference):
    data = DATA.assign(when=DATA.year.astype(str) + "-01-01T00:00:00")
    terms = TERM if "(e)" in formula else None
    close([*estimates(data, terms=terms, formula=formula, reference=reference).values()], EVENT)

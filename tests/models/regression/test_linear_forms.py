"""The equations of --test and --estimate, against sums of statsmodels' coefficients."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import close

import sscp_cli

rng = np.random.default_rng(3)
DATA = pd.DataFrame(rng.uniform(1, 3, (80, 5)), columns=["y", "a", "b", "w", "body mass"])
DATA["g"] = rng.choice(["0", "10", "10-20"], len(DATA))
FORMULA = "y ~ a*b + log(w+1) + log(w) + I(a/w) + I(a+w^3) + a^2 + g*`body mass` + a:b^2"
a, b, w, mass = (DATA[name] for name in ("a", "b", "w", "body mass"))
COLUMNS = {
    "one": a**0,
    "a": a,
    "b": b,
    "ab": a * b,
    "abb": a * b**2,
    "aa": a**2,
    "log1": np.log(w + 1),
    "log": np.log(w),
    "ratio": a / w,
    "sum": a + w**3,
    "mass": mass,
    "ten": 1.0 * (DATA.g == "10"),
    "teens": 1.0 * (DATA.g == "10-20"),
    "ten_mass": (DATA.g == "10") * mass,
    "teens_mass": (DATA.g == "10-20") * mass,
}
TRUTH = sm.OLS(DATA.y, pd.DataFrame(COLUMNS)).fit()
TABLE = sscp_cli.build(DATA, formula=FORMULA, classes="g")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("log(w + 1)", "log1"),
        ("LOG( w+1 ) - log(w)", "log1 - log"),
        ("(a + b)/2", "0.5*a + 0.5*b"),
        ("-2*(a - (b - 3))", "-2*a + 2*b = 6"),
        ("2*-a", "-2*a"),
        ("2 a + 3b + Intercept 4", "2*a + 3*b + 4*one"),
        ("a:b", "ab"),
        ("b*a/4 + 1/2*b", "0.25*ab + 0.5*b"),
        ("b*2*a", "2*ab"),
        ("a*a - a^2/2", "0.5*aa"),
        ("a*b^2 + b:a:b", "2*abb"),
        ("a / w", "ratio"),
        ("I(a + w^3) + a", "sum + a"),
        ("(a + w^3)", "sum"),
        ("I(a+w^3)", "sum"),
        ("body mass + `body mass`", "2*mass"),
        ("(g=10-20)/2", "0.5*teens"),
        ("g=10 - 20", "ten = 20"),
        ("g=10-20 - g=0", "teens"),
        ("body mass:g=10 - G=10-20*body mass", "ten_mass - teens_mass"),
        (" + ".join(["a"] * 300), "300*a"),
    ],
    ids=lambda text: text[:30],
)
def test_an_estimate(typed, meant):
    (found,) = sscp_cli.reg(TABLE, formula=FORMULA, estimate=[typed])["estimates"].rows()
    truth = TRUTH.t_test(meant)
    close([found["std_error"], found["t"]], [truth.sd.item(), truth.tvalue.item()], 1e-7)


def test_a_name_that_was_given_in_backticks_keeps_them():
    data = DATA.assign(**{"a-b": w})
    result = sscp_cli.reg(data, "y", "a,b,`a-b`", estimate=["a-b", "`a-b`"])
    slopes = sm.OLS(data.y, sm.add_constant(data[["a", "b", "a-b"]])).fit().params
    close(result["estimates"]["estimate"], [slopes.a - slopes.b, slopes["a-b"]])


def test_several_equations_and_sides():
    typed = "log(w + 1) = a:b = b/2, (g=10) = 1"
    (found,) = sscp_cli.reg(TABLE, formula=FORMULA, test=[typed])["tests"].rows()
    close([found["f"], found["df"]], [TRUTH.f_test("log1 = ab = 0.5*b, ten = 1").fvalue, 3], 1e-7)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("a/b", "not linear"),
        ("a*log(w)", "not linear"),
        ("log(w + 2)", r'"log\(w\+2\)" is no term'),
        ("2*(a + c)", '"c" is no term'),
        ("a/(1 - 1)", "divides by zero"),
        ("a - a = 1", "about no term"),
        ("(a + b", "is missing"),
        ("a b", "cannot come here"),
    ],
)
def test_what_is_refused(typed, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        sscp_cli.reg(TABLE, formula=FORMULA, test=[typed])

"""Smooth functions in --estimate, against complex-step derivatives on statsmodels' fits."""

from warnings import catch_warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import close

import sscp_cli
from sscp_cli.models.inference import tukey_multiplier

rng = np.random.default_rng(5)
N = 120
DATA = pd.DataFrame({"t": np.arange(N) % 2, "x": rng.uniform(1, 5, N), "z": rng.normal(size=N)})
DATA["g"] = rng.choice(["a", "b c", "d"], N)
DATA["firm"], DATA["w"] = rng.integers(0, 15, N), rng.uniform(1, 2, N)
t, x = DATA.t, DATA.x
DATA["y"] = 9 + 2 * t + 3 * x - 0.4 * x**2 + (DATA.g == "b c") + rng.normal(size=N) / 3
FORMULA = "y ~ t + x + x^2 + g"
COLUMNS = {"t": t, "x": x, "xx": x**2, "b": 1.0 * (DATA.g == "b c"), "d": 1.0 * (DATA.g == "d")}


def fitted(columns, weights=1.0, **how):
    return sm.WLS(DATA.y, sm.add_constant(pd.DataFrame(columns)), weights).fit(**how)


def gradient_of(function, fit):
    steps = 1e-30j * np.eye(len(fit.params))
    return np.array([function(fit.params + step).imag for step in steps]) / 1e-30


def delta(function, fit):
    gradient = gradient_of(function, fit)
    return [function(fit.params), np.sqrt(gradient @ fit.cov_params() @ gradient)]


def estimated(text, formula=FORMULA, data=DATA, **how):
    with catch_warnings(record=True, action="always") as caught:
        result = sscp_cli.reg(data, formula=formula, estimate=[text], **how)
    (row,) = result["estimates"].rows()
    return row, " ".join(str(own.message) for own in caught)


def figures(row):
    return [row["estimate"], row["std_error"]]


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("t/Intercept", lambda b: b.t / b.const),
        ("100*(exp(g=b c) - 1)", lambda b: 100 * (np.exp(b.b) - 1)),
        ("exp(g=b c - g=a)", lambda b: np.exp(b.b)),
        ("-x/(2*x^2)", lambda b: -b.x / (2 * b.xx)),
        ("t*x + 2 t = 1", lambda b: b.t * b.x + 2 * b.t - 1),
        ("(x + 0)*x", lambda b: b.x**2),
        ("(x^2)^3 - 2^t", lambda b: b.xx**3 - 2**b.t),
        ("ln(t)/log10(x) + log1p(x:x)", lambda b: np.log(b.t) / np.log10(b.x) + np.log(1 + b.xx)),
        ("sqrt(abs(I(x^2)))*asinh(t)", lambda b: np.sqrt(-b.xx) * np.arcsinh(b.t)),
        ("log(1.1)*x", lambda b: np.log(1.1) * b.x),
    ],
)
def test_a_function(text, function):
    row, warnings = estimated(text)
    close(figures(row), delta(function, fitted(COLUMNS)), 1e-8)
    assert "--estimate" not in warnings


def lift(b):
    return b.t / b.const


def test_an_adjusted_lift_with_robust_errors():
    row, _ = estimated("t/Intercept", "y ~ t*center(x)", robust="hc2")
    centred = x - x.mean()
    value, error = delta(lift, fitted({"t": t, "x": centred, "tx": t * centred}, cov_type="HC2"))
    close([*figures(row), row["ci_high"]], [value, error, value + stats.t.isf(0.025, 116) * error])


def test_weights_and_clusters():
    row, _ = estimated("t/Intercept", weight="w", cluster="firm")
    truth = fitted(COLUMNS, DATA.w, cov_type="cluster", cov_kwds={"groups": DATA.firm})
    close(figures(row), delta(lift, truth), 1e-8)


def test_under_cr2_the_degrees_of_freedom_are_those_of_the_tangent():
    one, slope, *_ = gradient_of(lift, fitted(COLUMNS))
    how = {"cluster": "firm", "cluster_type": "cr2"}
    row, tangent = (estimated(s, **how)[0] for s in ("t/Intercept", f"{one}*Intercept + {slope}*t"))
    close([row["std_error"], row["df"]], [tangent["std_error"], tangent["df"]], 1e-8)
    assert row["df"] < 14


@pytest.mark.parametrize("flag", ["center", "standardize"])
def test_it_is_about_the_coefficients_as_reported(flag):
    scale = {"t": t.std(), "x": x.std()} if flag == "standardize" else {"t": 1, "x": 1}
    truth = fitted({name: (DATA[name] - DATA[name].mean()) / scale[name] for name in scale})
    row, _ = estimated("t/Intercept", "y ~ t + x", **{flag: True})
    close(figures(row), delta(lift, truth), 1e-8)


def test_each_group_has_its_own():
    found = sscp_cli.reg(DATA, "y", "t", by="g", estimate=["t/Intercept"])["estimates"]
    means = DATA.groupby(["g", "t"]).y.mean().unstack()
    close(found["estimate"], means[1] / means[0] - 1)


def test_a_term_of_one_model_is_no_arithmetic_in_another():
    result = sscp_cli.reg(DATA, formula=["y ~ t + x", "y ~ t*x"], estimate=["x*t", "t/x"])
    found = result["estimates"]
    assert list(found["label"]) == ["t/x", "x*t", "t/x"]
    close(found["estimate"][1], fitted({"t": t, "x": x, "tx": t * x}).params.tx)


def test_a_term_that_was_not_selected_is_no_arithmetic():
    with pytest.raises(sscp_cli.UsageError, match="no term"):
        estimated("t*x", FORMULA + " + t:x", select="backward", stay=1e-6)


def test_a_term_comes_first_inside_a_function():
    truth = fitted({"t": t, "x": x, "ratio": t / x, "log": np.log(x + 1)})
    row, _ = estimated("exp(log(x + 1)) + -t / x", "y ~ t + x + I(t/x) + log(x+1)")
    close(figures(row), delta(lambda b: np.exp(b.log) - b.ratio, truth), 1e-7)


@pytest.mark.parametrize(
    ("text", "warning", "has_value"),
    [
        ("t/z", "denominator covers zero", True),
        ("z*g=d", "both factors", True),
        ("z^2", "base of a power", True),
        ("abs(z)", "abs covers 0", True),
        ("exp(30*z)", "exp is so uncertain", True),
        ("t/t", "no standard error", True),
        ("t/g=a", "undefined", False),
        ("log(x^2)", "undefined", False),
        ("twice^2", "not estimable", False),
        ("x/t", "not estimable", False),
    ],
)
def test_what_is_warned_of(text, warning, has_value):
    aliased = " + twice" if warning == "not estimable" else ""
    row, warnings = estimated(text, f"{FORMULA} + z{aliased}", DATA.assign(twice=2 * t))
    assert warning in warnings
    assert pd.notna(row["estimate"]) == has_value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t:x", "no term"),
        ("I(t/x)", "no term"),
        ("floor(t)", "no term"),
        ("exp(t > 1)", "no term"),
        ("exp(q)", '"q" is no term'),
        ("exp(g=a)", "reference level alone"),
        ("exp(1)", "about no term"),
        ("t/x, x/t", "several"),
        ("exp(t", "is missing"),
        pytest.param("exp(" * 300 + "t" + ")" * 300, "nested", id="deep"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        estimated(text)


def test_differences_have_tukey_intervals():
    found = sscp_cli.reg(DATA, "y", "g", lsmeans="g", alpha=0.1)["differences"]
    truth = stats.tukey_hsd(*(own for _, own in DATA.groupby("g").y)).confidence_interval(0.9)
    pairs = np.triu_indices(3, 1)
    close([found["ci_low"], found["ci_high"]], [truth.low[pairs], truth.high[pairs]], 1e-7)
    assert list(found.columns)[-3:] == ["p", "ci_low", "ci_high"]


def test_tukey_multipliers_for_many_degrees_of_freedom():
    df = np.linspace(2.5, 40, 20)
    reach = np.sqrt(2) * tukey_multiplier(0.05, 7, df)
    close(stats.studentized_range.sf(reach[::6], 7, df[::6]), [0.05] * 4, 1e-6)

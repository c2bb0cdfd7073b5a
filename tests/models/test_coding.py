"""The coding of classes beside absorbed effects and instruments, against fits with dummies."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sscp_cli as sscp

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")

YEARS = [2019, 2020, 2021, 2022]
EVENT = "y ~ factor(year):dose | unit + year"


def panel(seed=0, units=48):
    """Unbalanced. `dose`, `arm` and `region` are constant within a unit."""
    rng = np.random.default_rng(seed)
    unit, year = np.repeat(np.arange(units), 4), np.tile(YEARS, units)
    data = pd.DataFrame({"unit": unit, "year": year, "region": unit % 2, "one": 1.0})
    data["dose"] = (rng.uniform(0, 3, units).round(1) * 10.0 ** rng.integers(-2, 4))[unit]
    data["offer"] = data.dose * rng.uniform(0.5, 1.5, units)[unit]
    data["arm"], data["g"] = np.array([*"pqr"])[unit % 3], rng.choice([*"bcd"], len(data))
    data["x"], data["z"], shock = rng.normal(size=(3, len(data)))
    data["e"], data["w"] = 5 + 2 * data.z + shock, rng.uniform(1, 3, len(data))
    data["y"] = data.x + data.e + unit % 5 + year % 3 + shock + rng.normal(size=len(data))
    return data[(rng.random(len(data)) < 0.8) | (year < 2021)].reset_index(drop=True)


def dummies(data, *effects):
    """Independent columns that span the effects."""
    from scipy.linalg import orth

    return orth(np.hstack([pd.get_dummies(data[name], dtype=float) for name in effects]))


def by_year(data, name, reference):
    return pd.DataFrame(
        {f"year={t}*{name}": (data.year == t) * data[name] for t in YEARS if t != reference}
    )


def said(analysis, *args, **options):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = analysis(*args, **options)
    kept = (w for w in caught if not issubclass(w.category, sscp.SscpNote))
    return result, "\n".join(str(w.message) for w in kept)


def coefficients(result):
    table = result["coefficients"]
    return pd.DataFrame({name: table[name] for name in ("estimate", "std_error")}, table["term"])


def assert_as_with_dummies(found, data, columns, effects, weight=None):
    design = np.hstack([columns, dummies(data, *effects)])
    truth = sm.WLS(data.y.to_numpy(), design, data[weight or "one"].to_numpy()).fit()
    assert sorted(found.index) == sorted(columns)
    expected = np.column_stack([truth.params, truth.bse])[: columns.shape[1]]
    assert_allclose(found.loc[list(columns)], expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_random_designs(seed):
    rng, data = np.random.default_rng(seed), panel(seed)
    year, arm, weight = rng.choice(YEARS), rng.choice([*"pqr"]), rng.choice([None, "w"])
    data["cell"] = data.region * 10000 + data.year
    cells = {
        f"year={t}*arm={a}": 1.0 * ((data.year == t) & (data.arm == a))
        for t in YEARS
        for a in "pqr"
        if t != year
    }
    contrasts = {name: cell for name, cell in cells.items() if not name.endswith(arm)}
    formula, columns, effects = [
        ("factor(year):dose | unit + year", by_year(data, "dose", year), ["unit", "year"]),
        ("factor(year):dose | unit + region^year", by_year(data, "dose", year), ["unit", "cell"]),
        ("factor(year):arm | unit + year", pd.DataFrame(contrasts), ["unit", "year"]),
        ("factor(year):arm | unit", pd.DataFrame(cells), ["unit"]),
    ][seed % 4]
    reference = {"year": year, "arm": arm} if seed % 4 == 2 else {"year": year}
    precision = rng.choice(["double", "extended"])
    result, text = said(
        sscp.reg, data, formula=f"y ~ x + {formula}", reference=reference, weight=weight,
        precision=precision,
    )  # fmt: skip
    assert not text
    assert_as_with_dummies(coefficients(result), data, columns.assign(x=data.x), effects, weight)


def test_groups_span_a_margin_too():
    data = panel()
    how = {"formula": "y ~ factor(year):dose", "reference": "year=2021"}
    found = coefficients(sscp.reg(data, by="unit", within=True, **how))
    assert_as_with_dummies(found, data, by_year(data, "dose", 2021), ["unit"])


def test_each_group_has_its_own_coding():
    data = panel()
    data["dose"] += data.region * data.x
    result, text = said(sscp.reg, data, formula=EVENT, by="region", reference="year=2020")
    found, first = coefficients(result), data[data.region == 0]
    assert_as_with_dummies(found[:3], first, by_year(first, "dose", 2020), ["unit", "year"])
    assert len(found) == 7
    assert text.startswith('Group "region=1": --reference "year=2020" cannot be honoured')


def test_a_margin_that_varies_a_little_is_kept():
    data = panel()
    data["dose"] *= 1 + 1e-4 * data.x
    assert coefficients(said(sscp.reg, data, formula=EVENT)[0]).estimate.notna().sum() == 4


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_clustered_event_study_as_in_pyfixest():
    pyfixest, data = pytest.importorskip("pyfixest"), panel()
    formula = "y ~ i(year, dose, ref=2020) | unit + year"
    truth = pyfixest.feols(formula, data, vcov={"CRV1": "unit"}, ssc=pyfixest.ssc(k_adj=False))
    # pyfixest's count of nested effects varies from run to run. Units are nested; years are not.
    parameters = len(truth.coef()) + len(YEARS)
    errors = truth.se() * np.sqrt((truth._N - 1) / (truth._N - parameters))
    for model in ({"formula": formula}, {"formula": EVENT, "reference": "year=2020"}):
        found = coefficients(sscp.reg(data, cluster="unit", **model))
        assert_allclose(found, np.column_stack([truth.coef(), errors]), rtol=1e-5)


def test_a_saved_event_study_predicts_as_with_dummies():
    data = panel()
    sscp.save(sscp.reg(data, formula=EVENT, reference="year=2020").model, "m.csv")
    _, text = said(sscp.score, "m.csv", data, output="p.csv")
    design = np.hstack([by_year(data, "dose", 2019), dummies(data, "unit", "year")])
    assert_allclose(pd.read_csv("p.csv").predicted, sm.OLS(data.y, design).fit().fittedvalues)
    assert not text


@pytest.mark.parametrize("rows", [[90, 91], [90, 90]], ids=["singletons", "a unit of its own"])
@pytest.mark.parametrize("reference", [None, "g=a"])
def test_the_reference_has_rows_that_count(rows, reference):
    data = panel()
    more = pd.concat([data, data[:2].assign(g="a", unit=rows)])
    result, text = said(sscp.reg, more, formula="y ~ g | unit", reference=reference)
    columns = pd.DataFrame({f"g={level}": 1.0 * (more.g == level) for level in "cd"})
    assert_as_with_dummies(coefficients(result).dropna(), more, columns, ["unit"])
    assert ("cannot be honoured" in text) == bool(reference)


def test_the_reference_is_not_a_level_whose_product_is_zero():
    data = panel()
    data["dose"] *= data.unit % 3 > 0
    data["since"] = np.where(data.dose > 0, data.year, -1000)
    result, text = said(sscp.reg, data, formula="y ~ factor(since):dose | unit + year")
    found = coefficients(result).rename(lambda name: name.replace("since", "year"))
    assert_as_with_dummies(found, data, by_year(data, "dose", 2019), ["unit", "year"])
    assert not text


@pytest.mark.parametrize("analysis", [sscp.reg, sscp.ridge_trace, sscp.lasso])
@pytest.mark.parametrize(
    ("formula", "reference", "reason"),
    [
        ("y ~ g:x | unit", "g=c", 'the model has no term "x"'),
        ("y ~ g:x", "g=c", 'the model has no term "x"'),
        ("y ~ x", "g=c", "no term has that class"),
        ("y ~ x + split | unit", "split=b0", 'measured from "split=d1"'),
        ("y ~ g + g:x | unit", "g=c", ""),
        ("y ~ g:dose | unit", "g=c", ""),
    ],
)
def test_a_reference_is_honoured_or_warned_of(analysis, formula, reference, reason):
    data = panel().assign(split=lambda d: d.g + d.region.astype(str))
    table = sscp.build(data[["y", "x", "g"]], classes="g") if formula == "y ~ x" else data
    text = said(analysis, table, formula=formula, reference=reference)[1]
    assert reason in text
    assert (f'--reference "{reference}" cannot be honoured' in text) == bool(reason)


def two_stages(data, exogenous, endogenous, instruments, weight=None):
    iv = pytest.importorskip("linearmodels.iv")
    weights = data[weight or "one"]
    fit = iv.IV2SLS(data.y, exogenous, endogenous, instruments, weights=weights)
    return fit.fit(cov_type="unadjusted", debiased=True)


@pytest.mark.parametrize("weight", [None, "w"])
def test_an_instrumented_event_study(weight):
    data = panel()
    formula = "y ~ 1 | unit + year | factor(year):dose ~ factor(year):offer"
    found = coefficients(sscp.reg(data, formula=formula, reference="year=2021", weight=weight))
    columns, effects = by_year(data, "dose", 2021), dummies(data, "unit", "year")
    truth = two_stages(data, effects, columns, by_year(data, "offer", 2019), weight)
    assert list(found.index) == list(columns)
    assert_allclose(found, np.column_stack([truth.params, truth.std_errors])[-3:], rtol=1e-6)


def test_an_endogenous_level_of_singletons_needs_no_instrument():
    data = panel()
    data["h"] = data.g.where(data.x < 1, "b")
    more = pd.concat([data, data[:2].assign(g="a", unit=[90, 91])])
    found = coefficients(said(sscp.reg, more, formula="y ~ 1 | unit | g ~ h")[0]).dropna()
    g, h = (pd.get_dummies(data[[name]], drop_first=True, dtype=float) for name in "gh")
    truth = two_stages(data, dummies(data, "unit"), g, h)
    assert_allclose(found, np.column_stack([truth.params, truth.std_errors])[-2:], rtol=1e-6)


def test_both_stages_code_a_term_alike():
    data = panel()
    result, text = said(sscp.reg, data, formula="y ~ g + e:g | e ~ z")
    g = pd.get_dummies(data.g, drop_first=True, dtype=float)
    exogenous = np.column_stack([data.one, g, g.mul(data.e, axis=0)])
    truth = two_stages(data, exogenous, data.e, data.z)
    assert_allclose(coefficients(result), np.column_stack([truth.params, truth.std_errors]))
    assert '"e*g" is made from the endogenous "e"' in text


@pytest.mark.parametrize("intercept", ["0 +", ""])
def test_means_and_predictions_use_the_observed_predictors(intercept):
    data = panel().assign(x=lambda d: d.x + 10)
    formula = f"y ~ {intercept} g + x | e ~ z"
    result = sscp.reg(data, formula=formula, lsmeans="g", weight="w")
    sscp.save(result.model, "m.csv")
    exogenous = pd.get_dummies(data.g, dtype=float).assign(x=data.x)
    truth = two_stages(data, exogenous, data.e, data.z, "w")
    means = np.average(data[["x", "e"]], axis=0, weights=data.w)
    at = np.hstack([np.eye(3), np.tile(means, (3, 1))])
    assert_allclose(result["lsmeans"]["estimate"], at @ truth.params)
    assert_allclose(result["lsmeans"]["std_error"], np.sqrt(np.diag(at @ truth.cov @ at.T)))
    sscp.score("m.csv", data, output="p.csv")
    assert_allclose(pd.read_csv("p.csv").predicted, exogenous.assign(e=data.e) @ truth.params)


def test_a_first_stage_with_no_f_is_a_warning():
    data = panel()
    text = said(sscp.reg, data, formula="y ~ 1 | e ~ g", cluster="region")[1]
    classical = sm.OLS.from_formula("e ~ g", data).fit().fvalue
    assert 'The first-stage F for "e" cannot be computed' in text
    assert f"The classical F is {classical:.2f}" in text


def test_a_labelled_reference_may_be_given_by_its_number():
    data = panel()[["y", "year"]]
    data.to_stata("d.dta", write_index=False, value_labels={"year": dict(zip(YEARS, "abcd"))})
    found = coefficients(sscp.reg("d.dta", formula="y ~ factor(year)", reference="year=2020"))
    assert list(found.index) == ["Intercept", "year=a", "year=c", "year=d"]

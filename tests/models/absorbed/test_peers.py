"""Absorbed effects, clusters and instruments, against pyfixest and linearmodels."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from linearmodels import IV2SLS, PanelOLS
from numpy.testing import assert_allclose
from scipy import stats

import sscp_cli as sscp

pytestmark = pytest.mark.filterwarnings(
    "ignore::sscp_cli.SscpNote", "ignore:.*singleton", "ignore:The inplace keyword"
)
PLAIN = ["iid", "hc1"]
ERRORS = [*PLAIN, "shop", "state", "shop,town", "state,town"]
CASES = list(zip(ERRORS, [None, "w", "w", None, None, "w"]))
EFFECTS = ["firm", "firm + year", "firm + year + shop", "firm + year + shop + town"]


def panel(rows=1500):
    """Firms and cells are nested in states, some levels have one row, and `d` is endogenous."""
    rng = np.random.default_rng(3)
    firm = np.append(rng.integers(120, size=rows - 9), 120 + np.arange(9))
    year, shop, town = (rng.integers(count, size=rows) for count in (8, 35, 45))
    x, z1, z2, shock = rng.normal(size=(4, rows))
    d = z1 + z2 / 2 + shock + np.cos(firm)
    noise = shock + rng.normal(size=rows) * (1 + firm % 2) + np.sin(shop) * x + np.cos(town) * z1
    return pd.DataFrame(
        {"firm": firm, "year": year, "shop": shop, "town": town, "state": firm % 30}
        | {"person": rng.integers(rows // 2, size=rows), "market": year + 8 * (firm % 3)}
        | {"cell": 8 * (firm % 30) + year}
        | {"x": x + firm / 50, "z1": z1, "z2": z2, "d": d, "w": rng.uniform(0.5, 2, rows)}
        | {"y": 2 * x - d + np.sin(firm) + year / 4 + noise}
    )


DATA = panel()


def ours(formula, errors="iid", **options):
    chosen = {"iid": {}, "hc1": {"robust": "hc1"}}.get(errors, {"cluster": errors})
    return sscp.reg(DATA, formula=formula, **chosen, **options)


def fixest(formula, errors="iid", weight=None):
    """pyfixest's fit. Clustered errors lack the factor for parameters, which `covariance` adds."""
    vcov = {"iid": "iid", "hc1": "HC1"}.get(errors, {"CRV1": errors.replace(",", "+")})
    options = {"demeaner": pf.MapDemeaner(fixef_tol=1e-11), "ssc": pf.ssc(k_adj=errors in PLAIN)}
    return pf.feols(formula, DATA, vcov=vcov, weights=weight, **options)


def parameters(peer, clusters):
    """The count of fixest's rule, in which an effect nested in a cluster has no free level.

    pyfixest's count of nested effects varies from run to run.
    """
    rows, effects = DATA.loc[peer._data.index], peer._fixef.split("+") if peer._fixef else []
    free = [
        rows[effect].nunique() - 1
        for effect in map(str.strip, effects)
        if (rows.groupby(effect)[clusters].nunique() > 1).any().all()
    ]
    return len(peer.coef()) + bool(effects) + sum(free)


def covariance(peer, errors):
    if errors in PLAIN:
        return peer._vcov
    return peer._vcov * (peer._N - 1) / (peer._N - parameters(peer, errors.split(",")))


def inference(peer, errors):
    """The estimates, their standard errors and their p-values."""
    if errors in PLAIN:
        return peer.coef(), peer.se(), peer.pvalue()
    std_errors = np.sqrt(np.diag(covariance(peer, errors)))
    df = DATA.loc[peer._data.index, errors.split(",")].nunique().min() - 1
    return peer.coef(), std_errors, 2 * stats.t.sf(np.abs(peer.coef() / std_errors), df)


def check(result, estimates, errors, p=None):
    found = pd.DataFrame(result["coefficients"].rows()).set_index("term").loc[estimates.index]
    assert_allclose(found.estimate, estimates, rtol=1e-8)
    assert_allclose(found.std_error, errors, rtol=1e-8)
    if p is not None:
        assert_allclose(found.p, p, rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize(("errors", "weight"), CASES)
@pytest.mark.parametrize("effects", [*EFFECTS, "person + firm"])
def test_absorbed_fits_equal_pyfixest(effects, errors, weight):
    formula = f"y ~ x + d | {effects}"
    result, peer = ours(formula, errors, weight=weight), fixest(formula, errors, weight)
    check(result, *inference(peer, errors))
    fit = result["fit"].rows()[0]
    assert fit["n"] == peer._N < len(DATA)
    assert_allclose([fit["r2"], fit["r2_within"]], [peer._r2, peer._r2_within], rtol=1e-8)


@pytest.mark.parametrize("errors", ["iid", "hc1", "shop", "state"])
def test_disconnected_sets_cost_fewer_parameters_than_in_pyfixest(errors):
    """Each of the three sets has a redundant level, where pyfixest assumes one in all."""
    formula = "y ~ x + d | firm + market"
    result, peer = ours(formula, errors), fixest(formula, errors)
    assert list(result["absorbed"]["redundant"]) == [0, 3]
    df = result["fit"]["df_error"][0] + (119 if errors == "state" else 0)
    check(result, peer.coef(), inference(peer, errors)[1] * np.sqrt((df - 2) / df))


@pytest.mark.parametrize("effects", ["firm + state", "firm + cell", "firm + cell + shop"])
def test_several_effects_nested_in_the_clusters_equal_pyfixest(effects):
    """Their redundant levels must not come off the count of parameters twice."""
    formula = f"y ~ x + d | {effects}"
    peer = fixest(formula, "state")
    check(ours(formula, "state"), *inference(peer, "state"))


@pytest.mark.parametrize(("errors", "weight"), CASES)
@pytest.mark.parametrize("effects", ["", "| firm + year"])
def test_two_stage_fits_equal_pyfixest(effects, errors, weight):
    formula = f"y ~ x {effects} | d ~ z1 + z2"
    result, peer = ours(formula, errors, weight=weight), fixest(formula, errors, weight)
    check(result, *inference(peer, errors))
    first = fixest(f"d ~ x + z1 + z2 {effects}", errors, weight)
    slopes = first.coef().to_numpy()[-2:]
    wald = slopes @ np.linalg.solve(covariance(first, errors)[-2:, -2:], slopes)
    assert_allclose(result["first_stage"]["f"], wald / 2, rtol=1e-7)


@pytest.mark.parametrize(("errors", "weight"), CASES[:3])
@pytest.mark.parametrize(("dummies", "effects"), [("", ""), ("+ C(year)", "| year")])
def test_two_stage_fits_equal_linearmodels(dummies, effects, errors, weight):
    result = ours(f"y ~ x {effects} | d ~ z1 + z2", errors, weight=weight)
    model = IV2SLS.from_formula(
        f"y ~ 1 + x {dummies} + [d ~ z1 + z2]", DATA, weights=DATA[weight] if weight else None
    )
    kind = {"iid": "unadjusted", "hc1": "robust", "shop": "clustered"}[errors]
    clusters = {"clusters": DATA.shop} if errors == "shop" else {}
    peer = model.fit(cov_type=kind, debiased=True, **clusters)
    check(result, peer.params[["x", "d"]], peer.std_errors[["x", "d"]])
    assert_allclose(result["fit"]["r2"], peer.rsquared)
    partial = peer.first_stage.diagnostics["partial.rsquared"]
    assert_allclose(result["first_stage"]["partial_r2"], partial)
    if errors == "iid":
        share = 1 - 7 / len(DATA) if effects else 1  # absorbed levels come off our n
        assert_allclose(result["sargan"]["chi_square"], peer.sargan.stat * share)


def test_two_effects_equal_panel_ols():
    data = DATA[DATA.firm < 120].drop_duplicates(["firm", "year"])
    peer = PanelOLS.from_formula(
        "y ~ x + d + EntityEffects + TimeEffects", data.set_index(["firm", "year"])
    ).fit()
    result = sscp.reg(data, formula="y ~ x + d | firm + year")
    check(result, peer.params, peer.std_errors, peer.pvalues)
    assert_allclose(result["fit"]["r2_within"], peer.rsquared)


@pytest.mark.parametrize("effects", [*EFFECTS[:3], "firm + market"])
def test_predictions_equal_pyfixest(sscp, effects):
    DATA.to_parquet("d.parquet")
    formula = f"y ~ x + d | {effects}"
    sscp("reg", "d.parquet", "-f", formula, "--weight", "w", "--save", "model.csv")
    sscp("score", "model.csv", "d.parquet", "-o", "scored.csv")
    predicted, alone = pd.read_csv("scored.csv").predicted, DATA.firm >= 120
    assert_allclose(predicted[~alone], fixest(formula, weight="w").predict(), atol=1e-7)
    assert_allclose(predicted[alone], DATA.y[alone])

"""--absorb from data to report, against fits with a dummy variable for each level."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sscp_cli as sscp
from sscp_cli.core import level_sums

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")
MODEL = "y ~ x + z | firm + year"


def panel(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = rng.integers(25, size=rows), rng.integers(2000, 2006, size=rows)
    x, z = rng.normal(size=rows) + firm / 9, rng.normal(size=rows) + year % 3
    return pd.DataFrame(
        {
            "firm": [f"f{i}" for i in firm],
            "year": year,
            "state": firm % 7,
            "shop": rng.integers(30, size=rows),
            "g": rng.choice(["a", "b", "c"], rows),
            "half": rng.integers(2, size=rows),
            "w": rng.uniform(0.5, 2, rows),
            "f": rng.integers(1, 4, rows),
            "x": x,
            "z": z,
            "y": 2 * x - z + np.sin(firm) + year % 4 + rng.normal(size=rows) * (1 + firm % 2),
        }
    )


def dummies(data, terms="x + z", effects="C(firm) + C(year)", weights=1.0):
    return smf.wls(f"y ~ {terms} + {effects}", data, weights=weights)


def check(result, truth, names=("x", "z"), terms=None):
    rows = {row["term"]: row for row in result["coefficients"].rows()}
    ours = [rows[term] for term in terms or names]
    assert_allclose([r["estimate"] for r in ours], truth.params[list(names)], rtol=1e-9)
    assert_allclose([r["std_error"] for r in ours], truth.bse[list(names)], rtol=1e-7)


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("weight", [None, "w"])
def test_slopes_errors_and_r_squared(precision, weight):
    data = panel()
    result = sscp.reg(data, formula=MODEL, weight=weight, precision=precision, block_rows=97)
    truth = dummies(data, weights=data[weight] if weight else 1.0).fit()
    check(result, truth)
    fit = result["fit"].rows()[0]
    assert fit["df_error"] == truth.df_resid
    assert_allclose([fit["r2"], fit["adj_r2"]], [truth.rsquared, truth.rsquared_adj])
    rest = dummies(data, "1", weights=data[weight] if weight else 1.0).fit()
    assert_allclose(fit["r2_within"], 1 - truth.ssr / rest.ssr)


def test_frequencies_are_repeated_rows():
    data = panel()
    truth = dummies(data.loc[data.index.repeat(data.f)]).fit(cov_type="HC1")
    check(sscp.reg(data, formula=MODEL, freq="f", robust="hc1"), truth)


def test_classes_terms_filters_crossings_and_expressions():
    data = panel(2000)
    result = sscp.reg(
        data, formula="y ~ x*g + z^2 | state^half + floor(year/2)", where="shop > 3", robust="hc0"
    )
    kept = data[data.shop > 3].assign(
        cell=lambda d: d.state * 2 + d.half, era=lambda d: d.year // 2
    )
    truth = dummies(kept, "x*g + I(z**2)", "C(cell) + C(era)").fit(cov_type="HC0")
    check(result, truth, ["x", "g[T.b]", "x:g[T.c]", "I(z ** 2)"], ["x", "g=b", "x*g=c", "z^2"])


@pytest.mark.parametrize("effect", ["state*half", "state^half"])
def test_the_flag_crosses_effects_as_a_formula_does(effect):
    data = panel()
    result = sscp.reg(data, "y", "x,z", absorb=effect)
    check(result, dummies(data, effects="C(2 * state + half)").fit())


def test_groups_alone_and_pooled():
    data = panel(900)
    table = sscp.build(data, formula=MODEL, by="half")
    found = sscp.reg(table, "y", "x,z")["coefficients"]
    truth = [dummies(own).fit().params[["x", "z"]] for _, own in data.groupby("half")]
    assert_allclose(found["estimate"], np.concatenate(truth))
    pooled = sscp.reg(table, "y", "x,z", pool=True, robust="hc1", data=data)
    check(pooled, dummies(data).fit(cov_type="HC1"))


def test_singletons_leave_n_and_the_clusters():
    data = panel()
    lone = panel(5, 1).assign(firm=list("abcdd"), year=[2000, 2001, 2002, 2003, 1990], shop=99)
    both = pd.concat([data, lone], ignore_index=True)
    ours, plain = (sscp.reg(d, formula=MODEL, cluster="shop") for d in (both, data))
    assert sum(ours["absorbed"]["singletons"]) == 5
    for column in ("n", "clusters", "r2", "r2_within", "mean", "rmse"):
        assert_allclose(ours["fit"][column], plain["fit"][column])
    check(ours, dummies(data).fit(cov_type="cluster", cov_kwds={"groups": data.shop}))


def sandwich(data, *ways):
    """The clustered covariance of the slopes, with no correction for small samples."""
    fit = dummies(data).fit()
    scores = pd.DataFrame(fit.model.exog * fit.resid.to_numpy()[:, None])
    sums = scores.groupby([data[way] for way in ways]).sum().to_numpy()
    bread = fit.normalized_cov_params
    return (bread @ (sums.T @ sums) @ bread.to_numpy()).to_numpy().diagonal()[-2:]


def test_an_effect_nested_in_the_clusters_costs_one_degree_of_freedom():
    data, n = panel(), 600
    result = sscp.reg(data, formula=MODEL, cluster="state")
    assert result["absorbed"]["nested"] == [1, 0]
    expected = sandwich(data, "state") * 7 / 6 * (n - 1) / (n - 2 - 6)
    assert_allclose(result["coefficients"]["std_error"], np.sqrt(expected), rtol=1e-7)


def test_two_way_clusters():
    data, n = panel(), 600
    result = sscp.reg(data, formula=MODEL, cluster="firm,shop", block_rows=100)
    meat = sandwich(data, "firm") + sandwich(data, "shop") - sandwich(data, "firm", "shop")
    expected = meat * 25 / 24 * (n - 1) / (n - 2 - 6)
    assert_allclose(result["coefficients"]["std_error"], np.sqrt(expected), rtol=1e-7)
    assert result["fit"]["clusters"] == [25]


def test_a_two_way_covariance_that_is_not_semidefinite_is_a_warning():
    with pytest.warns(sscp.SscpWarning, match="not positive semidefinite"):
        sscp.reg(panel(), "y", "x,z,w,f,shop", cluster=["half", "g"])


def test_within_warns_of_groups_nested_in_the_clusters():
    with pytest.warns(sscp.SscpWarning, match="nested.*--absorb"):
        sscp.reg(panel(), "y", "x", by="firm", within=True, cluster="state")


def test_a_huge_mean_costs_no_digits_and_an_explained_predictor_is_aliased():
    data = panel().assign(
        x=lambda d: (d.x * 64).round() / 64, size=lambda d: d.state * 0.1 + d.year
    )
    with pytest.warns(sscp.SscpWarning, match='"size" is aliased.*absorbed'):
        result = sscp.reg(data.assign(x=data.x + 1e12), "y", "x,size,z", absorb="firm,year")
    check(result, dummies(data).fit())


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_merged_updated_and_subtracted_tables_equal_one_build(tmp_path, suffix):
    parts = [panel(300, seed).assign(year=lambda d, seed=seed: d.year + seed) for seed in range(3)]
    parts[2] = parts[2].assign(g=lambda d: d.g.replace("c", "d"))
    paths = [tmp_path / "0.csv", tmp_path / "1.parquet", tmp_path / "2.csv"]
    how, state = {"formula": "y ~ x + z + g | firm + year", "weight": "w"}, tmp_path / f"s.{suffix}"
    for i, (part, path) in enumerate(zip(parts, paths)):
        (part.to_csv if path.suffix == ".csv" else part.to_parquet)(path, index=False)
        sscp.update(state, paths[: i + 1], **how)
    tables = [sscp.build(path, **how) for path in paths]
    for table, count in ((state, 3), (sscp.merge(tables), 3), (sscp.subtract(state, tables[2]), 2)):
        data = pd.concat(parts[:count])
        result = sscp.reg(table, "y", "x,z,g")
        check(result, dummies(data, "x + z + g", weights=data.w).fit())
        assert result["absorbed"]["levels"] == [25, 5 + count]


def test_tables_with_their_effects_in_another_order_merge_and_subtract():
    data, how = panel(), {"y": "y", "x": "x,z", "pool": True}
    first, second = (
        sscp.build(rows, absorb=effects, weight="w", by="g")
        for rows, effects in ((data[:400], "firm,year,shop"), (data[400:], "shop,firm,year"))
    )
    total = sscp.merge([first, second])
    for table, rows in ((total, data), (sscp.subtract(total, second), data[:400])):
        truth = dummies(rows, effects="C(firm) + C(year) + C(shop)", weights=rows.w).fit()
        check(sscp.reg(table, **how), truth)


def test_a_predictor_that_the_effects_explain_gets_one_warning():
    with pytest.warns(sscp.SscpWarning) as caught:
        sscp.reg(panel(), formula="y ~ x + state | firm + year")
    assert ['"state" is aliased' in str(warning.message) for warning in caught] == [True]


def test_clustered_least_squares_means_warn_of_their_errors():
    with pytest.warns(sscp.SscpWarning, match="may be far too small"):
        sscp.reg(panel(), formula="y ~ x + g | firm", cluster="firm", lsmeans="g")


def test_rows_of_other_levels_cannot_be_subtracted():
    data = panel()
    total, part = (sscp.build(d, formula=MODEL) for d in (data, data[:50].assign(firm="new")))
    with pytest.raises(sscp.DataError, match="absorbed level"):
        sscp.subtract(total, part, force=True)


def test_many_levels_read_alike_from_any_format_and_thread_count(tmp_path, monkeypatch):
    monkeypatch.setattr(level_sums, "WAITING_CELLS", 1000)
    rng = np.random.default_rng(0)
    data = panel(30_000).assign(firm=rng.integers(-10, 6000, size=30_000))
    data.to_csv(tmp_path / "a.csv")
    data.to_parquet(tmp_path / "a.parquet", row_group_size=7000)
    data.assign(firm="f" + data.firm.astype(str)).to_parquet(tmp_path / "b.parquet")
    within = data[["x", "y"]] - data.groupby("firm")[["x", "y"]].transform("mean")
    for name in ("a.csv", "a.parquet", "b.parquet"):
        one, many = (
            sscp.reg(
                tmp_path / name, formula="y ~ x | firm", cluster="firm", threads=t, block_rows=5000
            )
            for t in (1, 3)
        )
        assert one["coefficients"]["std_error"] == many["coefficients"]["std_error"]
        assert_allclose(
            one["coefficients"]["estimate"], within.x @ within.y / (within.x @ within.x)
        )
        assert one["fit"]["clusters"] == [(data.firm.value_counts() > 1).sum()]


def test_a_saved_model_predicts_and_its_effects_add_up(tmp_path):
    data = panel()
    result, fitted = (
        sscp.reg(data, formula=MODEL, fixed_effects=True),
        dummies(data).fit().predict(),
    )
    sscp.save(result.model, tmp_path / "model.csv")
    new = pd.concat([data, data[:1].assign(firm="unseen")])
    predicted = sscp.score(tmp_path / "model.csv", new)["predicted"].to_pandas()
    assert_allclose(predicted[:-1], fitted)
    assert np.isnan(predicted.iloc[-1])
    value = dict(zip(result["fixed_effects"]["level"], result["fixed_effects"]["estimate"]))
    slopes = data[["x", "z"]] @ result["coefficients"]["estimate"]
    assert_allclose(slopes + data.firm.map(value) + data.year.astype(str).map(value), fitted)


def test_a_prediction_across_disconnected_sets_is_a_warning():
    data = panel().assign(year=lambda d: d.year + 100 * (d.state == 0))
    result = sscp.reg(data, formula=MODEL)
    assert result["absorbed"]["redundant"] == [0, 2]
    with pytest.warns(sscp.SscpWarning, match="cannot estimate 1 row"):
        sscp.score(result, data[data.state == 0][:1].assign(year=2000))


def test_other_analyses_use_the_absorbed_matrix():
    data = panel()
    table = sscp.build(data, formula=MODEL)
    left = pd.DataFrame({n: dummies(data.assign(y=data[n]), "1").fit().resid for n in "xzy"})
    assert_allclose(sscp.corr(table)["matrix"]["y"], left.corr()["y"])
    assert_allclose(
        sscp.pca(table)["eigenvalues"]["eigenvalue"], np.linalg.eigvalsh(left.corr())[::-1]
    )
    truth = dummies(data).fit()
    for analysis in (sscp.ridge_trace, sscp.lasso):
        result = analysis(table, "y", lambdas=[0])
        assert_allclose(result["coefficients"]["estimate"], truth.params[["x", "z"]], rtol=1e-6)
        assert_allclose(sscp.score(result, data)["predicted"], truth.predict(), rtol=1e-5)


def test_a_formula_may_absorb_only_some_of_a_tables_effects():
    data = panel()
    table = sscp.build(data, formula=MODEL)
    result = sscp.reg(table, formula="y ~ x + z | year", robust="hc1", data=data)
    check(result, dummies(data, effects="C(year)").fit(cov_type="HC1"))
    with pytest.raises(sscp.UsageError, match="sscp build"):
        sscp.reg(table, formula="y ~ x | shop")


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 3},
        {"missing": "patterns"},
        {"missing": "pairwise"},
        {"by": "half", "cv": True},
        {"by": "half", "within": True},
        {"robust": "hc3"},
        {"intercept": False},
    ],
)
def test_what_cannot_be_exact_is_refused(options):
    with pytest.raises(sscp.UsageError, match="absorb"):
        sscp.reg(panel(), formula=MODEL, **options)


@pytest.mark.parametrize("options", [{"x": "x", "lsmeans": "firm"}, {"x": "x,firm"}])
def test_an_absorbed_effect_is_not_a_variable(options):
    with pytest.raises(sscp.UsageError, match='"firm" is absorbed'):
        sscp.reg(sscp.build(panel(), absorb="firm"), "y", **options)


@pytest.mark.parametrize("errors", [{"robust": "hc1"}, {"cluster": "state"}])
@pytest.mark.parametrize("options", [{}, {"weight": "w", "freq": "f"}, {"by": "half"}])
@pytest.mark.parametrize("column", ["firm", "year"])
def test_a_second_pass_refuses_rows_whose_levels_have_changed(column, options, errors):
    data = panel().assign(x=lambda d: d.x + 1e6)
    table = sscp.build(data, formula=MODEL, **options)
    assert sscp.reg(table, "y", data=data[::-1], **errors)["fit"]["vcov"][0] != "iid"
    first = data.iloc[0]
    alike = (data[column] != first[column]) & (data.half == first.half) & (data.f == first.f)
    rows = [0, data.index[alike][0]]
    data.loc[rows, column] = data.loc[rows[::-1], column].to_numpy()
    with pytest.raises(sscp.DataError, match="another absorbed level"):
        sscp.reg(table, "y", data=data, **errors)

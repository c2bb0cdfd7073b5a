"""cancorr, reg --manova and corr --cronbach. canonical_figures.R recorded the figures from R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.multivariate.cancorr import CanCorr
from statsmodels.multivariate.manova import MANOVA
from support import close, correlated, frame

import sscp_cli
from sscp_cli import DataError, SscpWarning, UsageError

HERE = Path(__file__).parent
IRIS, PENGUINS = (HERE.parents[2] / "sample_data" / f"{name}.csv" for name in ("iris", "penguins"))
R = pd.read_csv(HERE / "canonical_figures.csv").groupby("name")["value"].agg(list)
SEPALS, PETALS = ["sepal_length", "sepal_width"], ["petal_length", "petal_width"]
X, Y = ["x1", "x2", "x3"], ["x4", "x5", "y"]
reversed_item = pytest.warns(SscpWarning, match=r'other way.*: "sepal_width"\.')


def numbers(table):
    return frame(table).select_dtypes("number").to_numpy()


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    return correlated(90, 6).assign(g=rng.choice(list("abcd"), 90), w=rng.uniform(1, 3, 90))


def test_cancorr_equals_r():
    result = sscp_cli.cancorr(IRIS, SEPALS, PETALS)
    close(result["correlations"]["r"], R["cancor_r"])
    close(np.abs(numbers(result["coefficients"])).ravel(), np.abs(R["cancor_coefficients"]))


def test_cancorr_tests_equal_statsmodels(data):
    ours = frame(sscp_cli.cancorr(data, X, Y)["correlations"])
    truth = CanCorr(data[Y], data[X]).corr_test().stats
    columns = ["Canonical Correlation", "Wilks' lambda", "F Value", "Num DF", "Den DF", "Pr > F"]
    close(ours[["r", "wilks", "f", "df", "df_error", "p"]], truth[columns], 1e-7)


def test_the_variates_of_residuals_have_the_stated_correlations(data):
    result = sscp_cli.cancorr(data, X, Y, partial="x6")
    left = sm.OLS(data[X + Y], sm.add_constant(data["x6"])).fit().resid.to_numpy()
    weights, r = numbers(result["coefficients"]), np.diag(result["correlations"]["r"])
    variates = np.hstack([left[:, :3] @ weights[:3], left[:, 3:] @ weights[3:]])
    close(variates.T @ variates / 88, np.block([[np.eye(3), r], [r, np.eye(3)]]), atol=1e-9)
    both = np.corrcoef(left.T, variates.T)
    close(numbers(result["structure"]), np.vstack([both[:3, 6:9], both[3:6, 9:]]))
    close(numbers(result["std_coefficients"]), weights * left.std(axis=0, ddof=2)[:, None])
    assert (numbers(result["structure"])[:3].sum(axis=0) > 0).all()


def test_a_class_gives_the_canonical_discriminants():
    result = sscp_cli.cancorr(IRIS, with_vars="species")
    close(result["correlations"]["eigenvalue"], [32.1919, 0.2854], 1e-4)  # PROC CANDISC's example
    assert result["correlations"]["df"] == [8, 3]
    assert "Canonical discriminant analysis" in str(result)


def test_a_collinear_variable_changes_nothing(data):
    with pytest.warns(SscpWarning, match='coefficients of 0: "total", "one"'):
        result = sscp_cli.cancorr(
            data.assign(total=data.x1 + data.x2, one=1), [*X, "total", "one"], Y
        )
    close(numbers(result["correlations"]), numbers(sscp_cli.cancorr(data, X, Y)["correlations"]))
    assert not numbers(result["coefficients"])[3:5].any()


def test_cancorr_within_groups_and_with_absorbed_effects(data):
    truth = sscp_cli.cancorr(data, X, Y, partial="g", weight="w")
    for how in ({"by": "g", "within": True}, {"absorb": "g"}):
        result = sscp_cli.cancorr(data, X, Y, weight="w", **how)
        for name in truth:
            close(numbers(result[name]), numbers(truth[name]), 1e-7)


def test_cancorr_says_when_it_has_no_answer(data):
    with pytest.warns(SscpWarning, match="no tests"):
        assert np.isnan(sscp_cli.cancorr(data[:6], X, Y)["correlations"]["p"]).all()
    with pytest.warns(SscpWarning, match="A correlation is 1"):
        sscp_cli.cancorr(data.assign(y=data.x1 - data.x4), X, Y)
    with pytest.raises(UsageError, match="Both --vars and --with"):
        sscp_cli.cancorr(data, X, X)
    with pytest.raises(DataError, match="Nothing in --with varies"):
        sscp_cli.cancorr(data.assign(y=1), X, "y")


def test_manova_equals_car():
    y, x = "bill_length_mm,bill_depth_mm,flipper_length_mm", "body_mass_g,species,sex,species*sex"
    table = frame(sscp_cli.reg(PENGUINS, y, x, manova=True)["manova"])
    close(table[["value", "f", "df", "df_error"]].to_numpy().ravel(), R["manova"])


def test_weighted_manova_equals_statsmodels_however_the_groups_are_removed(data):
    root = np.sqrt(data[["w"]].to_numpy())
    design = pd.concat([data[X], pd.get_dummies(data.g, dtype=float)], axis=1).to_numpy()
    tests = [(name, np.eye(7)[[j]]) for j, name in enumerate(X)]
    found = MANOVA(data[Y].to_numpy() * root, design * root).mv_test(tests).results
    columns = ["Value", "F Value", "Num DF", "Den DF", "Pr > F"]
    truth = np.vstack([found[name]["stat"][columns] for name in X])
    for how in ({"x": [*X, "g"]}, {"x": X, "by": "g", "within": True}, {"x": X, "absorb": "g"}):
        result = sscp_cli.reg(data, Y, weight="w", manova=True, **how)
        close(numbers(result["manova"])[:12], truth, 1e-7)


@pytest.mark.parametrize(
    "how",
    [
        {"robust": "hc1"},
        {"cluster": "g"},
        {"select": "forward"},
        {"endog": "x3", "instruments": "x6"},
        {"y": "y"},
    ],
)
def test_manova_refuses(data, how):
    with pytest.raises(UsageError, match="--manova"):
        sscp_cli.reg(data, **{"y": Y, "x": X, "manova": True} | how)


def test_manova_refuses_dependent_responses(data):
    with pytest.raises(DataError, match='explain all of "y"'):
        sscp_cli.reg(data.assign(y=data.x4 + data.x1), Y, X, manova=True)


def test_cronbach_equals_psych():
    with reversed_item:
        result = sscp_cli.corr(IRIS, SEPALS + PETALS, cronbach=True)
    close(numbers(result["reliability"])[0], [*R["alpha"], 4])
    close(numbers(result["items"]).ravel(), R["items"])


def test_pairwise_cronbach():
    holes = pd.read_csv(IRIS)[SEPALS + PETALS]
    holes.iloc[:20, 0] = holes.iloc[139:, 3] = np.nan
    with reversed_item:
        result = sscp_cli.corr(sscp_cli.build(holes, missing="pairwise"), cronbach=True)
    standardized = 4 / 3 * (1 - 4 / holes.corr().to_numpy().sum())
    close(numbers(result["reliability"])[0], [R["pairwise_alpha"][0], standardized, 4])


def test_cronbach_leaves_out_constants_and_refuses_classes(data):
    iris = pd.read_csv(IRIS).assign(one=1)
    with pytest.warns(SscpWarning, match="onstant"):
        result = sscp_cli.corr(iris, [*PETALS, "one"], cronbach=True)
    close(
        result["reliability"]["alpha"],
        2 - 2 * iris[PETALS].var().sum() / iris[PETALS].sum(axis=1).var(),
    )
    with pytest.raises(UsageError, match="cannot take a class"):
        sscp_cli.corr(data, "x1,g", cronbach=True)


@pytest.mark.parametrize(
    ("command", "table", "line"),
    [
        (["cancorr", "--vars", "x1,x2", "--with", "x3,y"], "correlations", "r2"),
        (["corr", "--vars", "x1,x2,y", "--cronbach"], "reliability", "alpha"),
        (["reg", "-y", "x1,y", "-x", "x2", "--manova"], "manova", "pillai"),
    ],
)
def test_saved_groups_slices_and_formats(sscp, data, tmp_path, command, table, line):
    saved, rows = tmp_path / "table.csv", tmp_path / "rows.csv"
    data["k"] = np.arange(90) % 13
    sscp_cli.build(data, by="k", output=saved)
    data[data.k == 3].to_csv(rows, index=False)
    sliced, truth = (
        pd.DataFrame(json.loads(sscp(*command, *source, "--format", "json").out)[table])
        for source in ([saved, "--where", "k == 3", "--pool"], [rows])
    )
    pd.testing.assert_frame_equal(sliced, truth)
    for form in ("text", "markdown", "latex"):
        report = sscp(*command, saved, "--format", form).out
        assert "for each of 13 groups" in report
        assert line in report


def test_a_correlation_table_from_sas(data, tmp_path):
    path = tmp_path / "corr.csv"
    matrix = data[X + Y].corr().rename_axis("_NAME_").reset_index()
    matrix.insert(0, "_TYPE_", "CORR")
    matrix.to_csv(path, index=False)
    result, truth = sscp_cli.cancorr(path, X, Y, n=90), sscp_cli.cancorr(data, X, Y)
    close(numbers(result["correlations"]), numbers(truth["correlations"]), 1e-7)
    close(numbers(result["coefficients"]), numbers(truth["std_coefficients"]), 1e-7)
    with pytest.warns(SscpWarning, match="no N row"):
        unknown = sscp_cli.cancorr(path, X, Y)
    assert np.isnan(unknown["correlations"]["p"]).all()
    close(numbers(unknown["coefficients"]), numbers(truth["std_coefficients"]), 1e-7)


def test_cronbach_with_weights_within_groups_and_from_sas(data, sscp):
    def alpha(covariance):
        return 1.5 * (1 - np.trace(covariance) / np.sum(covariance))

    def found(source, **options):
        return sscp_cli.corr(source, X, cronbach=True, **options)["reliability"]["alpha"]

    data[X] = data[X].abs().cumsum(axis=1)
    data["w"] = 1.0 + np.arange(len(data)) % 7
    close(found(data, weight="w"), alpha(np.cov(data[X].T, aweights=data.w)))
    within = alpha(np.cov((data[X] - data.groupby("g")[X].transform("mean")).T))
    close(found(data, by="g", within=True), within)
    close(found(data, absorb="g"), within)
    data[X].to_csv("items.csv", index=False)
    for type_ in ("sscp", "cov", "corr"):
        sscp("build", "items.csv", "--type", type_, "-o", f"{type_}.csv")
        close(found(f"{type_}.csv"), alpha(np.cov(data[X].T)))

"""--missing patterns: each analysis equals one of the rows that are complete in its variables."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close, frame
from survey import assert_fit, ols, survey, written

import sscp_cli

GAPS = "yabg"
MODELS = {
    "y ~ a": "y ~ a",
    "k ~ w": "k ~ w",
    "y ~ g*b": "y ~ g*b",
    "w ~ g*h": "w ~ g*h",
    "w ~ g:b": "w ~ g:b",
    "w ~ h + a:b": "w ~ h + a:b",
    "log(y) ~ I(a/b)": "np.log(y) ~ I(a/b)",
}
RECIPE = {"classes": "g,h", "terms": ["g*b", "g*h", "a*b", "log(y)", "a/b"], "missing": "patterns"}


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("path", ["d.csv", "d.parquet"])
def test_each_model_has_its_own_rows(path, precision):
    data = survey(gaps=GAPS)
    sscp_cli.build(written(data, path), **RECIPE, precision=precision, output=f"t.{path}")
    table = sscp_cli.load(f"t.{path}")
    for ours, theirs in MODELS.items():
        assert_fit(sscp_cli.reg(table, formula=ours), ols(theirs, data))
    variables = frame(sscp_cli.info(table)["variables"]).set_index("variable")
    close(variables.loc[[*"yab"], ["n", "mean"]], data[[*"yab"]].agg(["count", "mean"]).T)


def test_without_the_kernels(shell):
    data = survey(gaps=GAPS)
    shell(f"sscp {written(data, 'd.csv')} --missing patterns --class g -o t.csv", SSCP_KERNELS="0")
    assert_fit(sscp_cli.reg("t.csv", "y", "a,g"), ols("y ~ a + g", data))


def test_weights_frequencies_and_groups():
    data = survey(gaps="yabgwh")
    weighted = sscp_cli.build(data, missing="patterns", classes="g", weight="w", by="h")
    rows = data.dropna(subset=[*"yagwh"])
    expected = smf.wls("y ~ a + g", rows, weights=rows.w).fit()
    assert_fit(sscp_cli.reg(weighted, "y", "a,g", pool=True), expected)
    found = frame(sscp_cli.reg(weighted, "y", "a,g")["coefficients"])
    for level, part in rows.groupby("h"):
        expected = smf.wls("y ~ a + g", part, weights=part.w).fit()
        close(sorted(found.estimate[found.h == level]), sorted(expected.params))
    counted = sscp_cli.build(data, missing="patterns", freq="k")
    repeated = data.loc[data.index.repeat(data.k)].reset_index()
    assert_fit(sscp_cli.reg(counted, "y", "a"), ols("y ~ a", repeated))


def test_cross_validation_holds_out_the_models_own_rows():
    data = survey(gaps=GAPS)
    table = sscp_cli.build(data, missing="patterns", by="k")
    rows = data.dropna(subset=["y", "a"])
    errors = [
        part.y - ols("y ~ a", rows[rows.k != k]).predict(part) for k, part in rows.groupby("k")
    ]
    close(sscp_cli.reg(table, "y", "a", cv=True)["fit"]["cv_mse"], (pd.concat(errors) ** 2).mean())
    folded = sscp_cli.build(data, **RECIPE, folds=4, output="t.csv")
    result = sscp_cli.reg("t.csv", "y", "a", cv=True)
    assert_fit(result, expected := ols("y ~ a", data))
    assert len({key[-1] for key in folded.groups}) == 4
    assert 1 < result["fit"]["cv_mse"][0] / (expected.ssr / expected.nobs) < 1.2


@pytest.mark.parametrize("folds", [0, 3])
def test_merge_update_and_subtract(folds):
    one, two = survey(seed=1, gaps="ya"), survey(seed=2, gaps="bg")
    paths = written(one, "1.csv"), written(two, "2.csv")
    first, second = (sscp_cli.build(path, **RECIPE, folds=folds) for path in paths)
    sscp_cli.update("state.csv", paths[0], **RECIPE, folds=folds)
    updated, both = sscp_cli.update("state.csv", paths), pd.concat([one, two], ignore_index=True)
    merged, rest = sscp_cli.merge([first, second]), sscp_cli.subtract(updated, first)
    for table, rows in ((updated, both), (merged, both), (rest, two)):
        for formula in ("y ~ a", "y ~ g*b"):
            assert_fit(sscp_cli.reg(table, formula=formula), ols(formula, rows))
    with pytest.raises(sscp_cli.DataError, match="--missing"):
        sscp_cli.merge([first, sscp_cli.build(paths[1], folds=folds)])


def test_the_second_pass():
    data = survey(gaps=GAPS)
    table = sscp_cli.build(written(data, "d.csv"), **RECIPE)
    for ours, theirs in MODELS.items():
        result = sscp_cli.reg(table, formula=ours, robust="hc2", data="d.csv")
        assert_fit(result, ols(theirs, data, cov_type="HC2"))


@pytest.mark.parametrize(
    ("analyse", "name"),
    [
        (lambda source, _: sscp_cli.corr(source, "y,a", pool=True, by="h"), "pairs"),
        (lambda source, _: sscp_cli.pca(source, "y,a", within=True, by="h"), "loadings"),
        (lambda source, _: sscp_cli.lasso(source, "y", "a,w", by="h"), "path"),
        (lambda source, _: sscp_cli.ridge_trace(source, "y", "a,w", by="h"), "trace"),
        (lambda source, d: sscp_cli.discrim(source, "y,a", by="h", loo=True, data=d), "errors"),
    ],
)
def test_other_analyses(analyse, name):
    data = survey(gaps=GAPS)
    rows = data.dropna(subset=["y", "a"]).drop(columns="b")
    ours = analyse(sscp_cli.build(data, missing="patterns", by="h"), data)
    pd.testing.assert_frame_equal(frame(ours[name]), frame(analyse(rows, rows)[name]), rtol=1e-8)


def test_a_level_or_a_column_without_rows():
    data = survey()
    data.loc[data.g == "east", "a"] = np.nan
    data.loc[data.g != "east", "b"] = np.nan
    table = sscp_cli.build(data.assign(empty=np.nan), classes="g", missing="patterns")
    assert_fit(sscp_cli.reg(table, "y", "a,g"), ols("y ~ a + g", data.dropna(subset="a")))
    assert_fit(sscp_cli.reg(table, "y", "k"), ols("y ~ k", data))
    with pytest.raises(sscp_cli.DataError, match="No row has a value for all of"):
        sscp_cli.reg(table, "y", "a,b")


def test_too_many_patterns_name_the_columns_to_blame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 10)), columns=[*"abcdefghij"])
    data[[*"cdefghij"]] = data[[*"cdefghij"]].mask(rng.random((500, 8)) < 0.5)
    with pytest.raises(sscp_cli.DataError, match="patterns of missing values") as error:
        sscp_cli.build(data, missing="patterns", max_cells=50_000, max_columns=20)
    assert '"c"' in str(error.value) and '"a"' not in str(error.value)


@pytest.mark.parametrize(
    ("gaps", "x", "options", "warns"),
    [
        (40, "a", {}, True),
        (10, "a", {}, False),
        (40, "a,b", {}, False),
        (40, "log(b+1)", {"terms": "log(b+1)"}, False),
        (40, "a", {"vars": "y,a", "terms": "log(b+1)"}, True),
        (40, "a", {"missing": "patterns"}, False),
        (40, "a", {"weight": "b"}, False),
        (40, "a", {"weight": "b", "terms": "b^2"}, False),
    ],
)
def test_the_warning_of_rows_lost_to_unused_columns(gaps, x, options, warns):
    data = survey()
    data.loc[: gaps - 1, "b"] = np.nan
    table = sscp_cli.build(data, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sscp_cli.reg(table, "y", x)
    assert any("--missing patterns" in str(each.message) for each in caught) == warns

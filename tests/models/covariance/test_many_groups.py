"""Robust errors and tests of classes for many groups at once, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sscp_cli
from sscp_cli.engine import second_pass
from sscp_cli.models import batching

GROUPS = 24


@pytest.fixture(scope="module")
def rows():
    """Groups of unlike sizes in random order. Every fifth lacks a level, and has other terms."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(GROUPS), rng.integers(12, 40, GROUPS))
    x, w = rng.normal(size=len(g)) + 100 * g, rng.uniform(0.5, 2, len(g))
    c = np.where(g % 5, np.resize([*"abc"], len(g)), np.resize([*"ab"], len(g)))
    y, z = x * g + rng.normal(size=(2, len(g))) * (1 + g) * w
    return pd.DataFrame({"g": g, "x": x, "c": c, "w": w, "y": y, "z": z}).sample(
        frac=1, random_state=0
    )


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batching, "BATCH_GROUPS", 10)


def assert_like_statsmodels(result, rows, kind):
    coefficients, fits, effects = (
        result[t].to_pandas() for t in ("coefficients", "fit", "effects")
    )
    assert max(len(batch.keys) for batch in result.results) > 3
    assert sorted({*map(int, fits.g)}) == sorted({*rows.g})
    for key, own in rows.groupby("g"):
        for response in ("y", "z"):
            model = smf.wls(f"{response} ~ c + x", own, weights=own.w)
            truth = model.fit(cov_type=kind.upper(), use_t=True)
            chosen = f"g == '{key}' and response == '{response}'"
            assert_allclose(coefficients.query(chosen).std_error, truth.bse, 1e-7)
            assert_allclose(fits.query(chosen).f, truth.fvalue, 1e-7)
            test = truth.f_test(np.eye(len(truth.params))[1:-1])
            assert_allclose(effects.query(chosen)[["f", "p"]], [[test.fvalue, test.pvalue]], 1e-7)


@pytest.mark.parametrize(
    ("kind", "precision"), [("hc0", "double"), ("hc1", "extended"), ("hc3", "double")]
)
def test_errors_from_rows_in_many_files(rows, kind, precision, tmp_path, monkeypatch):
    monkeypatch.setattr(second_pass, "FEW_GROUPS", 2)
    monkeypatch.setattr(second_pass, "ROWS_FOR_A_GROUP", 9)
    for number, start in enumerate(range(0, len(rows), 100)):
        rows[start : start + 100].to_csv(tmp_path / f"{number}.csv.gz", index=False)
    options = {"y": ["y", "z"], "x": ["c", "x"], "classes": "c", "by": "g", "weight": "w"}
    result = sscp_cli.reg(tmp_path, robust=kind, precision=precision, min_rows=18, **options)
    large = rows[rows.groupby("g").g.transform("size") >= 18]
    assert len(large) < len(rows)
    assert_like_statsmodels(result, large, kind)


@pytest.mark.parametrize("name", ["sums.csv", "sums.parquet"])
def test_errors_from_merged_subtracted_and_saved_fourth_moments(rows, name, tmp_path):
    def build(part):
        return sscp_cli.build(part, by="g", classes="c", weight="w", sandwich=True, folds=2)

    # The first part's groups have fewer rows than variables, and so fewer coordinates.
    few, gone, rest = (build(part) for part in (rows[:30], rows[30:70], rows[70:]))
    sscp_cli.save(few + gone + rest - gone, tmp_path / name)
    result = sscp_cli.reg(tmp_path / name, y=["y", "z"], x=["c", "x"], robust="hc1", min_rows=16)
    kept = pd.concat([rows[:30], rows[70:]])
    assert_like_statsmodels(result, kept[kept.groupby("g").g.transform("size") >= 16], "hc1")


def test_errors_of_rolling_windows(rows):
    rows = rows.assign(day=rows.groupby("g").cumcount() // 2, x=rows.x % 7).query("g < 3")
    table = sscp_cli.build(rows, vars=["y", "x"], by=["day", "g"], sandwich=True)
    options = {"by": "g", "rolling": "day", "window": "4 values", "robust": "hc1"}
    slopes = sscp_cli.reg(table, y="y", **options)["coefficients"].to_pandas().query("term == 'x'")
    assert len(slopes) == (rows.groupby("g").day.nunique() - 3).sum()
    for g, day, found in zip(slopes.g.astype(int), slopes.day.astype(int), slopes.std_error):
        own = rows[(rows.g == g) & rows.day.between(day - 3, day)]
        assert_allclose(found, sm.OLS(own.y, sm.add_constant(own.x)).fit(cov_type="HC1").bse["x"])


def test_type_2_tests_of_a_product(rows):
    effects = sscp_cli.reg(rows, formula="y ~ c * x", by="g")["effects"].to_pandas()
    for key, own in rows.groupby("g"):
        own = own.assign(x=own.x - own.x.mean())
        truth = sm.stats.anova_lm(smf.ols("y ~ c * x", own).fit(), typ=2).loc[["c", "c:x"]]
        found = effects[effects.g == str(key)][["ss2", "df", "f", "p"]]
        assert_allclose(found, truth, 1e-6)


def test_only_a_group_with_a_singular_covariance_is_warned_of_it(rows):
    rows = rows[rows.g % 5 > 0].copy()
    lone = rows.g.eq(7) & rows.c.ne("c")
    rows = rows[~lone | ~rows.duplicated(["g", "c"])]
    with pytest.warns(sscp_cli.SscpWarning) as caught:
        result = sscp_cli.reg(rows, formula="y ~ c + x", by="g", robust="hc0")
    assert [str(each.message)[:45] for each in caught if "singular" in str(each.message)] == [
        'Group "g=7": The robust covariance is singula'
    ]
    fits = result["fit"].to_pandas()
    assert [*fits.g[fits.f.isna()]] == ["7"]


def test_errors_from_a_saved_slice_whose_groups_joined_unequally_many(rows, tmp_path):
    parts = rows.assign(part=np.arange(len(rows)) % (3 - rows.g % 3))
    table = sscp_cli.build(parts, by=["g", "part"], classes="c", weight="w", sandwich=True)
    sscp_cli.save(sscp_cli.convert(table, by="g"), tmp_path / "slice.parquet")
    result = sscp_cli.reg(tmp_path / "slice.parquet", y=["y", "z"], x=["c", "x"], robust="hc1")
    assert_like_statsmodels(result, rows, "hc1")


@pytest.mark.parametrize(
    "options",
    [
        {"robust": "hc3"},
        {"robust": "hc3", "by": "g"},
        {"robust": "hc1", "by": "g", "within": True},
        {"cluster": "g"},
        {"cluster": "g", "cluster_type": "cr2"},
    ],
    ids=str,
)
def test_errors_from_rows_do_not_depend_on_an_origin_that_dwarfs_the_spread(options):
    rng = np.random.default_rng(0)
    x, noise = rng.integers(-4, 5, (2, 90)).astype(float)
    near = pd.DataFrame({"g": np.arange(90) % 6, "x": x, "y": 3 * x + noise})
    far = near.assign(x=x + 2.0**48, y=near.y + 1.7e15)
    errors = [
        sscp_cli.reg(rows, y="y", x="x", precision="extended", **options)["coefficients"]
        .to_pandas()
        .query("term == 'x'")
        .std_error
        for rows in (far, near)
    ]
    assert_allclose(*errors, 1e-10)

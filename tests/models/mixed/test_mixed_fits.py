"""Mixed models against the dense covariance, and against figures that were recorded from lmerTest.

To record them again: write `pupils()` to pupils.csv, then `Rscript record.R lmer_cases.json
lmer_figures.json`. They are from lme4 1.1-31 and lmerTest 3.1-3.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mixed_support import Dense, assert_same_fit, pupils, variances_of
from scipy.stats import multivariate_normal
from support import close

import sscp_cli
from sscp_cli.models.mixed import linked, optimum

DATA = pupils()
ONE, ROOM = np.ones(len(DATA)), 3 * DATA.school + DATA.room
CASES, FIGURES = (
    json.loads((Path(__file__).parent / f"lmer_{name}.json").read_text())
    for name in ("cases", "figures")
)
ARMS = [1.0 * (DATA.arm == level) for level in "pqr"]
# A formula, its fixed columns, and each grouping's labels and columns.
MODELS = [
    ("y ~ x + (1 | school)", [ONE, DATA.x], [(DATA.school, [ONE])]),
    ("y ~ 0 + x + (0 + x | school)", [DATA.x], [(DATA.school, [DATA.x])]),
    ("y ~ z + (x || school)", [ONE, DATA.z], [(DATA.school, [ONE, DATA.x])]),
    ("y ~ 0 + arm + (1 | school/room)", ARMS, [(DATA.school, [ONE]), (ROOM, [ONE])]),
    (
        "y ~ x + (1 | rater) + (1 | school) + (1 | school:room)",
        [ONE, DATA.x],
        [(DATA.rater, [ONE]), (DATA.school, [ONE]), (ROOM, [ONE])],
    ),
    (
        "y ~ x + (x | school) + (z | rater)",
        [ONE, DATA.x],
        [(DATA.school, [ONE, DATA.x]), (DATA.rater, [ONE, DATA.z])],
    ),
    (
        "y ~ x + (x | school/room)",
        [ONE, DATA.x],
        [(DATA.school, [ONE, DATA.x]), (ROOM, [ONE, DATA.x])],
    ),
]

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")


@pytest.mark.parametrize(("formula", "fixed", "random"), MODELS, ids=[m[0] for m in MODELS])
@pytest.mark.parametrize(
    ("ml", "weight", "precision"), [(False, None, "double"), (True, "w", "extended")]
)
def test_a_fit_is_the_optimum_of_the_dense_likelihood(
    formula, fixed, random, ml, weight, precision
):
    options = {"ml": ml, "weight": weight, "precision": precision, "random_effects": True}
    result = sscp_cli.mixed(DATA, formula, **options)
    dense = Dense(DATA.y, fixed, random, weight and DATA[weight], reml=not ml)
    blocks, residual = variances_of(result)
    deviance, estimates, covariance = dense.fit(blocks, residual)
    close(result["fit"]["deviance"], deviance)
    close(result["coefficients"]["estimate"], estimates)
    close(result["coefficients"]["std_error"], np.sqrt(np.diag(covariance)))
    means, errors = dense.predictions(blocks, residual)
    close(result["random_effects"]["estimate"], means, atol=1e-9)
    close(result["random_effects"]["std_error"], errors, 1e-7)
    rng = np.random.default_rng(0)
    for _ in range(8):
        turns = [np.eye(len(b)) + 1e-4 * rng.normal(size=b.shape) * (b != 0) for b in blocks]
        nearby = [turn @ block @ turn.T for turn, block in zip(turns, blocks)]
        assert dense.fit(nearby, residual * (1 + 1e-4 * rng.normal()))[0] > deviance


@pytest.mark.parametrize(
    ("case", "figures"), [*zip(CASES, FIGURES)], ids=[case["formula"] for case in CASES]
)
def test_figures_equal_those_of_lmertest(case, figures):
    options = {"ml": case["ml"], "weight": case.get("weight"), "random_effects": True}
    result = sscp_cli.mixed(DATA, case["formula"], **options)
    levels = result["random_effects"].to_pandas()
    found = result["fit"].columns | result["coefficients"].columns
    found |= {name: result["effects"][name] for name in ("f", "df_error")} | {
        "variance": sorted(result["variance"]["variance"]),
        "r": sorted(result["random_correlations"]["r"]) if "random_correlations" in result else [],
        "extreme_effects": levels.estimate.agg(["min", "max"]),
        "extreme_errors": levels.std_error.agg(["min", "max"]),
    }
    for name, expected in figures.items():
        assert [*found[name]] == pytest.approx(expected, 1e-9 if name == "deviance" else 1e-4), name


def test_a_balanced_split_plot_has_the_tests_and_means_of_its_analysis_of_variance():
    """Two sexes of 5 subjects each, who all have each of 3 arms once."""
    rng = np.random.default_rng(1)
    y = rng.normal(size=(2, 5, 3)) + 3 * rng.normal(size=(2, 5, 1))
    sex, subject, arm = np.indices(y.shape).reshape(3, -1)
    data = {"y": y.ravel(), "sex": sex, "id": 5 * sex + subject, "arm": arm}
    result = sscp_cli.mixed(
        data,
        "y ~ sex*arm + (1 | id)",
        classes="sex,arm",
        lsmeans="sex",
        test="arm=1 = arm=2",
        estimate="Intercept + sex=1",
    )
    between = 3 * y.mean(axis=2).var(axis=1, ddof=1).mean()
    left = y - y.mean(axis=2, keepdims=True)
    within = 5 * left.var(axis=1).sum() / 16
    squares = [15 * y.mean(axis=(1, 2)).var(ddof=1), 10 * y.mean(axis=(0, 1)).var(ddof=1)]
    close(result["effects"]["f"][:2], np.divide(squares, [between, within]), 1e-6)
    close(result["effects"]["df_error"], [8, 16, 16], 1e-3)
    close(result["fit"]["icc"], (between - within) / (between + 2 * within), 1e-6)
    close(result["lsmeans"]["estimate"], y.mean(axis=(1, 2)))
    close(result["lsmeans"]["std_error"], np.sqrt(between / 15), 1e-6)
    close(result["differences"]["df"], 8, 1e-3)
    close(result["tests"]["f"], np.diff(y[0, :, 1:].mean(axis=0)) ** 2 / (0.4 * within), 1e-6)
    close(result["estimates"]["estimate"], y[1, :, 0].mean())
    mixture = (between + 2 * within) ** 2 / (between**2 / 8 + (2 * within) ** 2 / 16)
    close(result["estimates"]["df"], mixture, 1e-3)


@pytest.mark.parametrize("share", [0.0, 2.0], ids=["dense", "sparse"])
def test_bundles_and_large_sets_change_nothing(monkeypatch, share):
    formulas = ["y ~ x + (x | school/room)", "y ~ x + (1 | school:room) + (z | rater)"]
    expected = [sscp_cli.mixed(DATA, formula, random_effects=True) for formula in formulas]
    for name, value in {"DENSE_SHARE": share, "SMALL_SET": 1, "BUNDLE_CELLS": 50}.items():
        monkeypatch.setattr(linked, name, value)
    for formula, fit in zip(formulas, expected):
        found = sscp_cli.mixed(DATA, formula, random_effects=True)
        assert_same_fit(found, fit, tables=["coefficients", "fit", "random_effects"])


@pytest.mark.parametrize("random", ["(1 | school) + (1 | rater)", "(x | school)"])
def test_a_predictor_in_unix_time_gives_the_fit_of_its_offsets(random):
    seconds = DATA.assign(x=np.round(DATA.x * 1000))
    formula = f"y ~ x + x^2 + {random}"
    near, far = (
        sscp_cli.mixed(seconds.assign(x=seconds.x + start), formula) for start in (0, 1.7e9)
    )
    assert_same_fit(near, far, tables=["fit"])
    for column in ("estimate", "std_error", "df"):
        close(far["coefficients"][column][2], near["coefficients"][column][2], 1e-6)


@pytest.mark.parametrize("random", ["(1 | school)", "(x | school)", "(1 | school/room)"])
def test_a_huge_mean_and_tiny_units_cancel_nothing(random):
    plain = sscp_cli.mixed(DATA, f"y ~ x + {random}")
    moved = sscp_cli.mixed(DATA.assign(y=DATA.y + 1e8, x=DATA.x / 1e12), f"y ~ x + {random}")
    close(moved["variance"]["variance"][-1], plain["variance"]["variance"][-1], 1e-6)
    close(moved["coefficients"]["t"][1], plain["coefficients"]["t"][1], 1e-6)


def test_groups_that_differ_by_a_million_residuals_keep_their_digits():
    rng = np.random.default_rng(0)
    y = 1e6 * rng.normal(size=(9, 1)) + rng.normal(size=(9, 4))
    data = {"y": y.ravel(), "g": np.arange(36) // 4}
    within = y.var(axis=1, ddof=1).mean()
    expected = [y.mean(axis=1).var(ddof=1) - within / 4, within]
    close(sscp_cli.mixed(data, "y ~ (1 | g)")["variance"]["variance"], expected, 1e-6)
    with pytest.warns(sscp_cli.SscpWarning, match="digits? of the estimates can be trusted"):
        sscp_cli.mixed(data, "y ~ (1 | g)", precision="double")


def test_the_better_of_two_optima_is_found():
    """Lines that cross far from x = 0 can be fitted by no effects, or by large ones that cancel."""
    rng = np.random.default_rng(32)
    g, x = np.arange(35) // 5, rng.uniform(1, 5, 35)
    y = 2 * rng.normal(size=7)[g] * (x - 3) + rng.normal(size=35)
    result = sscp_cli.mixed({"y": y, "x": x, "g": g}, "y ~ x + (x || g)")
    dense = Dense(y, [x**0, x], [(g, [x**0, x])])
    assert result["fit"]["deviance"][0] < dense.fit([np.diag([36.0, 4.0])], 1.0)[0]


def test_no_fixed_effects():
    result = sscp_cli.mixed(DATA, "y ~ 0 + (1 | school)")
    covariance = Dense(DATA.y, [ONE], [(DATA.school, [ONE])]).covariance(*variances_of(result))
    close(result["fit"]["deviance"], -2 * multivariate_normal(cov=covariance).logpdf(DATA.y))
    assert "Variance components" in str(result)


def test_the_unit_of_the_weights_changes_no_statistic_of_the_fit():
    formulas = ["y ~ x", "y ~ x + (1 | school)"]
    small, large = (sscp_cli.mixed(DATA, formulas, weight=w) for w in ("w", "1000*w"))
    assert np.isfinite(small["fit"]["deviance"]).all()
    assert_same_fit(small, large, tables=["coefficients", "fit"])


def test_parentheses_in_a_grouping_and_its_class_change_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = sscp_cli.mixed(DATA, "y ~ x + (1 | (school/room))", classes="school")
    assert_same_fit(found, sscp_cli.mixed(DATA, "y ~ x + (1 | school) + (1 | school:room)"))


def test_groups_of_one_row_count():
    data = DATA.assign(school=np.where(DATA.index < 90, DATA.index + 100, DATA.school))
    result = sscp_cli.mixed(data, "y ~ x + (x | school)")
    dense = Dense(data.y, [ONE, data.x], [(data.school, [ONE, data.x])])
    close(result["fit"]["deviance"], dense.fit(*variances_of(result))[0])


def test_a_frequency_is_so_many_rows():
    formula, repeated = "y ~ x + (x | school)", DATA.loc[DATA.index.repeat(DATA.times)]
    counted = sscp_cli.mixed(DATA, formula, freq="times", weight="1/w")
    assert_same_fit(counted, sscp_cli.mixed(repeated, formula, weight="1/w"))


def test_an_aliased_term_is_blank_and_changes_nothing():
    with pytest.warns(sscp_cli.SscpWarning, match="aliased"):
        result = sscp_cli.mixed(DATA.assign(v=2 * DATA.x), "y ~ x + v + z + (1 | school)")
    assert np.isnan(result["coefficients"]["estimate"]).tolist() == [False, False, True, False]
    assert_same_fit(result, sscp_cli.mixed(DATA, "y ~ x + z + (1 | school)"), tables=["fit"])


def test_a_variance_of_zero_is_a_singular_fit_and_gives_least_squares():
    data = DATA.assign(y=DATA.y - DATA.groupby("rater").y.transform("mean"))
    with pytest.warns(sscp_cli.SscpWarning, match='singular: for "rater"'):
        result = sscp_cli.mixed(data, "y ~ 1 + (1 | rater)")
    assert result["variance"]["variance"] == [0, pytest.approx(data.y.var())]
    close(result["coefficients"]["df"], len(data) - 1)


def test_a_correlation_of_one_is_a_singular_fit():
    noise = np.tile([0.3, -0.6, 0.3], 8) * np.repeat(np.arange(8) % 3 - 1, 3)
    g, x = np.divmod(np.arange(24), 3)
    with pytest.warns(sscp_cli.SscpWarning, match="singular"):
        result = sscp_cli.mixed({"y": g * (1 + x) + noise, "x": x, "g": g}, "y ~ x + (x | g)")
    close(result["random_correlations"]["r"], 1)


@pytest.mark.parametrize(
    "formula", ["y ~ factor(school) + (1 | school)", "y ~ x + (1 | school) + (1 | twin)"]
)
def test_variances_that_the_data_do_not_determine_are_warned_of(formula):
    with pytest.warns(sscp_cli.SscpWarning, match='do not determine the variances of "school"'):
        sscp_cli.mixed(DATA.assign(twin=-DATA.school), formula)


def test_a_search_that_is_cut_short_is_warned_of(monkeypatch):
    monkeypatch.setattr(optimum, "MOST_STEPS", 1)
    monkeypatch.setattr(optimum, "MOST_ROUNDS", 1)
    with pytest.warns(sscp_cli.SscpWarning, match="did not converge"):
        sscp_cli.mixed(DATA, "y ~ x + (x | school)")


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({"g": 1}, "y ~ x + (1 | g)", "has one level"),
        ({"g": DATA.index}, "y ~ x + (x | g)", "a level for each of the 240 rows"),
        ({"y": 2 * DATA.x}, "y ~ x + (1 | school)", "fits .y. exactly"),
        ({"y": DATA.school**2 + DATA.x}, "y ~ x + (1 | school)", "fits .y. exactly"),
        ({"y": DATA.school + DATA.rater}, "y ~ (1 | school) + (1 | rater)", "fits .y. exactly"),
        ({"v": 7.0}, "y ~ x + (v | school)", 'slope "v" of "school" is constant'),
    ],
)
@pytest.mark.parametrize("precision", ["double", "extended"])
def test_data_that_have_no_fit_are_refused(columns, formula, message, precision):
    with pytest.raises(sscp_cli.DataError, match=message):
        sscp_cli.mixed(DATA.assign(**columns), formula, precision=precision)


def test_squares_that_overflow_are_refused():
    with pytest.raises(sscp_cli.DataError, match="too large for this fit"):
        sscp_cli.mixed(DATA.assign(y=DATA.y * 1e150), "y ~ x + (1 | school)")


def test_the_limit_is_on_effects_that_rows_link_together():
    rng, count = np.random.default_rng(0), 15_000
    data = pd.DataFrame(rng.integers(count, size=(60_000, 2)), columns=["a", "b"])
    data["y"] = rng.normal(size=count)[data.a] + rng.normal(size=len(data))
    with pytest.raises(sscp_cli.DataError, match="The limit is 12,000"):
        sscp_cli.mixed(data, "y ~ (1 | a) + (1 | b)")
    data["y"] += rng.normal(size=(count, 2))[data.a, data.b % 2]
    nested = sscp_cli.mixed(data.assign(b=data.b % 2), "y ~ (1 | a/b)")
    close(nested["variance"]["variance"], 1, 0.06)

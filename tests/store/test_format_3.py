"""Files that version 1.2 wrote, one of each new kind, must go on giving the same answers."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import RidgeClassifier
from support import ROOT, assert_moments, close

import sscp_cli

FIXTURES = ROOT / "tests/fixtures/format-3"
DATA = pd.read_csv(FIXTURES / "data.csv")
LATER = DATA.query("day > '2024-03-01'")
# New kinds that an earlier release reads rightly.
EARLIER = {
    "model-pca-reordered.csv": 1,
    "model-pca-rotated.csv": 1,
    "table-vectors.csv": 1,
    "model-probe.csv": 1,
    "table-absorbed.csv": 2,
}


def coefficients(name, *model, **options):
    return sscp_cli.reg(FIXTURES / name, *model, **options)["coefficients"]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*-*.csv")), ids=lambda path: path.name)
def test_each_declares_the_version_that_it_needs(path):
    assert f"/{EARLIER.get(path.name, 3)}," in path.read_text().splitlines()[1]


@pytest.mark.parametrize("name", ["table-sandwich.csv", "table-sandwich.parquet"])
def test_the_sums_for_robust_errors(name):
    found = coefficients(name, "y", "x", pool=True, where="day > '2024-03-01'", robust="hc1")
    close(found["std_error"], smf.wls("y ~ x", LATER, weights=LATER.w).fit(cov_type="HC1").bse)


def test_a_slice():
    found = coefficients("table-slice.csv", "y", "x", robust="hc3", data=FIXTURES / "data.csv")
    close(found["std_error"], smf.ols("y ~ x", LATER).fit(cov_type="HC3").bse)
    with pytest.raises(sscp_cli.SscpError, match="slice"):
        sscp_cli.update(shutil.copy(FIXTURES / "table-slice.csv", "t.csv"), FIXTURES / "data.csv")


def test_each_row_falls_in_the_same_bucket():
    saved = sscp_cli.load(FIXTURES / "table-bucket.csv")
    today = sscp_cli.build(DATA, vars="x,y", by="b := bucket(user, 5)")
    assert [*saved.groups] == [*today.groups]
    close(saved.sums.moments.mean, today.sums.moments.mean)


def test_new_operations_and_a_computed_weight():
    rows = DATA.assign(days=(pd.to_datetime(DATA.day) - pd.Timestamp("2024-01-01")).dt.days)
    truth = smf.wls("y ~ np.arcsinh(z) + I(user % 3) + days", rows, weights=1 / DATA.w).fit()
    close(coefficients("table-expressions.csv", "y")["estimate"], truth.params)
    close(sscp_cli.score(FIXTURES / "model-expressions.csv", DATA)["predicted"], truth.predict())


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("table-escape.csv", {}),
        ("table-durations.csv", {"user": "wait"}),
        ("table-vectors.csv", {"x": "e_0", "z": "e_1"}),
    ],
)
def test_the_sums_of_new_kinds_of_input(name, columns):
    table = sscp_cli.load(FIXTURES / name)
    assert {"y", *columns.values()} <= {*table.names}
    assert_moments(table.moments, DATA.rename(columns=columns))


def test_a_probe_scores_vectors():
    x = DATA[["x", "z"]].to_numpy()
    scored = sscp_cli.score(FIXTURES / "model-probe.csv", pd.DataFrame({"e": [*x]}))
    truth = RidgeClassifier(2).fit(x, DATA.t).predict(x)
    assert [*map(int, scored["class"].to_pylist())] == truth.tolist()


def test_a_model_keeps_the_means_of_each_group():
    rows = DATA[:9]
    fits = {day: smf.ols("y ~ t*x", own).fit() for day, own in DATA.groupby("day")}
    truth = [fits[day].predict(rows).iloc[i] for i, day in enumerate(rows.day)]
    close(sscp_cli.score(FIXTURES / "model-center.csv", rows)["predicted"], truth)


def test_factor_scores():
    """One factor fits three correlations exactly, so its loadings have a closed form."""
    x = DATA[["x", "z", "y"]]
    r = x.corr().to_numpy()
    loadings = np.sqrt(r[0, 1] * r[0, 2] * r[1, 2]) / np.array([r[1, 2], r[0, 2], r[0, 1]])
    truth = ((x - x.mean()) / x.std()) @ np.linalg.solve(r, loadings)
    close(sscp_cli.score(FIXTURES / "model-factor.csv", DATA)["F1"], truth, atol=1e-5)


def test_absorbed_effects_in_extended_precision():
    assert sscp_cli.load(FIXTURES / "table-absorbed.csv").sums.level_sums(0).extended
    truth = smf.ols("y ~ x + C(user)", DATA).fit().params["x"]
    close(coefficients("table-absorbed.csv", "y", "x")["estimate"], [truth])


def test_a_state_goes_on():
    """It counted the first 50 rows of a log, in two runs."""
    Path("in").mkdir()
    shutil.copy(FIXTURES / "data.csv", "in/log.csv")
    table = sscp_cli.update(shutil.copy(FIXTURES / "state.csv", "."), "in")
    found = sscp_cli.reg(table, "y", "x", robust="hc0")["coefficients"]
    close(found["std_error"], smf.ols("y ~ x", DATA).fit(cov_type="HC0").bse)

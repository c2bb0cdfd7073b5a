"""Each kind of file that version 1.3 first wrote must go on giving the same answers."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from mixed_support import pupils
from support import ROOT, close

import sscp_cli

FIXTURES = ROOT / "tests/fixtures/format-4"
DATA = pd.read_csv(FIXTURES / "data.csv", dtype={"zip": str})
# New kinds that an earlier release reads rightly.
EARLIER = {
    "table-plain-key.csv": 1,
    "model-robust.csv": 1,
    "model-within.csv": 1,
    "model-rotated.csv": 1,
    "state-union.csv": 2,
}


def assert_fit(table, formula):
    found = sscp_cli.reg(table, formula=formula, pool=True)["coefficients"]
    close(found["estimate"], smf.ols(formula, DATA).fit().params)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*-*.csv")), ids=lambda path: path.name)
def test_each_declares_the_version_that_it_needs(path):
    assert f"/{EARLIER.get(path.name, 4)}," in path.read_text().splitlines()[1]


@pytest.mark.parametrize("name", ["table-keys.csv", "table-keys.parquet"])
def test_text_and_labelled_numbers(name):
    assert_fit(FIXTURES / name, "y ~ C(zip) + x + health")
    with pytest.raises(sscp_cli.SscpError, match="looks like numbers"):
        sscp_cli.reg(FIXTURES / name, formula="y ~ zip")


@pytest.mark.parametrize("name", ["table-thousands.csv", "table-plain-key.csv"])
def test_numbers(name):
    assert_fit(FIXTURES / name, "y ~ x + lot")


def test_a_model_with_thousands_in_a_class():
    scored = sscp_cli.score(FIXTURES / "model-thousands.csv", FIXTURES / "lots.txt")
    close(scored["predicted"], smf.ols("y ~ x + C(lot)", DATA).fit().predict())


def as_released(table, path):
    """Saves the table as version 1.2 did, without its types."""
    sscp_cli.save(replace(table, recipe=replace(table.recipe, types=())), path)
    return path


def test_a_table_without_types_is_read_by_its_levels():
    path = as_released(sscp_cli.load(FIXTURES / "table-keys.csv"), "old.csv")
    assert "sscp-table/1" in Path(path).read_text()
    found = sscp_cli.reg(path, formula="y ~ zip + health")["coefficients"]["term"]
    assert [*found] == ["Intercept", "zip", "health=fair", "health=good"]


def test_a_state_without_types_keeps_its_levels_and_warns(sscp):
    state = as_released(sscp_cli.build(DATA.assign(lot=1), vars="x,y", by="lot"), "old.csv")
    assert "1.000 is 1" in sscp("update", "-q", state, FIXTURES / "lots.txt").err
    assert [*sscp_cli.load(state).groups] == [("1",), ("2.500",)]
    assert not sscp_cli.load(state).recipe.types


def test_a_mixed_model_scores_as_its_fit_does():
    rows = pupils()
    fitted = sscp_cli.mixed(rows, "y ~ x + arm + (x | school) + (1 | rater:sex)")
    scored = sscp_cli.score(FIXTURES / "model-mixed.csv", rows)
    close(scored["predicted"], fitted.predict(rows), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "formula"), [("model-robust.csv", "y ~ x"), ("model-within.csv", "y ~ x + C(health)")]
)
def test_models_that_give_leverage(name, formula):
    scored = sscp_cli.score(FIXTURES / name, DATA, diagnostics=True)
    truth = smf.ols(formula, DATA).fit().get_influence()
    close(scored["leverage"], truth.hat_matrix_diag)
    close(scored["cooks_d"], truth.cooks_distance[0])


def test_rotated_components_with_their_axes():
    values = DATA[["x", "y", "health"]].to_numpy()
    left = np.linalg.svd((values - values.mean(0)) / values.std(0), full_matrices=False)[0]
    scored = sscp_cli.score(FIXTURES / "model-rotated.csv", DATA, diagnostics=True)
    close(scored["t2"], (len(DATA) - 1) * (left[:, :2] ** 2).sum(axis=1))


def test_a_table_of_the_new_functions():
    table = sscp_cli.load(FIXTURES / "table-functions.csv")
    days = sorted({(f"2024-01-0{n}", f"1970-01-0{n + 1}") for n in DATA.health})
    assert [*table.groups] == days
    found = sscp_cli.reg(table, "y", "coalesce(x, 0)", pool=True)["coefficients"]
    close(found["estimate"], smf.ols("y ~ x", DATA).fit().params)


def test_a_key_that_renames_an_ordered_column():
    found = sscp_cli.reg(FIXTURES / "table-renamed-key.csv", formula="y ~ health")["coefficients"]
    assert found["term"] == ["Intercept", "health=fair", "health=good"]
    close(found["estimate"], smf.ols("y ~ C(health)", DATA).fit().params)


def test_a_state_of_changing_columns_goes_on_without_counting_twice():
    shutil.copy(FIXTURES / "state-union.csv", "state.csv")
    DATA[["y"]].to_csv("new.csv", index=False)
    table = sscp_cli.update("state.csv", [FIXTURES / "data.csv", "new.csv"])
    assert sscp_cli.reg(table, "y", "x")["fit"]["n"] == [len(DATA)]
    assert sscp_cli.reg(table, formula="y ~ 1")["fit"]["n"] == [2 * len(DATA)]

"""Several formulas at once, and --cv on raw data."""

import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sscp_cli as sscp
from sscp_cli.engine.scan import Scan
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression import reg

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")
FORMULAS = ["y ~ x + g", "y ~ x + z + factor(g)", "log(w) ~ x | g", "y ~ 1 | g | x ~ z"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    y, z, noise = rng.normal(size=(3, 300))
    frame = pd.DataFrame({"y": y, "z": z, "x": z + noise, "w": rng.normal(2, 1, 300)})
    frame.loc[::3, "z"] = np.nan
    return frame.assign(g=rng.integers(5, size=300), half=np.arange(300) % 2)


@pytest.mark.parametrize("options", [{}, {"by": "half", "robust": "hc1"}, {"where": "x > -1"}])
def test_each_model_is_what_it_is_alone(data, options):
    together = sscp.reg(data, formula=FORMULAS, on_bad="skip", **options)
    for formula in FORMULAS:
        alone = sscp.reg(data, formula=formula, on_bad="skip", **options)
        for name, table in alone.items():
            ours = pd.DataFrame(together[name].columns).query("model == @formula")
            theirs = pd.DataFrame(table.columns)
            pd.testing.assert_frame_equal(
                ours[theirs.columns].reset_index(drop=True), theirs, check_dtype=False
            )


def test_they_share_one_pass(data, monkeypatch):
    passes, total = [], Scan.total
    monkeypatch.setattr(Scan, "total", lambda *given: passes.append(1) or total(*given))
    assert sscp.reg(data, formula=FORMULAS[:2])["fit"]["n"] == [300, 200]
    assert len(passes) == 1


def test_a_saved_table_of_patterns_gives_each_its_own_rows(data):
    table = sscp.build(data, missing="patterns")
    assert sscp.reg(table, formula=["y ~ x", "y ~ x + z"])["fit"]["n"] == [300, 200]


def test_a_message_says_which_model_it_is_about(data):
    with pytest.warns(sscp.SscpWarning, match=r"^Model \(2\): .* is aliased"):
        result = sscp.reg(data, formula=["y ~ x", "y ~ x + I(2*x)"])
    with pytest.raises(sscp.UsageError, match="no one model"):
        _ = result.model
    with pytest.raises(sscp.UsageError, match="Only reg"):
        sscp.lasso(data, formula=["y ~ x", "y ~ z"])


def test_cv_on_raw_data_makes_ten_folds(data):
    own, given = (sscp.reg(data, "y", "x", cv=True, **more) for more in ({}, {"folds": 10}))
    assert own["fit"]["cv_mse"] == given["fit"]["cv_mse"]


@pytest.mark.filterwarnings("error::sscp_cli.SscpWarning", "ignore::sscp_cli.SscpNote")
def test_a_class_or_term_of_one_model_costs_another_no_rows(data):
    data.loc[:9, "g"] = np.nan
    formulas = ["y ~ x", "y ~ x*g", "y ~ x + half_z"]
    result = sscp.reg(data, formula=formulas, classes="g", terms="half_z := z/2")
    assert result["fit"]["n"] == [300, 290, 200]
    assert result["fit"]["df_model"] == [1, 9, 2]


@pytest.mark.parametrize(
    ("option", "table"),
    [
        ({"reference": "g=3"}, "coefficients"),
        ({"reference": {"g": 3}}, "coefficients"),
        ({"test": "z = 0"}, "tests"),
        ({"estimate": "x + z"}, "estimates"),
        ({"lsmeans": "g"}, "lsmeans"),
    ],
)
def test_an_option_goes_to_the_models_that_have_its_terms(data, option, table):
    small, large = "y ~ x", "y ~ x + z + factor(g)"
    together = sscp.reg(data, formula=[small, large], robust="hc1", **option)[table].to_pandas()
    alone = sscp.reg(data, formula=large, robust="hc1", **option)[table].to_pandas()
    ours = together.query("model == @large").drop(columns="model").reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, alone)


@pytest.mark.parametrize(
    "option", [{"reference": "g=9"}, {"test": "w = 0"}, {"lsmeans": "x"}, {"fixed_effects": True}]
)
def test_an_option_that_suits_no_model_is_refused(data, option):
    with pytest.raises(sscp.UsageError):
        sscp.reg(data, formula=["y ~ x", "y ~ x + factor(g)"], **option)


def test_effects_are_listed_for_the_models_that_absorb_some(data):
    result = sscp.reg(data, formula=["y ~ x", "y ~ x | g"], fixed_effects=True)
    assert result["fixed_effects"]["model"] == ["y ~ x | g"] * 5


def test_a_product_has_one_row_however_it_is_written(data):
    report = str(sscp.reg(data, formula=["y ~ x*z", "y ~ z*x + w"]))
    assert [line.split()[0] for line in report.splitlines() if "*" in line[:3]] == ["x*z"]


@pytest.mark.parametrize("formula", ["y ~ x + z", ["y ~ x", "y ~ x + z"]])
@pytest.mark.parametrize(
    ("option", "said"),
    [
        ({"standardize": True}, "for standardized predictors"),
        ({"center": True}, "for centred predictors"),
        ({"select": "backward"}, "were selected"),
        ({"cv": True}, "Cross-validation: 10 folds"),
        ({"cv": True, "by": "g"}, "each of 5 groups of g is left out"),
    ],
)
def test_the_head_says_what_changes_the_meaning_of_the_numbers(data, formula, option, said):
    assert said in str(sscp.reg(data, formula=formula, **option))
    assert said not in str(sscp.reg(data, formula=formula))


def test_each_model_is_fitted_once_whatever_its_options(data, monkeypatch):
    fitted = []
    monkeypatch.setattr(reg, "solve", lambda *given: fitted.append(given) or solve(*given))
    with pytest.warns(sscp.SscpNote) as said:
        sscp.reg(data, formula=["y ~ x", "y ~ x + z"], test=["x = 1", "z = 0"], estimate="x/2")
    assert len(fitted) == 2
    notes = [str(note.message) for note in said if "apply" in str(note.message)]
    assert notes == ['Model (1): --test "z = 0" does not apply.']


def test_threads_keep_their_own_prefixes_and_leave_warnings_on(data):
    def compare(number):
        models = ["y ~ x + z"] * number + ["y ~ x", "y ~ z"]
        sscp.reg(data, formula=models, test=f"z = {number}")

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(compare, [0, 1] * 8))
        warnings.warn("mine", stacklevel=1)
    found = Counter(str(each.message) for each in said)
    assert found['Model (1): --test "z = 0" does not apply.'] == 8
    assert found['Model (2): --test "z = 1" does not apply.'] == 8
    assert found["mine"] == 1

"""What the F tests test under robust and clustered errors, and their degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import close

import sscp_cli

ERRORS = [
    {"robust": "hc1"},
    {"robust": "hc3"},
    *({"cluster": "unit", "cluster_type": kind} for kind in ("cr1", "cr2", "cr3")),
    {"cluster": "unit,day"},
]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(240), 8)
    y = rng.normal(size=30)[unit] + rng.normal(size=240) * (1 + t % 4)
    rows = pd.DataFrame({"unit": unit, "y": y, "w": rng.uniform(1, 3, 240), "g": unit // 10})
    return rows.assign(
        a=np.array([*"pq"])[unit % 2], b=np.array([*"klmn"])[t % 4], day=rng.integers(40, size=240)
    )


@pytest.mark.parametrize("errors", ERRORS, ids=str)
def test_type_2_is_type_3_in_a_balanced_design(rows, errors):
    result = sscp_cli.reg(rows, formula="y ~ a*b", ss=True, **errors)
    for column in ("df", "f", "p"):
        close(result["effects"][column], result["terms"][column])


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("errors", [{"robust": "hc1"}, {"cluster": "unit"}], ids=str)
def test_type_2_is_the_wald_test_of_the_classical_hypothesis(rows, errors, precision):
    rows = rows.sample(frac=0.85, random_state=0)
    options = {"formula": "y ~ a*b", "weight": "w", "by": "g", "precision": precision}
    found = sscp_cli.reg(rows, **options, **errors)["effects"].to_pandas().query("effect == 'b'")
    for f, (_, group) in zip(found.f, rows.groupby("g"), strict=True):
        how = {"cov_type": "cluster", "cov_kwds": {"groups": group.unit}}
        fit = smf.wls("y ~ a*b", group, weights=group.w).fit(
            **(how if "cluster" in errors else {"cov_type": "HC1"})
        )
        # The rows of R are orthonormal contrasts, in the order intercept, a, b, a:b.
        close(f, fit.f_test(np.linalg.qr(fit.model.wexog, mode="r")[2:5]).fvalue, 1e-7)


@pytest.mark.parametrize("errors", [{}, *ERRORS], ids=str)
def test_each_f_test_has_its_degrees_of_freedom_beside_it(rows, errors):
    result = sscp_cli.reg(rows, formula="y ~ a + b", ss=True, **errors)
    tables = {"fit": "df_model"} | ({"effects": "df", "terms": "df"} if "cluster" in errors else {})
    for name, df in tables.items():
        table = result[name]
        assert list(table.columns)[-1] == "df_test"
        close(table["p"], stats.f.sf(table["f"], table[df], table["df_test"]))


def test_the_degrees_of_freedom_come_last_and_are_in_the_report(rows):
    for more in ({"cv": True}, {"absorb": "g", "cluster": "unit"}):
        result = sscp_cli.reg(rows, y="y", x="w", **more)
        assert list(result["fit"].columns)[-1] == "df_test"
        assert "df_test" in str(result)


def test_chow_honours_the_reference_of_i(rows):
    rows = rows.assign(t=np.arange(240) % 4, d=rows.unit % 2)
    formula = "y ~ factor(t) + i(t, d, ref=1)"
    found = sscp_cli.reg(rows, formula=formula, by="g", weight="w", chow=True)["chow"]
    terms = "(C(t) + " + " + ".join(f"I(d*(t == {t}))" for t in (0, 2, 3)) + ")"
    large, *small = (
        smf.wls(f"y ~ {text}", rows, weights=rows.w).fit()
        for text in (f"C(g)*{terms}", terms, f"C(g) + {terms}")
    )
    close([*zip(found["f"], found["p"], found["df"])], [*map(large.compare_f_test, small)], 1e-7)


def test_means_within_clustered_groups_are_warned_of(rows):
    with pytest.warns(match="least-squares means leave out"):
        sscp_cli.reg(rows, formula="y ~ b", by="unit", within=True, cluster="unit", lsmeans="b")


@pytest.mark.filterwarnings("error::sscp_cli.SscpWarning")
def test_a_selection_is_warned_of_unless_its_terms_are_beyond_doubt(rows):
    options = {"y": "y", "x": "w,day,unit", "select": "forward"}
    with pytest.warns(match="take no account of the selection"):
        sscp_cli.reg(rows, entry=0.99, **options)
    sscp_cli.reg(rows.assign(y=rows.y + 9 * rows.w), entry=1e-4, **options)

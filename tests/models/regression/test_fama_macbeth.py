"""The mean of the groups' estimates, against statsmodels' fits and R's plm."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import close

import sscp_cli


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    t = rng.permutation(np.arange(16).repeat(24))
    x = rng.normal(size=len(t))
    columns = {"t": t, "x": x, "y": x * np.cos(t / 3) + rng.normal(size=len(t))}
    others = {"w": rng.uniform(1, 3, len(t)), "kind": rng.choice(["a", "b"], len(t))}
    return pd.DataFrame(columns | others)


def average(source, formula="y ~ x", **options):
    return sscp_cli.reg(source, formula=formula, fama_macbeth=True, **options)["average"]


def truth(panel, formula="y ~ x", lags=0, weight=None, term="x"):
    """The estimate, error, p-value and lower limit of the mean of one term's estimates."""
    fits = [
        smf.wls(formula, rows, weights=rows[weight] if weight else 1.0).fit()
        for _, rows in panel.groupby("t")
    ]
    slopes = np.array([fit.params[term] for fit in fits])
    settings = {"maxlags": lags, "use_correction": True}
    mean = sm.OLS(slopes, np.ones(len(slopes))).fit(cov_type="HAC", cov_kwds=settings, use_t=True)
    return [mean.params[0], mean.bse[0], mean.pvalues[0], mean.conf_int()[0, 0]]


def found(table, term="x"):
    row = table["term"].index(term)
    return [table[name][row] for name in ("estimate", "std_error", "p", "ci_low")]


@pytest.mark.parametrize("lags", [0, 3])
@pytest.mark.parametrize("weight", [None, "w"])
def test_the_mean_has_newey_and_wests_error(panel, lags, weight):
    table = average(panel, by="t", lags=lags, weight=weight)
    close(found(table), truth(panel, lags=lags, weight=weight))
    assert table["groups"] == [16, 16]


def test_it_is_plms_mean_groups():
    # pmg(y ~ x, index = c("period", "t")), with plm 2.6.2
    t = np.arange(1, 121)
    x = np.sin(t / 3) + np.cos(t * t)
    y = x + np.sin(t / 5) + np.sin(t**3 % 17)
    table = average(pd.DataFrame({"x": x, "y": y, "period": (t - 1) // 6}), by="period")
    close(
        [*table["estimate"], *table["std_error"]],
        [0.1274227942104, 1.06378787326, 0.1643825045658, 0.1259447027512],
    )


@pytest.mark.parametrize("formula", ["y ~ x + kind", "y ~ x | kind"])
def test_classes_and_absorbed_effects_are_fitted_in_each_group(panel, formula):
    close(found(average(panel, formula, by="t", lags=2)), truth(panel, "y ~ x + kind", lags=2))


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_a_merged_table_with_folds_answers_as_its_rows(panel, precision):
    parts = [
        sscp_cli.build(rows, vars="y,x", by="t", precision=precision, folds=2)
        for rows in (panel[panel["t"] > 5], panel[panel["t"] <= 5])
    ]
    close(found(average(sscp_cli.merge(parts), lags=2)), truth(panel, lags=2))


def test_a_term_that_some_groups_lack_is_averaged_over_the_rest(panel):
    panel.loc[panel["t"].isin([3, 7]), "w"] = 1.0
    with pytest.warns(sscp_cli.SscpWarning) as caught:
        table = average(panel, "y ~ x + w", by="t", lags=2)
    assert any('no estimate of "w", so each is averaged' in str(w.message) for w in caught)
    assert table["groups"] == [16, 16, 14]
    rest = panel[~panel["t"].isin([3, 7])]
    close(found(table, "w"), truth(rest, "y ~ x + w", lags=2, term="w"))


def test_contrasts_with_different_levels_are_not_averaged(panel):
    panel.loc[panel["x"] > 0.5, "kind"] = "c"
    panel = panel[(panel["kind"] != "a") | (panel["t"] > 3)]
    with pytest.raises(
        sscp_cli.DataError, match=r'different reference levels \("kind=a", "kind=b"'
    ):
        average(panel, "y ~ w + kind", by="t")
    with pytest.warns(sscp_cli.SscpWarning, match='no estimate of "kind=a"'):
        table = average(panel, "y ~ w + kind", by="t", reference="kind=b")
    coded = "C(kind, Treatment('b'))"
    close(found(table, "kind=c"), truth(panel, f"y ~ w + {coded}", term=f"{coded}[T.c]"))


def test_many_lags_for_the_groups_are_warned_of(panel):
    with pytest.warns(sscp_cli.SscpWarning, match="With 5 lags and as few as 16 groups"):
        average(panel, by="t", lags=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "there is only one"),
        ({"by": "t,kind", "lags": 1}, "Give --by one column"),
        ({"by": "t", "lags": 16}, "only 16 groups for 16 lags"),
        ({"by": "us", "lags": 1}, "do not sort by time"),
        ({"by": "t", "pool": True}, "cannot go with --pool"),
        ({"by": "t", "select": "forward"}, "cannot go with --select"),
        ({"rolling": "t", "window": 2}, "windows overlap"),
    ],
)
def test_what_has_no_such_mean_is_refused(panel, options, message):
    panel = panel.assign(us=[f"{t % 12 + 1}/2/2020" for t in panel["t"]])
    with pytest.raises((sscp_cli.UsageError, sscp_cli.DataError), match=message):
        average(panel, **options)

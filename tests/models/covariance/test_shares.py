"""Estimates that rest on few rows or clusters are warned of, from rows and from tables alike."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli
from sscp_cli.models.covariance import clustered, key_scores, robust

LONE = 'Without some one {} there would be little or no estimate of "policy", so'
FEW = 'Too few {}s carry some estimates, above all of "policy", so'


def panel(treated=1, states=30, years=10, seed=0):
    rng = np.random.default_rng(seed)
    state, year = np.divmod(np.arange(states * years), years)
    x, z, y = rng.normal(size=(3, len(state)))
    policy = 1.0 * ((state < treated) & (year >= years // 2))
    rows = pd.DataFrame({"state": state, "year": year, "policy": policy, "x": x, "y": y})
    rows = rows.assign(w=rng.uniform(0.5, 2, len(x)), f=rng.integers(1, 3, len(x)), v=z)
    return rows.assign(offer=policy * (1 + z / 50), c=np.resize([*"abc"], len(x)))


def warned(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sscp_cli.reg(source, **options)
    return [str(each.message) for each in caught if each.category is sscp_cli.SscpWarning]


MODELS = [
    {"formula": "y ~ policy + x + c"},
    {"formula": "y ~ policy | state + year"},
    {"formula": "y ~ policy + x", "weight": "w"},
    {"formula": "y ~ x | policy ~ offer"},
]


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("cluster", ["state", "state,year"])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_one_treated_cluster_is_warned_of_from_rows_and_from_keys(model, cluster, precision):
    rows, weight = panel(), model.get("weight")
    found = warned(rows, cluster=cluster, precision=precision, **model)
    assert any(text.startswith(LONE.format("cluster")) for text in found)
    options = {"vars": "y,x,policy,offer", "classes": "c", "by": "state,year", "weight": weight}
    table = sscp_cli.build(rows, precision=precision, **options)
    assert warned(table, formula=model["formula"], cluster=cluster, pool=True) == found


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("errors", [{"cluster": "state"}, {"robust": "hc0"}], ids=str)
def test_sound_fits_are_not_warned_of(model, errors):
    assert warned(panel(treated=15), **model, **errors) == []


def test_every_correction_gives_the_same_warning_for_each_response():
    options = {"y": "y,v", "x": "policy,x", "cluster": "state"}
    first, *others = (warned(panel(), cluster_type=k, **options) for k in ("cr1", "cr2", "cr3"))
    assert len(first) == 1
    assert others == [first, first]


def test_only_the_group_with_one_treated_cluster_is_warned_of():
    rows = pd.concat([panel(15).assign(g="a"), panel(1).assign(g="b")])
    (text,) = warned(rows, formula="y ~ policy", by="g", cluster="state")
    assert text.startswith('Group "g=b": ' + LONE.format("cluster"))


def shares_by_brute_force(rows, weights):
    """Rows x coefficients: the square of each row's influence, as a share of them all."""
    x = np.column_stack([np.ones(len(rows)), rows.policy, rows.x, rows.c == "b", rows.c == "c"])
    squares = np.linalg.pinv(x * np.sqrt(weights.to_numpy())[:, None]).T ** 2
    return squares / squares.sum(axis=0)


def scores_seen(monkeypatch, estimator):
    seen, covariance = [], estimator.covariance
    monkeypatch.setattr(estimator, "covariance", lambda *a: seen.append(a[2]) or covariance(*a))
    return seen


@pytest.mark.parametrize("sandwich", [False, True])
def test_the_effective_number_of_rows(sandwich, monkeypatch):
    seen, rows = scores_seen(monkeypatch, robust.Robust), panel(3)
    options = {"weight": "w", "freq": "f", "classes": "c"}
    source = sscp_cli.build(rows, sandwich=True, **options) if sandwich else rows
    sscp_cli.reg(source, y="y", x="policy,x,c", robust="hc1", **({} if sandwich else options))
    copies = rows.loc[rows.index.repeat(rows.f)]
    close(seen[0].effective_rows, 1 / (shares_by_brute_force(copies, copies.w) ** 2).sum(axis=0))


@pytest.mark.parametrize(("many", "tolerance"), [(10_000, 1e-9), (10, 0.02)])
def test_the_effective_number_of_clusters(many, tolerance, monkeypatch):
    monkeypatch.setattr(key_scores, "MANY_CLUSTERS", many)
    seen, rows = scores_seen(monkeypatch, clustered.Clustered), panel(3, states=3000, years=4)
    sscp_cli.reg(rows, y="y", x="policy,x,c", weight="w", cluster="state")
    shares = pd.DataFrame(shares_by_brute_force(rows, rows.w)).groupby(rows.state).sum()
    found = seen[0].by_key[0].shares
    assert (len(found.weights) < 100) == (many == 10)
    close(1 / found.effective(), (shares**2).sum(), tolerance, atol=tolerance / 20)


def one_row_in(treated, n=60):
    return panel(states=n, years=1).assign(policy=1.0 * (np.arange(n) < treated))


@pytest.mark.parametrize("kind", ["hc0", "hc1", "hc2", "hc3"])
def test_one_treated_row_or_two(kind):
    for treated, text in ((1, LONE), (2, FEW)):
        (found,) = warned(one_row_in(treated), formula="y ~ policy", robust=kind)
        assert found.startswith(text.format("row"))


def huge():
    rows = panel(states=60)
    rows["state"] = np.maximum(rows.state, 10)
    shocks = np.random.default_rng(1).normal(size=60)
    return rows.assign(policy=rows.state % 2, y=rows.y + shocks[rows.state])


def test_a_huge_cluster_is_warned_of_if_its_errors_are_correlated():
    rows, options = huge(), {"formula": "y ~ policy", "cluster": "state"}
    assert warned(rows, **options)[0].startswith("Too few clusters")
    assert warned(rows.assign(y=rows.v), **options) == []


@pytest.mark.parametrize(
    ("rows", "options", "start"),
    [
        (panel(3), ["--cluster", "state"], "Too few clusters"),
        (panel(2, states=4), ["--cluster", "state"], "With only 4 clusters"),
        (panel(6, states=12), ["-x", "x,v,w,f,c", "--cluster", "state"], "Some F tests"),
        (one_row_in(5), ["--robust", "hc0"], "Too few rows"),
        (one_row_in(6, n=12), ["--robust", "hc1"], "With under 15 rows"),
        (panel(15, years=2), ["--absorb", "state", "--robust", "hc0"], "Too few rows"),
    ],
    ids=range(6),
)
def test_the_remedy_gets_past_the_warning(rows, options, start, sscp):
    rows.to_csv("rows.csv", index=False)
    command = ["reg", "-q", "rows.csv", "-y", "y", "-x", "policy", *options]
    remedy = re.search(rf"Warning: {start}.* (--\S+ \S+) allows for that", sscp(*command).err)
    assert start not in sscp(*command, *remedy[1].split()).err


def test_no_remedy_is_offered_that_would_be_refused():
    (text,) = warned(panel(3), formula="y ~ policy | state + year", cluster="state")
    assert text.startswith(FEW.format("cluster"))
    table = sscp_cli.build(one_row_in(5), vars="y,policy", sandwich=True)
    assert "--" not in "".join(warned(panel(), formula="y ~ x + factor(state)", cluster="state"))
    assert "--" not in text + "".join(warned(table, y="y", robust="hc1"))


def test_an_f_test_that_is_beyond_doubt_is_not_warned_of():
    rows, options = panel(states=16), {"y": "y", "x": "x,v,w,f,c", "cluster": "state"}
    assert warned(rows, **options)[0].startswith("Some F tests")
    assert warned(rows.assign(y=rows.y + 9 * rows.x), **options) == []


def test_a_first_stage_with_many_instruments_for_its_clusters():
    rows = panel(states=12)
    found = warned(rows, formula="y ~ 1 | offer ~ x + v + w + f + c", cluster="state")
    assert any("too many instruments for its clusters" in text for text in found)


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("errors", [{"robust": "hc1"}, {"cluster": "state"}], ids=str)
def test_an_error_that_is_only_rounding_gives_no_test(errors, precision):
    rows = panel(states=120, years=1)
    rows["g"] = rows.state % 3
    rows["c"] = np.where(rows.state < np.where(rows.g == 1, 6, 60), "a", "b")
    options = {"estimate": "x", "lsmeans": "c", "precision": precision, "weight": "w"}
    for more in (options, {"weight": "w"}):  # alone, and in a batch
        with pytest.warns(match='"g=1": The robust covariance leaves no variance for "Intercept"'):
            result = sscp_cli.reg(rows, formula="y ~ x*c", by="g", **errors, **more)
        table = result["coefficients"].to_pandas()
        is_void = (table.g == "1") & table.term.isin(["Intercept", "x"])
        for column in ("std_error", "t", "p", "ci_low", "ci_high"):
            assert table[column].isna().equals(is_void)
        assert table.estimate.notna().all()
        for name in {"estimates", "lsmeans"} & {*result}:
            assert result[name].to_pandas().ci_low.isna().sum() == 1
    scored = sscp_cli.score(result, rows).to_pandas()
    assert [*scored.ci_low.isna()] == [*(rows.g == 1) & (rows.c == "a")]
    assert scored.pi_low.notna().all()


def test_no_f_is_beyond_doubt_where_the_test_rejects_most_true_nulls():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(40), 8)
    rows = pd.DataFrame(rng.normal(size=(40, 20))[g]).add_prefix("v")
    rows = rows.assign(g=g, y=rows.v0 + rng.normal(size=320))
    with pytest.warns(sscp_cli.SscpWarning, match="too many terms"):
        assert sscp_cli.reg(rows, y="y", x="v*", cluster="g")["fit"]["p"][0] < 1e-12

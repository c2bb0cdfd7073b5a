"""A model's error in each group of a table is what scoring the rows and summing up gives."""

import io
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli

rng = np.random.default_rng(11)
DATA = pd.DataFrame(
    {
        "day": rng.integers(1, 6, 400),
        "region": rng.choice(["north", "south", "west"], 400),
        "g": rng.choice(["p", "q", "r"], 400),
        "w": rng.uniform(0.5, 2, 400),
        "x": rng.normal(1e4, 1, 400),
        "z": rng.normal(size=400),
    }
)
DATA["y"] = DATA.x + DATA.z * DATA.day + (DATA.g == "q") + rng.normal(size=400)
EARLY = DATA.query("day < 5 and region != 'west'")
STATISTICS = ["n", "bias", "rmse", "r2"]
pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")


def built(data=DATA, **options):
    how = {"vars": "x,z,y", "classes": "g", "terms": "g*z", "by": "day,region"}
    return sscp_cli.build(data, **how | options)


def from_rows(model, data, by, weight=None):
    scored = sscp_cli.score(model, data, keep="*").to_pandas()

    def summed(rows):
        rows = rows.dropna(subset="residual")
        if rows.empty:
            return [0, np.nan, np.nan, np.nan]
        w, r, y = rows[weight] if weight else None, rows.residual, rows.predicted + rows.residual
        mse = np.average(r**2, weights=w)
        spread = np.average((y - np.average(y, weights=w)) ** 2, weights=w)
        return [len(rows), np.average(r, weights=w), mse**0.5, 1 - mse / spread]

    return np.array([summed(rows) for _, rows in scored.groupby(by or (lambda _: 0))])


def assert_same(found, expected):
    np.testing.assert_allclose(found.to_pandas()[STATISTICS], expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    "fitted",
    [
        {"formula": "y ~ x + g*z"},
        {"formula": "y ~ x + z - 1"},
        {"formula": "I(y - x) ~ I(z/2) + z:day"},
        {"formula": "y ~ x + z*region + factor(day)"},
        {"formula": "y ~ x + z:region"},
        {"formula": "y ~ x + z | day + region"},
        {"formula": "y ~ x + z", "by": "region"},
        {"formula": "y ~ x + g*center(z)", "by": "region"},
        {"formula": "y ~ x + z", "by": "late := day > 2", "within": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"weight": "w", "precision": "double", "folds": 2}])
def test_against_scored_rows(fitted, options):
    model, table, weight = sscp_cli.reg(EARLY, **fitted), built(**options), options.get("weight")
    assert_same(sscp_cli.score(model, table), from_rows(model, DATA, ["day", "region"], weight))
    assert_same(sscp_cli.score(model, table, pool=True), from_rows(model, DATA, None, weight))
    found = sscp_cli.score(model, table, where="day > 1", by="odd := day in (3, 5)")
    assert found["odd"].to_pylist() == ["0", "1"]
    rows = DATA.assign(odd=DATA.day % 2).query("day > 1")
    assert_same(found, from_rows(model, rows, "odd", weight))


@pytest.mark.parametrize("effects", ["firm", "g + firm", "firm + day + g"])
@pytest.mark.parametrize("options", [{}, {"weight": "w", "precision": "double"}])
def test_effects_that_the_table_absorbs_too(effects, options):
    data = DATA.assign(firm=np.where(DATA.day == 5, 99, DATA.index % 7))
    model = sscp_cli.reg(data.query("day < 5")[:200], formula=f"y ~ x + z:day | {effects}")
    table = built(data, classes=None, terms=None, by="day", absorb="firm,g", **options)
    for by in ("day", None):
        found = sscp_cli.score(model, table, pool=not by)
        assert_same(found, from_rows(model, data, by, options.get("weight")))


def test_patterns_use_the_rows_that_have_the_models_variables():
    gaps = DATA.assign(x=DATA.x.mask(DATA.index % 7 == 0), z=DATA.z.mask(DATA.index % 5 == 0))
    model = sscp_cli.lasso(EARLY, "y", "x,g", lambdas=0.1)
    found = sscp_cli.score(model, built(gaps, missing="patterns"), by="day")
    assert_same(found, from_rows(model, gaps, "day"))


def test_an_unseen_level_among_other_rows_is_never_approximated():
    data = DATA.assign(g=DATA.g.mask(DATA.day == 5, "s").mask(DATA.index == 0, "s"))
    model, mixed = sscp_cli.reg(EARLY, "y", "x,g"), DATA.day[0]
    with pytest.warns(sscp_cli.SscpWarning, match=f"day={mixed}.*No result"):
        found = sscp_cli.score(model, built(data), by="day")
    expected = from_rows(model, data, "day")
    expected[mixed - 1] = np.nan
    assert_same(found, expected)
    with pytest.raises(sscp_cli.DataError, match="in --by"):
        sscp_cli.score(model, built(data), pool=True)


def test_rows_that_the_model_cannot_estimate_are_warned_of():
    with warnings.catch_warnings(action="ignore"):
        model = sscp_cli.reg(DATA.query("day == 2"), "y", "x,day")
    with pytest.warns(sscp_cli.SscpWarning, match="day=3.*cannot estimate") as caught:
        sscp_cli.score(model, built(), by="day")
    assert "day=2" not in str(caught[0].message)


def test_several_responses_in_a_pipe(shell):
    sscp_cli.save(built(), "t.csv")
    model = sscp_cli.reg(EARLY, "y,z", "x")
    sscp_cli.save(model.model, "m.csv")
    found = pd.read_csv(io.StringIO(shell("cat t.csv | sscp score m.csv --pool").out))
    assert [*found] == ["response", *STATISTICS]
    rows = sscp_cli.score(model, DATA).to_pandas()
    close(found.bias, [rows.residual_y.mean(), rows.residual_z.mean()])


def test_the_build_command_of_a_refusal_answers(sscp):
    DATA.to_csv("d.csv", index=False)
    model = sscp_cli.reg(EARLY, formula="y ~ exp(z)*region + g")
    with pytest.raises(sscp_cli.UsageError) as refusal:
        sscp_cli.score(model, built("d.csv"))
    sscp(*shlex.split(str(refusal.value).splitlines()[-1])[1:])
    assert_same(sscp_cli.score(model, "new.sscp.parquet", pool=True), from_rows(model, DATA, None))


def test_refusals():
    table, model = built(terms="d := x - z"), sscp_cli.reg(EARLY, "y", "x")
    for own, data, options, message in [
        (sscp_cli.reg(EARLY, "y", "log(x)"), table, {}, r"(?s)log\(x\).*sscp build"),
        (sscp_cli.reg(EARLY, "y", "x", by="g"), table, {}, r"(?s)sscp build.*--by.*g"),
        (sscp_cli.reg(EARLY, "y", "d := x + z"), table, {}, "one definition"),
        (sscp_cli.pca(EARLY, "x,z"), table, {}, "no residuals"),
        (model, built(missing="pairwise", classes=None, terms=None), {}, "pairwise"),
        (model, table, {"where": "z > 0"}, "do not determine"),
        (model, table, {"by": "g"}, "do not determine"),
        (model, table, {"keep": "x"}, "--keep"),
        (model, DATA, {"by": "day"}, "these are rows"),
    ]:
        with pytest.raises(sscp_cli.SscpError, match=message):
            sscp_cli.score(own, data, **options)

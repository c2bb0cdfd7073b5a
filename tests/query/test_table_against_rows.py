"""A saved table answers as its rows would: random questions, on tables built in random ways."""

import io
import random
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli

ROWS = 900
rng = np.random.default_rng(24)
DATA = pd.DataFrame(
    {
        "day": rng.choice(pd.date_range("2024-01-27", periods=9).strftime("%Y-%m-%d"), ROWS),
        "region": rng.choice(["north", "south", "west"], ROWS),
        "tier": rng.integers(1, 4, ROWS),
        "g": rng.choice(["p", "q", "r"], ROWS),
        "firm": rng.integers(0, 12, ROWS),
        "a": rng.normal(1e4, 1, ROWS),
        "b": rng.normal(5, 2, ROWS),
        "c": rng.normal(size=ROWS),
        "w": rng.uniform(0.5, 2, ROWS),
        "k": rng.integers(1, 4, ROWS),
    }
)
DATA["y"] = DATA.b * DATA.tier + DATA.c + (DATA.g == "q") + DATA.firm / 5 + rng.normal(size=ROWS)
DATA.loc[DATA.region == "west", "g"] = DATA.g.replace("r", "q")
DATA.loc[::37, "region"] = None
GAPS = DATA.assign(c=DATA.c.mask(DATA.index % 11 == 0), a=DATA.a.mask(DATA.index % 13 == 0))
KEYS = ["day", "region", "tier"]
WHERES = [None, "day >= '2024-01-30'", "region == 'west' or tier > 2", "month(day) in (2, 3)"]
RESPONSES = ["y", "y - b", "(y + 2*c)/1000", "y/tier + 1"]
# Each with the keys that it uses.
PREDICTORS = {
    "b + c": "",
    "I(a - b) + I(c/3)": "",
    "b*region": "region",
    "b + weekday(day)": "day",
    "a + factor(weekday(day)) + tier": "day tier",
    "c + b:tier + I(tier^2)": "tier",
    "g*region + b": "region",
    "g:b:tier + c": "tier",
    "I((b + c)^2) + factor(tier):I(b - c)": "tier",
    "I(day - '2024-01-01') + region:factor(tier):c": "day region tier",
}
EFFECTS = {
    "day": "day",
    "region + month(day)": "region day",
    "region^tier + day": "region tier day",
}
GROUPINGS = [{}, {"pool": True}, {"by": "region"}, {"by": "m := month(day),tier > 1"}]
BUILDS = [{}, {"weight": "w"}, {"freq": "k"}, {"folds": 3}, {"missing": "patterns"}]


def built(data, **options):
    terms = ["b^2", "b*c", "c^2", "g*b"]
    return sscp_cli.build(data, vars="y,a,b,c", classes="g", terms=terms, by=KEYS, **options)


def assert_same_answers(found, truth, names):
    for name in names:
        ours, theirs = (result[name].to_pandas() for result in (found, truth))
        columns = [column for column in theirs if column != "digits"]
        assert [*ours] == [*theirs]
        pd.testing.assert_frame_equal(ours[columns], theirs[columns], rtol=1e-7, atol=1e-8)


def drawn(seed):
    """A build's options, a formula, and the grouping as asked of the table and of the rows."""
    draw = random.Random(seed)
    build = BUILDS[seed % len(BUILDS)] | {"precision": draw.choice(["double", "extended"])}
    predictors, used = draw.choice([*PREDICTORS.items()])
    formula, effects = f"{draw.choice(RESPONSES)} ~ {predictors}", []
    if not build.keys() & {"folds", "missing"}:
        if draw.random() < 0.3:
            build, effects = build | {"absorb": "firm"}, ["firm"]
        if draw.random() < 0.5:
            effect, keys = draw.choice([*EFFECTS.items()])
            effects, used = [*effects, effect], f"{used} {keys}"
    if effects:
        formula += f" | {' + '.join(effects)}"
    grouping = draw.choice(GROUPINGS)
    unused = [key for key in KEYS if key not in used + formula]
    if not grouping and len(unused) > 1:  # the groups would be too small
        grouping = {"pool": True}
    return build, formula, draw.choice(WHERES), grouping, grouping or {"by": unused}


@pytest.mark.parametrize("seed", range(40))
def test_a_random_question(seed):
    build, formula, where, of_table, of_rows = drawn(seed)
    data = GAPS if "missing" in build else DATA
    found = sscp_cli.reg(built(data, **build), formula=formula, where=where, **of_table)
    rows = data.dropna(subset="region")
    options = {name: build[name] for name in build.keys() & {"weight", "freq"}}
    truth = sscp_cli.reg(rows, formula=formula, where=where, **of_rows, **options)
    assert_same_answers(found, truth, ["coefficients", "fit"])


@pytest.mark.parametrize("seed", range(40, 60))
def test_a_random_question_in_windows(seed):
    """Each window against the rows that it covers, from the table and from raw data."""
    build, formula, where, *_ = drawn(seed)
    draw, data = random.Random(-seed), GAPS if "missing" in build else DATA
    window = draw.choice([2, 3, 4, "all"])
    grouping = draw.choice([{"pool": True}, {"by": "tier > 1"}])
    rows = data.dropna(subset="region")
    options = {name: build[name] for name in build.keys() & {"weight", "freq"}}
    asked = {"formula": formula, "where": where, **grouping}
    found = sscp_cli.reg(built(data, **build), rolling="day", window=window, **asked)
    raw = sscp_cli.reg(rows, rolling="day", window=window, **asked, **options)
    assert_same_answers(found, raw, ["coefficients", "fit"])
    for day in sorted({*found["fit"]["day"]})[:2]:  # the second takes sums from two blocks
        age = (pd.Timestamp(day) - pd.to_datetime(rows.day)).dt.days
        covered = rows[age.between(0, 99 if window == "all" else window - 1)]
        truth = sscp_cli.reg(covered, **asked, **options)
        for name in ("coefficients", "fit"):
            ours = found[name].to_pandas().query(f"day == '{day}'").reset_index(drop=True)
            theirs = truth[name].to_pandas().drop(columns="digits", errors="ignore")
            pd.testing.assert_frame_equal(ours[[*theirs]], theirs, rtol=1e-7, atol=1e-8)


TABLE, KEPT = built(DATA, precision="double"), DATA.dropna(subset="region")
SLICE = {"where": "day >= '2024-01-30' and region != 'north'", "pool": True}
SLICED = KEPT.query("day >= '2024-01-30' and region != 'north'")


def test_against_statsmodels():
    truth = smf.ols("I(y - c) ~ b*region + tier + C(day)", SLICED).fit()
    found = sscp_cli.reg(TABLE, formula="y - c ~ b*region + tier | day", **SLICE)["coefficients"]
    terms = ["b", "region[T.west]", "tier", "b:region[T.west]"]
    close([found["estimate"], found["std_error"]], [truth.params[terms], truth.bse[terms]])


@pytest.mark.parametrize(
    ("analysis", "options", "table"),
    [
        ("corr", {"vars": "a - b,c/2,region,g,tier"}, "matrix"),
        ("corr", {"vars": "y,b", "partial": "weekday(day)"}, "matrix"),
        ("pca", {"vars": "a - b,c,if(tier > 1, b, c)", "cov": True}, "loadings"),
        ("lasso", {"formula": "y ~ b*region + c", "lambdas": "0.1,0.01"}, "coefficients"),
        ("ridge_trace", {"formula": "y ~ b + I(c + tier)", "lambdas": "0,0.1"}, "coefficients"),
        ("reg", {"y": "y", "x": "b,d", "terms": "d := a - c"}, "coefficients"),
        (
            "reg",
            {"y": "y", "x": "b,tier", "classes": "tier", "reference": "tier=2"},
            "coefficients",
        ),
        ("reg", {"y": "y", "x": "b,region=west", "absorb": "day"}, "coefficients"),
        ("reg", {"formula": "y ~ c | day | I(b + c) ~ tier + a"}, "coefficients"),
    ],
)
def test_every_analysis(analysis, options, table):
    found, truth = (getattr(sscp_cli, analysis)(own, **options, **SLICE) for own in (TABLE, KEPT))
    assert_same_answers(found, truth, [table])


def test_discrim_takes_any_key_for_its_classes():
    asked = {"vars": "y,b - c", "by": "high := tier > 1", "where": "region != 'west'"}
    found, truth = sscp_cli.discrim(TABLE, data=DATA, **asked), sscp_cli.discrim(KEPT, **asked)
    assert_same_answers(found, truth, ["means", "errors", "confusion"])


def test_folds_stay_those_of_the_table():
    table = built(DATA, folds=4)
    found = sscp_cli.reg(table, "y/2", "b", cv=True, by="region", where="tier >= 0")
    truth = sscp_cli.reg(table, "y", "b", cv=True, by="region")
    close(np.multiply(found["fit"]["cv_mse"], 4), truth["fit"]["cv_mse"])


@pytest.mark.parametrize("grouping", [{"pool": True}, {"by": "m := month(day)"}])
def test_a_model_of_a_slice_scores_rows_and_has_a_second_pass(grouping):
    asked = {"formula": "y - c ~ b*region + I(tier/2)", "where": "tier > 1", "robust": "hc3"}
    found = sscp_cli.reg(TABLE, data=DATA, **asked, **grouping)
    truth = sscp_cli.reg(KEPT, **asked, **grouping)
    assert_same_answers(found, truth, ["coefficients"])
    sscp_cli.save(found.model, "m.csv")
    close(*(sscp_cli.score(model, DATA).to_pandas() for model in ("m.csv", truth)))


def test_a_key_that_was_computed_stands_for_its_definition():
    table = sscp_cli.build(DATA, vars="y,b", by="m := month(day),when := date(day)")
    rows = DATA.assign(m=pd.to_datetime(DATA.day).dt.month).query("day > '2024-01-28'")
    truth = smf.ols("y ~ b + b:m", rows).fit()
    for formula, where in [("y ~ b + b:m", "when"), ("y ~ b + b:month(day)", "date(day)")]:
        found = sscp_cli.reg(table, formula=formula, where=f"{where} > '2024-01-28'", pool=True)
        close(found["coefficients"]["estimate"], truth.params)


def test_extended_precision_is_kept():
    """The sum a + 1e-9 c is lost in double, and here c is recovered from it."""
    data = KEPT.assign(s=KEPT.a + 1e-9 * KEPT.c)
    table = sscp_cli.build(data, vars="y,a,s", by="region", precision="extended")
    found = sscp_cli.reg(table, formula="y ~ I(s - a):region", pool=True)["coefficients"]
    truth = smf.ols("y ~ I((s - a)*1e9):region", data).fit().params
    close(found["estimate"], truth * [1, 1e9, 1e9, 1e9], 1e-10)
    lost = sscp_cli.build(data, vars="y,a,s", by="region", precision="double")
    with pytest.warns(sscp_cli.SscpWarning):
        sscp_cli.reg(lost, "y", "s - a", pool=True)


@pytest.mark.parametrize(
    "asked",
    [
        "-y y -x b --where 'c > 0' --pool",
        "-y y -x b --where 'firm > 3 and tier > 1' --by region",
        "-y y -x b --by g",
        "-y y -x b --by 'big := firm > 5'",
        "-y y -x 'log(a),region' --pool",
        "-f 'y ~ a*b + tier' --by region",
        "-f 'y ~ b | firm' --pool",
        "-y y -x b --absorb firm --pool",
        "-y y -x b,firm --class firm --pool",
        "-f 'y ~ factor(k):b' --where 'tier > 1' --pool",
    ],
)
def test_what_needs_the_rows_is_refused_with_a_command_that_answers(sscp, asked):
    KEPT.to_csv("d.csv", index=False)
    sscp("build", "d.csv", "--vars", "y,a,b,c", "--by", ",".join(KEYS), "-o", "t.csv")
    words = [*shlex.split(asked), "--format", "csv"]
    advice = sscp("reg", "t.csv", *words, code=2).err.splitlines()[-1]
    sscp(*shlex.split(advice)[1:])
    found, truth = (sscp("reg", source, *words).out for source in ("new.sscp.parquet", "d.csv"))
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(text)) for text in (found, truth)))


def test_a_filter_that_no_group_passes():
    with pytest.raises(sscp_cli.DataError, match="No group"):
        sscp_cli.corr(TABLE, where="region == 'east'")


def test_the_rows_of_a_slice_are_counted():
    summary = sscp_cli.info(built(KEPT), where=SLICE["where"])["summary"].rows()[0]
    assert (summary["rows_used"], summary["rows_filtered"]) == (
        len(SLICED),
        len(KEPT) - len(SLICED),
    )

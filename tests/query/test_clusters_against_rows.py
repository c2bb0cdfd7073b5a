"""Errors clustered by a table's keys are those that its rows give."""

import random
import shlex

import numpy as np
import pandas as pd
import pytest

import sscp_cli

ROWS = 1200
rng = np.random.default_rng(7)
DATA = pd.DataFrame(
    {
        "day": rng.choice(pd.date_range("2024-01-27", periods=12).strftime("%Y-%m-%d"), ROWS),
        "region": rng.choice(["north", "south", "west", "east"], ROWS),
        "tier": rng.integers(1, 3, ROWS),
        "g": rng.choice(["p", "q", "r"], ROWS),
        "user": rng.integers(0, 300, ROWS),
        "a": rng.normal(1e4, 1, ROWS),
        "z": rng.normal(size=ROWS),
        "c": rng.normal(size=ROWS),
        "w": rng.uniform(0.5, 2, ROWS),
        "k": rng.integers(1, 4, ROWS),
    }
)
DATA["b"] = 3 * DATA.z + rng.normal(size=ROWS)
DATA["y"] = DATA.b * DATA.tier + DATA.c + (DATA.g == "q") + rng.normal(size=ROWS)
GAPS = DATA.assign(c=DATA.c.mask(DATA.index % 11 == 0), a=DATA.a.mask(DATA.index % 13 == 0))
KEYS = "day,region,tier"
FORMULAS = [
    "y ~ a + b",
    "y, c ~ b - 1",
    "I(y - c) ~ b*region + g",
    "y ~ b:tier + weekday(day) + g:b",
    "y ~ a + b | day",
    "y ~ c + g | region^day + tier",
    "y ~ c | b ~ z",
    "y ~ g*center(b)",
    "y ~ g | region | b ~ z + a",
    ["y ~ b", "y ~ b + c | region"],
]
CLUSTERS = ["day", "weekday(day)", "region*day", "day,region", "tier^region,bucket(day, 50)"]
GROUPINGS = [{"pool": True}, {"pool": True}, {"by": "tier"}, {"by": "tier,day", "within": True}]
BUILDS = [{}, {"weight": "w"}, {"freq": "k"}, {"folds": 3}, {"missing": "patterns"}]
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def built(data=DATA, by=KEYS, **options):
    return sscp_cli.build(data, vars="y,a,b,c,z", classes="g", terms="g*b", by=by, **options)


def assert_same(found, truth, rtol=1e-6):
    for name in {"coefficients", "fit", "first_stage", "absorbed", "effects"} & {*truth}:
        ours, theirs = (result[name].to_pandas() for result in (found, truth))
        columns = [column for column in theirs if column != "digits"]
        pd.testing.assert_frame_equal(ours[columns], theirs[columns], rtol=rtol, atol=1e-7)
    assert np.isfinite(truth["coefficients"]["std_error"]).any()


@quiet
@pytest.mark.parametrize("seed", range(40))
def test_random_questions(seed):
    choose, formula = random.Random(seed).choice, FORMULAS[seed % len(FORMULAS)]
    is_plain = "|" not in str(formula)
    can_be_within = is_plain and "- 1" not in formula
    build, cluster = choose(BUILDS), choose(CLUSTERS)
    question = {"formula": formula, "cluster": cluster, **choose(GROUPINGS[: 3 + can_be_within])}
    question["where"] = choose([None, "day >= '2024-01-30' and region != 'west'"])
    if is_plain and "," not in cluster and "within" not in question:
        question["cluster_type"] = choose(["cr1", "cr2", "cr3"])
    data = GAPS if "missing" in build else DATA
    table = built(data, precision=choose(["double", "extended"]), **build)
    weights = {name: build.get(name) for name in ("weight", "freq")}
    assert_same(sscp_cli.reg(table, **question), sscp_cli.reg(data, **weights, **question))


def test_the_default_groups_are_the_keys_that_nothing_else_uses():
    table, model = built(), {"formula": "y ~ b*region", "cluster": "month(day)^weekday(day)"}
    truth = sscp_cli.reg(DATA, by="tier", **model)
    assert_same(sscp_cli.reg(table, **model), truth)
    assert_same(sscp_cli.reg(table, data=DATA, **model), truth)


@quiet
@pytest.mark.parametrize("option", ["within", "cv"])
def test_groups_that_are_absorbed_or_held_out_stay(option):
    model = {"formula": "y ~ b", "cluster": "day", option: True}
    assert_same(sscp_cli.reg(built(by="day"), **model), sscp_cli.reg(DATA, by="day", **model))


@pytest.mark.parametrize(
    ("options", "column"),
    [
        ({"cluster": "floor(user/10)"}, DATA.user // 10),
        ({"cluster": "ten", "terms": "ten := floor(user/10)"}, DATA.user // 10),
        ({"cluster": "ten := floor(user/10)"}, DATA.user // 10),
        ({"cluster": "tier*k"}, DATA.tier * 10 + DATA.k),
        ({"cluster": "region^tier,tier*region"}, DATA.region + DATA.tier.astype(str)),
    ],
)
def test_expressions_and_crossings_on_rows(options, column):
    truth = sscp_cli.reg(DATA.assign(own=column), "y", "b", cluster="own")
    assert_same(sscp_cli.reg(DATA, "y", "b", block_rows=100, **options), truth)


def test_crossed_columns_are_no_default_predictors():
    result = sscp_cli.reg(DATA[["y", "b", "tier", "k"]], "y", cluster="tier*k")
    assert result["coefficients"]["term"] == ["Intercept", "b"]


def test_buckets_as_keys():
    table = built(by="part := bucket(user, 20)")
    truth = sscp_cli.reg(DATA, "y", "b", cluster="bucket(user, 20)")
    assert truth["fit"]["clusters"] == [20]
    for options in ({}, {"data": DATA}, {"cluster": "bucket(user, 20)"}):
        assert_same(sscp_cli.reg(table, "y", "b", **{"cluster": "part", **options}), truth)


def test_nearly_dependent_terms_keep_their_digits():
    data = DATA.assign(year=2008 + DATA.user % 5)
    model = {"formula": "y ~ year + I(year^2) + I(year^3)"}
    table = sscp_cli.build(data, by="day", precision="extended", **model)
    found = sscp_cli.reg(table, cluster="day", **model)["coefficients"]
    truth = sscp_cli.reg(data.assign(year=data.year - 2010), cluster="day", **model)["coefficients"]
    assert found["std_error"][3] == pytest.approx(truth["std_error"][3], rel=1e-6)


@pytest.mark.parametrize(
    ("absorb", "cluster"), [(None, "k"), (None, "day*floor(user/50)"), ("tier", "day")]
)
def test_a_refusal_gives_the_build_that_answers(absorb, cluster, tmp_path, sscp, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("rows.csv", index=False)
    table, model = built("rows.csv", by="day", absorb=absorb), {"cluster": cluster, "pool": True}
    with pytest.raises(sscp_cli.UsageError, match="add --data") as caught:
        sscp_cli.reg(table, "y", "b", **model)
    sscp(*shlex.split(str(caught.value).splitlines()[2])[1:])
    truth = sscp_cli.reg(table, "y", "b", data="rows.csv", **model)
    assert_same(sscp_cli.reg("new.sscp.parquet", "y", "b", **model), truth)

"""The build command of a refusal answers the whole of the command that was refused."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

ROWS = 300
rng = np.random.default_rng(7)
DATA = pd.DataFrame(
    {
        "day": rng.choice(pd.date_range("2024-01-27", periods=8).strftime("%Y-%m-%d"), ROWS),
        "region": rng.choice(["north", "south", "west"], ROWS),
        "g": rng.choice(["p", "q"], ROWS),
        "firm": rng.integers(0, 6, ROWS),
        "x": rng.uniform(1, 5, ROWS),
        "z": rng.normal(size=ROWS),
        "y": rng.normal(size=ROWS),
    }
)


@pytest.fixture
def build(sscp):
    DATA.to_csv("d.csv", index=False)
    return lambda *flags: sscp(
        "build", "d.csv", "--vars", "y,x,z", "--by", "day,region", *flags, "-o", "t.csv"
    )


def follow(sscp, *refused):
    (advice,) = (s for s in sscp(*refused, code=2).err.splitlines() if s.startswith("  sscp "))
    sscp(*shlex.split(advice)[1:])
    return advice


def assert_answered(sscp, asked):
    words = [*shlex.split(asked), "--format", "csv"]
    follow(sscp, "reg", "t.csv", *words)
    found, truth = (sscp("reg", source, *words).out for source in ("new.sscp.parquet", "d.csv"))
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(text)) for text in (found, truth)))


@pytest.mark.parametrize(
    "asked",
    [
        "-f 'y ~ x*region | firm' --pool --cluster day",
        "-y y -x x --absorb firm --pool --cluster day",
        "-f 'y ~ log(x) | day' --pool --cluster day",
        "-f 'y ~ log(x) + region' --pool --cluster region",
        "-f 'y ~ log(x) + weekday(day)' --pool --cluster day,region",
        "-f 'y ~ log(x)' --by region --cluster day",
        "-f 'y ~ log(x)' --pool --cluster firm",
        "-f 'y ~ log(x)' --pool --cluster 'firm*region'",
        "-f 'y ~ log(x)' --pool --cluster 'b := bucket(firm, 4)'",
        "-f 'y ~ x' --by g --cluster 'weekday(day)'",
        "-f 'y ~ log(x)' --pool --term 'b := bucket(firm, 4)' --cluster b",
        "-f 'y ~ x + region' -f 'y ~ log(x) + g' --pool",
        "-f 'y ~ log(x) | firm' -f 'y ~ exp(z) | g' --pool",
        "-f 'y ~ log(x)' -f 'y ~ z | firm' --pool --cluster day",
    ],
)
def test_clusters_and_every_formula_are_provided_for(sscp, build, asked):
    build()
    assert_answered(sscp, asked)


@pytest.mark.parametrize(
    "asked",
    [
        "-f 'y ~ log(x)' --pool --robust hc1",
        "-y y -x x --where 'z > 0' --by region --robust hc0",
        "-f 'y ~ x | firm' --pool",
        "-y y -x x --pool --cluster firm",
    ],
)
def test_the_sandwich_is_kept_where_it_can_be(sscp, build, asked):
    build("--sandwich")
    assert_answered(sscp, asked)


def test_a_model_is_scored_from_just_its_own_columns(sscp, build):
    """A class that the model does not use would lose the rows that lack it."""
    build()
    sscp("build", "d.csv", "--vars", "y,x,firm,g", "--class", "g", "--by", "region", "-o", "u.csv")
    sscp("reg", "u.csv", "-f", "y ~ center(x)*region + firm", "--pool", "--save", "m.csv")
    DATA.assign(g=DATA.g.where(DATA.z > 0)).to_csv("d.csv", index=False)
    advice = follow(sscp, "score", "m.csv", "t.csv", "--pool")
    found = pd.read_csv(io.StringIO(sscp("score", "m.csv", "new.sscp.parquet", "--pool").out))
    rows = pd.read_csv(io.StringIO(sscp("score", "m.csv", "d.csv").out))
    assert found.n[0] == ROWS
    assert found.rmse[0] == pytest.approx(np.sqrt(np.mean(rows.residual**2)))
    assert "center" not in advice

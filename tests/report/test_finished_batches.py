"""Rounding, stars, chosen terms and labels apply to batches of groups as to each group."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from sscp_cli.report import data as data_formats
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import TidyTable

FINISH = ("--digits", "3", "--stars", "--show", "z,x", "--label", "x=Price", "--label", "y=Units")


def written(groups):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(8 * groups, 3)), columns=[*"xzy"])
    rows["g"] = np.arange(len(rows)) % groups
    rows.to_parquet("d.parquet")
    return rows


def cells_of(text, label):
    return next(line for line in text.splitlines() if line.startswith(label)).split()


def test_each_group_of_a_batch_is_finished_as_if_alone(sscp):
    written(5)
    model = ("reg", "d.parquet", "-y", "y", "-x", "x,z", "--table", "coefficients", *FINISH)
    together = sscp(*model, "--by", "g", "--label", "g=3=Third").out
    chapters = re.split(r"^\W*g = (\w+).*$", together, flags=re.MULTILINE)[1:]
    assert chapters[::2] == ["0", "1", "2", "Third", "4"]
    for group, chapter in enumerate(chapters[1::2]):
        alone = sscp(*model, "--where", f"g == {group}").out
        assert chapter.partition("Coefficients")[2].split() == (
            alone.partition("Coefficients")[2].split()
        )
        assert "Coefficients for Units" in chapter


def test_thousands_of_groups_are_finished_without_being_split(sscp, monkeypatch):
    rows = written(2100)
    monkeypatch.delattr(GroupResult, "_group_at")
    model = ("reg", "d.parquet", "-y", "y", "-x", "x,z", "--by", "g")
    run = sscp(*model, *FINISH, "--label", "g=2099=Last")
    out = run.out
    assert "has no level" not in run.err
    x, z, y = (rows[name].to_numpy().reshape(8, -1).T for name in "xzy")
    slopes = (np.linalg.pinv(np.dstack([np.ones_like(x), x, z])) @ y[..., None])[:, 1, 0]
    assert cells_of(out, "Price")[5] == f"{np.median(slopes):#.3g}"
    assert "Intercept" not in out


@pytest.mark.parametrize("groups", [20, 2100])
def test_shares_get_decimals(sscp, groups):
    written(groups)
    out = sscp("pca", "d.parquet", "--vars", "x,y,z", "--by", "g", "--digits", "2").out
    assert {len(digits) for digits in re.findall(r"\.([0-9]+)", out)} == {2}


def test_json_is_that_of_each_row(monkeypatch):
    monkeypatch.setattr(data_formats, "CELLS_AT_A_TIME", 5)
    numbers = np.array([1e-7, np.nan, -0.0, np.inf, 2.0])
    table = TidyTable({"5%s": numbers, "n": np.arange(5), "text": ['a"', "é", 1, np.nan, True]})
    text = "".join(data_formats.json_lines([("one", table), ("none", table.take(slice(0)))]))
    rows = zip([1e-7, None, 0.0, None, 2.0], range(5), ['a"', "é", 1, None, True])
    lines = [json.dumps(dict(zip(table.arrays, row))) for row in rows]
    assert text == '{\n  "one": [\n    ' + ",\n    ".join(lines) + '\n  ],\n  "none": [\n  ]\n}\n'

"""Work on all groups at once gives what it would give a group, a row or a level at a time."""

import csv
import json
import zlib
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli
from sscp_cli.core import moments
from sscp_cli.core.block import Coded
from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError
from sscp_cli.core.keys import Keys, level_order, level_ranks
from sscp_cli.core.sums import Sums
from sscp_cli.design.matrix import code_combinations
from sscp_cli.files.input import Input
from sscp_cli.formats import saved
from sscp_cli.store.checksums import LabelChecksums
from sscp_cli.store.load import table_from
from sscp_cli.store.rounding import _printed_places
from sscp_cli.store.table_out import table_rectangle
from sscp_cli.table import rectangle
from sscp_cli.table.recipe import Recipe

LEVELS = ["10", "9", "-1", "1e1", "010", " 2", "inf", "nan", "-inf", "", "b", "B", "2024-01-01"]


def built(**options):
    rng, rows = np.random.default_rng(0), 400
    data = {
        "x": rng.normal(1e4, 1, rows),
        "y": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
        "w": rng.uniform(1, 2, rows),
        "g": rng.integers(6, size=rows),
        "h": [f"0{i}é" for i in rng.integers(3, size=rows)],
    }
    return sscp_cli.build(data, vars="x,y", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "g", "weight": "w"},
        {"by": "g,h", "precision": "extended"},
        {"by": "h", "missing": "pairwise", "weight": "w"},
        {"by": "g", "missing": "patterns"},
        {"by": "h", "folds": 3},
    ],
)
def test_groups_written_together_are_those_written_alone(tmp_path, monkeypatch, options):
    table = built(**options)
    sscp_cli.save(table, tmp_path / "together.csv")
    monkeypatch.setattr(moments, "RUN_CELLS", 1)
    sscp_cli.save(table, tmp_path / "alone.csv")
    assert (tmp_path / "together.csv").read_bytes() == (tmp_path / "alone.csv").read_bytes()


def test_the_checksum_of_text_is_the_crc_of_its_rows(monkeypatch):
    monkeypatch.setattr(rectangle, "_RUN_ROWS", 2)
    rows = [("é", "N", ""), ("é", "N", ""), ("", "META", "a=1"), ("", "X", "y"), ("b", "N", "")]
    found = LabelChecksums(["g", "_TYPE_", "_NAME_"], ["x"])
    found.add(rows[:1])
    found.add(rows[1:])
    plain = [("g", "_TYPE_", "_NAME_", "x"), *rows[:2], *rows[3:]]
    texts = "a=1", "\1".join(map("\0".join, plain))
    assert found.both() == [f"{zlib.crc32(text.encode()):08x}" for text in texts]


def test_groups_whose_rows_are_interleaved_are_told_apart():
    table = built(by="g")
    (whole,) = table_rectangle(table)
    rows = list(whole.labels)
    plain = [i for i, row in enumerate(rows) if row[1] != "META"]
    order = np.arange(len(rows))
    order[plain] = sorted(plain, key=lambda i: rows[i][1:])
    mixed = replace(whole, labels=[rows[i] for i in order], values=whole.values[order])
    with pytest.warns(match="fails its checksum"):
        loaded = table_from(mixed)
    assert [*loaded.groups] == [*table.groups]
    np.testing.assert_array_equal(loaded.sums.moments.csscp, table.sums.moments.csscp)
    np.testing.assert_array_equal(loaded.sums.moments.mean, table.sums.moments.mean)


def test_one_group_without_its_means_is_damage():
    (whole,) = table_rectangle(built(by="g"))
    rows = [("2", "OTHER", "") if row == ("2", "MEAN", "") else row for row in whole.labels]
    with pytest.warns(match="checksum"), pytest.raises(DataError, match=r"is damaged.*MEAN"):
        table_from(replace(whole, labels=rows))


@pytest.mark.parametrize("levels", [LEVELS, LEVELS[:3], LEVELS[:9], []])
def test_ranks_follow_the_order_of_levels(levels):
    ordered = sorted(levels, key=level_order)
    assert level_ranks(levels).tolist() == [ordered.index(level) for level in levels]


@pytest.mark.parametrize(("rows", "count"), [(300, 1), (300, 2), (5, 3)])
def test_combinations_of_levels_are_sorted(rows, count):
    codes = np.random.default_rng(0).integers(len(LEVELS), size=(count, rows))
    each = [tuple(LEVELS[code] for code in row) for row in codes.T]
    found, keys = code_combinations([Coded(own, LEVELS) for own in codes])
    assert keys == sorted({*each}, key=lambda key: [*map(level_order, key)])
    assert [keys[code] for code in found] == each


def test_groups_are_arranged_by_given_order_and_then_by_value():
    recipe = Recipe(("x",), by=("a", "b"), orders=(("a", ("b", "10", "absent")),))
    keys = [(a, b) for a in LEVELS for b in LEVELS]
    sums = Sums(Keys.of(recipe.by, keys), moments.Moments.zeros(("x",), len(keys), extended=False))
    expected = sorted(keys, key=lambda key: recipe.sort_key(("a", "b"), key))
    assert [*recipe.arrange(sums, ["x"]).keys] == expected


ODD_KEYS = ["007", "a,b", 'say "hi"', "two\nlines", "=1+1", "é", "_TYPE_x", "true"]


def odd_table():
    rng = np.random.default_rng(1)
    data = {"k": ODD_KEYS * 6, "j": [1, 2, 3] * 16, "x": rng.normal(size=48) * 1e-90}
    return sscp_cli.build(data | {"y": rng.normal(size=48)}, by="k,j")


def test_keys_are_spelled_out_as_json():
    table = odd_table()
    (whole,) = table_rectangle(table)
    spelled = [json.loads(row[-1][6:]) for row in whole.labels if row[-1].startswith("group=")]
    assert spelled == [[*key] for key in table.sums.keys]


@pytest.mark.parametrize("block", [1, 37, 400, 1 << 20])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_text_reads_the_same_wherever_its_blocks_end(monkeypatch, block, line_end):
    sscp_cli.save(odd_table(), "t.csv")
    with open("t.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    with open("twice.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator=line_end).writerows([header, *rows] * 2)
    monkeypatch.setattr(saved, "BLOCK_CHARACTERS", block)
    first, second = saved.read_rectangles(Input.at("twice.csv"))
    for found in (first, second):
        assert [*found.labels] == [(row[0].removeprefix("'"), *row[1:4]) for row in rows]
        numbers = [[float(cell or "nan") for cell in row[4:]] for row in rows]
        np.testing.assert_array_equal(found.values, numbers)


def test_a_bad_cell_after_whole_blocks_is_placed_by_its_row(monkeypatch):
    sscp_cli.save(built(by="g"), "t.csv")
    lines = Path("t.csv").read_text().splitlines()
    lines[40] += "x"
    Path("t.csv").write_text("\n".join(lines) + "\n")
    monkeypatch.setattr(saved, "BLOCK_CHARACTERS", 200)
    with pytest.raises(DataError, match="row 41: column"):
        sscp_cli.load("t.csv")


def test_one_impossible_matrix_among_many_is_found():
    rows = np.random.default_rng(2).normal(size=(50, 6, 3)) * [1, 1e6, 0]
    matrices, noise = np.swapaxes(rows, 1, 2) @ rows, np.zeros((50, 3))
    assert is_semidefinite(matrices, noise)
    matrices[37, 0, 1] = matrices[37, 1, 0] = 1.01 * np.sqrt(matrices[37].diagonal()[:2].prod())
    assert not is_semidefinite(matrices, noise)


def test_printed_places_are_those_of_the_shortest_decimal():
    rng = np.random.default_rng(3)
    drawn = zip(rng.integers(1, 18, 500), rng.random(500) * 10.0 ** rng.integers(-30, 30, 500))
    sizes = [float(f"{x:.{digits}g}") for digits, x in drawn] + [1e23, 5e-324, 1e16, 100.0, 9.99]
    parts = [Decimal(repr(size)).normalize().as_tuple() for size in sizes]
    digits, decimals = _printed_places(np.array(sizes))
    assert [*zip(digits, -decimals)] == [(len(each.digits), each.exponent) for each in parts]


@pytest.mark.parametrize("type_", ["sscp", "cov", "corr"])
def test_each_group_of_a_sas_table_is_read_as_if_alone(type_):
    rng = np.random.default_rng(4)
    g = np.repeat(np.arange(8), [9, 1, 9, 7, 1, 8, 9, 6])
    x = rng.normal(size=(len(g), 2))
    sscp_cli.build({"g": g, "x": x[:, 0], "y": x[:, 1]}, by="g", output="t.csv", type=type_)
    cells = pd.read_csv("t.csv")
    cells[cells.g == 2] = cells.round(7)
    cells = pd.concat([cells[cells.g < 5], cells[cells.g == 5][::-1], cells[cells.g > 5]])
    cells.to_csv("t.csv", index=False)
    for (key,), found in sscp_cli.load("t.csv").groups.items():
        rows = x[g == int(key)]
        close(found.csscp, len(rows) * np.cov(rows.T, bias=True), 1e-4, 1e-12)
        cells[cells.g == int(key)].to_csv("one.csv", index=False)
        np.testing.assert_array_equal(found.noise, sscp_cli.load("one.csv").moments.noise)


def test_a_fault_in_a_sas_table_names_its_own_group():
    sscp_cli.save(built(by="g"), "t.csv", type="cov")
    cells = pd.read_csv("t.csv")
    cells.loc[(cells.g == 4) & (cells._TYPE_ == "N"), ["x", "y"]] = 0
    cells.to_csv("t.csv", index=False)
    with pytest.raises(DataError, match='group "4": N is 0'):
        sscp_cli.load("t.csv")


def test_info_of_groups_that_lack_different_variables():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(60, 3)), columns=[*"xyz"]).assign(g=np.arange(60) % 6)
    data.loc[data.g.isin([1, 4]), "y"] = np.nan
    data.loc[(data.g == 2) | (data.index < 9), "z"] = np.nan
    found = sscp_cli.info(sscp_cli.build(data, by="g", missing="patterns"))["variables"]
    means = data.groupby("g").mean().stack().dropna()
    assert [*zip(map(int, found["g"]), found["variable"])] == [*means.index]
    close(found["mean"], means)

"""Work on all groups at once gives what it would give a group, a row or a level at a time."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

import sscp_cli
from sscp_cli.core import moments
from sscp_cli.core.block import Coded
from sscp_cli.core.errors import DataError
from sscp_cli.core.keys import Keys, level_order, level_ranks
from sscp_cli.core.sums import Sums
from sscp_cli.design.matrix import combine
from sscp_cli.store.checksums import LabelChecksums
from sscp_cli.store.load import table_from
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
    found, keys = combine([Coded(own, LEVELS) for own in codes])
    assert keys == sorted({*each}, key=lambda key: [*map(level_order, key)])
    assert [keys[code] for code in found] == each


def test_groups_are_arranged_by_given_order_and_then_by_value():
    recipe = Recipe(("x",), by=("a", "b"), orders=(("a", ("b", "10", "absent")),))
    keys = [(a, b) for a in LEVELS for b in LEVELS]
    sums = Sums(Keys.of(recipe.by, keys), moments.Moments.zeros(("x",), len(keys), extended=False))
    expected = sorted(keys, key=lambda key: recipe.sort_key(("a", "b"), key))
    assert [*recipe.arrange(sums, ["x"]).keys] == expected

"""Builds of so many groups that their keys stay in arrays, and their rows wait to be summed."""

import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sscp_cli
from sscp_cli import kernels
from sscp_cli.core.levels import ArrayLevels
from sscp_cli.design.like_levels import note_like_spellings

ROWS, GROUPS = 36_000, 9000
DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
START = pd.Timestamp("1960-01-01")
# For each kind of key, the value and the label of its i-th level. They sort as i does.
KINDS = {
    "close integers": (lambda i: i - 50, lambda i: str(i - 50)),
    "far integers": (lambda i: i * 10**12 - 7, lambda i: str(i * 10**12 - 7)),
    "words": ("customer {:05}".format, "customer {:05}".format),
    "accents": ("é{:05}".format, "é{:05}".format),
    "numerals": (str, str),
    "dates": (lambda i: (START + i * DAY).date(), lambda i: str(START + i * DAY)[:10]),
    "times": (
        lambda i: START + i * HOUR,
        lambda i: str(START + i * HOUR).removesuffix(" 00:00:00"),
    ),
    "times in UTC": (
        lambda i: (START + i * HOUR).tz_localize("UTC"),
        lambda i: f"{START + i * HOUR}Z",
    ),
}


@pytest.fixture(scope="module")
def rows():
    """Groups of one row to a dozen, whose means dwarf their spread. Some rows lack a value."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"i": rng.integers(GROUPS, size=ROWS), "x": 1e9 + rng.normal(size=ROWS)})
    data["y"] = np.where(rng.random(ROWS) < 0.05, np.nan, rng.normal(size=ROWS))
    return data.assign(w=rng.uniform(0.5, 2, ROWS))


def write_parts(data, suffix="parquet"):
    """Files of very different sizes, so that a few levels meet many."""
    for part, (start, stop) in enumerate(
        [(0, 100), (100, 30_000), (30_000, 35_000), (35_000, None)]
    ):
        if suffix == "csv":
            data[start:stop].to_csv(f"{part}.csv", index=False)
        else:
            data[start:stop].to_parquet(f"{part}.parquet", row_group_size=16_000)
    return f"*.{suffix}"


def numbers_of(table):
    stack = table.sums.moments
    parts = (stack.n, stack.weight, stack.mean, stack.center.low, stack.csscp, stack.noise)
    return [*table.sums.keys], [part.tobytes() for part in parts]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
@pytest.mark.parametrize("kind", KINDS)
def test_groups_have_their_labels_order_and_rows(rows, kind, suffix):
    value, label = KINDS[kind]
    keys = pd.Series([*map(value, range(GROUPS))])
    files = write_parts(rows.assign(key=keys[rows.i].to_numpy()), suffix)
    table = sscp_cli.build(files, vars="x,y", by="key")
    truth = rows.dropna().groupby("i").y.agg(["size", "mean"])
    assert [*table.groups] == [(label(i),) for i in truth.index]
    assert table.sums.moments.n.tolist() == truth["size"].tolist()
    np.testing.assert_allclose(table.sums.moments.mean[:, 1], truth["mean"], atol=1e-14)
    assert type(table.sums.keys.columns[0].levels) is tuple


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("precision", "error"), [("double", 1e-14), ("extended", 1e-20)])
def test_groups_of_two_keys_have_exact_weighted_sums(rows, precision, error, compiled, monkeypatch):
    monkeypatch.setattr(kernels, "native", kernels.native if compiled else None)
    files = write_parts(rows.assign(shop=[f"s{i // 3}" for i in rows.i], day=rows.i % 3))
    table = sscp_cli.build(files, vars="x,y", weight="w", by="shop,day", precision=precision)
    exact = np.vectorize(Fraction, otypes=[object])
    assert len(table.groups) == rows.dropna().i.nunique()
    for i, group in rows[rows.i % 89 == 0].dropna().groupby("i"):
        found = table.groups[f"s{i // 3}", str(i % 3)]
        values, weights = exact(group[["x", "y"]]), exact(group.w)
        centred = values - weights @ values / weights.sum()
        truth = centred.T * weights @ centred
        misses = exact(found.csscp) + exact(found.cross.low) - truth
        assert (found.n, found.weight) == (len(group), pytest.approx(group.w.sum(), rel=1e-15))
        assert abs(misses).max() <= error * truth.max()


@pytest.mark.parametrize("kind", ["far integers", "words"])
def test_threads_and_the_cache_change_no_bit(rows, kind):
    files = write_parts(rows.assign(key=rows.i.map(KINDS[kind][0])))
    options = {"vars": "x,y", "by": "key", "precision": "double"}
    one, three = (sscp_cli.build(files, threads=count, **options) for count in (1, 3))
    assert numbers_of(one) == numbers_of(three)
    cold, warm = (sscp_cli.build(files, cache="cache", **options) for _ in range(2))
    assert numbers_of(cold) == numbers_of(warm)
    assert [*warm.groups] == [*one.groups]
    np.testing.assert_allclose(warm.sums.moments.csscp, one.sums.moments.csscp, atol=1e-12)


@pytest.mark.parametrize(
    ("cell", "level"), [("TRUE", "true"), ("NA", None), (" k7 ", "k7"), ("4.0", "4")]
)
def test_one_odd_cell_among_many_words_is_read_as_among_few(cell, level):
    words = [f"k{i}" for i in range(3000)]
    pd.DataFrame({"key": [*words, cell], "x": 1.0}).to_csv("d.csv", index=False)
    assert {key for (key,) in sscp_cli.build("d.csv", by="key").groups} == {*words, level} - {None}


@pytest.mark.parametrize(
    ("tick", "level"), [(1500, "1970-01-01 00:00:01.500"), (2**63 - 1, "infinity"), (None, None)]
)
def test_one_odd_time_among_many_is_read_as_among_few(tick, level):
    times = pa.array([*range(0, 3_000_000, 1000), tick], pa.timestamp("ms"))
    table = sscp_cli.build(pa.table({"at": times, "x": np.ones(3001)}), by="at")
    assert len(table.groups) == 3000 + (level is not None)
    assert level is None or (level,) in table.groups


def test_a_large_parquet_dictionary_gives_the_same_groups():
    keys = np.array([f"{i * 2654435761 % 2**32:x}z" for i in range(40_000)])
    ids = np.random.default_rng(0).integers(len(keys), size=200_000)
    pq.write_table(pa.table({"key": pa.array(keys[ids], mask=ids == 0), "x": ids}), "d.parquet")
    table = sscp_cli.build("d.parquet", by="key")
    means = dict(zip(table.groups, table.sums.moments.mean[:, 0].tolist()))
    assert means == {(keys[i],): i for i in {*ids.tolist()} - {0}}


@pytest.mark.parametrize(
    ("spell", "pair"),
    [(str, ["7", "07"]), ("k{}".format, ["k7", "K7"]), ("ß{}".format, ["ss7", "ß7"])],
)
def test_like_spellings_are_noted_among_many_levels(sscp, spell, pair):
    keys = [*map(spell, range(3000)), *pair]
    pq.write_table(pa.table({"key": keys, "x": np.ones(len(keys))}), "d.parquet")
    note = sscp("build", "d.parquet", "--by", "key", "-o", "t.parquet").err
    assert "differ only in spelling" in note
    assert all(f'"{level}"' in note for level in pair)


def test_a_lone_surrogate_from_the_name_of_a_folder_stays_in_its_level():
    levels = [*map("k{}".format, range(3000)), "k\udce9", "é"]
    united, (places,) = ArrayLevels.unite([levels])
    assert united.texts(places) == levels
    assert np.argsort(united.ranks()).tolist() == sorted(range(3002), key=levels.__getitem__)
    note_like_spellings("key", levels)


def test_a_million_narrow_groups_need_no_flag():
    ids = np.arange(1_000_000)
    table = sscp_cli.build({"a": ids // 1000, "b": ids % 1000, "x": ids, "y": ids}, by="a,b")
    assert np.array_equal(table.sums.moments.mean[:, 0], ids)


@pytest.mark.parametrize(("options", "each"), [({}, 16), ({"missing": "pairwise"}, 1024)])
def test_the_refusal_gives_the_arithmetic_that_was_applied(options, each):
    ids = np.arange(600)
    data = {"a": ids // 20, "b": ids % 20, "x": ids, "y": ids}
    cells = 600 * each + (30 + 20) * 16
    with pytest.raises(sscp_cli.DataError) as refusal:
        sscp_cli.build(data, by="a,b", max_cells=cells - 1, **options)
    figures = re.findall(r"[0-9][0-9,]*[0-9]", str(refusal.value))
    assert figures[:4] == ["600", f"{cells:,}", f"{cells - 1:,}", f"{each:,}"]
    assert figures[4:] == ["30"] * bool(options) + ["50", "16"]
    assert len(sscp_cli.build(data, by="a,b", max_cells=cells, **options).groups) == 600

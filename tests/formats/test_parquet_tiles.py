"""Wide Parquet row groups, which are decoded into tiles in memory or in a temporary file."""

import os
import tempfile
import threading
import weakref

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import assert_moments, assert_same_bits, correlated

import sscp_cli
from sscp_cli.core.errors import DataError
from sscp_cli.formats import parquet_tiles

LONG = 2**62


@pytest.fixture
def data(monkeypatch):
    """Two row groups, each of several tiles of 100 rows and a shorter one."""
    monkeypatch.setattr(parquet_tiles, "SLAB_ROWS", 300)
    data = correlated(1500, 70).assign(
        g=["u", "v", None] * 500,
        x3=np.arange(1500) % 4,
        x4=np.float32([0.1, 0.7, -9.9, 2, 5] * 300),
        x5=LONG + np.arange(1500) % 3 * (np.arange(1500) % 2 * 4096 + 1),
    )
    data.loc[::50, "x20"] = None
    data.to_parquet("d.parquet", row_group_size=830)
    return data


@pytest.fixture
def taken(monkeypatch):
    """The kind of storage that each tile came from."""
    kinds = []
    for kind in (parquet_tiles.MemoryTiles, parquet_tiles.FileTiles):

        def take(self, tile, take=kind.take):
            kinds.append(type(self))
            return take(self, tile)

        monkeypatch.setattr(kind, "take", take)
    return kinds


def built(**options):
    return sscp_cli.build("d.parquet", block_rows=100, **{"precision": "double"} | options)


def untiled(**options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parquet_tiles, "storage_for", lambda *_: None)
        return built(**options)


def past_the_budget(monkeypatch):
    monkeypatch.setattr(parquet_tiles, "MEMORY_BUDGET", 0)
    monkeypatch.setattr(parquet_tiles, "MOST_HELD", 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "g", "precision": "extended"},
        {"classes": "x3", "folds": 2},
        {"weight": "x3", "na": "-9.9"},
        {"na": str(LONG)},
        {"where": "x4 == 0.1 or x4 == 0.7"},
        {"method": "whole"},
    ],
)
def test_tiles_give_the_same_bits_as_plain_reading(data, taken, monkeypatch, options):
    plain = untiled(**options)
    for threads in (1, 3):
        assert_same_bits(built(threads=threads, **options), plain)
    assert {*taken} == {parquet_tiles.MemoryTiles}
    past_the_budget(monkeypatch)
    assert_same_bits(built(threads=3, **options), plain)
    assert taken[-1] is parquet_tiles.FileTiles


def test_within_the_budget_there_is_no_temporary_file(data, taken, monkeypatch):
    monkeypatch.delattr(tempfile, "TemporaryFile")
    assert_moments(built(drop="x5").moments, data.drop(columns=["g", "x5"]).dropna().astype(float))
    assert len(taken) == 9 + 7


def test_a_full_disk_means_plain_reading(data, taken, monkeypatch):
    def write(*_):
        raise OSError(28, "No space left on device")

    past_the_budget(monkeypatch)
    monkeypatch.setattr(os, "pwritev", write)
    assert_same_bits(built(), untiled())
    assert not taken


def test_threads_share_one_row_group(data, monkeypatch):
    pd.concat([data] * 3).to_parquet("d.parquet", row_group_size=900)
    stores, waiting, fillers = weakref.WeakSet(), [], []
    fill = parquet_tiles.Tiles.fill

    def watched(self, opened, threads):
        def noted():
            fillers.append(threading.current_thread())
            return opened()

        waiting.append(sum(len(other.arrays) for other in stores))
        stores.add(self)
        return fill(self, noted, threads)

    monkeypatch.setattr(parquet_tiles.Tiles, "fill", watched)
    built(threads=4)
    assert waiting == [0] * 5
    assert len(fillers) == 4 * 5


def test_a_bad_value_in_a_tile_has_its_row(data):
    data.loc[1234, "x60"] = np.inf
    data.to_parquet("d.parquet", row_group_size=830)
    with pytest.raises(DataError, match=r"row 1235: column .x60. holds inf"):
        built()


def test_a_damaged_page_is_reported_from_any_thread(data):
    data.to_parquet("d.parquet", row_group_size=830, write_page_checksum=True)
    column = pq.read_metadata("d.parquet").row_group(1).column(41)
    with open("d.parquet", "r+b") as file:
        file.seek(column.dictionary_page_offset + 200)
        file.write(b"damage")
    with pytest.raises(DataError, match=r"d\.parquet"):
        built(threads=3)


def test_a_column_of_vectors_is_read_beside_the_tiles(data, taken):
    vectors = np.random.default_rng(0).random((len(data), 3))
    data.assign(e=list(vectors)).to_parquet("d.parquet", row_group_size=830)
    plain = data.drop(columns=["g", "x5"])
    expected = plain.assign(**{f"e_{j}": vectors[:, j] for j in range(3)}).dropna().astype(float)
    assert_moments(built(vars=[*plain, "e"]).moments, expected)
    assert taken

"""A table that is made, saved or added a few rows at a time equals one done all at once."""

import zlib

import numpy as np
import pyarrow.parquet as pq
import pytest

import sscp_cli
from sscp_cli.core import accumulate, moments
from sscp_cli.store import checksums, rectangle_rows


def built(precision, key="{}", **options):
    rng, rows = np.random.default_rng(0), 600
    data = {
        "x": rng.normal(1e6, 1, rows),
        "y": rng.normal(size=rows),
        "c": rng.integers(12, size=rows),
        "g": [key.format(i) for i in rng.integers(15, size=rows)],
    }
    return sscp_cli.build(data, vars="x,y", by="g", precision=precision, classes="c", **options)


def use_small_pieces(monkeypatch):
    monkeypatch.setattr(rectangle_rows, "PIECE_ROWS", 1)
    monkeypatch.setattr(rectangle_rows, "PIECE_CELLS", 1)
    monkeypatch.setattr(moments, "RUN_CELLS", 40)
    monkeypatch.setattr(checksums, "_RUN_CELLS", 1)


@pytest.mark.parametrize("type_", ["both", "csscp", "sscp", "cov", "corr"])
@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("key", ["{}", "0{}.50"])
def test_pieces_make_the_same_files(tmp_path, monkeypatch, type_, precision, key):
    table = built(precision, key)
    for name in ("whole", "pieces"):
        for extension in ("csv", "parquet"):
            sscp_cli.save(table, tmp_path / f"{name}.{extension}", type=type_)
        use_small_pieces(monkeypatch)
    whole, pieces = (pq.ParquetFile(tmp_path / f"{name}.parquet") for name in ("whole", "pieces"))
    assert whole.num_row_groups == 1 < pieces.num_row_groups
    assert whole.read().equals(pieces.read())
    assert (tmp_path / "whole.csv").read_bytes() == (tmp_path / "pieces.csv").read_bytes()


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_a_table_saved_in_pieces_loads_intact(tmp_path, monkeypatch, extension):
    table = built("extended")
    with monkeypatch.context() as patch:
        use_small_pieces(patch)
        sscp_cli.save(table, tmp_path / f"table.{extension}")
    loaded = sscp_cli.load(tmp_path / f"table.{extension}")
    assert not loaded.altered
    np.testing.assert_array_equal(loaded.sums.moments.cross.hi, table.sums.moments.cross.hi)
    np.testing.assert_array_equal(loaded.sums.moments.cross.lo, table.sums.moments.cross.lo)


def test_the_running_checksum_is_the_crc_of_all_cells(monkeypatch):
    use_small_pieces(monkeypatch)
    values = np.random.default_rng(1).normal(size=(200, 3))
    canonical = values.astype("<f8")
    values[70], canonical[70] = [np.nan, -0.0, 0.0], [np.inf, 0.0, 0.0]
    found = checksums.checksum(np.asfortranarray(values[50:]), checksums.checksum(values[:50]))
    assert found == f"{zlib.crc32(canonical.tobytes()):08x}"


def test_small_batches_and_runs_give_the_same_sums(monkeypatch):
    whole = built("extended", method="columns", block_rows=200).sums.moments
    use_small_pieces(monkeypatch)
    monkeypatch.setattr(accumulate, "BATCH_CELLS", 300)
    pieces = built("extended", method="columns", block_rows=200).sums.moments
    np.testing.assert_array_equal(pieces.n, whole.n)
    assert np.abs((pieces.cross - whole.cross).hi).max() < 1e-20
    np.testing.assert_array_equal(pieces.cross.lo, pieces.cross.lo.swapaxes(1, 2))

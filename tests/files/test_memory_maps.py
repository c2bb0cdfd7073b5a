"""Writes through a memory map are seen by --cache and by update."""

import numpy as np
import pytest
from cache_support import files_read

import sscp_cli
from sscp_cli.cache import keys
from sscp_cli.files import input as inputs
from sscp_cli.files import memory_maps


@pytest.fixture(params=["on disk", "in memory"])
def array(request, monkeypatch, tmp_path):
    """A mapped file, every page of which has been written to."""
    monkeypatch.setattr(keys, "SETTLED_NS", -(10**9))
    if request.param == "in memory":
        monkeypatch.setattr(memory_maps, "_devices_in_memory", lambda: {tmp_path.stat().st_dev})
        monkeypatch.setattr(inputs, "_stamp", lambda info: f"{info.st_size}:1:1")
    mapped = np.lib.format.open_memmap("a.npy", "w+", "f8", (2000, 2))
    mapped[:] = np.arange(4000).reshape(2000, 2) % 7
    return mapped


def test_the_cache(array):
    assert files_read("a.npy") == ["a.npy"]
    assert files_read("a.npy") == []
    array[500:1500] += 10
    assert sscp_cli.build("a.npy", cache="sums").moments.mean == pytest.approx(array.mean(axis=0))


def test_update(array, sscp):
    for _ in range(2):
        assert sscp("update", "-q", "s.csv", "a.npy").err == ""
    array[500:1500] += 10
    assert "has changed" in sscp("update", "s.csv", "a.npy", code=1).err

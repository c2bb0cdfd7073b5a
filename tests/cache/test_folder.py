"""The cache is only a cache: versions, damage, kills, races and what is removed."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from cache_support import assert_like_plain, files_read
from support import assert_same_bits, close, correlated

import sscp_cli
from sscp_cli.cache import codec, keys
from sscp_cli.cache.folder import CacheFolder
from sscp_cli.core.counts import Counts
from sscp_cli.files import input as inputs

NAMES = ["d/0.csv", "d/1.csv", "d/2.csv"]


@pytest.fixture(autouse=True)
def data(in_a_folder_of_its_own):
    os.mkdir("d")
    for seed, name in enumerate(NAMES):
        correlated(300, 1, seed).to_csv(name, index=False)


def entries():
    return sorted(Path("sums").glob("*.sscp-sums"))


def correct_in_place(name):
    """One digit in the middle, with the size and the time of modification kept."""
    before, data = os.stat(name), bytearray(Path(name).read_bytes())
    place = data.index(b".", len(data) // 2) + 1
    data[place] = ord("1" if data[place] != ord("1") else "2")
    Path(name).write_bytes(data)
    os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_settled_file_that_keeps_its_size_and_time(monkeypatch):
    monkeypatch.setattr(keys, "SETTLED_NS", -(10**9))
    assert files_read("d") == NAMES
    correct_in_place(NAMES[1])
    assert files_read("d") == NAMES[1:2]


def test_a_change_within_the_resolution_of_the_clock(monkeypatch):
    monkeypatch.setattr(keys, "SETTLED_NS", 10**12)
    monkeypatch.setattr(inputs, "_stamp", lambda info: f"{info.st_size}:1:1")
    assert files_read("d") == NAMES
    correct_in_place(NAMES[1])
    monkeypatch.setattr(keys, "SETTLED_NS", -(10**9))
    assert files_read("d") == NAMES[1:2]
    monkeypatch.setattr("sscp_cli.engine.cached.content_checksum", None)
    assert files_read("d") == []


@pytest.mark.parametrize("recent", ["st_ctime_ns", "st_mtime_ns"])
def test_a_file_is_young_if_either_of_its_times_is_recent(monkeypatch, recent):
    """`cp -p` leaves an old time of modification, and a server's clock may leave a later one."""
    now, day = time.time_ns(), 86_400 * 10**9
    modified, clock = (now - day, now) if recent == "st_ctime_ns" else (now + day, now + day)
    for name in NAMES:
        os.utime(name, ns=(modified, modified))
    monkeypatch.setattr(time, "time_ns", lambda: clock)
    # A clock too coarse to show the change.
    monkeypatch.setattr(inputs, "_stamp", lambda info: f"{info.st_size}:1:1")
    sscp_cli.build("d", cache="sums")
    correct_in_place(NAMES[1])
    rows = np.concatenate([np.loadtxt(name, delimiter=",", skiprows=1) for name in NAMES])
    close(sscp_cli.build("d", cache="sums").moments.mean, rows.mean(axis=0), 1e-12)


def test_another_version_of_sscp_replaces_the_entries(monkeypatch):
    files_read("d")
    monkeypatch.setattr("sscp_cli.engine.cached.__version__", "99")
    assert (files_read("d"), len(entries())) == (NAMES, 3)


def test_a_damaged_entry_is_made_again():
    first, rng = sscp_cli.build("d", cache="sums"), random.Random(0)
    entry, other = entries()[:2]
    good = entry.read_bytes()
    flips = [rng.randrange(len(good)) for _ in range(8)] + [len(good) - 40]
    damaged = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in flips]
    for data in (b"", b"[1]\n", b"[" * 9999, good[:-1], good + b"0", other.read_bytes(), *damaged):
        entry.write_bytes(data)
        assert len(files_read("d")) == 1
    assert_same_bits(sscp_cli.build("d", cache="sums"), first)


def test_an_entry_that_goes_in_the_middle_of_a_run(monkeypatch):
    first, read = sscp_cli.build("d", cache="sums"), CacheFolder.read

    def read_once(folder, key):
        found = read(folder, key)
        for path in Path("sums").glob(f"*{key}*"):
            path.unlink()
        return found

    monkeypatch.setattr(CacheFolder, "read", read_once)
    assert_same_bits(sscp_cli.build("d", cache="sums"), first)


def test_a_killed_run_keeps_what_it_finished(shell):
    Path("killed.py").write_text(
        "import os, sscp_cli\n"
        "done, rename = [], os.replace\n"
        "os.replace = lambda *a: os.kill(os.getpid(), 9) if done else done.append(rename(*a))\n"
        "sscp_cli.build('d', cache='sums')\n"
    )
    shell("python killed.py || test $? = 137")
    assert (len(entries()), len(os.listdir("sums"))) == (1, 2)
    assert (files_read("d"), len(os.listdir("sums"))) == (NAMES[1:], 3)


def test_runs_at_the_same_time():
    with ThreadPoolExecutor(4) as pool:
        tables = list(pool.map(lambda _: sscp_cli.build("d", cache="sums"), range(8)))
    expected = assert_like_plain("d")
    for table in tables:
        assert_same_bits(table, expected)


def test_only_our_unused_entries_are_removed():
    files_read("d", vars="y")
    idle = entries()
    files_read("d")
    theirs = [Path("sums", name) for name in ("notes.txt", "a.sscp-sums", ".x.tmp", "f" * 32)]
    for path in theirs:
        path.write_text("mine")
    for path in Path("sums").iterdir():
        os.utime(path, (0, time.time() - 40 * 86_400))
    os.remove(NAMES[2])
    assert files_read("d") == []
    left = {*Path("sums").iterdir()}
    assert (left >= {*theirs}, left & {*idle}, len(left)) == (True, set(), len(theirs) + 2)


@pytest.mark.parametrize("folder", ["d", "d/sums", "d/.sums"])
def test_a_cache_among_the_data(folder):
    assert files_read("d", folder) == NAMES
    for data in ("d", "d/*", "d/**", [*map(str, sorted(Path("d").glob("[!.]*")))]):
        assert len(assert_like_plain(data, folder).ledger) == 3


def test_a_folder_that_cannot_be_used(sscp):
    done = sscp("corr", "d", "--cache", "d/0.csv/sums")
    assert done.out == sscp("corr", "d").out
    assert done.err.count("cannot be written") == 1
    for folder in ("d/0.csv", "s3://lake/sums", ""):
        assert "needs a local folder" in sscp("corr", "d", "--cache", folder, code=2).err


def test_the_codec_refuses_what_it_does_not_know():
    @dataclass
    class Novel:
        sums: int = 0

    for value in (Novel(), {1}, np.array([None]), replace(Counts(), bad=print)):
        with pytest.raises(TypeError, match="the cache"):
            codec.encode([value])
    good = codec.encode(Counts(3))
    assert codec.decode(good) == Counts(3)
    for old, new in (
        (b'"sscp_cli.core.counts"', b'"subprocess"          '),
        (b'"Counts"', b'"field" '),
        (b'"used":0,', b" " * 9),
    ):
        with pytest.raises(ValueError, match="not encoded sums"):
            codec.decode(good.replace(old, new))

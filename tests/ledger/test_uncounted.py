"""Rows that may be new are added, or `update -q` says that they were not."""

import itertools
import os
import time
from pathlib import Path

import pytest

import sscp_cli
from sscp_cli.files import input as inputs

A, B = ["0,3", "1,4", "2,2", "7,1", "3,9"], ["5,2", "6,9"]


@pytest.fixture
def night(sscp):
    """Writes files, each later than the last, and gives the rows counted and what was said."""
    clock = itertools.count(int(time.time()) - 30)

    def run(files, *flags, code=0, end="\n"):
        Path("in").mkdir(exist_ok=True)
        for name, rows in files.items():
            if rows is None:
                Path("in", name).unlink()
            else:
                Path("in", name).write_text("\n".join(["x,y", *rows]) + end)
                os.utime(Path("in", name), (next(clock),) * 2)
        said = sscp("update", "-q", "s.csv", "in", *flags, code=code).err
        return sscp_cli.load("s.csv").moments.n, said

    return run


@pytest.mark.parametrize("days", [(A, B, A, B, A), (B, A, B + A)])
def test_an_overwritten_file_is_added_each_day(night, days):
    rows = 0
    for day in days:
        rows += len(day)
        assert night({"latest.csv": day}, "--on-changed", "add")[0] == rows
        assert night({}, "--on-changed", "add") == (rows, "")


def test_the_same_bytes_again_are_a_touch_unless_rewrites_are_expected(night):
    night({"latest.csv": A})
    assert night({"latest.csv": A}) == (5, "")
    assert "written again" in night({"latest.csv": A}, "--on-changed", "add")[1]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (A, A, "has the bytes of"),
        (["0,0"] * 5, ["0,0"] * 9, "top"),
    ],
)
def test_a_new_file_like_one_that_has_gone(night, first, second, words):
    night({"mon.csv": first})
    assert words in night({"mon.csv": None, "tue.csv": second})[1]
    assert night({})[1] == ""


@pytest.mark.parametrize("rows", [A, A[:4]])
def test_a_log_that_starts_again_with_the_same_rows(night, rows):
    night({"app.csv": A})
    os.rename("in/app.csv", "in/app.csv.1")
    assert "not counted" in night({"app.csv": rows})[1]


def test_a_last_line_that_waited_and_has_gone(night):
    assert night({"mon.csv": A}, end="") == (4, "")
    assert "never counted" in night({"mon.csv": None, "tue.csv": B})[1]
    assert night({}) == (6, "")


def test_a_pipe_with_the_rows_of_an_earlier_one(sscp):
    for is_repeat in (False, True):
        source, sink = os.pipe()
        with open(source), open(sink, "w") as writer:
            writer.write("x,y\n1,2\n3,5\n")
            writer.close()
            said = sscp("update", "-q", "s.csv", f"/dev/fd/{source}").err
        assert ("adds none" in said) == is_repeat


def test_a_rewrite_within_one_tick_of_a_coarse_clock(night, monkeypatch):
    tick = int(time.time()) * 10**9
    monkeypatch.setattr(time, "time_ns", lambda: tick)
    monkeypatch.setattr(inputs, "_stamp", lambda info: f"{info.st_size}:{tick}:{tick}")
    night({"latest.csv": A[:2]})
    assert night({"latest.csv": B}, "--on-changed", "add")[0] == 4


def test_a_grown_file_that_is_overwritten_with_its_own_start(night):
    night({"latest.csv": A[:3]})
    night({"latest.csv": A})
    assert night({"latest.csv": A[:3]}, "--on-changed", "add")[0] == 8

"""Databricks' commit markers decide which files of a folder are its data."""

import json
from pathlib import Path

import pytest

import sscp_cli


def part(job, values, folder="out", task=0):
    name = f"part-0000{task}-tid-{job}-5c1e7a90-1-1-c000.csv"
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, name).write_text("x\n" + "".join(f"{x}\n" for x in values))
    Path(folder, f"_started_{job}").touch()
    return name


def commit(job, added, removed=(), folder="out"):
    changes = {"added": list(added), "removed": list(removed)}
    Path(folder, f"_committed_{job}").write_text(json.dumps(changes))


def total(table):
    return round(table.moments.n * table.moments.mean[0])


@pytest.mark.parametrize("data", ["out", "out/*.csv", "out/part-*", "shell"])
def test_overwrites_failed_tasks_failed_jobs_and_vacuumed_markers(data):
    old = part(1, [100, 200])
    commit(1, [old])
    Path("out/plain.csv").write_text("x\n400\n")
    commit(2, [part(2, [1, 2])], [old, "plain.csv"])
    part(2, [800], task=1)
    part(3, [1600])
    part(4, [4, 8])
    Path("out/_started_4").unlink()
    commit("vacuum77", [], ["_committed_1", "_committed_vacuum77"])
    data = sorted(Path("out").iterdir()) if data == "shell" else data
    assert total(sscp_cli.build(data)) == total(sscp_cli.build(data, cache="sums")) == 15


def test_what_cannot_be_told_is_said(sscp):
    commit(1, [part(1, [1, 2], "out/day=1")], folder="out/day=1")
    late = part(1, [4, 8], "out/day=2")
    assert "has not committed" in sscp("-q", "out").err
    assert "read as named" in sscp("-q", f"out/day=2/{late}").err
    Path("out/day=2/_committed_1").touch()
    assert "is empty" in sscp("-q", "out").err
    Path("out/day=2/_committed_1").write_text('{"added": ["pa')
    assert "_committed_1 is damaged" in sscp("out", code=1).err
    commit(1, [late], folder="out/day=2")
    assert sscp("-q", "out").err == ""


def test_update_waits_for_a_commit_and_stops_at_an_overwrite(sscp):
    def update(*flags, code=0):
        said = sscp("update", "-q", "s.csv", "out", *flags, code=code).err
        return total(sscp_cli.load("s.csv")), said

    commit(1, [first := part(1, [1, 2])])
    second = part(2, [4, 8])
    assert update() == (3, "")
    commit(2, [second])
    assert update() == (15, "")
    commit(3, [part(3, [16, 32])], [first])
    assert "withdrawn" in update(code=1)[1]
    for _ in range(2):
        assert update("--on-changed", "skip")[0] == 15
    assert "still in the table" in update("--on-changed", "add")[1]
    commit(4, [part(4, [64, 128])])
    assert update() == (255, "")

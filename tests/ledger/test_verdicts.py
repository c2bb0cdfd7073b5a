"""Each input gets one verdict, and what `update` cannot know it says."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from support import assert_moments, correlated

import sscp_cli
from sscp_cli.api.tables import write as save
from sscp_cli.ledger.names import Logs

DATA = correlated(400, 2)
HEADER, *LINES = DATA.to_csv(index=False).splitlines(keepends=True)


def write(name, *rows, header=HEADER, more=""):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(header + "".join(LINES[slice(*rows)]) + more)


def check(rows):
    table = sscp_cli.load("state.csv")
    assert_moments(table.moments.select(list(DATA)), DATA[:rows])


@pytest.fixture
def update(sscp):
    return lambda *flags, code=0: sscp("update", "-q", "state.csv", "in", *flags, code=code)


def test_a_dry_run_gives_every_verdict_and_writes_nothing(update):
    for name, start in zip("abc", (0, 50, 100)):
        write(f"in/{name}.csv", start, start + 20)
    assert update("--dry-run").out.count("add\t") == 3
    assert os.listdir() == ["in"]
    update()
    saved = Path("state.csv").read_bytes()
    write("in/b.csv", 50, 80)
    write("in/c.csv", 101, 120)
    write("in/d.csv", 200, 220)
    write("in/e.csv", 0)
    decisions = [line.split("\t")[0] for line in update("--dry-run").out.splitlines()]
    assert decisions == ["pass", "extend", "stop", "add", "pass"]
    assert [v.decision for v in sscp_cli.update("state.csv", "in", dry_run=True)] == decisions
    assert Path("state.csv").read_bytes() == saved


@pytest.mark.parametrize("first_run", [False, True])
def test_keep_going_adds_the_readable_files_and_tries_the_others_again(update, first_run):
    write("in/a.csv", 50)
    if not first_run:
        update()
    write("in/b.csv", 100, 150, more="1,2*,3\n")
    Path("in/c.parquet").write_bytes(b"PAR1\x15\0 cut off")
    write("in/d.csv", 50, 100)
    for _ in range(2):
        said = update("--keep-going", code=1).err
        assert "b.csv, line 52" in said and "c.parquet" in said
        check(100)
    write("in/b.csv", 100, 150)
    DATA[150:200].to_parquet("in/c.parquet")
    update("--keep-going")
    check(200)


@pytest.mark.parametrize("folder", ["in/day=1", "in"])
def test_an_overwritten_partition_gets_one_warning(update, folder):
    os.makedirs(folder)
    DATA[:50].to_parquet(f"{folder}/part-a.parquet")
    update()
    os.remove(f"{folder}/part-a.parquet")
    update()
    DATA[:51].to_parquet(f"{folder}/part-b.parquet")
    assert "--cache" in update().err
    DATA[60:90].to_parquet(f"{folder}/part-c.parquet")
    assert update().err == ""


def test_files_that_are_deleted_once_counted_get_none(update):
    for day in range(3):
        write(f"in/{day}/data.csv", 50 * day, 50 * day + 50)
        assert update().err == ""
        shutil.rmtree(f"in/{day}")
    check(150)


@pytest.mark.parametrize(("row", "code"), [(0, 0), (20, 0), (250, 1)])
def test_a_corrected_snapshot(update, row, code):
    write("in/monday.csv", 300)
    update()
    os.remove("in/monday.csv")
    write("in/tuesday.csv", row, more="".join(["1,2,3\n", *LINES[row + 1 : 320]]))
    assert "monday.csv" in update(code=code).err


def test_a_file_that_is_corrected_after_its_folder_moved(update):
    os.makedirs("in/old")
    for name, start in (("a", 0), ("b", 50)):
        DATA[start : start + 50].to_parquet(f"in/old/{name}.parquet")
    update()
    os.rename("in/old", "in/new")
    DATA[1:50].to_parquet("in/new/a.parquet")
    assert "a.parquet has changed" in update(code=1).err


@pytest.mark.parametrize("now", ["app.csv.1", "app.csv.2"])
def test_a_corrected_rotation_is_not_taken_for_a_new_one(update, now):
    write("in/app.csv.1", 50)
    write("in/app.csv", 0)
    update()
    os.remove("in/app.csv.1")
    write(f"in/{now}", 1, 50)
    run = update("--dry-run")
    assert "stop\t" in run.out or "counted twice" in run.err


@pytest.mark.parametrize(
    "oldest_first",
    [
        "a/app.csv.10.gz a/app.csv.2.gz a/app.csv.1 a/app.csv.0 a/app.csv",
        "a/app-1.2.csv.gz a/app-1.1.csv a/app-1.csv",
        "a/app.csv-2026-01-31T23 a/app.csv-2026-02-01T00 a/app.csv",
        "a/app1-20260131.csv a/app1-20260201.csv a/app1.csv",
        "a/app.log.2.old a/app.log.1.old a/app.log",
        "a/old/app-20260131.csv a/old/app-20260201.csv a/app.csv",
        "a/old/app.csv.2 a/old/app.csv.1 a/app.csv",
    ],
)
def test_the_order_of_a_log(oldest_first):
    names = oldest_first.split()
    logs = Logs([*names, "a/host.1.csv", "a/host.2.csv"])
    assert sorted(set(names), key=lambda name: logs[name].order) == names
    assert {logs[name].log for name in names} == {names[-1]}
    assert logs.is_certain(names[-1]) and not logs.is_certain(logs["a/host.1.csv"].log)


def test_names_do_not_come_from_a_table_that_was_merged_in(update, sscp):
    DATA[:50].iloc[:, ::-1].to_csv("other.csv", index=False)
    write("in/app.csv", 50, 100)
    sscp("update", "a.csv", "other.csv")
    sscp("build", "in", "-o", "b.csv")
    sscp("merge", "a.csv", "b.csv", "-o", "state.csv")
    os.rename("in/app.csv", "in/app.csv.1")
    write("in/app.csv", 100, 150, header="")
    update()
    check(150)


def test_a_first_row_of_missing_values_is_no_header(update):
    write("in/app.csv", 50)
    update()
    os.rename("in/app.csv", "in/app.csv.1")
    write("in/app.csv", 50, 70, header="NA,,nan\n")
    update()
    check(70)


def test_a_log_that_starts_with_many_nuls(update):
    write("in/app.csv", 50)
    update()
    shutil.copy("in/app.csv", "in/app.csv.1")
    for stop in (70, 90):
        write("in/app.csv", 50, stop, header="\0" * (17 << 20))
        update()
        check(stop)


def test_options_are_not_lost_in_silence(update):
    os.mkdir("in")
    assert update().err == ""
    assert "not kept" in update("--where", "y > 0").err
    write("in/a.csv", 50)
    update()
    update("--na", "-200")
    write("in/b.csv", 50, 70, more="1,-200,3\n")
    update()
    check(70)


def test_a_grown_file_with_a_long_header_is_not_merged_twice(sscp):
    for rows in (2, 50):
        write("log.csv", rows, header="x1,x2," + "y" * 20_000 + "\n")
        sscp("log.csv", "--vars", "x1", "-o", f"{rows}.csv")
    os.remove("log.csv")
    assert "twice" in sscp("merge", "2.csv", "50.csv", code=1).err


def test_a_bare_header_that_version_1_0_recorded_is_no_cut_file(update):
    write("bare.csv", 0)
    write("in/app.csv", 50)
    table = sscp_cli.build(["bare.csv", "in/app.csv"])
    bare, entry = table.ledger
    older = replace(table, ledger=(replace(entry, earlier=(bare.digest,)),))
    save(older, "state.csv", "both")
    write("in/app.csv", 0)
    assert update().err == ""
    check(50)


@pytest.mark.parametrize("name", ["a.csv", "all.csv", "all.csv.gz"])
@pytest.mark.parametrize("later", [0, 30])
def test_counted_text_that_is_joined_is_not_counted_again(update, name, later):
    write("in/a.csv", 50)
    write("in/b.csv", 50, 100)
    update()
    shutil.rmtree("in")
    os.mkdir("in")
    DATA.iloc[[*range(50), *range(200, 200 + later), *range(50, 100)]].to_csv(
        f"in/{name}", index=False
    )
    said = update(code=1).err
    assert "goes on with rows counted in" in said and "b.csv" in said
    write("in/c.csv", 100, 150)
    update("--on-changed", "skip")
    check(150)


def test_tiny_parts_that_are_joined_get_a_warning(update):
    write("in/day=1/a.csv", 4)
    write("in/day=1/b.csv", 4, 7)
    update()
    shutil.rmtree("in")
    write("in/day=1/all.csv", 7)
    assert "b.csv" in update().err
    assert update().err == ""


@pytest.mark.parametrize("folder", ["in/day=1", "in"])
@pytest.mark.parametrize("compacted", [True, False])
def test_a_compaction_whose_sources_go_later_gets_one_warning(update, folder, compacted):
    os.makedirs(folder)
    DATA[:50].to_parquet(f"{folder}/a.parquet")
    DATA[50:100].to_parquet(f"{folder}/b.parquet")
    update()
    (DATA[:100] if compacted else DATA[100:150]).to_parquet(f"{folder}/c.parquet")
    DATA[150:200].to_parquet(f"{folder}/d.parquet")
    os.utime(f"{folder}/d.parquet", (2**31, 2**31))
    update()
    os.remove(f"{folder}/a.parquet")
    os.remove(f"{folder}/b.parquet")
    said = update().err
    assert ("c.parquet" in said and "--cache" in said) if compacted else said == ""
    assert update().err == ""


@pytest.mark.parametrize("argument", ["in", "in/*.csv"])
def test_keep_going_passes_a_broken_link(sscp, argument):
    write("in/a.csv", 50)
    os.symlink("../b.csv", "in/b.csv")
    command = ("update", "state.csv", argument)
    assert "broken link" in sscp(*command, code=1).err
    assert not os.path.exists("state.csv")
    assert "b.csv" in sscp(*command, "--dry-run").err
    assert "b.csv" in sscp(*command, "--keep-going", code=1).err
    check(50)
    write("b.csv", 50, 100)
    sscp(*command)
    check(100)


def test_keep_going_passes_a_folder_that_cannot_be_listed(update, monkeypatch):
    def scandir(path, real=os.scandir):
        if str(path).endswith("closed"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    write("in/open/a.csv", 50)
    write("in/closed/b.csv", 50, 100)
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        assert "closed cannot be listed" in update("--keep-going", code=1).err
    check(50)
    update()
    check(100)

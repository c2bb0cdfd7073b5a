"""An input is its content, whatever its name, its place or the command."""

import gzip
import os
import shutil
import time
from pathlib import Path

import pytest
from support import correlated

import sscp_cli
from sscp_cli.files import input as inputs

DATA = correlated(400, 2)
HEADER, *LINES = DATA.to_csv(index=False).splitlines(keepends=True)


def write(name, *rows, header=HEADER):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(header + "".join(LINES[slice(*rows)]))


def rows(name="state.csv"):
    return sscp_cli.load(name).moments.n


@pytest.fixture
def update(sscp):
    return lambda *flags, code=0: sscp("update", "-q", "state.csv", "in", *flags, code=code)


def test_a_partition_tells_equal_files_apart_unless_one_has_moved(update, sscp):
    for day in (1, 2):
        write(f"in/day={day}/a.csv", 10)
    assert (update().err, rows()) == ("", 20)
    os.renames("in/day=2/a.csv", "in/day=3/a.csv")
    assert (update().err, rows()) == ("", 20)
    assert sscp("build", "in").err == ""


def test_new_equal_bytes_in_a_used_partition_count_after_the_old_have_gone(update):
    write("in/day=1/a.csv", 10)
    update("--by", "day")
    time.sleep(0.02)
    shutil.rmtree("in")
    write("in/day=2/a.csv", 10)
    update()
    assert list(sscp_cli.load("state.csv").groups) == [("1",), ("2",)]
    os.renames("in/day=2/a.csv", "in/day=9/a.csv")
    assert "stay under the old" in update().err


def test_the_path_as_typed_does_not_matter(sscp, monkeypatch, tmp_path):
    write("k=1/a.csv", 10)
    write("b.csv", 10, 30)
    sscp("k=1/a.csv", "b.csv", "-o", "total.csv")
    monkeypatch.chdir("k=1")
    sscp("a.csv", "-o", "../part.csv")
    monkeypatch.chdir(tmp_path)
    assert "twice" in sscp("merge", "total.csv", "part.csv", code=1).err
    assert sscp_cli.subtract("total.csv", "part.csv").moments.n == 20


def test_a_large_file_is_the_same_compressed_and_piped(sscp, shell):
    correlated(250_000, 2).to_parquet("a.parquet", compression=None, use_dictionary=False)
    Path("a.gz").write_bytes(gzip.compress(Path("a.parquet").read_bytes(), 0))
    sscp("a.parquet", "-o", "state.csv")
    sscp("a.gz", "-o", "packed.csv")
    assert "twice" in sscp("merge", "state.csv", "packed.csv", code=1).err
    shell("sscp update packed.csv a.parquet; cat a.parquet | sscp update state.csv - a.gz")
    assert rows() == rows("packed.csv") == 250_000


def test_every_name_is_remembered(update):
    write("in/a.csv", 50)
    update()
    shutil.copy("in/a.csv", "in/b.csv")
    update()
    os.remove("in/a.csv")
    write("in/b.csv", 1, 50)
    assert "b.csv has changed" in update(code=1).err


@pytest.mark.parametrize("backup", ["a.csv.bak", "old.csv"])
def test_a_correction_beside_its_backup_is_no_rotation(update, backup):
    write("in/a.csv", 50)
    update()
    os.rename("in/a.csv", f"in/{backup}")
    write("in/a.csv", 1, 50)
    assert "a.csv has changed" in update(code=1).err


def test_the_other_files_can_be_added_meanwhile(update):
    write("in/a.csv", 50)
    update()
    write("in/a.csv", 100, 110)
    write("in/b.csv", 50, 70)
    assert "--on-changed skip" in update(code=1).err
    for _ in range(2):
        assert ("left out" in update("--on-changed", "skip").err, rows()) == (True, 70)
    assert (update("--on-changed", "add").err, rows(), update().err) == ("", 80, "")


def test_a_copy_that_went_another_way_or_cannot_be_compared(update):
    for count in (50, 90):
        write("in/a.csv", count)
        update()
    Path("in/b.csv").write_text(HEADER + "".join(LINES[:50] + LINES[200:210]))
    assert "goes another way" in update(code=1).err
    write("in/b.csv", 30)
    os.remove("in/a.csv")
    assert "no longer there" in update(code=1).err


def test_shared_first_lines_prove_nothing(sscp):
    preamble = "# logger 7\n# volts\n# 1 Hz\n# calibrated\n" + HEADER
    for day, span in enumerate([(10,), (10, 50)]):
        write("log.csv", *span, header=preamble)
        sscp("log.csv", "-o", f"{day}.csv")
    os.remove("log.csv")
    assert sscp("merge", "0.csv", "1.csv", "-o", "state.csv").err == ""
    assert rows() == 50


def test_a_log_that_lost_its_header_to_copytruncate(update):
    write("in/app.log", 10)
    update()
    shutil.copy("in/app.log", "in/app.log.1")
    write("in/app.log", 10, 25, header="")
    assert (update().err, rows()) == ("", 25)


def test_rows_that_may_be_lost_get_a_warning(update):
    write("in/a.csv", 10)
    Path("in/b.csv").write_text(HEADER + "".join(LINES[10:20]).rstrip())
    assert [bool(update().err) for _ in range(3)] == [False, True, False]
    with open("in/a.csv", "a") as log:
        log.write('"1,2,3\n4,5,6\n7,8,9\n')
    assert all("quote is still open" in update().err for _ in range(2))


def test_a_cut_gzip_file_waits_while_it_is_young(update):
    os.mkdir("in")
    Path("in/a.gz").write_bytes(gzip.compress((HEADER + "".join(LINES)).encode())[:5000])
    assert "cut off" in update("--final", code=1).err
    assert "Warning" in update().err
    os.utime("in/a.gz", (0, 0))
    assert "cut off" in update(code=1).err


def test_a_pattern_that_matches_the_running_total_warns(sscp):
    for day in range(2):
        write("d.csv", 10 * day, 10 * day + 10)
        sscp("d.csv", "-o", "t_day.csv")
        said = sscp("merge", "-q", "t_*.csv", "-o", "t_total.csv").err
        assert ("no longer in it" in said) == bool(day)


@pytest.mark.parametrize("preamble", ["", "# logger 7\n# volts\n# 1 Hz\n# calibrated\n" * 9])
def test_the_work_grows_with_the_inputs_and_not_with_their_square(sscp, monkeypatch, preamble):
    opened, original = [], inputs.Input._open_stored
    monkeypatch.setattr(
        inputs.Input, "_open_stored", lambda item: opened.append(1) or original(item)
    )
    for i in range(200):
        write(f"in/{i}.csv", 2 * i, 2 * i + 2, header=preamble + HEADER)
        if i in (99, 199):
            sscp("update", "state.csv", "in")
    assert rows() == 400
    assert len(opened) < 12 * 200

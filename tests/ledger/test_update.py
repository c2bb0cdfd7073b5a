"""The cron command never loses a row, nor counts one twice."""

import gzip
import os
import random
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(400, 2).assign(c=["u", "v"] * 150 + ["w"] * 100)
LINES = DATA.to_csv(index=False).splitlines(keepends=True)


def write(name, start, stop):
    Path(name).write_text(LINES[0] + "".join(LINES[1 + start : 1 + stop]))


def append(name, text):
    with open(name, "ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def check(rows, state="state.csv"):
    table = sscp_cli.load(state)
    assert (table.moments.n, table.counts.used) == (rows, rows)
    assert_moments(table.moments.select(["x1", "x2", "y"]), DATA[:rows])
    return table


@pytest.fixture
def update(sscp):
    os.mkdir("in")
    return lambda *flags, code=0: sscp("update", "state.csv", "in", *flags, code=code)


def test_options_are_reused_and_a_run_with_nothing_new_is_silent(update):
    assert "not created" in update().err
    write("in/a.csv", 0, 100)
    update("--class", "c")
    DATA[100:].to_parquet("in/b.parquet")
    update()
    assert check(400).names[-1] == "c=w"
    stamp = os.stat("state.csv").st_mtime_ns
    assert update("--class", "c") == (0, "", "")
    assert os.stat("state.csv").st_mtime_ns == stamp
    assert "cannot change" in update("--by", "c", code=2).err


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_touched_renamed_copied_or_gone(update, name):
    DATA.to_csv("in/a.csv", index=False) if name == "a.csv" else DATA.to_parquet("in/a.parquet")
    update()
    for change in (
        lambda: os.utime(f"in/{name}", (0, 0)),
        lambda: os.rename(f"in/{name}", "in/b"),
        lambda: shutil.copy("in/b", "in/c"),
        lambda: os.remove("in/b"),
    ):
        change()
        has_copy = os.path.exists("in/b") and os.path.exists("in/c")
        assert ("taken for a copy" in update().err) == has_copy
        assert update().err == ""
        check(400)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("seed", range(4))
def test_a_file_that_grows_by_any_number_of_bytes(update, seed, encoding):
    text = "".join(LINES).replace(",v\n", ',"v\nv"\n' if seed % 2 else ",v\n")
    content = text.replace("\n", "\r\n" if seed > 1 else "\n").encode(encoding)
    rng = random.Random(seed)
    ends = sorted([*rng.sample(range(120), 6), *rng.sample(range(len(content)), 12), len(content)])
    for start, stop in zip([0, *ends], ends):
        append("in/log.csv", content[start:stop])
        update()
    check(400)


def test_a_last_line_without_a_line_end_waits_unless_final(update):
    Path("in/a.csv").write_text("".join(LINES[:11]).rstrip())
    assert "--final" in update().err
    check(9)
    update("--final")
    check(10)
    append("in/a.csv", "\n" + LINES[11])
    update()
    check(11)


def test_a_log_that_grows_and_is_rotated_and_compressed(update):
    write("in/log.csv", 0, 100)
    update()
    append("in/log.csv", "".join(LINES[101:151]))
    os.rename("in/log.csv", "in/log.csv.1")
    write("in/log.csv", 150, 200)
    update()
    check(200)
    Path("in/log.csv.2.gz").write_bytes(gzip.compress(Path("in/log.csv.1").read_bytes()))
    os.remove("in/log.csv.1")
    update()
    check(200)


@pytest.mark.parametrize("order", [("a", "b"), ("b", "a")])
def test_a_copy_taken_while_a_file_grew(update, order):
    write(f"in/{order[0]}.csv", 0, 100)
    write(f"in/{order[1]}.csv", 0, 150)
    update()
    check(150)
    os.remove(f"in/{order[1]}.csv")
    update()
    check(150)


@pytest.mark.parametrize("rows", [(1, 101), (0, 50), (5, 300)])
def test_a_file_that_changed_otherwise_is_an_error(update, rows):
    write("in/a.csv", 0, 100)
    update()
    write("in/a.csv", *rows)
    assert "a.csv has changed" in update(code=1).err
    check(100)


def test_one_changed_value_in_a_large_parquet_file_is_noticed(update):
    data = correlated(300_000, 2)
    for code, value in ((0, 0.25), (1, 0.5)):
        data.loc[200_001, "y"] = value
        data.to_parquet("in/a.parquet", compression=None, use_dictionary=False)
        assert ("has changed" in update(code=code).err) == bool(code)


def test_a_bad_file_leaves_the_state_and_is_read_once_mended(update):
    write("in/a.csv", 0, 100)
    update()
    append("in/a.csv", "".join(LINES[101:201]) + "1,2*,3,u\n")
    assert "a.csv, line 202" in update(code=1).err
    check(100)
    write("in/a.csv", 0, 300)
    update()
    check(300)


def test_a_subtracted_file_is_not_added_again(update, sscp):
    write("in/a.csv", 0, 100)
    write("in/bad.csv", 100, 200)
    update()
    sscp("build", "in/bad.csv", "-o", "bad.csv")
    sscp("subtract", "state.csv", "bad.csv", "-o", "state.csv")
    update()
    check(100)


def test_runs_at_the_same_time_all_finish_right():
    for i in range(4):
        write(f"d{i}.csv", 100 * i, 100 * i + 100)
    command = ["sscp", "update", "-q", "state.csv"]
    jobs = [subprocess.Popen([*command, f"d{i}.csv", f"d{(i + 1) % 4}.csv"]) for i in range(4)]
    assert [job.wait(60) for job in jobs] == [0] * 4
    check(400)


def test_fifty_kills_then_a_rerun_equal_one_clean_build(forked_sscp):
    os.mkdir("in")
    command = [forked_sscp, "update", "-q", "in/state.parquet", "in"]
    rng, killed = random.Random(0), 0
    write("in/log.csv", 0, 4)
    subprocess.run([*command, "--class", "c"], check=True)  # which also waits for the server
    append("in/log.csv", "".join(LINES[5:9]))
    began = time.monotonic()
    subprocess.run(command, check=True)
    usual = time.monotonic() - began
    for i in range(1, 51):
        if i % 2:
            append("in/log.csv", "".join(LINES[1 + 8 * i : 9 + 8 * i]))
        else:
            write(f"in/{i}.csv", 8 * i, 8 * i + 8)
        with subprocess.Popen(command) as job:
            time.sleep(usual * rng.uniform(0, 1.2))
            job.kill()
        killed += job.returncode < 0
        assert sscp_cli.load("in/state.parquet").moments.n % 8 == 0
    subprocess.run(command, check=True)
    assert killed
    table, clean = check(400, "in/state.parquet"), sscp_cli.build("in/*.csv", classes="c")
    np.testing.assert_allclose(table.moments.csscp, clean.moments.csscp, 1e-15)


def test_a_missing_folder_is_an_error_and_an_empty_one_is_not(update, sscp):
    write("a.csv", 0, 9)
    sscp("update", "state.csv", "a.csv")
    assert sscp("update", "state.csv", "in/*.csv").err == ""
    assert "matches no data file" in sscp("update", "state.csv", "gone/*.csv", code=1).err


def test_a_new_word_for_missing_adds_to_the_old(update):
    for i, flags in enumerate([("--na", "-200"), ("--na", "-999"), ()]):
        write(f"in/{i}.csv", 10 * i, 10 * i + 10)
        append(f"in/{i}.csv", "-200,1,1,u\n" + "1,-999,1,u\n" * bool(i))
        update(*flags)
    check(30)

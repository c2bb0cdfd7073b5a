"""A write leaves the old file or the new one, whatever befalls it."""

import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest
from support import IRIS, PENGUINS

import sscp_cli
from sscp_cli.store.atomic import locked


def test_permissions_and_links_are_kept(sscp):
    sscp(IRIS, "-o", "t.csv")
    os.chmod("t.csv", 0o640)
    os.symlink("t.csv", "link.csv")
    sscp(PENGUINS, "-o", "link.csv")
    assert os.path.islink("link.csv")
    assert (sscp_cli.load("t.csv").moments.n, os.stat("t.csv").st_mode & 0o777) == (342, 0o640)


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
def test_a_full_disk_leaves_the_old_file_and_no_litter(sscp, shell, name):
    sscp(IRIS, "-o", name)
    old = Path(name).read_bytes()
    error = shell(f"ulimit -f 1; sscp {PENGUINS} --by species -o {name}", code=1).err
    assert f"{name} cannot be written" in error
    assert (os.listdir(), Path(name).read_bytes()) == ([name], old)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_standard_output_is_an_error(shell):
    for command in ("build", "corr"):
        assert "No space left" in shell(f"sscp {command} {IRIS} > /dev/full", code=1).err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_in_the_middle_of_a_write(sscp, number):
    sscp("reg", IRIS, "-y", "petal_width", "-x", "petal_length", "--save", "model.csv")
    Path("out.csv").write_text("old")
    command = ["sscp", "score", "model.csv", "-o", "out.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        job.stdin.write(b"petal_length,pad\n" + (b"1.5," + b"x" * 95 + b"\n") * 200_000)
        job.stdin.flush()
        job.send_signal(number)
        assert (job.wait(30), job.stderr.read()) == (-number, b"")
    assert sorted(name for name in os.listdir() if name[0] != ".") == ["model.csv", "out.csv"]
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(
    "line",
    [
        "sscp build d.csv -o d.csv",
        "sscp build '*.csv' -o ./d.csv",
        "sscp build - -o d.csv < d.csv",
        "ln d.csv alias; sscp build d.csv -o alias",
        "sscp build d.csv >> d.csv",
        "sscp update d.csv d.csv",
        "sscp pca d.csv --save d.csv",
        "sscp pca d.csv --save - | sscp score - d.csv -o d.csv",
        "sscp discrim d.csv --by species --posteriors d.csv",
    ],
)
def test_data_are_never_overwritten(shell, line):
    Path("d.csv").write_bytes(IRIS.read_bytes())
    shell(line, code=2)
    assert Path("d.csv").read_bytes() == IRIS.read_bytes()


def test_commands_after_one_that_died_fail_too(shell):
    for first in ("sscp build absent.csv", f"sscp -q {IRIS} | head -9"):
        line = f'set +e; {first} | sscp convert | sscp corr; echo "${{PIPESTATUS[@]: -2}}"'
        assert shell(line).out == "1 1\n"


def test_a_build_waits_for_whoever_holds_its_output():
    sscp_cli.build({"x": [1, 2]}, output="t.csv")
    with locked("t.csv"):
        job = threading.Thread(target=lambda: sscp_cli.build({"x": [1, 2, 3]}, output="t.csv"))
        job.start()
        job.join(0.5)
        assert sscp_cli.load("t.csv").moments.n == 2
    job.join()
    assert sscp_cli.load("t.csv").moments.n == 3

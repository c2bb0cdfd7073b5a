"""A real scheduler and workers, on loopback."""

import contextlib
import json
import os
import signal
import socket
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from cache_support import files_read
from forked import dask_command
from support import assert_same_bits, close, correlated

import sscp_cli
from sscp_cli.engine import cluster, workers
from sscp_cli.engine.scan import Scan
from sscp_cli.formats.text import lines

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Cluster:
    def __init__(self, stack):
        self.stack, self.workers = stack, []
        self.start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(lambda: os.path.exists("scheduler.json") and os.path.getsize("scheduler.json"))
        self.address = json.loads(Path("scheduler.json").read_text())["address"]

    def start(self, *arguments):
        job = dask_command.start(*map(str, arguments), *LOOPBACK)
        self.stack.callback(job.join)
        self.stack.callback(job.kill)
        return job

    def add_worker(self, prelude=""):
        """`prelude` is code that runs in the worker first."""
        script = Path(f"worker{len(self.workers)}.py").resolve()
        script.write_text(prelude)
        self.workers.append(
            self.start("worker", self.address, "--no-nanny", "--nthreads", "1", "--preload", script)
        )

    def wait(self):
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=60)


@pytest.fixture
def dask():
    with contextlib.ExitStack() as stack:
        yield Cluster(stack)


def test_absorbed_effects_and_text_clusters_give_the_local_answer(dask, real_shell, monkeypatch):
    for _ in range(2):
        dask.add_worker()
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 6000))
    firm, year = rng.integers(200, size=6000), rng.integers(9, size=6000)
    data = pd.DataFrame({"x": x, "y": y, "firm": [f"f{i}" for i in firm], "year": year})
    data.to_parquet("d.parquet", row_group_size=500)
    line = "sscp reg d.parquet -f 'y ~ x | firm + year' --cluster firm,year --block-rows 500"
    local = real_shell(f"{line} --format csv").out
    dask.wait()
    assert real_shell(f"{line} --format csv --scheduler {dask.address}").out == local

    data[:99].to_parquet("e.parquet")
    monkeypatch.setattr("sscp_cli.formats.dataset.SMALL_FILE", 0)
    options = {"absorb": ["firm", "year"], "block_rows": 50}
    assert len(files_read("*.parquet", scheduler=dask.address, **options)) == 2
    assert files_read("*.parquet", **options) == []
    tables = (sscp_cli.build("*.parquet", cache=own, **options) for own in ("sums", "local"))
    assert_same_bits(*tables)

    data[:99].rename(columns={"x": "z"}).to_csv("f.csv", index=False)
    options = {"union_by_name": True, "vars": "y,coalesce(x, z)", "precision": "double"}
    united = sscp_cli.build(["e.parquet", "f.csv"], scheduler=dask.address, **options)
    close(united.moments.mean, data[:99][["y", "x"]].mean())

    options = {"sandwich": True, "by": "year", "vars": "x,y", "block_rows": 500}
    places = (dask.address, None)
    assert_same_bits(*(sscp_cli.build("d.parquet", scheduler=own, **options) for own in places))


def test_the_cluster_gives_the_local_bits_even_if_a_worker_dies(dask, real_shell):
    for _ in range(2):
        dask.add_worker()
    data = correlated(40_000, 9).assign(g=np.sort(np.arange(40_000) % 7))
    data.to_parquet("d.parquet", row_group_size=400)
    data[:999].to_csv("d.csv", index=False)
    options = {"classes": "g", "block_rows": 100, "precision": "double"}
    local, seen = sscp_cli.build("d.*", **options), []
    dask.wait()

    def progress(rows, *_):
        seen.append(rows)
        if len(seen) == 10:
            dask.workers[0].kill()

    remote = sscp_cli.build("d.*", scheduler=dask.address, progress=progress, **options)
    assert_same_bits(remote, local)
    dask.workers[0].join(10)
    assert (remote.ledger, sum(seen), dask.workers[0].exitcode) == (local.ledger, 40_999, -9)

    assert real_shell(f"sscp update state.csv d.csv d.parquet --scheduler {dask.address}").err == ""
    assert_same_bits(sscp_cli.load("state.csv"), sscp_cli.build("d.*"))
    Path("bad.csv").write_text("a,b\n" + "1,2\n" * 5000 + "3*,4\n")
    error = real_shell(
        f"sscp build bad.csv --precision double --scheduler {dask.address}", code=1
    ).err
    assert "bad.csv, line 5002" in error


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("import sys; sys.modules['sscp_cli'] = None", "does not have sscp installed"),
        (
            "import os\nos.path.isfile = lambda p, real=os.path.isfile: 'd.csv' not in str(p) and "
            "real(p)",
            "cannot see",
        ),
    ],
)
def test_a_worker_without_the_package_or_the_file(dask, sscp, prelude, message):
    dask.add_worker(prelude)
    correlated(9, 1).to_csv("d.csv", index=False)
    assert message in sscp("d.csv", "--scheduler", dask.address, code=1).err


def test_no_scheduler_and_no_worker(dask, sscp, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 1)
    correlated(9, 1).to_csv("d.csv", index=False)
    assert "no worker" in sscp("d.csv", "--scheduler", dask.address, code=1).err
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "No Dask scheduler answers" in sscp("d.csv", "--scheduler", address, code=1).err


def test_a_quoted_line_end_across_two_ranges(dask, monkeypatch):
    dask.add_worker()
    dask.add_worker()
    monkeypatch.setattr(lines, "CHUNK", lines.UNIT)
    before = lines.CHUNK * lines.CHUNKS_IN_RANGE // 4 - 8
    rows = b"1,a\n" * before + b'2,"' + b"7,b\n" * 100 + b'"\n' + b"1,a\n" * 1000
    Path("d.csv").write_bytes(b"x,t\n" + rows)
    with mock.patch.object(Scan, "_total", autospec=True, side_effect=Scan._total) as passes:
        assert sscp_cli.build("d.csv", scheduler=dask.address).moments.n == before + 1001
    assert passes.call_count == 2  # the ranges were given up for one stream


def test_workers_that_freeze_before_and_during_a_job(dask, monkeypatch):
    for _ in range(3):
        dask.add_worker()
    correlated(4000, 3).to_parquet("d.parquet", row_group_size=100)
    options = {"block_rows": 100, "precision": "double"}
    dask.wait()
    # Importing the package silences a worker too, so that is done before the limit is lowered.
    local = sscp_cli.build("d.parquet", **options)
    sscp_cli.build("d.parquet", scheduler=dask.address, **options)
    monkeypatch.setattr(workers, "SILENT_SECONDS", 3)
    monkeypatch.setattr(workers, "ANSWER_SECONDS", 0.5)
    os.kill(dask.workers[0].pid, signal.SIGSTOP)

    def freeze(*_):
        os.kill(dask.workers[1].pid, signal.SIGSTOP)

    remote = sscp_cli.build("d.parquet", scheduler=dask.address, progress=freeze, **options)
    assert_same_bits(remote, local)


def test_an_adaptive_cluster_starts_from_no_workers(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setenv("SSCP_WORKER_WAIT", "10")
    correlated(9, 1).to_csv("d.csv", index=False)
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **where) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="20ms", wait_count=1000)
        assert sscp_cli.build("d.csv", scheduler=adaptive.scheduler_address).moments.n == 9

"""The library leaves the settings of the process as it found them."""

import contextlib
import csv
import gc
import logging
import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sscp_cli
from sscp_cli.engine.cluster import quiet_logs
from sscp_cli.engine.cores import BLAS_THREADS
from sscp_cli.files import s3
from sscp_cli.files.aws_settings import AwsSettings

LONG = "w" * 200_000


@pytest.fixture
def small_field_limit():
    before = csv.field_size_limit(10)
    yield
    csv.field_size_limit(before)


def settings():
    return {
        "csv": csv.field_size_limit(),
        "environment": dict(os.environ),
        "arrow": (pa.cpu_count(), pa.io_thread_count(), pa.default_memory_pool().backend_name),
        "blas": [pool["num_threads"] for pool in threadpool_info()],
        "numpy": (np.geterr(), np.get_printoptions()),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "signals": [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGPIPE)],
        "collector": (gc.isenabled(), gc.get_threshold()),
        "folder": os.getcwd(),
    }


def use_the_library(folder):
    folder.mkdir()
    data = folder / "d.csv"
    data.write_text("x,y,group\n1,2,a\n2,5,a\n4,4,b\n7,3,b\n9,9,b\n")
    pq.write_table(pyarrow.csv.read_csv(data), folder / "d.parquet")
    sscp_cli.save(sscp_cli.build(data, classes="group", threads=2), folder / "t.csv")
    sscp_cli.reg(sscp_cli.load(folder / "t.csv"), y="y", x="x")
    sscp_cli.reg(folder / "d.parquet", y="y", x="x", robust="hc1")
    sscp_cli.update(folder / "state.csv", data)
    data.write_text("x,y\n1,2\n2,5\n4,4\n7,3..1\n")
    with pytest.raises(sscp_cli.DataError):
        sscp_cli.build(data, vars="x,y")


@pytest.mark.usefixtures("small_field_limit")
def test_jobs_that_overlap_or_fail_change_no_setting(tmp_path, monkeypatch):
    for name in BLAS_THREADS:
        monkeypatch.delenv(name, raising=False)
    # SciPy and others add warning filters and thread pools of their own when first imported.
    use_the_library(tmp_path / "imports")
    assert csv.field_size_limit() == 10
    with threadpool_limits(2):
        before = settings()
        use_the_library(tmp_path / "alone")
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(use_the_library, [tmp_path / name for name in "abc"]))
        assert settings() == before


@pytest.mark.usefixtures("small_field_limit")
def test_long_cells_are_read_whatever_the_limit_and_without_touching_it(tmp_path, monkeypatch):
    data, saved = tmp_path / "d.csv", tmp_path / "t.csv"
    data.write_text(f'x,g\n1,"{LONG}"\n3,"{LONG}"\n4,b\n6,b\n')
    with monkeypatch.context() as patch:
        patch.delattr(csv, "field_size_limit")
        sscp_cli.save(sscp_cli.build(data, by="g"), saved)
        assert {*sscp_cli.load(saved).groups} == {(LONG,), ("b",)}
    with pytest.raises(csv.Error, match=r"field limit \(10\)"):
        next(csv.reader([LONG]))


@pytest.mark.parametrize(
    ("environment", "while_connecting"),
    [
        ({"AWS_ACCESS_KEY_ID": "key"}, "true"),
        ({"AWS_ACCESS_KEY_ID": "key", "AWS_EC2_METADATA_DISABLED": "false"}, "false"),
        ({}, None),
    ],
)
def test_connecting_to_s3_leaves_no_variable(environment, while_connecting, monkeypatch):
    def stand_in(**_):
        return os.environ.get("AWS_EC2_METADATA_DISABLED")

    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.fs.S3FileSystem", stand_in)
        patch.setattr(s3, "_connect", s3._connect.__wrapped__)
        patch.setattr(os, "environ", dict(environment))
        assert s3._filesystem(AwsSettings.read()) == while_connecting
        assert os.environ == environment


def test_the_last_pass_on_a_cluster_puts_the_log_levels_back(caplog):
    caplog.set_level(logging.DEBUG, "asyncio")
    caplog.set_level(logging.INFO, "distributed.client")
    loggers = [logging.getLogger(name) for name in ("asyncio", "distributed.client")]
    with contextlib.ExitStack() as second:
        with quiet_logs():
            second.enter_context(quiet_logs())
        assert not any(logger.isEnabledFor(logging.CRITICAL) for logger in loggers)
    assert [logger.level for logger in loggers] == [logging.DEBUG, logging.INFO]

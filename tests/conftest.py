import functools
import gc
import itertools
import os
import subprocess
import sys
from pathlib import Path

import forked
import pandas as pd
import pytest
from support import PENGUINS, Run
from threadpoolctl import threadpool_limits

from sscp_cli.cli.main import run

os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
os.environ["SSCP_DEBUG"] = "1"
# Otherwise each process that a test starts would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
if os.environ.get("SSCP_REFERENCE_DATA"):
    os.environ["SSCP_REFERENCE_DATA"] = os.path.abspath(os.environ["SSCP_REFERENCE_DATA"])


FOLDER_NUMBERS = itertools.count()


def pytest_collection():
    """Imports make many objects and no garbage."""
    gc.disable()


def pytest_collection_finish():
    """Settings that make every test cheaper, once the libraries are loaded."""
    # Workers fill the cores already, and BLAS's threads spin while they wait for one.
    threadpool_limits(1)
    # What is loaded stays to the end, so the collector need not look at it again.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    gc.enable()
    # No test outlives the machine, so none need wait for the disk. A bad descriptor still fails.
    os.fsync = os.fstat


@pytest.fixture
def tmp_path(tmp_path_factory):
    """As pytest's own, which lists every earlier folder to number the next."""
    return tmp_path_factory.mktemp(f"test{next(FOLDER_NUMBERS)}", numbered=False)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def reference():
    folder = os.environ.get("SSCP_REFERENCE_DATA", "")
    if not os.path.isdir(folder):
        pytest.skip("SSCP_REFERENCE_DATA does not name the folder of published reference data")
    return Path(folder)


@pytest.fixture
def penguins():
    return pd.read_csv(PENGUINS).dropna().reset_index(drop=True)


@pytest.fixture
def sscp(capsysbinary):
    """Runs the command line in this process, and checks its exit code."""

    def call(*arguments, code=0):
        capsysbinary.readouterr()
        actual = run([str(argument) for argument in arguments])
        result = Run(actual, *(text.decode(errors="replace") for text in capsysbinary.readouterr()))
        assert actual == code, result.err
        return result

    return call


@pytest.fixture(scope="session")
def forked_sscp():
    with forked.serving() as command:
        yield command


@pytest.fixture
def shell(real_shell, forked_sscp):
    """As `real_shell`, with an `sscp` that has done its imports already."""
    path = f"{forked_sscp.parent}{os.pathsep}{os.environ['PATH']}"
    return functools.partial(real_shell, PATH=path)


@pytest.fixture
def real_shell():
    """Runs a line of bash, pipes and all, and checks its exit code."""

    def call(line, code=0, **env):
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", line],
            capture_output=True,
            stdin=subprocess.DEVNULL,
            env=os.environ | env,
            timeout=120,
        )
        result = Run(done.returncode, done.stdout.decode(errors="replace"), done.stderr.decode())
        assert result.code == code, result.err
        assert "Traceback" not in result.err
        return result

    return call

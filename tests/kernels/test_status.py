"""What `sscp --version` says of the kernels."""

import os
import subprocess
import sys

import pytest

import sscp_cli
from sscp_cli import kernels


@pytest.mark.parametrize(
    ("setting", "said"),
    [("baseline", "in use (baseline)"), ("0", "not in use (turned off by SSCP_KERNELS)")],
)
def test_the_version_says_which_kernels_run(setting, said):
    if kernels.native is None and setting != "0":
        pytest.skip("the kernels are not in use")
    command = [sys.executable, "-m", "sscp_cli", "--version"]
    out = subprocess.check_output(command, env=os.environ | {"SSCP_KERNELS": setting}, text=True)
    assert out == f"sscp {sscp_cli.__version__}\ncompiled kernels: {said}\n"


def test_kernels_that_were_not_built_are_told_from_those_turned_off(monkeypatch):
    monkeypatch.delenv("SSCP_KERNELS", raising=False)
    monkeypatch.setattr(kernels, "native", None)
    assert kernels.status() == "not in use (not built)"

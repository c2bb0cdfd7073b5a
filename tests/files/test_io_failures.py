"""A failure of the local file system is never taken for the lack of a file."""

import errno
import os
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["_spark_metadata", "_spark_metadata/1", "s.csv"])
def test_a_log_or_a_state_that_cannot_be_examined(sscp, monkeypatch, name):
    Path("in/_spark_metadata").mkdir(parents=True)
    for i in range(2):
        Path(f"in/{i}.csv").write_text(f"x\n{i}\n7\n")
        Path(f"in/_spark_metadata/{i}").write_text(f'v1\n{{"path": "{i}.csv"}}\n')
    sscp("update", "s.csv", "in")
    real = os.stat

    def failing(path, **how):
        if str(path).endswith(name):
            raise OSError(errno.EIO, "Input/output error")
        return real(path, **how)

    monkeypatch.setattr(os, "stat", failing)
    assert f"{name} cannot be read: Input/output" in sscp("update", "s.csv", "in", code=1).err

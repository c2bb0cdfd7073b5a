"""A call that fails leaves no input open."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sscp_cli
from sscp_cli import DataError

Y = np.arange(1.0, 7)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it lists open files")
def test_no_file_is_open_while_the_error_is_held():
    pd.DataFrame({"a": Y, "w": Y * np.inf}).to_feather("d", chunksize=1)
    with pytest.raises(DataError, match="row 1") as held:
        sscp_cli.corr("d", threads=1, block_rows=1)
    links = (Path("/proc/self/fd") / name for name in os.listdir("/proc/self/fd"))
    assert Path("d").resolve() not in map(Path.resolve, links), held

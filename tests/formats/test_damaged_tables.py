"""A saved table with damaged labels is never taken for rows of data."""

import warnings
from pathlib import Path

import pandas as pd
import pytest
from support import correlated

import sscp_cli


def refused_as_data(path):
    with pytest.raises(sscp_cli.DataError, match="saved table"):
        sscp_cli.build(path)


@pytest.fixture(params=["both", "sscp", "cov", "corr"])
def saved(request, sscp):
    correlated(30, 2).to_csv("d.csv", index=False)
    sscp("build", "d.csv", "--type", request.param, "-o", "t.csv")
    return Path("t.csv").read_bytes()


def test_a_flipped_bit_in_the_header_or_the_first_type(saved):
    for place in range(saved.index(b"\n") + 5):
        damaged = bytearray(saved)
        damaged[place] ^= 1 << place % 7
        Path("t.csv").write_bytes(damaged)
        with pytest.raises(sscp_cli.DataError):
            sscp_cli.build("t.csv")


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize("label", ["_TYPE_", "_NAME_"])
def test_a_renamed_label_column(sscp, label):
    damaged = pd.read_csv("t.csv").rename(columns={label: "_OTHER_"})
    damaged.to_csv("t.csv", index=False)
    damaged.to_parquet("t.parquet")
    for path in ("t.csv", "t.parquet"):
        refused_as_data(path)
        assert path in sscp("reg", path, "-y", "y", code=1).err


def test_a_parquet_label_that_is_no_longer_text(sscp):
    table = pd.DataFrame({"_TYPE_": ["MEAN", "CORR"], "_NAME_": ["", "x"], "x": [2.0, 1.0]})
    Path("t.parquet").write_bytes(table.to_parquet(compression=None).replace(b"CORR", b"C\xcfRR"))
    assert "t.parquet cannot be read" in sscp("corr", "t.parquet", code=1).err


def test_a_lost_header(sscp):
    correlated(30, 2).to_csv("d.csv", index=False)
    sscp("build", "d.csv", "-o", "t.csv")
    Path("t.csv").write_text(Path("t.csv").read_text().partition("\n")[2])
    assert "no _TYPE_ column" in sscp("corr", "t.csv", code=1).err


@pytest.mark.parametrize(
    "text",
    [
        "_TYPE_,_NAME_,x,y\nMIN,,0,1\nMEAN,,2,3\nMAX,,5,9\nN,,9,9\n",
        "_TYPE_,x,y\nMEAN,2,3\nSTD,1,2\nN,9,9\n",
        "_TYPE_,_NAME_,x,y\nDISTANCE,x,0,3\nDISTANCE,y,3,0\n",
    ],
)
def test_types_that_hold_no_matrix(sscp, text):
    Path("t.csv").write_text(text)
    assert "has no matrix" in sscp("corr", "t.csv", code=1).err


@pytest.mark.parametrize(
    "text",
    [
        "_TYPE_,_NAME_,x,y\n0,x,1,2\n1,y,2,1\n1,y,4,4\n",
        "_TYPE_,_NAME_,x,y\nN,ann,1,2\nY,bob,2,1\nN,cy,4,4\n",
        "kind,name,x,y\nCOV,a,1,2\nCORR,b,2,1\nMETA,c,4,4\n",
    ],
)
def test_data_with_like_words_are_data(text):
    Path("d.csv").write_text(text)
    with warnings.catch_warnings(action="ignore"):
        assert sscp_cli.build("d.csv").moments.n == 3

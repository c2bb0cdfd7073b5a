"""Vectors as Spark ML stores them: dense and sparse structs in one column."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import close

import sscp_cli
from sscp_cli import DataError

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")

LISTS = [("indices", pa.list_(pa.int32())), ("values", pa.list_(pa.float64()))]
LAYOUT = pa.struct([("type", pa.int8()), ("size", pa.int32()), *LISTS])
X = np.array([[1, 0, 2.5], [0, 0, 0], [3, 4, 5], [0, -1, 0], [2, 2, 0], [7, 0, 1]])


def sparse(indices, values, size=3):
    return {"type": 0, "size": size, "indices": indices, "values": values}


VECTORS = [
    sparse(row.nonzero()[0].tolist(), row[row != 0].tolist())
    if number % 2
    else {"type": 1, "values": row.tolist()}
    for number, row in enumerate(X)
]


def stored(form, vectors):
    if form == "jsonl":
        Path(form).write_text("".join(json.dumps({"e": each}) + "\n" for each in vectors))
    else:
        pq.write_table(pa.table({"e": pa.array(vectors, LAYOUT)}), "parquet", row_group_size=5)
    return pd.read_parquet("parquet") if form == "pandas" else form


@pytest.mark.parametrize("form", ["parquet", "jsonl", "pandas"])
def test_dense_sparse_and_null_vectors_in_one_column(form):
    table = sscp_cli.build(stored(form, [None, *VECTORS]), vars="e", block_rows=2)
    assert [*table.names] == ["e_0", "e_1", "e_2"]
    close(table.moments.covariance(), np.cov(X.T), atol=1e-12)


@pytest.mark.parametrize("form", ["parquet", "jsonl"])
@pytest.mark.parametrize(
    "bad, says",
    [
        (sparse([0], [1.0], size=4), "length 4, where 3"),
        (sparse([3], [1.0]), "out of range"),
        (sparse([-1], [1.0]), "out of range"),
        (sparse([1, 1], [1.0, 2.0]), "repeat"),
        (sparse([0, 1], [1.0]), "lack values"),
        ({"type": 2, "values": [1.0, 2.0, 3.0]}, "no vector"),
    ],
)
def test_an_unsound_vector_is_a_bad_value(form, bad, says):
    data = stored(form, [*VECTORS[:2], bad, *VECTORS[2:]])
    with pytest.raises(DataError, match=f" 3: .*{says}"):
        sscp_cli.build(data, vars="e")
    close(sscp_cli.build(data, vars="e", on_bad="skip").moments.mean, X.mean(axis=0))


def test_some_elements_of_long_sparse_vectors():
    vectors = [sparse([9, 700], [row[0], row[2]], size=900) for row in X]
    table = sscp_cli.build(stored("jsonl", vectors), vars="e_700,e_1,e_9")
    means = dict(zip(table.names, table.moments.mean))
    close([means[name] for name in ("e_9", "e_1", "e_700")], X.mean(axis=0) * [1, 0, 1])


def test_text_that_swells_is_cut_into_short_frames(monkeypatch):
    monkeypatch.setattr("sscp_cli.formats.vectors.MOST_ELEMENTS", 12)
    data, rows = stored("jsonl", VECTORS), []
    table = sscp_cli.build(data, vars="e", progress=lambda count, *_: rows.append(count))
    assert sorted(rows) == [2, 4]
    close(table.moments.covariance(), np.cov(X.T), atol=1e-12)


def test_a_line_that_arrow_refuses_leaves_the_others_as_they_are():
    data = stored("jsonl", [*VECTORS, "NA", [1, 2, 3]])
    close(sscp_cli.build(data, vars="e").moments.mean, np.r_[X, [[1, 2, 3]]].mean(axis=0))

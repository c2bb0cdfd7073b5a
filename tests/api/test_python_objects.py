"""Python's objects are read as their libraries mean them, or refused, and streams are closed."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from support import close

import sscp_cli
from sscp_cli import DataError, SscpError, SscpWarning

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")

X = np.array([[1.0, 2], [2, 1], [3, 5], [4, 3], [5, 9], [6, 4]])
Y = np.array([3.0, 5, 8, 9, 11, 13])
FRAME = pd.DataFrame(X, columns=["a", "b"], index=[15, 11, 14, 10, 13, 12])
FIT = np.linalg.lstsq(np.c_[np.ones(6), X], Y)[0]
MASKED = np.ma.array(np.r_[X, [[99, 99]]], mask=[[0, 0]] * 6 + [[1, 1]])


class Tensor:
    """An array of another library, which NumPy knows only by `__array__`."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        if self.values is None:
            raise RuntimeError("it is on another device")
        return np.asarray(self.values)


def estimates(*arguments, **options):
    return sscp_cli.reg(*arguments, **options)["coefficients"]["estimate"]


SAME_ROWS = {
    **{orient: FRAME.to_dict(orient) for orient in ("dict", "split", "tight", "records")},
    "split without labels": FRAME.to_dict("split", index=False),
    "series and a dict": {"a": FRAME.a, "b": FRAME.b.to_dict()},
    "tensor": Tensor(X),
    "tensors": {"a": Tensor(X[:, 0]), "b": [*map(Tensor, X[:, 1])]},
    "tensors as vectors": {"e": [*map(Tensor, X)]},
    "matrix as vectors": {"e": X.view(np.matrix)},
    "memoryview": memoryview(X),
}


@pytest.mark.parametrize("name", SAME_ROWS)
def test_the_same_rows_give_the_same_fit_and_predictions(name):
    fit = sscp_cli.reg(SAME_ROWS[name], Tensor(Y))
    close(fit["coefficients"]["estimate"], FIT)
    close(fit.predict(SAME_ROWS[name]), FIT[0] + X @ FIT[1:])


@pytest.mark.parametrize(
    "data",
    [
        {"a": FRAME.a, "b": FRAME.b.sort_values()},
        {"a": FRAME.a.to_dict(), "b": FRAME.b.sort_index().to_dict()},
        {"a": FRAME.a, "b": pd.concat([pd.Series({99: 7.0}), FRAME.b])},
        [*MASKED],
        pyarrow.dataset.dataset(pa.table(FRAME.to_dict("list"))),
    ],
)
def test_rows_are_matched_by_their_labels_and_masks_are_kept(data):
    close(sscp_cli.build(data).moments.covariance(), np.cov(X.T))


def test_dask_keeps_its_masks_and_streams_its_frames():
    arrays, frames = map(pytest.importorskip, ("dask.array", "dask.dataframe"))
    for data in (arrays.ma.masked_array(MASKED.data, MASKED.mask), frames.from_pandas(FRAME, 2)):
        close(sscp_cli.build(data).moments.covariance(), np.cov(X.T))


def test_long_integers_stay_whole_beside_the_gaps_of_an_alignment():
    ids = pd.Series([2**60, 2**60 + 1], index=[11, 15])
    groups = sscp_cli.build({"a": FRAME.a, "id": ids}, by="id").groups
    assert [groups[str(key),].mean[0] for key in ids] == [2, 1]


@pytest.mark.parametrize(
    "data, says",
    [
        ({"a": FRAME.a, "b": FRAME.b[::-1]}, "y has none"),
        ({"a": FRAME.a, "b": FRAME.b[::-1], "c": Y}, "cannot be matched"),
        ({"a": FRAME.a, "b": FRAME.b.set_axis([10, 10, 11, 12, 13, 14])}, "cannot be matched"),
        (FRAME.to_dict("index"), "may be rows or columns"),
        ({"a": Y, "b": set(Y)}, "is a set"),
        ({"a": Y, "b": b"123456"}, "is one value"),
        ({"a": Y, "b": 1.0}, "is one value"),
        ({"a": Y, "b": FRAME}, "whole frame"),
        ({"a": Y, "b": Y[1:]}, '"b" has 5 rows'),
        (Tensor(None), "another device"),
        (io.StringIO("a\n1\n"), "open file"),
    ],
)
def test_what_has_no_one_meaning_is_refused(data, says):
    with pytest.raises(SscpError, match=says):
        sscp_cli.reg(data, Y)


def test_a_dict_of_dicts_with_text_on_both_sides_is_a_warning():
    with pytest.warns(SscpWarning, match="read as columns"):
        close(sscp_cli.build(FRAME.rename(index=str).to_dict()).moments.mean, X.mean(axis=0))


YEARS = pd.DataFrame({"gdp": Y}, index=pd.RangeIndex(2030, 2000, -5, name="year"))


@pytest.mark.parametrize("form", ["frame", "table", "parquet", "feather"])
def test_a_named_range_index_is_a_column_that_is_used_only_if_named(form):
    table = pa.Table.from_pandas(YEARS)
    assert table.column_names == ["gdp"]
    pq.write_table(table, "parquet", row_group_size=2)
    with pa.ipc.new_file("feather", table.schema) as file:
        file.write_table(table, max_chunksize=4)
    data = {"frame": YEARS, "table": table}.get(form, form)
    line = np.polyfit(YEARS.index[2:], Y[2:], 1)[::-1]
    close(estimates(data, "gdp", "year", where="gdp > 5", block_rows=3), line)
    close(sscp_cli.build(data, vars="year").moments.mean, [2017.5])
    assert [*sscp_cli.build(data).names] == ["gdp"]


def test_a_range_index_beside_the_tiles_of_a_wide_row_group():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 70))).add_prefix("c")
    wide.rename_axis("row").to_parquet("wide.parquet")
    table = sscp_cli.build("wide.parquet", vars=[*wide, "row"], block_rows=5)
    close(table.moments.covariance()[-1, 0], np.cov(wide.index, wide.c0)[0, 1])


def test_a_range_of_other_rows_is_no_column():
    pq.write_table(pa.Table.from_pandas(YEARS).slice(2), "cut.parquet")
    with pytest.raises(SscpError, match='no column "year"'):
        sscp_cli.reg("cut.parquet", "gdp", "year")


@pytest.mark.parametrize("options", [{"y": "typo"}, {"formula": "y ~ I(1 / (x - 5))"}])
def test_a_duckdb_connection_is_free_while_the_error_is_held(options):
    connection = pytest.importorskip("duckdb").connect()
    relation = connection.sql("select i x, i % 7 y from range(1100000) r(i)")
    with pytest.raises(SscpError) as held:
        sscp_cli.reg(relation, **options)
    assert connection.sql("select 42").fetchall() == [(42,)], held


def test_a_query_that_fails_is_a_data_error():
    with pytest.raises(DataError, match="cannot be read"):
        sscp_cli.corr(pytest.importorskip("polars").LazyFrame({"a": Y}).select("typo"))


def test_a_failed_call_closes_a_generator_and_refuses_the_rest_of_a_stream():
    closed = []

    def frames():
        try:
            yield from (FRAME, FRAME)
        finally:
            closed.append(True)

    table = pa.table(FRAME)
    for stream in (frames(), table.to_reader(2)):
        with pytest.raises(SscpError, match="typo") as held:
            sscp_cli.reg(stream, "a", "typo")
        assert closed, held
        with pytest.raises(DataError, match="Pass a fresh one"):
            sscp_cli.reg(stream, "a", "b")


def test_a_call_that_stops_early_leaves_the_callers_generator_open():
    frames = (FRAME for _ in range(9))
    sscp_cli.corr(frames, nrows=3)
    assert next(frames) is FRAME


def test_named_tuples_are_read_by_position_with_a_warning():
    rows = [*pd.DataFrame({"b": [1.0, 3], "a": [5.0, 9]}).itertuples(index=False)]
    with pytest.warns(sscp_cli.SscpWarning, match="read by position"):
        assert sscp_cli.build(rows).moments.mean.tolist() == [2, 7]


def test_a_range_index_in_an_arrow_table_is_a_warning_since_it_may_be_sorted():
    frame = pd.DataFrame({"y": [5.0, 1, 3]}, pd.RangeIndex(2001, 2004, name="year"))
    with pytest.warns(sscp_cli.SscpWarning, match="if the rows were sorted") as said:
        sscp_cli.build(pa.table(frame).sort_by("y"), vars="y,year")
    assert said[0].category is SscpWarning


def test_a_query_of_a_file_that_is_not_there():
    with pytest.raises(sscp_cli.DataError, match="cannot be read"):
        sscp_cli.build(pl.scan_csv("nowhere.csv"))

"""Every type that a library or a file can hand over is read rightly, or refused by name."""

import csv
import datetime as dt
import io
import json
import sqlite3
import uuid
from decimal import Decimal
from fractions import Fraction

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pyreadstat
import pytest

import sscp_cli
from sscp_cli.files.listing import expand
from sscp_cli.formats.orc import notices_far_times
from sscp_cli.formats.plain import plain_column
from sscp_cli.formats.source import Request
from sscp_cli.plan.from_data import open_dataset
from sscp_cli.plan.inputs import RawData, paths_in
from sscp_cli.plan.options import SumOptions

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")

Y = [1.0, 2.0, 4.0]
ID, OTHER_ID = uuid.UUID(int=1), uuid.UUID(int=2**127)
IDS = [str(ID), None, str(OTHER_ID)]
DAY, NOON = dt.date(2020, 1, 2), dt.datetime(2020, 1, 2, 12)
REFUSED = None


def masked(values, dtype=None):
    return np.ma.array(values, dtype, mask=[0, 1, 0])


def objects(*values):
    return pd.Series(values, dtype=object)


def union():
    members = [pa.array([1, None, None]), pa.array([None, None, "b"])]
    return pa.UnionArray.from_sparse(pa.array([0, 0, 1], pa.int8()), members)


def runs(values):
    return pa.RunEndEncodedArray.from_arrays([2, 3, 5], values).slice(1, 3)


# A column, and its values: numbers, levels, or REFUSED.
COLUMNS = {
    "float16": (pa.array(np.array([1.5, np.nan, 2], "f2")), [1.5, None, 2]),
    "decimal32": (pa.array([Decimal("0.1"), None, 2], pa.decimal32(5, 2)), [0.1, None, 2]),
    "decimal64": (pa.array([Decimal("0.1"), None, 2], pa.decimal64(15, 2)), [0.1, None, 2]),
    "decimal256": (pa.array([Decimal("0.1"), None, 2], pa.decimal256(50, 2)), [0.1, None, 2]),
    "bool8": (pa.array([5, None, 0], pa.int8()).cast(pa.bool8()), [1, None, 0]),
    "milliseconds": (pa.array([1500, None, -2000], pa.duration("ms")), [1.5, None, -2]),
    "nanoseconds": (pa.array([15 * 10**8, None, 1], pa.duration("ns")), [1.5, None, 1e-9]),
    "days": (
        pa.array([(0, 1, 10**9), None, (0, 0, 0)], pa.month_day_nano_interval()),
        [86401, None, 0],
    ),
    "months": (pa.array([(1, 0, 0), None, (0, 0, 0)], pa.month_day_nano_interval()), REFUSED),
    "runs": (runs([1.5, None, 2.0]), [1.5, None, 2]),
    "runs of views": (runs(pa.array(["a", None, "b"], pa.string_view())), ["a", None, "b"]),
    "string_view": (pa.array(["a", None, "b"], pa.string_view()), ["a", None, "b"]),
    "binary_view": (pa.array([b"a", None, b"b"], pa.binary_view()), ["a", None, "b"]),
    "fixed binary": (pa.array([b"a", None, b"b"], pa.binary(1)), ["a", None, "b"]),
    "uuid": (pa.array([ID.bytes, None, OTHER_ID.bytes], pa.uuid()), IDS),
    "json": (pa.array(["{}", None, "[]"], pa.json_()), ["{}", None, "[]"]),
    "date64": (pa.array([DAY, None, DAY], pa.date64()), ["2020-01-02", None, "2020-01-02"]),
    "unknown zone": (pa.array([0, None, 1], pa.timestamp("s", "Mars/Base")), REFUSED),
    "null level": (pa.DictionaryArray.from_arrays([0, 1, 0], ["a", None]), ["a", None, "a"]),
    "union": (union(), ["1", None, "b"]),
    "opaque": (pa.array([b"a", None, b"b"]).cast(pa.opaque(pa.binary(), "a", "b")), REFUSED),
    "list": (pa.array([[[1]], None, [[2]]]), REFUSED),
    "list_view": (pa.array([["a"], None, []], pa.list_view(pa.string_view())), REFUSED),
    "struct": (pa.array([{"a": 1}, None, {"a": 2}]), REFUSED),
    "map": (pa.array([[(1, 2)], None, []], pa.map_(pa.int8(), pa.int8())), REFUSED),
    "big-endian": (masked([1.5, 9, 2], ">f8"), [1.5, None, 2]),
    "masked integers": (masked([1, 9, 2], ">i2"), [1, None, 2]),
    "masked text": (masked(["a", "x", "b"], ">U1"), ["a", None, "b"]),
    "longdouble": (np.array([1.5, np.nan, 2], np.longdouble), [1.5, None, 2]),
    "hours": (np.array([1, "NaT", 25], "m8[h]"), [3600, None, 90000]),
    "numpy days": (np.array([1, "NaT", 2], "m8[D]"), [86400, None, 172800]),
    "numpy years": (np.array([1, 2, 3], "m8[Y]"), REFUSED),
    "numpy months": (
        np.array(["2020-01", "NaT", "2020-02"], "M8[M]"),
        ["2020-01-01", None, "2020-02-01"],
    ),
    "numpy strings": (np.array(["a", "", "b"], np.dtypes.StringDType()), ["a", None, "b"]),
    "complex": (np.array([1j, 2, 3]), REFUSED),
    "cube": (np.ones((3, 2, 2)), REFUSED),
    "nullable": (pd.array([1, None, 2], "Int8"), [1, None, 2]),
    "sparse": (pd.Series([1.5, np.nan, 0], dtype="Sparse[float]"), [1.5, None, 0]),
    "timedelta": (pd.to_timedelta(["1h", None, "1.5s"]), [3600, None, 1.5]),
    "period": (pd.PeriodIndex(["2020Q1", None, "2020Q3"], freq="Q"), ["2020Q1", None, "2020Q3"]),
    "interval": (
        pd.arrays.IntervalArray.from_tuples([(0, 1), None, (1, 2.5)]),
        ["(0.0, 1.0]", None, "(1.0, 2.5]"],
    ),
    "cut": (pd.cut([1, np.nan, 7], [0, 5, 10], right=False), ["[0, 5)", None, "[5, 10)"]),
    "mixed categories": (pd.Categorical([1, None, "b"]), ["1", None, "b"]),
    "mixed": (objects(1.0, pd.NA, "b"), ["1", None, "b"]),
    "mixed numbers": (objects(Decimal("0.1"), np.nan, Fraction(1, 4)), [0.1, None, 0.25]),
    "long integers": (objects(2**70, np.nan, 2**70 + 1), [str(2**70), None, str(2**70 + 1)]),
    "dates and times": (objects(DAY, pd.NaT, NOON), ["2020-01-02", None, "2020-01-02 12:00:00"]),
    "python uuids": ([ID, None, OTHER_ID], IDS),
    "python objects": (objects(object(), None, object()), REFUSED),
    "mixed lists": (objects([1], None, {"a": 1}), REFUSED),
    "polars Int128": (pl.Series([2**100, None, 1], dtype=pl.Int128), [2.0**100, None, 1]),
    "polars Object": (pl.Series([ID, None, OTHER_ID], dtype=pl.Object), IDS),
    "polars Enum": (pl.Series(["b", None, "a"], dtype=pl.Enum(["b", "a"])), ["b", None, "a"]),
    "polars Categorical": (pl.Series(["b", None, "a"], dtype=pl.Categorical), ["b", None, "a"]),
    "polars lists": (pl.Series([["a"], None, []]), REFUSED),
    "polars long lists": (pl.Series([[1], None, []], dtype=pl.List(pl.Int128)), REFUSED),
}
SQL = {
    "uuid": (f"'{ID}'::uuid", str(ID)),
    "interval": ("interval 25 hour + interval 1 day", 176400),
    "hugeint": ("5::hugeint", 5),
    "uhugeint": (f"'{2**127}'::uhugeint", 2.0**127),
    "bignum": ("'12'::bignum", 12),
    "bit": ("'101'::bit", "101"),
    "timetz": ("'10:00:00+02'::timetz", "10:00:00+0200"),
    "enum": ("'a'::enum('b', 'a')", "a"),
    "union": ("union_value(a := 3)", 3),
    "array": ("[[1, 2]]::int[2][1]", REFUSED),
    "months": ("interval 1 month", REFUSED),
}


def read(data, **columns):
    """The first frame of a file or of data in memory."""
    paths = paths_in(data)
    dataset = open_dataset(RawData(paths and expand(paths), data), SumOptions())
    return next(next(dataset.splits(Request(**columns))).chunks()).decode()


def levels_of(data):
    codes, levels = read(data, labels=("v",)).labels["v"]
    return [None if code < 0 else levels[code] for code in codes]


def check(data, expected):
    assert sscp_cli.build(data, vars="y").moments.n == 3
    if expected is REFUSED:
        assert list(sscp_cli.build(data).names) == ["y"]
        for role in ("vars", "by", "weight", "absorb"):
            with pytest.raises(sscp_cli.DataError, match=r"column .v. (is nested|holds)"):
                sscp_cli.build(data, **{role: "v"})
    elif isinstance(expected[0], str):
        assert levels_of(data) == expected
    else:
        numbers = read(data, numbers=("v",)).column("v")
        np.testing.assert_array_equal(numbers, np.array(expected, float))
        assert [level is None for level in levels_of(data)] == [v is None for v in expected]


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_is_read_or_refused_by_name(name):
    column, expected = COLUMNS[name]
    data = {"v": column, "y": Y}
    check(data, expected)
    library = {"pandas": pd.DataFrame, "polars": pl.DataFrame}
    if as_frame := library.get(type(column).__module__.partition(".")[0]):
        check(as_frame(data), expected)


@pytest.mark.parametrize("name", SQL)
def test_a_duckdb_relation_is_a_source(name):
    value, expected = SQL[name]
    relation = duckdb.connect().sql(f"select {value} as v, i as y from range(3) t(i)")
    check(relation, expected and [expected] * 3)


@pytest.mark.parametrize("name", [n for n in COLUMNS if isinstance(COLUMNS[n][0], pa.Array)])
def test_an_arrow_file_is_read_and_kept(name, tmp_path):
    column, expected = COLUMNS[name]
    table, path = pa.table({"v": column, "x": [0, 1, 3], "y": Y}), tmp_path / "d.arrow"
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table)
    model = sscp_cli.reg(path, "y", "x")

    def score(output):
        sscp_cli.score(model, path, keep="v", where="x != 1", output=tmp_path / output)
        return tmp_path / output

    if expected is not REFUSED:
        kept = [row["v"] for row in csv.DictReader(io.StringIO(score("s.csv").read_text()))]
        assert kept == levels_of(path)[::2] or [*map(float, kept)] == expected[::2]
        assert levels_of(score("s.parquet")) == levels_of(path)[::2]
    elif name not in ("months", "opaque", "unknown zone"):
        assert pq.read_table(score("s.parquet"))["v"].to_pylist() == column.to_pylist()[::2]


@pytest.mark.parametrize("name", ["uuid", "interval", "months", "array"])
def test_duckdbs_parquet(name, tmp_path):
    value, expected = SQL[name]
    path = tmp_path / "d.parquet"
    duckdb.connect().sql(f"select {value} as v, i as y from range(3) t(i)").write_parquet(str(path))
    check(path, expected and [expected] * 3)


def test_a_period_is_the_same_where_pandas_has_not_registered_its_type():
    meaning = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq":"M"}'}
    batch = pa.record_batch([[600]], schema=pa.schema([pa.field("v", pa.int64(), True, meaning)]))
    assert plain_column(batch, 0, "").to_pylist() == ["2020-01"]


def test_a_duration_is_seconds_and_only_when_named(tmp_path):
    for unit, ticks in (("s", 1), ("ms", 1000)):
        waits = pa.array([ticks, 2 * ticks, 6 * ticks], pa.duration(unit))
        pq.write_table(pa.table({"v": waits, "y": Y}), tmp_path / f"{unit}.parquet")
    files = sorted(tmp_path.iterdir())
    assert list(sscp_cli.build(files).names) == ["y"]
    assert sscp_cli.build(files, vars="v").moments.mean[0] == 3
    assert sscp_cli.build(files, where="v < 3").moments.n == 4


def test_an_excel_duration_is_seconds(tmp_path):
    book = openpyxl.Workbook()
    for row in (["v", "y"], *zip([dt.timedelta(hours=h) for h in (1, 25, 49)], Y)):
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    check(tmp_path / "d.xlsx", [3600, 90000, 176400])
    assert list(sscp_cli.build(tmp_path / "d.xlsx").names) == ["y"]


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("us", ["9999-12-31", None, "1500-01-01 01:00:00"]),
        ("ns", ["2020-01-01 00:00:00.000000001", None, "2020-01-01"]),
    ],
)
def test_int96_keeps_far_dates_and_nanoseconds(unit, times, tmp_path):
    table = pa.table({"v": pa.array(times).cast(pa.timestamp(unit)), "y": Y})
    pq.write_table(table, tmp_path / "d.parquet", flavor="spark", store_schema=False)
    written = pq.read_table(tmp_path / "d.parquet", coerce_int96_timestamp_unit=unit)["v"]
    if written != table["v"]:
        pytest.skip("this PyArrow cannot write such early times as INT96")
    check(tmp_path / "d.parquet", times)


def test_orc_columns_after_a_nested_one(tmp_path):
    table = pa.table({"s": [{"a": 7, "b": 8}] * 3, "v": [DAY] * 3, "y": Y})
    pyarrow.orc.write_table(table, tmp_path / "d.orc")
    check(tmp_path / "d.orc", ["2020-01-02"] * 3)


@pytest.mark.parametrize(
    ("suffix", "shown", "stored", "level"),
    [
        ("dta", "%tdnn/dd/CCYY", 21915.5, "2020-01-01"),
        ("dta", "%-td", -1, "1959-12-31"),
        ("dta", "%dD_m_Y", 2936549, "9999-12-31"),
        ("dta", "%tcHH:MM", 21915 * 864e5 + 1000, "2020-01-01 00:00:01"),
        ("dta", "%tC", 21915 * 864e5 + 27000, "2020-01-01"),
        ("dta", "%tm", 720, "720"),
        ("sav", "MOYR8", 13797216000, "2020-01-01"),
        ("sav", "DATETIME20", 13797216001, "2020-01-01 00:00:01"),
        ("sav", "TIME8", 3600, "01:00:00"),
        ("sav", "DTIME11", 90000, "25:00:00"),
    ],
)
def test_the_dates_of_stata_and_spss(suffix, shown, stored, level, tmp_path):
    frame, path = pd.DataFrame({"v": [stored, None, stored], "y": Y}), tmp_path / f"d.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(frame, path, variable_format={"v": shown})
    check(path, [level, None, level])
    if "TIME" in shown and "DATE" not in shown:
        check(path, [stored, None, stored])


@pytest.mark.parametrize("ids", [[2**63, 2**63 + 1, 2**64 + 1], [2**53, 2**53 + 1, 0.5]])
def test_long_ids_in_json_lines(ids, tmp_path):
    path = tmp_path / "d.jsonl"
    path.write_text("".join(json.dumps({"v": v, "y": y}) + "\n" for v, y in zip(ids, Y)))
    check(path, [*map(str, ids)])


def test_a_late_timestamp_in_json_lines_is_as_written(tmp_path):
    path = tmp_path / "d.jsonl"
    path.write_text('{"v": null}\n' * 1200 + '{"v": "2024-01-01T05:00:00+09:00"}\n')
    assert levels_of(path)[-1].startswith("2024-01-01")


def test_an_order_of_levels_is_kept_by_every_container(tmp_path):
    order = ("low", "mid", "high")
    frame = pd.DataFrame({"v": pd.Categorical(["high", "low", "mid"], order, True), "y": Y})
    frame.to_parquet(tmp_path / "d.parquet")
    frame.to_feather(tmp_path / "d.arrow")
    enum = pl.DataFrame({"v": pl.Series(frame.v.tolist(), dtype=pl.Enum(order)), "y": Y})
    relation = duckdb.connect().sql(f"select 'mid'::enum{order} as v, 1 as y")
    for data in (frame, pa.table(frame), *tmp_path.iterdir(), enum, enum.lazy(), relation):
        assert sscp_cli.build(data, classes="v").recipe.orders == (("v", order),)
        assert read(data, labels=("v",)).level_orders == {"v": order}
    frame.to_parquet(tmp_path / "d.parquet", use_dictionary=False)
    assert sscp_cli.build(tmp_path / "d.parquet", classes="v").recipe.orders == ()


def test_arrays_of_any_layout():
    values = np.array([[1.0, 2], [3, 5], [9, 9]])
    records = np.array([(1, 2), (3, 5)], [("a", ">i4"), ("b", "f4")])
    hidden = np.ma.masked_equal(values, 9)
    for array in (values[:2].astype(">f8"), hidden, records, values[:2].astype(object)):
        assert list(sscp_cli.build(array).moments.mean) == [2, 3.5]


@pytest.mark.parametrize("as_reader", [False, True])
def test_a_generator_may_refill_one_buffer(as_reader):
    def batches():
        buffer = np.empty(1000)
        for i in range(40):
            buffer[:] = i
            yield pa.record_batch({"a": buffer})

    schema = pa.schema({"a": pa.float64()})
    data = pa.RecordBatchReader.from_batches(schema, batches()) if as_reader else batches()
    assert sscp_cli.build(data, threads=2).moments.mean[0] == pytest.approx(19.5)


def test_an_iterator_is_advanced_on_the_callers_thread():
    database = sqlite3.connect(":memory:")
    pd.DataFrame({"a": range(50)}).to_sql("t", database, index=False)
    chunks = pd.read_sql("select * from t", database, chunksize=5)
    assert sscp_cli.build(chunks, precision="double", threads=2).moments.n == 50
    database.close()


def test_folds_do_not_depend_on_how_a_frame_was_put_together():
    rows = pd.DataFrame({"x": np.arange(20.0), "note": "a"})
    frame = pd.concat([rows] * 5, ignore_index=True)
    whole, pieces = (sscp_cli.build(data, folds=3).groups for data in (frame[["x"]], frame))
    assert {key: whole[key].n for key in whole} == {key: pieces[key].n for key in pieces}


def test_a_far_time_in_orc_is_refused_by_name(tmp_path):
    table = pa.table({"v": [dt.datetime(9999, 12, 31)] * 3, "y": Y})
    pyarrow.orc.write_table(table, tmp_path / "d.orc")
    assert sscp_cli.build(tmp_path / "d.orc").moments.n == 3
    refused = pytest.raises(sscp_cli.DataError, match='a time in "v" is outside')
    with refused if notices_far_times() else pytest.warns(sscp_cli.SscpWarning, match='"v" may'):
        sscp_cli.build(tmp_path / "d.orc", by="v")


def test_a_labelled_level_may_be_given_by_its_number(tmp_path):
    frame, path = pd.DataFrame({"v": [1, 2, 5, 5], "y": [1, 2, 4, 6]}), tmp_path / "d.dta"
    pyreadstat.write_dta(frame, path, variable_value_labels={"v": {1: "S", 2: "N", 5: "E"}})
    sscp_cli.save(sscp_cli.build(path, classes="v"), tmp_path / "t.csv")
    for source, reference in ((path, "v=5"), (tmp_path / "t.csv", "v=5"), (path, "5")):
        fit = sscp_cli.reg(source, formula="y ~ factor(v)", reference=reference)["coefficients"]
        assert dict(zip(fit["term"], fit["estimate"])) == pytest.approx(
            {"Intercept": 5, "v=S": -4, "v=N": -3}
        )
    for test in ("v == 5", "v == '5'", "v == 'E'"):
        assert sscp_cli.build(path, where=test).moments.n == 2

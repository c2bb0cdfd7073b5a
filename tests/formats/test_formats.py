"""Parquet, Arrow, SAS and Excel inputs."""

import datetime
import os
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import assert_moments, correlated

import sscp_cli
from sscp_cli.formats import readstat


@pytest.mark.parametrize(
    ("value", "type_"),
    [
        (Decimal("1234567.891"), pa.decimal128(12, 3)),
        (Decimal("-0.12345678901234567890123"), pa.decimal128(38, 23)),
        (Decimal("9007199254740993.0000001"), pa.decimal256(50, 7)),
        (2**63 - 1, pa.int64()),
        (2**64 - 3000, pa.uint64()),
        (255, pa.uint8()),
        (np.float16(0.1), pa.float16()),
        (np.float32(0.1), pa.float32()),
        (True, pa.bool_()),
    ],
)
def test_each_type_of_number_is_correctly_rounded(value, type_):
    pq.write_table(pa.table({"v": pa.array([None, value, value], type_)}), "d.parquet")
    table = sscp_cli.build("d.parquet")
    assert (table.moments.mean.tolist(), table.counts.missing) == ([float(value)], {"v": 1})


def test_columns_that_are_no_variables(sscp):
    data = correlated(20, 1).assign(
        kind=pd.Categorical(["u", "v"] * 10),
        nested=[["a", "b"]] * 20,
        day=datetime.date(2024, 1, 2),
    )
    data.set_index(np.arange(20)[::-1] ** 2).to_parquet("d.parquet")
    assert 'left out: "kind", "nested", "day"' in sscp("d.parquet", "-o", "t.csv").err
    assert sscp_cli.load("t.csv").names == ("x1", "y")
    table = sscp_cli.build("d.parquet", classes="kind", by="day")
    assert (table.names[2:], list(table.groups)) == (("kind=u", "kind=v"), [("2024-01-02",)])


def test_a_flat_column_named_like_a_nested_field():
    pq.write_table(pa.table({"a": [{"b": 5.0}] * 2, "a.b": [1.0, 3.0]}), "d.parquet")
    assert sscp_cli.build("d.parquet").moments.mean.tolist() == [2]


def test_hive_partitions(tmp_path):
    data = correlated(30, 1)
    for i, key in enumerate(["01001", "a%2Fb", "__HIVE_DEFAULT_PARTITION__"]):
        os.makedirs(f"set/zip={key}")
        data[i * 10 : i * 10 + 10].to_parquet(f"set/zip={key}/part-0.parquet", index=False)
    for marker in ("_SUCCESS", ".part-0.crc"):
        (tmp_path / "set" / marker).write_text("")
    assert_moments(sscp_cli.build("set").moments, data)
    grouped = sscp_cli.build("set", by="zip")
    assert (list(grouped.groups), grouped.counts.missing) == ([("01001",), ("a/b",)], {"zip": 10})
    assert_moments(grouped.groups["a/b",], data[10:20])
    assert "zip=01001" in sscp_cli.build("set/*/*.parquet", classes="zip").names


def test_files_match_by_name_whatever_the_types():
    pq.write_table(pa.table({"x": [1, 2], "y": [0.5, 1.5]}), "a.parquet")
    pq.write_table(pa.table({"y": [4], "x": ["6.0"]}), "b.parquet")
    pq.write_table(pa.table({"x": [1]}), "c.parquet")
    assert sscp_cli.build("[ab].parquet").moments.mean.tolist() == [3, 2]
    with pytest.raises(sscp_cli.DataError, match=r'c\.parquet has no column "y"'):
        sscp_cli.build("*.parquet")


def write_stream(data, path):
    table = pa.table(data)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, 7)


WRITERS = {
    "parquet": lambda data, path: data.to_parquet(path),
    "feather": lambda data, path: data.to_feather(path, chunksize=7),
    "arrows": write_stream,
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda data, path: data.to_excel(path, index=False, startrow=2, startcol=1),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_from_a_file_a_pipe_and_cut_off(kind, sscp, shell, monkeypatch):
    monkeypatch.setattr(readstat, "CHUNK_CELLS", 40)
    data = correlated(50, 2).assign(g=["u", "v"] * 25)
    data.loc[4, "x2"] = np.nan
    WRITERS[kind](data, f"d.{kind}")
    shell(f"cat d.{kind} | sscp build --by g -o piped.csv; head -c 1203 d.{kind} > cut")
    for table in (sscp_cli.build(f"d.{kind}", by="g"), sscp_cli.load("piped.csv")):
        assert (table.names, table.counts.missing) == (("x1", "x2", "y"), {"x2": 1})
        assert_moments(table.groups["u",], data.dropna().query("g == 'u'"))
    assert "cut" in sscp("build", "cut", code=1).err
    if kind != "arrows":
        assert "end to end" in shell(f"cat d.{kind} d.{kind} | sscp build", code=1).err


def test_sheets_of_a_workbook(sscp):
    with pd.ExcelWriter("d.xlsx") as book:
        for name in ("first", "second"):
            pd.DataFrame({name: [1, 2]}).to_excel(book, sheet_name=name, index=False)
    assert '"second" (--sheet)' in sscp("d.xlsx").err
    assert sscp_cli.build("d.xlsx", sheet="second").names == ("second",)


def test_a_missing_extra_gives_the_install_command(sscp, monkeypatch):
    correlated(3, 1).to_excel("d.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert "pip install '.[excel]'" in sscp("d.xlsx", code=1).err


@pytest.mark.parametrize("page_index", [False, True])
def test_parquet_files_end_to_end_are_refused(shell, page_index):
    for seed in range(2):
        correlated(50, 2, seed).to_parquet(f"{seed}.parquet", write_page_index=page_index)
    assert sscp_cli.build("*.parquet").moments.n == 100
    assert "several Parquet files" in shell("cat *.parquet | sscp build", code=1).err


def test_arrow_streams_end_to_end_are_all_read(shell):
    parts = [correlated(50, 2, seed) for seed in range(2)]
    for seed, part in enumerate(parts):
        write_stream(part, f"{seed}.arrows")
    shell("cat *.arrows | sscp build -o t.csv")
    assert_moments(sscp_cli.load("t.csv").moments, pd.concat(parts))


@pytest.mark.parametrize(
    ("values", "type_", "written", "levels"),
    [
        ([False, True], pa.bool_(), ["False", "TRUE"], ["false", "true"]),
        (
            [Decimal("10.00"), Decimal("20.50")],
            pa.decimal128(4, 2),
            ["10,00", "20,5"],
            ["10", "20.5"],
        ),
        ([0.1, 2], pa.float32(), ["0.1", "2.0"], ["0.1", "2"]),
        ([0, 1500 * 10**6], pa.timestamp("ns"), ["1970-01-01", "1970-01-01 00:00:01.500"], None),
    ],
)
def test_a_level_is_the_same_in_every_format(values, type_, written, levels):
    pq.write_table(pa.table({"k": pa.array(values, type_), "y": [1, 2]}), "d.parquet")
    pd.DataFrame({"k": written, "y": [3, 4]}).to_csv("d.csv", sep=";", index=False)
    table = sscp_cli.build("d.*", by="k")
    assert {key: m.mean[0] for (key,), m in table.groups.items()} == dict(
        zip(levels or written, [2, 3])
    )


def test_levels_that_differ_only_in_spelling_are_noted(sscp):
    pd.DataFrame({"k": ["Male", "male"], "zip": ["01", "1"], "y": [3, 4]}).to_csv(
        "d.csv", index=False
    )
    notes = sscp("d.csv", "--class", "k", "--by", "zip").err
    assert '"Male", "male"' in notes
    assert '"01", "1"' in notes

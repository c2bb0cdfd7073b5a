"""JSON Lines, ORC, Stata, SPSS, zip and frames in memory; and the formats that are refused."""

import gzip
import io
import sqlite3
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from support import IRIS, assert_moments, close, correlated

import sscp_cli
from sscp_cli.formats import readstat

DATA = correlated(60, 2).assign(g=["u", "v", "w"] * 20, w=np.arange(60) % 4 + 1.0)
DATA.loc[4, "x2"] = np.nan


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


WRITERS = {
    "jsonl": lambda path: pl.from_pandas(DATA).write_ndjson(path),
    "orc": DATA.to_orc,
    "dta": lambda path: DATA.to_stata(path, write_index=False, version=118),
    "old dta": lambda path: DATA.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(DATA, path, row_compress=True),
    "zip": lambda path: zipped(path, **{"a/d.csv": DATA.to_csv(index=False), "README": "Hello"}),
    "zip of Parquet": lambda path: zipped(path, d=DATA.to_parquet()),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_from_a_file_a_pipe_and_cut_off(kind, sscp, shell, monkeypatch):
    monkeypatch.setattr(readstat, "CHUNK_CELLS", 100)
    WRITERS[kind]("d")
    shell("cat d | sscp build --by g --weight w -o piped.csv; head -c -250 d > cut")
    updated = sscp_cli.update("state.csv", "d", by="g", weight="w")
    for table in (updated, sscp_cli.load("piped.csv")):
        assert (table.names, table.counts.missing) == (("x1", "x2", "y"), {"x2": 1})
        rows = DATA.dropna().query("g == 'v'")
        assert_moments(table.groups["v",], rows, rows.w)
    assert "twice" in sscp("merge", "state.csv", "piped.csv", code=1).err
    assert_moments(sscp_cli.build("d", nrows=4).moments, DATA[:4])
    assert "cut" in sscp("build", "cut", code=1).err


def test_json_lines_that_are_uneven(sscp):
    lines = ['{"x":1,"t":"2024-01-02","n":{"a":1}}', '{"t":"b","x":"NA"}', "", '{"x":2,"t":3}']
    Path("d").write_text("\n".join([*lines, '{"x":6.0,"t":null}', ""]))
    table = sscp_cli.build("d", classes="t")
    assert table.names == ("x", "t=3", "t=2024-01-02")
    assert sscp_cli.update("s.csv", "d").moments.mean.tolist() == [3]
    with open("d", "a") as file:
        file.write('{"x":7}\n{"x":')
    assert sscp_cli.update("s.csv", "d").moments.mean.tolist() == [4]
    assert "d, line 7 is not a JSON object" in sscp("build", "d", code=1).err
    Path("d").write_text('{"x":1}\n' * 1500 + '{"x":1,"late":2}\n')
    assert '"late"' in sscp("-q", "d").err


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labels_name_the_levels_and_dates_are_no_numbers(write, sscp):
    data = pd.DataFrame({"k": [1, 2, 3, 1, 2, 9], "y": [1.0, 2, 4, 3, 5, 7]})
    labels = {"k": {1: "low", 2: "high", 3: "same", 4: "same"}}
    write(data.assign(day=pd.Timestamp("2024-01-02")), "d", variable_value_labels=labels)
    assert_moments(sscp_cli.build("d").moments, data)
    table = sscp_cli.build("d", classes="k", by="day", output="t.csv")
    assert table.names == ("y", "k=low", "k=high", "k=same (3)", "k=9")
    assert list(table.groups) == [("2024-01-02",)]
    assert sscp_cli.merge(["t.csv", table], allow_duplicates=True).names == table.names
    model = sscp_cli.reg("d", "y", "k", classes="k").model
    close(sscp_cli.score(model, "d")["predicted"], [2, 3.5, 4, 2, 3.5, 7])


def test_missing_values_of_spss_and_stata():
    data = pd.DataFrame({"x": [1.0, 99, 5]})
    pyreadstat.write_sav(data, "d.sav", missing_ranges={"x": [99]})
    data.to_stata("d.dta", write_index=False)
    dot_a = bytes.fromhex("000000000001e07f")
    Path("d.dta").write_bytes(Path("d.dta").read_bytes().replace(np.float64(99).tobytes(), dot_a))
    assert [sscp_cli.build(name).moments.mean.tolist() for name in ("d.sav", "d.dta")] == [[3], [3]]


def tar():
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        archive.add(IRIS, "iris.csv")
    return stream.getvalue()


def several():
    zipped(stream := io.BytesIO(), a="x\n1\n", b="x\n2\n")
    return stream.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table t (x)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("tar", tar),
        ("tar", lambda: gzip.compress(tar())),
        ("zip archive with several", several),
        ("SQLite", database),
        ("Avro", lambda: b"Obj\x01\x04\x14avro.codec"),
        ("RDS", lambda: gzip.compress(b"X\n\0\0\0\x03\0\x04\x02\x01")),
        ("JSON array", lambda: DATA.to_json(orient="records").encode()),
        ("JSON array", lambda: b"[\n [1, 2],\n [3, 4]\n]\n"),
        ("JSON array", lambda: b"[1, 2, 3]"),
        ("JSON document", lambda: b'{\n "x": [1, 2]\n}'),
        ("HTML", lambda: DATA.to_html().encode()),
        ("HTML", lambda: "\n<!DOCTYPE html>\n1,2\n".encode("utf-16")),
    ],
)
def test_other_formats_are_refused_by_name(sscp, name, content):
    Path("d.csv").write_bytes(content())
    assert name in sscp("build", "d.csv", code=1).err


@pytest.mark.parametrize("header", ["[m],[s]", "<open>,<close>", "ORC,Obj", "{a},{b}"])
def test_text_that_only_starts_like_another_format(header):
    Path("d").write_text(f"{header}\n1,2\n")
    assert sscp_cli.build("d").names == tuple(header.split(","))


def test_an_error_about_a_workbook_lists_its_other_sheets(sscp):
    with pd.ExcelWriter("d.xlsx") as book:
        pd.DataFrame({"about": ["A survey"]}).to_excel(book, sheet_name="Notes", index=False)
        DATA.to_excel(book, sheet_name="Data", index=False)
    for command in (["build"], ["reg", "-y", "y"]):
        code = 1 if command == ["build"] else 2
        assert '"Data"' in sscp(*command, "-q", "d.xlsx", code=code).err


def test_standard_input_with_no_argument(shell):
    assert "N,,150" in shell(f"sscp < {IRIS}").out
    assert "Usage" in shell("sscp", code=2).err


@pytest.mark.parametrize("x", [None, "x1,k"])
def test_a_categorical_is_a_class_in_its_own_order(x):
    data = DATA[["x1", "y"]].assign(k=pd.Categorical([10, 2, 5] * 20, [5, 10, 2], ordered=True))
    result = sscp_cli.reg(data, "y", x)["coefficients"]
    assert result["term"] == ["Intercept", "x1", "k=10", "k=2"]
    design = np.column_stack([np.ones(60), data.x1, data.k == 10, data.k == 2])
    close(result["estimate"], np.linalg.lstsq(design, data.y)[0])


def test_lazy_frames_and_iterators_stream():
    DATA.to_csv("d.csv", index=False)
    with pd.read_csv("d.csv", chunksize=7) as chunks:
        for data in (pl.scan_csv("d.csv"), chunks, [DATA[:30], pl.from_pandas(DATA[30:])]):
            assert_moments(
                sscp_cli.build(data, classes="g").moments.select(["x1", "y"]), DATA.dropna()
            )
    assert sscp_cli.reg(pl.scan_csv("d.csv"), "y", "x1", robust="hc1")["fit"]["n"] == [60]
    with pytest.raises(sscp_cli.DataError, match="fresh one"):
        sscp_cli.reg(iter([DATA]), "y", "x1", robust="hc1")

"""Saved text comes back exactly as it was written, in every role and every container."""

import csv
import os
import random
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from support import ROOT, close, level_sums

import sscp_cli

pytestmark = [
    pytest.mark.filterwarnings("error::sscp_cli.SscpWarning"),
    pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote"),
]
TIMES = [
    *("2024-01-01 00:00:00", "2024-01-02T09:30", "2024-01-03T09:30:00.500000+00:00"),
    *("2024-01-04 09:30:00 UTC", "09:30:00.10"),
]
DECOMPOSED = ["Zu\u0308rich", "cafe\u0301", "\u1112\u1161\u11ab", "\u212bngstrom"]
OTHERS = [
    *("2024-01-05", "1/2/2024", "9:30", "007", "1.0", "1e5", "-0", "1,5", "TRUE", "True"),
    *("NA", "nan", "null", ".", " ", "  left", "right  ", "\tx", "no\u00a0break", "\ufeffmark"),
    *('"', '"quoted"', 'a"b', "'", "'=x", "=1+1", "@at", "-", "back\\slash", "\\n", "#hash"),
    *("a\nb", "a\r\nb", "a\rb", "end\n", "a\n\ufeffb", "a,b", "a;b", "a|b", "a=b", "sep=;"),
    *("META", "N", "Intercept", "_TYPE_", "_name_", "x;_type_", "end=1"),
    "\U0001f600",
]
SEEDS = range(int(os.environ.get("SSCP_FUZZ_ROUNDS", "8")))
WRITTEN = ["csv", "csv.gz", "csv.zst", "csv.bz2", "parquet"]
OLD = ROOT / "tests/fixtures/format-2"


def awkward(rng, count):
    """Distinct texts, among them a time and one in decomposed Unicode."""
    texts = [rng.choice(TIMES), rng.choice(DECOMPOSED), *rng.sample(OTHERS, count - 2)]
    return rng.sample(texts, count)


def random_data(seed):
    """Three numeric columns with awkward names, and `key`, `class` and `unit` of awkward levels."""
    rng, rows = random.Random(seed), 180
    values = np.random.default_rng(seed).normal(size=(rows, 3))
    data = pd.DataFrame(values, columns=awkward(rng, 3))
    for column, count in (("key", 3), ("class", 4), ("unit", 6)):
        data[column] = rng.choices(awkward(rng, count), k=rows)
    return data


def copies(saved):
    """The files that hold a table or model: those that sscp writes, and others' conversions."""
    for extension in WRITTEN:
        sscp_cli.save(saved, f"saved.{extension}")
        yield f"saved.{extension}"
    table = pa.parquet.read_table("saved.parquet")
    pa.feather.write_feather(table, "saved.arrow")
    yield "saved.arrow"
    for name, type_ in (("large", pa.large_string()), ("bytes", pa.binary())):
        schema = [f.with_type(type_) if f.type == pa.string() else f for f in table.schema]
        pa.parquet.write_table(table.cast(pa.schema(schema)), f"{name}.parquet")
        yield f"{name}.parquet"


def contents(table):
    levels = {
        key: [effect.levels.to_pylist() for effect in sums.effects]
        for key, sums in level_sums(table).items()
    }
    return table.names, [*table.groups], levels, table.sums.moments.csscp.tolist()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("options", [{"classes": "class"}, {"absorb": "unit"}])
def test_tables(seed, options):
    data = random_data(seed)
    table = sscp_cli.build(data, by="key", **options)
    assert set(data.columns[:3]) <= set(table.names)
    for path in copies(table):
        assert contents(sscp_cli.load(path)) == contents(table), path


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("options", [{"classes": "class"}, {"absorb": "unit"}])
def test_models(seed, options):
    data = random_data(seed).assign(y=np.random.default_rng(99).normal(size=180))
    expected = pd.Series(np.nan, data.index)
    for _, rows in data.groupby("key"):
        design = np.hstack([rows.iloc[:, :3], pd.get_dummies(rows[[*options.values()]])])
        expected[rows.index] = design @ np.linalg.lstsq(design.astype(float), rows.y, rcond=None)[0]
    model = sscp_cli.reg(sscp_cli.build(data, by="key", **options), "y").model
    for path in copies(model):
        close(sscp_cli.score(path, data).to_pandas().predicted, expected, 1e-7, 1e-9)


@pytest.mark.parametrize("role", ["by", "classes", "absorb"])
def test_every_text_as_a_level(role):
    texts = 3 * (TIMES + DECOMPOSED + OTHERS)
    data = pd.DataFrame({"g": texts, "x": np.random.default_rng(0).normal(size=len(texts))})
    table = sscp_cli.build(data, **{role: "g"})
    for path in copies(table):
        assert contents(sscp_cli.load(path)) == contents(table), path


def test_every_text_as_a_variable():
    names = TIMES + DECOMPOSED + OTHERS
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5, len(names))), columns=names)
    for path in copies(sscp_cli.build(data)):
        table = sscp_cli.load(path)
        assert table.names == tuple(names), path
        close(table.moments.covariance(), data.cov())


@pytest.mark.parametrize("key", [TIMES[0], DECOMPOSED[0], "x;_type_", "a\n\ufeffb", "_TYPE_"])
def test_the_name_of_a_key(key):
    table = sscp_cli.build(pd.DataFrame({key: [*"aabb"], "x": [1, 2, 4, 8]}), by=[key])
    for path in copies(table):
        assert sscp_cli.load(path).recipe.by == (key,), path


@pytest.mark.parametrize("name", ["_LABEL_", " _TYPE_", "Intercept "])
def test_a_variable_that_a_reader_takes_for_a_column_of_the_layout(name):
    sscp_cli.build(pd.DataFrame({"x": [1, 2, 4], name: [3, 1, 7]}), output="t.csv")
    assert sscp_cli.load("t.csv").names == ("x", name)


def named_data():
    values = np.random.default_rng(0).normal(size=(30, len(TIMES + DECOMPOSED)))
    return pd.DataFrame(values, columns=TIMES + DECOMPOSED)


def test_a_table_in_a_workbook():
    data, book = named_data(), openpyxl.Workbook()
    sscp_cli.build(data, output="t.csv")
    with open("t.csv", newline="", encoding="utf-8") as file:
        for row in csv.reader(file):
            book.active.append(row)
    book.save("t.xlsx")
    table = sscp_cli.load("t.xlsx")
    assert table.names == tuple(data.columns)
    close(table.moments.covariance(), data.cov())


@pytest.mark.parametrize("type_", ["sscp", "cov", "corr"])
def test_the_layouts_for_sas(type_):
    data = named_data()
    sscp_cli.build(data, output="t.parquet", type=type_)
    table = sscp_cli.load("t.parquet")
    assert table.names == tuple(data.columns)
    close(table.moments.covariance(), data.cov())


def test_a_plain_matrix():
    data = named_data()
    data.corr().to_parquet("m.parquet")
    result = sscp_cli.pca("m.parquet", matrix="corr", n=30)
    close(result["eigenvalues"]["eigenvalue"], np.linalg.eigvalsh(data.corr())[::-1])


def within_slope(rows):
    design = np.hstack([rows[["x"]], pd.get_dummies(rows[["day", "town"]])]).astype(float)
    return np.linalg.lstsq(design, rows.y, rcond=None)[0][0]


def test_an_update_state_of_version_1_1_goes_on(sscp):
    """It has counted `first.csv`, whose days are timestamps and whose towns are decomposed."""
    shutil.copytree(OLD / "awkward", ".", dirs_exist_ok=True)
    first, second = pd.read_csv("first.csv"), pd.read_csv("second.csv")
    close(sscp_cli.reg("state.parquet", "y")["coefficients"]["estimate"], [within_slope(first)])
    sscp("update", "state.parquet", "first.csv", "second.csv")
    slope = within_slope(pd.concat([first, second], ignore_index=True))
    close(sscp_cli.reg("state.parquet", "y")["coefficients"]["estimate"], [slope])

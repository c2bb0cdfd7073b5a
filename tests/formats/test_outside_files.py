"""Files that other people wrote, against what other readers make of them."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import assert_moments

import sscp_cli


def check(path, expected, **options):
    """`expected` has the numeric columns, with NaN where they are missing."""
    expected = expected.dropna(axis=1, how="all")
    if expected.empty or expected.dropna().empty:
        with pytest.raises(sscp_cli.DataError, match=r"no numeric column|no usable rows"):
            sscp_cli.build(path, **options)
        return
    table = sscp_cli.build(path, **options)
    assert table.names == tuple(expected), path
    assert (table.counts.read, table.counts.used) == (len(expected), len(expected.dropna()))
    assert_moments(table.moments, expected.dropna())


def test_parquet_testing(reference):
    files = sorted(reference.glob("formats/parquet/*.parquet"))
    assert files
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    for path in files:
        table = pq.read_table(path)
        numeric = [field.name for field in table.schema if any(kind(field.type) for kind in kinds)]
        check(path, pd.DataFrame({n: np.array(table[n].to_pylist(), float) for n in numeric}))


def test_csv_spectrum(reference):
    files = sorted(reference.glob("formats/csv-spectrum/*.csv"))
    assert files
    for path in files:
        cells = pd.DataFrame(json.loads(path.with_suffix(".json").read_text()))
        numbers = cells.apply(pd.to_numeric, errors="coerce")
        mixed = [name for name in cells if (numbers[name].isna() & (cells[name] != "")).any()]
        check(path, numbers.drop(columns=mixed), drop=mixed)
        for name in mixed:
            table = sscp_cli.build(path, vars=name, classes=name)
            assert {*table.names} == {f"{name}={cell}" for cell in cells[name]}


def test_real_files(reference):
    for name in ("Auto", "penguins", "penguins_raw", "Advertising"):
        path = reference / f"real/{name}.csv"
        data = pd.read_csv(path, na_values="?", index_col=0 if name == "Advertising" else None)
        check(path, data.select_dtypes("number"))
    path = reference / "real/cars.sas7bdat"
    check(path, pd.read_sas(path, encoding="latin-1").select_dtypes("number"))

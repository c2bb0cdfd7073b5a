"""The container does not matter: the same values give one answer from any format, in any role.

Each column is drawn from a few awkward values, whose levels are written out here. pandas and
NumPy give the answers from those.
"""

import datetime as dt
import json
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import close

import sscp_cli

ROWS = 96
NA = ["-999", "9999.9", "99999999", "1900-01-01", "unknown"]


class Column(NamedTuple):
    """`levels` has the level of each value, or None if --na names it, in ascending order.

    `literal` is some spelling of the second level.
    """

    type: pa.DataType
    levels: dict
    literal: str
    is_number: bool = False


def at(*parts):
    return dt.datetime(*parts)


COLUMNS = {
    "id": Column(
        pa.int64(),
        {2**53 + i: str(2**53 + i) for i in range(4)} | {-999: None},
        f"'{2**53 + 1}'",
    ),
    "budget": Column(
        pa.int32(), {7: "7", 100000000: "100000000", 2**30: str(2**30), 99999999: None}, "1e8", True
    ),
    "share": Column(pa.float32(), {0.1: "0.1", 0.3: "0.3", 0.7: "0.7", 9999.9: None}, "0.3", True),
    "release": Column(pa.float64(), {1.5: "1.5", 2.0: "2", 10.0: "10", -999.0: None}, "2.0", True),
    "price": Column(
        pa.decimal128(9, 1),
        {Decimal("0.1"): "0.1", Decimal("20.0"): "20", Decimal("30.5"): "30.5"},
        "20",
        True,
    ),
    "wait": Column(
        pa.duration("ms"),
        {dt.timedelta(seconds=s): str(s) for s in (0.5, 60, 90000)},
        "60",
        True,
    ),
    "seen": Column(
        pa.timestamp("ms"),
        {
            at(2024, 2, 28, 23, 59, 59, 500000): "2024-02-28 23:59:59.500",
            at(2024, 2, 29): "2024-02-29",
            at(2024, 3, 1, 10, 30): "2024-03-01 10:30:00",
            at(1900, 1, 1): None,
        },
        "'2024-02-29T00:00'",
    ),
    "opened": Column(
        pa.date32(),
        {dt.date.fromisoformat(day): day for day in ("1969-12-31", "2024-02-29", "2024-03-02")},
        "'2024-02-29 00:00:00'",
    ),
    "name": Column(
        pa.string(),
        {"007": "007", "cafe\u0301": "café", 'd, "e"': 'd, "e"', "unknown": None},
        "'café'",
    ),
    "flag": Column(pa.bool_(), {False: "false", True: "true"}, "'TRUE'"),
}
# Each column stands once on each side, so one pass tries two roles.
PAIRS = list(zip(COLUMNS, reversed(COLUMNS)))
NUMBERS = [name for name, column in COLUMNS.items() if column.is_number]


def drawn(seed):
    """The typed table, and the same rows as levels."""
    rng = np.random.default_rng(seed)
    typed = {name: rng.normal(size=ROWS).round(3) for name in "xy"}
    levels = dict(typed)
    for name, column in COLUMNS.items():
        choices = [*column.levels, None]
        values = [choices[i % len(choices)] for i in rng.permutation(ROWS)]
        typed[name] = pa.array(values, column.type)
        levels[name] = [column.levels.get(value) for value in values]
    return pa.table(typed), pd.DataFrame(levels)


TABLE, LEVELS = drawn(21)


def cast(**types):
    """The table with some columns in the types that a container has for them."""
    columns = dict(zip(TABLE.column_names, TABLE.columns))
    for name, type_ in types.items():
        if name == "wait":
            columns[name] = pa.array(TABLE[name].to_pandas().dt.total_seconds())
        else:
            columns[name] = columns[name].cast(pa.string()).cast(type_)
    return pa.table(columns)


def as_pandas(table):
    return table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)


def for_packages():
    """Stata, SPSS and Excel have no long integers, decimals or booleans."""
    text, real = pa.string(), pa.float64()
    table = cast(id=text, flag=text, wait=real, price=real, share=real, opened=pa.timestamp("ms"))
    return table.to_pandas().fillna({"id": "", "flag": "", "name": ""})


def write_spss(path):
    """With `seen` as SPSS holds it, since an older pyreadstat would round it to whole seconds."""
    frame = for_packages()
    seconds = (frame.seen.to_numpy() - np.datetime64("1582-10-14")) / np.timedelta64(1, "s")
    pyreadstat.write_sav(frame.assign(seen=seconds), path, variable_format={"seen": "DATETIME20"})


def write_json_lines(path):
    rows = cast(wait=pa.float64(), share=pa.float64(), price=pa.float64()).to_pylist()
    path.write_text("".join(json.dumps(r, default=lambda v: v.isoformat()) + "\n" for r in rows))


def write_partitions(path):
    keys = pa.schema([TABLE.schema.field("seen")])
    hive = pyarrow.dataset.partitioning(keys, flavor="hive")
    pyarrow.dataset.write_dataset(TABLE, path, format="parquet", partitioning=hive)


SECONDS = cast(wait=pa.float64())
WRITERS = {
    "pandas.csv": lambda path: as_pandas(SECONDS).to_csv(path, index=False),
    "data.jsonl": write_json_lines,
    "sorted.parquet": lambda path: pq.write_table(TABLE.sort_by("share"), path, row_group_size=19),
    "partitions": write_partitions,
    "data.arrow": lambda path: pyarrow.feather.write_feather(TABLE, path),
    "data.orc": lambda path: pyarrow.orc.write_table(SECONDS, path),
    "data.dta": lambda path: for_packages().to_stata(path, write_index=False, version=118),
    "data.sav": write_spss,
}
FRAMES = {"pandas": as_pandas(TABLE), "polars": pl.from_arrow(TABLE)}


@pytest.fixture(scope="module", params=[*WRITERS, *FRAMES])
def data(request, tmp_path_factory):
    if request.param in FRAMES:
        return FRAMES[request.param]
    path = tmp_path_factory.mktemp("container") / request.param
    WRITERS[request.param](path)
    return path


def built(data, **roles):
    return sscp_cli.build(data, na=NA, threads=1, **{"vars": "y"} | roles)


def assert_rows(table, rows, what):
    assert table.moments.n == len(rows), what
    close(table.moments.mean[0], rows.y.mean())


def test_groups_and_classes(data):
    for name, other in PAIRS:
        rows = LEVELS.dropna(subset=[name, other])
        expected = pd.get_dummies(rows[["y", other]], prefix_sep="=").groupby(rows[name]).mean()
        sums = built(data, by=name, classes=other).sums
        found = pd.DataFrame(sums.moments.mean, [key for (key,) in sums.keys], sums.names)
        pd.testing.assert_frame_equal(found, expected, check_like=True, check_names=False)


def test_effects_and_clusters(data):
    for name, other in PAIRS:
        rows = LEVELS.dropna(subset=[name, other])
        x, y = (rows[v] - rows.groupby(name)[v].transform("mean") for v in "xy")
        slope, n, count = x @ y / (x @ x), len(rows), rows[other].nunique()
        scores = (x * (y - slope * x)).groupby(rows[other]).sum()
        factor = count / (count - 1) * (n - 1) / (n - 1 - rows[name].nunique())
        where = f"not missing({other})"
        result = sscp_cli.reg(
            data, formula=f"y ~ x | {name}", cluster=other, where=where, na=NA, threads=1
        )
        found = result["coefficients"].columns
        close(found["estimate"], [slope])
        close(found["std_error"], [np.sqrt(factor * scores @ scores) / (x @ x)])


def test_filters(data):
    for name, column in COLUMNS.items():
        first, second, *_ = column.levels.values()
        present = LEVELS.dropna(subset=name)
        where = f"{name} in ({column.literal})"
        assert_rows(built(data, where=where), present[present[name] == second], where)
        if name in ("id", "flag"):
            continue
        where, kept = f"{name} <= {column.literal}", [first, second]
        if column.is_number:
            where, kept = f"{where} and {name} != '{float(first)}'", [second]
        assert_rows(built(data, where=where), present[present[name].isin(kept)], where)


def test_variables_and_weights(data):
    for name, weight in zip(NUMBERS, [*NUMBERS[1:], NUMBERS[0]]):
        rows = LEVELS[[name, weight]].dropna().astype(float)
        expected = np.average(rows[name], weights=rows[weight])
        close(built(data, vars=name, weight=weight).moments.mean, [expected], rtol=1e-6)


def test_two_columns_of_dates(data):
    seen, opened = (pd.to_datetime(LEVELS[name], format="ISO8601") for name in ("seen", "opened"))
    assert_rows(built(data, where="seen >= opened"), LEVELS[seen >= opened], ">=")
    assert_rows(built(data, where="seen == opened"), LEVELS[seen == opened], "==")
    days = (seen - opened) / pd.Timedelta(days=1)
    close(built(data, terms="age := seen - opened").moments.mean[1], days.mean())


def saved(data, key, path="keys.csv"):
    sscp_cli.save(built(data, vars="x,y", by=key), path)
    return path


def assert_fit(result, rows, *columns):
    """The estimates are those of y on an intercept, x and these columns."""
    design = np.column_stack([np.ones(len(rows)), rows.x, *columns]).astype(float)
    scales = np.abs(design).max(axis=0)
    truth = np.linalg.lstsq(design / scales, rows.y, rcond=None)[0] / scales
    close(result["coefficients"]["estimate"], truth, rtol=1e-6)


def test_keys_of_a_saved_table_in_a_formula(data):
    for name, column in COLUMNS.items():
        if name in ("id", "flag"):  # which some containers must store as text
            continue
        rows = LEVELS.dropna(subset=name)
        found = sscp_cli.reg(saved(data, name), formula=f"y ~ x + {name}")
        if column.is_number:
            assert_fit(found, rows, rows[name].astype(float))
        else:
            assert_fit(found, rows, pd.get_dummies(rows[name], drop_first=True))


def test_keys_of_a_saved_table_in_a_filter(data):
    for name, column in COLUMNS.items():
        rows = LEVELS[LEVELS[name] == [*column.levels.values()][1]]
        for key in (name, f"renamed := {name}")[: 1 if name == "id" else 2]:
            where = f"{name} in ({column.literal})"
            path = saved(data, key, "keys.parquet")
            assert_fit(sscp_cli.reg(path, formula="y ~ x", where=where, pool=True), rows)


def test_the_kinds_that_a_saved_table_records(data):
    kinds = {
        "share": "number",
        "release": "number",
        "seen": "timestamp",
        "name": "text",
        "day := date(seen)": "date",
        "late := year(opened) > 2000": "integer",
    }
    keys = sscp_cli.load(saved(data, [*kinds])).sums.keys
    assert [column.kind.value for column in keys.columns] == [*kinds.values()]

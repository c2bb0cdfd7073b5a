"""Levels that a saved table holds as numbers, and that are now dates or keep every digit."""

import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sscp_cli

DATES = [dt.date(2020, 1, 1), dt.date(2020, 1, 2)]
IDS = [2**62 + 1, 2**62 + 2]


@pytest.mark.parametrize("role", ["by", "classes", "absorb"])
@pytest.mark.parametrize(
    ("saved", "now", "message"),
    [([21915, 21916], DATES, "numbers in one table and dates"), ([2.0**62] * 2, IDS, "rounded")],
)
def test_update_and_merge_warn(role, saved, now, message):
    for name, levels in (("old", saved), ("new", now)):
        pq.write_table(pa.table({"y": [1.0, 2.0], "g": levels}), f"{name}.parquet")
        sscp_cli.build(f"{name}.parquet", vars="y", output=f"{name}.csv", **{role: "g"})
    for tables in (["old.csv", "new.csv"], ["new.csv", "old.csv"]):
        with pytest.warns(sscp_cli.SscpWarning, match=message):
            sscp_cli.merge(tables)
    with pytest.warns(sscp_cli.SscpWarning, match=message):
        sscp_cli.update("old.csv", "new.parquet")

"""A partition that --where rules out is not opened, and so can stop nothing."""

import itertools
from pathlib import Path

import pandas as pd
import pytest
from support import assert_moments, close, correlated

import sscp_cli

NULL = "__HIVE_DEFAULT_PARTITION__"
KEYS = [*itertools.product((2023, 2024), (2, 11), ("north", "south", None))]
ROWS = pd.concat(
    correlated(5, 1, seed).assign(year=year, month=month, area=area)
    for seed, (year, month, area) in enumerate(KEYS)
).reset_index(drop=True)


def lake(ending="parquet", sound=None, stored=()):
    """The files that have no row among those that are `sound` hold rubbish."""
    for (year, month, area), part in ROWS.groupby(["year", "month", "area"], dropna=False):
        folder = Path(f"lake/year={year}/month={month:02}/area={NULL if area != area else area}")
        folder.mkdir(parents=True)
        part, path = part[["x1", "y", *stored]], folder / f"part.{ending}"
        (part.to_csv if ending == "csv" else part.to_parquet)(path, index=False)
        if sound is not None and not part.index.isin(sound.index).any():
            path.write_bytes(b"PAR1\x15 cut off")
    return "lake"


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("year == 2024 and y > -1e9", "year == 2024"),
        ("not (year < 2024 or month != 2)", "year == 2024 and month == 2"),
        ("100*year + month >= 202311", "100*year + month >= 202311"),
        ("ymd(year, month, 1) > '2023-11-01'", "year == 2024"),
        ("start > '2023-11-01'", "year == 2024"),
        ("AREA > 'north'", "area == 'south'"),
        ("missing(area)", "area.isna()"),
        ("area not in ('south')", "area == 'north'"),
    ],
)
def test_only_the_partitions_that_may_match_are_opened(where, query):
    rows = ROWS.query(query)
    with pytest.warns(sscp_cli.SscpNote, match=f"Passed over {12 - len(rows) // 5} of 12 files"):
        table = sscp_cli.build(lake(sound=rows), where=where, by="start := ymd(year, month, 1)")
    assert_moments(table.moments, rows)
    assert table.counts.read == len(rows)


@pytest.mark.parametrize(
    ("where", "query"),
    [("year == 2024 or x1 > y", "year == 2024 or x1 > y"), ("not (month == 2 and x1 > y)",) * 2],
)
def test_a_test_that_the_rows_may_decide_rules_nothing_out(where, query):
    assert_moments(sscp_cli.build(lake("csv"), where=where).moments, ROWS.query(query))


def test_a_bad_partition_value_is_still_reported():
    with pytest.raises(sscp_cli.DataError, match=r'partition key "area" is "north"'):
        sscp_cli.build(lake(), where="area > 1")


def test_no_partition_matches():
    with pytest.raises(sscp_cli.DataError, match="No partition of 12 files"):
        sscp_cli.build(lake(sound=ROWS[:0]), where="year > 2030")


def test_every_pass_leaves_them_alone():
    rows, where = ROWS.query("year == 2024"), "year == 2024"
    model = {"y": "y", "x": "x1", "robust": "hc3"}
    truth = sscp_cli.reg(rows, **model)
    table = sscp_cli.build(lake(sound=rows), where=where, cache="sums")
    for found in (
        sscp_cli.reg("lake", where=where, **model),
        sscp_cli.reg(table, data="lake", **model),
    ):
        close(found["coefficients"]["std_error"], truth["coefficients"]["std_error"])
    assert len(sscp_cli.score(truth, "lake", where=where)) == len(rows)
    assert_moments(sscp_cli.update("state.csv", "lake", where=where).moments, rows)
    assert_moments(sscp_cli.update("state.csv", "lake").moments, rows)


def test_a_stored_key_counts_where_it_differs_from_its_folder():
    rows = ROWS.query("year == 2024 or (month == 11 and area == 'north')")
    late = Path(lake(sound=rows, stored=["year"]), "year=2023/month=11/area=north/part.parquet")
    pd.read_parquet(late, partitioning=None).assign(year=[2023] * 4 + [2024]).to_parquet(late)
    table = sscp_cli.build("lake", vars="x1,y", where="year == 2024")
    assert_moments(table.moments, pd.concat([rows[4:5], rows.query("year == 2024")]))


@pytest.mark.parametrize("name", ["_committed_12", "link.parquet"])
def test_what_the_listing_cannot_read_there_stops_nothing(name):
    path = Path(lake(), "year=2023/month=02/area=north", name)
    path.write_text("{cut") if name.startswith("_") else path.symlink_to("nowhere")
    rows, where = ROWS.query("year == 2024"), "year == 2024"
    assert_moments(sscp_cli.build("lake", where=where).moments, rows)
    assert_moments(sscp_cli.update("state.csv", "lake", where=where).moments, rows)
    fit = sscp_cli.reg("state.csv", "y", robust="hc3", data="lake")
    assert len(sscp_cli.score(fit, "lake", where=where)) == len(rows)
    assert sscp_cli.reg("lake", "y", where=where)["fit"]["n"] == [len(rows)]
    with pytest.raises(sscp_cli.DataError, match=name):
        sscp_cli.build("lake", where="month == 2")


def test_a_key_or_a_variable_that_only_they_have_is_missing():
    ROWS[["y"]].to_csv(f"{lake()}/year=2023/old.csv", index=False)
    options = {"vars": "y,x1", "missing": "patterns", "union_by_name": True}
    with pytest.warns(sscp_cli.SscpWarning, match='shows a column "x1"'):
        table = sscp_cli.build("lake/year=2023", where="missing(month)", **options)
    assert table.names == ("y", "x1")
    assert_moments(table.complete_in(["y"]).moments, ROWS)

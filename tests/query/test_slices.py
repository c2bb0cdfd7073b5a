"""Slices that convert saves: they answer, count and add up as the rows that they hold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_moments, close

import sscp_cli

rng = np.random.default_rng(7)
DATA = pd.DataFrame(
    {
        "day": rng.integers(1, 5, 240),
        "region": rng.choice(["north", "south", "west"], 240),
        "g": rng.choice(["p", "q"], 240),
        "k": rng.integers(1, 4, 240),
        **dict(zip("xzy", rng.normal(size=(3, 240)))),
    }
)
DATA.loc[::17, "region"] = None
DATA.loc[::23, "z"] = np.nan
USED = DATA.dropna()
NORTH = "region == 'north'"


def built(name="t", data=DATA, **options):
    data.to_csv(f"{name}.csv", index=False)
    how = {"vars": "x,z,y", "classes": "g", "by": "day,region"} | options
    return sscp_cli.build(f"{name}.csv", output=f"{name}.sscp.csv", **how)


def summary(table):
    return sscp_cli.info(table)["summary"].rows()[0]


def assert_holds(table, rows, weights=None):
    assert summary(table)["rows_used"] == len(rows)
    assert_moments(table.moments.select(["x", "y"]), rows, weights)


@pytest.mark.parametrize("options", [{}, {"weight": "k"}, {"folds": 3}, {"precision": "double"}])
@pytest.mark.parametrize(
    "asked", [{"pool": True}, {"by": "late := day > 2"}, {"vars": "y,x", "by": "day"}]
)
def test_a_saved_slice_takes_a_second_pass(options, asked):
    built(**options)
    where = "region != 'north' or day > 2"
    sscp_cli.convert("t.sscp.csv", where=where, output="s.parquet", **asked)
    rows = USED.query(where)
    assert_holds(sscp_cli.load("s.parquet"), rows, rows.k.values if "weight" in options else None)
    found = sscp_cli.reg("s.parquet", "y", "x", robust="hc1", data="t.csv")
    how = {"by": asked.get("by"), "weight": options.get("weight")}
    expected = sscp_cli.reg(rows, "y", "x", robust="hc1", **how)
    close(found["coefficients"]["std_error"], expected["coefficients"]["std_error"])


def test_slices_go_down_pipes(shell):
    built()
    line = "sscp convert t.sscp.csv --where 'day > 1' --by region --vars 'd := y - x,g'"
    out = shell(f'{line} | tee s.csv | sscp convert --where "{NORTH}" --pool -o n.csv').out
    table, rows = sscp_cli.load("n.csv"), USED.query(f"day > 1 and {NORTH}")
    assert (out, table.names, table.rows_used) == ("", ("d", "g=p", "g=q"), len(rows))
    close(table.moments.mean[0], (rows.y - rows.x).mean())
    assert "sscp-table/3" in Path("s.csv").read_text()


def test_a_variable_that_was_left_out_is_gone():
    narrow = sscp_cli.convert(built(), vars="x,y")
    with pytest.raises(sscp_cli.UsageError, match="no variable"):
        sscp_cli.reg(narrow, "y", "g")
    with pytest.raises(sscp_cli.UsageError, match="center"):
        sscp_cli.convert(narrow, vars="center(x)")
    with pytest.raises(sscp_cli.DataError, match="differs"):
        sscp_cli.merge([narrow, built("u", DATA[:100])])


@pytest.mark.parametrize("asked", [{"where": NORTH}, {"pool": True}, {"vars": "x,y"}])
def test_update_refuses_a_slice(asked):
    sscp_cli.convert(built(), output="s.csv", **asked)
    with pytest.raises(sscp_cli.DataError, match="slice"):
        sscp_cli.update("s.csv", "t.csv")


def test_a_plain_copy_is_no_slice():
    assert not sscp_cli.convert(built(), by="day,region", output="s.csv").is_slice
    assert "sscp-table/1" in Path("s.csv").read_text()


def test_info_claims_only_what_is_known():
    found = summary(sscp_cli.convert(built(), where=NORTH))
    assert np.isnan([found["rows_dropped"], found["rows_filtered"]]).all()
    found = summary(sscp_cli.convert(built(data=USED), where=NORTH))
    assert (found["rows_dropped"], found["rows_filtered"]) == (0, (USED.region != "north").sum())
    sscp_cli.convert(built(data=USED, freq="k"), where=NORTH, output="s.csv")
    found = summary("s.csv")
    assert found["n"] == USED.query(NORTH).k.sum()
    assert np.isnan([found["rows_used"], found["rows_filtered"]]).all()


def test_disjoint_slices_add_up():
    built()
    for day in (1, 2, 4):
        sscp_cli.convert("t.sscp.csv", where=f"day == {day}", by="day", output=f"{day}.csv")
    total = sscp_cli.merge(["1.csv", "2.csv", "4.csv"])
    assert_holds(total, USED.query("day != 3"))
    assert (total.is_slice, total.counts.read) == (True, len(DATA))
    sscp_cli.reg(total, "y", "x", robust="hc0", data="t.csv")


def test_a_slice_keeps_what_robust_errors_need():
    table = built(sandwich=True)
    parts = [sscp_cli.convert(table, where=f"day == {day}", vars="x,y") for day in (1, 2)]
    sscp_cli.convert(sscp_cli.merge(parts), pool=True, output="s.csv")
    found, expected = (
        sscp_cli.reg(source, "y", "x", robust="hc1")["coefficients"]["std_error"]
        for source in ("s.csv", USED.query("day < 3"))
    )
    close(found, expected)


def test_slices_that_may_overlap_are_refused():
    table = built()
    for other in (table, sscp_cli.convert(table, where="day < 3")):
        with pytest.raises(sscp_cli.DataError, match="may be in both"):
            sscp_cli.merge([sscp_cli.convert(table, where=NORTH), other], mix_filters=True)
    parts = [sscp_cli.convert(table, where=f"day == {day}", pool=True) for day in (1, 2, 4)]
    with pytest.raises(sscp_cli.DataError, match="may be in both"):
        sscp_cli.merge(parts)
    assert_holds(sscp_cli.merge(parts, allow_duplicates=True), USED.query("day != 3"))


def test_like_slices_of_several_tables_add_and_subtract():
    halves = {"a": DATA[:150], "b": DATA[150:]}
    a, b = (sscp_cli.convert(built(*half), where=NORTH, pool=True) for half in halves.items())
    total = sscp_cli.merge([a, b])
    assert_holds(total, USED.query(NORTH))
    assert_holds(sscp_cli.subtract(total, a), halves["b"].dropna().query(NORTH))


def test_a_slice_is_subtracted_from_its_table_only_by_force():
    table = built()
    north = sscp_cli.convert(table, where=NORTH)
    with pytest.raises(sscp_cli.DataError, match="sscp convert --where"):
        sscp_cli.subtract(table, north)
    left = sscp_cli.subtract(table, north, force=True)
    assert_holds(left, USED.query(f"not {NORTH}"))
    assert left.is_slice


def test_the_report_says_whose_rows_were_dropped():
    report = str(sscp_cli.reg(built(), "y", "x", where=NORTH, pool=True))
    assert f"Rows used: {len(USED.query(NORTH))} " in report
    assert "in the whole table" in report

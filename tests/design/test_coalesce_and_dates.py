"""coalesce, ymd and from_unix, against pandas and the standard library."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_moments, close

import sscp_cli

NAN = np.nan


def levels(columns, expression, **options):
    """The level of each row, or None where it has none."""
    rows = {"row": range(len(next(iter(columns.values())))), **columns}
    table = sscp_cli.build(rows, vars="row", by=f"k := {expression}, r := row + 0", **options)
    found = {int(row): level for level, row in table.groups}
    return [found.get(row) for row in rows["row"]]


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_the_first_number_that_is_present(precision):
    rows = pd.DataFrame(
        {"a": [1, NAN, NAN, 0, NAN], "b": [9, 2, NAN, 7, NAN], "c": [8, 8, 3, 8, NAN]}
    )
    table = sscp_cli.build(rows, vars="v := coalesce(a, b, c)", precision=precision)
    assert_moments(table.moments, pd.DataFrame({"v": [1, 2, 3, 0]}))
    assert table.counts.dropped == 1


@pytest.mark.parametrize(
    ("columns", "expression", "expected"),
    [
        ({"a": ["x", None, None], "b": ["q", "y", None]}, "coalesce(a, b, 'z')", ["x", "y", "z"]),
        ({"a": [None, None], "b": ["q", "y"]}, "coalesce(a, b)", ["q", "y"]),
        (
            {"a": [2**53 + 1, None], "b": [1, 2**53 + 3]},
            "coalesce(a, b)",
            [str(2**53 + 1), str(2**53 + 3)],
        ),
        ({"a": [1.0, None], "b": [0.0, 1.0]}, "coalesce(a, log(b))", ["1", "0"]),
        (
            {"a": ["2024-03-01", None], "n": [1, 20240229]},
            "coalesce(a, ymd(n))",
            ["2024-03-01", "2024-02-29"],
        ),
        (
            {"t": [0, -0.5, NAN]},
            "from_unix(t)",
            ["1970-01-01 00:00:00Z", "1969-12-31 23:59:59.500Z", None],
        ),
        ({"t": [1709251199]}, "hour(from_unix(t)) + day(from_unix(t))", ["52"]),
        ({"n": [20240301, NAN]}, "ymd(n) - '2024-02-01'", ["29", None]),
    ],
)
def test_levels(columns, expression, expected):
    assert levels(columns, expression) == expected


def test_codes_keep_their_zeros():
    Path("a.csv").write_text("old,new,x\n007,,1\n,7,2\n")
    assert [*sscp_cli.build("a.csv", vars="x", by="k := coalesce(new, old)").groups] in (
        [("007",), ("7",)],
        [("7",), ("007",)],
    )


def test_a_bad_cell_is_not_a_missing_one():
    Path("a.csv").write_text("a,b\n1,10\n2,10\n3,10\n4x,10\n,6\n")
    table = sscp_cli.build("a.csv", vars="v := coalesce(2*a, b)", on_bad="skip")
    assert_moments(table.moments, pd.DataFrame({"v": [2, 4, 6, 6]}))


def test_dates_agree_with_the_calendar():
    rng = np.random.default_rng(0)
    seconds = rng.integers(-30_610_224_000, 253_402_300_800, 200)
    days = [dt.date(1970, 1, 1) + dt.timedelta(days=s // 86400) for s in seconds.tolist()]
    parts = {name: [getattr(day, name) for day in days] for name in ("year", "month", "day")}
    for expression in (
        "ymd(year, month, day)",
        "ymd(1e4*year + 100*month + day)",
        "date(from_unix(t))",
    ):
        assert levels(parts | {"t": seconds}, expression) == [*map(str, days)]


@pytest.mark.parametrize(
    ("expression", "value", "shown"),
    [
        ("ymd(n)", 20230229, "20230229 is no date"),
        ("ymd(n)", 240131, "240131 is no date"),
        ("ymd(n)", 20241301, "20241301 is no date"),
        ("ymd(2024, 1, n)", 0, "2024, 1, 0 is no date"),
        ("ymd(2024, n, 1)", 1.5, "2024, 1.5, 1 is no date"),
        ("from_unix(n)", 1.7e12, "Divide milliseconds by 1000"),
    ],
)
def test_what_is_no_date_is_a_bad_value(expression, value, shown):
    with pytest.raises(sscp_cli.DataError, match=f"row 1: .*{re.escape(shown)}"):
        levels({"n": [value]}, expression)


def test_ymd_takes_one_argument_or_three():
    with pytest.raises(sscp_cli.UsageError, match="one argument or three"):
        levels({"n": [1]}, "ymd(2024, n)")


def test_a_saved_table_answers_as_the_rows_and_declares_version_4():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"day": np.repeat([20240131, 20240201, 20240202], 6), "x": rng.random(18)})
    rows["y"] = rng.random(18)
    sscp_cli.build(rows, by="day", output="plain.csv")
    question = {
        "y": "y",
        "x": "x",
        "by": "m := month(ymd(day))",
        "where": "ymd(day) < '2024-02-02'",
    }
    slopes = [np.polyfit(part.x, part.y, 1)[0] for part in (rows[:6], rows[6:12])]
    close(sscp_cli.reg("plain.csv", **question)["coefficients"]["estimate"][1::2], slopes)
    sscp_cli.build(rows, vars="x,y", by="date := ymd(day)", output="dated.csv")
    assert "sscp-table/4" in Path("dated.csv").read_text()
    rolled = sscp_cli.reg("dated.csv", y="y", x="x", rolling="date", window="1 day")
    close(rolled["coefficients"]["estimate"][1:4:2], slopes)


def test_a_single_that_is_renamed_to_a_double_is_as_it_prints():
    rows = {"a": np.array([0.3, NAN], np.float32), "b": [NAN, 0.3]}
    assert levels(rows, "coalesce(a, b)") == ["0.3", "0.3"]
    assert levels(rows, "coalesce(a, b) <= 0.3") == ["1", "1"]


def test_a_key_may_be_text_in_one_column_and_numbers_in_the_other():
    assert levels({"a": ["x", None], "b": [1, 2]}, "coalesce(a, b)") == ["x", "2"]

"""Literals, dates, ordered categories, float32 and --na, beyond what every container can hold."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import close

import sscp_cli
from sscp_cli import DataError


def matching(data, where, **options):
    """The numbers of the rows that match."""
    if isinstance(data, dict):
        data = pa.table(data)
    data = data.append_column("y", pa.array(2.0 ** np.arange(len(data))))
    pq.write_table(data, "one_row_groups.parquet", row_group_size=1)
    found = []
    for source in (data, "one_row_groups.parquet"):
        moments = sscp_cli.build(source, vars="y", where=where, **options).moments
        total = round(float(moments.n * moments.mean[0]))
        found.append([row for row in range(len(data)) if total >> row & 1])
    assert found[0] == found[1], "passing over row groups changed the answer"
    return found[0]


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("s == 0.3", [1]),
        ("s <= 0.3", [0, 1]),
        ("s >= 0.7", [2]),
        ("s > 0.299999999", [1, 2]),
        ("-abs(s) >= -0.3", [0, 1]),
        ("s in (0.1, 0.7)", [0, 2]),
        ("s == d", [0, 1]),
        ("d == 0.7 or d == 0.1", [0]),
    ],
)
def test_a_float32_cell_is_what_it_prints_as(where, rows):
    data = {"s": pa.array([0.1, 0.3, 0.7, None], pa.float32()), "d": [0.1, 0.3, 0.70000001, 1]}
    assert matching(data, where) == rows


def test_na_is_rounded_for_float32_alone():
    data = {"s": pa.array([99999999.0, 1], pa.float32()), "d": [1e8, 99999999.0]}
    assert matching(data, "missing(s)", na="99999999") == [0]
    assert matching(data, "s == '1' or s != '1'", na="99999999") == [1]
    assert matching(data, "missing(d)", na="99999999") == [1]
    assert matching({"i": [2**53, 2**53 + 1]}, "missing(i)", na=str(2**53 + 1)) == [1]


def test_a_code_is_missing_among_levels_in_any_spelling():
    Path("d.csv").write_text("y,g\n1,9999.90\n2,1e3\n3,01000\n4,5\n")
    table = sscp_cli.build("d.csv", vars="y", by="g", na=["9999.9", "1000"])
    assert list(table.groups) == [("5",), ("01000",)]


def test_typed_text_is_not_read_as_a_number():
    data = {"code": ["250", "250.0", "250.00"]}
    assert matching(data, "code == '250.0'") == [1]
    assert matching(data, "missing(code)", na="250") == [0]


def test_a_literal_branch_is_the_level_of_the_cell():
    Path("d.csv").write_text("y,v\n1,2.0\n2,1.5\n3,1.5\n")
    table = sscp_cli.build("d.csv", vars="y", by="k := if(y > 2, '2.0', v)")
    assert list(table.groups) == [("1.5",), ("2",)]


def test_an_ordered_category_compares_in_its_order():
    order = ["low", "mid", "high"]
    frame = pd.DataFrame({"c": pd.Categorical([*order, None], order, ordered=True)})
    data = pa.table(frame.assign(d=frame.c.values[[1, 1, 1, 1]]))
    assert matching(data, "c >= 'mid'") == [1, 2]
    assert matching(data, "not c > d") == [0, 1]
    with pytest.raises(DataError, match="not among the ordered levels"):
        matching(data, "c < 'top'")


@pytest.mark.parametrize(
    "day", ["1/31/2024", "31.01.2024", "2024-1-31", "31JAN2024", "Jan 31, 2024", "1/31/24 10:00"]
)
def test_dates_in_another_spelling_have_no_order(day):
    data = {"a": [day], "b": [day], "iso": ["2024-01-31"]}
    for where in ("a < b", "iso >= a", "a > '2'", "a - b > 0"):
        with pytest.raises(DataError, match="not an ISO date"):
            matching(data, where)
    assert matching(data, "a == b") == [0]


def test_what_may_stand_beside_iso_dates():
    data = {"a": ["2024-02-29T23:00+09:00", "2024-03-01"], "b": ["2024-02-29 23:00", "open"]}
    assert matching(data, "a >= '2024-03'") == [1]
    assert matching(data, "b != 'open' and a <= b") == [0]
    with pytest.raises(DataError, match='cannot order "open"'):
        matching(data, "a <= b")


def test_a_date_less_a_date_is_days_and_needs_version_3():
    data = {"a": ["2024-03-01 12:00", "2024-01-01"], "p": ["12", "7"], "q": ["5", "1"]}
    terms = ["s := a - '2024-01-01'", "t := date(a) - date('2023-12-31')", "u := p - q"]
    close(
        sscp_cli.build(data, vars="p", terms=terms, output="t.csv").moments.mean[1:],
        [30.25, 31, 6.5],
    )
    assert "sscp-table/3" in Path("t.csv").read_text()
    assert sscp_cli.load("t.csv").names[1:] == ("s", "t", "u")


def test_long_integers_keep_their_digits_or_say_so():
    data = {"y": [1.0, 2.0], "id": [2**53, 2**53 + 1], "other": [2**53, 2**53]}
    table = sscp_cli.build(data, vars="y", by="k := id")
    assert list(table.groups) == [(str(2**53),), (str(2**53 + 1),)]
    for roles in ({"by": "k := abs(id)"}, {"where": "id == other"}):
        with pytest.warns(sscp_cli.SscpWarning, match="beyond 2\\^53"):
            sscp_cli.build(data, vars="y", **roles)


@pytest.mark.parametrize("others", [4, 2500])
@pytest.mark.parametrize("pair", [("100000", "1e+05"), ("Ab", "ab"), ("07", "7")])
@pytest.mark.parametrize("role", [{"absorb": "id"}, {"absorb": "id*g"}, {"cluster": "id"}])
def test_effects_and_clusters_get_the_note_of_like_spellings(role, pair, others):
    ids = [*pair, *map(str, range(10, 10 + others))] * 3
    x, y = np.random.default_rng(0).normal(size=(2, len(ids)))
    with pytest.warns(sscp_cli.SscpNote, match=r'"id" has levels that differ only in spelling'):
        sscp_cli.reg({"x": x, "y": y, "id": ids, "g": ["a"] * len(ids)}, y="y", x="x", **role)


def test_a_duration_is_ordered_against_hours_and_minutes():
    data = {"wait": pa.array([3_599_000, 3_600_500, 91_800_000], pa.duration("ms"))}
    assert matching(data, "wait > '1:00:00'") == [1, 2]
    assert matching(data, "'25:30' > wait") == [0, 1]


TIMES = [dt.time(8, 30), dt.time(9, 30), dt.time(10, 30)]
LENGTHS = [dt.timedelta(hours=time.hour, minutes=30) for time in TIMES]


@pytest.mark.parametrize("values", [TIMES, LENGTHS, ["8:30", "9:30", "10:30"]])
def test_a_time_matches_in_any_spelling(values):
    assert matching({"t": values}, "t > '9:00'") == [1, 2]
    assert matching({"t": values}, "t <= '09:30'") == [0, 1]
    assert matching({"t": values}, "t < '100:00'") == [0, 1, 2]
    assert matching({"t": values}, "t != '8:30:00'") == [1, 2]
    assert matching({"t": values}, "t in ('08:30', '10:30:00.0')") == [0, 2]
    assert matching({"t": values}, "if(y > 1, t, t) < '10:00:00'") == [0, 1]
    assert matching({"t": values}, "not missing(t)", na="8:30") == [1, 2]
    with pytest.raises(sscp_cli.UsageError, match="this is text"):
        matching({"t": values}, "hour(t) > '9:00'")


@pytest.mark.parametrize("role", ["classes", "by", "absorb", "weight", "vars"])
@pytest.mark.parametrize("source", ["t.parquet", "t.sav"])
def test_na_takes_a_duration_as_a_time_and_spares_other_columns(source, role):
    y = [1.0, 30600.0, 2.0]
    pq.write_table(pa.table({"t": LENGTHS, "y": y}), "t.parquet")
    pyreadstat.write_sav(pd.DataFrame({"t": TIMES, "y": y}), "t.sav")
    roles = {"vars": "y,t"} if role == "vars" else {"vars": "y", role: "t"}
    assert sscp_cli.build(source, na="08:30:00", **roles).counts.used == 2


@pytest.mark.parametrize("formula", ["y ~ I(2*e)", "y ~ e:x", "y ~ factor(e)", "y ~ log(e + 1)"])
def test_a_named_term_that_another_uses_is_not_called_unused(formula):
    x, y = np.random.default_rng(0).normal(size=(2, 12))
    data = {"x": x, "y": y, "year": 2019 + np.arange(12) % 3}
    terms = ["a := year - 2000", "e := a - 19", "idle := e^2"]
    with pytest.warns(sscp_cli.SscpWarning, match=r'does not name it: "idle := e\^2"\.$'):
        sscp_cli.reg(data, formula=formula, terms=terms)


def test_kept_bytes_are_written_as_their_levels():
    data = pa.table({"x": [1.0, 2, 4], "y": [1.0, 3, 4], "id": [b"\xe9", b"\xe8", "ü".encode()]})
    sscp_cli.score(sscp_cli.reg(data, "y", "x").model, data, keep="id", output="scored.csv")
    assert pd.read_csv("scored.csv").id.tolist() == ["é", "è", "ü"]


def test_a_term_cannot_use_a_later_one():
    with pytest.raises(sscp_cli.UsageError, match='no column "a"'):
        sscp_cli.build({"x": [1.0, 2.0]}, terms=["e := 2*a", "a := x + 1"])


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("effect", ["e", "factor(e)", "e^g"])
def test_a_named_term_may_be_absorbed(effect, saved):
    x, y = np.random.default_rng(0).normal(size=(2, 24))
    data = pd.DataFrame(
        {"x": x, "y": y, "year": 2016 + np.arange(24) % 4, "g": np.arange(24) // 12}
    )
    keys = [data.year * data.g, *([data.g] if "g" in effect else [])]
    within = data - data.groupby(keys).transform("mean")
    asked = {"formula": f"y ~ x | {effect}", "terms": ["a := year", "e := a*g"]}
    if saved:
        sscp_cli.build(data, output="t.csv", **asked)
        result = sscp_cli.reg("t.csv", formula=asked["formula"])
    else:
        result = sscp_cli.reg(data, **asked)
    slope = within.x @ within.y / (within.x @ within.x)
    close(result["coefficients"]["estimate"], [slope])
    fitted = sscp_cli.score(result.model, data).to_pandas().iloc[:, 0]
    close(fitted, y - within.y + slope * within.x)

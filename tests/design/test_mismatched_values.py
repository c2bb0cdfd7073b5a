"""Values typed in one form and stored in another: labels, booleans, units and far dates."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import close

import sscp_cli
from sscp_cli import DataError
from sscp_cli.core.errors import SscpWarning

Y = [1.0, 2.0, 4.0, 8.0]


def total(source, **options):
    """The sum of y, which says which rows were used."""
    moments = sscp_cli.build(source, **{"vars": "y"} | options).moments.select(["y"])
    return round(float(moments.n * moments.mean[0]))


def levels(values):
    return [key for (key,) in sscp_cli.build({"y": Y[: len(values)], "v": values}, by="v").groups]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_na_takes_a_value_label_in_every_role(kind):
    data = pd.DataFrame({"y": Y, "q": [1.0, 8.0, 2.0, 9.0], "other": [8.0, 8.0, 9.0, 9.0]})
    labels = {"q": {1: "Yes", 8: "DK", 9: "DK"}}
    getattr(pyreadstat, f"write_{kind}")(data, f"d.{kind}", variable_value_labels=labels)
    roles = [{"vars": "y,q"}, {"classes": "q"}, {"by": "q"}, {"where": "q > 0"}, {"absorb": "q"}]
    assert [total(f"d.{kind}", na="DK", **role) for role in roles] == [5] * 5
    assert total(f"d.{kind}", na="DK (9)", by="q") == 7
    assert total(f"d.{kind}", na="DK", vars="y,other") == 15


@pytest.mark.parametrize("path", ["b.parquet", "b.csv"])
def test_a_boolean_equals_one_or_zero_in_quotes(path):
    data = pd.DataFrame({"y": Y, "b": [True, False, True, False], "n": [1, 0, 1, 0]})
    data.to_csv("b.csv", index=False)
    data.to_parquet("b.parquet", row_group_size=1)
    tests = ["b != '1'", "b == '0'", "b in ('0.0')", "b not in ('1')", "n != 'true'"]
    assert [total(path, where=test) for test in tests] == [10] * 5
    table = sscp_cli.build(path, vars="y", by="b")
    close(sscp_cli.info(table, where="b != '1'", pool=True)["variables"].columns["mean"], [5])
    with pytest.warns(SscpWarning, match='never equals "yes"'):
        total(path, where="b != 'yes'")
    assert total(pa.table({"y": Y, "b": ["1", "true", "1", "0"]}), where="b != '1'") == 10


def test_days_beside_seconds_are_a_warning():
    start, days = [dt.date(2024, 1, 1)] * 4, [dt.timedelta(n) for n in (1, 2, 3, 4)]
    end = [first + gap for first, gap in zip(start, days)]
    data = pa.table({"y": Y, "start": start, "end": end, "dur": days[1:2] * 4})
    for where in ("end - start < dur", "abs(end - start) - dur < 0", "dur/(end - start) > 1"):
        with pytest.warns(SscpWarning, match='in days, but the duration "dur"'):
            total(data, where=where)
    with pytest.warns(SscpWarning, match="in days"):
        total(data, terms="max(end - start, dur)")
    with warnings.catch_warnings(action="error", category=SscpWarning):
        for where in ("end - start > dur/86400", "86400*(end - start) > dur and dur > 0"):
            assert total(data, where=where) == 12


def test_dates_beyond_arrows_range_are_spelled():
    days = pa.array([2**31 - 1, 1 - 2**31, 15_000_000, 0], pa.int32()).view(pa.date32())
    assert {*levels(days)} == {"infinity", "-infinity", "43038-08-10", "1970-01-01"}
    for zone, mark in ((None, ""), ("Asia/Tokyo", " 00:00:00Z")):
        ticks = pa.array([2**63 - 1, 1 - 2**63, 15_000_000 * 86_400 * 10**6])
        found = levels(ticks.view(pa.timestamp("us", zone)))
        assert {*found} == {"infinity", "-infinity", f"43038-08-10{mark}"}
    assert levels(pa.array([86_400 * 10**6]).view(pa.time64("us"))) == ["24:00:00"]
    data = pa.table({"y": Y, "d": days})
    assert total(data, by="d", na="infinity") == 14
    with pytest.raises(DataError, match='holds "infinity", not an ISO date'):
        total(data, where="d > '2000-01-01'")


def test_a_float16_is_the_number_that_it_prints_as():
    halves = pa.array(np.array([0.1, 0.3, 4112, np.nan], np.float16))
    assert levels(halves) == ["0.1", "0.3", "4112"]
    pq.write_table(pa.table({"y": Y, "h": halves}), "h.parquet", row_group_size=1)
    tests = {"h == 0.1": 1, "h <= 0.3": 3, "h == '0.3'": 2, "h in (0.1, 4112)": 5}
    assert {test: total("h.parquet", where=test) for test in tests} == tests
    assert [total("h.parquet", na="0.1", **role) for role in ({"by": "h"}, {"vars": "h,y"})] == [
        6,
        6,
    ]
    assert ("0.1",) in sscp_cli.build("h.parquet", vars="y", by="abs(h)").groups
    close(sscp_cli.build("h.parquet", vars="h", where="y == 1").moments.mean, [np.float16(0.1)])


def test_a_saved_level_of_a_float16_keeps_its_older_spelling():
    halves = np.array([0.1, 0.1, 0.3, 0.3], np.float16)
    model = sscp_cli.reg({"y": Y, "h": halves.astype(np.float32)}, formula="y ~ factor(h)")
    close(sscp_cli.score(model, pa.table({"h": halves}))["predicted"], [1.5, 1.5, 6, 6])
    assert np.isnan(sscp_cli.score(model, {"h": [0.1]}).to_pandas().predicted).all()
    tables = [sscp_cli.build({"y": Y, "h": halves.astype(own)}, by="h") for own in ("f4", "f2")]
    with pytest.warns(SscpWarning, match='"0.099975586", "0.1"'):
        sscp_cli.merge(tables, allow_duplicates=True)


def test_a_date_used_as_a_number_is_shown_how_to_compare():
    data = pd.DataFrame({"y": Y, "date": pd.date_range("2016-12-30", periods=4)})
    data.to_csv("d.csv", index=False)
    for source in (data, "d.csv"):
        with pytest.raises(DataError, match=r"date >= '2017-01-01', or use year\(date\)"):
            total(source, where="date > 2017")

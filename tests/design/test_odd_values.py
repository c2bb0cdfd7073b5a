"""Codes for missing, infinities, impossible dates and awkward levels, in any role."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(40, 1)


def with_values(column, value, rows=(3, 8)):
    return DATA.assign(**{column: DATA.x1.abs().mask(DATA.index.isin(rows), value)})


@pytest.mark.parametrize("options", [{"weight": "k"}, {"terms": "k^2"}, {"where": "k + 1 > 0"}])
def test_a_code_for_missing_holds_in_every_role(options):
    data = with_values("k", 999.0)
    table = sscp_cli.build(data, vars="x1,y", na="999", **options)
    kept = data[data.k != 999]
    assert_moments(table.moments.select(["x1", "y"]), kept, kept.k if "weight" in options else None)


def test_an_infinite_value_is_bad_even_where_a_test_would_hide_it():
    data, options = with_values("k", np.inf), {"vars": "x1,y", "where": "k > 0"}
    with pytest.raises(sscp_cli.DataError, match='"k" is infinite'):
        sscp_cli.build(data, **options)
    table = sscp_cli.build(data, on_bad="skip", **options)
    assert_moments(table.moments, data.drop([3, 8]))
    assert (table.counts.dropped, table.counts.filtered) == (2, 0)


def test_a_code_for_missing_is_pointed_out_until_it_is_declared(sscp):
    with_values("k", -999.0).to_csv("data.csv", index=False)
    assert "--na=-999" in sscp("build", "data.csv").err
    assert "--na" not in sscp("build", "data.csv", "--na=-999.0").err
    with_values("k", -999.0, rows=[3]).to_csv("once.csv", index=False)
    assert "--na" not in sscp("build", "once.csv").err


def test_an_impossible_date_spoils_only_its_own_row():
    days = pd.date_range("2023-02-01", periods=40)
    data = DATA.assign(when=days.strftime("%Y-%m-%d"))
    data.loc[5, "when"] = "2023-02-30"
    options = {"vars": "y", "terms": "d := day(when)"}
    with pytest.raises(sscp_cli.DataError, match="2023-02-30"):
        sscp_cli.build(data, **options)
    table = sscp_cli.build(data, on_bad="skip", **options)
    assert_moments(table.moments, DATA.assign(d=days.day).drop(5))


def test_groups_made_from_dates_are_named_as_dates():
    data = DATA.assign(when=["1969-12-31 23:59:59", "2024-02-29 00:00:00"] * 20)
    table = sscp_cli.build(data, by="date(when)")
    assert list(table.groups) == [("1969-12-31",), ("2024-02-29",)]
    assert_moments(table.groups["2024-02-29",], DATA[1::2])


@pytest.mark.parametrize("role", ["--by", "--class"])
def test_levels_that_differ_only_in_spelling_are_pointed_out(sscp, role):
    DATA.assign(g=["north", "North"] * 20).to_csv("data.csv", index=False)
    assert "differ only in spelling" in sscp("data.csv", role, "g").err


def test_a_column_named_like_a_level_is_refused():
    data = DATA.assign(g=["a", "b"] * 20, **{"g=a": DATA.x1**2})
    with pytest.raises(sscp_cli.UsageError, match="named like a level"):
        sscp_cli.build(data, classes="g")


def test_sparse_rows_get_folds_from_their_content():
    lines = [f"{row.y} {1 + i % 3}:{row.x1}\n" for i, row in DATA.assign(y=1.0).iterrows()]
    Path("down.svm").write_text("".join(lines))
    Path("up.svm").write_text("".join(reversed(lines)))
    down, up = (sscp_cli.build(name, folds=4).groups for name in ("down.svm", "up.svm"))
    assert len(down) == 4
    for fold in down:
        np.testing.assert_allclose(down[fold].mean, up[fold].mean)


def test_a_time_of_day_has_an_hour_but_no_date():
    data = DATA.assign(at=["07:15:00", "23:59:59"] * 20)
    table = sscp_cli.build(data, vars="y", terms="h := hour(at)")
    assert_moments(table.moments, DATA.assign(h=[7, 23] * 20))
    with pytest.raises(sscp_cli.DataError, match="not an ISO date"):
        sscp_cli.build(data, vars="y", terms="year(at)")

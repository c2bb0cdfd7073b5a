"""--where, against frames that pandas has filtered."""

import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from support import assert_moments, close
from survey import assert_fit, ols, survey, written

import sscp_cli
from sscp_cli.formats.parquet import Parquet

FILTERS = {
    "day >= '2024-01-01' and k not in (1, 3)": lambda d: (d.day >= "2024") & ~d.k.isin([1, 3]),
    "not (a > 0 or g = 'east')": lambda d: (d.a <= 0) & d.g.isin(["north", "west"]),
    "missing(a) | g != 'west'": lambda d: d.a.isna() | d.g.isin(["north", "east"]),
    "year(day) == 2023": lambda d: d.day.dt.year == 2023,
    "k": lambda d: d.k != 0,
}


def summary(table):
    return next(iter(sscp_cli.info(table)["summary"].rows()))


@pytest.mark.parametrize("path", ["d.csv", "d.parquet", None])
@pytest.mark.parametrize("where", FILTERS)
def test_filters(where, path):
    data = survey(gaps="ag")
    kept = data[FILTERS[where](data)]
    table = sscp_cli.build(written(data, path) if path else data, vars="y,b", where=where)
    assert_fit(sscp_cli.reg(table, "y"), ols("y ~ b", kept))
    sscp_cli.save(table, "t.csv")
    found = summary("t.csv")
    assert found["where"]
    assert (found["rows_filtered"], found["rows_dropped"]) == (len(data) - len(kept), 0)
    assert "sscp-table/2" in Path("t.csv").read_text()


def test_several_filters_must_all_hold(sscp):
    data = survey()
    flags = ["--where", "k = 0 or k = 1", "--where", "a > 0"]
    sscp("build", written(data, "d.csv"), *flags, "-o", "t.csv")
    assert_moments(sscp_cli.load("t.csv").moments, data.query("k < 2 and a > 0"))
    assert "--where" in sscp("build", "d.csv", "--where", "k > 9", code=1).err


@pytest.mark.parametrize(
    ("order", "where", "query"),
    [
        ("b", "b > 7", "b > 7"),
        ("a", "not a >= -1", "a < -1"),
        ("k", "k in (0, 3)", "k in (0, 3)"),
        ("g", "g == 'north'", "g == 'north'"),
        ("day", "day < '2023-12-01'", "day < '2023-12-01'"),
        ("day", "year(day) != 2024", "day < '2024-01-01'"),
        ("zoned", "zoned >= '2024-03-01'", "day >= '2024-03-01'"),
        ("dated", "dated = '2024-02-04'", "'2024-02-03' < day < '2024-02-05'"),
    ],
)
def test_row_groups_that_cannot_match_are_not_read(monkeypatch, order, where, query):
    data = survey(600, gaps="ag")
    data = data.assign(zoned=data.day.dt.tz_localize("Asia/Tokyo"), dated=data.day.dt.date)
    data = data.sort_values(order, ignore_index=True)
    data.to_parquet("with.parquet", row_group_size=50)
    data.to_parquet("without.parquet", row_group_size=50, write_statistics=False)
    read, original = [], Parquet._read
    monkeypatch.setattr(Parquet, "_read", lambda *a: read.extend(a[2]) or original(*a))
    skipping = sscp_cli.build("with.parquet", vars="y,b", where=where)
    assert 0 < len({*read}) <= 8
    reading = sscp_cli.build("without.parquet", vars="y,b", where=where)
    assert len({*read}) == 12
    assert skipping.counts == reading.counts
    for table in (skipping, reading):
        assert_moments(table.moments, data.query(query))


def partitioned(data, ending):
    for key, part in data.groupby("k"):
        os.makedirs(f"lake/k={key}")
        written(part.drop(columns="k"), f"lake/k={key}/part.{ending}")
    return "lake"


@pytest.mark.parametrize("source", ["d.csv", "d.parquet", "csv", "parquet"])
def test_posteriors_are_numbered_as_the_rows_of_the_data(source):
    data = survey().sort_values("k", ignore_index=True)
    data.to_csv("d.csv", index=False), data.to_parquet("d.parquet", row_group_size=40)
    source = source if "." in source else partitioned(data, source)
    kept = data.query("k >= 2 and b > 3")
    lda = {"vars": "y,a", "by": "g", "lambdas": [1], "gammas": [0]}
    sscp_cli.discrim(source, **lda, where="k >= 2 and b > 3", posteriors="ours.csv")
    sscp_cli.discrim(kept, **lda, posteriors="plain.csv")
    ours, plain = pd.read_csv("ours.csv"), pd.read_csv("plain.csv")
    assert list(ours.row) == list(kept.index + 1)
    close(ours.iloc[:, -1], plain.iloc[:, -1])


def test_the_second_pass_filters_too():
    data = survey()
    kept, path = data.query("b > 3"), written(data, "d.csv")
    sscp_cli.build(path, formula="log(y) ~ I(a/b) + factor(k>1)", where="b > 3", output="t.csv")
    theirs = "np.log(y) ~ I(a/b) + C(k > 1)"
    robust = sscp_cli.reg("t.csv", "log(y)", robust="hc3", data=path)
    assert_fit(robust, ols(theirs, kept, cov_type="HC3"))
    clustered = ols(theirs, kept, cov_type="cluster", cov_kwds={"groups": kept.day.factorize()[0]})
    assert_fit(sscp_cli.reg("t.csv", "log(y)", cluster="day", data=path), clustered)


def test_update_merge_and_subtract():
    one, two = survey(seed=1), survey(seed=2)
    written(one, "1.csv"), written(two, "2.csv")
    both = pd.concat([one, two]).query("g != 'east'")
    sscp_cli.update("state.csv", "1.csv", where="g != 'east'")
    assert_moments(sscp_cli.update("state.csv", "[12].csv").moments, both)
    sscp_cli.update("state.csv", "[12].csv", where='(g <> "east")')
    with pytest.raises(sscp_cli.UsageError, match="was built with --where"):
        sscp_cli.update("state.csv", "[12].csv", where="g != 'west'")
    first, second = (sscp_cli.build(path, where="g!='east'") for path in ("1.csv", "2.csv"))
    assert_moments(sscp_cli.merge([first, second]).moments, both)
    rest = sscp_cli.subtract("state.csv", second)
    assert_moments(rest.moments, one.query("g != 'east'"), tolerance=1e-10)
    assert rest.counts.filtered == (one.g == "east").sum()
    other = sscp_cli.build("2.csv", where="a > 0")
    with pytest.raises(sscp_cli.DataError, match="--mix-filters"):
        sscp_cli.merge([first, other])
    with pytest.raises(sscp_cli.DataError, match="--where"):
        sscp_cli.subtract("state.csv", other)
    mixed = sscp_cli.merge([first, other], mix_filters=True)
    assert_moments(mixed.moments, pd.concat([one.query("g != 'east'"), two.query("a > 0")]))


def test_score_has_its_own_filter():
    data = survey().sort_values("k", ignore_index=True)
    data.to_parquet("d.parquet", row_group_size=40)
    result = sscp_cli.reg(data, "y", "a", where="k < 2")
    expected = ols("y ~ a", data.query("k < 2")).predict(data)
    close(sscp_cli.score(result, data[["a"]]).column(0), expected)
    for path in ("d.parquet", written(data, "d.csv")):
        scored = sscp_cli.score(result, path, where="k = 3 and g = 'east'", keep="h")
        chosen = (data.k == 3) & (data.g == "east")
        assert scored["h"].to_pylist() == list(data.h[chosen])
        close(scored.column(1), expected[chosen])
    sscp_cli.score(result, "d.csv", where="k = 3", keep="*", output="out.csv")
    close(pd.read_csv("out.csv").b, data.b[data.k == 3])


def test_bad_cells_and_missing_codes():
    Path("d.csv").write_text("x,y\n1,1\n2,3\n-99,4\n3*,5\n4,6*\n0,7\n5,9\n6,1,1\n")
    table = sscp_cli.build("d.csv", vars="y", where="x != 0", na="-99", on_bad="skip")
    close(table.moments.mean, [13 / 3])
    assert (table.counts.filtered, table.counts.dropped) == (2, 3)
    with pytest.raises(sscp_cli.DataError, match="outside the domain"):
        sscp_cli.build({"x": [1.0, -1.0]}, where="log(x) >= 0")


def test_sparse_and_streamed_input():
    Path("d.svm").write_text("1 1:2 2:1\n2 2:5\n4 1:3\n8 1:1 2:2\n")
    table = sscp_cli.build("d.svm", where="f1 > 1 or y = 8", terms="f1/(f2+1)")
    assert table.names == ("y", "f1", "f2", "f1/(f2+1)")
    close(table.moments.mean, [13 / 3, 2, 1, 13 / 9])
    data = survey().sort_values("k")
    stream = pa.Table.from_pandas(data, preserve_index=False).to_reader(30)
    assert_moments(sscp_cli.build(stream, where="k = 2").moments, data.query("k == 2"))

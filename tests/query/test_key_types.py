"""A key of a saved table is to a formula what its column is on the rows."""

import datetime as dt
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import close

import sscp_cli
from sscp_cli.core.key_arrays import key_array
from sscp_cli.core.keys import KeyColumn, KeyKind

RNG = np.random.default_rng(31)
CODE = np.arange(48) % 4
X = RNG.normal(size=48).round(2)
Y = (X + CODE + 3 * (CODE == 1) + RNG.normal(size=48)).round(2)
DUMMIES = np.eye(4)[CODE][:, 1:]
HEALTH = {1: "poor", 2: "fair", 5: "good", 9: "excellent"}
ZIPS = ["02134", "10001", "60614", "94110"]


def rows(values):
    return pd.DataFrame({"k": [values[code] for code in CODE], "x": X, "y": Y})


def parquet(values, path="d.parquet"):
    pq.write_table(pa.table({"k": pa.array(values).take(CODE), "x": X, "y": Y}), path)
    return path


def stata(labels=HEALTH, path="d.dta"):
    frame = rows([*labels]).assign(x=X + (path != "d.dta") * 1e-12)
    frame.to_stata(path, write_index=False, value_labels={"k": labels})
    return path


def text(cells, decimal=",", path="d.csv"):
    rows(cells).to_csv(path, sep=";", decimal=decimal, index=False)
    return path


def saved(data, by="k", path="t.csv", **options):
    sscp_cli.save(sscp_cli.build(data, vars="x,y", by=by, **options), path)
    return path


def version(path):
    return int(Path(path).read_text().partition("format=sscp-")[2].partition("/")[2][0])


def assert_fit(table, formula, columns, kept=slice(None), **options):
    design = np.column_stack([np.ones(48), X, columns])[kept]
    found = sscp_cli.reg(table, formula=formula, pool=True, **options)["coefficients"]
    close(found["estimate"], np.linalg.lstsq(design, Y[kept], rcond=None)[0])


def assert_slope(table, numbers):
    assert_fit(table, "y ~ x + k", np.array(numbers, float)[CODE])


def labels(table):
    table = sscp_cli.load(table) if isinstance(table, str) else table
    return table.sums.keys.columns[0].labels()


@pytest.mark.parametrize("by", ["k", "zip := k"])
def test_text_that_looks_like_numbers_is_refused_until_it_is_a_class(by):
    table = saved(parquet(ZIPS), by)
    with pytest.raises(sscp_cli.SscpError, match=r"looks like numbers(?s:.*)I\(k \+ 0\)"):
        sscp_cli.reg(table, formula="y ~ x + k")
    assert_fit(table, "y ~ x + k", DUMMIES, classes="k")
    assert_fit(table, "y ~ x + factor(k)", DUMMIES)
    assert_fit(table, "y ~ x + I(k + 0)", np.array(ZIPS, float)[CODE])
    assert version(table) == 4


def test_a_computed_key_of_text_is_a_class_whatever_its_levels():
    table = saved(parquet([1, 2, 3, 4]), "g := if(k == 1, '1', if(k == 2, '2', '7'))")
    assert_fit(table, "y ~ x + g", np.column_stack([CODE == 1, CODE > 1]))


def test_stored_text_is_compared_as_it_is():
    table = saved(parquet(["1", "2", "3", "4"]))
    assert_fit(table, "y ~ x", np.zeros((48, 0)), where="k != '2.0'")


@pytest.mark.parametrize("by", ["k", "h := k"])
def test_labelled_numbers(by):
    table = saved(stata(), by)
    assert_slope(table, [*HEALTH])
    assert_fit(table, "y ~ x + factor(k)", DUMMIES)
    for where in ("k > 1", "k != 'poor'", "k != '1'"):
        assert_fit(table, "y ~ x", np.zeros((48, 0)), CODE > 0, where=where)
    assert labels(sscp_cli.convert(table, by="k")) == [*HEALTH.values()]
    assert labels(sscp_cli.convert(table, by="n := k")) == [*map(str, HEALTH)]
    assert version(table) == 4


def test_a_model_from_labelled_keys_scores_the_rows():
    table = saved(data := stata())
    sscp_cli.save(sscp_cli.reg(table, formula="y ~ k + x:factor(k)").model, "m.csv")
    design = np.column_stack([np.ones(48), np.array([*HEALTH])[CODE], np.eye(4)[CODE] * X[:, None]])
    truth = design @ np.linalg.lstsq(design, Y, rcond=None)[0]
    close(sscp_cli.score("m.csv", data)["predicted"], truth)


def test_a_pandas_category_of_numbers_is_a_class():
    table = saved(rows([1, 2, 5, 9]).astype({"k": "category"}))
    assert_fit(table, "y ~ x + k", DUMMIES)
    assert_fit(table, "y ~ x", np.zeros((48, 0)), CODE > 1, where="k > 2")


def test_an_ordered_category_keeps_its_order_under_a_new_name():
    sizes = ["small", "medium", "large", "huge"]
    table = saved(rows(sizes).astype({"k": pd.CategoricalDtype(sizes, ordered=True)}), "s := k")
    assert_fit(table, "y ~ x", np.zeros((48, 0)), CODE > 1, where="k > 'medium'")


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_narrow_floats(dtype):
    shares = dtype([0.1, 0.3, 0.7, 0.9])
    assert_slope(table := saved(parquet(shares)), shares)
    assert_fit(table, "y ~ x", np.zeros((48, 0)), CODE < 2, where="k <= 0.3")


def test_spss_times():
    pyreadstat.write_sav(rows([30.0, 60, 3600, 90000]), "d.sav", variable_format={"k": "TIME8"})
    assert_slope(saved("d.sav"), [30, 60, 3600, 90000])


@pytest.mark.parametrize(
    ("cells", "decimal", "numbers"),
    [
        (["1", "10", "1.000", "10.000"], ",", [1, 10, 1000, 10000]),
        (["1,500", "1.500", "1.234,5", "1.000.000"], ",", [1.5, 1500, 1234.5, 1e6]),
        (["1 €", "2,5 €", "1.200 €", "7 €"], ",", [1, 2.5, 1200, 7]),
        (["1%", "12,5%", "20%", "40%"], ",", [0.01, 0.125, 0.2, 0.4]),
        (["1", "10", "1,000", "$2,500.50"], ".", [1, 10, 1000, 2500.5]),
    ],
)
def test_numbers_as_people_write_them(cells, decimal, numbers):
    table = saved(text(cells, decimal), decimal=decimal)
    assert_slope(table, numbers)
    assert version(table) == 4


def test_thousands_in_classes_models_and_later_rows():
    data = text(["1", "10", "1.000", "10.000"])
    sscp_cli.save(sscp_cli.reg(data, formula="y ~ factor(k)").model, "m.csv")
    close(sscp_cli.score("m.csv", data)["predicted"], pd.Series(Y).groupby(CODE).transform("mean"))
    sscp_cli.update("s.csv", text(["1", "2", "10", "20"], path="first.csv"), vars="x,y", by="k")
    assert (version("m.csv"), version("s.csv")) == (4, 1)
    assert labels(sscp_cli.update("s.csv", data)) == ["1", "2", "10", "20", "1000", "10000"]
    assert version("s.csv") == 4


def test_a_model_from_typed_numbers_scores_cells_with_thousands():
    model = sscp_cli.reg(parquet([1, 10, 1000, 10000]), formula="y ~ factor(k)").model
    scored = sscp_cli.score(model, text(["1", "10", "1.000", "10.000"]))
    close(scored["predicted"], pd.Series(Y).groupby(CODE).transform("mean"))


def test_a_point_that_may_part_thousands_is_a_warning(sscp):
    Path("d.csv").write_text("k;y\n1;2\n1.000;3\n1;5\n1.000;7\n")
    assert "--decimal" in sscp("build", "-q", "d.csv", "--by", "k", "-o", "t.csv").err


def test_a_level_that_is_missing_as_a_number():
    table = saved(text(["1", "2", "3", "none"], "."))
    with pytest.raises(sscp_cli.SscpError, match=r"not missing\(k\)"):
        sscp_cli.reg(table, formula="y ~ x + k")
    assert_fit(table, "y ~ x + k", CODE + 1, CODE < 3, where="not missing(k)")


def test_the_type_outlasts_every_step(shell):
    stata(), stata(path="e.dta")
    build = "sscp build --vars x,y --by k"
    shell(
        f"{build} d.dta -o d.parquet && {build} e.dta --cache c -o e.csv"
        " && sscp merge d.parquet e.csv -o both.csv && sscp subtract both.csv e.csv -o left.csv"
        " && sscp convert left.csv | sscp convert - --where 'k > 0' -o slice.parquet"
        " && sscp update s.csv d.dta --vars x,y --by k && sscp update s.csv e.dta"
    )
    for table in ("e.csv", "both.csv", "left.csv", "slice.parquet", "s.csv"):
        assert_slope(table, [*HEALTH])
        assert sscp_cli.load(table).sums.keys.columns[0].order == (*HEALTH.values(),)


def test_labels_that_only_a_later_input_has():
    first, later = stata(), stata({1: "poor", 3: "so-so", 5: "good", 12: "superb"}, "e.dta")
    k = np.concatenate([np.array([*HEALTH])[CODE], np.array([1, 3, 5, 12])[CODE]])
    truth = np.polyfit(k, np.tile(Y, 2), 1)[::-1]
    sscp_cli.update("s.csv", first, vars="x,y", by="k")
    for table in (
        sscp_cli.build([first, later], vars="x,y", by="k"),
        sscp_cli.merge([saved(first), saved(later, path="u.csv")]),
        sscp_cli.update("s.csv", later),
    ):
        close(sscp_cli.reg(table, formula="y ~ k")["coefficients"]["estimate"], truth)


def test_a_label_with_two_numbers_is_a_warning(sscp):
    saved(stata()), saved(stata({0: "poor", 1: "bad", 2: "fair", 3: "good"}, "e.dta"), path="u.csv")
    assert "other value labels" in sscp("merge", "-q", "t.csv", "u.csv", "-o", "m.csv").err


def test_kinds_widen_and_roles_warn(sscp):
    saved(parquet([1, 2, 3, 4]))
    saved(parquet([1, 2, 3, 4.5]), path="number.csv")
    saved(parquet(["1", "2", "3", "4"]), path="text.csv")
    assert not sscp("merge", "-q", "t.csv", "number.csv", "-o", "m.csv").err
    assert sscp_cli.load("m.csv").sums.keys.columns[0].kind is KeyKind.NUMBER
    for pair in (["t.csv", "text.csv"], ["text.csv", "t.csv"]):
        assert "as a class" in sscp("merge", "-q", *pair, "-o", "m.csv").err
        assert sscp_cli.load("m.csv").sums.keys.columns[0].kind is KeyKind.TEXT


DAYS = [dt.date(2024, 1, day) for day in (1, 2, 4, 5)]
MIDNIGHTS = [dt.datetime(2024, 1, day.day) for day in DAYS]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([0, 1, 0, 1], [False, True, False, True]),
        (DAYS, [20240101, 20240102, 20240104, 20240105]),
        (DAYS, [time.replace(tzinfo=dt.UTC) for time in MIDNIGHTS]),
        (np.float32([0.1, 0.2, 1, 2]), np.float32([0.1, 0.2, 1, 2]).astype(float)),
    ],
)
def test_a_value_that_two_types_split_is_a_warning(sscp, first, second):
    files = parquet(first), parquet(second, path="e.parquet")
    saved(files[0]), saved(files[1], path="u.csv")
    for command in (
        ("build", *files, "--by", "k", "-o", "b.csv"),
        ("reg", *files, "-f", "y ~ x | k"),
        ("reg", *files, "-f", "y ~ x", "--cluster", "k"),
        ("merge", "t.csv", "u.csv", "-o", "m.csv"),
        ("update", "t.csv", files[1]),
    ):
        assert "stored in two ways" in sscp(*command, "-q").err, command


@pytest.mark.parametrize(
    "values", [[1.0, 2, 4, 5], ["1", "2", "4", "5"], MIDNIGHTS, [*map(str, DAYS)]]
)
def test_windows_count_the_same_steps_whatever_the_stored_type(values):
    result = sscp_cli.reg(saved(parquet(values)), formula="y ~ x", rolling="k", window=2)
    assert [*result["fit"]["n"]] == [24, 12, 24]


@pytest.mark.parametrize(
    ("values", "type_"),
    [
        ([1, 2, 3, 2**62], pa.int64()),
        ([1.0, 2.0, 3.0, 4.0], pa.float64()),
        ([False, True], pa.bool_()),
        (DAYS, pa.date32()),
        ([*MIDNIGHTS[:3], dt.datetime(2024, 1, 6, 1, 2, 3, 4)], pa.timestamp("us")),
        ([time.replace(tzinfo=dt.UTC) for time in MIDNIGHTS], pa.timestamp("us", "UTC")),
        (ZIPS, pa.dictionary(pa.int32(), pa.string())),
        ([*map(str, DAYS)], pa.dictionary(pa.int32(), pa.string())),
    ],
)
def test_a_key_comes_back_in_its_type(values, type_):
    table = sscp_cli.load(saved(parquet((values * 2)[:4])))
    found = key_array(table.sums.keys.columns[0])
    assert (found.type, found.to_pylist()) == (type_, values)


def test_arrays_of_ordered_and_unparsed_levels():
    found = key_array(KeyColumn("k", np.array([0, 1, 0]), ("a", "b"), ("b", "a")))
    assert found.type.ordered
    assert (found.dictionary.to_pylist(), found.to_pylist()) == (["b", "a"], ["a", "b", "a"])
    for levels in (["2024-02-30"], ["01", "1"], []):
        assert [*map(str, key_array(KeyColumn.of("k", levels)).to_pylist())] == levels


def test_an_array_is_made_without_pandas():
    code = (
        "import sys; from sscp_cli.core.key_arrays import *\n"
        "for level in ('1', 'a', '2024-01-31'): key_array(KeyColumn.of('k', [level]))\n"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_key_that_its_levels_give_away_needs_no_new_version():
    for values in ([1, 2, 3, 4], ["a", "b", "c", "d"], DAYS, [True, False] * 2):
        assert version(saved(parquet(values))) == 1

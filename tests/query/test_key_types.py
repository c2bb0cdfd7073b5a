"""A key of a saved table is to a formula what its column is on the rows."""

import datetime as dt
import shlex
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


FLAGS = [False, True, False, True]


@pytest.mark.parametrize("other", [[0, 1, 2, 3], [0.5, 1, 2, 3], DAYS])
@pytest.mark.parametrize("step", [1, -1])
def test_booleans_beside_another_kind_are_a_warning(sscp, other, step):
    first, second = (parquet(FLAGS), parquet(other, path="e.parquet"))[::step]
    saved(first), saved(second, path="u.csv")
    assert "one type" in sscp("merge", "-q", "t.csv", "u.csv", "-o", "m.csv").err
    assert "one type" in sscp("update", "-q", "t.csv", second).err
    assert "never added" in sscp("subtract", "u.csv", saved(first), "--force", code=1).err
    if other is not DAYS:
        k = np.concatenate([np.array(FLAGS)[CODE], np.array(other)[CODE]])
        found = sscp_cli.reg("m.csv", formula="y ~ k")["coefficients"]["estimate"]
        close(found, np.polyfit(k, np.tile(Y, 2), 1)[::-1])


@pytest.mark.parametrize("step", [1, -1])
def test_levels_with_either_decimal_mark_are_numbers(step):
    points = text(["1%", "12.5%", "20%", "7.25%"], ".")
    files = (points, text(["1%", "12,5%", "30,5%", "1.000,5%"], path="e.csv"))[::step]
    k = np.array([[0.01, 0.125, 0.2, 0.0725], [0.01, 0.125, 0.305, 10.005]])[:, CODE].ravel()
    sscp_cli.update("s.csv", files[0], vars="x,y", by="k")
    for table in (
        saved(files, path="both.csv"),
        sscp_cli.merge([saved(files[0]), saved(files[1], path="u.csv")]),
        sscp_cli.update("s.csv", files[1]),
    ):
        found = sscp_cli.reg(table, formula="y ~ k")["coefficients"]["estimate"]
        close(found, np.polyfit(k, np.tile(Y, 2), 1)[::-1])


def test_a_level_that_the_two_marks_read_differently_is_no_number():
    saved(text(["1%", "1.250%", "2.5%", "7%"], "."))
    saved(text(["1%", "2,5%", "3%", "4%"], path="e.csv"), path="u.csv")
    with pytest.raises(sscp_cli.DataError, match=r'"1\.250%", which is not a number'):
        sscp_cli.reg(sscp_cli.merge(["t.csv", "u.csv"]), formula="y ~ I(k + 0)")


@pytest.mark.parametrize(
    ("cells", "asked", "kept"),
    [
        (["1", "2", "3", "4+"], ("--where", "k > 1"), [1, 2]),
        (["1", "2", "it's $x", "4"], ("--by", "j := k * 0"), [0, 1, 3]),
        (["-1", "0", "1", "2"], ("--by", "j := 0 * log(k)"), [2, 3]),
        (["2024-01-01", "2024-02-01", "soon", "2024-03-01"], ("--by", "year(k)"), [0, 1, 3]),
    ],
)
def test_advice_on_a_bad_group_works_on_the_table(sscp, cells, asked, kept):
    command = ("convert", saved(text(cells, ".")), *asked, "-o", "slice.csv")
    error = sscp(*command, code=1).err
    assert "--na" not in error
    assert "--on-bad" not in error
    sscp(*command, *shlex.split(error[error.rindex("--where") :].rstrip(".\n")))
    close(sscp_cli.load("slice.csv").moments.mean[1], Y[np.isin(CODE, kept)].mean())


@pytest.mark.parametrize(
    ("values", "window", "ends"),
    [
        ([202411, 202412, 202501, 202504], "3 months", {"202501": [0, 1, 2], "202504": [3]}),
        (
            [20241230, 20241231, 20250101, 20250103],
            "3 days",
            {"20250101": [0, 1, 2], "20250103": [2, 3]},
        ),
        (
            [20241130, 20241201, 20250131, 20250201],
            "3 months",
            {"20250131": [0, 1, 2], "20250201": [1, 2, 3]},
        ),
    ],
)
def test_windows_along_dates_that_are_integers(values, window, ends):
    data = rows(values).drop(columns="x")
    found = sscp_cli.info(data, rolling="k", window=window)["variables"]
    assert found["k"] == [*ends]
    close(found["mean"], [Y[np.isin(CODE, codes)].mean() for codes in ends.values()])


def test_a_name_that_is_taken_is_blamed_on_its_own_flag():
    for data in (parquet(DAYS), saved("d.parquet")):
        with pytest.raises(sscp_cli.SscpError, match='--rolling: "x" is already a column'):
            sscp_cli.reg(data, y="y", rolling="x := date(k)", window=2)


def test_a_new_name_keeps_leading_zeros(sscp):
    codes = ["007", "010", "7", "123"]
    for table in (
        saved(text(codes), "j := k"),
        sscp_cli.convert(saved("d.csv", path="u.csv"), by="j := k"),
    ):
        assert sorted(labels(table)) == sorted(codes)
        assert_fit(table, "y ~ x + j", np.array(codes, float)[CODE])
    saved(parquet([7, 8, 9, 11]), "j := k", path="u.csv")
    assert "dropped the zeros" in sscp("merge", "-q", "u.csv", "t.csv", "-o", "m.csv").err


@pytest.mark.parametrize("values", [[*"abcd"], pd.to_datetime(DAYS), ["1", "2", "3", "4"]])
def test_an_index_is_on_the_rows_what_it_is_on_the_table(values):
    data = rows(values).set_index("k")
    data.to_parquet("d.parquet")
    for source in (data, "d.parquet", saved(data)):
        assert_fit(source, "y ~ x + k", CODE + 1 if values[0] == "1" else DUMMIES)


def test_thousands_in_a_later_input():
    files = text(["1", "2", "10", "20"]), text(["1", "10", "1.000", "10.000"], path="e.csv")
    assert version(saved(files)) == 4


def test_numbers_with_a_stray_word_need_no_new_version():
    assert version(saved(text(["1", "2", "3", "4+"], "."))) == 1
    sscp_cli.save(sscp_cli.build(text(["1%", "2%", "3%", "x"], "."), by="k"), "t.csv")
    sscp_cli.convert("t.csv", where="k != 'x'", output="u.csv")
    assert (version("t.csv"), version("u.csv")) == (1, 4)


def window_means(data, window):
    fit = sscp_cli.reg(data, formula="y ~ x", rolling="k", window=window)["fit"]
    return fit["k"], fit["mean"]


@pytest.mark.parametrize("window", ["2 values", 2])
@pytest.mark.parametrize(
    "order", [["11", "12", "1", "2"], ["2024-03", "2024-04", "2024-01", "2024-02"]]
)
def test_windows_follow_the_order_of_a_category_that_looks_like_steps(order, window):
    frame = rows(order).astype({"k": pd.CategoricalDtype(order, ordered=True)})
    means = [Y[np.isin(CODE, [end - 1, end])].mean() for end in (1, 2, 3)]
    for data in (frame, saved(frame)):
        assert window_means(data, window) == (order[1:], pytest.approx(means))


def test_windows_go_by_the_instant_across_a_change_of_the_clocks():
    """The second time is later than the first, though its clock shows less."""
    times = pd.date_range("2024-11-03 05:40", periods=4, freq="30min", tz="UTC")
    frame = rows(times.tz_convert("America/New_York"))
    means = [Y[np.isin(CODE, [end - 1, end])].mean() for end in (1, 2, 3)]
    assert window_means(frame, "2 values")[1] == pytest.approx(means)


@pytest.mark.parametrize(
    ("other", "problem"),
    [("2024-01-01 11:00:00+01:00", "same instant"), ("2024-01-01 12:00:00", "some have none")],
)
def test_times_that_have_no_one_order_are_refused(other, problem):
    cells = ["2024-01-01 10:00:00Z", other, "2024-01-02 10:00:00Z", "2024-01-03 10:00:00Z"]
    with pytest.raises(sscp_cli.DataError, match=problem):
        window_means(text(cells), "2 values")


def test_value_labels_of_a_later_file_keep_their_numbers():
    with pytest.warns(sscp_cli.SscpWarning, match="kept apart"):
        table = saved([parquet([*HEALTH]), stata()])
    assert sscp_cli.reg(table, formula="y ~ x", where="k == 2", pool=True)["fit"]["n"] == [24]


def test_true_in_capitals_is_one_on_a_table_as_on_the_rows():
    with pytest.warns(sscp_cli.SscpWarning, match="kept apart"):
        table = saved(parquet(["true", "false", "TRUE", "False"]))
    assert sscp_cli.reg(table, formula="y ~ x", where="k == 1", pool=True)["fit"]["n"] == [24]

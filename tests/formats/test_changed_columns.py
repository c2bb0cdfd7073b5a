"""Inputs whose columns are added, dropped, renamed and retyped, against their rows in pandas."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import statsmodels.formula.api as smf
from support import assert_moments, close

import sscp_cli

UNION = {"union_by_name": True}
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "jsonl": lambda rows, path: rows.to_json(
        path, orient="records", lines=True, double_precision=15
    ),
    "parquet": lambda rows, path: rows.to_parquet(path, index=False),
    "feather": lambda rows, path: rows.to_feather(path),
    "dta": lambda rows, path: rows.to_stata(path, write_index=False),
}


def part(seed, *names):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(1, 800, (24, len(names))) / 8, columns=names)
    return rows.assign(shop=["a", "b", "c"] * 8)


PARTS = [
    part(0, "x", "price", "y"),
    part(1, "x", "price", "y", "load"),
    part(2, "load", "y", "eur", "x"),
]
ALL = pd.concat(PARTS, ignore_index=True).assign(unit=lambda rows: rows.eur.fillna(rows.price))


def written(parts=PARTS, endings=("parquet",) * 3):
    paths = [f"{name}.{ending}" for name, ending, _ in zip("abc", endings, parts)]
    for rows, path in zip(parts, paths):
        WRITERS[path[2:]](rows, path)
    return paths


def two_files(first, second):
    """Both orders of two files in which `v` is these arrays."""
    for name, values in (("a", first), ("b", second)):
        pq.write_table(pa.table({"v": values, "y": [1.0, 4, 2, 8]}), f"{name}.parquet")
    return [["a.parquet", "b.parquet"], ["b.parquet", "a.parquet"]]


def warnings_of(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **options)
    return [str(each.message) for each in caught if each.category is sscp_cli.SscpWarning]


@pytest.mark.parametrize(
    "endings", [("csv",) * 3, ("jsonl", "parquet", "csv"), ("dta", "feather", "jsonl")]
)
def test_any_formats_in_any_order(endings):
    for paths in itertools.permutations(written(endings=endings)):
        table = sscp_cli.build(
            paths, terms="unit := coalesce(eur, price)", missing="patterns", **UNION
        )
        assert {*table.names} == {"x", "price", "y", "load", "eur", "unit"}
        assert (
            table.names
            == sscp_cli.build(
                written(endings=endings),
                terms="unit := coalesce(eur, price)",
                missing="patterns",
                **UNION,
            ).names
        )
        for names in (["x", "unit"], ["load", "price"], ["eur", "y"]):
            assert_moments(table.complete_in(names).moments.select(names), ALL[names].dropna())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weight": "x"},
        {"by": "shop"},
        {"classes": "shop"},
        {"folds": 3},
        {"absorb": "shop"},
        {"precision": "double"},
    ],
)
def test_the_table_is_that_of_the_stacked_rows(options):
    found = sscp_cli.build(written(), vars="y,load", **options, **UNION)
    truth = sscp_cli.build(ALL, vars="y,load", **options)
    close(found.sums.moments.csscp, truth.sums.moments.csscp, 1e-12, 1e-9)
    assert (found.counts.dropped, found.counts.missing) == (24, {"load": 24})


def test_tables_of_some_files_merge_and_subtract():
    options = {"vars": "y", "terms": "unit := coalesce(eur, price)", **UNION}
    whole, (a, b, c) = (
        sscp_cli.build(paths := written(), **options),
        (sscp_cli.build(p, **options) for p in paths),
    )
    assert_moments((a + b + c).moments, ALL)
    assert_moments((whole - c).moments, ALL[:48])


def test_a_second_pass_and_a_class_that_is_added():
    parts = [PARTS[0].drop(columns="shop"), *PARTS[1:]]
    truth = smf.ols("y ~ shop + unit", ALL[24:]).fit(cov_type="HC3")
    model = {"formula": "y ~ shop + coalesce(eur, price)", "robust": "hc3"}
    table = sscp_cli.build(
        paths := written(parts), formula=model["formula"], output="t.csv", **UNION
    )
    for found in (
        sscp_cli.reg(paths, **model, **UNION),
        sscp_cli.reg("t.csv", data=paths, **model),
    ):
        errors = np.array(found["coefficients"]["std_error"], float)
        close(errors[errors > 0], truth.bse)
    assert table.counts.used == 48


def test_a_key_that_shows_late_in_json_lines():
    Path("a.jsonl").write_text('{"x": 1}\n' * 1500 + '{"x": 2, "z": 5}\n')
    Path("b.jsonl").write_text('{"x": 3, "z": 7}\n')
    close(sscp_cli.build("*.jsonl", vars="x,z", **UNION).moments.mean, [2.5, 6])


def test_names_match_whatever_their_case():
    paths = written([PARTS[0], PARTS[1].rename(columns={"price": "Price"})])
    for order in (paths, paths[::-1]):
        assert sscp_cli.build(order, drop="load", **UNION).counts.used == 48


def test_vectors_that_are_added_later():
    pq.write_table(pa.table({"y": [1.0, 2]}), "a.parquet")
    pq.write_table(pa.table({"y": [3.0, 5], "e": [[1.0, 2], [3, 6]]}), "b.parquet")
    close(sscp_cli.build("*.parquet", vars="e", **UNION).moments.mean, [2, 4])


def test_vectors_that_are_null_in_the_first_input():
    for paths in two_files(pa.nulls(4, pa.list_(pa.float64())), [[1.0, 2], [3, 6]] * 2):
        close(sscp_cli.build(paths, vars="v").moments.mean, [2, 4])


def test_vectors_that_are_added_to_a_delta_table(monkeypatch):
    from deltalake import write_deltalake

    monkeypatch.setattr("sscp_cli.formats.dataset._INPUTS_ASKED", 1)
    for days in ([1], [2], [3, 3], [4]):
        rows = {"day": days, "y": [1.0] * len(days)} | (
            {"e": [[1.0, 2], [3, 6]]} if 3 in days else {}
        )
        write_deltalake(
            "t", pa.table(rows), partition_by=["day"], mode="append", schema_mode="merge"
        )
    close(sscp_cli.build("t", vars="e").moments.mean, [2, 4])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("options", [{}, {"vars": "y,load"}, {"formula": "y ~ log(load)"}])
def test_without_the_flag_the_error_names_it(order, options):
    with pytest.raises(sscp_cli.SscpError, match="--union-by-name"):
        sscp_cli.build(written(PARTS[:2])[::order], **options)


def test_what_is_said_of_absent_columns():
    with pytest.warns(sscp_cli.SscpNote, match=r'3 inputs.*"load" \(1\)\.'):
        sscp_cli.build(paths := written(), vars="x,load", **UNION)
    with pytest.raises(sscp_cli.UsageError, match='None of the 3 inputs has a column "lod"'):
        sscp_cli.build(paths, vars="lod", **UNION)
    (said,) = warnings_of(sscp_cli.build, paths, vars="coalesce(eur, prize, x)", **UNION)
    assert '"prize"' in said
    Path("stray.csv").write_text("1,2\n3,4\n")
    said = warnings_of(sscp_cli.build, [*paths, "stray.csv"], missing="patterns", **UNION)
    assert said[0].startswith("stray.csv shares no column")


@pytest.mark.parametrize("union", [False, True])
@pytest.mark.parametrize(
    "other",
    [
        pa.array(["5", "6.5", "7", "8"]),
        pa.array([5, 6.5, 7, 8], pa.float32()),
        pa.array(["5", "6.5", "7", "8"]).cast(pa.decimal128(3, 1)),
    ],
)
def test_numbers_in_another_type_are_read_as_one(other, union):
    for paths in two_files([1, 2, 3, 4], other):
        found = sscp_cli.reg(paths, y="y", x="v", union_by_name=union)["coefficients"]
        close(found["estimate"][::-1], np.polyfit([1, 2, 3, 4, 5, 6.5, 7, 8], [1, 4, 2, 8] * 2, 1))
        assert sscp_cli.build(paths, union_by_name=union).names == ("v", "y")
        assert not warnings_of(sscp_cli.build, paths, by="v", union_by_name=union)


@pytest.mark.parametrize("union", [False, True])
@pytest.mark.parametrize("type_", [pa.null(), pa.float64()])
def test_a_column_with_no_value_takes_the_type_of_the_others(type_, union):
    for paths in two_files(pa.nulls(4, type_), ["n", "n", "s", "s"]):
        found = sscp_cli.reg(paths, y="y", x="v", union_by_name=union)["coefficients"]
        close(found["estimate"][-1], 2.5)


@pytest.mark.parametrize("union", [False, True])
@pytest.mark.parametrize(
    "other", [["n", "n", "s", "s"], [[1.0, 2]] * 4, pa.array([1, 2, 3, 4], pa.date32())]
)
def test_types_that_do_not_go_together_name_both_files(other, union):
    for paths, options in itertools.product(two_files([1, 2, 3, 4], other), ({"vars": "v"},)):
        with pytest.raises(sscp_cli.DataError) as error:
            sscp_cli.build(paths, union_by_name=union, **options)
        assert all(path in str(error.value) for path in paths)


@pytest.mark.parametrize(
    ("other", "options"),
    [
        (pa.array([1, 2, 3, 4], pa.duration("ms")), {"vars": "v"}),
        (pa.array([1, 2, 3, 4], pa.date32()), {"by": "v"}),
        (["S1", "S2", "S3", "S4"], {"classes": "v"}),
        (["001", "002", "003", "004"], {"by": "v"}),
    ],
)
def test_types_that_are_read_unlike_are_a_warning_that_names_both_files(other, options):
    for paths, cache in itertools.product(two_files([1, 2, 3, 4], other), (None, "sums")):
        said = warnings_of(sscp_cli.build, paths, cache=cache, **options)
        assert any("a.parquet" in text and "b.parquet" in text for text in said)


def test_the_longest_order_of_levels_is_kept():
    sizes = [
        pd.Categorical(["s", "l"] * 2, ["s", "l"], True),
        pd.Categorical(["s", "m"] * 2, ["s", "m", "l"], True),
    ]
    for paths in two_files(*map(pa.array, sizes)):
        assert [*sscp_cli.build(paths, by="v", **UNION).groups] == [("s",), ("m",), ("l",)]


def test_score_takes_what_there_is_and_keeps_one_type(monkeypatch):
    monkeypatch.setattr("sscp_cli.store.scored_rows.ROW_GROUP", 1)
    paths = written([PARTS[0].astype({"x": int}), *PARTS[1:]])
    fit = sscp_cli.reg(paths, formula="y ~ coalesce(eur, price)", **UNION)
    truth = smf.ols("y ~ unit", ALL).fit().fittedvalues
    sscp_cli.score(fit, paths, keep="load,x", output="out.parquet", **UNION)
    scored = pd.read_parquet("out.parquet")
    close(scored.predicted, truth)
    close(scored.load, ALL.load), close(scored.x[24:], ALL.x[24:])
    close(sscp_cli.score(fit, paths[2], **UNION)["predicted"], truth[48:])
    with pytest.raises(sscp_cli.DataError, match="--union-by-name"):
        sscp_cli.score(fit, paths[2])


def test_update_takes_in_new_columns_and_remembers_the_flag():
    options = {
        "terms": "unit := coalesce(eur, price)",
        "missing": "patterns",
        "by": "shop",
        **UNION,
    }
    for count in (1, 2, 3):
        table = sscp_cli.update(
            "state.csv", written(PARTS[:count]), **(options if count == 1 else {})
        )
    for names in (["x", "unit"], ["load", "price"], ["eur", "y"]):
        found = sscp_cli.load("state.csv").complete_in(names).moments.select(names)
        assert_moments(found, ALL[names].dropna())
    assert table.counts.read == 72


def test_a_listwise_state_cannot_take_in_a_column():
    sscp_cli.update("state.csv", written(PARTS[:1]), **UNION)
    with pytest.warns(sscp_cli.SscpWarning, match='no such variable: "load"'):
        assert_moments(sscp_cli.update("state.csv", written(PARTS[:2])).moments, ALL[:48])


def test_frames_in_memory():
    parts = [*PARTS[:2], pa.table(PARTS[2].rename(columns={"load": "LOAD"}))]
    for order in (parts, parts[::-1]):
        found = sscp_cli.build(order, vars="x,load", **UNION).moments
        assert_moments(found, ALL[24:].assign(LOAD=ALL.load))
    assert_moments(sscp_cli.build(iter(PARTS[1::-1]), **UNION).moments, ALL[24:48])
    with pytest.raises(sscp_cli.DataError, match="Pass a list"):
        sscp_cli.build(iter(PARTS[:2]), **UNION)


def test_vectors_in_text_that_are_added_later():
    Path("a.csv").write_text("y,x,z\n1,2,3\n")
    Path("b.csv").write_text('y,e\n1,"[1,2,3]"\n2,"[3,2,7]"\n')
    close(sscp_cli.build("*.csv", vars="e", **UNION).moments.mean, [2, 2, 5])


def test_a_filter_compares_plain_text_in_the_order_of_another_input():
    sizes = ["lo", "mid", "hi", "hi"]
    ordered, plain = two_files(pa.array(pd.Categorical(sizes, sizes[:3], True)), sizes)
    for paths, union in ((ordered, False), (plain, True)):
        assert sscp_cli.build(paths, where="v >= 'mid'", union_by_name=union).counts.used == 6
    assert "--union-by-name" in warnings_of(sscp_cli.build, plain, where="v >= 'mid'")[0]


def test_an_old_part_comes_out_of_a_total_that_has_gained_columns():
    options = {"missing": "patterns", "by": "shop", **UNION}
    total, part = (sscp_cli.build(some, **options) for some in (written(PARTS[:2]), "a.parquet"))
    assert_moments(sscp_cli.subtract(total, part, common=True).moments, PARTS[1])
    assert_moments((sscp_cli.convert(total, vars=part.names) - part).moments, PARTS[1])
    assert_moments(
        (total - sscp_cli.build("a.parquet", vars=total.names, **options)).moments, PARTS[1]
    )

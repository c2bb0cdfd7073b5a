"""Columns of vectors, against the same numbers as flat columns and against NumPy."""

import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import sscp_cli

RNG = np.random.default_rng(0)
X = RNG.integers(-50, 50, (60, 3)).astype(float)
NAMES = ["e_0", "e_1", "e_2"]
OTHERS = {
    "y": X @ [1, 2, 3] + RNG.normal(size=60),
    "w": RNG.uniform(1, 2, 60),
    "g": ["a", "b", "c"] * 20,
}
FLAT = pa.table(dict(zip(NAMES, X.T)) | OTHERS)
FLOATS = pa.list_(pa.float32())


def table(rows=None, type_=FLOATS, name="e"):
    return pa.table({name: pa.array(X.tolist() if rows is None else rows, type_)} | OTHERS)


def written(data, name="d.parquet"):
    if name.endswith("jsonl"):
        with open(name, "w") as file:
            file.writelines(json.dumps(row) + "\n" for row in data.to_pylist())
    else:
        (pq.write_table if name.endswith("parquet") else pa.feather.write_feather)(data, name)
    return name


def changed(row, vector):
    return [vector if i == row else own for i, own in enumerate(X.tolist())]


def check(data, rows=X, **options):
    built = sscp_cli.build(data, vars="e", **options)
    assert list(built.names) == NAMES
    assert built.moments.n == len(rows)
    values = sscp_cli.pca(built, "e", cov=True)["eigenvalues"]["eigenvalue"]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(np.cov(rows.T))[::-1])


def estimates(result):
    found = result["coefficients"]
    return dict(zip(found["term"], zip(found["estimate"], found["std_error"])))


def same_fit(ours, theirs):
    assert list(estimates(ours)) == list(estimates(theirs))
    np.testing.assert_allclose([*estimates(ours).values()], [*estimates(theirs).values()])


@pytest.mark.parametrize(
    "type_",
    [
        pa.list_(pa.float32(), 3),
        pa.list_(pa.float16()),
        pa.large_list(pa.float64()),
        pa.list_(pa.int8()),
        pa.list_(pa.decimal128(9, 2)),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["d.parquet", "d.arrow"])
def test_every_list_of_numbers(type_, name):
    data = table()
    check(written(data.set_column(0, "e", data["e"].cast(type_)), name), block_rows=7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: written(table(), "d.jsonl"),
        lambda: pd.DataFrame({"e": list(X)}),
        lambda: pl.DataFrame({"e": X}),
        lambda: pl.DataFrame({"e": X.tolist()}).lazy(),
        lambda: duckdb.from_arrow(table()).project("e::FLOAT[3] AS e"),
        lambda: {"e": X},
        lambda: table(type_=pa.list_view(pa.float64())),
        lambda: pa.table({"e": pa.FixedShapeTensorArray.from_numpy_ndarray(X)}),
        lambda: iter([table([None] * 60), *table().to_batches(9)]),
    ],
)
def test_every_source(make):
    check(make())


def test_unnamed_it_is_left_out_with_a_note(sscp):
    for command in (["-o", "t.csv"], ["-f", "y ~ ."]):
        said = sscp("build" if "-o" in command else "reg", written(table()), *command).err
        assert 'vectors are left out unless named: "e". To use one, name it in --vars' in said
    assert list(sscp_cli.load("t.csv").names) == ["y", "w"]
    assert "Name one in --vars" in sscp("pca", written(table().select(["e"])), code=1).err


@pytest.mark.parametrize("name", ["d.parquet", "d.arrow", "d.jsonl"])
def test_nulls_are_missing_and_other_lengths_are_bad(name):
    for vector in (None, [1, None, 2]):
        check(written(table(changed(0, vector)), name), X[1:])
    for row, vector in ((0, [1.0] * 4), (20, []), (59, [1.0, 2.0])):
        path = written(table(changed(row, vector)), name)
        message = f'(row|line) {row + 1}: column "e" .* length {len(vector)}, where 3 is expected'
        with pytest.raises(sscp_cli.DataError, match=message):
            check(path, block_rows=16)
        check(path, np.delete(X, row, 0), on_bad="skip")


def test_a_null_of_fixed_size():
    check(
        written(table(changed(5, None), pa.list_(pa.float32(), 3)), "d.arrow"), np.delete(X, 5, 0)
    )


@pytest.mark.parametrize("value", ['"oops"', '[1, "a", 2]', "7"])
def test_json_that_is_no_vector(value):
    with open(written(table(), "d.jsonl"), "a") as file:
        file.write(f'{{"e": {value}}}\n{{"e": "NA"}}\n')
    with pytest.raises(sscp_cli.DataError, match=r"line 61: column .e. holds no vector"):
        check("d.jsonl")
    check("d.jsonl", on_bad="skip")


def test_several_files():
    first = written(table())
    others = written(table(name="E"), "b.jsonl"), written(FLAT, "c.parquet")
    check([first, *others], np.vstack([X] * 3))
    with pytest.raises(sscp_cli.DataError, match=r"e.parquet, row 1: .* length 4, where 3"):
        check([first, written(table([[1] * 4] * 60), "e.parquet")])


@pytest.mark.parametrize(
    "options",
    [
        {"weight": "w", "precision": "double"},
        {"classes": "g", "precision": "extended"},
        {"by": "g"},
        {"folds": 3, "cv": True},
        {"where": "e_1 > -20 and w > 1.1"},
        {"robust": "hc3"},
        {"cluster": "e_0"},
        {"absorb": "g"},
        {"na": "7"},
        {"missing": "patterns"},
    ],
    ids=str,
)
def test_with_other_options(options):
    more = ["g"] if "classes" in options else []
    ours = sscp_cli.reg(written(table()), "y", ["e", *more], **options)
    same_fit(ours, sscp_cli.reg(FLAT, "y", [*NAMES, *more], **options))


@pytest.mark.parametrize("formula", ["y ~ e + w", "y ~ e*g - e_1", "e ~ w", "y ~ log(w) + e:w"])
def test_formulas(formula):
    flat = formula.replace("e ~", "e_0, e_1, e_2 ~")
    flat = flat.replace(" e ", " (e_0+e_1+e_2) ").replace("e*", "(e_0+e_1+e_2)*")
    expected = sscp_cli.reg(FLAT, formula=flat.replace("e:", "(e_0+e_1+e_2):"))
    same_fit(sscp_cli.reg(table(), formula=formula), expected)
    same_fit(sscp_cli.reg(sscp_cli.build(table(), formula=formula), formula=formula), expected)


def test_some_elements():
    for given, names in (("e_*", NAMES), ("e_1..e_2", NAMES[1:]), ("e_2,y,e_0", None)):
        built, flat = (sscp_cli.build(data, vars=given) for data in (table(), FLAT))
        assert list(built.names) == (names or given.split(","))
        np.testing.assert_allclose(built.moments.mean, flat.moments.mean)
    assert list(sscp_cli.build(table(), vars="e,y", drop="e").names) == ["y"]


@pytest.mark.parametrize("role", ["by", "classes", "weight", "absorb", "where"])
def test_a_whole_vector_is_not_one_value(role):
    with pytest.raises(
        sscp_cli.DataError, match=r'holds vectors.*\nName one element, such as "e_0"'
    ):
        sscp_cli.build(table(), **{role: "e"})


def test_a_column_named_like_an_element_keeps_its_name():
    data = table().append_column("e_1", FLAT["y"])
    assert sscp_cli.build(data, vars="e_1").moments.mean == pytest.approx(OTHERS["y"].mean())
    with pytest.raises(sscp_cli.DataError, match="named like an element"):
        check(data)


def test_only_an_input_with_a_vector_gives_their_length():
    empty = written(table([None] * 60), "empty.parquet")
    with pytest.raises(sscp_cli.DataError, match="no vector in its first rows"):
        check(empty)
    for paths in ([written(table()), empty], [empty, written(table())]):
        with pytest.warns(sscp_cli.SscpWarning, match="No row of"):
            check(paths)


def test_saved_tables_update_merge_and_cache(sscp):
    written(table()[:25], "a.parquet"), written(table()[25:], "b.parquet")
    expected = sscp_cli.reg(FLAT, "y", NAMES)
    for files in (["a.parquet"], ["a.parquet", "b.parquet"]):
        sscp("update", "state.csv", *files, "--vars", "e,y")
        sscp("build", *files, "--vars", "e,y", "--cache", "sums", "-o", "cached.parquet")
    parts = sscp_cli.build(FLAT[:25], vars=[*NAMES, "y"]), sscp_cli.build("b.parquet", vars="e,y")
    for source in ("state.csv", "cached.parquet", sscp_cli.merge(parts)):
        same_fit(sscp_cli.reg(source, "y", "e"), expected)
    longer = written(table([[1] * 4] * 60), "c.parquet")
    assert "length 4, where 3" in sscp("update", "state.csv", longer, code=1).err


def test_saved_models_score_vectors():
    sscp_cli.save(sscp_cli.reg(table(), "y", "e").model, "m.csv")
    design = np.column_stack([np.ones(60), X])
    fitted = design @ np.linalg.lstsq(design, OTHERS["y"], rcond=None)[0]
    scored = sscp_cli.score("m.csv", written(table(changed(0, None))), keep="*")
    assert scored.column_names[:4] == ["e", "y", "w", "g"]
    np.testing.assert_allclose(scored["predicted"].to_numpy(), [np.nan, *fitted[1:]])
    for length in (2, 4):
        with pytest.raises(sscp_cli.DataError, match=f"row 1: .* length {length}, where 3"):
            sscp_cli.score("m.csv", table([[1] * length] * 60))


def test_wide_vectors_give_the_same_bits_on_any_threads():
    values = RNG.normal(size=(900, 70)).astype(np.float32)
    pq.write_table(pa.table({"e": list(values)}), "d.parquet", row_group_size=300)
    options = {"vars": "e", "block_rows": 200, "precision": "double"}
    one, three = (sscp_cli.build("d.parquet", threads=n, **options) for n in (1, 3))
    assert one.sums.moments.cross.hi.tobytes() == three.sums.moments.cross.hi.tobytes()
    expected = 899 * np.cov(values.T, dtype=float)
    np.testing.assert_allclose(one.sums.moments.cross.hi[0], expected, atol=1e-9)

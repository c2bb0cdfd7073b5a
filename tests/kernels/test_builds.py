"""Whole builds: in one sweep, the longer way, and with no kernels at all."""

import pickle
import warnings
from operator import add

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from support import assert_same_bits
from twins import DTYPES, assert_same_sums, typed_values, with_nulls

import sscp_cli
from sscp_cli import kernels
from sscp_cli.core.errors import DataError
from sscp_cli.engine import build, subtotal
from sscp_cli.formats.text import lines

both_precisions = pytest.mark.parametrize("precision", ["double", "extended"])
RECIPES = {
    "plain": {},
    "weights": {"weight": "w", "freq": "f"},
    "classes": {"classes": ["c", "g"], "weight": "w"},
    "groups": {"by": "g", "classes": "c", "freq": "f"},
    "folds": {"folds": 3, "by": "g"},
}


def mixed_table(rows, seed=0):
    rng = np.random.default_rng(seed)
    columns = {dtype: typed_values(rng, dtype, rows) for dtype in DTYPES}
    columns["f8"][::97] = np.nan
    columns |= {
        "huge": rng.normal(size=rows) + 1e9,
        "same": np.full(rows, 0.1),
        "w": rng.uniform(0, 3, rows).round(1),
        "f": rng.integers(4, size=rows),
        "c": rng.choice(["red", "green", 'a "b", c'], rows),
        "g": rng.choice(["north", "south"], rows),
    }
    return pa.table({name: with_nulls(rng, values, 0.01) for name, values in columns.items()})


def built(data, **options):
    return sscp_cli.build(data, vars=[*DTYPES, "huge", "same"], **options)


def written(table, kind, group_rows=700):
    if kind == "csv":
        pyarrow.csv.write_csv(table, "d.csv")
    else:
        pyarrow.parquet.write_table(table, "d.parquet", row_group_size=group_rows)
    return f"d.{kind}"


@pytest.fixture
def sweeps(monkeypatch):
    """For each frame that was offered to the fused path, whether it was taken."""
    taken, fused = [], subtotal.sum_frame

    def watched(*arguments):
        result = fused(*arguments)
        taken.append(result is not None)
        return result

    monkeypatch.setattr(subtotal, "sum_frame", watched)
    return taken


@both_precisions
@pytest.mark.parametrize("recipe", RECIPES)
def test_one_sweep_equals_the_longer_way_and_numpy(
    native, recipe, precision, sweeps, without_kernels, monkeypatch
):
    table, options = mixed_table(1500), RECIPES[recipe] | {"precision": precision}
    sources = [table.slice(3), written(table, "csv" if precision == "double" else "parquet")]
    swept = [built(data, **options) for data in sources]
    assert len(sweeps) >= len(sources) and all(sweeps)
    monkeypatch.setattr(subtotal, "can_fuse", lambda designer: False)
    for data, actual in zip(sources, swept):
        for expected in (built(data, **options), without_kernels(built, data, **options)):
            assert (actual.names, [*actual.groups]) == (expected.names, [*expected.groups])
            assert [e.counts for e in actual.ledger] == [e.counts for e in expected.ledger]
            assert_same_sums(actual.sums, expected.sums)


def test_an_infinity_gets_the_same_message_on_both_paths(native, without_kernels):
    data = pa.table({"x": [1.0, 2.0, np.inf], "y": [1.0, 5.0, 2.0]})
    with pytest.raises(DataError) as compiled:
        sscp_cli.build(data, precision="double")
    with pytest.raises(DataError) as plain:
        without_kernels(sscp_cli.build, data, precision="double")
    assert str(compiled.value) == str(plain.value)


@pytest.mark.parametrize(("kind", "precision"), [("csv", "double"), ("parquet", "extended")])
def test_any_number_of_threads_gives_the_same_bits(native, kind, precision, sweeps, monkeypatch):
    monkeypatch.setattr(lines, "CHUNK", lines.UNIT)
    path = written(mixed_table(30_000 if kind == "csv" else 170_000), kind, 20_000)
    options = {"classes": "c", "by": "g", "weight": "w", "precision": precision}
    one = built(path, threads=1, **options)
    assert sum(sweeps) >= 3
    for threads in (2, 5):
        assert_same_bits(built(path, threads=threads, **options), one)


@both_precisions
def test_sums_from_workers_with_and_without_kernels_add_up(native, precision, without_kernels):
    table, options = mixed_table(2000), RECIPES["groups"] | {"precision": precision}
    parts = built(table[:900], **options), without_kernels(built, table[900:], **options)
    a, b = (pickle.loads(pickle.dumps(part.sums)) for part in parts)
    whole = without_kernels(built, table, **options).sums
    for total in (add(a, b), add(b, a), without_kernels(add, a, b)):
        assert_same_sums(total, whole)


def notes_on_speed(rows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sscp_cli.build({"x": np.arange(rows), "y": np.arange(rows) % 7}, block_rows=100)
    return [str(note.message) for note in caught if "compiled kernels" in str(note.message)]


def test_a_large_build_says_once_that_the_kernels_are_missing(monkeypatch):
    monkeypatch.setattr(build, "LARGE_BUILD", 1000)
    monkeypatch.setattr(kernels, "native", None)
    monkeypatch.delenv(kernels.VARIABLE, raising=False)
    (note,) = notes_on_speed(500)
    assert "C compiler" in note
    assert notes_on_speed(499) == []
    monkeypatch.setenv(kernels.VARIABLE, "0")
    assert notes_on_speed(500) == []


def test_a_large_build_with_the_kernels_says_nothing(native, monkeypatch):
    monkeypatch.setattr(build, "LARGE_BUILD", 1000)
    assert notes_on_speed(500) == []


@pytest.mark.parametrize(("value", "loaded"), [("0", False), ("baseline", True)])
def test_the_variable_turns_the_kernels_off(native, shell, value, loaded):
    code = "from sscp_cli import kernels; print(kernels.native is not None)"
    assert shell(f"python -c '{code}'", SSCP_KERNELS=value).out == f"{loaded}\n"

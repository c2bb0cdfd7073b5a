"""Tables and models with absorbed effects come back from a file as they went in."""

import subprocess
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest
from support import level_sums

from sscp_cli import _FITS
from sscp_cli.core.dd import DD
from sscp_cli.core.effects import EffectEstimates, EffectSums, LevelPairs, LevelSums
from sscp_cli.core.errors import DataError
from sscp_cli.core.keys import Keys
from sscp_cli.core.level_sums import LevelSumsPart
from sscp_cli.core.moments import Moments
from sscp_cli.core.sums import LEVEL_SUMS, Sums
from sscp_cli.files.input import Input
from sscp_cli.formats.saved import read_rectangles
from sscp_cli.models import class_at
from sscp_cli.models.fits.batches import FitBatch
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.model import Model
from sscp_cli.models.fits.saved import model_from, model_rectangle
from sscp_cli.store import effect_estimates, effect_sums, rectangle_rows
from sscp_cli.store.load import table_from
from sscp_cli.store.table_out import table_rectangle
from sscp_cli.store.writers import write_rectangle
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

AWKWARD = ["", " ", " a ", "01", "1", "1.0", "=1+1", "'=1", "-", '"', '"a"', "a,b;c", "a\r\nb"]
AWKWARD += ["\0", "\t", "NA", "META", "_TYPE_", "end=1", "Intercept", "é", "日本", "\ufeff", "\\n"]
TEXT = pa.array(sorted(AWKWARD), pa.large_string())
INTEGERS = pa.array([-(2**63), -1, 0, 2**53, 2**53 + 1, 2**63 - 1], pa.int64())
DIGITS = pa.array(["1", "10", "2"], pa.large_string())
LEVELS = (TEXT, INTEGERS, DIGITS)
ABSORB = (("firm",), ("id",), ("a", "b"))
FORMATS = ["csv", "csv.gz", "parquet"]


def sums_of(rng, names, levels, n, weighted):
    places = [rng.permutation(np.arange(n) % len(each)) for each in levels]
    weights = rng.uniform(0.5, 2, n) if weighted else np.ones(n)
    columns = [np.ones(n), weights, *rng.normal(size=(len(names), n)) * weights]
    effects = tuple(
        LevelSums(each, np.column_stack([np.bincount(place, column) for column in columns]))
        for each, place in zip(levels, places)
    )
    pairs = {}
    for i, j in combinations(range(len(levels)), 2):
        codes, which = np.unique(places[i] * len(levels[j]) + places[j], return_inverse=True)
        first, second = (part.astype(np.int32) for part in np.divmod(codes, len(levels[j])))
        weight = np.bincount(which, weights) if weighted else None
        pairs[i, j] = LevelPairs(first, second, np.bincount(which).astype(float), weight)
    return EffectSums(names, rng.normal(size=len(names)), rng.random(len(names)), effects, pairs)


def table_of(names=("x", "y"), levels=LEVELS, keys=((),), n=100, weighted=False):
    rng, groups, p = np.random.default_rng(1), len(keys), len(names)
    counts = np.full(groups, float(n))
    center, cross = rng.normal(size=(groups, p)), np.tile(np.eye(p), (groups, 1, 1))
    stack = Moments(names, counts, DD(counts), DD(center), DD(cross), np.zeros((groups, p)))
    recipe = Recipe(names, by=("g",) * len(keys[0]), absorb=ABSORB[: len(levels)])
    effects = LevelSumsPart(tuple(sums_of(rng, names, levels, n, weighted) for _ in keys))
    return Table(Sums(Keys.of(recipe.by, keys), stack, {LEVEL_SUMS: effects}), recipe)


def model_of(command="reg", predictor="x"):
    rng = np.random.default_rng(2)

    def equation(response, penalty, levels):
        effects = tuple(
            EffectEstimates(each, rng.normal(size=len(each)), rng.integers(3, size=len(each)))
            for each in levels
        )
        fit = Equation(response, (predictor,), rng.normal(size=1), np.ones(1), 2.0, 1.0, 0.5)
        return replace(fit, penalty=penalty, effects=effects)

    penalties = {"reg": [None], "lasso": [0.1], "ridge-trace": [0.0, 0.5]}[command]
    kind = class_at(_FITS[command])
    fits = [
        kind.of(equation(y, k, levels) for y in ("y", "z") for k in penalties)
        for levels in (LEVELS, (DIGITS, INTEGERS[2:], TEXT))
    ]
    recipe = Recipe((predictor, "y", "z"), by=("g",), absorb=ABSORB)
    batches = [FitBatch(np.array([place]), fit) for place, fit in enumerate(fits)]
    return Model(command, recipe, Keys.of(["g"], [("01",), ("b",)]), batches)


def read(path):
    (rectangle,) = read_rectangles(Input.at(str(path)))
    return rectangle


def saved(rectangle, path):
    write_rectangle(rectangle, str(path))
    return read(path)


def bits(value):
    """A form of nested arrays in which equality is of types and bytes."""
    if isinstance(value, pa.Array):
        return value.type, value.to_pylist()
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, EffectSums):
        return bits(vars(value))
    if isinstance(value, dict):
        return {key: bits(part) for key, part in value.items()}
    return [*map(bits, value)] if isinstance(value, tuple) else value


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"names": ("x",), "levels": LEVELS[:1]},
        {"names": ("Intercept", "b", "a"), "keys": [("01",), ("META",)], "weighted": True},
    ],
)
def test_a_table_comes_back_bit_for_bit(tmp_path, extension, shape):
    table = table_of(**shape)
    rectangle = saved(table_rectangle(table), tmp_path / f"t.{extension}")
    loaded = table_from(rectangle)
    assert rectangle.labels[0][-1] == "format=sscp-table/2"
    assert loaded.recipe == table.recipe
    assert bits(level_sums(loaded)) == bits(level_sums(table))


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_a_long_table_is_written_in_pieces(tmp_path, monkeypatch, extension):
    monkeypatch.setattr(rectangle_rows, "PIECE_CELLS", 110_000)
    monkeypatch.setattr(effect_sums, "_RUN_CELLS", 5001)
    levels = (pa.array(np.arange(9000)), pa.array(np.arange(500)))
    table = table_of(("x",), levels, n=50_001, weighted=True)
    pieces = list(table_rectangle(table))
    assert len(pieces) > 1
    loaded = table_from(saved(pieces, tmp_path / f"t.{extension}"))
    assert bits(level_sums(loaded)) == bits(level_sums(table))


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_tables_laid_end_to_end_come_through_a_pipe(tmp_path, extension):
    path, table = tmp_path / f"t.{extension}", table_of()
    write_rectangle(table_rectangle(table), str(path))
    with subprocess.Popen(["cat", path, path], stdout=subprocess.PIPE) as cat:
        rectangles = list(read_rectangles(Input.at(f"/dev/fd/{cat.stdout.fileno()}")))
    assert [bits(level_sums(table_from(each))) for each in rectangles] == [
        bits(level_sums(table))
    ] * 2


@pytest.mark.parametrize("type_", ["sscp", "cov", "corr"])
def test_the_layouts_for_sas_are_refused(type_):
    with pytest.raises(DataError, match=f"--type {type_} cannot hold absorbed effects"):
        table_rectangle(table_of(), type_)


def test_a_rounded_or_renamed_table_is_refused(tmp_path):
    whole = saved(table_rectangle(table_of()), tmp_path / "t.csv")
    rounded = np.vectorize(lambda value: float(f"{value:.15g}"))(whole.values)
    renamed = [("LEVEL1", "001") if row == ("LEVEL1", "01") else row for row in whole.labels]
    for changed in (replace(whole, values=rounded), replace(whole, labels=renamed)):
        with pytest.raises(DataError, match="absorbed effects is used only as it was written"):
            table_from(changed)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda pair: pair._replace(first=pair.first + 1), "level that is not there"),
        (lambda pair: pair._replace(first=pair.first - 1), "level that is not there"),
        (lambda pair: pair._replace(count=pair.count * 2), "count1_2 rows are not"),
        (lambda pair: pair._replace(weight=np.append(pair.count, 1)), "wrong length"),
        (lambda pair: pair._replace(weight=pair.count * np.nan), "is empty"),
    ],
)
def test_impossible_pairs_are_damage(tmp_path, change, problem):
    table = table_of()
    pairs = level_sums(table)[()].pairs
    pairs[0, 1] = change(pairs[0, 1])
    with pytest.raises(DataError, match=f"is damaged.*{problem}"):
        table_from(saved(table_rectangle(table), tmp_path / "t.csv"))


def test_an_empty_or_repeated_level_is_damage(tmp_path):
    empty = table_of()
    counts = level_sums(empty)[()].effects[0].sums[:, 0]
    counts[:2] = 0, counts[:2].sum()
    repeated = table_of(levels=(pa.array([1, 1, 2]),))
    for table, problem in ((empty, "count1 rows are not"), (repeated, "levels of an")):
        with pytest.raises(DataError, match=f"is damaged.*{problem}"):
            table_from(saved(table_rectangle(table), tmp_path / "t.csv"))


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("predictor", ["x", "_COMPONENT_"])
@pytest.mark.parametrize("command", ["reg", "ridge-trace", "lasso"])
def test_a_model_keeps_the_effects_of_each_equation(tmp_path, extension, command, predictor):
    def contents(model):
        return {
            key: [
                bits((e.response, e.names, e.penalty, e.slopes, e.effects)) for e in fit.equations
            ]
            for key, fit in model.fits.items()
        }

    model = model_of(command, predictor)
    rectangle = saved(model_rectangle(model), tmp_path / f"m.{extension}")
    loaded = model_from(rectangle)
    assert "format=sscp-model/2" in rectangle.labels[0]
    assert loaded.recipe == model.recipe
    assert contents(loaded) == contents(model)


def test_a_model_without_its_effect_rows_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(effect_estimates, "estimate_rows", lambda *given: [])
    with pytest.raises(DataError, match=r"is damaged.*the rows of an absorbed effect"):
        model_from(saved(model_rectangle(model_of()), tmp_path / "m.csv"))


def test_a_model_that_lacks_its_effects_is_not_saved():
    model = model_of()
    batches = [
        replace(batch, fit=batch.fit.of(replace(e, effects=()) for e in batch.fit.equations))
        for batch in model.batches
    ]
    with pytest.raises(DataError, match="no estimates of the absorbed effects"):
        model_rectangle(replace(model, batches=batches))

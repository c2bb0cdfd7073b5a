"""The fourth law for models: among many, each group is saved and scored as if it were alone."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sscp_cli
from sscp_cli.models import batching
from sscp_cli.models.fits import batches, saved, scoring
from sscp_cli.models.fits.components import Components
from sscp_cli.store import rectangle_rows
from sscp_cli.store.writers import write_rectangle
from sscp_cli.table.saved_levels import older_spellings

# What is done to the rows of every other group, in turn. Each kind comes twice, to be a batch.
DEGENERATE = (
    lambda rows: rows[:1],
    lambda rows: rows[:3],
    lambda rows: rows.assign(x1=2.5),
    lambda rows: rows.assign(x2=2 * rows.x1 + 1),
    lambda rows: rows[rows.c != "a"],
    lambda rows: rows[rows.c != "b"],
    lambda rows: rows.assign(x1=rows.x1 * (rows.c != "b")),
)
GROUPS = 4 * len(DEGENERATE)
ANALYSES = {
    "responses": partial(sscp_cli.reg, y=["y", "z"], x=["x1", "x2"], weight="w"),
    "classes": partial(sscp_cli.reg, formula="y ~ x1*c + x2"),
    "pca": partial(sscp_cli.pca, vars=["x1", "x2", "z"], k=1),
}


def rows_of(groups, seed, degenerate=(), levels="abc"):
    """Values are in 64ths, so that dependences are exact."""
    rng, parts = np.random.default_rng(seed), []
    for key in range(groups):
        size = int(rng.integers(12, 18))
        x1, x2, e, z = rng.integers(-200, 200, (4, size)) / 64
        rows = pd.DataFrame({"g": key, "x1": x1, "x2": x2, "y": key + x1 + e, "z": z})
        rows = rows.assign(w=rng.integers(1, 5, size) / 2, c=np.resize([*levels], size))
        is_degenerate = key % 2 and degenerate
        parts.append(degenerate[key // 2 % len(degenerate)](rows) if is_degenerate else rows)
    return pd.concat(parts).sample(frac=1, random_state=seed).reset_index(drop=True)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(warning.message) for warning in caught]


def scored(model, data, **options):
    return quietly(sscp_cli.score, model, data, **options)[0].to_pandas()


def reloaded(model, path):
    sscp_cli.save(model, path)
    return sscp_cli.load_model(path)


def not_estimable(said):
    return sum(int(text.split()[4]) for text in said if text.startswith("The model cannot estim"))


@pytest.mark.parametrize(("precision", "extension"), [("double", "csv"), ("extended", "parquet")])
@pytest.mark.parametrize("name", ANALYSES)
def test_a_group_is_scored_as_by_a_model_of_its_own_rows(
    name, precision, extension, tmp_path, monkeypatch
):
    monkeypatch.setattr(batching, "BATCH_GROUPS", 20)
    analyse, rows = partial(ANALYSES[name], precision=precision), rows_of(GROUPS, 0, DEGENERATE)
    new = rows_of(GROUPS + 1, 1, levels="abcabcd")  # with a group and a level that are unseen
    model = quietly(analyse, rows, by="g")[0].model
    loaded = reloaded(model, tmp_path / f"m.{extension}")
    assert len(loaded.batches) == len(model.batches) <= len(DEGENERATE)
    among, said = quietly(sscp_cli.score, loaded, new)
    among, doubtful = among.to_pandas(), 0
    np.testing.assert_allclose(scored(model, new), among, 1e-12, 1e-12)
    for key, new_rows in new.groupby("g"):
        found = among.loc[new_rows.index].dropna(axis=1, how="all")
        if (rows.g == key).sum() < 2:
            assert found.empty
            continue
        own = quietly(analyse, rows[rows.g == key].drop(columns="g"))[0].model
        alone, said_alone = quietly(sscp_cli.score, own, new_rows)
        alone = alone.to_pandas().dropna(axis=1, how="all")
        assert list(found) == list(alone)
        np.testing.assert_allclose(found, alone, 1e-8, 1e-8)
        doubtful += not_estimable(said_alone)
    assert not_estimable(said) == doubtful
    assert doubtful or name == "pca"
    assert not not_estimable(quietly(sscp_cli.score, loaded, rows)[1])


@pytest.mark.parametrize("call_cells", [0, 600, 1 << 15], ids=["alone", "mixed", "gathered"])
def test_predictions_and_intervals_are_those_of_statsmodels(call_cells, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "CALL_CELLS", call_cells)
    monkeypatch.setattr(batches, "GATHERED_CELLS", 1000)
    monkeypatch.setattr(scoring, "MANY_LEVELS", 2)
    rows, new = rows_of(6, 2), rows_of(6, 3)
    new = new[(new.g < 3) | (new.groupby("g").cumcount() < 6)].reset_index(drop=True)
    model = sscp_cli.reg(rows, formula="y ~ x1 + c", weight="w", by="g").model
    found = scored(reloaded(model, tmp_path / "m.parquet"), new)
    for key, new_rows in new.groupby("g"):
        own = rows[rows.g == key]
        fit = smf.wls("y ~ x1 + c", own, weights=own.w).fit()
        expected = fit.get_prediction(new_rows, weights=new_rows.w).summary_frame()
        np.testing.assert_allclose(
            found.drop(columns="residual").loc[new_rows.index], expected.drop(columns="mean_se")
        )


def test_the_saved_estimates_and_covariances_are_each_groups_own_and_in_order(tmp_path):
    rows = rows_of(GROUPS, 0, DEGENERATE[2:])
    model = quietly(sscp_cli.reg, rows, formula="y ~ x1 + x2 + c", by="g")[0].model
    sscp_cli.save(model, tmp_path / "m.csv")
    cells = pd.read_csv(tmp_path / "m.csv").dropna(subset="g")
    assert cells.g.is_monotonic_increasing
    for key in range(0, GROUPS, 6):
        fit, own = smf.ols("y ~ x1 + x2 + c", rows[rows.g == key]).fit(), cells[cells.g == key]
        terms, own = ["Intercept", "x1", "x2"], own.set_index("_TYPE_")
        np.testing.assert_allclose(own.loc[["PARMS"], terms].iloc[0], fit.params[terms])
        np.testing.assert_allclose(own.loc["COV", terms][:3], fit.cov_params().loc[terms, terms])


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_the_errors_in_a_table_are_those_of_its_rows(precision):
    rows, new = rows_of(GROUPS, 0, DEGENERATE), rows_of(GROUPS + 1, 1)
    model = quietly(sscp_cli.reg, rows, formula="y ~ x1 + x2 + c", by="g")[0].model
    table = sscp_cli.build(new, vars=["y", "x1", "x2"], by=["c", "g"], precision=precision)
    errors, said = quietly(sscp_cli.score, model, table, by="g")
    residuals = scored(model, new).residual.groupby(new.g)
    expected = [range(GROUPS + 1), residuals.count(), residuals.mean()]
    expected.append(residuals.apply(lambda each: np.sqrt((each**2).mean())))
    found = errors.to_pandas()[["g", "n", "bias", "rmse"]].astype(float)
    np.testing.assert_allclose(found, np.transpose(expected), 1e-9)
    assert any(text.startswith('Groups "g=3", "g=5", "g=7", ') for text in said)


def test_a_model_within_groups_goes_through_the_means_of_each(tmp_path):
    rows, new = rows_of(9, 4, DEGENERATE[:3]), rows_of(9, 5)
    model = sscp_cli.reg(rows, y="y", x=["x1", "x2"], weight="w", by="g", within=True).model
    fit = smf.wls("y ~ x1 + x2 + C(g)", rows, weights=rows.w).fit()
    expected = fit.get_prediction(new, weights=new.w).summary_frame().drop(columns="mean_se")
    sscp_cli.save(model, tmp_path / "m.csv")
    np.testing.assert_allclose(scored(tmp_path / "m.csv", new).drop(columns="residual"), expected)
    intercepts = pd.read_csv(tmp_path / "m.csv").query("_TYPE_ == 'PARMS'").Intercept
    origins = pd.DataFrame({"g": range(9), "x1": 0.0, "x2": 0.0})
    np.testing.assert_allclose(intercepts, fit.predict(origins))


def test_fits_that_are_made_one_by_one_are_joined_and_pickle():
    rows = rows_of(4, 6)
    analyse = partial(sscp_cli.ridge_trace, y="y", x=["x1", "x2"], lambdas=[0.5])
    result = pickle.loads(pickle.dumps(analyse(rows, by="g")))
    assert len(result.model.batches) == 1
    for key, own in rows.groupby("g"):
        np.testing.assert_allclose(result.predict(rows)[own.index], analyse(own).predict(own))
        assert result.model.fits[str(key),].equations[0].level == pytest.approx(own.y.mean())


def test_an_analysis_of_batches_may_have_a_fit_of_one_group(tmp_path, monkeypatch):
    rows = rows_of(5, 7)
    expected = ANALYSES["pca"](rows, by="g").predict(rows)
    monkeypatch.setattr(Components, "PER_GROUP", ())
    fitted = ANALYSES["pca"](rows, by="g").model
    for model in (fitted, reloaded(fitted, tmp_path / "m.csv")):
        assert len(model.batches) == 5
        np.testing.assert_allclose(scored(model, rows), expected)


def test_a_model_in_pieces_with_keys_spelled_out_is_the_same_file(tmp_path, monkeypatch):
    rows = rows_of(GROUPS, 0, DEGENERATE)
    rows = rows.assign(g=rows.g.map('0{}, "é"'.format), h=rows.g % 2)
    model = quietly(ANALYSES["responses"], rows, by=["h", "g"])[0].model
    sscp_cli.save(model, tmp_path / "whole.csv")
    monkeypatch.setattr(saved, "PIECE_CELLS", 200)
    monkeypatch.setattr(rectangle_rows, "PIECE_CELLS", 1)
    monkeypatch.setattr(rectangle_rows, "PIECE_ROWS", 1)
    pieces = [*saved.model_rectangle(model)]
    write_rectangle(pieces, str(tmp_path / "pieces.csv"))
    assert len(pieces) > 3
    assert (tmp_path / "pieces.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert [*sscp_cli.load_model(tmp_path / "pieces.csv").keys] == [*model.keys]
    np.testing.assert_allclose(scored(tmp_path / "pieces.csv", rows), scored(model, rows))


def test_groups_of_another_programs_model_may_differ_in_labels_or_empty_cells(tmp_path):
    (tmp_path / "m.csv").write_text(
        "g,_MODEL_,_TYPE_,_DEPVAR_,_RMSE_,Intercept,u,v,y\n"
        "a,M,PARMS,y,1,10,1,.,-1\nb,M,PARMS,y,1,20,.,2,-1\n"
        "c,M,PARMS,y,1,30,3,.,-1\nd,N,PARMS,y,1,40,4,.,-1\n"
    )
    found = scored(tmp_path / "m.csv", {"g": [*"dcba"], "u": [1] * 4, "v": [100] * 4})
    np.testing.assert_allclose(found.predicted_M_y, [np.nan, 33, 220, 11])
    np.testing.assert_allclose(found.predicted_N_y, [44, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_cell_in_one_group_among_many_is_damage(value, tmp_path):
    sscp_cli.save(ANALYSES["responses"](rows_of(5, 8), by="g").model, tmp_path / "m.parquet")
    cells = pd.read_parquet(tmp_path / "m.parquet")
    cells.loc[(cells.g == "3") & (cells["_TYPE_"] == "MEAN"), "x2"] = value
    cells.to_parquet(tmp_path / "m.parquet")
    with pytest.raises(sscp_cli.SscpError, match=r"is damaged.*a cell that the model needs"):
        quietly(sscp_cli.load_model, tmp_path / "m.parquet")


def test_every_level_of_an_older_spelling_is_found():
    older = {"4": "4.0", "true": "True", "a": " a", "b": "b ", "caf\xe9s": "cafe\u0301s"}
    assert older_spellings({"g": [*older.values(), "7", "as it was"]}) == {"g": older}

"""The fourth law: among many, each group has the numbers and warnings of its own rows alone."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sscp_cli
from sscp_cli.models import batching
from sscp_cli.results import answer

# What is done to a sound group's rows, in turn.
DEGENERATE = (
    lambda rows: rows[:1],
    lambda rows: rows[:2],
    lambda rows: rows[:3],
    lambda rows: rows.assign(x1=2.5),
    lambda rows: rows.assign(x1=0.0),
    lambda rows: rows.assign(x2=2 * rows.x1),
    lambda rows: rows.assign(x2=2 * rows.x1 + 1),
    lambda rows: rows.assign(y=7.0),
    lambda rows: rows.assign(c="b"),
    lambda rows: rows[rows.c != "a"],
    lambda rows: rows.assign(x2=rows.x1 + rows.x2 * 2.0**-17),
    lambda rows: rows.assign(x1=rows.x1 + 2.0**30),
)
ANALYSES = {
    "reg": partial(sscp_cli.reg, y="y", x=["x1", "x2"], stb=True, covb=True),
    "responses": partial(sscp_cli.reg, y=["y", "z"], x=["x1", "x2"], standardize=True),
    "weights": partial(sscp_cli.reg, y="y", x=["x1", "x2"], weight="w", intercept=False),
    "classes": partial(sscp_cli.reg, formula="y ~ x1 + x2 + c", reference="c=a"),
    "hc1": partial(sscp_cli.reg, y=["y", "z"], x=["x1", "x2"], weight="w", robust="hc1"),
    "products": partial(sscp_cli.reg, formula="y ~ x1 * c + x2", reference="c=a"),
    "hc0": partial(sscp_cli.reg, formula="y ~ x1 * c + x2", reference="c=a", robust="hc0"),
    "hc3": partial(sscp_cli.reg, formula="y ~ x1 + x2 + c", reference="c=a", robust="hc3"),
    "sandwich": lambda rows, **options: sscp_cli.reg(
        sscp_cli.build(rows, vars=["y", "z", "x1", "x2"], weight="w", sandwich=True, **options),
        y=["y", "z"],
        robust="hc1",
    ),
    "corr": partial(sscp_cli.corr, vars=["y", "x1", "x2"], cov=True),
    "correlations": partial(sscp_cli.corr, vars=["y", "x1"], with_vars=["x2"]),
    "pca": partial(sscp_cli.pca, vars=["y", "x1", "z"], k=1),
}


def rows_of(groups, seed=0, degenerate=DEGENERATE):
    """Every other group is degenerate. Values are in 64ths, so that dependences are exact."""
    rng, parts = np.random.default_rng(seed), []
    for key in range(groups):
        size = int(rng.integers(9, 15))
        x1, x2, e, z = rng.integers(-200, 200, (4, size)) / 64
        rows = pd.DataFrame({"g": key, "x1": x1, "x2": x2, "y": 1 + x1 + e, "z": z})
        rows = rows.assign(w=rng.integers(1, 5, size) / 2, c=np.resize(["a", "b", "c"], size))
        parts.append(
            degenerate[key // 2 % len(degenerate)](rows) if key % 2 and degenerate else rows
        )
    return pd.concat(parts).sample(frac=1, random_state=seed)


def quietly(analyse, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return analyse(*arguments, **options), [str(warning.message) for warning in caught]


def assert_same_table(among, alone, tolerance):
    assert list(among.columns) == list(alone.columns)
    for name in among.columns.keys() - {"digits"}:
        if among.arrays[name].dtype.kind == "f":
            np.testing.assert_allclose(among[name], alone[name], tolerance, tolerance, err_msg=name)
        else:
            assert among[name] == alone[name]


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("name", ANALYSES)
def test_a_group_is_answered_as_if_it_were_alone(name, precision, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_GROUPS", 30)
    analyse, rows = partial(ANALYSES[name], precision=precision), rows_of(4 * len(DEGENERATE))
    result, _ = quietly(analyse, rows, by="g")
    assert max(len(batch.keys) for batch in result.results) > 10
    groups = {int(group.key[0]): group for group in result.groups}
    assert list(groups) == sorted(groups)
    for key, own_rows in rows.groupby("g"):
        try:
            (alone,) = quietly(analyse, own_rows.drop(columns="g"))[0].groups
        except sscp_cli.SscpError as error:
            # Alone, a reference that has no rows is a mistake; among others, it is a warning.
            assert key not in groups or "c=a" in str(groups[key].warnings), error
            continue
        group = groups[key]
        assert (group.n, list(group.tables)) == (alone.n, list(alone.tables))
        assert group.warnings == alone.warnings
        # Where digits are lost, the order in which the rows were summed shows.
        is_ill = key % 2 and key // 2 % len(DEGENERATE) >= 10
        for table in alone.tables:
            assert_same_table(group.table(table), alone.table(table), 1e-3 if is_ill else 1e-8)
        assert [fit["n"] for fit in group.fits] == [fit["n"] for fit in alone.fits]


def test_the_rows_of_a_table_keep_the_order_of_the_groups_and_agree_with_statsmodels(monkeypatch):
    monkeypatch.setattr(batching, "BATCH_GROUPS", 10)
    monkeypatch.setattr(answer, "PIECE_GROUPS", 7)
    rows = rows_of(48)
    table = quietly(sscp_cli.reg, rows, y="y", x="x1", by="g")[0]["coefficients"].to_pandas()
    assert list(table.columns)[-1] == "n"
    assert table.g.astype(int).is_monotonic_increasing
    for key in range(0, 48, 2):
        own = rows[rows.g == key]
        fit = sm.OLS(own.y, sm.add_constant(own.x1)).fit()
        expected = np.column_stack(
            [fit.params, fit.bse, fit.pvalues, fit.conf_int(), [len(own)] * 2]
        )
        found = table[table.g == str(key)][["estimate", "std_error", "p", "ci_low", "ci_high", "n"]]
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_batch_pickles_and_its_model_scores_each_group_by_its_own_fit():
    rows = rows_of(8, degenerate=())
    result = sscp_cli.reg(rows, y="y", x="x1", by="g")
    copy = pickle.loads(pickle.dumps(result))
    assert copy["fit"] == result["fit"]
    assert [group.fits for group in copy.groups] == [group.fits for group in result.groups]
    predicted = copy.predict(rows).ravel()
    for key, own in rows.groupby("g"):
        expected = np.polyval(np.polyfit(own.x1, own.y, 1), own.x1)
        np.testing.assert_allclose(predicted[rows.g == key], expected)


def test_many_warnings_of_one_kind_do_not_hide_another():
    sizes = [*range(2, 16), 1]
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(sum(sizes), 15))).add_prefix("x")
    _, said = quietly(sscp_cli.reg, rows.assign(g=np.repeat(range(15), sizes)), y="x0", by="g")
    exact = [text for text in said if "no degrees of freedom" in text]
    assert len(exact) == batching.MOST_OF_A_KIND + 1
    assert exact[-1].startswith('Groups "g=10", "g=11", "g=12", "g=13": 4 more warnings of this')
    assert 'Group "g=14": No result. 1 row is too few to fit a line.' in said


def test_progress_counts_the_groups(monkeypatch):
    class Progress(list):
        working = list.append

        def __call__(self, *_):
            pass

    monkeypatch.setattr(batching, "BATCH_GROUPS", 4)
    progress = Progress()
    sscp_cli.corr(rows_of(11, degenerate=()), ["x1", "y"], by="g", progress=progress)
    assert progress[-2:] == ["5 of 11 groups analysed", "9 of 11 groups analysed"]


def test_a_model_that_absorbs_the_groups_leaves_the_others_their_keys():
    table = sscp_cli.build(rows_of(3, degenerate=())[["g", "x1", "y"]], by="g")
    fit = sscp_cli.reg(table, formula=["y ~ x1", "y ~ x1 | g"])["fit"]
    assert fit["g"] == ["0", "1", "2", ""]


def test_a_key_that_is_called_n_keeps_its_name():
    rows = rows_of(2, degenerate=()).rename(columns={"g": "n"})
    table = sscp_cli.reg(rows, y="y", x="x1", by="n")["coefficients"]
    assert table["n"] == ["0", "0", "1", "1"]
    assert table["n_"] == rows.groupby("n").size().repeat(2).tolist()


@pytest.mark.parametrize("formulas", [["y ~ x1", "y ~ x1 | g"], ["y ~ x1 | g", "y ~ x1"]])
def test_models_that_keep_different_keys_have_each_under_its_own_name(formulas):
    table = sscp_cli.build(rows_of(7, degenerate=())[["g", "c", "x1", "y"]], by=["g", "c"])
    result, _ = quietly(sscp_cli.reg, table, formula=formulas)
    absorbing = result["fit"].rows_where("model", "y ~ x1 | g")
    assert (absorbing["g"], absorbing["c"]) == (["", "", ""], ["a", "b", "c"])
    assert "for each of 21 groups" in str(result)

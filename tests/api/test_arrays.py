"""Arrays as arguments, `predict`, and the arithmetic of tables, against scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, RidgeClassifier
from support import assert_same_bits, close

import sscp_cli
from sscp_cli import DataError, UsageError

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 3))
Y = X @ RNG.normal(size=(3, 2)) + RNG.normal(size=(90, 2))
W = RNG.uniform(1, 2, 90)
LABELS = (X + RNG.normal(size=X.shape)).argmax(axis=1)
NAMED = dict(zip("aby", X.T))
FORMS = [X, X.tolist(), sparse.csr_array(X), pd.DataFrame(X), pl.DataFrame(NAMED), pa.table(NAMED)]


@pytest.mark.parametrize(
    ("x", "y"),
    [*zip(FORMS, [Y[:, :1], Y[:, 0].tolist(), Y, pd.Series(Y[:, 0]), Y, pl.Series(Y[:, 1])])],
)
def test_reg_predicts_as_scikit_learn_does(x, y):
    truth = LinearRegression().fit(X, y, W).predict(X)
    predicted = sscp_cli.reg(x, y, weight=W).predict(x)
    assert predicted.shape == truth.shape
    close(predicted, truth)


@pytest.mark.parametrize(
    ("x", "labels"), [*zip(FORMS, [LABELS, LABELS > 0, np.array([*"pqr"])[LABELS], LABELS * 2.0])]
)
def test_classifiers_give_back_the_labels(x, labels):
    count = len({*labels})
    truth = LinearDiscriminantAnalysis(priors=[1 / count] * count).fit(X, labels).predict(X)
    assert sscp_cli.discrim(x, labels, lambdas=1, gammas=0).predict(x).tolist() == truth.tolist()
    probe = sscp_cli.ridge_trace(x, pd.Categorical(labels), lambdas=3, scale="none")
    assert probe.predict(x).tolist() == RidgeClassifier(3).fit(X, labels).predict(X).tolist()


def test_pca_transforms_an_array_by_the_fitted_names():
    result = pickle.loads(pickle.dumps(sscp_cli.pca(pd.DataFrame(NAMED), cov=True, k=2)))
    close(abs(result.predict(X)), abs(PCA(2).fit_transform(X)))
    with pytest.raises(DataError, match="has 4 columns"):
        result.predict(np.c_[X, W])


def test_groups_clusters_and_partners_as_values():
    predicted = sscp_cli.reg(X, Y[:, 0], by=LABELS).predict(X, by=LABELS)
    own = LABELS == 1
    close(predicted[own], LinearRegression().fit(X[own], Y[own, 0]).predict(X[own]))
    named = sscp_cli.reg(NAMED | {"u": W, "g": LABELS}, "u", cluster="g")["coefficients"]
    close(sscp_cli.reg(X, W, cluster=LABELS)["coefficients"]["std_error"], named["std_error"])
    close(sscp_cli.corr(X, W)["matrix"]["y"], np.corrcoef(X.T, W)[3, :3])


def test_cancorr_takes_two_matrices():
    left, right = (np.linalg.qr(part - part.mean(axis=0))[0] for part in (X, Y))
    found = sscp_cli.cancorr(X, Y)["correlations"]
    close(found[[*found.columns][1]], np.linalg.svd(left.T @ right)[1])


def test_a_series_is_one_predictor_and_a_missing_row_keeps_its_place():
    result = sscp_cli.reg(pd.Series(W, name="w"), pd.Series(2 * W, name="twice"))
    assert result["fit"]["response"] == ["twice"]
    np.testing.assert_allclose(result.predict(np.array([np.nan, 4.0])), [np.nan, 8])


@pytest.mark.parametrize("y", [[0, 2], np.array([0, 2]), pd.Index([0, 2]), pd.Series(["0", "2"])])
def test_names_stay_names(y):
    assert sscp_cli.reg(pd.DataFrame(X), y)["fit"]["response"] == ["0", "2"]


@pytest.mark.parametrize(
    ("x", "y", "error", "message"),
    [
        (X, W[1:], DataError, "89 rows and the data have 90"),
        (X, ["p", "q"] * 20, DataError, "40 rows"),
        (pd.DataFrame(X), pd.Series(W)[::-1], DataError, "indexes of y and the data differ"),
        (NAMED, pd.Series(W, name="a"), UsageError, "so is another column"),
        (X, np.ones((90, 2, 2)), UsageError, "shape"),
        (iter([NAMED]), W, UsageError, "Values go only with"),
        (iter([NAMED]), Y, UsageError, "holds values"),
    ],
)
def test_values_that_do_not_fit_are_refused(x, y, error, message):
    with pytest.raises(error, match=message):
        sscp_cli.reg(x, y)


def test_tables_add_and_subtract_with_the_checks_of_the_functions():
    for i in range(3):
        pd.DataFrame(X[30 * i : 30 * i + 30], columns=[*"abc"]).to_parquet(f"{i}.parquet")
    a, b, c = (sscp_cli.build(f"{i}.parquet") for i in range(3))
    total = sum([a, b, pickle.loads(pickle.dumps(c))])
    assert isinstance(total, sscp_cli.Table)
    close(total.moments.covariance(), np.cov(X.T))
    assert_same_bits(total - c, sscp_cli.subtract(total, c))
    close((total - a - c).moments.covariance(), np.cov(X[30:60].T))
    for wrong in (lambda: total + a, lambda: a - b, lambda: a + sscp_cli.build(X)):
        with pytest.raises(DataError):
            wrong()
    with pytest.raises(TypeError):
        1 + a


@pytest.mark.parametrize(
    "x",
    [
        pd.Series([*X]),
        pd.Series([*X.astype(">f8")]),
        pl.Series("text embedding", X),
        pd.DataFrame({"a": [*X[:, :2]], "b": X[:, 2:].tolist()}),
        pa.table({"e": X.tolist()}),
        {"e": X},
        {"e": sparse.csr_array(X)},
    ],
)
def test_data_that_are_all_vectors_are_used_unnamed(x):
    truth = LinearRegression().fit(X, Y[:, 0]).predict(X)
    fit = sscp_cli.reg(x, Y[:, 0])
    close(fit.predict(x), truth)
    close(abs(sscp_cli.pca(x, cov=True, k=2).predict(x)), abs(PCA(2).fit_transform(X)))
    assert (sscp_cli.discrim(x, LABELS).predict(x) == sscp_cli.discrim(X, LABELS).predict(X)).all()


def test_a_model_of_one_column_of_vectors_predicts_from_their_matrix():
    data = {"e": X, "y": Y[:, 0], "w": W}
    truth = LinearRegression().fit(X, Y[:, 0]).predict(X)
    close(sscp_cli.reg(data, "y", "e").predict(X), truth)
    close(sscp_cli.reg(sscp_cli.build(data, vars="e,y"), "y", "e").predict(X), truth)
    with pytest.raises(DataError, match="length 2, where 3"):
        sscp_cli.reg(data, "y", "e").predict(X[:, :2])
    close(sscp_cli.reg(X, pd.Series([*Y])).predict(X), LinearRegression().fit(X, Y).predict(X))


def test_part_of_a_frame_names_its_columns():
    frame = pd.DataFrame(NAMED)
    for part in (frame[["a", "b"]], frame[["a", "b"]].head(0)):
        assert str(sscp_cli.corr(frame, part)) == str(sscp_cli.corr(frame, "a,b"))
    assert str(sscp_cli.reg(frame, frame[["y"]], frame[["a"]])) == str(
        sscp_cli.reg(frame, "y", "a")
    )
    with pytest.raises(UsageError, match="so is another column"):
        sscp_cli.corr(frame, frame + 1)


def test_values_are_refused_where_only_names_go():
    with pytest.raises(UsageError, match="vars holds values"):
        sscp_cli.pca(X, Y[:, 0])
    with pytest.raises(UsageError, match="absorb holds values"):
        sscp_cli.reg(X, Y, absorb=LABELS)


def test_vectors_in_an_unknown_spelling_are_a_warning():
    with pytest.warns(sscp_cli.SscpWarning, match="looks like vectors"):
        sscp_cli.pca({"e": [str(tuple(row)) for row in X.tolist()]}, "e")

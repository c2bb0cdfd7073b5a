import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from sklearn.decomposition import PCA
from support import close, correlated, frame

import sscp_cli


def matrix(result, name="matrix"):
    return frame(result[name]).iloc[:, 1:].to_numpy()


def test_correlations_p_values_and_fisher_intervals():
    data = correlated(40, 3)
    result = sscp_cli.corr(data, alpha=0.1)
    close(matrix(result), data.corr())
    close(matrix(sscp_cli.corr(data, cov=True)), data.cov())
    assert len(result["pairs"]) == 6
    for row in result["pairs"].rows():
        truth = scipy.stats.pearsonr(data[row["a"]], data[row["b"]])
        close(
            [row[k] for k in ("r", "p", "ci_low", "ci_high")],
            [*truth, *truth.confidence_interval(0.9)],
        )


def test_partial_correlation_is_that_of_residuals():
    data = correlated(40, 4)
    controls = sm.add_constant(data[["x1", "x2"]])
    residuals = data[["x3", "x4", "y"]].apply(lambda column: sm.OLS(column, controls).fit().resid)
    result = sscp_cli.corr(data, partial="x1,x2")
    close(matrix(result), residuals.corr())
    close(result["pairs"]["p"][1], sm.OLS(data.y, controls.assign(x3=data.x3)).fit().pvalues.x3)
    close(matrix(sscp_cli.corr(data, partial="x1,x2", cov=True)), residuals.cov() * 39 / 37)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_pairwise_equals_pandas_after_saving_merging_and_subtracting(precision):
    data = correlated(300, 4) + np.array([1e8, 0, 0, 0, 0])
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.2)
    for name, part in (("a", data[:100]), ("b", data[100:])):
        part.to_parquet(f"{name}.parquet")
        sscp_cli.build(
            f"{name}.parquet",
            missing="pairwise",
            precision=precision,
            block_rows=64,
            output=f"{name}.csv",
        )
    total = sscp_cli.merge(["a.csv", "b.csv"])
    close(matrix(sscp_cli.corr(total)), data.corr(), 1e-6)
    close(matrix(sscp_cli.corr(total, cov=True)), data.cov(), 1e-6)
    assert sscp_cli.corr(total)["pairs"]["n"][0] == len(data[["x1", "x2"]].dropna())
    close(
        frame(sscp_cli.info(total)["variables"])[["n", "mean", "std"]].T,
        data.agg(["count", "mean", "std"]),
        1e-7,
    )
    close(matrix(sscp_cli.corr(sscp_cli.subtract(total, "a.csv"))), data[100:].corr(), 1e-6)


@pytest.mark.parametrize(
    "command",
    ["reg -y y", "pca --no-center", "lasso -y y", "ridge-trace", "discrim", "corr --partial y"],
)
def test_one_consistent_matrix_is_needed(sscp, command):
    sscp_cli.build(correlated(9, 2), missing="pairwise", output="t.csv")
    assert "needs one consistent matrix" in sscp(*command.split(), "t.csv", code=1).err


def test_a_constant_column_is_named():
    data = correlated(20, 2).assign(c=1.5)
    with pytest.warns(sscp_cli.SscpWarning, match='constant: "c"'):
        assert np.isnan(sscp_cli.corr(data)["matrix"]["c"]).all()
    with pytest.warns(sscp_cli.SscpWarning, match='left out: "c"'):
        assert sscp_cli.pca(data)["loadings"]["variable"] == ["x1", "x2", "y"]


@pytest.mark.parametrize("cov", [False, True])
def test_components_and_scores_equal_scikit_learn(cov):
    data = correlated(100, 4)
    scaled = data if cov else data / data.std()
    truth, result = PCA(3).fit(scaled), sscp_cli.pca(data, cov=cov, k=3)
    signs = np.sign(truth.components_.sum(axis=1))
    close(result["eigenvalues"]["eigenvalue"], truth.explained_variance_)
    close(result["eigenvalues"]["cumulative"], truth.explained_variance_ratio_.cumsum())
    close(matrix(result, "loadings"), truth.components_.T * signs, 1e-7)
    sscp_cli.save(result.model, "model.csv")
    close(sscp_cli.score("model.csv", data).to_pandas(), truth.transform(scaled) * signs, 1e-7)


def test_uncentred_components_are_the_svd():
    data = correlated(50, 3)
    left, values, right = np.linalg.svd(data, full_matrices=False)
    result = sscp_cli.pca(data, cov=True, center=False)
    close(result["eigenvalues"]["eigenvalue"], values**2 / 50)
    sscp_cli.save(result.model, "model.parquet")
    close(
        sscp_cli.score("model.parquet", data).to_pandas(),
        left * values * np.sign(right.sum(axis=1)),
        1e-7,
    )


def test_a_sum_of_zero_takes_its_sign_from_the_first_entry():
    close(matrix(sscp_cli.pca(correlated(30, 1)), "loadings")[0], [0.5**0.5] * 2)

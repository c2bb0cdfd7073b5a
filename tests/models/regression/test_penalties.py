import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import close, correlated, frame

import sscp_cli

LAMBDAS = [0.0, 0.01, 1.0, 300.0]


def estimates(result):
    table = frame(result["coefficients"])
    return table.estimate.to_numpy().reshape(table["lambda"].nunique(), -1)


@pytest.mark.parametrize("scale", ["corr", "sd", "none"])
@pytest.mark.parametrize("penalize", [False, True])
def test_ridge_equals_the_explicit_projection(scale, penalize):
    data, w = correlated(50, 4), np.linspace(0.5, 2, 50)
    x, y = np.c_[np.ones(50), data.iloc[:, :4]], data.y.to_numpy()
    squares = w @ (x - np.average(x, axis=0, weights=w)) ** 2
    penalty = {"corr": squares, "sd": squares / 49, "none": np.ones(5)}[scale].copy()
    penalty[0] = penalize
    result = sscp_cli.ridge_trace(
        data.assign(w=w), "y", weight="w", lambdas=LAMBDAS, scale=scale, penalize_intercept=penalize
    )
    vifs = frame(result["coefficients"]).vif.dropna().to_numpy().reshape(4, 4)
    for row, found, vif in zip(result["trace"].rows(), estimates(result), vifs):
        inverse = np.linalg.inv(x.T * w @ x + row["lambda"] * np.diag(penalty))
        b, df = inverse @ (x.T * w) @ y, np.trace(x @ inverse @ (x.T * w))
        sse = w @ (y - x @ b) ** 2
        close(found, b, 1e-8)
        close(
            [row["df"], row["rmse"], row["gcv"]], [df, np.sqrt(sse / 45), 50 * sse / (50 - df) ** 2]
        )
        close(vif, (np.diag(inverse @ (x.T * w) @ x @ inverse) * squares)[1:], 1e-8)
    assert result["best"]["gcv"] == [min(result["trace"]["gcv"])]


@pytest.mark.parametrize("intercept", [True, False])
def test_unscaled_ridge_equals_scikit_learn_with_more_columns_than_rows(intercept):
    data = correlated(10, 25)
    truth = Ridge(3.0, fit_intercept=intercept).fit(data.drop(columns="y"), data.y)
    result = sscp_cli.ridge_trace(data, "y", lambdas=3, scale="none", intercept=intercept)
    close(estimates(result)[0], [truth.intercept_] * intercept + [*truth.coef_], 1e-8)


def test_the_default_ridge_grid_runs_from_least_squares_to_the_mean():
    df = sscp_cli.ridge_trace(correlated(50, 6), x="x1,x2,x3,x4,x5")["trace"]["df"]
    assert df[0] == 6
    assert df == sorted(df, reverse=True)
    assert 1 < df[-1] < 1.2


def elastic_net(alpha, ratio):
    return make_pipeline(
        StandardScaler(), ElasticNet(alpha=alpha, l1_ratio=ratio, tol=1e-13, max_iter=10**6)
    )


@pytest.mark.parametrize(("rows", "columns"), [(200, 12), (20, 40)])
@pytest.mark.parametrize("ratio", [1.0, 0.4])
def test_lasso_equals_scikit_learn(rows, columns, ratio):
    data = correlated(rows, columns).assign(flat=2.5)
    x, w = data.drop(columns="y"), np.linspace(0.5, 2, rows)
    result = sscp_cli.lasso(data.assign(w=w), "y", weight="w", l1_ratio=ratio)
    assert len(result["path"]) == 100
    assert result["path"]["nonzero"][0] == 0 < result["path"]["nonzero"][1]
    for row, found in list(zip(result["path"].rows(), estimates(result)))[5::18]:
        truth = elastic_net(row["lambda"], ratio).fit(
            x, data.y, standardscaler__sample_weight=w, elasticnet__sample_weight=w
        )
        close(found[1:] * truth[0].scale_, truth[1].coef_, 1e-6, 1e-8)
        close(found[0] + x @ found[1:], truth.predict(x), 1e-6, 1e-7)
        close(row["r2"], truth.score(x, data.y, sample_weight=w), 1e-7)
        assert row["nonzero"] == np.count_nonzero(truth[1].coef_)


def test_lasso_with_duplicate_columns_reaches_the_optimum():
    data = correlated(100, 5)
    twins = data.assign(a=data.x1, b=-2 * data.x2, c=data.x1 + data.x4)
    row = sscp_cli.lasso(twins, "y", lambdas=0.01)["path"].rows()[0]
    x = twins.drop(columns="y")
    close(row["r2"], elastic_net(0.01, 1).fit(x, data.y).score(x, data.y), 1e-8)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_cross_validation_equals_refitting_on_the_training_rows(precision):
    data = correlated(120, 5)
    x, groups = data.drop(columns="y"), np.repeat(range(5), [10, 20, 25, 30, 35])
    table = sscp_cli.build(data.assign(g=groups), by="g", precision=precision)

    def refit(model):
        errors = [
            (
                data.y[groups == g]
                - model.fit(x[groups != g], data.y[groups != g]).predict(x[groups == g])
            )
            ** 2
            for g in range(5)
        ]
        sizes, means = np.array([len(e) for e in errors]), np.array([e.mean() for e in errors])
        mse = np.average(means, weights=sizes)
        return mse, np.sqrt(np.average((means - mse) ** 2, weights=sizes) / 4)

    close(sscp_cli.reg(table, "y", cv=True)["fit"]["cv_mse"], refit(LinearRegression())[:1])
    trace = sscp_cli.ridge_trace(table, "y", lambdas="0.5,20", scale="none", cv=True)["trace"]
    close(np.c_[trace["cv_mse"], trace["cv_se"]], [refit(Ridge(a)) for a in (0.5, 20)])
    grid = np.geomspace(0.003, 1, 12)
    result = sscp_cli.lasso(table, "y", lambdas=grid, cv=True)
    truth = np.array([refit(elastic_net(a, 1)) for a in grid])
    close(result["path"]["cv_mse"], truth[:, 0], 1e-7)
    best = dict(zip(result["best"]["criterion"], result["best"]["lambda"]))
    least = truth[:, 0].argmin()
    assert (best["cv"], best["cv_1se"]) == (
        grid[least],
        grid[truth[:, 0] <= truth[least].sum()].max(),
    )
    assert result.model.fits[()].equations[0].penalty == best["cv"]


def test_folds_are_pooled_unasked_and_left_out_within_each_group():
    data = correlated(300, 3).assign(g=np.arange(300) % 2)
    folded = sscp_cli.build(data, by="g", folds=4)
    close(
        *(sscp_cli.reg(t, "y")["coefficients"]["t"] for t in (folded, sscp_cli.build(data, by="g")))
    )
    fit = frame(sscp_cli.reg(folded, "y", cv=True)["fit"])
    assert fit.g.tolist() == ["0", "1"]
    assert (fit.rmse**2 * 0.97 < fit.cv_mse).all()
    assert (fit.cv_mse < fit.rmse**2 * 1.2).all()
    assert len(sscp_cli.reg(folded, "y", cv=True, pool=True)["fit"]) == 1
    with pytest.raises(sscp_cli.UsageError, match="--folds"):
        sscp_cli.reg(sscp_cli.build(data), "y", cv=True)


@pytest.mark.parametrize(
    "text", ["", "a", "-1", "1:0:1", "0:1:0", "0:1", "nan", "0:1e9:1e-9", "inf"]
)
def test_bad_grids_are_usage_errors(text):
    with pytest.raises(sscp_cli.UsageError, match="--lambda"):
        sscp_cli.ridge_trace(correlated(9, 2), lambdas=text)

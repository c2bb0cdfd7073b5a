"""ridge-trace with several responses."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge, RidgeClassifier
from support import close

import sscp_cli

X, Y, GRID = ["a", "b", "c"], ["u", "v"], [0, 0.01, 0.3, 5]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(260, 3)) + 2
    return pd.DataFrame(x, columns=X).assign(
        u=x @ [1, 2, 3] + rng.normal(size=260),
        v=100 * rng.normal(size=260),
        w=rng.uniform(1, 3, 260),
        g=np.arange(260) % 13,
        kind=np.array(["p", "q", "r"])[(x + rng.normal(size=x.shape)).argmax(axis=1)],
    )


@pytest.mark.parametrize(
    ("built", "asked"),
    [
        ({"folds": 4, "weight": "w"}, {"cv": True}),
        ({"by": "g", "precision": "double"}, {"penalize_intercept": True}),
        ({"by": "g"}, {"within": True}),
        ({"absorb": "g"}, {}),
    ],
)
def test_each_response_is_as_if_alone(data, built, asked):
    table = sscp_cli.build(data, vars=X + Y, **built)
    both = sscp_cli.ridge_trace(table, Y, X, lambdas=GRID, **asked)
    sscp_cli.save(both.model, "model.csv")
    scored = sscp_cli.score("model.csv", data)
    for name in Y:
        alone = sscp_cli.ridge_trace(table, name, X, lambdas=GRID, **asked)
        for which in ("trace", "coefficients", "best"):
            rows = both[which].to_pandas().query("response == @name").drop(columns="response")
            pd.testing.assert_frame_equal(
                rows.reset_index(drop=True), alone[which].to_pandas(), rtol=1e-9
            )
        close(scored[f"predicted_{name}"], sscp_cli.score(alone, data)["predicted"])
    assert "of u" in str(both)


def test_the_estimates_are_those_of_scikit_learn(data):
    result = sscp_cli.ridge_trace(data, Y, X, lambdas=[7], scale="none", weight="w")
    truth = Ridge(7).fit(data[X], data[Y], data["w"])
    for name, intercept, slopes in zip(Y, truth.intercept_, truth.coef_):
        close(result["best_coefficients"][name], [intercept, *slopes])


def test_a_class_stands_for_its_levels_which_share_a_lambda(data):
    grid = np.geomspace(1, 100, 40)
    result = sscp_cli.ridge_trace(
        data, "kind", X, classes="kind", lambdas=grid, scale="none", cv=True
    )
    best = result["trace"].to_pandas().groupby("lambda")["cv_mse"].mean().idxmin()
    assert {*result["best"].to_pandas().query("criterion == 'cv'")["lambda"]} == {best}
    sscp_cli.save(result.model, "probe.csv")
    truth = RidgeClassifier(best).fit(data[X], data["kind"]).predict(data[X])
    assert sscp_cli.score("probe.csv", data[X])["class"].to_pylist() == [*truth]


def test_some_levels_do_not_classify(data):
    result = sscp_cli.ridge_trace(data, ["kind=p", "kind=q"], X)
    assert "class" not in sscp_cli.score(result, data).column_names


@pytest.mark.parametrize("y", [Y, ["factor(kind)", "u"]])
def test_a_plot_names_the_responses(data, y, tmp_path):
    sscp_cli.ridge_trace(data, y, X, lambdas=GRID).plot("trace.svg")
    assert "<!-- u -->" in (text := (tmp_path / "trace.svg").read_text()) or ">u<" in text


def test_a_wide_path_is_reported_without_its_zeros():
    x = np.random.default_rng(1).normal(size=(200, 60))
    report = str(sscp_cli.lasso(x, x[:, 59] + 0.01 * x[:, 0], lambdas=np.linspace(0.2, 0.5, 60)))
    assert "zero here: 59 terms" in report
    assert "f60" in report
    assert "f30" not in report
    assert "\nf30 " in str(sscp_cli.ridge_trace(x[:, :59], x[:, 59], lambdas=GRID))

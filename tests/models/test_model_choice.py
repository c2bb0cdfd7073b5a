"""Which model is chosen when nothing says how: default levels, and the lambda that is saved."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import close, correlated

import sscp_cli


def with_p_value(p, rows=40):
    """Data in which `strong` is beyond doubt, and `weak` has exactly this p-value beside it."""
    random = np.random.default_rng(0).normal(size=(rows, 3))
    strong, weak, noise = np.linalg.qr(random - random.mean(axis=0))[0].T
    slope = stats.t.isf(p / 2, rows - 3) / np.sqrt(rows - 3)
    return pd.DataFrame({"strong": strong, "weak": weak, "y": 9 * strong + slope * weak + noise})


@pytest.mark.parametrize(
    ("method", "level"), [("backward", 0.1), ("forward", 0.5), ("stepwise", 0.15)]
)
def test_selection_has_the_default_levels_of_proc_reg(method, level):
    inside, outside = (
        sscp_cli.reg(with_p_value(level + gap), "y", select=method)["coefficients"]["term"]
        for gap in (-0.001, 0.001)
    )
    assert (inside, outside) == (["Intercept", "strong", "weak"], ["Intercept", "strong"])


@pytest.mark.parametrize(("flags", "criterion"), [(["--cv"], "cv"), ([], "sbc")])
def test_the_lasso_saves_the_lambda_of_its_criterion(sscp, flags, criterion):
    data = correlated(60, 9, seed=1)
    data.to_csv("data.csv", index=False)
    command = ["lasso", "data.csv", "-y", "y", "--lambda", "0.01:0.3:0.01", *flags]
    report = sscp(*command, "--save", "model.csv", "--format", "json").json
    best = {row["criterion"]: row["lambda"] for row in report["best"]}
    assert len(set(best.values())) == len(best), "the criteria must disagree on these data"
    expected = make_pipeline(StandardScaler(), Lasso(best[criterion], tol=1e-13, max_iter=10**5))
    x = data.drop(columns="y")
    predicted = sscp_cli.score("model.csv", data)["predicted"]
    close(predicted, expected.fit(x, data.y).predict(x), atol=1e-8)

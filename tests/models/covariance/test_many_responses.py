"""Responses that share a second pass each get the errors that statsmodels gives them alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sscp_cli

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
RESPONSES = ["y0", "y1", "y2"]


@pytest.fixture
def rows():
    rng, n = np.random.default_rng(0), 1200
    frame = pd.DataFrame({"a": 100 + rng.normal(size=n), "w": rng.random(n) + 0.5})
    frame["kind"], frame["side"] = rng.choice(list("pqr"), n), rng.integers(2, size=n)
    frame["user"], frame["shop"] = rng.integers(600, size=n), rng.integers(25, size=n)
    for k, name in enumerate(RESPONSES):
        frame[name] = 10**k * (frame.a + rng.normal(size=n) * (1 + frame.side))
    frame.to_parquet("rows.parquet", row_group_size=250)
    return frame


def errors(threads=2, **options):
    result = sscp_cli.reg("rows.parquet", threads=threads, **({"y": RESPONSES} | options))
    return result["coefficients"].to_pandas().std_error.to_numpy()


@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize("classes", [None, "kind"])
@pytest.mark.parametrize("key", [None, "user", "shop"])
def test_each_response_has_its_own_errors(rows, key, classes, weight):
    ours = {"cluster": key} if key else {"robust": "hc1"}
    theirs = ("cluster", {"groups": rows[key]}) if key else ("HC1", None)
    expected = []
    for name in RESPONSES:
        model = smf.wls(f"{name} ~ a + {classes or 1}", rows, weights=rows.w if weight else 1.0)
        fit = model.fit(cov_type=theirs[0], cov_kwds=theirs[1])
        expected += [fit.bse["Intercept"], fit.bse["a"], *fit.bse.filter(like="kind")]
    options = ours | {"x": ["a", "kind"] if classes else "a", "classes": classes, "weight": weight}
    found = errors(**options)
    np.testing.assert_allclose(found[~np.isnan(found)], expected, 1e-8)
    assert found.tobytes() == errors(1, **options).tobytes() == errors(5, **options).tobytes()


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "shop", "cluster_type": "cr2"},
        {"cluster": "shop,user"},
        {"cluster": "shop", "absorb": "kind", "precision": "extended"},
        {"robust": "hc3", "weight": "w"},
    ],
)
def test_together_is_as_one_by_one(rows, options):
    alone = [errors(y=name, x="a", **options) for name in RESPONSES]
    np.testing.assert_allclose(errors(x="a", **options), np.concatenate(alone), 1e-9)

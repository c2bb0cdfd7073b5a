"""A made-up survey, and the comparison of a fit with statsmodels'."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from support import close


def survey(rows=300, seed=0, gaps=()):
    """With an eighth of each column in `gaps` missing."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "y": rng.lognormal(size=rows),
            "a": rng.normal(size=rows),
            "b": rng.uniform(1, 9, rows),
            "k": rng.integers(0, 4, rows),
            "w": rng.uniform(0.5, 2, rows),
            "g": rng.choice(["east", "north", "west"], rows),
            "h": rng.choice(["p", "q"], rows),
            "day": pd.Timestamp("2023-11-01") + pd.to_timedelta(rng.integers(0, 150, rows), "D"),
        }
    )
    data["y"] *= np.exp(data.a / 2)
    for name in gaps:
        data[name] = data[name].mask(rng.random(rows) < 1 / 8)
    return data


def written(data, path):
    data.to_csv(path, index=False) if path.endswith("csv") else data.to_parquet(path, index=False)
    return path


def assert_fit(result, expected):
    """The same rows, estimates and standard errors, whatever the terms' names and order."""
    found = result["coefficients"]
    assert result["fit"]["n"] == [expected.nobs]
    ours = sorted(zip(found["estimate"], found["std_error"]))
    close(ours, sorted(zip(expected.params, expected.bse)), 1e-8)


def ols(formula, data, **options):
    return smf.ols(formula, data).fit(**options)

"""--within, against the same analysis with a dummy for each group."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, correlated

import sscp_cli

DATA = correlated(48, 2).assign(g=["a"] * 5 + ["b"] * 13 + ["c"] * 30, w=np.geomspace(20, 0.2, 48))


@pytest.mark.parametrize("options", [{"by": "g", "within": True}, {"absorb": "g"}])
def test_components_are_those_of_the_pooled_covariance(options):
    names = ["x1", "x2", "y"]
    deviations = DATA[names] - DATA.groupby("g")[names].transform("mean")
    pooled = deviations.T @ deviations / (48 - 3)
    result = sscp_cli.pca(DATA, names, cov=True, **options)
    close(result["eigenvalues"]["eigenvalue"], np.linalg.eigvalsh(pooled)[::-1])


@pytest.mark.parametrize("kind", ["hc0", "hc1", "hc2", "hc3"])
def test_weighted_robust_errors(kind):
    expected = smf.wls("y ~ x1 + x2 + g", DATA, weights=DATA.w).fit(cov_type=kind.upper())
    result = sscp_cli.reg(DATA, "y", "x1,x2", by="g", within=True, weight="w", robust=kind)
    errors = {row["term"]: row["std_error"] for row in result["coefficients"].rows()}
    close([errors["x1"], errors["x2"]], expected.bse[["x1", "x2"]])

"""Factor analysis and rotations, against statsmodels and the figures of factor_figures.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import IRIS, close, frame

import sscp_cli
from sscp_cli import DataError, SscpNote, SscpWarning, UsageError
from sscp_cli.models.multivariate import extraction, rotation
from sscp_cli.report.plots.figure import figure_of

FIGURES = Path(__file__).with_name("factor_figures.json")


def items():
    """Nine measures of three correlated factors."""
    rng = np.random.RandomState(1)
    pattern = np.kron(np.diag([1.0, -0.85, 0.7]), [[1.0, 0.9, 0.8]]) + rng.normal(0, 0.1, (3, 9))
    common = rng.normal(size=(300, 3)) + 0.6 * rng.normal(size=(300, 1))
    values = (common @ pattern + rng.normal(0, 0.7, (300, 9))) * np.arange(1, 10) + 50
    return pd.DataFrame(values, columns=[f"x{j}" for j in range(1, 10)])


def recorded(name):
    return json.loads(FIGURES.read_text())[name]


def numbers(result, table="loadings"):
    return frame(result[table]).filter(regex=r"^(F|PC)\d").to_numpy()


@pytest.mark.parametrize("rotate", ["none", "varimax", "promax", "oblimin"])
def test_maximum_likelihood_is_that_of_r(rotate):
    result = sscp_cli.factor(items(), k=3, rotate=rotate)
    pattern, table = numbers(result), result["loadings"]
    close(pattern.ravel(), recorded(rotate), 0, 2e-5)
    close(table["uniqueness"], recorded("uniqueness"), 0, 1e-5)
    close(frame(result["fit"]).iloc[0, :5], recorded("fit"), 0, 1e-5)
    close(result["variance"]["proportion"], (pattern**2).mean(axis=0))
    common = pattern @ numbers(result, "factor_correlations") @ pattern.T
    close(np.diag(common), table["communality"], 1e-5)


def test_the_defaults_are_those_of_factanal():
    with pytest.warns(SscpNote, match="Kept 3 factors.*eigenvalues over 1"):
        close(numbers(sscp_cli.factor(items())).ravel(), recorded("factanal"), 0, 2e-3)


def test_principal_axes_are_those_of_psych_and_statsmodels():
    from statsmodels.multivariate.factor import Factor

    result = sscp_cli.factor(items(), k=3, extraction="pa", rotate="none")
    close(numbers(result).ravel(), recorded("pa"), 0, 2e-6)
    close(result["fit"]["chi_square"], recorded("pa_chi_square"), 1e-5)
    theirs = Factor(items(), 3, method="pa").fit(maxiter=1000)
    close(result["loadings"]["uniqueness"], theirs.uniqueness, 1e-5)


def scores(sscp, folder, *command):
    data, model = folder / "items.csv", folder / "model.csv"
    items().to_csv(data, index=False)
    sscp(command[0], data, "-k", 3, *command[1:], "--save", model)
    return np.array(sscp("score", model, data).rows[1:], float)[:, -3:], model.read_text()


def test_saved_scores_are_those_of_factanal(sscp, tmp_path):
    found, model = scores(sscp, tmp_path, "factor", "--rotate", "none")
    close(found[:2].ravel(), recorded("scores"), 0, 1e-4)
    assert "sscp-model/3" in model


def test_oblique_scores_are_regressions_on_the_variables(sscp, tmp_path):
    found, _ = scores(sscp, tmp_path, "factor", "--rotate", "oblimin")
    result = sscp_cli.factor(items(), k=3, rotate="oblimin")
    covariances = np.cov((items() / items().std()).T, found.T)[:9, 9:]
    close(covariances, numbers(result) @ numbers(result, "factor_correlations"), 0, 1e-6)


def test_rotated_components(sscp, tmp_path):
    close(numbers(sscp_cli.pca(items(), k=3, rotate="varimax")).ravel(), recorded("pca"), 0, 2e-6)
    found, model = scores(sscp, tmp_path, "pca", "--cov", "--rotate", "promax")
    result = sscp_cli.pca(items(), k=3, cov=True, rotate="promax")
    close(np.cov(found.T), numbers(result, "factor_correlations"), 0, 1e-9)
    assert "sscp-model/1" in model


@pytest.mark.parametrize("method", ["varimax", "promax", "oblimin"])
def test_a_symmetric_start_does_not_stall_a_rotation(method):
    found = rotation.rotate_loadings(np.repeat([[0.5, 0.5], [0.5, -0.5]], 3, axis=0), method)
    close(np.sort(found.loadings), [[0, 0.5**0.5]] * 6, 0, 1e-6)


def test_groups_within_and_weights():
    data = items().assign(g=np.arange(300) % 2, w=np.arange(300) % 3 + 1)
    names = list(items())

    def loadings(rows, **options):
        return numbers(sscp_cli.factor(rows, names, k=3, **options))

    close(loadings(data, by="g")[9:], loadings(data[data.g == 1]), 0, 1e-5)
    close(loadings(data, weight="w"), loadings(data.loc[data.index.repeat(data.w)]), 0, 1e-5)
    within = sscp_cli.factor(data, names, k=3, by="g", within=True)
    centred = sscp_cli.factor(data[names] - data.groupby("g")[names].transform("mean"), k=3)
    close(numbers(within), numbers(centred), 0, 1e-5)
    multiplier = 299 - 23 / 6 - 2
    expected = centred["fit"]["chi_square"][0] * (multiplier - 1) / multiplier
    close(within["fit"]["chi_square"], [expected], 1e-6)


def test_a_sas_triangle_without_n_has_loadings_but_no_test(sscp, tmp_path):
    path = tmp_path / "corr.csv"
    rows = ["a,1,,,", "b,.56,1,,", "c,.48,.42,1,", "d,.4,.35,.3,1"]
    path.write_text("_TYPE_,_NAME_,a,b,c,d\n" + "".join(f"CORR,{row}\n" for row in rows))
    found = sscp("factor", path, "--format", "json").json
    close([row["F1"] for row in found["loadings"]], [0.8, 0.7, 0.6, 0.5], 1e-5)
    assert found["fit"][0]["p"] is None
    close(sscp("factor", path, "--n", 100, "--format", "json").json["fit"][0]["p"], 1)


def test_the_plot_puts_each_factors_variables_together():
    shuffled = items()[[f"x{j}" for j in (1, 4, 7, 2, 5, 8, 3, 6, 9)]]
    axes = figure_of(sscp_cli.factor(shuffled, k=3)).axes[0]
    factors = [(int(label.get_text()[1]) - 1) // 3 for label in axes.get_yticklabels()]
    assert np.count_nonzero(np.diff(factors)) == 2


def test_a_heywood_case_is_a_warning():
    with pytest.warns(SscpWarning, match="Heywood"):
        result = sscp_cli.factor(pd.read_csv(IRIS).select_dtypes("number"), k=1)
    close(min(result["loadings"]["uniqueness"]), 0.005)


@pytest.mark.parametrize(
    ("module", "limit", "options"),
    [
        (extraction, "MOST_ITERATIONS", {}),
        (extraction, "MOST_ITERATIONS", {"extraction": "pa"}),
        (rotation, "MOST_SWEEPS", {}),
        (rotation, "MOST_STEPS", {"rotate": "oblimin"}),
    ],
)
def test_failure_to_converge_is_a_warning(monkeypatch, module, limit, options):
    monkeypatch.setattr(module, limit, 1)
    with pytest.warns(SscpWarning, match="did not converge"):
        sscp_cli.factor(items(), k=3, **options)


def test_refusals():
    with pytest.raises(UsageError, match="identify at most 5"):
        sscp_cli.factor(items(), k=6)
    with pytest.raises(UsageError, match="at least 3 variables"):
        sscp_cli.factor(items(), "x1,x2")
    dependent = items().eval("total = x1 + x2")
    with pytest.raises(DataError, match=r"singular.*x1.*x2.*total"):
        sscp_cli.factor(dependent, k=2)
    with pytest.raises(DataError, match="Only 9 of the components"):
        sscp_cli.pca(dependent, k=10, rotate="varimax")

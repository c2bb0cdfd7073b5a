"""The divisor of variances, and components and factors of pairwise correlations."""

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli

NAMES = list("abcd")


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(90, 4)) + rng.normal(size=(90, 1)), columns=NAMES)
    return frame.assign(w=0.95 ** np.arange(90), f=rng.integers(1, 4, 90), g=np.arange(90) % 3)


@pytest.fixture
def gappy(rows):
    is_missing = np.random.default_rng(1).random((90, 4)) < 0.15
    return rows.assign(**rows[NAMES].mask(is_missing))


def matrix(table):
    return np.array([table[name] for name in NAMES if name in table.columns]).T


def divisor(rows, vardef, used=1):
    n, weight = len(rows), rows["w"].sum()
    return {"df": n - used, "n": n, "weight": weight, "wdf": weight - used}[vardef]


def covariances(rows, vardef, names=NAMES):
    products = np.cov(rows[names].T, aweights=rows["w"], bias=True) * rows["w"].sum()
    return products / divisor(rows, vardef)


@pytest.mark.parametrize("vardef", ["df", "n", "weight", "wdf"])
class TestDivisor:
    def test_covariances_and_their_eigenvalues_have_it_in_every_group(self, rows, vardef):
        options = {"vars": NAMES, "cov": True, "weight": "w", "vardef": vardef, "by": "g"}
        truth = [covariances(part, vardef) for _, part in rows.groupby("g")]
        close(matrix(sscp_cli.corr(rows, **options)["matrix"]), np.vstack(truth))
        found = sscp_cli.pca(rows, **options)["eigenvalues"]["eigenvalue"]
        close(found, np.linalg.eigvalsh(truth)[:, ::-1].ravel())

    @pytest.mark.parametrize("precision", ["double", "extended"])
    def test_frequencies_repeat_rows_in_a_table_that_was_subtracted(self, rows, vardef, precision):
        options = {"vars": NAMES, "weight": "w", "freq": "f", "precision": precision, "folds": 2}
        parts = [sscp_cli.build(part, **options) for part in (rows[:60], rows[60:])]
        table = sscp_cli.subtract(sscp_cli.merge(parts), parts[1])
        repeated = rows.loc[rows.index[:60].repeat(rows["f"][:60])]
        found = sscp_cli.corr(table, cov=True, vardef=vardef)["matrix"]
        close(matrix(found), covariances(repeated, vardef))

    @pytest.mark.parametrize("held", [{"absorb": "g"}, {"partial": "g", "classes": "g"}])
    def test_effects_and_controls_take_their_degrees_of_freedom(self, rows, vardef, held):
        means = rows[NAMES].mul(rows["w"], axis=0).groupby(rows["g"]).transform("sum")
        left = rows[NAMES] - means.div(rows.groupby("g")["w"].transform("sum"), axis=0)
        found = sscp_cli.corr(rows, vars=NAMES, cov=True, weight="w", vardef=vardef, **held)
        close(matrix(found["matrix"]), left.T * rows["w"] @ left / divisor(rows, vardef, 3))

    def test_each_pair_has_its_own(self, gappy, vardef):
        options = {"vars": NAMES, "cov": True, "weight": "w", "missing": "pairwise"}
        found = sscp_cli.corr(gappy, vardef=vardef, **options)["matrix"]["a"][1]
        close(found, covariances(gappy.dropna(subset=["a", "b"]), vardef, ["a", "b"])[0, 1])

    @pytest.mark.parametrize("analyse", [sscp_cli.pca, sscp_cli.factor])
    def test_scores_are_scaled_by_it(self, rows, vardef, analyse):
        def scores(vardef):
            model = analyse(rows, vars=NAMES, k=1, weight="w", vardef=vardef).model
            return np.asarray(sscp_cli.score(model, rows)[0])

        ratio = divisor(rows, vardef) / divisor(rows, "df")
        close(scores(vardef), scores("df") * np.sqrt(ratio), 1e-5)


@pytest.mark.parametrize("analyse", [sscp_cli.corr, sscp_cli.pca])
def test_a_report_of_weighted_variances_names_its_divisor(rows, analyse):
    report = analyse(rows, vars=NAMES, cov=True, weight="w").report()
    assert "which --vardef chooses: the number of rows, less 1." in report
    assert "Sample" not in report
    assert "Divisor" not in analyse(rows, vars=NAMES, cov=True).report()


def test_weights_that_add_up_to_one_leave_wdf_nothing(rows):
    with pytest.raises(sscp_cli.DataError, match="add up to more than 1"):
        sscp_cli.corr(rows.assign(w=0.01), vars=NAMES, cov=True, weight="w", vardef="wdf")


@pytest.mark.parametrize("analyse", [sscp_cli.corr, sscp_cli.pca])
def test_one_group_that_is_too_light_for_wdf_costs_the_others_nothing(rows, analyse):
    rows = rows.assign(w=np.where(rows["g"] == 2, 0.01, 1.0))
    with pytest.warns(sscp_cli.SscpWarning, match="add up to more than 1"):
        result = analyse(rows, vars=NAMES, cov=True, weight="w", vardef="wdf", by="g")
    assert [group.key for group in result.groups] == [("0",), ("1",)]


@pytest.mark.parametrize("cov", [False, True])
def test_components_of_pairs_are_those_of_the_matrix_that_pandas_gives(gappy, cov):
    result = sscp_cli.pca(gappy, vars=NAMES, missing="pairwise", cov=cov, by="g")
    parts = [part[NAMES] for _, part in gappy.groupby("g")]
    truth = np.linalg.eigvalsh([part.cov() if cov else part.corr() for part in parts])
    close(result["eigenvalues"]["eigenvalue"], truth[:, ::-1].ravel())


def test_scores_of_pairs_standardize_each_variable_by_its_own_rows(rows, gappy):
    result = sscp_cli.pca(gappy, vars=NAMES, missing="pairwise", k=1)
    standard = (rows[NAMES] - gappy[NAMES].mean()) / gappy[NAMES].std()
    close(sscp_cli.score(result.model, rows)[0], standard @ result["loadings"]["PC1"])


def test_factors_of_pairs_are_tested_on_the_fewest_rows(gappy):
    fit = sscp_cli.factor(gappy, vars=NAMES, missing="pairwise", k=1)["fit"]
    present = gappy[NAMES].notna().astype(int)
    n = (present.T @ present).min(axis=None)
    assert fit["n"] == [n]
    log_determinant = np.linalg.slogdet(gappy[NAMES].corr())[1]
    close(fit["bartlett_chi_square"], -(n - 1 - 13 / 6) * log_determinant)


@pytest.fixture
def impossible():
    """a goes with b, and b with c, but a against c."""
    x, y, gap = np.arange(6.0), np.array([0.0, 2, 1, 3, 5, 4]), np.full(6, np.nan)
    return pd.DataFrame({"a": [*x, *gap, *x], "b": [*y, *x, *gap], "c": [*gap, *y, *-y]})


@pytest.mark.parametrize("cov", [False, True])
def test_an_impossible_matrix_is_repaired_with_a_warning_and_keeps_its_variances(impossible, cov):
    with pytest.warns(sscp_cli.SscpWarning, match="They were repaired"):
        values = sscp_cli.pca(impossible, missing="pairwise", cov=cov)["eigenvalues"]["eigenvalue"]
    close(sum(values), impossible.var().sum() if cov else 3)
    assert min(values) > 0


def test_a_repaired_matrix_has_no_tests(impossible):
    with pytest.warns(sscp_cli.SscpWarning):
        fit = sscp_cli.factor(impossible, missing="pairwise", k=1)["fit"]
    assert np.isnan([fit["bartlett_p"], fit["kmo"]]).all()


@pytest.mark.parametrize(
    ("c", "message"),
    [
        ([np.nan] * 6 + [1, 2, 4] * 2 + [np.nan] * 6, '"a" and "c" .* fewer than two rows'),
        ([np.nan] * 6 + [1, 2, 4] * 2 + [7] * 6, '"a" and "c" .* one is constant'),
        ([np.nan] * 17 + [1], 'under two values of "c"'),
    ],
)
def test_a_pair_without_a_correlation_is_named(impossible, c, message):
    with pytest.raises(sscp_cli.DataError, match=message):
        sscp_cli.pca(impossible.assign(c=c), missing="pairwise")

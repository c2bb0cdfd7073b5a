"""`score --diagnostics` against statsmodels, scikit-learn and brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.decomposition import PCA
from support import ROOT, close

import sscp_cli

DIAGNOSTICS = ["leverage", "studentized", "cooks_d"]
COLUMNS = ["y", "x", "z", "u"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(8)
    rows = pd.DataFrame(rng.normal(size=(120, 4)), columns=COLUMNS)
    rows["y"] = rows.x + rows.z + rows.y * np.exp(rows.x)
    return rows.assign(
        g=rng.choice(list("abc"), 120),
        firm=np.arange(120) % 12,
        w=rng.uniform(0.2, 3, 120),
        f=rng.integers(1, 4, 120),
        twice=2 * rows.x,
    )


def influence(formula, rows, weights=1.0):
    """Least squares on rows that are scaled by the root of their weight."""
    model, root = smf.ols(formula, rows), np.sqrt(weights) * np.ones(len(rows))
    found = sm.OLS(model.endog * root, model.exog * root[:, None]).fit().get_influence()
    columns = (found.hat_matrix_diag, found.resid_studentized_internal, found.cooks_distance[0])
    return pd.DataFrame(np.column_stack(columns), rows.index, DIAGNOSTICS)


def diagnose(result, rows, path="model.csv"):
    sscp_cli.save(result.model, path)
    found = sscp_cli.score(path, rows, diagnostics=True).to_pandas()
    pd.testing.assert_frame_equal(found, sscp_cli.score(result, rows, diagnostics=True).to_pandas())
    return found


@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"precision": "extended", "folds": 3},
        {"robust": "hc1"},
        {"robust": "hc3"},
        {"cluster": "firm"},
        {"cluster": "firm", "cluster_type": "cr2"},
        {"hac": "firm"},
    ],
    ids=str,
)
def test_leverage_is_that_of_the_fit_whatever_its_errors(data, options, weight):
    result = sscp_cli.reg(data, formula="y ~ x + z + g", weight=weight, **options)
    truth = influence("y ~ x + z + g", data, data[weight].to_numpy() if weight else 1.0)
    close(diagnose(result, data)[DIAGNOSTICS], truth)


@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
@pytest.mark.parametrize("robust", [None, "hc1"])
@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({"formula": "y ~ x + z - 1"}, "y ~ x + z - 1"),
        ({"formula": "y ~ x + twice + z"}, "y ~ x + z"),
        ({"formula": "y ~ x + z", "by": "firm", "within": True}, "y ~ x + z + C(firm)"),
        ({"formula": "y ~ g*center(x)"}, "y ~ g*x"),
    ],
    ids=["no intercept", "aliased", "within", "centred"],
)
def test_every_parameter_is_counted_once(data, options, formula, robust):
    found = diagnose(sscp_cli.reg(data, robust=robust, **options), data, "model.parquet")
    close(found[DIAGNOSTICS], influence(formula, data))


@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
@pytest.mark.parametrize("robust", [None, "hc1"])
def test_each_group_and_response_has_its_own(data, robust):
    found = diagnose(sscp_cli.reg(data, "y,u", "x,z", by="firm", robust=robust), data)
    for response in ("y", "u"):
        truth = pd.concat(
            influence(f"{response} ~ x + z", rows) for _, rows in data.groupby("firm")
        )
        close(found[[f"{name}_{response}" for name in DIAGNOSTICS]], truth.sort_index())


def test_a_frequency_gives_what_each_of_the_repeated_rows_has(data):
    repeated = data.loc[data.index.repeat(data.f)]
    truth = influence("y ~ x", repeated).groupby(level=0).first()
    close(diagnose(sscp_cli.reg(data, "y", "x", freq="f"), data)[DIAGNOSTICS], truth)


def test_a_table_that_was_merged_and_subtracted_gives_the_same(data):
    first, second, third = (sscp_cli.build(data[i::3], vars=COLUMNS) for i in range(3))
    table = sscp_cli.subtract(sscp_cli.merge([first, second, third]), second)
    rows = data.drop(data.index[1::3])
    close(diagnose(sscp_cli.reg(table, "y", "x"), rows)[DIAGNOSTICS], influence("y ~ x", rows))


@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
def test_what_is_fitted_exactly_has_leverage_and_no_studentized_residual(data):
    rows = data.assign(lone=(data.index == 5) * 1.0)
    found = diagnose(sscp_cli.reg(rows, "y", "x,lone"), rows)
    close(found.leverage[5], 1.0)
    assert found.index[found.studentized.isna() | found.cooks_d.isna()].tolist() == [5]
    exact = diagnose(sscp_cli.reg(data, "twice", "x"), data)
    close(exact.leverage, influence("y ~ x", data).leverage)
    assert exact.studentized.isna().all()


def test_without_the_response_there_is_only_leverage(data):
    found = diagnose(sscp_cli.reg(data, "y", "x"), data[["x"]])
    assert found.columns[-2:].tolist() == ["pi_high", "leverage"]


def distances(values, count):
    pca = PCA(count, svd_solver="full").fit(values)
    scores = pca.transform(values)
    left = values - pca.inverse_transform(scores)
    return np.column_stack([(scores**2 / pca.explained_variance_).sum(1), (left**2).sum(1)])


@pytest.mark.parametrize("rotate", ["none", "varimax", "promax"])
@pytest.mark.parametrize("cov", [False, True])
def test_t2_and_q_do_not_depend_on_the_rotation(data, cov, rotate):
    values = data[COLUMNS] if cov else data[COLUMNS] / data[COLUMNS].std()
    found = diagnose(sscp_cli.pca(data, vars=COLUMNS, k=2, cov=cov, rotate=rotate), data)
    close(found[["t2", "q"]], distances(values.to_numpy(), 2))


def test_eigenvalues_are_saved_and_read_in_order_whatever_that_of_the_variables(data):
    result = sscp_cli.pca(sscp_cli.build(data, vars=COLUMNS), vars="u,y,z", k=2, cov=True)
    truth = distances(data[["u", "y", "z"]].to_numpy(), 2)
    close(diagnose(result, data)[["t2", "q"]], truth)
    saved = pd.read_csv("model.csv").query("_TYPE_ == 'EIGENVAL'")
    close(saved[["y", "z"]].iloc[0], result["eigenvalues"]["eigenvalue"])


def test_models_of_an_earlier_release_give_what_they_hold_and_refuse_the_rest():
    folder = ROOT / "tests/fixtures/format-3"
    rows = pd.read_csv(folder / "data.csv")
    found = sscp_cli.score(folder / "model-pca-reordered.csv", rows, diagnostics=True).to_pandas()
    close(found[["t2", "q"]], distances(rows[["z", "y", "x"]].to_numpy(), 2))
    for name, says in [("model-center", "before 1.3"), ("model-pca-rotated", "eigenvectors")]:
        with pytest.raises(sscp_cli.UsageError, match=says):
            sscp_cli.score(folder / f"{name}.csv", rows, diagnostics=True)


def test_t2_and_q_of_each_group(data):
    found = diagnose(sscp_cli.pca(data, vars=COLUMNS, k=2, cov=True, by="firm"), data)
    for _, rows in data.groupby("firm"):
        close(found.loc[rows.index, ["t2", "q"]], distances(rows[COLUMNS].to_numpy(), 2))


def test_a_component_that_does_not_vary_counts_towards_q_but_a_small_one_does_not(data):
    rows = data.assign(z=data.z * 1e-9)
    result = sscp_cli.pca(rows, vars="x,twice,z", cov=True)
    close(diagnose(result, rows).t2, distances(data[["x", "z"]].to_numpy(), 2)[:, 0], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
@pytest.mark.parametrize(
    ("command", "options", "says"),
    [
        ("reg", {"formula": "y ~ x | firm"}, "absorbed effects"),
        ("reg", {"formula": "y ~ 1 | x ~ z"}, "instruments"),
        ("lasso", {"y": "y", "x": "x,z", "lambdas": 0.1}, "is neither"),
        ("factor", {"vars": COLUMNS, "k": 1}, "is neither"),
        ("discrim", {"vars": COLUMNS, "by": "g"}, "is neither"),
    ],
)
def test_a_model_without_diagnostics_is_refused(data, command, options, says):
    sscp_cli.save(getattr(sscp_cli, command)(data, **options).model, "model.csv")
    with pytest.raises(sscp_cli.UsageError, match=says):
        sscp_cli.score("model.csv", data, diagnostics=True)


def test_a_table_has_no_rows_to_diagnose(data):
    with pytest.raises(sscp_cli.UsageError, match="--diagnostics needs rows"):
        sscp_cli.score(sscp_cli.reg(data, "y", "x"), sscp_cli.build(data), diagnostics=True)

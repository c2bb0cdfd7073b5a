"""How many factors: parallel analysis, and the indices of fit."""

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli
from sscp_cli.models.multivariate.parallel import thresholds


def items(factors, rows=300, size=12, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(rows, factors))[:, np.arange(size) % factors]
    values = common * rng.uniform(0.7, 1.3, size) + rng.normal(size=(rows, size))
    return pd.DataFrame(values).add_prefix("v")


@pytest.mark.parametrize(("rows", "size"), [(40, 6), (6, 9)])
def test_thresholds_are_those_of_random_rows(rows, size):
    data = np.random.default_rng(1).normal(size=(3000, size, rows))
    values = np.linalg.eigvalsh([np.corrcoef(each) for each in data])[:, ::-1]
    close(thresholds(rows - 1, size), np.quantile(values, 0.95, axis=0), 0.04, 1e-9)


@pytest.mark.parametrize("analyse", [sscp_cli.pca, sscp_cli.factor])
def test_each_group_keeps_the_factors_that_made_it(analyse):
    data = pd.concat([items(count).assign(g=count) for count in (1, 2, 3)])
    result = analyse(data, k="parallel", by="g", rotate="varimax")
    assert result["variance"]["g"] == ["1", "2", "2", "3", "3", "3"]


def test_noise_keeps_one_with_a_warning_19_times_in_20():
    with pytest.warns(sscp_cli.SscpWarning, match="may be noise") as caught:
        counts = [
            len(sscp_cli.pca(items(12, seed=s), k="parallel")["eigenvalues"]) for s in range(60)
        ]
    assert min(counts) == 1
    assert 52 <= len(caught) < 60


def test_no_more_factors_are_kept_than_the_variables_identify():
    with pytest.warns(sscp_cli.SscpWarning) as caught:
        assert len(sscp_cli.factor(items(2, size=4), k="parallel")["variance"]) == 1
    assert any("finds 2 factors" in str(warning.message) for warning in caught)


def test_weights_are_warned_of():
    with pytest.warns(sscp_cli.SscpWarning, match="unequal weights"):
        sscp_cli.pca(items(2).assign(w=np.arange(300) + 1), k="parallel", weight="w")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"k": "parallel", "cov": True}, "cannot go with --cov"), ({"k": "many"}, "whole number or")],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        sscp_cli.pca(items(2), **options)


@pytest.mark.parametrize("analyse", [sscp_cli.pca, sscp_cli.factor])
def test_the_scree_plot_has_the_thresholds(analyse, tmp_path):
    analyse(items(2), k="parallel").plot(tmp_path / "scree.svg")
    assert "by chance, at 95%" in (tmp_path / "scree.svg").read_text()


def test_the_indices_of_too_few_factors_are_psychs():
    # Of items(3): fa(d, 2, fm = "ml") and cortest.bartlett(d), with psych 2.2.9
    fit = sscp_cli.factor(items(3), k=2)["fit"]
    names = ("rmsea", "tli", "bartlett_chi_square", "bartlett_df", "bartlett_p")
    close(
        [fit[name][0] for name in names],
        [0.123734431, 0.670711251, 991.762312, 66, 3.17957115e-165],
        1e-6,
    )


def test_a_report_sorts_the_loadings_by_factor_and_the_table_does_not():
    result = sscp_cli.factor(items(2, size=6), k=2)
    table = pd.DataFrame(result["loadings"].columns).set_index("variable")[["F1", "F2"]].abs()
    assert [*table.index] == [f"v{i}" for i in range(6)]
    expected = [name for factor in table for name in table[factor].nlargest(3).index]
    assert [line[:2] for line in result.report().splitlines() if line[:2] in expected] == expected

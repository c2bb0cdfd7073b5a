"""Every result counts the rows that it goes without, and losing most of them is a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sscp_cli

rng = np.random.default_rng(7)
FULL = pd.DataFrame(rng.uniform(1, 9, (60, 4)).round(2), columns=["x", "y", "some", "few"])
ROWS = FULL.assign(
    g=np.resize([*"ab"], 60),
    c=np.resize([*"ppq", None], 60),
    some=FULL.some.mask(FULL.index < 12),
    few=FULL.few.mask(FULL.index % 5 > 0),
)


@pytest.fixture(params=["rows.csv", "t.csv"])
def source(request, sscp):
    """The rows, or their table, with the flags that keep patterns of missing values."""
    ROWS.to_csv("rows.csv", index=False)
    sscp("rows.csv", "--by", "g", "--missing", "patterns", "-o", "t.csv")
    return request.param, "--missing", "patterns", "--by", "g"


def test_rows_that_lack_a_variable_are_counted(sscp, source):
    run = sscp("reg", *source, "--pool", "-y", "y", "-x", "x,I(some/2)")
    assert "Note: Left out 12 of 60 rows: missing values in" in run.err
    assert "Rows used: 48 (left out: 12 with missing" in run.out


def test_responses_that_share_few_rows_are_a_warning(sscp, source):
    said = sscp("reg", "-q", *source, "-y", "y,few", "-x", "x", "--format", "csv").err
    assert 'Warning: Left out 48 of 60 rows: missing values in "few" (48).' in said
    assert "fit one at a time" in said


def test_nothing_is_said_of_variables_that_are_not_used(sscp, source):
    assert not sscp("corr", *source, "--vars", "x,y").err


def test_a_listwise_build_that_loses_most_rows_is_a_warning_then_and_later(sscp):
    ROWS.to_csv("rows.csv", index=False)
    warning = "Warning: Most rows were dropped, 48 of 60"
    assert warning in sscp("build", "-q", "rows.csv", "--vars", "x,few", "-o", "t.csv").err
    assert warning in sscp("corr", "-q", "t.csv").err
    assert not sscp("corr", "-q", "rows.csv", "--vars", "x,some").err


@pytest.mark.parametrize(
    ("names", "line"), [("x,some,few", "9 to 48 for each pair"), ("x,few", "12 for each pair")]
)
def test_a_pairwise_report_gives_the_rows_of_its_pairs(sscp, names, line):
    ROWS.to_csv("rows.csv", index=False)
    sscp("rows.csv", "--vars", "x,y,some,few", "--missing", "pairwise", "-o", "t.csv")
    assert f"Rows used: {line}\n" in sscp("corr", "t.csv", "--vars", names).out


@pytest.mark.parametrize("options", [{"precision": "double"}, {"weight": "x", "folds": 2}])
@pytest.mark.parametrize(
    "formula",
    ["y ~ x", "y ~ I(some + 1)", "y ~ I(2*few - some)", "y ~ c + I(log(some)/2)", "y ~ g:some"],
)
def test_a_slice_with_new_terms_keeps_its_patterns(formula, options, tmp_path):
    table = sscp_cli.build(
        ROWS,
        classes="c",
        terms="log(some)",
        by="g",
        missing="patterns",
        vars="x,y,some,few",
        **options,
    )
    terms = "y,x,c,some + 1,2*few - some,log(some)/2,g*some"
    sscp_cli.convert(table, vars=terms, pool=True, output=tmp_path / "slice.csv")
    found = sscp_cli.reg(tmp_path / "slice.csv", formula=formula)
    truth = sscp_cli.reg(ROWS, formula=formula, weight=options.get("weight"))
    assert found["fit"]["n"] == truth["fit"]["n"]
    assert_allclose(found["coefficients"]["estimate"], truth["coefficients"]["estimate"], 1e-9)


def test_a_new_term_is_zero_in_the_patterns_that_lack_it():
    """As in a build, with which the slice can then be merged or subtracted."""
    options = {"vars": "x,few + x + 1", "missing": "patterns"}
    table = sscp_cli.build(ROWS, vars="x,few", missing="patterns")
    found, truth = sscp_cli.convert(table, vars=options["vars"]), sscp_cli.build(ROWS, **options)
    assert_allclose(found.sums.moments.pooled().mean, truth.sums.moments.pooled().mean)


def test_update_score_and_pairs_warn_of_losing_most_rows_too(sscp):
    ROWS.to_csv("rows.csv", index=False)
    assert "48 of 60" in sscp("update", "-q", "state.csv", "rows.csv", "--vars", "x,few").err
    pairs = sscp("corr", "rows.csv", "--vars", "x,few", "--missing", "pairwise")
    assert "only 12 of at least 60" in pairs.err
    sscp("rows.csv", "--missing", "patterns", "-o", "t.csv")
    sscp("reg", "t.csv", "-y", "y", "-x", "few", "--save", "model.csv")
    assert "Warning: Left out 48 of 60" in sscp("score", "-q", "model.csv", "t.csv").err

"""Terms that are spelled alike, or share a name, are one term only if they mean the same."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame(rng.uniform(1, 9, (60, 4)), columns=["y", "x", "X", "w"])
    return rows.assign(
        g=np.resize(["a", "A", "b"], 60),
        h=np.arange(60) % 4 + 1,
        k=rng.choice(["p", "p*x", "q"], 60),
    )


def estimates(source, **options):
    return sscp_cli.reg(source, **options)["coefficients"]["estimate"]


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("y ~ I(g=='a') + I(g=='A')", "y ~ I(g=='a') + I(g=='A')"),
        ("y ~ log(x) + log(X)", "y ~ np.log(x) + np.log(X)"),
        ("y ~ x*w + X*w", "y ~ x + w + X + x:w + X:w"),
        ("y ~ log(w) + LOG(W)", "y ~ np.log(w)"),
    ],
)
def test_case_counts_in_an_expression_where_it_does_in_the_data(data, formula, truth):
    close(sorted(estimates(data, formula=formula)), sorted(smf.ols(truth, data).fit().params))


def test_a_table_answers_a_term_in_another_case_only_if_it_is_the_same(data):
    table = sscp_cli.build(data, vars="y,x,X,w", terms=["log(x)", "log(w)", "g=='A'"], by="g")
    for asked, truth in (("LOG(W)", "np.log(w)"), ("g=='a'", "I(g=='a')")):
        found = estimates(table, y="y", x=asked, pool=True)
        close(found, smf.ols(f"y ~ {truth}", data).fit().params)
    with pytest.raises(sscp_cli.UsageError, match=r"log\(X\)"):
        estimates(table, y="y", x="log(X)", pool=True)


@pytest.mark.parametrize("asked", [{"x": "z", "terms": "z := x*w"}, {"x": "z := x*x*x"}], ids=str)
def test_a_name_of_the_table_cannot_be_given_to_another_term(data, asked):
    table = sscp_cli.build(data, vars="y,x,w", terms=["z := x*x", "x*w"])
    with pytest.raises(sscp_cli.UsageError, match="z"):
        estimates(table, y="y", **asked)
    close(estimates(table, y="y", x="z := x^2"), smf.ols("y ~ I(x**2)", data).fit().params)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"classes": "h", "terms": "h*x"}, {"vars": "y,x,h", "terms": "h*x"}),
        ({"classes": "c := w>3", "terms": "c*x"}, {"classes": "c := w>7", "terms": "c*x"}),
    ],
)
def test_a_product_is_common_only_if_its_class_is(data, first, second):
    halves = zip((data[:30], data[30:]), (first, second))
    tables = [sscp_cli.build(rows, **{"vars": "y,x", **options}) for rows, options in halves]
    assert sscp_cli.merge(tables, common=True).names == ("y", "x")


def test_a_filter_inside_parentheses_is_no_alternative(data):
    outer, inner = "not (h==1 or h==2 or h==3)", "h==2"
    tables = [sscp_cli.build(data, vars="y,x", by="h", where=test) for test in (outer, inner)]
    found = estimates(sscp_cli.merge(tables, mix_filters=True), y="y", x="x", where=outer)
    close(found, smf.ols("y ~ x", data[data.h == 4]).fit().params)


def test_a_level_that_is_named_like_a_product_is_refused_from_keys_as_from_rows(data):
    for source in (data, sscp_cli.build(data, vars="y,x", by="k")):
        with pytest.raises(sscp_cli.DataError, match="Two columns would be named"):
            estimates(source, formula="y ~ k*x")


@pytest.mark.parametrize(
    ("built", "asked"),
    [
        ({"terms": "v := log(x)"}, {"y": "y", "x": "v := log(X)"}),
        ({"terms": "log(x)"}, {"formula": "y ~ log(X)"}),
        ({}, {"formula": "y ~ X"}),
        ({}, {"formula": "y ~ x", "test": "X = 0"}),
        ({"terms": "log(x)"}, {"formula": "y ~ log(x)", "estimate": "log(X)"}),
        ({"classes": "h", "terms": "h*x"}, {"formula": "y ~ h*x", "estimate": "h=2*X"}),
        ({"weight": "w"}, {"formula": "y ~ x", "weight": "W"}),
        ({"absorb": "h"}, {"formula": "y ~ x | H"}),
        ({"by": "h"}, {"formula": "y ~ x", "cluster": "H", "pool": True}),
        ({"by": "h"}, {"formula": "y ~ x", "where": "H > 1"}),
        ({"by": "h"}, {"formula": "y ~ x", "by": "H"}),
    ],
    ids=str,
)
def test_a_column_that_the_table_left_out_is_not_taken_for_its_twin(data, built, asked):
    rows = data.assign(W=data.X, H=data.index % 5)
    sscp_cli.build(rows, vars="y,x", output="twins.csv", **built)
    with pytest.raises(sscp_cli.UsageError):
        sscp_cli.reg("twins.csv", **asked)
    sscp_cli.build(data.drop(columns="X"), vars="y,x", output="plain.csv", **built)
    assert sscp_cli.reg("plain.csv", **asked)["fit"]["n"]


def test_a_test_applies_only_to_the_model_that_has_its_column(data):
    found = sscp_cli.reg(data, formula=["y ~ x", "y ~ X"], estimate="X")["estimates"]
    assert found["model"] == ["y ~ X"]


def test_merge_says_that_a_name_has_two_definitions(data):
    tables = [sscp_cli.build(data, vars="y", terms=f"v := log({name})") for name in "xX"]
    with pytest.raises(sscp_cli.DataError, match='has another definition of "v"'):
        sscp_cli.merge(tables)


def test_a_model_takes_no_column_for_its_twin(data):
    sscp_cli.save(sscp_cli.reg(data, "y", "x").model, "model.csv")
    for union in (False, True):
        with pytest.raises(sscp_cli.DataError, match='"X" was another column'):
            sscp_cli.score("model.csv", data[["y", "X"]], union_by_name=union)
    assert (
        "residual"
        in sscp_cli.score("model.csv", data[["y", "x"]].rename(columns={"y": "Y"})).column_names
    )

"""Requests that have no right answer are refused, and partial answers say what they lack."""

import pytest
from support import close, correlated

import sscp_cli

DATA = correlated(36, 2).assign(
    z=lambda d: d.x1**2, g=["a", "b", "c"] * 12, firm=[f"f{i // 6}" for i in range(36)], one=1
)
REG = "reg -y y -x x1,x2"


@pytest.mark.parametrize(
    ("command", "code", "problem"),
    [
        (f"{REG} --by g --within --pool", 2, "cannot go with --pool"),
        (f"{REG} --by g --within --cv", 2, "cannot go with --cv"),
        (f"{REG} --within", 2, "needs groups"),
        (f"{REG} --center --no-intercept", 2, "need the intercept"),
        (f"{REG} --stay 0.2", 2, "Add --select"),
        (f"{REG} --select subsets --criterion p", 2, "has no p-values"),
        (f"{REG} --alpha 1", 2, "between 0 and 1"),
        (f"{REG} --cluster one", 1, "at least two clusters"),
        (f"{REG} --estimate x1,x2", 2, "several combinations"),
        (f"{REG} --no-intercept --test Intercept=0", 1, "has no estimate"),
        ("reg -y y -x x1,g --test g=a", 2, "reference level alone"),
        ("reg -y y -x x1,y", 2, "both a response and a predictor"),
        ("reg -y g -x x1 --class g", 2, "is a class variable"),
        ("reg -y y -x x1,x2,z --nrows 4 --select backward", 1, "more rows than terms"),
        ("lasso -y y,z -x x1,x2", 2, "one response"),
        ("lasso -y y -x x1,x2 --l1-ratio 1.5", 2, "--l1-ratio"),
        ("lasso -y y -x x1 --include x1", 1, "penalized predictor"),
        ("ridge-trace -y y -x x1 --no-intercept --penalize-intercept", 2, "no intercept"),
        ("pca --by g --within --no-center", 2, "Leave out --no-center"),
        ("pca --by g --within --save model.csv", 2, "makes no model"),
        ("pca --absorb g --save model.csv", 2, "makes no model"),
        ("pca --vars one", 1, "No variable varies"),
        ("corr --nrows 1", 1, "too few"),
        ("corr --vars x1 --partial x1", 2, "leaves no variable"),
        ("discrim --by one", 1, "at least two classes"),
        ("discrim --by g -x x1 --priors a=1,b=1", 2, "cannot be used"),
        ("discrim --by g -x x1 --priors a=1,b=1,c=0", 2, "cannot be used"),
        ("build --missing pairwise --class g", 2, "no --class"),
        ("build --folds 1", 2, "--folds"),
    ],
)
def test_a_request_without_an_answer(sscp, command, code, problem):
    DATA.to_csv("data.csv", index=False)
    assert problem in sscp(*command.split(), "data.csv", code=code).err


def test_a_group_of_singletons_is_named_and_the_others_are_fitted():
    data = DATA.assign(firm=DATA.firm.where(DATA.g != "c", DATA.index.astype(str)))
    with pytest.warns(sscp_cli.SscpWarning, match='g=c": No result'):
        result = sscp_cli.reg(data, "y", "x1", by="g", absorb="firm")
    assert result["fit"]["g"] == ["a", "b"]
    for row in result["coefficients"].rows():
        own = data[data.g == row["g"]]
        x, y = (own[name] - own.groupby("firm")[name].transform("mean") for name in ("x1", "y"))
        close(row["estimate"], x @ y / (x @ x))


def test_a_constant_response_is_warned_of():
    with pytest.warns(sscp_cli.SscpWarning, match='"one" is constant'):
        sscp_cli.reg(DATA, "one", "x1")


def test_a_default_predictor_made_from_the_response_is_warned_of():
    table = sscp_cli.build(DATA, vars="x1,y", terms="y^2")
    with pytest.warns(sscp_cli.SscpWarning, match="come from the same column"):
        sscp_cli.reg(table, "y")

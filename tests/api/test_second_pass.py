"""Robust standard errors and scoring: what takes one more look at the rows."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import PENGUINS, close, correlated, frame

import sscp_cli

KINDS = ["hc0", "hc1", "hc2", "hc3", "cluster"]


def sandwich(model, kind, groups):
    if kind == "cluster":
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    # On whitened rows, since statsmodels' weighted leverage is not the projection's.
    return sm.OLS(model.wendog, model.wexog).fit(cov_type=kind.upper(), use_t=True)


def asked(kind):
    return {"cluster": "firm"} if kind == "cluster" else {"robust": kind}


@pytest.fixture
def panel():
    rng = np.random.default_rng(3)
    data = correlated(300, 2).assign(c=rng.choice(list("abc"), 300), firm=rng.integers(0, 25, 300))
    data["y"] += data.x1 * rng.normal(size=300) / data.x1.std()
    return data.assign(w=rng.uniform(0.3, 3, 300), f=rng.integers(1, 4, 300))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("counted", [False, True])
def test_sandwiches_equal_statsmodels(panel, kind, counted):
    table = sscp_cli.build(
        panel, vars="x1,x2,y", classes="c", weight="w", freq="f" if counted else None
    )
    rows = panel.loc[panel.index.repeat(panel.f)] if counted else panel
    truth = sandwich(smf.wls("y ~ c + x1 + x2", rows, weights=rows.w), kind, rows.firm)
    result = sscp_cli.reg(table, "y", "c,x1,x2", data=panel, block_rows=70, **asked(kind))
    close(frame(result["coefficients"])[["std_error", "p"]].T, [truth.bse, truth.pvalues], 1e-7)
    close(result["effects"]["f"], [truth.f_test(np.eye(5)[1:3]).fvalue], 1e-7)
    close(result["fit"]["f"], [truth.f_test(np.eye(5)[1:]).fvalue], 1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_sandwiches_by_group_within_groups_and_through_the_origin(panel, kind):
    table = sscp_cli.build(panel, vars="x1,x2,y", by="c")

    def errors(**options):
        return sscp_cli.reg(table, "y", data=panel, **asked(kind), **options)["coefficients"][
            "std_error"
        ]

    def truth(formula, rows):
        return list(sandwich(smf.ols(formula, rows), kind, rows.firm).bse)

    close(errors(), np.ravel([truth("y ~ x1 + x2", rows) for _, rows in panel.groupby("c")]), 1e-8)
    close(errors(within=True), truth("y ~ c + x1 + x2", panel)[-2:], 1e-8)
    close(errors(pool=True, intercept=False), truth("y ~ 0 + x1 + x2", panel), 1e-8)


@pytest.mark.parametrize("kind", ["hc1", "hc3"])
def test_sandwich_on_sparse_input(kind):
    x = scipy.sparse.random_array(
        (2000, 12), density=0.03, random_state=np.random.default_rng(0)
    ).tocsr()
    dense = x.toarray()
    truth = sm.OLS(dense[:, 0], sm.add_constant(dense[:, 1:])).fit(cov_type=kind.upper())
    close(sscp_cli.reg(x, "f1", robust=kind)["coefficients"]["std_error"], truth.bse, 1e-8)


def test_a_sandwich_needs_the_data_unless_they_are_piped_in(sscp, shell, penguins):
    sscp(PENGUINS, "-o", "t.csv")
    assert (
        "cannot come from the matrix alone"
        in sscp("reg", "t.csv", "-y", "year", "--robust", "hc1", code=2).err
    )
    error = sscp("reg", "t.csv", "-y", "year", "--cluster", "sex", "--data", PENGUINS, code=1).err
    assert 'line 10: column "sex" is missing' in error
    found = shell(
        f"cat {PENGUINS} | sscp reg -y body_mass_g -x sex --robust hc2 --format json"
    ).json
    truth = smf.ols("body_mass_g ~ sex", penguins).fit(cov_type="HC2")
    close([row["std_error"] for row in found["coefficients"]], truth.bse)


@pytest.mark.parametrize("output", ["out.csv", "out.csv.gz", "out.parquet"])
def test_scores_keep_order_and_equal_statsmodels(sscp, panel, output):
    panel["id"] = [f"{i:05}" for i in range(300)]
    panel.to_csv("d.csv", index=False)
    sscp("reg", "d.csv", "-y", "y", "-x", "c,x1,x2^2", "--weight", "w", "--save", "model.csv")
    new = panel.assign(c=panel.c.mask(panel.index == 4, "new"), x1=panel.x1.mask(panel.index == 7))
    new.assign(y=new.y.mask(new.index == 9)).to_parquet("new.parquet", row_group_size=40)
    error = sscp(
        "score", "model.csv", "new.parquet", "--keep", "id", "--alpha", 0.1, "-o", output
    ).err
    assert (
        '2 of 300 rows could not be scored and are left empty: missing values in "x1" (1); 1 with '
        "a level" in error
    )
    found = (
        pd.read_parquet(output) if "parquet" in output else pd.read_csv(output, dtype={"id": str})
    )
    fit = smf.wls("y ~ c + x1 + I(x2**2)", panel, weights=panel.w).fit()
    truth = fit.get_prediction(panel, weights=panel.w).summary_frame(0.1).drop(columns="mean_se")
    truth.insert(1, "residual", fit.resid.mask(panel.index == 9))
    truth.iloc[[4, 7]] = np.nan
    assert list(found) == ["id", "predicted", "residual", "ci_low", "ci_high", "pi_low", "pi_high"]
    assert found.id.tolist() == panel.id.tolist()
    close(found.iloc[:, 1:], truth, 1e-8)


@pytest.mark.parametrize(
    ("options", "formula"), [({}, "y ~ c * (x1 + x2)"), ({"within": True}, "y ~ c + x1 + x2")]
)
def test_grouped_models_score_each_row_by_its_group(panel, options, formula):
    sscp_cli.save(sscp_cli.reg(panel, "y", "x1,x2", by="c", **options).model, "model.parquet")
    truth = smf.ols(formula, panel).fit()
    scored = sscp_cli.score("model.parquet", panel.drop(columns="y")).to_pandas()
    close(scored.predicted, truth.fittedvalues)
    assert "residual" not in scored
    if options:
        close(scored.pi_high, truth.get_prediction(panel).summary_frame().obs_ci_upper)


def test_several_responses_and_a_huge_mean():
    data = correlated(50, 2).round(3)
    far = data.assign(x1=data.x1 * 1000 // 1 + 1e14)
    scored = sscp_cli.score(sscp_cli.reg(far, "y,x2").model, far).to_pandas()
    for response in ("y", "x2"):
        truth = smf.ols(f"{response} ~ I(x1 - 1e14)", far).fit()
        close(scored[f"residual_{response}"], truth.resid, atol=1e-4)


@pytest.mark.parametrize("command", ["ridge-trace", "lasso"])
def test_penalised_models_score_at_their_lambda(sscp, command):
    data = correlated(40, 3)
    data.to_csv("d.csv", index=False)
    result = sscp(
        command, "d.csv", "-y", "y", "--lambda", 0.2, "--save", "model.csv", "--format", "json"
    )
    intercept, *slopes = (row["estimate"] for row in result.json["coefficients"])
    close(sscp_cli.score("model.csv", data)["predicted"], intercept + data.iloc[:, :3] @ slopes)


def test_a_lone_empty_score_is_not_a_blank_line(sscp):
    data = correlated(5, 2)
    sscp_cli.save(sscp_cli.pca(data, k=1).model, "model.csv")
    data.assign(y=data.y.mask(data.index == 2)).to_csv("d.csv", index=False)
    sscp("score", "model.csv", "d.csv", "-o", "out.csv")
    assert pd.read_csv("out.csv").PC1.isna().tolist() == [False, False, True, False, False]
    data.drop(columns="x2").to_csv("d.csv", index=False)
    assert (
        'd.csv has no column "x2", which the model needs'
        in sscp("score", "model.csv", "d.csv", code=1).err
    )


def test_a_weighted_model_warns_when_new_rows_have_no_weight():
    data = correlated(50, 2)
    model = sscp_cli.reg(data.assign(w=np.arange(1, 51)), "y", weight="w").model
    with pytest.warns(sscp_cli.SscpWarning, match="for a row of weight 1"):
        found = sscp_cli.score(model, data)
    assert found.equals(sscp_cli.score(model, data.assign(w=1.0)))

"""Figures that SAS printed and that NIST certified."""

import json

import numpy as np
import pandas as pd
import pytest
from support import as_printed, correct_digits, frame

import sscp_cli

# The digits that exact arithmetic reaches once the data are rounded to float64.
REGRESSION_CAPS = {
    "Norris": 14.1,
    "Pontius": 13.5,
    "NoInt1": 14.7,
    "NoInt2": 15,
    "Filip": 14,
    "Longley": 14.6,
    "Wampler1": 15,
    "Wampler2": 13.2,
    "Wampler3": 15,
    "Wampler4": 15,
    "Wampler5": 15,
}
SD_CAPS = {"Mavro": 13.1, "Michelso": 13.8, "NumAcc3": 9.5, "NumAcc4": 8.3}
F_CAPS = {"SiRstv": 13.1, "AtmWtAg": 10.2} | {
    f"SmLs0{i + 1}": (15, 10.2, 4.2)[i // 3] for i in range(9)
}


def published(reference, name):
    return json.loads((reference / name).read_text())


def check_model(result, model, rows=lambda table: table):
    coefficients, fit, anova = (
        rows(frame(result[name])) for name in ("coefficients", "fit", "anova")
    )
    found = {
        "b": coefficients.estimate,
        "se": coefficients.std_error,
        "F": fit.f,
        "cv": fit.coeff_var,
        **dict(zip(("ss_model", "sse", "sst"), anova.ss)),
        **{name: fit[name] for name in ("rmse", "r2", "adj_r2")},
    }
    for name in model.keys() - {"x", "y", "by"}:
        as_printed(found[name], model[name])


@pytest.mark.parametrize("name", ["class", "tiny", "cars", "acetylene"])
def test_proc_reg(reference, name):
    sscp_cli.build(reference / f"sas/{name}.csv", output="t.csv")
    for model in published(reference, f"sas/{name}.json")["models"]:
        check_model(sscp_cli.reg("t.csv", model["y"], model["x"]), model)


def test_outsscp_layout_and_ridge_df(reference, sscp):
    expected = published(reference, "sas/socecon.json")
    header, *rows = sscp(reference / "sas/socecon.csv", "--type", "sscp").rows
    assert header == ["_TYPE_", "_NAME_", *expected["vars"]]
    assert [row[:2] for row in rows] == [["SSCP", name] for name in expected["vars"]] + [["N", ""]]
    as_printed(np.array([row[2:] for row in rows], float), [*expected["sscp"], ["12"] * 6])
    flags = [
        "-x",
        "Pop,School,Employ,Services",
        "--lambda",
        1,
        "--scale",
        "none",
        "--penalize-intercept",
    ]
    assert "4.077865" in sscp("ridge-trace", reference / "sas/socecon.csv", *flags).out


def test_ridge_option(reference):
    expected = published(reference, "sas/acetylene.json")["ridge"]
    result = sscp_cli.ridge_trace(reference / "sas/acetylene.csv", "x4", lambdas="0:0.02:0.002")
    as_printed(result["trace"]["lambda"], [row["k"] for row in expected])
    as_printed(result["trace"]["rmse"], [row["rmse"] for row in expected])
    as_printed(result["coefficients"]["estimate"], [row["b"] for row in expected])
    as_printed(frame(result["coefficients"]).vif.dropna(), [row["vif"] for row in expected])


def test_proc_princomp(reference):
    expected = published(reference, "sas/crime.json")
    table = sscp_cli.build(reference / "sas/crime.csv")
    result, variables = sscp_cli.pca(table), sscp_cli.info(table)["variables"]
    as_printed(result["eigenvalues"]["eigenvalue"], expected["eigenvalues"])
    as_printed(frame(result["loadings"]).iloc[:, 1:], expected["eigenvectors_rows_are_vars"])
    as_printed([variables["mean"], variables["std"]], [expected["mean"], expected["std"]])


def test_proc_corr_pairwise(reference):
    expected = published(reference, "sas/cars.json")["corr_pairwise"]
    sscp_cli.build(reference / "sas/cars.csv", missing="pairwise", output="t.csv")
    result = sscp_cli.corr("t.csv", expected["vars"])
    for row, printed in zip(frame(result["matrix"]).iloc[:, 1:].to_numpy(), expected["lower"]):
        as_printed(row[: len(printed)], printed)
    for pair in result["pairs"].rows():
        assert pair["n"] == (426 if "Cylinders" in (pair["a"], pair["b"]) else 428)


@pytest.mark.parametrize("imported", [False, True])
@pytest.mark.parametrize(("loo", "key"), [(False, "qda_resub"), (True, "qda_loo")])
def test_proc_discrim(reference, imported, loo, key):
    expected, data = published(reference, "sas/iris.json"), reference / "sas/iris.csv"
    table = (
        reference / "sas/tables/iris_outstat.csv"
        if imported
        else sscp_cli.build(data, by="Species")
    )
    result = sscp_cli.discrim(table, lambdas=0, gammas=0, loo=loo, data=data, posteriors="p.csv")
    assert (
        frame(result["confusion"]).iloc[-3:, 2:].to_numpy().tolist() == expected[key]["confusion"]
    )
    as_printed(result["best"]["rate"], [expected[key]["error"]])
    wrong = pd.read_csv("p.csv").query("actual != `class`")
    as_printed(sorted(wrong.p_Versicolor), expected[key]["misclassified_p_versicolor_sorted"])
    as_printed(frame(result["distances"]).iloc[:, 1:], expected["sq_distance_from_row_to_col"])
    lda = sscp_cli.discrim(table, lambdas=1, gammas=0, loo=loo, data=data)
    assert lda["best"]["errors"] == [3]
    as_printed(lda.model.fits[()].covariances[0], expected["pooled_cov"])
    log_dets = result["classes"]["log_det"] + lda["classes"]["log_det"][:1]
    as_printed(log_dets, expected["logdet_classes_then_pooled"])


@pytest.mark.filterwarnings("ignore:.*can be trusted")
def test_fits_from_sas_tables(reference):
    tables = reference / "sas/tables"
    for model in published(reference, "sas/htwt.json")["models"]:
        result = sscp_cli.reg(tables / "htwt_outsscp_by.csv", model["y"], model["x"])
        check_model(result, model, lambda table, sex=model["by"]: table[table.sex == sex])
    (model,) = published(reference, "sas/tiny.json")["models"]
    check_model(sscp_cli.reg(tables / "tiny_outp_sscp_csscp_cov.csv", "y"), model)
    sources = (tables / "socecon_outsscp.csv", reference / "sas/socecon.csv")
    np.testing.assert_allclose(
        *(sscp_cli.reg(s, "House")["coefficients"]["estimate"] for s in sources), 1e-9
    )


def test_outest_both_ways(reference):
    theirs, data = reference / "sas/tables/tiny_outest_covout.csv", reference / "sas/tiny.csv"
    model = sscp_cli.reg(data, "y").model
    sscp_cli.save(model, "model.csv")
    expected = pd.read_csv(theirs)
    ours = pd.read_csv("model.csv").query("_TYPE_ in ('PARMS', 'COV')").reset_index(drop=True)
    pd.testing.assert_frame_equal(ours.iloc[:, :-1], expected, rtol=1e-12)
    np.testing.assert_allclose(
        *(sscp_cli.score(m, data)["predicted"] for m in (theirs, model)), 1e-13
    )


def check_certified(tables, certified, name):
    coefficients = pd.DataFrame(tables["coefficients"])
    digits = correct_digits(coefficients.estimate, certified["coef"])
    assert digits >= REGRESSION_CAPS[name] - 0.5
    return coefficients


@pytest.mark.parametrize("name", REGRESSION_CAPS)
def test_nist_regression_through_a_pipe(reference, shell, name):
    certified = published(reference, "nist/certified.json")["regression"][name]
    terms = " ".join(f"--term x^{power}" for power in range(2, (certified["degree"] or 1) + 1))
    flag = "" if certified["intercept"] else "--no-intercept"
    result = shell(
        f"sscp build {reference}/nist/{name}.csv {terms} | sscp reg -y y {flag} --format json"
    )
    coefficients, (fit,) = check_certified(result.json, certified, name), result.json["fit"]
    assert correct_digits(coefficients.std_error, certified["se"]) >= 12
    assert correct_digits([fit["rmse"], fit["r2"]], [certified["rmse"], certified["r2"]]) >= 12
    assert result.err == ""


@pytest.mark.parametrize("order", [np.tile, np.repeat])
def test_longley_repeated_to_a_million_rows(reference, shell, tmp_path, order):
    certified = published(reference, "nist/certified.json")["regression"]["Longley"]
    header, *lines = (reference / "nist/Longley.csv").read_text().splitlines()
    (tmp_path / "d.csv").write_text(
        "\n".join([header, *order(np.array(lines, object), 62_500)]) + "\n"
    )
    tables = shell("sscp build d.csv | sscp reg -y y --format json").json
    errors = check_certified(tables, certified, "Longley").std_error * np.sqrt((10**6 - 7) / 9)
    assert correct_digits(errors, certified["se"]) >= 12


def test_nist_univariate_and_anova(reference):
    certified = published(reference, "nist/certified.json")
    for name, expected in certified["univariate"].items():
        found = sscp_cli.info(reference / f"nist/{name}.csv")["variables"]
        assert correct_digits(found["mean"], [expected["mean"]]) >= 14.5
        assert correct_digits(found["std"], [expected["sd"]]) >= SD_CAPS.get(name, 15) - 0.5
    for name, cap in F_CAPS.items():
        sscp_cli.build(reference / f"nist/{name}.csv", classes="group", output="t.csv")
        result = sscp_cli.reg("t.csv", "y")
        for table in ("fit", "effects"):
            assert correct_digits(result[table]["f"], [certified["anova"][name]["f"]]) >= cap - 0.5

"""An analysis of raw data says what it made of each column."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import PENGUINS, close, correlated

import sscp_cli

REG = ["reg", PENGUINS, "-y", "body_mass_g"]


def test_a_text_predictor_is_a_class_unless_it_looks_like_numbers(sscp, penguins):
    assert '"species" is text, so it is a class of 3 levels' in sscp(*REG, "-x", "species").err
    penguins.assign(year=penguins.year.astype(str)).to_parquet("d.parquet")
    line = ["reg", "d.parquet", "-y", "body_mass_g", "-x", "year"]
    assert "looks like numbers" in sscp(*line, code=1).err
    assert "year=2009" in sscp(*line, "--class", "year").out
    penguins.to_parquet("set", partition_cols=["sex"])
    assert "sex=male" in sscp("reg", "set", "-y", "body_mass_g", "-x", "sex").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-x", "year", "--class", "sex", "--term", "year^2"], 'does not name it: "sex", "year^2"'),
        (["--term", "log(body_mass_g)"], "come from the same column"),
        (["--test", "year = 0", "--format", "csv"], "--table tests"),
        (["--class", "island", "--by", "species", "--cv"], 'Only one fold has "island=Torgersen"'),
    ],
)
def test_what_may_not_be_meant_is_said(sscp, flags, message):
    assert message in sscp(*REG, *flags).err


def test_habits_from_sas_and_r_get_a_hint(sscp):
    assert "commas" in sscp(*REG, "-x", "year", "species", code=1).err
    assert "* between" in sscp(*REG, "-x", "year species", code=2).err


def test_build_options_beside_a_saved_table(sscp, penguins):
    sscp(PENGUINS, "--class", "sex", "-o", "t.csv")
    flags = ["--drop", "sex,year", "--robust", "hc0", "--data", PENGUINS, "--format", "json"]
    found = sscp("reg", "t.csv", "-y", "body_mass_g", *flags).json["coefficients"]
    model = smf.ols("body_mass_g ~ bill_length_mm + bill_depth_mm + flipper_length_mm", penguins)
    close([row["std_error"] for row in found], model.fit(cov_type="HC0").bse)
    for flags in (["--drop", "yaer"], ["--na", "7"], ["--weight", "year"]):
        sscp("corr", "t.csv", *flags, code=2)


def test_python_arguments_as_people_pass_them(penguins):
    data, x = penguins.assign(remark=[1, "a", None] * 111), penguins.columns[[0, 2]]
    result = sscp_cli.reg(data, "body_mass_g", x, reference={"species": "Gentoo"})
    expected = smf.ols("body_mass_g ~ C(species, Treatment('Gentoo')) + bill_length_mm", data).fit()
    close(result["coefficients"]["estimate"], expected.params)
    close(sscp_cli.score(result, data)["predicted"], expected.fittedvalues)
    priors = {"Adelie": 2, "Chinstrap": 1, "Gentoo": 1}
    assert sscp_cli.discrim(data, by="species", priors=priors)["classes"]["prior"] == [
        0.5,
        0.25,
        0.25,
    ]
    assert sscp_cli.build(pd.DataFrame(np.eye(3)), vars=[0, 1]).names == ("0", "1")
    for wrong in ({"x": []}, {"weight": data.year}):
        with pytest.raises(sscp_cli.UsageError):
            sscp_cli.reg(data, "body_mass_g", **wrong)


def test_kept_columns_stay_as_written_or_as_the_numbers_that_were_used():
    correlated(5, 1).assign(zip="01001").to_csv("d.csv", index=False, float_format="%.3f")
    model = sscp_cli.reg("d.csv", "y", "x1").model
    kept = sscp_cli.score(model, "d.csv", keep="*").to_pydict()
    assert (kept["x1"], kept["zip"]) == (pd.read_csv("d.csv").x1.tolist(), ["01001"] * 5)
    sscp_cli.score(model, "d.csv", keep="*", output="s.csv")
    assert pd.read_csv("s.csv", dtype=str).iloc[:, :3].equals(pd.read_csv("d.csv", dtype=str))

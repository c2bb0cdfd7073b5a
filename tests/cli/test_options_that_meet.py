"""Options that must neither undo each other nor be passed over in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import IRIS, SAMPLES, close, correlated

import sscp_cli


def test_standardized_estimates_with_instruments_use_the_observed_spread():
    wages = pd.read_csv(SAMPLES / "wages.csv")
    result = sscp_cli.reg(wages, formula="wage ~ tenure | training ~ voucher", stb=True)
    table = result["coefficients"].to_pandas().set_index("term").drop("Intercept")
    used = wages[["wage", "tenure", "training", "voucher"]].dropna()
    close(table.std_estimate, table.estimate * used[table.index].std() / used.wage.std())


def test_predict_gives_predictions_whatever_is_kept():
    data = correlated(30, 2).assign(**{"class": "a", "predicted_old": 1.0})
    result = sscp_cli.reg(data, "y", "x1")
    close(result.predict(data, keep="class,predicted_old"), result.predict(data))
    with pytest.raises(TypeError, match="takes no output"):
        result.predict(data, output="out.csv")


@pytest.mark.parametrize("name", ["p.csv", "-"])
def test_no_two_outputs_share_a_file(sscp, name):
    run = sscp("discrim", IRIS, "--by", "species", "--posteriors", name, "--save", name, code=2)
    assert "two outputs" in run.err
    assert not Path("p.csv").exists()


def test_a_class_has_one_prior(sscp):
    priors = "setosa=1,setosa=5,versicolor=1,virginica=1"
    assert (
        "one positive" in sscp("discrim", IRIS, "--by", "species", "--priors", priors, code=2).err
    )


def test_a_report_of_many_groups_names_the_correction_and_no_needless_table(sscp):
    rows = np.arange(13 * 30)
    correlated(len(rows), 2).assign(n=rows % 13, k=rows % 6).to_csv("d.csv", index=False)
    for where in ("n >= 0", "n < 2"):
        options = ("--by", "n", "--where", where, "--cluster", "k", "--cluster-type", "cr3")
        report = sscp("reg", "d.csv", "-y", "y", "-x", "x1", *options).out
        assert "CR3" in report
        assert "More on each" not in report


def test_digits_reach_a_path_of_many_terms(sscp):
    correlated(200, 60).to_csv("d.csv", index=False)
    report = sscp("ridge-trace", "d.csv", "-y", "y", "--lambda", "0,1", "--digits", 2).out
    row = next(line for line in report.splitlines() if line.startswith("x7 "))
    assert all(float(cell) == float(f"{float(cell):.2g}") for cell in row.split()[1:])


def test_a_weight_in_two_cases_gets_a_warning(sscp):
    correlated(20, 2).assign(w=1.0, W=2.0).to_csv("d.csv", index=False)
    assert "takes the last" in sscp("corr", "d.csv", "--weight", "w", "--weight", "W").err


def test_nrows_beside_a_table_gets_a_warning_unless_it_was_built_so(sscp):
    sscp("build", IRIS, "--nrows", 50, "--na-level", "NA", "-o", "t.csv")
    assert "--nrows does not change" in sscp("corr", "t.csv", "--nrows", 5).err
    assert not sscp("corr", "t.csv", "--nrows", 50, "--na-level", "NA").err


def test_a_stray_with_a_comma_is_not_offered_as_na_and_such_an_na_gets_a_warning(sscp):
    Path("d.csv").write_text('y,x\n1,0.25\n2,1.5\n3,"1,5"\n4,2.75\n5,0.5\n')
    assert "--na" not in sscp("corr", "d.csv", code=1).err
    assert "the number 1.5 is missing" in sscp("corr", "d.csv", "--na", "1,5", "--na", "?").err


def test_a_long_flag_with_one_dash_is_named_whole(sscp):
    assert "'-help'. Did you mean --help?" in sscp("reg", "-help", code=2).err

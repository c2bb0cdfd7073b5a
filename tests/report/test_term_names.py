"""Every option that names a term of a result takes a:b, and labels reach all that names one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sscp_cli


@pytest.fixture(autouse=True)
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(48, 3)), columns=["lnw", "age", "years in"])
    rows = rows.assign(
        drug=np.resize([*"ab"], 48), site=np.resize([*"nsw"], 48), dose=rng.normal(size=48)
    )
    rows.to_csv("rows.csv", index=False)
    return rows


@pytest.mark.parametrize(
    "option",
    [
        ("--lsmeans", "drug:site"),
        ("--lsmeans", "site : drug"),
        ("--show", "age:dose,drug:site"),
        ("--show", "dose:age"),
        ("--show", "drug=b:site=s"),
        ("--label", "age:dose=Both"),
        ("--label", "drug:site=Both"),
    ],
    ids=" ".join,
)
def test_a_colon_is_as_a_star(option, sscp):
    command = ("reg", "rows.csv", "-f", "lnw ~ drug*site + age*dose", option[0])
    assert sscp(*command, option[1]) == sscp(*command, option[1].replace(":", "*"))


def test_a_plot_takes_a_colon(rows):
    sscp_cli.reg(rows, formula="lnw ~ age*dose").plot("plot.svg", terms="age:dose")
    assert "age*dose" in Path("plot.svg").read_text()


@pytest.mark.parametrize("form", ["text", "markdown", "latex"])
@pytest.mark.parametrize("table", [(), ("--table", "fit")])
def test_no_labelled_name_is_left(form, table, sscp):
    formulas = ["lnw ~ log(age+9) + `years in`", "lnw ~ age*dose + I(age^2) | site"]
    labels = ["lnw=Pay", "age=Old", "years in=Stay", "site=Place", "age*dose=Both"]
    out = sscp(
        *("reg", "rows.csv", "--where", "`years in` > -9", "--test", "age = dose"),
        *(word for text in formulas for word in ("-f", text)),
        *(word for text in labels for word in ("--label", text)),
        *("--format", form, *table),
    ).out
    assert not [name for name in ("lnw", "years in", "site", "age ", "age+") if name in out]
    if form == "text":
        assert "Pay ~ Old*dose + I(Old^2) | Place" in out


@pytest.mark.parametrize(
    "options",
    [
        "-x age,age:dose",
        "-x age,drug,site,drug:site",
        "-x age,log(age+9):dose",
        "-x age,dose --select forward --include age:dose",
        "-x age --term age:dose",
        "-x age --cluster drug:site",
        "-x age --absorb drug:site",
        "-x age --endog age:dose --instruments dose^2:age",
    ],
)
def test_the_options_of_a_model_take_a_colon(options, sscp):
    command = f"reg rows.csv -y lnw {options}"
    colon, star = (sscp(*text.split()).out for text in (command, command.replace(":", "*")))
    assert colon.replace("drug:site", "drug*site") == star


def test_the_last_column_of_fit_is_last_for_several_models(rows):
    fit = sscp_cli.reg(rows, formula=["lnw ~ age", "lnw ~ age | site"])["fit"]
    assert [*fit.columns][-2:] == ["r2_within", "df_test"]

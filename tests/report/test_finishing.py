"""Stars, digits, labels and chosen terms in reports, and the words and scales of plots."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli
from sscp_cli.cli.main import run
from sscp_cli.report.alignment import rounded
from sscp_cli.report.data import csv_lines
from sscp_cli.report.plots.figure import figure_of
from sscp_cli.results.tidy import TidyTable

RNG = np.random.default_rng(3)
DATA = pd.DataFrame(RNG.normal(size=(260, 4)), columns=["x1", "x2", "a=b", "y"])
DATA = DATA.assign(y=DATA.y + DATA.x1 + 0.12 * DATA.x2, g=list("uvwv") * 65)
DATA["shop"] = np.arange(260) // 20


def fit(*formulas, **options):
    return sscp_cli.reg(DATA, formula=list(formulas), classes="g", **options)


def cells(markdown):
    """The cells of each row of the tables, under the first."""
    lines = (line.replace("\\", "") for line in markdown.splitlines() if line.startswith("|"))
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: row[1:] for row in rows if not row[0].startswith(":")}


@pytest.mark.parametrize("others", [(), ("y ~ x1",)])
def test_stars_and_digits_agree_with_statsmodels(others):
    truth = smf.ols("y ~ x1 + x2", DATA).fit()
    report = fit("y ~ x1 + x2", *others).report(
        "markdown", table="coefficients", stars=True, digits=2
    )
    for term, p in truth.pvalues.items():
        marks = "*" * sum(p < level for level in (0.1, 0.05, 0.01))
        assert cells(report)[term][0] == f"{truth.params[term]:#.2g}{marks}"
    assert r"\*\* p &lt; 0.05" in report


def test_latex_raises_the_stars_and_keeps_a_label_as_text():
    latex = fit("y ~ x1").report("latex", stars=True, labels={"x1": r"50% & \bf"})
    assert re.search(r"^50\\% \\& \\textbackslash\{\}bf & \$[\d.]+\{\}\^\{\*\*\*\}\$", latex, re.M)


def test_labels_reach_levels_functions_and_the_parts_of_products():
    labels = ["x1=Dose", "g=Arm", "g=v=Drug (n=130)", "a=b=Odd", "y=Pain"]
    report = fit("y ~ x1*g + exp(x1) + `a=b`").report("markdown", labels=labels)
    expected = {"Dose", "Arm=w", "Drug (n=130)", "exp(Dose)", "Odd", "Dose × Drug (n=130)"}
    assert expected <= {*cells(report)}
    assert "Coefficients for Pain" in report
    assert "Reference levels: Arm=u" in report


def test_show_takes_wildcards_and_classes_and_counts_the_rest():
    result = fit("y ~ x1 + x2 + g", "y ~ g*x1", "y ~ `a=b`")
    report = result.report("markdown", show="g*x1,x?")
    assert [*cells(report)][1:5] == ["g=v*x1", "g=w*x1", "x1", "x2"]
    assert "not shown: 4 other terms" in report
    assert "Intercept" in result.report()


def test_many_groups_are_finished_too():
    result = fit("y ~ x1 + x2", by="shop")
    report = result.report("markdown", stars=True, digits=2, show="x1", labels=["x1=Dose"])
    truth = smf.ols("y ~ x1 + x2", DATA[DATA.shop == 0]).fit()
    assert cells(report)["shop"] == ["n", "Dose", "se", "r2", "rmse"]
    assert cells(report)["0"][:2] == ["20", f"{truth.params['x1']:#.2g}***"]
    assert "not shown: 2 other terms" in report


def test_a_label_does_not_hide_that_reference_levels_differ():
    data = DATA[(DATA.shop > 0) | (DATA.g != "u")]
    result = sscp_cli.reg(data, "y", "g", classes="g", by="shop")
    assert "differ in their reference" in result.report(labels={"g=u": "Placebo"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": "x3=Dose"}, 'no name "x3"'),
        ({"labels": "x1"}, "has no text"),
        ({"labels": {"x1": "x2"}}, "would both be shown"),
        ({"show": "z*"}, "--show: The model has no term"),
        ({"digits": 0}, "from 1 to 17"),
        ({"format": "csv"}, "no format"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        fit("y ~ x1 + x2").report(**options)


def test_a_mistyped_level_gets_a_warning():
    with pytest.warns(sscp_cli.SscpWarning, match='no level "z"'):
        fit("y ~ g").report(labels="g=z=Drug")


def test_the_flags_shape_reports_and_plots_but_not_data(capsysbinary):
    def printed(*arguments):
        assert run(["reg", "d.csv", "-y", "y", "-x", "x1,x2", *arguments]) == 0
        return capsysbinary.readouterr().out.decode()

    DATA.to_csv("d.csv", index=False)
    flags = ["--stars", "--digits", "2", "--show", "x1", "--label", "x1=<$a$>"]
    for form in ("csv", "json"):
        assert printed("--format", form, *flags) == printed("--format", form)
    words = ["--plot-title", "$T$", "--plot-xlabel", "Across", "--plot-ylabel", "Up"]
    expected = fit("y ~ x1 + x2").report(stars=True, digits=2, show="x1", labels={"x1": "<$a$>"})
    assert printed(*flags, "--plot", "p.svg", *words) == expected
    assert {"<$a$>", "$T$", "Across", "Up"} <= {*ElementTree.parse("p.svg").getroot().itertext()}


def test_no_zero_has_a_sign():
    data = pd.DataFrame({"a": [1.0, -1, 1, -1], "b": [1.0, 1.00001, -1, -1]})
    result = sscp_cli.corr(data)
    assert -1e-5 < result["matrix"]["b"][0] < 0
    result.plot("p.svg")
    assert ">0.00<" in Path("p.svg").read_text()
    assert cells(result.report("markdown"))["a"] == ["1.0000", "0.0000"]
    assert [rounded(-0.0, "estimate", None), rounded(-1e-9, "r2", 2)] == ["0", "0.00"]
    assert [*csv_lines(TidyTable.of(x=[-0.0]), terminal=False)] == ["x\n", "0.0\n"]


def test_the_scree_has_every_component_on_its_own_scale():
    result = sscp_cli.pca(DATA, "x1,x2,y,shop", k=2)
    shares = 25 * np.linalg.eigvalsh(DATA[["x1", "x2", "y", "shop"]].corr())[::-1]
    scree = figure_of(result).axes[0]
    close([bar.get_height() for bar in scree.patches], shares)
    assert scree.get_ylim()[1] < 1.1 * shares[0]
    assert len(result["eigenvalues"]) == 2


@pytest.mark.parametrize(
    ("analysis", "table", "column"), [("ridge_trace", "trace", "gcv"), ("lasso", "path", "sbc")]
)
def test_the_dip_of_the_error_fills_a_fair_part_of_its_panel(analysis, table, column):
    x = np.random.default_rng(0).normal(size=(60, 21))
    result = getattr(sscp_cli, analysis)(x[:, 1:], 5 * x[:, 1] + 2 * x[:, 0])
    errors = result[table][column]
    low, high = figure_of(result).axes[1].get_ylim()
    assert low < min(errors) < high
    assert min(errors[0], errors[-1]) - min(errors) > (high - low) / 6


def test_help_groups_the_commands_and_opens_with_the_common_options(capsys):
    run(["--help"])
    assert re.search(r"Regression:\n  reg .*\n  ridge-trace", capsys.readouterr().out)
    run(["reg", "--help"])
    common = capsys.readouterr().out.split("Common options:")[1].split("\n\n")[0]
    assert "--format" in common
    assert "--singular" not in common

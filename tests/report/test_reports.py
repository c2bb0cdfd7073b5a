"""Reports for people: their heads, widths and lengths, and the formats for publishing."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from markdown_it import MarkdownIt
from support import PENGUINS, close, correlated

import sscp_cli
from sscp_cli.report.alignment import table_lines
from sscp_cli.report.latex import latex_lines
from sscp_cli.report.markdown import markdown_lines
from sscp_cli.report.tables import coefficient_sections
from sscp_cli.report.text import Screen, text_lines
from sscp_cli.results.tidy import TidyTable

TERMINAL = Screen(80)
ODD_NAMES = ["a|b", "a\\|b", "_a_", "<b>x</b>", "[a](b)", "*a", "`a`", "&amp;", "$x^2$", "5% #{~}"]


def text(result, screen=TERMINAL, only=None):
    return "".join(text_lines(result, screen, only))


@pytest.fixture
def panel():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(200, 6)), columns=["y", "y2", "x", "d", "z", "z2"])
    rows = np.arange(200)
    g = np.where(rows < 3, 100 + rows, rows % 10)
    return data.assign(d=data.d + data.z, g=g, a=rows % 13, b=rows % 7, w=1 + rows % 3)


@pytest.mark.parametrize("screen", [TERMINAL, Screen()])
def test_a_term_takes_one_line_of_80_whatever_the_magnitudes(screen):
    rng = np.random.default_rng(0)
    for powers in [[-123, 123, 9, -4], [0, 1], [-4, 6], [9], [-2, 3]] * 20:
        signed = ("estimate", "t", "ci_low", "ci_high")
        values = {
            name: rng.uniform(1, 10, 4)
            * 10.0 ** rng.choice(powers, 4)
            * rng.choice([1, -1] if name in signed else [1], 4)
            for name in (*signed, "std_error", "vif")
        }
        table = TidyTable.of(term=[c * 20 for c in "abcd"], p=1.234e-123, **values)
        (section,) = coefficient_sections("coefficients", table, screen)
        head, _, *lines = table_lines(section.columns, screen, gap=section.gap)
        assert max(map(len, [head, *lines])) <= 80
        for line, row in zip(lines, table.rows(), strict=True):
            printed = dict(zip(head.split(), line.split(), strict=True))
            for name in ("estimate", "std_error", "ci_low", "ci_high"):
                close(float(printed[name]), row[name], 5.1e-4)


def test_the_head_says_how_the_model_was_fitted(panel):
    result = sscp_cli.reg(
        panel, formula="y ~ x | g | d ~ z", cluster="a,b", weight="w", where="x > -9", alpha=0.1
    )
    head = " ".join(text(result).split("\n\n")[0].split())
    for words in (
        "Two-stage least squares of y on x, d",
        "Rows used: 197 (left out: 3 singletons)",
        "Absorbed: g (10 levels)",
        "Endogenous: d; instruments: z",
        "clustered by a and b (7 clusters in the smaller); 90% confidence",
        "Weights: w",
        "Filter: x>-9",
        "r2_within is net",
    ):
        assert words in head
    assert "about zero" in text(sscp_cli.reg(panel, formula="y ~ x - 1"))
    plain = text(sscp_cli.reg(panel, "y", "x,b", classes="b", reference="b=2", robust="hc1"))
    assert "about zero" not in plain
    assert "Reference levels: b=2" in plain
    assert "robust (HC1)" in plain


def test_tables_common_to_the_responses_come_once(panel):
    shown = text(sscp_cli.reg(panel, "y,y2", "x", absorb="g", endog="d", instruments="z,z2"))
    titles = ("Coefficients for", "Absorbed effects", "First stage")
    assert [shown.count(title) for title in titles] == [2, 1, 1]


@pytest.mark.parametrize("width", [30, 60])
def test_only_a_terminal_is_abridged(width):
    data = correlated(600, width)
    levels = data[["y", "x1"]].assign(g=np.arange(600) % 150)
    for result, name, last in (
        (sscp_cli.corr(data), "matrix", f"x{width}"),
        (sscp_cli.ridge_trace(data, "y"), "coefficients", f"x{width}"),
        (sscp_cli.pca(data), "loadings", f"PC{width}"),
        (sscp_cli.reg(data, "y", covb=True), "covariance", f"x{width}"),
        (sscp_cli.reg(levels, "y", classes="g"), "coefficients", "g=149"),
        (sscp_cli.reg(levels.assign(g=levels.g % 12), "y", by="g"), "coefficients", "g = 11"),
    ):
        shown = text(result)
        assert shown.count("\n") <= 110
        assert max(map(len, shown.splitlines())) <= 80
        assert f"--table {name}" in shown
        for whole in (text(result, Screen()), text(result, only=name)):
            assert last in whole
            assert "--table" not in whole


def test_models_side_by_side(panel):
    result = sscp_cli.reg(panel, formula=["y ~ x", "y2 ~ x + z | b"])
    lines = text(result).splitlines()
    place = next(i for i, line in enumerate(lines) if line.startswith("x "))
    fits = [smf.ols(formula, panel).fit() for formula in ("y ~ x", "y2 ~ x + z + C(b)")]
    close(lines[place].split()[1:], [fit.params["x"] for fit in fits], 5e-4)
    close(re.findall(r"\((.*?)\)", lines[place + 1]), [fit.bse["x"] for fit in fits], 5e-4)
    rows = [line.split() for line in lines]
    assert ["(1)", "y", "(2)", "y2"] in rows
    assert ["R-squared", *(f"{fit.rsquared:.4f}" for fit in fits)] in rows
    assert ["Absorbed:", "b", "no", "yes"] in rows


def test_a_product_has_one_row_however_its_factors_are_ordered(panel):
    data = panel.assign(c=["u", "v", "w", "w"] * 50, **{"z*x": panel.d})
    formulas = ["y ~ c*x + x:z", "y ~ x*c + z:x"]
    shown = text(sscp_cli.reg(data.drop(columns="z*x"), formula=formulas))
    rows = [line.split() for line in shown.split("Coefficients")[1].splitlines() if "*" in line]
    assert len(rows) == 3
    assert all(first == second for _, first, second in rows)
    lookalike = text(sscp_cli.reg(data, formula=["y ~ x:z", "y ~ `z*x`"]))
    assert "\nx*z " in lookalike
    assert "\nz*x " in lookalike


def odd_result():
    data = correlated(40, len(ODD_NAMES))
    return sscp_cli.corr(data.set_axis([*ODD_NAMES, "e\x1b[2J\nf"], axis=1))


def test_names_stay_text_in_markdown():
    source = "".join(markdown_lines(odd_result()))
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(source)
    pieces = [child for token in tokens for child in token.children or ()]
    assert {piece.type for piece in pieces} == {"text"}
    contents = [piece.content for piece in pieces]
    assert all(contents.count(name) == 2 for name in [*ODD_NAMES, r"e\x1b[2J\nf"])


def test_names_stay_text_in_latex():
    source = "".join(latex_lines(odd_result()))
    for cell in (r"a\textbar{}b", r"\_a\_", "{[}a{]}(b)", r"\&amp;", r"5\% \#\{", "{*}a"):
        assert "\n" + cell in source
    assert "\x1b" not in source


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles(panel):
    results = odd_result(), sscp_cli.reg(panel, formula=["y ~ x", "y ~ x | g | d ~ z"])
    body = "".join(line for result in results for line in latex_lines(result))
    Path("t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("form, mark", [("markdown", "\n| :-"), ("latex", r"\begin{tabular}")])
@pytest.mark.parametrize(
    "command",
    ["info", "corr", "pca", "lasso -y year", "ridge-trace -y year", "discrim --class species"],
)
def test_every_analysis_can_be_published(sscp, command, form, mark):
    assert mark in sscp(*command.split(), PENGUINS, "--format", form).out


@pytest.mark.parametrize("source", ["raw", "saved", "patterns"])
def test_some_variables_against_others_and_the_strongest_pairs(source):
    data = correlated(80, 5)
    data.loc[:9, "x5"] = np.nan
    given = data
    if source != "raw":
        given = sscp_cli.build(data, missing="patterns" if source == "patterns" else "listwise")
    truth = (data.dropna() if source == "saved" else data).corr()
    matrix = sscp_cli.corr(given, "x1,x2,x3", with_vars="y,x4")["matrix"]
    assert list(matrix.columns) == ["variable", "y", "x4"]
    close([matrix["y"], matrix["x4"]], truth.loc[["y", "x4"], ["x1", "x2", "x3"]])
    result = sscp_cli.corr(given, "x1,x2,x3", with_vars="y,x4", top=4)
    assert next(iter(result)) == "pairs"
    expected = sorted([*matrix["y"], *matrix["x4"]], key=abs, reverse=True)[:4]
    close(result["pairs"]["r"], expected)
    close([truth.loc[row["a"], row["b"]] for row in result["pairs"].rows()], expected)


def test_top_must_be_positive(sscp):
    assert "--top" in sscp("corr", PENGUINS, "--top", 0, code=2).err

"""Tables that go into a paper as they are."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sscp_cli

FORMULAS = ["y ~ x", "y ~ x + z", "y ~ x | g", "y ~ x + z | g", "y ~ x | g | d ~ z", "y ~ x + big"]


@pytest.fixture(autouse=True)
def data():
    x, z, noise, shock = np.random.default_rng(0).normal(size=(4, 400))
    columns = {"y": x + z + noise, "x": x, "z": z, "d": z + shock, "big": 1e9 * z}
    pd.DataFrame(columns).assign(g=np.arange(400) % 20).to_csv("d.csv", index=False)


def latex(sscp, formulas, *flags):
    models = [word for formula in formulas for word in ("-f", formula)]
    return sscp("reg", "d.csv", *models, "--stars", "--format", "latex", *flags).out


def test_a_models_label_heads_its_column_and_no_longer_formula(sscp):
    source = latex(sscp, FORMULAS[:2], "--label", "y ~ x=Short", "--label", "y=Pay")
    assert r" & (1) Short & (2) Pay \\" in source
    assert r"Response & Pay & Pay \\" in source
    assert "Short + z" not in source


def test_the_first_stage_f_has_a_row(sscp):
    (f,) = sscp_cli.reg("d.csv", formula=FORMULAS[4])["first_stage"]["f"]
    assert rf"First-stage F &  & ${f:.1f}$ \\" in latex(sscp, FORMULAS[3:5])


def test_stars_stand_before_a_power_of_ten(sscp):
    assert r"{}^{***}{\times}10^{-" in latex(sscp, FORMULAS[4:])


@pytest.mark.parametrize("form", ["latex", "markdown"])
def test_digits_and_vcov_stay_out(sscp, form):
    source = sscp("reg", "d.csv", "-f", "y ~ x", "--format", form).out
    assert [name for name in ("rmse", "digits", "vcov") if name in source] == ["rmse"]


@pytest.mark.parametrize("response", ["Pay", "Log hourly wage"])
def test_six_models_are_one_table(sscp, response):
    assert "continued" not in latex(sscp, FORMULAS, "--label", f"y={response}")


LONG_LABEL = ("--label", "x=Years with the current employer, as last reported")


def test_a_long_label_is_wrapped_before_the_table_is_cut(sscp):
    table = latex(sscp, FORMULAS, *LONG_LABEL)
    assert "parbox" in table
    assert "continued" not in table


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_no_table_runs_into_the_margin(sscp):
    body = "".join(
        latex(sscp, FORMULAS[-count:], "--label", f"y={response}")
        for count in (1, 4, 6)
        for response in ("Pay", "Log hourly wage")
    )
    body += latex(sscp, FORMULAS, *LONG_LABEL)
    Path("t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, input=b"")
    assert done.returncode == 0
    assert b"Overfull" not in done.stdout

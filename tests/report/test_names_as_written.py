"""Names in LaTeX and Markdown, through pdflatex and Pandoc where those are installed."""

import html
import shutil
import subprocess
from pathlib import Path

import pytest

from sscp_cli.report import latex_text, markdown

PUNCTUATED = ["10--20", "a---b", "wait...", "'q'", '"q"', "it's", "a*b*c", "www.a.org", "x^2^"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def test_latex_spells_out_what_pdflatex_lacks(sscp):
    rows = (f"{level},{i * i % 7}\n" for i, level in enumerate(["<65", "≥65", "Δα₁", "é東"] * 3))
    Path("d.csv").write_text("age,y\n" + "".join(rows), encoding="utf-8")
    out = sscp("reg", "d.csv", "-y", "y", "-x", "age", "--format", "latex").out
    assert out.startswith(latex_text.FALLBACK_DEFINITION)
    assert r"age=\ensuremath{\geq}65" in out
    assert r"age=\ensuremath{\Delta}\ensuremath{\alpha}\ensuremath{{}_{1}}" in out
    assert r"age=é\sscpchar{東}{6771}" in out


@needs("pdflatex")
def test_pdflatex_compiles_any_character():
    codes = (*range(0x20, 0x500), *range(0x1E00, 0x2400), 0x6771, 0xFB01, 0x1F600)
    body = "\n".join(latex_text.escape(chr(code)) for code in codes)
    Path("m.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{latex_text.FALLBACK_DEFINITION}{body}"
        r"\end{document}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "m.tex"]
    log = subprocess.run(command, capture_output=True, errors="replace").stdout
    assert [line for line in log.splitlines() if line.startswith("!")] == []


def test_markdown_escapes_dashes_dots_and_quotes():
    assert markdown.escape("10--20 '-1.5'...") == r"10-\-20 \'-1.5\'.\.\."


@needs("pandoc")
def test_pandoc_shows_names_as_written():
    text = "\n\n".join(map(markdown.escape, PUNCTUATED))
    page = subprocess.run(["pandoc"], input=text, capture_output=True, text=True).stdout
    assert html.unescape(page).split() == [f"<p>{name}</p>" for name in PUNCTUATED]

"""What a shell, a script and a terminal see."""

import os
import pty
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import IRIS, PENGUINS, TRACTS, correlated

import sscp_cli
from sscp_cli import kernels
from sscp_cli.report import progress

CONTRACT = {
    "reg -y petal_width": {
        "coefficients": "response term estimate std_error t p ci_low ci_high vif",
        "fit": "response n df_model df_error rmse r2 adj_r2 f p aic sbc",
        "anova": "response source df ss ms",
    },
    "ridge-trace -y petal_width --folds 3 --cv": {
        "trace": "lambda df rmse gcv cv_mse",
        "coefficients": "lambda term estimate vif",
    },
    "lasso -y petal_width --folds 3 --cv": {
        "path": "lambda nonzero r2 cv_mse",
        "coefficients": "lambda term estimate",
    },
    "corr": {"matrix": "variable sepal_length", "pairs": "a b r n p"},
    "pca": {
        "eigenvalues": "component eigenvalue proportion cumulative",
        "loadings": "variable PC1 PC4",
    },
    "discrim --by species --loo": {"errors": "lambda gamma method errors n rate"},
    "info": {"variables": "variable n mean std"},
}


@pytest.mark.parametrize("command", CONTRACT)
def test_result_tables_in_every_format(sscp, command):
    line = [*command.split(), IRIS]
    tables = sscp(*line, "--format", "json").json
    for name, columns in CONTRACT[command].items():
        assert {*columns.split()} <= {*tables[name][0]}
    for name, rows in tables.items():
        header, *cells = sscp(*line, "--format", "csv", "--table", name).rows
        expected = [["" if v is None else str(v) for v in row.values()] for row in rows]
        if name == "reading":  # a spreadsheet would take --flag for a formula
            expected[0][1] = "'" + expected[0][1]
        assert cells == expected
        shown = rows[0]["flags"] if name == "reading" else header[1]
        assert shown in sscp(*line, "--table", name).out
    assert sscp(*line, "--format", "csv").rows[0] == list(tables[next(iter(CONTRACT[command]))][0])


def on_a_terminal(line, **env):
    ours, theirs = pty.openpty()
    env = {k: v for k, v in os.environ.items() if k != "NO_COLOR"} | {"TERM": "xterm"} | env
    with subprocess.Popen(line, shell=True, stdin=theirs, stdout=theirs, stderr=theirs, env=env):
        os.close(theirs)
        shown = b""
        try:
            while block := os.read(ours, 4096):
                shown += block
        except OSError:  # how Linux says that the other end has closed
            pass
    os.close(ours)
    return shown.decode()


def test_a_narrow_terminal_folds_and_never_clips(sscp):
    (correlated(30, 3) * np.array([1e12, 1, 1, 1e-3])).to_csv("d.csv", index=False)
    # Without -q, a slow machine would draw a progress bar.
    shown = on_a_terminal("sscp reg -q d.csv -y y", COLUMNS="44", NO_COLOR="1")
    assert "\x1b" not in shown
    assert max(map(len, shown.splitlines())) <= 44
    numbers = [word for word in sscp("reg", "d.csv", "-y", "y").out.split() if word[-1].isdigit()]
    assert {*numbers} <= {*shown.split()}


def test_a_terminal_gets_a_summary_in_place_of_the_table():
    shown = on_a_terminal(f"sscp {IRIS}")
    assert "rows_used" in shown
    assert "-o table.sscp.parquet" in shown
    assert "_TYPE_" not in shown
    for ending in ("-o -", "| cat", "> t.csv; cat t.csv"):
        assert "_TYPE_" in on_a_terminal(f"sscp {IRIS} {ending}")


def test_a_terminal_gets_styling_and_bars_and_is_not_waited_on():
    shown = on_a_terminal(f"sscp pca {IRIS}", PYTHONUTF8="1")
    assert "\x1b[1mEigenvalues" in shown
    assert "█" in shown
    assert "No input" in on_a_terminal("sscp corr")


def test_the_progress_bar_gives_the_rate_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    bar = progress.ProgressBar()
    bar(1234, 10, 100)
    bar.close()
    shown = capsys.readouterr().err
    assert all(part in shown for part in ("1,234 rows", "rows/s", "left"))


def test_quiet_hides_notes_but_not_warnings(sscp):
    assert "Note:" in sscp(PENGUINS).err
    assert sscp("-q", PENGUINS).err == sscp("build", PENGUINS, "--quiet").err == ""
    correlated(9, 1).assign(c=1).to_csv("d.csv", index=False)
    assert "Warning:" in sscp("reg", "d.csv", "-y", "y", "-q").err


def test_a_closed_pipe_is_quiet(shell):
    correlated(300, 200).to_parquet("d.parquet")
    for command in ("build", "corr", "corr --format json"):
        assert shell(f"sscp {command} d.parquet | head -c 9").err == ""


def test_version_completion_and_a_mistyped_command(sscp, real_shell):
    assert sscp("--version").out.startswith(f"sscp {sscp_cli.__version__}\n")
    assert "Did you mean corr?" in sscp("cor", code=2).err
    words = {"_SSCP_COMPLETE": "bash_complete", "COMP_WORDS": "sscp reg --rob", "COMP_CWORD": "2"}
    assert real_shell("sscp", **words).out == "plain,--robust\n"


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", "numpy pyarrow scipy rich"),
        ("reg --help", "numpy"),
        ("corr t.csv", "pyarrow scipy rich"),
        ("reg t.csv -y petal_width", "pyarrow scipy.stats"),
        pytest.param(
            f"build {TRACTS} -o plain.csv",
            "pyarrow scipy",
            marks=pytest.mark.skipif(kernels.native is None, reason="Arrow then parses the text"),
        ),
        (
            f"build {PENGUINS.with_suffix('.parquet')} --by sex -o t.parquet",
            "pandas scipy matplotlib",
        ),
    ],
)
def test_only_what_is_needed_is_imported(sscp, real_shell, line, unwanted):
    sscp(IRIS, "-o", "t.csv")
    log = real_shell(f"sscp {line}", PYTHONPROFILEIMPORTTIME="1").err
    modules = {row.rpartition("|")[2].strip() for row in log.splitlines()}
    assert "click" in modules
    assert not modules & {*unwanted.split()}


@pytest.mark.parametrize("command", ["reg -y y", "ridge-trace -y y", "lasso -y y", "corr", "pca"])
def test_plots_show_names_as_they_are(sscp, command):
    names = ["$a_1$ <b>", "_c & \\d"]
    data = correlated(60, 2).rename(columns=dict(zip(("x1", "x2"), names)))
    data.assign(g=["$u$", "v"] * 30).to_parquet("d.parquet")
    sscp(*command.split(), "d.parquet", "--by", "g", "--plot", "p.svg")
    assert {*names, "g = $u$"} <= {*ElementTree.parse("p.svg").getroot().itertext()}


def test_plot_formats(sscp):
    for name, magic in (("p.png", b"\x89PNG"), ("p.pdf", b"%PDF")):
        sscp("discrim", IRIS, "--by", "species", "--loo", "--plot", name)
        assert Path(name).read_bytes().startswith(magic)
    assert ".svg" in sscp("pca", IRIS, "--plot", "p.bmp", code=2).err


def test_update_says_on_a_terminal_what_it_added():
    assert "Added 150 rows from 1 file." in on_a_terminal(f"sscp update s.csv {IRIS}")
    assert "Nothing new." in on_a_terminal(f"sscp update s.csv {IRIS}")

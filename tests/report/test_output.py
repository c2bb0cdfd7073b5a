"""-o and --min-rows, and the report and plot of thousands of groups."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sscp_cli
from sscp_cli.report.plots.figure import figure_of

REG = ("reg", "rows.csv", "-y", "y", "-x", "x", "--by", "shop")
SIZES = {"=a": 3, "b\tc": 8, "d": 5, "e": 4}


@pytest.fixture(autouse=True)
def rows():
    x, y = np.random.default_rng(0).normal(size=(2, sum(SIZES.values())))
    frame = pd.DataFrame({"shop": np.repeat([*SIZES], [*SIZES.values()]), "x": x, "y": y})
    frame.to_csv("rows.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("a.csv", "csv"),
        ("a.JSON", "json"),
        ("a.md", "markdown"),
        ("a.tex", "latex"),
        ("a.txt", "text"),
    ],
)
def test_a_file_holds_what_its_format_prints(sscp, name, form):
    assert sscp(*REG, "-o", name).out == ""
    assert Path(name).read_text() == sscp(*REG, "--format", form).out
    sscp_cli.reg("rows.csv", y="y", x="x", by="shop", output=f"python-{name}")
    assert Path(f"python-{name}").read_text() == Path(name).read_text()


def test_tsv_and_parquet_hold_one_table_with_every_digit(sscp):
    expected = pd.DataFrame(json.loads(sscp(*REG, "--format", "json").out)["fit"])
    sscp(*REG, "--table", "fit", "-o", "a.parquet")
    pd.testing.assert_frame_equal(pq.read_table("a.parquet").to_pandas(), expected)
    sscp(*REG, "--table", "fit", "-o", "a.tsv")
    found = pd.read_csv("a.tsv", sep="\t")
    pd.testing.assert_frame_equal(found, expected.replace("=a", "'=a"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("-o", "rows.csv"), "rows.csv"),
        (("-o", "a.xlsx"), "End it in .csv"),
        (("-o", "a.csv", "--format", "json"), "Leave out --format"),
        (("-o", "a.csv", "--save", "./a.csv"), "two outputs"),
        (("-o", "a.csv", "--table", "nothing"), "no table"),
        (("--min-rows", "0"), "1 or more"),
        (("--min-rows", "4", "--pool"), "cannot go with --pool"),
        (("--min-rows", "4", "--within"), "cannot go with --within"),
        (("--min-rows", "4", "--cv"), "--cv takes the groups as its folds"),
    ],
)
def test_what_cannot_be_done_is_refused_and_nothing_is_written(sscp, flags, message):
    before = Path("rows.csv").read_bytes()
    assert message in sscp(*REG, *flags, code=2).err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"rows.csv": before}


def test_python_writes_from_memory_and_not_over_its_input(rows):
    result = sscp_cli.corr(rows, ["x", "y"], output="a.parquet")
    assert pq.read_table("a.parquet").to_pydict() == result["matrix"].columns
    with pytest.raises(sscp_cli.SscpError, match=r"rows\.csv"):
        sscp_cli.corr("rows.csv", ["x", "y"], output="rows.csv")


@pytest.mark.parametrize("more", [(), ("--robust", "hc1"), ("--folds", "2", "--cv")])
def test_small_groups_are_left_out_and_counted(sscp, more):
    def fits(*flags):
        return json.loads(sscp(*REG, *more, *flags, "--format", "json").out)["fit"]

    large = pd.DataFrame([fit for fit in fits() if fit["n"] >= 5])
    pd.testing.assert_frame_equal(pd.DataFrame(fits("--min-rows", "5")), large, rtol=1e-12, atol=0)
    run = sscp(*REG, *more, "--min-rows", "5")
    assert all("2 groups of fewer than 5 rows, with 7 rows in all" in t for t in (run.out, run.err))
    assert "the largest has 8 rows" in sscp(*REG, "--min-rows", "9", code=1).err


def test_small_windows_are_left_out(rows):
    table = sscp_cli.build(rows[["x", "y"]].assign(day=np.arange(len(rows)) // 2), by="day")
    result = sscp_cli.reg(table, y="y", rolling="day", window="all", min_rows=15)
    assert result["fit"]["n"] == [16, 18, 20]


@pytest.fixture(scope="module")
def thousands():
    """Group g has the slope g exactly, but the last, whose slope is far off."""
    slopes = np.append(np.arange(2000.0), 1e6)
    x = np.tile([-1.0, 0.0, 1.0], len(slopes))
    data = {"g": np.arange(len(slopes)).repeat(3), "x": x, "y": slopes.repeat(3) * x + x * x}
    return sscp_cli.reg(data, y="y", by="g")


def test_a_report_of_thousands_gives_quantiles(thousands):
    lines = str(thousands).splitlines()
    assert "Coefficients, as distributed over 2,001 groups" in lines
    cells = next(line for line in lines if line.startswith("x ")).split()
    assert [float(cell) for cell in cells[1:-1]] == [2001, 0, 100, 500, 1000, 1500, 1900, 1e6]


def test_a_plot_of_thousands_is_a_histogram_that_counts_what_it_leaves_out(thousands):
    (axes,) = figure_of(thousands).axes
    assert axes.patches[0].get_data().values.sum() == 2000
    assert axes.texts[0].get_text() == "median 1000\n1 group beyond the axis"


def test_info_gives_a_line_for_each_of_many_groups():
    result = sscp_cli.info({"g": np.arange(20).repeat(2), "x": np.arange(40)}, by="g")
    assert ["19", "2", "38.5"] in [line.split() for line in str(result).splitlines()]


def test_keys_have_their_own_types_in_parquet(sscp, rows):
    keys = {"code": "007", "year": 2024, "day": date(2024, 1, 31), "open": True}
    rows[["x", "y"]].assign(**keys).to_parquet("typed.parquet")
    sscp("build", "typed.parquet", "--by", ",".join(keys), "-o", "table.csv")
    sscp("reg", "table.csv", "-y", "y", "-o", "a.parquet")
    found = pq.read_table("a.parquet", columns=[*keys]).to_pylist()[0]
    assert [(value, type(value)) for value in found.values()] == [
        (v, type(v)) for v in keys.values()
    ]

"""A header of years, months or ages is read as names, or else earns a warning or an error."""

import random
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import close

ROWS = 14
WORLD_BANK = (
    "Data Source,World Development Indicators,\n\nLast Updated Date,2024-06-28,\n\n"
    f"Country Name,Country Code,Indicator Name,{','.join(map(str, range(1960, 2024)))},"
)
# The lines above the data, and a letter for each column: a name, a code, one indicator, a value,
# a value with gaps, or empty.
READ = {
    "World Bank": (WORLD_BANK, "nci" + "e" * 5 + "g" * 58 + "ee"),
    "World Bank, last years only": (WORLD_BANK, "nci" + "e" * 61 + "vvee"),
    "steps of five": ("Land,1990,1995,2000,2005", "nevvv"),
    "descending": ("Land,2020,2019,2018,2017", "nevvv"),
    "a label for all years": ("Area,Arrivals,,,\nDistrict,2018,2019,2020,2021", "nvvve"),
    "a filter": ("Kind,(All),,\n,,,\nSum of x,Year,,\nRegion,2019,2020,2021", "nvvv"),
    "a title with a number": ("Table,7,,,\nDistrict,2018,2019,2020,2021", "nvvvv"),
    "pandas, one value": (",sales,sales,sales\nyear,2019,2020,2021\nregion,,,", "nvvv"),
    "Eurostat": (
        "Dataset:,GDP,,,,,\nLast updated:,2024-01-01,,,,,\n,,,,,,\nUnit,,Euro,,,,\n"
        "TIME,2019,,2020,,2021,\nGEO (Labels),,,,,,",
        "nvevevc",
    ),
    "OECD": ("Dataset: GDP,,,,\nSubject,,GDP,,\nYear,,2019,2020,2021\nCountry,,,,", "nevvv"),
}
FLAGGED = {
    "uneven and descending": ("Land,2020,2015,2012,2000", "nvvvv"),
    "two years, one empty": ("Land,2010,2020", "nve"),
    "years that repeat": ("Land,2019,2020,2019,2020", "nvvvv"),
    "no labels": ("2016,2017,2018,2019", "vvve"),
    "months": ("Land,1,2,3,4,5,6,7,8,9,10,11,12", "n" + "v" * 11 + "e"),
    "ages": ("Land,0,1,5,10,15,20,25", "nvvvvvve"),
    "pandas, two values": (",a,a,b,b\nyear,2019,2020,2019,2020\nregion,,,,", "nvvvv"),
    "pandas, three levels": (",s,s,m,m\n,x,x,x,x\nyear,2019,2020,2019,2020\nregion,,,,", "nvvvv"),
    "quarters under years": (",2019,,,,2020,,,\nRegion,1,2,3,4,1,2,3,4", "n" + "v" * 8),
    "years under names": ("Area,Census,Estimate,Forecast\nDistrict,2010,2020,2030", "nvvv"),
    "years for some columns": ("Area,Size,Sales,,\n,,2019,2020,2021", "nvvvv"),
    "months under a label": ("Area,Month,,,,,\nDistrict,1,2,3,4,5,6", "nvvvvvv"),
    "ages under a label": ("Area,Age,,,\nDistrict,0,15,25,65", "nvvvv"),
}
styles = pytest.mark.parametrize(
    ("container", "whole"), [(",", False), (";", True), ("\t", False), ("xlsx", True)]
)


def random_cell(rng, letter, whole):
    if letter == "v" or (letter == "g" and rng.random() < 0.7):
        return rng.randint(0, 9000) if whole else round(rng.uniform(5, 90), 2)
    word = "".join(rng.choices("aeilmnorst", k=rng.randint(4, 8)))
    name = rng.choice(["North ", "", "New "]) + word.title()
    return {"n": name, "c": word[:3].upper(), "i": "GDP (current US$)"}.get(letter)


def write_table(top, letters, container, whole):
    """The path of a file with these lines on top, and its rows of data as a frame."""
    rng = random.Random(0)
    body = [[random_cell(rng, letter, whole) for letter in letters] for _ in range(ROWS)]
    cells = (line.split(",") for line in top.split("\n"))
    rows = [[int(cell) if cell.isdigit() else cell or None for cell in row] for row in cells] + body
    if container == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path := "d.xlsx")
    else:
        lines = (container.join("" if cell is None else str(cell) for cell in row) for row in rows)
        Path(path := "d.csv").write_text("\n".join(lines) + "\n")
    return path, pd.DataFrame(body).select_dtypes("number")


def build(sscp, path, *flags):
    """The means by name, and what was said on the way."""
    said = sscp("build", path, "--missing", "pairwise", "-o", "t.csv", *flags).err
    saved = pd.read_csv("t.csv").set_index("_TYPE_").drop(columns=["_NAME_", "Intercept"])
    return saved.loc["MEAN"], said


@styles
@pytest.mark.parametrize("layout", READ)
def test_years_are_read_as_names(sscp, layout, container, whole):
    top, letters = READ[layout]
    path, data = write_table(top, letters, container, whole)
    years = max(top.split("\n"), key=lambda line: len(re.findall(",[0-9]{4}", line))).split(",")
    means = build(sscp, path)[0]
    assert list(means.index) == [years[place] for place in data.columns]
    close(means, data.mean())


@styles
@pytest.mark.parametrize("layout", FLAGGED)
def test_a_doubtful_header_is_named_with_a_flag_that_settles_it(
    sscp, shell, layout, container, whole
):
    path, data = write_table(*FLAGGED[layout], container, whole)
    said = shell(f"sscp build {path} --missing pairwise -o t.csv || true").err
    doubts = [text for text in re.split(r"\n(?=Note|Warning)", said) if not text.startswith("Note")]
    flags = re.search(r"--skip-after-header \d+|--header", " ".join(doubts))[0].split()
    means, said = build(sscp, path, *flags)
    close(means, data.mean())
    assert "header" not in said


def test_the_other_remedies_for_a_second_header(sscp):
    path, data = write_table(*FLAGGED["years under names"], ",", False)
    assert "--skip 1 --header" in build(sscp, path)[1]
    close(build(sscp, path, "--skip", 1, "--header")[0][["2010", "2020", "2030"]], data.mean())
    means, said = build(sscp, path, "--footer", 0)
    close(means, (data.sum() + np.array([2010, 2020, 2030])) / (ROWS + 1))
    assert "Warning" not in said


@pytest.mark.parametrize("flags", [["--header"], ["--skip", "0"]])
def test_a_first_row_that_was_asked_for_is_not_passed_over(sscp, flags):
    path, _ = write_table(*READ["a label for all years"], ",", False)
    assert "line 2 is a second header row" in sscp("corr", path, *flags, code=1).err


@pytest.mark.parametrize(
    "text",
    [
        "2001,1999,7\n2003,2001,\n2002,2004,\n",
        "2019,3.5,7\n2020,4.1,\n2021,3.9,\n",
        "2000,2000,2000\n1500,1320,2600\n2500,2400,1700\n",
        "1990,1991,1992\n1991,1992,1993\n1992,1993,1994\n",
        "born,wed,died\n1901,1925,1949\n1910,1931,1990\n1899,1930,1975\n",
        "a,b,c,d\n1,2,3,4\n4,1,1,2\n5,3,2,2\n2,5,1,3\n",
        "area\n2000\n1250\n1400\n",
    ],
)
def test_data_that_begin_like_a_header_stay_data_with_no_warning(sscp, text):
    Path("d.csv").write_text(text)
    data = pd.read_csv("d.csv", header=0 if text[0].isalpha() else None)
    means, said = build(sscp, "d.csv")
    close(means, data.mean())
    assert "Warning" not in said


def pivot(levels, values):
    rng = np.random.default_rng(0)
    rows = [(f"shop{i}", level, *rng.uniform(40, 60, 2)) for i in range(16) for level in levels]
    return pd.DataFrame(rows, columns=[*"ckst"]).pivot_table(values, "c", "k")


@pytest.mark.parametrize("levels", [[2020], [7], [18, 25, 35, 50], [0, 1], [0.5, 1, 2.5], [55, 45]])
@pytest.mark.parametrize("layout", ["index", "flat", "one value"])
def test_the_levels_of_a_pivot_are_never_silently_data(sscp, levels, layout):
    if len(levels) == 1 and layout != "index":
        levels = [*levels, 3]
    table = pivot(levels, ["s"] if layout == "one value" else ["s", "t"])
    (table.reset_index() if layout == "flat" else table).to_csv("p.csv", index=layout != "flat")
    skip = re.search(r"--skip-after-header (\d+)", sscp("corr", "p.csv", code=1).err)[1]
    assert "Rows used: 16\n" in sscp("corr", "p.csv", "--skip-after-header", skip).out


@pytest.mark.parametrize("top", ["Area,Exports,Imports\n,2020,2020", "Area,0,1"])
def test_one_year_or_a_yes_and_no_above_large_numbers_is_warned_of(sscp, top):
    rows = "".join(f"T{i},{500 + i * 3700 % 8000},{700 + i * 2900 % 9000}\n" for i in range(15))
    Path("p.csv").write_text(f"{top}\n{rows}")
    assert re.search(r"Warning: .*(\n.*)?header", sscp("corr", "p.csv").err)


@pytest.mark.parametrize("first", ["x,0,0", "x,5,5\ny,,", "x,2020,2020"])
def test_equal_numbers_in_a_first_row_of_data_are_data(sscp, first):
    rows = "".join(f"T{i},{1990 + i * 7 % 30},{1995 + i * 11 % 25}\n" for i in range(15))
    Path("p.csv").write_text(f"name,start,end\n{first}\n{rows}")
    assert "header" not in sscp("corr", "p.csv").err

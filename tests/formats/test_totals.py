"""A row of totals or means is found by its numbers, and a row of data is left alone."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sscp_cli

HEADER = "shop,sales,margin,basket\n"
SHOPS = "a,210,0.21,18.5\nb,140,0.34,22.1\nc,95,0.18,16.4\nd,305,0.27,25.0\ne,53,0.30,12.2\n"
MEANS = {"sales": 160.6, "margin": 0.26, "basket": 18.84}
SUMMARIES = {
    "a longer label": "Total for the chain,803,0.26,20.9\n",
    "Finnish": "Koko ketju,803,0.25,20.9\n",
    "Japanese": "全店,803,0.26,18.8\n",
    "no label": ",803,0.25,20.9\n",
    "rounded sums": "Ensemble,804,1.3,94\n",
    "means": "Keskiarvo,160.6,0.26,18.8\n",
    "a total and then means": "Yhteensä,803,1.3,94.2\nKeskiarvo,160.6,0.26,18.8\n",
    "means and then a total": "Keskiarvo,160.6,0.26,18.8\nYhteensä,803,1.3,94.2\n",
}


def advice(sscp, *arguments):
    """The flag that a build offers, in a warning or an error, to leave a summary out."""
    try:
        said = sscp("build", "-q", *arguments, "-o", "t.csv").err
    except AssertionError as refusal:
        said = str(refusal)
    return re.search(r"looks like a row of \w+\.\s+Pass (\S+ \d+)", said)[1].split()


def means(sscp, *arguments):
    assert not sscp("build", "-q", *arguments, "-o", "t.csv").err
    moments = sscp_cli.load("t.csv").moments
    return dict(zip(moments.names, moments.mean.round(9).tolist()))


@pytest.mark.parametrize("at_top", [False, True])
@pytest.mark.parametrize("kind", SUMMARIES)
def test_the_advice_leaves_just_the_data(sscp, kind, at_top):
    rows = SUMMARIES[kind] + SHOPS if at_top else SHOPS + SUMMARIES[kind]
    Path("d.csv").write_text(HEADER + rows)
    assert means(sscp, "d.csv", *advice(sscp, "d.csv")) == MEANS


def test_a_workbook_with_empty_rows_and_a_note(sscp):
    text = HEADER + SHOPS + ",,,\n" + SUMMARIES["Finnish"] + ",,,\nUnaudited,,,\n"
    Path("d.csv").write_text(text)
    pd.read_csv("d.csv").to_excel("d.xlsx", index=False)
    for name in ("d.csv", "d.xlsx"):
        assert means(sscp, name, *advice(sscp, name)) == MEANS


def test_a_sum_in_a_column_that_is_not_used(sscp):
    Path("d.csv").write_text(HEADER + SHOPS + SUMMARIES["Finnish"])
    assert advice(sscp, "d.csv", "--vars", "margin,basket") == ["--footer", "1"]


def test_a_file_of_several_chunks(sscp):
    rows = SHOPS * 80_000
    Path("d.csv").write_text(HEADER + rows + f"Koko ketju,{803 * 80_000},0.25,20.9\n")
    assert advice(sscp, "d.csv") == ["--footer", "1"]


@pytest.mark.parametrize(
    "text",
    [
        "k,x,y\na,1,7\nb,2,5\nc,3,9\nd,6,4\n",
        "dose,y\n" + "".join(f"{2**i},{i % 3}.{i}\n" for i in range(12)),
        "x,y,z\n-1,-1,3.1\n1,-1,4.7\n-1,1,2.2\n1,1,8.4\n0,0,4.1\n0,0,4.6\n",
        "i,x,y\n1,0.1,8.6\n2,0.3,26.9\n3,0.5,44.6\n4,0.6,53.8\n5,0.7,62.6\n6,0.9,78.2\n",
        HEADER + SHOPS + "Total Sports,120,0.22,19.9\n",
    ],
    ids=["a small sum", "doubling", "centre points", "sums of the first rows", "a name"],
)
def test_data_are_left_alone(sscp, text):
    Path("d.csv").write_text(text)
    assert means(sscp, "d.csv")


def test_one_sum_that_may_be_chance_stops_no_run(sscp):
    Path("d.csv").write_text(HEADER + SHOPS + "f,803,0.25,20.9\n")
    assert "--footer 0 if it is data" in sscp("build", "d.csv", "-o", "t.csv").err
    assert sscp_cli.load("t.csv").moments.n == 6


def test_random_tables_raise_no_alarm(sscp):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(25):
        values = rng.lognormal(2, 1, size=(rng.integers(3, 12), 3)).round()
        pd.DataFrame(values, columns=[*"xyz"]).to_csv("d.csv", index=False)
        alarms += "looks like a row" in sscp("build", "d.csv", "-o", "t.csv").err
    assert not alarms


@pytest.mark.parametrize("save", ["to_parquet", "to_feather", "copy"])
def test_exact_sums_are_found_in_other_formats(save):
    rows = pd.DataFrame({"a": [210, 140, 95, 445], "b": [1.5, 2, 7, 10.5], "c": [1, 3, 2, 2]})
    data = getattr(rows, save)("d") if save != "copy" else rows
    with pytest.warns(sscp_cli.SscpWarning, match="row 4: this looks like a row of totals"):
        sscp_cli.build("d" if data is None else data)


def test_the_next_step_of_a_series_is_no_total(sscp):
    Path("d.csv").write_text("conc,signal\n0,0\n5,120\n10,240\n15,360\n")
    assert means(sscp, "d.csv") == {"conc": 7.5, "signal": 180}

"""A guess is silent only when no other reading is plausible, and its advice gives the truth."""

import re
import shlex
from pathlib import Path

import pytest
from support import close

import sscp_cli
from sscp_cli.formats.text import lines as text_lines

BODY = "a,1,2\nb,2,3\nc,4,7\nd,5,6\n"
MEANS = {"x": 3, "y": 4.5}


@pytest.fixture
def run(sscp):
    """Builds some text, and returns the means by name and the warnings or error."""

    def call(text, *flags, code=0):
        Path("d.txt").write_text(text)
        said = sscp("build", "-q", "d.txt", "-o", "t.csv", *flags, code=code).err
        moments = None if code else sscp_cli.load("t.csv").moments
        return moments and dict(zip(moments.names, moments.mean.round(9).tolist())), said

    return call


def first_advice(said):
    return shlex.split(re.search(r"[Pp]ass (--[\w-]+(?: (?:'#'|[0-9]+|none|skip|, ))?)", said)[1])


SILENT = {
    "rows that start with #": ("#,x,y\n#1,1,2\n#2,2,3\n#3,4,7\n#4,5,6\n", MEANS),
    "colours": ("#ff0000,1\n#00ff00,2\n#0000ff,6\n", {"V2": 3}),
    "commented rows above the data": ("#9,9\n#8,8\n# x,y\n1,2\n5,7\n", MEANS),
    "a comment that is no header": ("# log\n# in ppm\n1 2 3\n3 4 9\n", {"V1": 2, "V2": 3, "V3": 6}),
    "a first row of NA": ('"",x,y\nz,NA,NA\n' + BODY, MEANS),
    "the same without a header": ("z,NA,NA\n" + BODY, {"V2": 3, "V3": 4.5}),
    "unused duplicates": ("g,x,y,g\n" + BODY.replace("\n", ",z\n"), MEANS),
    "Hive": ("1\x012\x01a\x02b\n5\x017\x01\\N\n", {"V1": 3, "V2": 4.5}),
    "three decimals": ("x\ty\n1.200\t1\n4.800\t8\n", MEANS),
    "thousands beside decimal commas": ("x;y\n1.200;1,25\n800;7,75\n", {"x": 1000, "y": 4.5}),
    "a level named Average": ("g,x,y\n" + BODY.replace("d,", "Average,"), MEANS),
    "a centre point": (
        "x,y\n" + "1,2\n5,7\n" * 3 + "3,4.5\n".replace("4.5", "1"),
        {"x": 3, "y": 4},
    ),
    "a series that starts from zero": (
        "0,2\n1.5,3.5\n2.5,4.5\n8.5,8.5\n",
        {"V1": 3.125, "V2": 4.625},
    ),
    "years without a header": ("2001,1999\n2003,2001\n", {"V1": 2002, "V2": 2000}),
    "areas that look like years": ("2000,1950\n1500,1320\n2500,2400\n", {"V1": 2000, "V2": 1890}),
    "a cell of several lines": ('g,x,y\n"a\nb",1,2\nc,5,7\n', MEANS),
    "zeros left by copytruncate": ("\0" * 5000 + "g,x,y\n" + BODY, MEANS),
}


@pytest.mark.parametrize("kind", SILENT)
def test_one_plausible_reading_is_silent(run, kind):
    assert run(SILENT[kind][0]) == (SILENT[kind][1], "")


DOUBTFUL = {
    "points for thousands": ("x\n1.200\n15.300\n870\n", {"x": 5790}),
    "without trailing zeros": ("x|g\n1.234|a\n870|b\n350|c\n", {"x": 818}),
    "wavelengths": (
        "400.5,412.5,431\n.1,.2,.3\n.3,.1,.2\n.2,.3,.1\n",
        dict.fromkeys(["400.5", "412.5", "431"], 0.2),
    ),
    "doses": ("gene,0,0.5,2\nA1,1,2,3\nB2,5,7,9\nC3,3,4.5,6\n", {"0": 3, "0.5": 4.5, "2": 6}),
    "a title of one word": ("Results\n1,2.5\n2,3.5\n4,7\n5,5\n", {"V1": 3, "V2": 4.5}),
    "the same above labels": ("Heights\nAnn\t2\nBob\t4\n", {"V2": 3}),
    "a title of two cells": ("Run 7,May\n" + BODY, {"V2": 3, "V3": 4.5}),
    "a number beside two names": ("site,drug,1\nI,A,2\nII,B,4\n", {"1": 3}),
    "padded numbers": ("01,02\n1,2\n5,7\n", {"01": 3, "02": 4.5}),
    "stray quotes": ("g,x,y\n" + BODY.replace("a,", '"a,').replace("c,", 'c",'), MEANS),
    "a title padded out": ("g,x,y\n" + BODY + ",,\nAnnual figures,,\ne,9,1\n", MEANS),
    "a row commented out": ("g,x,y\n#e,9,9\n" + BODY, MEANS),
    "means with no label": ("x,y\n1,2\n2,3\n4,7\n5,6\n1,3\n5,6\n3,4.5\n", MEANS),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_plausible_rival_gets_a_warning_whose_flag_gives_it(run, kind):
    text, means = DOUBTFUL[kind]
    said = run(text)[1]
    assert said.startswith("Warning")
    assert run(text, *first_advice(said)) == (means, "")


@pytest.mark.parametrize("years", ["2000,2010", "2019,1990", " 2000 , 2005 ", "2000.0,2005.0"])
def test_years_are_taken_for_names(run, years):
    means, said = run(f"g,{years}\n{BODY}")
    assert (list(means.values()), "--no-header" in said) == ([3, 4.5], True)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "picks", [("1,3", "2", "2,4"), ("3,1", "2", "4,2"), ("1,3", "1,2,4", "2,4")]
)
def test_a_multiple_choice_never_changes_another_column(run, delimiter, picks):
    rows = zip(["x", "1.125", "2.375", "5.125"], ["picks", *picks])
    text = "".join(f'{x}{delimiter}"{pick}"\n' for x, pick in rows)
    assert run(text, "--vars", "x")[0] == {"x": 2.875}


@pytest.mark.parametrize("flags", [(), ("--decimal", ",")])
def test_numbers_in_a_workbook_are_never_guessed_at(sscp, flags):
    import pandas as pd

    pd.DataFrame({"x": [1.125, 870], "t": ["12,25", "7,75"]}).to_excel("d.xlsx", index=False)
    assert sscp("-q", "d.xlsx", "-o", "t.csv", *flags).err == ""
    close(sscp_cli.load("t.csv").moments.mean, [435.5625, 10])


REFUSED = {
    "units": ("g,x,y\n,m,kg\n" + BODY, "line 2 is a second header row"),
    "labels and ids": (
        'g,x,y\nWho?,How old?,How tall?\n{"id":1},{"id":2},{"id":3}\n' + BODY,
        "second header",
    ),
    "a survey's options": (
        "Pets?,,x,y\nCat,Dog,Response,Response\nCat,,1,2\n,Dog,2,3\nCat,Dog,4,7\n,,5,6\n",
        "line 2 is a second header row",
    ),
    "options that are numbers or statistics": (
        "Rate us,,,x,y\nAverage,4+,9,Response,Response\n"
        + "a,u,v,1,2\nb,u,v,2,3\nc,w,v,4,7\nd,w,u,5,6\n",
        "line 2 is a second header row",
    ),
    "averages": ("g,x,y\n" + BODY + "Mean,3.0,4.5\n", "averages"),
    "an annual average": ("g,x,y\n" + BODY + "Annual average,3.0,4.5\n", "averages"),
    "units behind #": ("#x y z\n#m m/s m/s\n1 2 NA\n5 7 NA\n", "second header"),
    "a header again": ("g,x,y\n" + BODY + "g,x,y\n" + BODY, "line 6 repeats the header"),
    "in another order": ("g,x,y\n" + BODY + "g,y,x\ne,9,1\n", "another order"),
    "a titled table": ("g,x,y\n" + BODY + "\nYearly\ng,x,y\ne,9,1\n", "line 7: a second table"),
    "other names": ("g,x,y\n" + BODY + "\nh,u,v\ne,9,1\n", "a second table"),
    "a wider table": ("g,x,y\n" + BODY + "\nh,u,v,w\n" + "e,9,1,1\n" * 9, "a second table"),
    "a footnote": ("g,x,y\n" + BODY + "\nSource: a survey\n", "footer"),
    "a comment": ("g,x,y\n" + BODY.replace("c,", "# paused\nc,"), "comment"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_row_that_is_no_data_is_named_and_the_first_advice_is_right(run, kind):
    text, message = REFUSED[kind]
    said = run(text, code=1)[1]
    assert message in said
    means, said = run(text, *first_advice(said))
    assert ({name.lower(): mean for name, mean in means.items()}, said) == (MEANS, "")


@pytest.mark.parametrize("kind", ["in another order", "a titled table", "other names"])
def test_skipping_bad_rows_never_joins_two_tables(run, kind):
    assert "--nrows 4" in run(REFUSED[kind][0], "--on-bad", "skip", code=1)[1]


def test_a_second_table_far_down_and_in_a_pipe(run, shell, monkeypatch):
    monkeypatch.setattr(text_lines, "CHUNK", 4096)
    text = "g,x,y\n" + BODY * 900 + "\nYearly\ng,x,y\ne,9,1\n"
    assert "--nrows 3600 " in run(text, "--on-bad", "skip", code=1)[1]
    assert run(text, "--nrows", 3600) == (MEANS, "")
    assert "N,,5," in shell("sscp --nrows 5 <(yes 1,2)").out


def test_the_new_reading_flags_are_saved_for_a_second_pass(run, sscp):
    run("g,x,y\n,m,kg\n" + BODY + "e,9,1\n", "--skip-after-header", 1, "--nrows", 4)
    assert "sscp-table/2" in Path("t.csv").read_text()
    sscp("reg", "t.csv", "-y", "y", "--robust", "hc1", "--data", "d.txt")
    assert "--nrows" in sscp("update", "t.csv", "d.txt", code=2).err


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx", "d.arrow", "d.parquet"])
def test_later_columns_of_one_name_get_a_suffix(sscp, name):
    import pyarrow as pa
    import pyarrow.feather
    import pyarrow.parquet

    table = pa.table([[1, 5], [2, 7], [3, 9], [0, 2]], names=["x", "y", "y", "y.1"])
    pyarrow.feather.write_feather(table, "d.arrow")
    pyarrow.parquet.write_table(table, "d.parquet")
    table.to_pandas().to_csv("d.csv", index=False)
    table.to_pandas().to_excel("d.xlsx", index=False)
    assert 'are called "y.2"' in sscp("build", name, "-o", "t.csv").err
    moments = sscp_cli.load("t.csv").moments
    assert dict(zip(moments.names, moments.mean)) == {"x": 3, "y": 4.5, "y.2": 6, "y.1": 1}
    assert sscp_cli.build(name, vars="y.2").moments.mean.tolist() == [6]
    for flag in ("--vars", "--class", "--weight", "--by"):
        assert "duplicate" in sscp("build", name, flag, "y", code=1).err
    assert "duplicate" in sscp("reg", name, "-y", "y", code=1).err


@pytest.mark.parametrize("kind", ["pandas", "arrow", "frames", "parquet"])
def test_typed_columns_of_one_name_keep_their_own_types_and_values(kind):
    import pyarrow as pa
    import pyarrow.parquet

    sizes = pa.DictionaryArray.from_arrays([1, 0, 1, 0], ["small", "big"], ordered=True)
    columns = [[*"abab"], [1, 2, 4, 5], sizes, [2, 3, 7, 6], [*"uuvv"]]
    table = pa.table(columns, names=["g", "x", "g", "x", "g"])
    pyarrow.parquet.write_table(table, "d.parquet", row_group_size=2)
    frame = table.rename_columns([*"abcde"]).to_pandas().set_axis(table.column_names, axis=1)
    data = {"pandas": frame, "arrow": table, "frames": [frame[:2], frame[2:]]}.get(
        kind, "d.parquet"
    )
    with pytest.warns(sscp_cli.SscpWarning, match='called "x.1"'):
        assert sscp_cli.build(data).moments.mean.tolist() == [3, 4.5]
    built = sscp_cli.build(data, vars="x.1", classes=["g.1", "g.2"], where="`x.1` > 2")
    assert built.names == ("x.1", "g.1=small", "g.1=big", "g.2=u", "g.2=v")
    close(built.moments.mean, [16 / 3, 2 / 3, 1 / 3, 1 / 3, 2 / 3])
    with pytest.raises(sscp_cli.DataError, match="duplicate"):
        sscp_cli.build(data, vars="x")


def test_dropping_a_name_drops_every_column_that_has_it(run):
    assert run("x,y,y\n1,2,3\n5,7,9\n", "--drop", "y") == ({"x": 3}, "")


@pytest.mark.parametrize("code", [-999, -9999, -666666666, 9999.9])
def test_a_code_for_missing_gets_a_note(code):
    data = {"x": [1.5, code, 2.5, code, 4], "y": [999, 1200, 999, 700, 800]}
    with pytest.warns(sscp_cli.SscpWarning, match=f'{code} repeats in "x", .*--na') as said:
        sscp_cli.build(data)
    assert len(said) == 1


def test_fractional_frequencies(run):
    assert "--weight" in run("x,f\n1,0.5\n2,0.5\n", "--freq", "f", code=1)[1]
    means, said = run("x,f\n1,1.9\n4,2.5\n", "--freq", "f")
    assert (means, "truncated" in said) == ({"x": 3}, True)


def test_times_of_day_are_not_silently_svmlight(run):
    assert run("1 10:30\n2 11:45\n3 12:15\n")[0] == {"V1": 2}
    assert "--input-format" in run("1 10:30\n2 11:45\n3 12:15\n")[1]
    assert run("1 1:30\n3 1:40\n") == ({"y": 2, "f1": 35}, "")


@pytest.mark.parametrize("again", ["\ng,2021,2022", "g,2019,2020"])
def test_a_header_of_years_further_down(run, again):
    assert "--nrows 4" in run(f"g,2019,2020\n{BODY}{again}\ne,9,1\n", "--header", code=1)[1]


def test_extra_headers_may_be_dropped_as_bad_rows(run):
    assert run(REFUSED["labels and ids"][0], "--on-bad", "skip") == (MEANS, "")


STRAY_WORDS = {
    "beside repeated labels": "p,form,x\np1,A,2\np2,B,absent\np3,B,4\n",
    "beside a name": "p,x\nAnn,2\nBob,absent\nCy,4\n",
    "after a blank line": "p,form,x\np1,A,2\n\np2,B,absent\np3,B,4\n",
    "in the first row": "p,x\nAnn,absent\nBob,2\nCy,4\n",
    "with trailing separators": "p,x\nAnn,absent,\nBob,2,\nCy,4,\n",
    "in the last row": "p,x\nBob,2\nCy,4\nAnn,absent\n",
    "in every column": "p,x,y\nAnn,absent,absent\nBob,2,4\nCy,4,5\n",
    "marks in the first rows": "p,x,y\nn,**,**\ns,**,**\ne,1,2\nw,5,7\nc,3,4.5\nd,3,4.5\n",
}


@pytest.mark.parametrize("kind", STRAY_WORDS)
def test_a_stray_word_makes_no_header(run, kind):
    text = STRAY_WORDS[kind]
    assert "pass --na " in run(text, code=1)[1]
    means, said = run(text, "--on-bad", "skip")
    assert (means["x"], said) == (3, "")


READ = {
    "a name that is inf": ("x,inf\n1,2\n5,7\n", {"x": 3, "inf": 4.5}),
    "a name that is true": ("true,y\n1,2\n5,7\n", {"true": 3, "y": 4.5}),
    "pandas' own names": (",0,1\n0,1,2\n1,5,7\n", {"0": 3, "1": 4.5}),
    "the same above text": ("0,1\na,2\nb,4\n", {"1": 3}),
    "census years": (
        "town,2011,2016,2021\na,1000,1200,1500\nb,4000,4600,4700\n",
        {"2011": 2500, "2016": 2900, "2021": 3100},
    ),
    "years above a column of years": (
        "town,2011,2016,2021\na,1900,1,2\nb,1950,5,7\n",
        {"2011": 1925, "2016": 3, "2021": 4.5},
    ),
    "an empty name above a missing cell": ('"","g","x"\np,u,NA\nq,v,2\nr,v,4\n', {"x": 3}),
    "a date beside a missing cell": ("2024-01-01,\n2024-01-02,2\n2024-01-03,4\n", {"V2": 3}),
    "padded lines of settings": ("Run,7,\nBy,Ann,\n,,\ng,x,y\n" + BODY, MEANS),
    "a person named Max": ("g,x,y\na,1,2\nb,3,4.5\nMax,5,7\n", MEANS),
}


@pytest.mark.parametrize("kind", READ)
def test_a_line_is_judged_by_all_its_cells(run, kind):
    assert run(READ[kind][0]) == (READ[kind][1], "")


def test_a_line_that_could_be_a_row_is_not_dropped_in_silence(run):
    said = run("z,,\n" + BODY)[1]
    assert said.startswith("Warning")
    run("z,,\n" + BODY, *first_advice(said))
    assert sscp_cli.load("t.csv").counts.read == 5


def test_a_title_above_a_name_that_is_inf(run):
    text = "Our survey,\ninf,group\n1.5,a\n2.5,b\n5,c\n"
    assert run(text, *first_advice(run(text, "--on-bad", "skip")[1])) == ({"inf": 3}, "")


def test_one_stray_cell_never_shifts_the_names(run):
    text = "x,y\n1,2,\n3,40,redo\n5,7,\n"
    assert "line 3" in run(text, code=1)[1]
    assert run(text, "--on-bad", "skip")[0] == MEANS


SUMMARIES = {
    "a long block": "g,x,y\n"
    + BODY
    + ",,\nn,4,4\nMean,3,4.5\nSD,1.8,2.4\nMin,1,2\nMax,5,7\nCV,.6,.5\n",
    "extremes alone": "g,x,y\n" + BODY + "Min,1,2\nMax,5,7\n",
    "above notes": "g,x,y\n" + BODY + "Total,12,18\n" + "A note,,\n" * 6,
    "above short notes": "g,x,y\n" + BODY + "Total,12,18\n\nSource: us\nRounded\n",
    "first": "g,x,y\nTotal,12,4.4\n" + BODY,
    "two rows first": "g,x,y\nMean,3,4.5\nSD,1.8,2.4\n" + BODY,
    "in one column": "g,x,y\n" + BODY + ",12,\n",
}


@pytest.mark.parametrize("kind", SUMMARIES)
def test_summary_rows_are_refused_with_the_flag_that_leaves_them_out(run, kind):
    said = run(SUMMARIES[kind], code=1)[1]
    assert run(SUMMARIES[kind], *first_advice(said)) == (MEANS, "")


def test_subtotals_are_not_left_behind_by_the_advice(run):
    text = "g,x,y\na,1,2\na,2,3\na Total,3,5\nb,4,7\nb,5,6\nb Total,9,13\nGrand Total,12,18\n"
    said = run(text, code=1)[1]
    assert "subtotals" in said
    assert "--where" in said
    assert run(text, *first_advice(said), "--where", "g in ('a', 'b')") == (MEANS, "")


def test_a_second_table_can_be_read_with_the_flag_advised(run):
    text = "Station,Oslo\nHeight,94\n\nx,y\n1,2\n5,7\n"
    assert "--skip 3 to read from it" in run(text, code=1)[1]
    assert run(text, "--skip", 3) == (MEANS, "")


def test_sums_that_a_footer_leaves_get_a_warning(run):
    text = "g,x,y\n" + BODY + "All,12,18\nSource: us\n"
    assert run(text, *first_advice(run(text, "--footer", 1)[1])) == (MEANS, "")

"""Delimited text as people save it."""

import bz2
import gzip
import lzma
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import assert_moments, assert_same_bits, close

import sscp_cli
from sscp_cli.formats.text import lines as text_lines

CLEAN = "name,größe,b\nAnn,1.5,20\nBob,2.25,-31\nCy,4.0,47\nDi,7.125,1.5\n"
TRUTH = pd.DataFrame({"größe": [1.5, 2.25, 4, 7.125], "b": [20, -31, 47, 1.5]})


def read(content, **options):
    Path("d.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sscp_cli.build("d.txt", **options)


def error(content, **options):
    with pytest.raises(sscp_cli.SscpError) as caught:
        read(content, **options)
    return str(caught.value)


SAVED_AS = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '"|"').replace(".", ",").replace("|", ",").replace("\n", '"\n"')[:-1],
    "runs of spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "title": "Survey of 2024, first wave\n\n" + CLEAN,
    "title with separators": "Survey,,\n,,\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# made by a tool\n# units: m, kg, s\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\nBob", "\n\n,,\nBob") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "R row names": "".join(f'"{i or ""}",{row}\n' for i, row in enumerate(CLEAN.splitlines())),
    "R write.table": "".join(f"{i},{row}\n" for i, row in enumerate(CLEAN.splitlines()))[2:],
    "quoted newline": CLEAN.replace("Bob", '"Bob,\n9,9\n""B"""'),
    "inch mark": CLEAN.replace("Bob", '5" Bob'),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:26].encode()) + gzip.compress(CLEAN[26:].encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("how", SAVED_AS)
def test_an_ordinary_file_reads_like_the_clean_one(how):
    table = read(SAVED_AS[how])
    assert table.names == ("größe", "b")
    assert (table.counts.read, table.counts.used) == (4, 4)
    assert_moments(table.moments, TRUTH)


@pytest.mark.parametrize("how", ["UTF-16", "zstd", "decimal commas", "gzip in two members"])
def test_the_same_through_pipes(shell, how):
    table = read(SAVED_AS[how])
    shell("cat d.txt | sscp build -o a.csv; sscp build <(cat d.txt) -o b.csv")
    os.mkfifo("fifo")
    shell("cat d.txt > fifo & sscp fifo > c.csv")
    for name in ("a.csv", "b.csv", "c.csv"):
        assert_same_bits(sscp_cli.load(name), table)


def test_a_file_without_a_header():
    body = CLEAN.partition("\n")[2]
    assert read(body).names == ("V2", "V3")
    assert_moments(read(body, names="name,größe,b").moments, TRUTH)
    assert "--header or --no-header" in error("2021,2022,2023\n1.5,2.5,3.5\n4.5,5.5,7.5\n")
    assert read("2021,2022\n1.5,2.5\n", header=True).names == ("2021", "2022")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$36,945", "$1,200.50", "-$3"], [36945, 1200.5, -3]),
        (["1 234,5", "12,25", "-7"], [1234.5, 12.25, -7]),
        (["1.234,5", "1.000.000", "3"], [1234.5, 1e6, 3]),
        (["(12.5)", "3.5", "($4)"], [-12.5, 3.5, -4]),
        ([" $ 1,200.00 ", " $-   ", " $ (300.00)"], [1200, 0, -300]),
        (["12%", "0.5%", "0"], [0.12, 0.005, 0]),
        (["1.5D+03", "2d-1", "+4"], [1500, 0.2, 4]),
        (["TRUE", "false", "True"], [1, 0, 1]),
        (["\u22125", "007", "1e2"], [-5, 7, 100]),
    ],
)
def test_numbers_as_people_write_them(cells, values):
    table = read("id\tv\n" + "".join(f"{i}\t{cell}\n" for i, cell in enumerate(cells)))
    assert_moments(table.moments.select(["id", "v"]), pd.DataFrame({"id": range(3), "v": values}))


def test_a_mark_that_could_be_either_is_asked_about():
    content = "a;b\n1,234;1\n5,678;2\n"
    assert "--decimal" in error(content)
    close(read(content, decimal=",").moments.mean[0], 3.456)
    close(read(content, decimal=".").moments.mean[0], 3456)


@pytest.mark.parametrize(
    "word", ["", "NA", "N/A", "NaN", "null", ".", "?", "#N/A", ".A", ".z", " "]
)
def test_words_for_missing(word):
    table = read(CLEAN + f"Ed,{word},3\n")
    assert table.counts.missing == {"größe": 1}
    assert_moments(table.moments, TRUTH)


def test_a_number_that_stands_for_missing_however_it_is_written():
    assert_moments(read(CLEAN + "Ed,-200,3\nFi,1,-200.0\n", na="-200").moments, TRUTH)


def test_na_is_a_level_only_on_request():
    content = "region,x\nEU,1\nNA,2\nEU,4\n"
    assert read(content, classes="region").counts.missing == {"region": 1}
    assert "region=NA" in read(content, classes="region", na_level="NA").names


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(text_lines, "CHUNK", 2048)


def test_types_that_show_late(small_chunks):
    assert read("a,b\n" + "1,2\n" * 30_000 + "1.5,2\n").moments.mean[0] == 30_001.5 / 30_001
    late = read("a,b\n" + "1,\n" * 30_000 + "3,2.5\n5,4.5\n")
    assert (late.moments.mean.tolist(), late.counts.missing) == ([4, 3.5], {"b": 30_000})
    for last in ("", "a remark"):
        table = read("a,b\n" + "1,\n" * 30_000 + f"1,{last}\n")
        assert (table.names, table.moments.n) == (("a",), 30_001)


@pytest.mark.parametrize("before", [0, 3, 30_000])
@pytest.mark.parametrize(
    ("row", "problem"), [("3*,2", '"a" holds "3*"'), ("1", "1 field"), ("1,2,3", "3 field")]
)
def test_a_bad_row_is_an_error_with_its_line_or_is_counted(small_chunks, before, row, problem):
    content = "a,b\n" + "1,2\n" * before + f"{row}\n" + "4,5\n6,7\n8,9\n"
    message = error(content)
    assert f"d.txt, line {before + 2}:" in message
    assert problem in message
    counts = read(content, on_bad="skip").counts
    assert (counts.read, counts.used, sum(counts.bad.values())) == (before + 4, before + 3, 1)


@pytest.mark.parametrize("first_quoted", [0, 5000])
def test_quoted_newlines_across_split_boundaries(small_chunks, first_quoted):
    rng = np.random.default_rng(0)
    notes = ["x" if i < first_quoted else '7,8,"9"\n' * (i % 9) + "x" for i in range(9000)]
    data = pd.DataFrame({"a": rng.normal(size=9000), "note": notes, "b": rng.normal(size=9000)})
    data.to_csv("d.csv", index=False)
    one, many = (sscp_cli.build("d.csv", threads=n, precision="double") for n in (1, 4))
    assert_moments(one.moments, data)
    assert_same_bits(one, many)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("k,a\nx,1\ny,2\nTotal,3\n", "line 4: this looks like", {"footer": 1}),
        ('k,a\nx,1\n"y,2\nz,3\n', "line 3: a quote opens here", {"quote": "none"}),
        ("a,b\n1,2\n3,4\n// end\n", "line 4", {"comment": "//"}),
        ("a:b\n1:2\n3:4\n", "--delimiter", {"delimiter": ":"}),
    ],
)
def test_an_error_names_a_flag_that_mends_it(content, message, options):
    found = error(content)
    assert message in found
    assert f"--{next(iter(options))}" in found
    assert "a" in read(content, **options).names


def test_a_code_page_can_be_named():
    assert read("длина,b\n1,2\n".encode("cp1251"), encoding="cp1251").names == ("длина", "b")


def test_limits_and_damage():
    assert "limit of 16 MiB" in error("a" * (17 << 20))
    assert "limit of 16 MiB" in error("a,b\n" + "1,2\n" * 100_000 + "3" * (20 << 20) + "\n")
    assert "the limit is 100,000" in error("1," * 200_000 + "1\n")
    assert "is not text" in error(np.random.default_rng(0).bytes(5000))
    assert "cannot be read" in error(gzip.compress(CLEAN.encode() + b"Ed,1,2\n" * 99_999)[:-20])


def test_files_match_by_name_and_must_agree(tmp_path):
    for name, text in {
        "a": "x,y\n1,2\n",
        "b": "Y;x\n6;3\n",
        "c": "x\n1\n",
        "d": "x,y,z\n1,2,3\n",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert sscp_cli.build("[ab].csv").moments.mean.tolist() == [2, 4]
    with pytest.raises(sscp_cli.DataError, match=r'c\.csv has no column "y"'):
        sscp_cli.build("[ac].csv")
    with pytest.raises(sscp_cli.DataError, match=r'd\.csv has numbers in "z"'):
        sscp_cli.build("[ad].csv")
    assert sscp_cli.build("[ad].csv", drop="z").moments.n == 2


BODY = "a,1,2\nb,2,5\nc,3,5\nd,4,9\n"


@pytest.mark.parametrize(
    "below",
    [
        "Total,10,21\nSource: a survey,,\n",
        ",10,21\n",
        "All,10,21\nMean,2.5,5.25\n",
        "Total (n=4),9,\n",
    ],
)
def test_a_row_of_totals_is_never_taken_for_data(below):
    rows = below.count("\n")
    assert f"line 6: this looks like a row of totals.\nPass --footer {rows} " in error(
        "g,x,y\n" + BODY + below
    )
    assert read("g,x,y\n" + BODY + below, footer=rows).moments.mean.tolist() == [2.5, 5.25]


def test_totals_on_top_and_rows_that_only_resemble_them():
    assert "line 2" in error("g,x,y\nAll,10,21\n" + BODY)
    assert read("g,x,y\n" + BODY + ",10,21\n", footer=0).moments.n == 5
    assert read("x,y\n0,1\n1,0\n0,0\n1,1\n").moments.n == 4


@pytest.mark.parametrize("content", ["400,410,430\n0.5,0.25,0.75\n", "0,1,2\n7,5,9\n4,4,1\n"])
def test_a_first_row_that_counts_up_is_asked_about(content):
    assert "--header or --no-header" in error(content)


def test_a_comma_that_shows_late_among_whole_numbers():
    early = "x\ty\n" + "1\t1\n" * 2000
    assert "--decimal" in error(early + "1\t1,234\n")
    for late in ("1\t1,25\n", "1\t1.25\n"):
        close(read(early + late).moments.mean[1], 2001.25 / 2001)


def test_a_profiler_may_hold_on_to_frames(small_chunks):
    frames = []
    threading.setprofile(lambda frame, *_: frames.append(frame))
    try:
        assert read("a,b\n" + '1,"2"\n' * 1000 + "3,4").moments.n == 1001
    finally:
        threading.setprofile(None)
    assert frames

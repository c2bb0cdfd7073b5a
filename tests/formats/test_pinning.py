"""The flags that `info` shows read a file the same way, and leave nothing to guess."""

import gzip
import itertools
import shlex
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

DATA = pd.DataFrame({"é": [1.25, 2.5, 7.75, 4.0], "y": [2.5, 5.25, 9.0, 1.5], "z": [3, 1, 8, 2]})
TOPS = ["", "Survey\n\n", "# one\n# two\n"]


def info(sscp, *arguments):
    result = sscp("info", *arguments, "--format", "json")
    return result.json, result.err


def check_round_trip(sscp, path, *given):
    guessed, _ = info(sscp, path, *given)
    (reading,) = guessed["reading"]
    pinned, messages = info(sscp, path, *shlex.split(reading["flags"]))
    assert (pinned, messages, reading["guessed"]) == (guessed, "", "")
    assert [row["mean"] for row in pinned["variables"]] == [3.875, 4.5625, 3.5]
    return reading["flags"]


@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,", "\t.", "\t,", "|.", " ."])
def test_styles_of_text(sscp, delimiter, decimal):
    encodings = itertools.cycle(["utf-8", "cp1252", "utf-16", "utf-8-sig", "cp1252"])
    ends = itertools.cycle(["\n", "\r\n", "\r", "\n"])
    for top, header, encoding, end in zip(TOPS * 2, [True, False] * 3, encodings, ends):
        text = top + DATA.to_csv(sep=delimiter, decimal=decimal, header=header, index=False)
        Path("d").write_bytes(text.replace("\n", end).encode(encoding))
        flags = check_round_trip(sscp, "d")
        assert f"--skip {top.count(chr(10))} " in flags


def test_a_header_of_several_lines_above_units(sscp):
    rows = DATA.to_csv(header=False, index=False)
    Path("d").write_bytes(gzip.compress(f'Survey\n"a\nb",y,z\nm,s,kg\n{rows}'.encode()))
    flags = check_round_trip(sscp, "d", "--skip", "1", "--skip-after-header", "1")
    Path("d").write_text(f'"a\nb",y,z\nm,s,kg\n{rows}')
    assert check_round_trip(sscp, "d", "--skip-after-header", "1") == flags.replace("p 1", "p 0")


@pytest.mark.parametrize(
    ("kind", "write"),
    [
        ("parquet", DATA.to_parquet),
        ("arrow", DATA.to_feather),
        ("dta", lambda path: DATA.to_stata(path, write_index=False, version=118)),
        ("sav", lambda path: pyreadstat.write_sav(DATA, path)),
        ("jsonl", lambda path: DATA.to_json(path, orient="records", lines=True)),
    ],
)
def test_other_formats(sscp, kind, write):
    write("d")
    assert check_round_trip(sscp, "d").startswith(f"--input-format {kind}")


@pytest.mark.parametrize(("cell", "escape"), [('"5\\" pipe"', "backslash"), ('"C:\\"', "none")])
def test_escaped_quotes(sscp, cell, escape):
    header, *rows = DATA.to_csv(index=False).splitlines()
    Path("d").write_text(f"t,{header}\n" + "".join(f"{cell},{row}\n" for row in rows))
    guessed, _ = info(sscp, "d", "--drop", "t")
    flags = guessed["reading"][0]["flags"]
    assert f"--escape {escape}" in flags
    assert info(sscp, "d", "--drop", "t", *shlex.split(flags)) == (guessed, "")


def test_a_workbook(sscp):
    with pd.ExcelWriter("d.xlsx") as book:
        DATA.to_excel(book, sheet_name="My data", index=False, startrow=2)
        DATA.to_excel(book, sheet_name="Other")
    assert "--sheet 'My data'" in check_round_trip(sscp, "d.xlsx")


@pytest.mark.parametrize("na", [("--na", "-1", "--na", "-2"), ("--na", "-1,5")])
def test_missing_values_beside_a_decimal_comma(sscp, na):
    Path("d").write_text(DATA.to_csv(sep=";", decimal=",", index=False) + f"{na[1]};{na[-1]};1\n")
    flags = shlex.split(info(sscp, "d", "--decimal", ",", *na)[0]["reading"][0]["flags"])
    assert info(sscp, "d", *flags)[0]["variables"][0]["mean"] == 3.875


def test_inputs_show_their_own_on_whole_lines(sscp, shell):
    DATA.to_csv("a", index=False)
    DATA[::-1].to_csv("b", index=False)
    DATA.to_csv("c", index=False, sep=";", decimal=",")
    lines = shell("cat c | sscp info a b - --format text").out.splitlines()
    plain, piped = (
        lines.index('Reading: "a", "b"') + 1,
        lines.index('Reading: "standard input"') + 1,
    )
    assert "--delimiter , --decimal . " in lines[plain]
    assert shlex.split(lines[piped]) == shlex.split(check_round_trip(sscp, "c"))


def test_a_character_that_does_not_show_can_be_pasted(sscp, shell):
    DATA.to_csv("d", index=False, sep="\x1f")
    flags = info(sscp, "d", "--delimiter", "\x1f")[0]["reading"][0]["flags"]
    assert flags.isprintable()
    assert "y,4,4.5625" in shell(f"sscp info d {flags} --format csv").out


def test_columns_that_differ_in_their_mark_are_not_pinned(sscp):
    Path("d").write_text("a;b\n1.25;2,55\n3.5;4,75\n2.75;8,25\n")
    (reading,) = info(sscp, "d")[0]["reading"]
    assert reading["guessed"] == "--decimal"
    assert "--decimal" not in reading["flags"]


def test_a_saved_table_shows_what_it_keeps(sscp):
    DATA.to_csv("d", index=False, sep=";")
    sscp("build", "d", "--na", "a,b", "--na", "c", "-o", "t.csv")
    assert info(sscp, "t.csv")[0]["reading"][0]["flags"] == "--na a,b --na c"

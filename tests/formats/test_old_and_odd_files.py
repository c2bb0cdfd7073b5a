"""Old Stata files, stray bytes in labels, SPSS portable files, and untidy JSON Lines."""

import gzip
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import sscp_cli
from sscp_cli.formats import readstat

DATA = pd.DataFrame({"x": [1.5, 2.5, 3.5, 4.0], "g": [0, 1, 1, 0], "s": ["a", "QQQ", "QQQ", "a"]})
LINES = ['{"x":1,"t":"é}{"}', '{"x":2,"t":"b"}', '{"x":6,"t":"b"}']


def first_row(sscp, *arguments):
    return sscp("info", *arguments, "--format", "json").json["variables"][0]


def rewrite(path, old, new):
    content = Path(path).read_bytes()
    assert old in content
    Path(path).write_bytes(content.replace(old, new))


def test_old_stata_whatever_its_unused_byte(sscp):
    DATA.to_stata("d", version=114, write_index=False)
    rewrite("d", b"r\2\1\0", b"r\2\1\1")
    assert first_row(sscp, "d")["mean"] == 2.875
    rewrite("d", b"r\2\1\1", b"g\2\1\0")
    assert "Stata 3 or earlier" in sscp("info", "d", code=1).err


def test_hive_text_that_starts_like_old_stata(sscp):
    Path("d").write_bytes(b"m\1\0011\nf\1\0012\nf\1\0016\n")
    assert first_row(sscp, "d", "--drop", "V2")["mean"] == 3


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda b: b.replace(b"\r\n", b"\n")])
def test_spss_portable(sscp, pack):
    pyreadstat.write_por(DATA, "d")
    Path("d").write_bytes(pack(Path("d").read_bytes()))
    assert first_row(sscp, "d")["mean"] == 2.875


def test_a_cut_portable_file_is_refused(sscp):
    pyreadstat.write_por(DATA, "d")
    Path("d").write_bytes(Path("d").read_bytes().rstrip(b"Z\r\n"))
    assert "cut off" in sscp("info", "d", code=1).err


@pytest.mark.parametrize(
    ("version", "written", "label"),
    [(114, "”".encode(), "”"), (117, "”".encode(), "”"), (118, b"\xe9t\xe9", "été")],
)
@pytest.mark.filterwarnings("ignore:.*not in its own encoding")
def test_stray_bytes_in_a_label_or_a_value(version, written, label):
    labels = {"g": {0: "a", 1: "QQQ"}}
    for column, value_labels in (("g", labels), ("s", None)):
        DATA.to_stata("d", version=version, write_index=False, value_labels=value_labels)
        rewrite("d", b"QQQ", written)
        assert f"{column}={label}" in sscp_cli.build("d", classes=column).names


def test_a_late_change_of_code_page_is_refused_with_advice_that_works(sscp, monkeypatch):
    monkeypatch.setattr(readstat, "CHUNK_CELLS", 1)
    DATA.to_stata("d", version=117, write_index=False)
    rewrite("d", b"QQQ", "”".encode())
    assert "--encoding utf-8" in sscp("build", "d", "--class", "s", code=1).err
    assert "s=”" in sscp("build", "d", "--class", "s", "--encoding", "utf-8").out


@pytest.mark.parametrize("gap", ["", " ", "\r", "\r\n", "\n\x1e", "\u2028", "\n\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_json_objects_however_they_are_parted(sscp, gap, encoding):
    Path("d").write_bytes(gap.join(LINES).encode(encoding))
    row = first_row(sscp, "d")
    assert (row["n"], row["mean"]) == (3, 3)


def test_json_in_a_code_page(sscp):
    Path("d").write_bytes(gzip.compress("\n".join(LINES).encode("cp1252")))
    result = sscp("build", "d", "--class", "t")
    assert "t=é}{" in result.out
    assert "Windows-1252" in result.err


def test_a_broken_object_among_others_on_its_line(sscp):
    Path("d").write_text('{"x":1}\r{"x":2}{"x":oops}{"x":6}\r')
    assert "line 2 is not a JSON object" in sscp("info", "d", code=1).err
    assert first_row(sscp, "d", "--on-bad", "skip")["mean"] == 3


def test_json_that_cannot_be_read_gives_the_cause(sscp):
    Path("d").write_text('{"x":1},\n{"x":2},\n')
    assert "line 1 is not a JSON object" in sscp("info", "d", code=1).err
    Path("d").write_text("".join(LINES))
    assert "--nrows counts lines" in sscp("info", "d", "--nrows", "2", code=1).err

"""Which member of a zip file is its data, and which zip files are formats of their own."""

import gzip
import io
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import sscp_cli

TABLE = "a,b\n1,2\n3,5\n4,9\n"
DATA = pd.read_csv(io.StringIO(TABLE))
PROSE = "Sales, 2020 to 2023\n\nVersion 2\nFree to use, copy and share, with credit.\nAsk us.\n"


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(first=None):
    DATA.to_excel(stream := io.BytesIO(), index=False)
    with zipfile.ZipFile(stream) as book:
        return zipped((first or {}) | {name: book.read(name) for name in book.namelist()})


READ = {
    "named like a licence": lambda: zipped({"licensed_drivers.csv": TABLE}),
    "named like a readme": lambda: zipped({"README.csv": TABLE, "LICENSE": PROSE}),
    "no extension": lambda: zipped({"licenses": DATA.to_parquet(), "readme.txt": PROSE}),
    "folder like a workbook's": lambda: zipped({"xxl/": "", "xxl/x.csv": TABLE}),
    "folder as a workbook's": lambda: zipped({"xl/x.csv": TABLE}),
    "litter": lambda: zipped(
        {"d.csv": TABLE, "__MACOSX/._d.csv": "\0\5", ".DS_Store": "\0", ".gitignore": "*.o\n"}
    ),
    "notes": lambda: zipped(
        {"README.txt": PROSE.encode("utf-16"), "LICENSE-MIT": PROSE, "a.pdf": "%", "d": TABLE}
    ),
    "workbook in an archive": lambda: zipped({"xl/book.xlsx": workbook()}),
    "workbook with an odd first part": lambda: workbook({"[trash]/0.dat": "x" * 20_000}),
    "compressed workbook": lambda: gzip.compress(workbook()),
}


@pytest.mark.parametrize("case", READ)
def test_the_one_table_is_read(case):
    Path("d").write_bytes(READ[case]())
    assert list(sscp_cli.info("d")["variables"]["mean"]) == pytest.approx(list(DATA.mean()))


@pytest.mark.parametrize("case", ["folder like a workbook's", "compressed workbook"])
def test_from_a_pipe(case, shell):
    Path("d").write_bytes(READ[case]())
    assert "b,3,5.33" in shell("cat d | sscp info - --format csv").out


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Licenses_2023.csv", TABLE),
        ("README.csv", TABLE),
        (".old.csv", TABLE),
        ("license_plates.txt", "Plates\n" + TABLE.replace(",", "  ")),
        ("licensees.txt", "who\twhere\nAl\tRome\nBo\tOslo\n"),
        ("licenses.json", DATA.to_json(orient="records", lines=True)),
    ],
)
def test_no_table_is_passed_over(sscp, name, content):
    Path("d.zip").write_bytes(zipped({name: content, "Permits.csv": TABLE}))
    assert f'several files: "{name}", "Permits.csv"' in sscp("info", "d.zip", code=1).err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: zipped({"a.csv": TABLE}) + zipped({"b.csv": TABLE}), "end to end"),
        (lambda: zipped({"a.csv": TABLE})[:-30], "cut off"),
        (lambda: gzip.compress(zipped({"a.csv": TABLE})), "packed again"),
        (lambda: zipped({"LICENSE": PROSE}), "no data file"),
    ],
)
def test_a_refusal_gives_the_cause(sscp, content, cause):
    Path("d.zip").write_bytes(content())
    assert cause in sscp("info", "d.zip", code=1).err

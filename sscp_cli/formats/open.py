"""Telling an input's format from its first bytes, whatever its name, and opening it as that.

Each format's library is imported only when it is needed.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.compression import ZIP_START
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.json_preamble import OBJECT, first_object_line, preamble_of
from sscp_cli.formats.text.encoding import detect_encoding, marked_encoding
from sscp_cli.formats.text.guess import Guess, Guesses
from sscp_cli.formats.width import check_numeric_columns
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

TEXT_FORMATS = ("csv", "svmlight", "jsonl")
_HEAD = 4096
_LONGEST_PREAMBLE = 1 << 20
_NO_TEXT = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\ufffd]")

# What stands where one file ends and the next begins.
_SEAMS = {
    "arrow": rb"ARROW1ARROW1",
    "orc": rb"\x03ORC.ORC",
    "sas7bdat": rb"\xc2\xea\x81\x60\xb3\x14\x11\xcf\xbd\x92",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"</stata_dta><stata_dta>",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb"Z\r?\n.{40}ASCII SPSS PORT FILE",
}


def _first_match(patterns: dict[str, bytes]) -> re.Pattern[bytes]:
    return re.compile(b"|".join(b"(%b)" % pattern for pattern in patterns.values()), re.DOTALL)


_READ = {
    "parquet": rb"PAR1[\x15\0]",
    "arrow": rb"ARROW1|\xff{4}",
    "orc": rb"ORC[^\n]{0,40}[\0\x02-\x08]|ORC\n[\0-\x1f].{0,8}[\0\x02-\x08\x12]",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[^\0]{0,90}\0",
    "sav": rb"\$FL[23]",
    "por": rb".{456,470}S[\r\n]*P[\r\n]*S[\r\n]*S[\r\n]*P[\r\n]*O[\r\n]*R[\r\n]*TA",
    "npy": rb"\x93NUMPY",
    "mtx": rb"%%MatrixMarket",
    "xlsx": rb"\xd0\xcf\x11\xe0",
}
_CONVERT = "Save it as CSV or Parquet."
# The formats that are not read: a name, its first bytes, and what to do.
_REFUSED = {
    "a tar archive": (rb".{257}ustar[\0 ]", "Unpack it, or pipe one member in from tar -xOf."),
    "an empty zip archive": (rb"PK\x05\x06", "Copy or write it again."),
    "a file of Stata 3 or earlier": (
        rb"[\x66\x67][\0-\x02]\x01[^\0]{0,40}\0",
        "Open it in a later Stata, and save it again.",
    ),
    "an SPSS portable file in EBCDIC": (
        rb".{456,470}\xe2\xd7\xe2\xe2\xd7\xd6\xd9\xe3",
        "Pipe it in from dd conv=ascii.",
    ),
    "a 7z or RAR archive": (rb"7z\xbc\xaf|Rar!\x1a", "Unpack it."),
    "compressed with lz4, snappy or compress": (
        rb"\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY|\x1f\x9d",
        "Pipe it in from that program.",
    ),
    "compressed twice": (rb"\x1f\x8b\x08|\xfd7zXZ|\x28\xb5\x2f\xfd|BZh[1-9]1AY", "Unpack it once."),
    "an Avro file": (rb"Obj\x01", _CONVERT),
    "a SQLite database": (rb"SQLite format 3\0", "Pipe a query in from sqlite3 -csv -header."),
    "a DuckDB database": (rb".{8}DUCK.{4}\0{4}", "Pipe a query in from duckdb -csv."),
    "an R data file (RDS or RData)": (
        rb"[XB]\n\0\0\0[\x02\x03]|RD[XAB][23]\n|A\n[23]\n[0-9]{6}\n[0-9]{6}\n",
        "In R, save it with arrow::write_parquet or write.csv.",
    ),
    "an HDF5, NetCDF or MATLAB file": (rb"\x89HDF|CDF[\x01\x02\x05]\0|MATLAB [57]\.", _CONVERT),
    "a Python pickle": (rb"\x80[\x04\x05]\x95", _CONVERT),
    "a PDF document": (rb"%PDF-", _CONVERT),
    "an HTML or XML page": (
        rb"\s*(?i:<!doctype\s|<\?xml\s|<!--|<(?:html|head|body|table)[\s>](?![,;\t]))",
        "If it was downloaded, the link may lead to a page about the file, not to the file.",
    ),
    "a JSON array": (
        rb'\s*\[\s*(?:[\[{]\s*["\[{0-9-]|\n|\]\s*\Z|[-0-9.,eE\s]+(?:\]\s*)?\Z)',
        "Pipe it in as JSON Lines, from jq -c '.[]'.",
    ),
    "a JSON document, not JSON Lines": (
        rb'\s*\{\s*\n\s*"',
        "Pipe in one object a line, as from jq -c '.data[]'.",
    ),
}
_READ_PATTERN = _first_match(_READ)
_REFUSED_PATTERN = _first_match({name: pattern for name, (pattern, _) in _REFUSED.items()})
_SVMLIGHT = re.compile(rb"\s*[-+.0-9eE]+(?:[ \t]+(?:qid|[0-9]+):[-+.0-9a-zA-Z]+)*+\s*")
_CLOCK = re.compile(rb"\s*\S+(?:[ \t]+(?:[01]?[0-9]|2[0-4]):[0-5][0-9]){1,2}\s*")


def format_of(source: Input, options: ReadOptions) -> str:
    """The format's name, as --input-format has it. One that is not read is refused by name."""
    return guess_format(source, options).choice


def guess_format(source: Input, options: ReadOptions) -> Guess[str]:
    if options.input_format:
        return Guess(options.input_format)
    head = source.head(_HEAD)
    if head.startswith(ZIP_START):
        return Guess(_zip_format(source))
    if found := _READ_PATTERN.match(head):
        return Guess(list(_READ)[(found.lastindex or 1) - 1])
    if codec := marked_encoding(head):
        head = head.decode(codec, "ignore").removeprefix("\ufeff").encode()
    if found := _REFUSED_PATTERN.match(head):
        name = list(_REFUSED)[(found.lastindex or 1) - 1]
        raise DataError(f"{source.name} is {name}, which sscp does not read.\n{_REFUSED[name][1]}")
    if _starts_json_lines(source, options):
        return Guess("jsonl")
    if re.search(r"\.parquet$", source.path, re.IGNORECASE) and head.startswith(b"PAR1"):
        return Guess("parquet")
    if re.search(r"\.(svm|svmlight|libsvm)(\.\w+)?$", source.path, re.IGNORECASE):
        return Guess("svmlight")
    return _guess_svmlight(head, source.name) if b":" in head else Guess("csv")


def _starts_json_lines(source: Input, options: ReadOptions) -> bool:
    """Whether an object stands first, or first below the lines that are passed over.

    If the file is named as JSON Lines, an object on any early line will do.
    """
    for size in (_HEAD, _LONGEST_PREAMBLE):
        head = source.head(size)
        if codec := marked_encoding(head):
            head = head.decode(codec, "ignore").removeprefix("\ufeff").encode()
        head = head.replace(b"\0", b"")  # as in UTF-16 with no byte-order mark
        start = preamble_of(head, options).length
        if len(head[start:].lstrip()) > _HEAD // 4:
            break
    if re.search(r"\.(jsonl|ndjson)(\.\w+)?$", source.path, re.IGNORECASE):
        return first_object_line(head) is not None or bool(OBJECT.match(head, start))
    return bool(OBJECT.match(head) or OBJECT.match(head, start))


def _refuse_binary(item: Input, options: ReadOptions) -> None:
    """Refuse bytes that would give names of zeros and control characters.

    Text may have zeros too: before it, from a log's rotation, or as padding.
    """
    head = item.head(_HEAD).lstrip(b"\0")
    is_described = options.input_format or options.encoding or options.delimiter or options.skip
    if b"\0" not in head or is_described:
        return
    codec = detect_encoding(item.head(_HEAD), None, item.name)
    text = item.head(_HEAD).decode(codec or "utf-8", "replace").lstrip("\0")
    first, *others = re.split("[\r\n]", text)
    if _is_binary(first, text, has_lines=bool(others)):
        raise DataError(
            f"{item.name} is a binary file, in no format that sscp reads.\n"
            "Convert it to CSV or Parquet. If it is text, name its --encoding."
        )


def _is_binary(first_line: str, text: str, has_lines: bool) -> bool:
    marks = _NO_TEXT.findall(text)
    is_padded_text = has_lines and {*marks} == {"\0"}
    is_full = 10 * len(marks) > len(text) or 2 * len(_NO_TEXT.findall(first_line)) > len(first_line)
    return bool(re.search("[\0\x02-\x08]", first_line)) and is_full and not is_padded_text


def _zip_format(source: Input) -> str:
    """The format of an input that starts as a zip file.

    An archive is unpacked as it is opened, so one that shows here was inside something else.
    """
    if not source.seekable:
        source.spool()
    if source.zip_format is None:
        raise DataError(f"{source.name} is a zip archive that was packed again.\nUnpack it once.")
    return source.zip_format


def _guess_svmlight(head: bytes, name: str) -> Guess[str]:
    head = head if len(head) < _HEAD else head.rpartition(b" ")[0]
    lines = [line for line in re.sub(rb"#.*", b"", head).splitlines() if line.strip()]
    if not (
        lines and _SVMLIGHT.fullmatch(lines[0]) and re.search(rb"[0-9]:", b"".join(lines[:20]))
    ):
        return Guess("csv")
    if 2 * sum(not _SVMLIGHT.fullmatch(line) for line in lines) > len(lines):
        return Guess("csv")
    whole = lines[:-1] or lines
    has_first_feature = all(re.search(rb"\s[01]:", line) for line in whole)
    if all(map(_CLOCK.fullmatch, whole)) and not has_first_feature:
        return Guess(
            "csv",
            f"{name} is read as columns with times of day, but could be svmlight.\n"
            f"Pass {Remedy('--input-format', 'svmlight')} or {Remedy('--input-format', 'csv')}",
        )
    return Guess("svmlight")


def open_source(item: Input, options: ReadOptions, like: Source | None = None) -> Source:
    """The input, opened in its format.

    `like` is a source opened before, whose guesses may serve again.
    """
    guesses = Guesses()
    kind = guesses.accept(guess_format(item, options))
    with explained(item.name):
        if kind in TEXT_FORMATS:
            source = _open_text(item, kind, options, like)
        else:
            if not item.seekable:
                item.spool()
                _refuse_seam(item, kind)
            source = _open_binary(item, kind, options)
    check_numeric_columns(source, options)
    source.notes = (*guesses.messages, *source.notes)
    return source


def _open_text(item: Input, kind: str, options: ReadOptions, like: Source | None) -> Source:
    if kind == "svmlight":
        from sscp_cli.formats.svmlight import Svmlight

        return Svmlight(item, options)
    if kind == "jsonl":
        from sscp_cli.formats.json_lines import JsonLines

        return JsonLines(item, options)
    from sscp_cli.formats.text.delimited import Delimited

    _refuse_binary(item, options)
    return Delimited(item, options, like)


def _open_binary(item: Input, kind: str, options: ReadOptions) -> Source:
    if kind == "parquet":
        from sscp_cli.formats.parquet import Parquet

        return Parquet(item, options)
    if kind == "arrow":
        from sscp_cli.formats.arrow import Ipc

        return Ipc(item, options)
    if kind == "orc":
        from sscp_cli.formats.orc import Orc

        return Orc(item, options)
    if kind in ("npz", "mtx"):
        from sscp_cli.formats.matrices import read_matrix

        return read_matrix(item, kind == "mtx", options)
    if kind == "npy":
        from sscp_cli.formats.npy import Npy

        return Npy(item, options)
    if kind == "xlsx":
        return _open_workbook(item, options)
    from sscp_cli.formats.readstat import Readstat

    return Readstat(item, options, kind)


def _open_workbook(item: Input, options: ReadOptions) -> Source:
    from sscp_cli.formats.excel import read_sheet
    from sscp_cli.formats.text.delimited import Delimited

    sheet = read_sheet(item, options)
    source = Delimited(sheet.text, sheet.options, typed=sheet.typed)
    for place, name in enumerate(source.fields):
        if place in sheet.durations and source.columns[name] is Kind.NUMBER:
            source.columns[name] = Kind.DURATION
    source.streams_digest = source.portable = False
    source.notes = sheet.notes + source.notes
    source.chosen = {"sheet": sheet.name}
    return source


def _refuse_seam(item: Input, kind: str) -> None:
    """Refuse files that `cat` has joined, of which these formats' readers would read only one."""
    seam, tail = _SEAMS.get(kind), b""
    with item.open(16) as stream:
        while seam and (block := stream.read(1 << 20)):
            if re.search(seam, tail + block, re.DOTALL):
                raise DataError(
                    f"{item.name} holds several files, end to end.\nName the files themselves."
                )
            tail = block[-80:]

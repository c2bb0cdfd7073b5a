"""svmlight and libsvm text: `y index:value index:value ...`, streamed."""

from __future__ import annotations

import re
from codecs import BOM_UTF8
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sscp_cli.core.block import Sparse
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, quote
from sscp_cli.core.numerals import PLAIN
from sscp_cli.core.remedy import skip_bad_rows
from sscp_cli.core.spelling import decode
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow_columns import to_numbers
from sscp_cli.formats.frame import RAGGED, Frame, Kind
from sscp_cli.formats.matrices import finish_frame
from sscp_cli.formats.source import Request, Split
from sscp_cli.formats.text.lines import LineReader, Lines, Text
from sscp_cli.formats.text.records import Syntax
from sscp_cli.table.read_options import ReadOptions

RESPONSE = "y"
_VALUE = rb"(?:%b|[-+]?(?i:nan|inf))" % PLAIN.encode()
_PAIR = re.compile(rb"([0-9]{1,15}):" + _VALUE)
_ONE_A_LINE = bytes.maketrans(b" \t\r:", b"\n\n\n\n")


class Svmlight(Text):
    """A text file in svmlight format."""

    open_ended = True

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.name, self.options = source.name, options
        self.columns = {RESPONSE: Kind.NUMBER}
        self.line_reader = LineReader(
            source,
            Syntax(quote="", comment="#" if options.nrows else None),
            encoding=None,
            header=len(BOM_UTF8) if source.head(len(BOM_UTF8)) == BOM_UTF8 else 0,
            nrows=options.nrows,
        )

    def splits(self, request: Request) -> list[Split]:
        return self.cut_into_splits(request, partial(self._frame, request), in_order=False)

    def _frame(self, request: Request, lines: Lines) -> Frame:
        data = bytes(lines.data)
        if b"#" in data or b"q" in data:
            data = re.sub(rb"#[^\n]*|[ \t]qid:[0-9]+", b"", data)

        def place(row: int) -> str:
            filled = [i for i, line in enumerate(data.split(b"\n")) if line.strip()]
            return f"{self.name}, line {lines.first_line() + filled[row]}"

        parsed, broken = _parse(data), []
        if parsed is None:
            filled = [line for line in data.split(b"\n") if line.strip()]
            for row, line in enumerate(filled):
                if (token := _fault(line)) is None:
                    continue
                if self.options.on_bad != "skip":
                    raise DataError(
                        f"{place(row)}: {quote(decode(token))} does not fit the form `y "
                        "index:value ...` with each index once.\n" + skip_bad_rows()
                    )
                broken.append(row)
                filled[row] = b"nan"
            parsed = _parse(b"".join(b" ".join(line.split()) + b"\n" for line in filled))
            assert parsed is not None
        response, starts, index, values = parsed
        seen, columns = np.unique(index, return_inverse=True)
        frame = Frame(len(response), place, {RESPONSE: response})
        frame.features = Sparse(tuple(f"f{i}" for i in seen.tolist()), starts, columns, DD(values))
        if broken:
            frame.bad[RAGGED] = np.isin(np.arange(frame.rows), broken)
        return finish_frame(frame, request, self.options.na)


def _fault(line: bytes) -> bytes | None:
    """The first token that is out of place."""
    first, *pairs = line.split()
    seen = set()
    for pair in pairs:
        found = _PAIR.fullmatch(pair)
        if not found or int(found[1]) in seen:
            return pair
        seen.add(int(found[1]))
    return None if re.fullmatch(_VALUE, first) else first


def _parse(data: bytes) -> tuple[Array, Array, Array, Array] | None:
    """Responses, row starts, indexes and values, through Arrow's number parser; None on a fault."""
    if not data.strip():
        return np.zeros(0), np.zeros(1, np.intp), np.zeros(0, np.intp), np.zeros(0)
    flat = data.translate(_ONE_A_LINE)
    try:
        column = pyarrow.csv.read_csv(
            pa.BufferReader(flat),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(flat) + 1, column_names=["token"]
            ),
            pyarrow.csv.ParseOptions(quote_char=False),
            pyarrow.csv.ConvertOptions(column_types={"token": pa.float64()}, null_values=[]),
        )[0]
    except pa.ArrowInvalid:
        return None
    tokens = to_numbers(column.combine_chunks())
    text, gap = np.frombuffer(data, np.uint8), np.frombuffer(b"\n" + flat, np.uint8) == 10
    begins = np.flatnonzero(gap[:-1] & ~gap[1:])
    ends = np.flatnonzero(~gap[:-1] & gap[1:])
    is_index, is_value = text[ends] == ord(":"), text[begins - 1] == ord(":")
    line = np.searchsorted(np.flatnonzero(text == 10), begins)
    is_first = np.diff(line, prepend=-1) > 0
    index = tokens[is_index]
    if not (
        (is_first.astype(int) + is_index + is_value == 1).all()
        and np.array_equal(begins[is_value], ends[is_index] + 1)
        and data.count(b":") == len(index)
        and ((index >= 0) & (index < 1e15) & (index == np.floor(index))).all()
    ):
        return None
    rows = line[is_index]
    order = (
        np.lexsort((index, rows))
        if ((np.diff(index) <= 0) & (np.diff(rows) == 0)).any()
        else slice(None)
    )
    if ((np.diff(index[order]) == 0) & (np.diff(rows) == 0)).any():
        return None
    starts = np.append(np.cumsum(is_index)[is_first], len(index))
    return tokens[is_first], starts, index[order].astype(np.intp), tokens[is_value][order]

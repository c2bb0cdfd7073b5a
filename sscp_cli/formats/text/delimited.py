"""A file of delimited text, such as CSV."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import Request, Source, Split
from sscp_cli.formats.text.decoder import Decoder
from sscp_cli.formats.text.dialect import Dialect, sniff
from sscp_cli.formats.text.lines import LineReader, Text
from sscp_cli.formats.text.sample import leading_nuls, sample_text
from sscp_cli.table.read_options import ReadOptions


class Delimited(Text):
    """A file of delimited text.

    `like` is one opened before: among thousands of plain files with one header, guessing once is
    enough. `typed` are the columns of a workbook that hold true numbers.
    """

    columns_are_text = True

    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        like: Source | None = None,
        typed: Collection[int] = (),
    ) -> None:
        self.name, self.options = source.name, options
        self.header: bytes = like.header if isinstance(like, Delimited) else b""
        head, encoding = source.head(len(self.header) + 1024), None
        hole = 0
        if isinstance(like, Delimited) and self.header and head.startswith(self.header):
            self.dialect: Dialect = like.dialect
        else:
            hole = leading_nuls(source)
            head, whole, encoding = sample_text(source, options, hole)
            named = replace(options, names=source.default_names, header=False)
            own = named if source.default_names else options
            self.dialect = sniff(head, whole, own, source.name, typed)
            is_reusable = not (encoding or hole) and _is_plain(self.dialect)
            self.header = head[: self.dialect.start] if is_reusable else b""
        dialect = self.dialect
        self.columns, self.fields, self.notes = dialect.columns, dialect.fields, dialect.notes
        self.repeats = dialect.repeats
        self.has_rows = bool(self.columns and head[dialect.start :].strip())
        self.line_reader = LineReader(
            source,
            dialect.syntax,
            encoding,
            header=hole + dialect.start,
            footer=options.footer or 0,
            nrows=options.nrows,
        )

    def splits(self, request: Request) -> list[Split]:
        decoder = Decoder(self.name, self.dialect, self.options, request)
        return self.chunked(request, decoder.frame, self.dialect.quoted_newlines)


def _is_plain(dialect: Dialect) -> bool:
    usual = (dialect.syntax.delimiter, dialect.decimal) == (",", ".") and bool(dialect.titles)
    return (
        usual and Kind.NUMBER in dialect.columns.values() and not (dialect.notes or dialect.doubts)
    )

"""SAS, Stata and SPSS data sets, read in chunks through pyreadstat."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.errors import require
from sscp_cli.core.groups import level_order
from sscp_cli.files.failures import cut_off
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow import Batches
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import level_text
from sscp_cli.formats.sas_transport import check_transport
from sscp_cli.formats.source import Request
from sscp_cli.table.read_options import ReadOptions

# The library reopens the file for each chunk, so chunks are large.
CHUNK_CELLS = 2_000_000
_READERS = {"sas7bdat": "read_sas7bdat", "xpt": "read_xport", "dta": "read_dta", "sav": "read_sav"}
# The display formats of dates and times that the library converts. SAS's stay numbers.
_DATES = {
    "dta": re.compile(r"%-?(t[cCd]|d).*"),
    "sav": re.compile(r"([AEJS]?DATE|DATETIME|YMDHMS|D?TIME)[0-9.]*"),
}


class Readstat(Batches):
    """A data set of a statistics package. `kind` is its format, as --input-format names it."""

    def __init__(self, source: Input, options: ReadOptions, kind: str) -> None:
        self.source, self.kind, self.options = source, kind, options
        if kind == "xpt":
            check_transport(source)
        about = self._read(metadataonly=True)[1]
        self.rows = about.number_rows if kind in _DATES else None
        shown = about.original_variable_types if kind in _DATES else {}
        self.dates = {n for n, form in shown.items() if _DATES[kind].fullmatch(form or "")}
        self.types = {
            name: pa.string() if type_ == "string" or name in self.dates else pa.float64()
            for name, type_ in about.readstat_variable_types.items()
        }
        labelled = about.variable_value_labels if kind in _DATES else {}
        self.value_labels = {name: _level_names(labels) for name, labels in labelled.items()}
        self.level_orders = {n: tuple(labels.values()) for n, labels in self.value_labels.items()}
        self.singles = {n for n, t in about.readstat_variable_types.items() if t == "float"}
        super().__init__(source.name, pa.schema(self.types), options)

    def _read(self, **how: Any) -> Any:
        library = require("pyreadstat", "sas", "pyreadstat", f"Reading {self.source.name}")
        return getattr(library, _READERS[self.kind])(
            self.source.local_path(),
            output_format="dict",
            disable_datetime_conversion=self.kind not in _DATES,
            encoding=self.options.encoding,
            **how,
        )

    def batches(self, request: Request) -> Iterator[Any]:
        names = request.columns
        step = max(CHUNK_CELLS // len(names), 1)
        offset, rows = 0, step
        while rows == step and (self.rows is None or offset < self.rows):
            data = self._read(usecols=names, row_offset=offset, row_limit=step)[0]
            batch = pa.record_batch({name: self._array(name, data[name]) for name in names})
            offset, rows = offset + batch.num_rows, batch.num_rows
            yield batch
        self.source.check_unchanged()
        if self.rows and offset < self.rows:
            raise cut_off(self.name, f"has {offset:,} of the {self.rows:,} rows that it should")

    def _array(self, name: str, values: Any) -> Any:
        if name in self.dates:
            texts = (level_text(value).removesuffix(" 00:00:00") for value in values)
            return pa.array([text or None for text in texts], pa.string())
        array = pa.array(values, self.types[name])
        return array.cast(pa.float32()) if name in self.singles else array

    def frame(self, batch: Any, request: Request, first: int) -> Frame:
        frame = super().frame(batch, request, first)
        for name in frame.labels.keys() & self.value_labels.keys():
            codes, levels = frame.labels[name]
            frame.labels[name] = Coded(codes, [self.value_labels[name].get(v, v) for v in levels])
        return frame


def _level_names(labels: Mapping[Any, str]) -> dict[str, str]:
    """The level for each labelled value, in order of value.

    A label that is empty, shared, or could be another value keeps its own value beside it.
    """
    texts = {level_text(value): label.strip() for value, label in labels.items()}
    uses = Counter(texts.values())

    def name(value: str, label: str) -> str:
        is_number = not level_order(label)[0] and label != value
        return (
            label if label and uses[label] == 1 and not is_number else f"{label} ({value})".strip()
        )

    return {value: name(value, texts[value]) for value in sorted(texts, key=level_order)}

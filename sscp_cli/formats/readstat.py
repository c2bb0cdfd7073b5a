"""SAS, Stata and SPSS data sets, read in chunks through pyreadstat.

The dates and times of Stata and SPSS are numbers that a display format explains: see `Clock`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, require
from sscp_cli.core.keys import KeyKind, level_order
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import decode, level_text
from sscp_cli.files.failures import cut_off
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow import Batches
from sscp_cli.formats.arrow_columns import to_labels
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.objects import Converted, batch_of, from_numpy, unreadable_column
from sscp_cli.formats.plain import plain_column
from sscp_cli.formats.source import Request
from sscp_cli.table.column_type import ColumnType
from sscp_cli.table.read_options import ReadOptions

# The library reopens the file for each chunk, so chunks are large.
CHUNK_CELLS = 2_000_000
_READERS = {
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
    "dta": "read_dta",
    "sav": "read_sav",
    "por": "read_por",
}
# In this encoding the library passes every byte on as one character.
_BYTES = "ISO-8859-1"

_MICROSECONDS_IN_DAY = 86_400_000_000
# The months that began just after a leap second.
_LEAPS = """
    1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07
    1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01
    2012-07 2015-07 2017-01
"""

# The length of a record in a SAS transport file.
CARD = 80
_HEADER_CARD = re.compile(
    rb"HEADER RECORD\*{7}(MEMB|NAM|OBS)[A-Z0-9 ]{3,5}HEADER RECORD!{7}(.{32})", re.S
)


class _WrongEncoding(Exception):
    """The library met bytes that are not text in the encoding that it was reading."""

    def __init__(self, is_utf8: bool) -> None:
        self.is_utf8 = is_utf8


class Readstat(Batches):
    """A data set of a statistics package. `kind` is its format, as --input-format names it."""

    def __init__(self, source: Input, options: ReadOptions, kind: str) -> None:
        self.source, self.kind, self.options = source, kind, options
        if kind == "xpt":
            _check_transport(source)
        if kind == "por":
            _check_portable(source)
        # Once text is found not to be in the file's encoding: each name, as the library has it.
        self._raw_names: dict[str, str] | None = None
        about = self._about()
        is_sas = kind in ("sas7bdat", "xpt")
        self.rows = None if is_sas else about.number_rows
        self.types = about.readstat_variable_types
        shown = about.original_variable_types
        clocks = {n: clock_of(kind, shown.get(n)) for n in self.types if self.types[n] != "string"}
        self.clocks = {name: clock for name, clock in clocks.items() if clock}
        labelled = {} if is_sas else about.variable_value_labels
        self.value_labels = {
            name: _level_names(labels)
            for name, labels in labelled.items()
            if name not in self.clocks
        }
        self.missing_codes = {
            name: _values_labelled_as(labelled[name], levels, options.na)
            for name, levels in self.value_labels.items()
        }
        self.level_orders = {n: tuple(labels.values()) for n, labels in self.value_labels.items()}
        schema = batch_of({name: self._column(name, []) for name in self.types}).schema
        super().__init__(source.name, schema, options)

    def column_type(self, name: str) -> ColumnType:
        """These packages keep integers as floats, so only the levels tell the two apart."""
        found = super().column_type(name)
        return replace(
            found,
            kind=None if found.kind is KeyKind.NUMBER else found.kind,
            string=found.string and name not in self.value_labels,
        )

    def may_spell_vectors(self, names: Sequence[str]) -> list[str]:
        """None: the library may go through a whole file for its first rows."""
        return []

    def _about(self) -> Any:
        """The library's description of the file. One stray byte in a label does not block it."""
        try:
            return self._read(self.options.encoding, metadataonly=True)[1]
        except _WrongEncoding as error:
            self._check_may_guess(error)
        about = self._read(_BYTES, metadataonly=True)[1]
        self._raw_names = {_decode_texts(name): name for name in about.column_names}
        for part in ("readstat_variable_types", "original_variable_types", "variable_value_labels"):
            setattr(about, part, _decode_texts(getattr(about, part)))
        if not self.options.encoding:
            self.chosen = {"encoding": "utf-8"}
            self.notes = (
                f"{self.source.name} has names or labels that are not in its own encoding, so its "
                "text is read as UTF-8, or failing that Windows-1252. If it is neither, pass "
                "--encoding.",
            )
        return about

    def _rows(self, names: list[str], offset: int, limit: int) -> dict[str, Any]:
        how = {"row_offset": offset, "row_limit": limit}
        if self._raw_names is None:
            try:
                return dict(self._read(self.options.encoding, usecols=names, **how)[0])
            except _WrongEncoding as error:
                # Rows above that were read in a code page would now be spelled differently.
                self._check_may_guess(error, bool(offset) and not error.is_utf8)
            raw = self._read(_BYTES, metadataonly=True)[1].column_names
            self._raw_names = dict(zip(self.types, raw))
        data = self._read(_BYTES, usecols=[self._raw_names[name] for name in names], **how)[0]
        columns = {name: data[self._raw_names[name]] for name in names}
        return {
            name: [*map(_decode_texts, values)] if self.types[name] == "string" else values
            for name, values in columns.items()
        }

    def _check_may_guess(self, error: _WrongEncoding, is_too_late: bool = False) -> None:
        given = self.options.encoding
        if self.kind == "por":
            raise DataError(
                f"{self.source.name} is an SPSS portable file with text outside its character "
                "set.\nSave it as .sav."
            ) from error
        if is_too_late or (given or "utf-8").lower() not in ("utf-8", "utf8"):
            raise DataError(
                f"{self.source.name} has text that is not in {given or 'its own encoding'}.\n"
                f"Name the right --encoding, or pass {Remedy('--encoding', 'utf-8')} to allow "
                "stray bytes."
            ) from error

    def _read(self, encoding: str | None, **how: Any) -> Any:
        library = require("pyreadstat", "sas", "pyreadstat", f"Reading {self.source.name}")
        if self.kind != "por":  # which has its own table of characters
            how["encoding"] = encoding
        try:
            return getattr(library, _READERS[self.kind])(
                self.source.local_path(),
                output_format="dict",
                disable_datetime_conversion=True,
                **how,
            )
        except UnicodeDecodeError as error:
            raise _WrongEncoding(is_utf8=True) from error
        except library.ReadstatError as error:
            if "byte sequence" in str(error):
                raise _WrongEncoding(is_utf8=False) from error
            raise

    def batches(self, request: Request) -> Iterator[Any]:
        names = request.columns
        step = max(CHUNK_CELLS // len(names), 1)
        offset, rows = 0, step
        while rows == step and (self.rows is None or offset < self.rows):
            data = self._rows(names, offset, step)
            batch = batch_of({name: self._column(name, data[name]) for name in names})
            offset, rows = offset + batch.num_rows, batch.num_rows
            yield batch
        self.source.check_unchanged()
        if self.rows and offset < self.rows:
            raise cut_off(self.name, f"has {offset:,} of the {self.rows:,} rows that it should")

    def _column(self, name: str, values: Any) -> Converted:
        if name in self.clocks:
            return self.clocks[name].column(np.array(values, np.float64))
        if codes := self.missing_codes.get(name):
            values = [None if value in codes else value for value in values]
        if self.types[name] == "string":
            return Converted(pa.array(values, pa.string()))
        dtype = np.float32 if self.types[name] == "float" else np.float64
        return from_numpy(np.array(values, dtype), nan_is_null=True)

    def frame(self, batch: Any, request: Request, first: int) -> Frame:
        """The batch as a frame, whose levels and kept times read as the package shows them."""
        frame = super().frame(batch, request, first)
        for name, coded in frame.labels.items():
            frame.labels[name] = self._show_levels(name, coded)
        for name in frame.kept.keys() & self.clocks.keys():
            times = plain_column(batch, batch.schema.get_field_index(name), self.name)
            codes, levels = self._show_levels(name, to_labels(times, ()))
            frame.kept[name] = pa.array(levels, pa.string()).take(pa.array(codes, mask=codes < 0))
        return frame

    def _show_levels(self, name: str, coded: Coded) -> Coded:
        if labels := self.value_labels.get(name):
            return Coded(coded.codes, [labels.get(level, level) for level in coded.levels])
        if self.columns[name] is Kind.DURATION:
            return Coded(coded.codes, [*map(clock_text, coded.levels)])
        return coded


def _check_portable(source: Input) -> None:
    """Refuse a portable file that is cut off. It has no count of rows, but ends in a run of Z."""
    source.local_path()
    with source.open(max((source.size or 0) - 256, 0)) as stream:
        if not stream.read(256).rstrip(b"\0\x1a \r\n").endswith(b"Z"):
            raise cut_off(source.name, "lacks the mark that ends an SPSS portable file")


def _decode_texts(value: Any) -> Any:
    """What was read byte for byte, with each text in it as UTF-8, or failing that Windows-1252."""
    if isinstance(value, dict):
        return {_decode_texts(key): _decode_texts(item) for key, item in value.items()}
    return decode(value.encode("latin-1")) if isinstance(value, str) else value


def _values_labelled_as(
    labels: Mapping[Any, str], levels: Mapping[str, str], words: Collection[str]
) -> set[Any]:
    """The values whose label or level is one of the words. A number always means that value."""
    wanted = {word.strip() for word in words if level_order(word)[0]} - {""}
    return {
        value
        for value, label in labels.items()
        if {label.strip(), levels[level_text(value)]} & wanted
    }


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


class Clock(NamedTuple):
    """How a number tells the time: the microseconds in its unit, and its zero, if it has one."""

    unit: int
    epoch: str | None = None
    whole_days: bool = False
    leap_seconds: bool = False

    def column(self, values: Array) -> Converted:
        """Dates, timestamps or, with no epoch, durations. NaN is missing."""
        if (np.abs(values) > 2.0**62 / self.unit).any():
            return unreadable_column(
                "numbers too large to be the times that its format says", len(values)
            )
        missing = np.isnan(values)
        fraction, whole = np.modf(np.where(missing, 0.0, values))
        ticks = whole.astype(np.int64) * self.unit + np.rint(fraction * self.unit).astype(np.int64)
        times: Any = ticks.astype("m8[us]")
        if self.epoch:
            times = np.datetime64(self.epoch, "us") + times
        if self.leap_seconds:
            times = _without_leap_seconds(times)
        times[missing] = "NaT"
        return from_numpy(times.astype("M8[D]") if self.whole_days else times)


def _without_leap_seconds(times: Array) -> Array:
    """The times, less the leap seconds before them. One itself is read as the second before."""
    midnights, second = np.array(_LEAPS.split(), "M8[us]"), np.timedelta64(1, "s")
    starts = midnights + np.arange(len(midnights)) * second
    return np.asarray(times - np.searchsorted(starts, times, side="right") * second)


# Stata's counts of weeks, months, quarters, half-years and years stay numbers, as SAS's dates do.
_CLOCKS = {
    "dta": {
        r"%-?t?d.*": Clock(_MICROSECONDS_IN_DAY, "1960-01-01", whole_days=True),
        r"%-?tc.*": Clock(1000, "1960-01-01"),
        r"%-?tC.*": Clock(1000, "1960-01-01", leap_seconds=True),
    },
    "sav": {
        r"([AEJS]?DATE|QYR|MOYR|WKYR)[0-9.]*": Clock(10**6, "1582-10-14", whole_days=True),
        r"(DATETIME|YMDHMS)[0-9.]*": Clock(10**6, "1582-10-14"),
        r"D?TIME[0-9.]*": Clock(10**6),
    },
}
_CLOCKS["por"] = _CLOCKS["sav"]


def clock_of(kind: str, display_format: str | None) -> Clock | None:
    """The clock that a display format stands for, or None for a plain number.

    `kind` is the file's format, as --input-format names it.
    """
    clocks = _CLOCKS.get(kind, {})
    return next((clocks[form] for form in clocks if re.fullmatch(form, display_format or "")), None)


def clock_text(seconds: str) -> str:
    """A number of seconds as SPSS shows a time: 25:00:00."""
    whole, microseconds = divmod(round(abs(float(seconds)) * 1e6), 10**6)
    sign = "-" if seconds.startswith("-") else ""
    text = f"{sign}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{text}.{microseconds:06}" if microseconds else text


def _check_transport(source: Input) -> None:
    """Refuse a SAS transport file that is cut or has several data sets, as the library does not.

    The file is a run of 80-byte cards. Each data set has a MEMBER card, a description of each
    variable, an OBS card and then its rows, padded with blanks to a whole card.
    """
    cards, size = _header_cards(source)
    if len(cards[b"MEMB"]) > 1:
        raise DataError(
            f"{source.name} holds {len(cards[b'MEMB'])} data sets, end to end.\n"
            "Export each to a transport file of its own."
        )
    if size % CARD or not all(cards.values()):
        raise cut_off(source.name, "does not end on a whole 80-byte record")
    start, about = cards[b"OBS"][0]
    width = _row_width(source, cards[b"MEMB"][0][1], *cards[b"NAM"][0])
    rows, left = divmod(size - start, width or 1)
    with source.open(size - left) as stream:
        padding = stream.read(left)
    promised = about[:15].strip()  # version 8 may state the number of rows
    if left >= CARD or padding.strip(b" \0") or (promised.isdigit() and int(promised) > rows):
        raise cut_off(source.name, "its last rows are not whole")


def _header_cards(source: Input) -> tuple[dict[bytes, list[tuple[int, bytes]]], int]:
    """For each kind of header card, where each ends and what it says; and the file's size."""
    cards: dict[bytes, list[tuple[int, bytes]]] = {b"MEMB": [], b"NAM": [], b"OBS": []}
    size = 0
    with source.open() as stream:
        while block := stream.read(CARD << 14):
            for found in _HEADER_CARD.finditer(block):
                if found.start() % CARD == 0:
                    cards[found[1]].append((size + found.end(), found[2]))
            size += len(block)
    return cards, size


def _row_width(source: Input, member: bytes, start: int, about: bytes) -> int:
    length = int(member[26:30]) if member[26:30].isdigit() else 140
    count = int(about[:10]) if about[:10].isdigit() else 0
    with source.open(start) as stream:
        variables = stream.read(min(count * length, source.size or 0))
    return sum(
        int.from_bytes(variables[at + 4 : at + 6]) for at in range(0, len(variables), length or 140)
    )

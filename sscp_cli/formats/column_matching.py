"""Fitting a request to one input.

Names are matched to the input's, and partition keys and the elements of vectors become columns.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from sscp_cli.core.errors import DataError, listing, quote
from sscp_cli.core.numerals import read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.levels import key_levels
from sscp_cli.formats.schema import Schema
from sscp_cli.formats.source import Chunk, Request, Source, Split, check_named
from sscp_cli.language.names import LONGEST_VECTOR, Finder, element_names
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import FEATURE

T = TypeVar("T")


def vector_lengths(schema: Schema, na: Collection[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The length of each usable column of vectors, and the error for using each of the others."""
    lengths, errors, spelled = {}, {}, schema.text_vector_lengths(na)
    for name in (n for n, kind in schema.columns.items() if kind is Kind.VECTOR or n in spelled):
        try:
            lengths[name] = _length(schema, name, spelled.get(name))
        except DataError as error:
            errors[name] = str(error)
    return lengths, errors


def _length(schema: Schema, name: str, known: int | None) -> int:
    length, columns = known or schema.vector_length(name), schema.columns
    start = f"{schema.forms(name)[0].source.name}: column {quote(name)} holds"
    if not length:
        raise DataError(
            f"{start} no vector in its first rows, so their length is unknown.\n"
            "Give an input that starts with one."
        )
    if length > LONGEST_VECTOR:
        raise DataError(
            f"{start} vectors of {length:,}, and the limit is {LONGEST_VECTOR:,}.\nShorten them."
        )
    if taken := [element for element in element_names(name, length) if element in columns]:
        raise DataError(
            f"{start} vectors, and column {quote(taken[0])} is named like an element.\nRename one."
        )
    return length


def with_elements(columns: Mapping[str, Kind], lengths: Mapping[str, int]) -> dict[str, Kind]:
    """The columns, with its elements after each column of vectors."""
    every: dict[str, Kind] = {}
    for name, kind in columns.items():
        every[name] = kind
        every |= dict.fromkeys(element_names(name, lengths.get(name, 0)), Kind.ELEMENT)
    return every


def requested_splits(
    source: Source, keys: Mapping[str, str | None], request: Request, options: ReadOptions
) -> list[Split]:
    """The splits of `bind_splits`, with any requested elements cut from the source's vectors."""
    bind = partial(bind_splits, source, keys, options=options)
    absent = {*request.columns} - source.columns.keys()
    lengths = {
        name: length
        for name, length in request.vectors
        if absent.intersection(element_names(name, length))
    }
    if not lengths:
        return bind(replace(request, vectors=()))
    from sscp_cli.formats.vectors import VectorReader

    return VectorReader(request, lengths, options).splits(bind)


def bind_splits(
    source: Source, keys: Mapping[str, str | None], request: Request, options: ReadOptions
) -> list[Split]:
    """Splits whose frames hold the requested columns under the requested names."""
    if all(name in source.columns for name in request.columns):
        return _splits(source, request)
    finder, stored, constant, absent = Finder([*source.columns, *keys]), {}, {}, []
    for name in request.columns:
        found = name if source.open_ended and FEATURE.fullmatch(name) else finder.get(name)
        if found is None or (found != name and found in request.columns):
            absent.append(name)
        elif found in keys and found not in source.columns:
            constant[name] = keys[found]
        else:
            stored[name] = found
    if absent and not options.union_by_name:
        raise _absence_error(source, absent, request)
    if source.takes_any_name:
        stored |= zip(absent, absent)
    else:
        constant |= dict.fromkeys(absent)

    def map_names(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(stored[name] for name in names if name in stored)

    inner = replace(
        request,
        numbers=map_names(request.numbers),
        labels=map_names(request.labels),
        keep=map_names(request.keep) if stored else tuple(source.columns)[:1],
        tentative=frozenset(map_names(tuple(request.tentative))),
        optional=frozenset(map_names(tuple(request.optional))),
        ungrouped=frozenset(map_names(tuple(request.ungrouped))),
        vectors=tuple((stored[name], length) for name, length in request.vectors if name in stored),
    )
    names = {theirs: name for name, theirs in stored.items()}
    binding = _Binding(request, names, constant, constant.keys() - absent, options.na)
    return [
        Split(partial(binding.chunks, split), team=split.team) for split in _splits(source, inner)
    ]


def _absence_error(source: Source, absent: Sequence[str], request: Request) -> DataError:
    remedy = f"To take it as missing there, pass {Remedy('--union-by-name')}"
    if "V1" in source.columns:
        remedy = "It has no header: give the names of its columns with --names."
    elif request.optional.issuperset(absent):
        remedy += f" or leave it out with {Finder(request.numbers).as_flags('--drop', absent)}"
    return DataError(f"{source.name} has no column {listing(absent)}.\n{remedy}")


def _splits(source: Source, request: Request) -> list[Split]:
    if not request.by_default:
        rivals = {
            name: later
            for name, later in source.repeats.items()
            if name not in request.numbers or any(source.columns[n] is not Kind.TEXT for n in later)
        }
        check_named(request.columns, rivals, source.name)
    return source.splits(request)


@dataclass(frozen=True)
class _Binding:
    """The renaming and the constant columns that fit one input to a request."""

    request: Request
    names: dict[str, str]
    constant: dict[str, str | None]
    # The constants that are partition keys, and not absent columns.
    keys: Collection[str]
    na: Collection[str]

    def chunks(self, split: Split) -> Iterator[Chunk]:
        for chunk in split.chunks():
            yield chunk._replace(decode=chunk.decode and partial(self._frame, chunk.decode))

    def _frame(self, decode: Callable[[], Frame]) -> Frame:
        frame = decode()
        if any(theirs != ours for theirs, ours in self.names.items()):
            self._rename(frame)
        self._add_constants(frame)
        return frame

    def _rename(self, frame: Frame) -> None:
        def rename_columns(columns: Mapping[str, T]) -> dict[str, T]:
            return {self.names.get(name, name): value for name, value in columns.items()}

        frame.packed, frame.matrices = None, ()
        frame.numbers, frame.labels = rename_columns(frame.numbers), rename_columns(frame.labels)
        frame.kept, frame.bad, frame.text = map(rename_columns, (frame.kept, frame.bad, frame.text))
        frame.level_orders = rename_columns(frame.level_orders)
        frame.value_labels = rename_columns(frame.value_labels)
        frame.durations = frozenset(self.names.get(name, name) for name in frame.durations)

    def _add_constants(self, frame: Frame) -> None:
        for name, value in self.constant.items():
            if name in self.request.labels:
                codes = np.zeros(frame.rows, np.intp)
                frame.labels[name] = key_levels(codes, [value or ""], self.na)
            if name in self.request.keep:
                import pyarrow as pa

                type_ = pa.string() if name in self.keys else pa.null()
                frame.kept[name] = pa.repeat(pa.scalar(value, type_), frame.rows)
            if name in self.request.numbers:
                read = read_number(value, ".") if value and value not in self.na else (np.nan, "")
                if read is None:
                    from sscp_cli.formats.text.cells import text_remedy

                    raise DataError(
                        f"{frame.place(0)}: the partition key {quote(name)} is "
                        f"{quote(value or '')}, not a number.\n{text_remedy(name, value or '')}"
                    )
                frame.numbers[name] = np.full(frame.rows, read[0])

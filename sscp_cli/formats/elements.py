"""The names that the elements of vectors add to a dataset's columns, and their part in a pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from sscp_cli.core.errors import DataError, quote
from sscp_cli.formats.column_matching import bound_splits
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import Request, Source, Split
from sscp_cli.language.names import LONGEST_VECTOR, element_names
from sscp_cli.table.read_options import ReadOptions


def vector_lengths(
    source: Source, columns: Mapping[str, Kind]
) -> tuple[dict[str, int], dict[str, str]]:
    """The length of each usable column of vectors, and the error for using each of the others."""
    lengths, errors = {}, {}
    for name in (name for name, kind in columns.items() if kind is Kind.VECTOR):
        try:
            lengths[name] = _length(source, name, columns)
        except DataError as error:
            errors[name] = str(error)
    return lengths, errors


def _length(source: Source, name: str, columns: Mapping[str, Kind]) -> int:
    length, start = source.vector_length(name), f"{source.name}: column {quote(name)} holds"
    if not length:
        raise DataError(
            f"{start} no vector in its first rows, so their length is unknown.\n"
            "Put an input that starts with one first."
        )
    if length > LONGEST_VECTOR:
        raise DataError(
            f"{start} vectors of {length:,}, and the limit is {LONGEST_VECTOR:,}.\nShorten them."
        )
    if taken := [own for own in element_names(name, length) if own in columns]:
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
    """`bound_splits`, with any elements that are not columns of the source cut from its vectors."""
    bind = partial(bound_splits, source, keys, na=options.na)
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

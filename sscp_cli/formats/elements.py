"""The names that the elements of vectors add to a dataset's columns, and their part in a pass."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from sscp_cli.core.errors import DataError
from sscp_cli.formats.column_matching import bound_splits
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import Request, Source, Split
from sscp_cli.language.names import LONGEST_VECTOR, element_names
from sscp_cli.table.read_options import ReadOptions


def vector_lengths(source: Source, columns: Mapping[str, Kind]) -> dict[str, int]:
    """The length of each column of vectors that has one, and whose elements' names are free."""
    lengths = {}
    for name in (name for name, kind in columns.items() if kind is Kind.VECTOR):
        with contextlib.suppress(DataError):  # a column that is not used need not be readable
            length = source.vector_length(name)
            if 0 < length <= LONGEST_VECTOR and not columns.keys() & element_names(name, length):
                lengths[name] = length
    return lengths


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

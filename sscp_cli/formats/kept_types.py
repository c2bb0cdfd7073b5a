"""One type for each column that `score` copies, where its inputs store it in several ways."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import pyarrow as pa

from sscp_cli.core.errors import DataError, quote, visible
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.input_columns import OpenInput
from sscp_cli.language.names import Finder


def kept_types(dataset: Dataset, kept: Collection[str], numbers: Collection[str]) -> dict[str, Any]:
    """The Arrow type to give each of the `kept` columns that needs one.

    A text file's are text, but for the `numbers`, which the model reads.
    """
    inputs = [layout.example for layout in dataset.layouts] if kept else []
    has_text = any(each.source.columns_are_text for each in inputs)
    types = {}
    for name in kept:
        stored = [_stored_type(each, name) for each in inputs]
        if has_text and name in numbers:
            types[name] = pa.float64()
        elif len({*stored}) > 1:
            types[name] = _common_type([type_ for type_ in stored if type_ is not None])
    return types


def _stored_type(opened: OpenInput, name: str) -> Any:
    """None if the input lacks the column, or only its rows tell the type."""
    found, source = Finder(opened.source.columns).get(name), opened.source
    if found is None:
        return pa.string() if Finder(opened.item.keys).get(name) else None
    return pa.string() if source.columns_are_text else source.stored_types.get(found)


def _common_type(types: list[Any]) -> Any:
    """One that holds all these types. That is text, if no other does."""
    values = [t.value_type if pa.types.is_dictionary(t) else t for t in types]
    try:
        schemas = [pa.schema([("kept", type_)]) for type_ in (pa.null(), *values)]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return pa.string()


def cast_kept(frame: Frame, name: str, type_: Any) -> Any:
    """A kept column of a frame in this type."""
    array = frame.kept[name]
    if type_ == pa.float64() and name in frame.numbers:
        return frame.column(name)
    try:
        return array if pa.types.is_null(type_) else array.cast(type_)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise DataError(
            f"{frame.place(0)}: column {quote(name)} holds {array.type}, which does not fit the "
            f"other inputs' type: {visible(str(error))}.\nScore the inputs one at a time."
        ) from error

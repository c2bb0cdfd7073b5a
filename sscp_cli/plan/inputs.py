"""From arguments to inputs: paths or objects, data or saved tables."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from sscp_cli.core.errors import DataError, UsageError, empty_input, visible, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.input import Input, local_path
from sscp_cli.files.lakes import Lakes
from sscp_cli.files.listing import expand
from sscp_cli.files.paths import OnError, refuse
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.formats.saved import read_rectangles
from sscp_cli.plan.lake import named_terms_in, unless_ruled_out
from sscp_cli.plan.options import AnalysisOptions
from sscp_cli.store.load import table_from
from sscp_cli.table.rectangle import Rectangle
from sscp_cli.table.table import Table

Path: TypeAlias = str | os.PathLike[str]


class RawData(NamedTuple):
    """Rows of data: files, or else an object in memory."""

    inputs: list[Input] | None
    in_memory: Any = None


class SavedTable(NamedTuple):
    """A table as it was given, and what messages call it."""

    table: Table
    name: str = "The table"


def paths_in(data: Any) -> list[str] | None:
    """The paths that `data` names, or None if it is an object in memory."""
    items = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    if not items:
        raise UsageError("No input. Name a file, or - for standard input.")
    return [os.fspath(item) for item in items]


def is_same_file(item: Input, path: str | None) -> bool:
    try:
        target = os.fstat(1) if path == "-" else os.stat(path or "")
        source = os.fstat(0) if item.path == "-" else os.stat(item.path)
    except OSError:
        return False
    return os.path.samestat(source, target) and os.path.isfile(
        path if path and path != "-" else item.path
    )


def protect(inputs: Sequence[Input], *outputs: str | None) -> None:
    """Refuse to write over an input."""
    for output in filter(None, outputs):
        if output != "-" and not os.path.exists(output):
            continue
        if any(is_same_file(item, output) for item in inputs):
            name = "Standard output" if output == "-" else visible(output)
            raise UsageError(
                f"{name} is one of the inputs, and would be overwritten.\nWrite to another file."
            )


def protect_paths(paths: Sequence[str], *outputs: str | None) -> None:
    protect(expand(paths), *outputs)


def data_inputs(
    paths: Sequence[str],
    output: str | None = None,
    allow_none: bool = False,
    lakes: Lakes | None = None,
    on_error: OnError = refuse,
) -> list[Input]:
    """The files that `paths` name, but for an earlier `output` that a pattern has picked up."""
    inputs = expand(paths, allow_none, lakes, on_error)
    if output and (output == "-" or os.path.exists(output)) and (len(inputs) > 1 or allow_none):
        earlier = [item for item in inputs if item.stamp and is_same_file(item, output)]
        inputs = [
            item for item in inputs if item not in earlier or (item.size and not is_saved(item))
        ]
    protect(inputs, output)
    return inputs


def rectangles_in(item: Input, what: str = "table") -> Iterator[Rectangle]:
    if not item.head(1):
        raise empty_input(item.name)
    if not is_saved(item):
        maker = Remedy("sscp", "build") if what == "table" else "--save"
        raise DataError(
            f"{item.name} is not a saved {what}: it has no _TYPE_ rows.\nUse {maker} to make one."
        )
    return read_rectangles(item)


def only_rectangle(item: Input, what: str = "table") -> Rectangle:
    rectangles = rectangles_in(item, what)
    first = next(rectangles)
    if next(rectangles, None) is not None:
        raise DataError(
            f"{item.name} holds several {what}s, end to end.\n"
            f"Use {Remedy('sscp', 'merge')} to add tables."
        )
    return first


def named_tables(
    tables: Any, n: float | None, output: str | None = None, passed_over: list[Table] | None = None
) -> Iterator[tuple[str, Table]]:
    """Tables and the tables in files, one at a time, each with a name for messages.

    A pattern that has picked up the last run's `output` would count everything twice, so that
    table goes to `passed_over` instead.
    """
    items: Iterable[Any] = [tables] if isinstance(tables, Table | str | os.PathLike) else tables
    number = 0
    for is_table, run in groupby(items, lambda given: isinstance(given, Table)):
        if is_table:
            yield from ((f"Table {(number := number + 1)}", table) for table in run)
            continue
        paths = [os.fspath(given) for given in run]
        number += len(paths)
        named = {local_path(path) for path in paths}
        inputs = expand(paths)[::-1]
        while inputs:
            item = inputs.pop()
            is_output = item.stamp and item.path not in named and is_same_file(item, output)
            if output and is_output and passed_over is not None:
                with contextlib.suppress(DataError):
                    passed_over.append(table_from(only_rectangle(item), n))
                continue
            for count, rectangle in enumerate(rectangles_in(item), 1):
                name = item.name if count == 1 else f"{item.name}, table {count}"
                yield name, table_from(rectangle, n)


def open_source(source: Any, options: AnalysisOptions) -> RawData | SavedTable:
    """What an analysis was given: a table, a saved one, a plain matrix, or rows of data."""
    if isinstance(source, Table):
        saved = SavedTable(source)
        if options.n is not None:
            warn("n is not used: the table is already loaded. Give n to load().")
    else:
        on_error = unless_ruled_out(options.where, options.reading(), named_terms_in(options))
        inputs = None if (paths := paths_in(source)) is None else expand(paths, on_error=on_error)
        if not (inputs and len(inputs) == 1 and is_saved(inputs[0])):
            from sscp_cli.plan.matrix_input import matrix_table

            raw = RawData(inputs, source if inputs is None else None)
            found = matrix_table(*raw, options)
            return SavedTable(*found) if found else raw
        saved = SavedTable(table_from(only_rectangle(inputs[0]), options.n), inputs[0].name)
    if options.matrix:
        raise UsageError(
            f"{saved.name} is a table of sums, not a plain matrix.\nLeave out --matrix."
        )
    return saved

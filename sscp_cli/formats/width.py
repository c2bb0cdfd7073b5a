"""Refusing an input of too many columns as soon as their number is known."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sscp_cli.formats.frame import Kind
from sscp_cli.table.limits import Limits
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

# Up to this many columns, some may still be chosen with --vars.
MOST_NAMED = 5_000_000


def check_shape(name: str, shape: tuple[int, ...], options: ReadOptions) -> None:
    """Refuse a matrix that is too wide, before naming its columns takes time and memory."""
    rows, columns = shape
    if options.every_column or columns > MOST_NAMED:
        Limits(options.max_columns).check_input(name, rows, columns, columns <= MOST_NAMED)


def check_numeric_columns(source: Source, options: ReadOptions) -> None:
    """Refuse an opened input with too many numeric columns, if none are chosen among them."""
    if options.every_column:
        count = [*source.columns.values()].count(Kind.NUMBER) - len(source.identifiers)
        Limits(options.max_columns).check_input(source.name, source.row_count, count)

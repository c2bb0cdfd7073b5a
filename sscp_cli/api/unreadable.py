"""Finding the inputs whose rows made an update fail, for --keep-going."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sscp_cli.core.errors import DataError, InputChanged, SscpError, UsageError
from sscp_cli.files.input import Input
from sscp_cli.table.table import Table

Reader = Callable[[Table | None, Sequence[Input]], Table | None]


def find_unreadable(
    table: Table | None, items: Sequence[Input], read: Reader
) -> dict[str, SscpError]:
    """The error of each input that cannot be added to the table and the inputs before it.

    A part that fails is halved. If a first run fails on every input by the same wrong request, the
    inputs are not at fault and none is returned.
    """
    errors: dict[str, SscpError] = {}
    parts, is_first = _halves(items), table is None
    while parts:
        part = parts.pop()
        try:
            table = read(table, part) or table
        except InputChanged:
            raise
        except SscpError as error:
            if len(part) == 1:
                errors[part[0].path] = error
            else:
                parts += _halves(part)
    if is_first and table is None and all(isinstance(e, UsageError) for e in errors.values()):
        return {}
    return {item.path: _named(item, errors[item.path]) for item in items if item.path in errors}


def _halves(items: Sequence[Input]) -> list[Sequence[Input]]:
    """The second first, as a stack takes them."""
    middle = len(items) // 2
    return [half for half in (items[middle:], items[:middle]) if half]


def _named(item: Input, error: SscpError) -> SscpError:
    return error if item.name in str(error) else DataError(f"{item.name}: {error}")

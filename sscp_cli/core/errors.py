"""Errors, warnings and notes, and the wording that they share."""

import contextlib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

# Controls, line separators, lone surrogates and the marks that reorder text on a screen.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class SscpError(Exception):
    """The base of every error that this package raises on purpose."""

    exit_code = 1


class DataError(SscpError):
    """The data or the table cannot give what was asked."""


class UsageError(SscpError):
    """The request itself is wrong."""

    exit_code = 2


class NoRows(DataError):
    """There is not one row of data."""


class BadRow(DataError):
    """A row of text has a stray value or the wrong number of fields."""


class InputChanged(DataError):
    """An input was replaced, cut or rewritten while it was being read."""


def other_data(how: str, name: str | None = None) -> DataError:
    """The error for a second pass over rows that are not the table's. `name` is their input's."""
    where = f" in {name}" if name else ""
    return DataError(
        f"The data{where} do not match the table: {how}.\n"
        "Give --data exactly the files that the table was built from."
    )


def empty_input(name: str) -> NoRows:
    return NoRows(f"{name} is empty.\nIf it comes from another command, see why that failed.")


def absorbed_as_term(name: str) -> UsageError:
    """For an absorbed effect that is named where a variable is needed."""
    return UsageError(
        f"{quote(name)} is absorbed, so it has no coefficients.\n"
        "List its levels with --fixed-effects, or build with --class instead."
    )


class SscpWarning(UserWarning):
    """The answer may not be what it seems."""


class SscpNote(SscpWarning):
    """Something was left out or guessed. `--quiet` hides these."""


_PREFIX = ContextVar("prefix", default="")


@contextlib.contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Start each of this thread's notes, warnings and errors with `prefix`."""
    before = _PREFIX.set(prefix)
    try:
        yield
    except SscpError as error:
        raise type(error)(f"{prefix}{error}") from error
    finally:
        _PREFIX.reset(before)


def warn(message: str) -> None:
    warnings.warn(_PREFIX.get() + message, SscpWarning, stacklevel=2)


def note(message: str) -> None:
    warnings.warn(_PREFIX.get() + message, SscpNote, stacklevel=2)


class WarningText(str):
    """A message, passed along with notes, that must be shown as a warning."""


def tell(message: str) -> None:
    """Show a message as a warning if it is a `WarningText`, and otherwise as a note."""
    (warn if isinstance(message, WarningText) else note)(message)


def visible(text: str) -> str:
    """`text` with whatever could steer a terminal spelled as a backslash escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def quote(text: str) -> str:
    return f'"{visible(text[:80])}{"..." if len(text) > 80 else ""}"'


def listing(names: Iterable[str], most: int = 12) -> str:
    items = list(names)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quote, items[:most])) + more


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def require(module: str, extra: str, package: str, what: str = "This") -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SscpError(
            f"{what} needs the `{extra}` extra ({error}).\n"
            f"Run pip install '.[{extra}]' in a clone of sscp, or pip install '{package}' beside "
            "it."
        ) from error


class Unanswerable(UsageError):
    """The table's numbers do not determine these items of a flag. Only the rows do."""

    def __init__(self, flag: str, items: Sequence[str]) -> None:
        super().__init__(flag, tuple(items))
        self.flag, self.items = flag, tuple(items)

"""Failures of the system, or of a format's library, as errors that name the file."""

import contextlib
import re
from collections.abc import Iterator

from sscp_cli.core.errors import DataError, InputChanged, visible

_READERS = ("pyarrow", "pyreadstat", "python_calamine", "zipfile", "zlib", "_lzma")
_DENIAL = re.compile(r"AWS Error (ACCESS_DENIED|UNKNOWN \(HTTP status 403\))")


class Unreachable(DataError):
    """The system or S3 failed to answer, which says nothing of what is stored there."""


class Denied(Unreachable):
    """The user may not look there."""


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Within the block, a failure to read `name` becomes a `DataError` with a remedy."""
    try:
        yield
    except FileNotFoundError as error:
        remedy = "Check the path."
        if name.isidentifier():
            remedy += " In a list of columns, put commas between the names."
        raise DataError(f"{visible(name)}: no such file.\n{remedy}") from error
    except Exception as error:
        library = type(error).__module__.partition(".")[0]
        if not (library in _READERS or isinstance(error, OSError | EOFError | UnicodeError)):
            raise
        reason = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        raise _error_type(error)(
            f"{visible(name)} cannot be read: {visible(reason).rstrip('.')}.\n{_remedy(error)}"
        ) from error


def _error_type(error: Exception) -> type[DataError]:
    if isinstance(error, PermissionError) or _DENIAL.search(str(error)):
        return Denied
    return Unreachable if getattr(error, "errno", None) or "AWS Error" in str(error) else DataError


def _remedy(error: Exception) -> str:
    if _DENIAL.search(str(error)):
        return "Check your AWS credentials, and that they may list and read it."
    if "AWS Error" in str(error):
        return (
            "Check the network, the bucket's name, and your AWS credentials and region. "
            "If the store is busy, raise AWS_MAX_ATTEMPTS."
        )
    if "Empty path component" in str(error):
        return 'A key with "//" cannot be read. Spell or rename it with single slashes.'
    if getattr(error, "errno", None):
        return "Check that it is a file that you may read."
    if "CRC" in str(error):
        return "It is damaged. Copy or write it again."
    return "Check that it is whole and readable, or name its format with --input-format."


def changed_while_read(name: str) -> InputChanged:
    return InputChanged(f"{name} was replaced, cut or rewritten while it was read.\nRun again.")


def cut_off(name: str, evidence: str) -> DataError:
    return DataError(
        f"{name} cannot be read: it is cut off, and {evidence}.\nCopy or write it again."
    )

"""Failures of the system, or of a format's library, as errors that name the file."""

import contextlib
from collections.abc import Iterator

from sscp_cli.core.errors import DataError, InputChanged, visible

_READERS = ("pyarrow", "pyreadstat", "python_calamine", "zipfile", "zlib", "_lzma")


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
        raise DataError(
            f"{visible(name)} cannot be read: {visible(reason).rstrip('.')}.\n{_remedy(error)}"
        ) from error


def _remedy(error: Exception) -> str:
    if "AWS Error" in str(error):
        return "Check the network, the bucket's name, and your AWS credentials and region."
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

"""Arguments to inputs: globs and folders expanded in a fixed order, with their partition keys."""

import glob
import os
import re
from collections.abc import Iterable, Iterator

from sscp_cli.core.errors import DataError, UsageError, listing, note, visible
from sscp_cli.files.input import Input

_NOT_DATA = re.compile(r".*\.(md|rst|json|ya?ml|toml|log|crc|pdf|png|html|py|sh)|readme.*", re.I)


def expand(arguments: Iterable[str], allow_none: bool = False) -> list[Input]:
    inputs = []
    for argument in arguments:
        found = list(_one(argument))
        folder = os.path.dirname(re.split(r"[*?[]", argument)[0]) or "."
        if not found and not (allow_none and ("://" in argument or os.path.isdir(folder))):
            raise DataError(
                f"{visible(argument)} matches no data file.\nCheck the path or pattern."
            )
        inputs += found
    return inputs


def _one(argument: str) -> Iterator[Input]:
    if argument.startswith("s3://"):
        from sscp_cli.files import s3

        named = re.sub(r"/[^/]*[*?[].*|/$", "", argument).count("/") + 1
        for item in s3.objects(argument):
            below = item.path.split("/")[named:]
            if not any(map(_hidden, below)) and not (below and _NOT_DATA.fullmatch(below[-1])):
                item.keys = _partition_keys(item.path)
                yield item
        return
    if re.match(r"[a-z0-9]+://", argument):
        raise UsageError(f"{visible(argument)}: only s3:// URLs are read.\nPipe it in from curl.")
    paths = [argument]
    if not os.path.lexists(argument) and re.search(r"[*?[]", argument):
        paths = sorted(glob.glob(argument, recursive=True))
        paths = [path for path in paths if not _hidden(os.path.basename(path))]
    files = (file for path in paths for file in (_walk(path) if os.path.isdir(path) else [path]))
    for path in dict.fromkeys(files):
        if os.path.basename(path) != "_SUCCESS":
            item = Input.local(path)
            item.keys = _partition_keys(path)
            yield item


def _hidden(name: str) -> bool:
    """Markers and work in progress, as Spark and Hive name them."""
    return name[:1] in (".", "_") and "=" not in name


def _walk(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise DataError(f"{visible(str(error.filename))} cannot be listed: {error.strerror}.")

    passed = []
    for root, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = sorted(name for name in folders if not _hidden(name))
        for name in sorted(name for name in files if not _hidden(name)):
            if _NOT_DATA.fullmatch(name):
                passed.append(name)
            else:
                yield os.path.join(root, name)
    if passed:
        note(f"{visible(folder)}: not read as data: {listing(passed)}.")


def _partition_keys(path: str) -> dict[str, str | None]:
    if "=" not in path:
        return {}
    from urllib.parse import unquote

    pairs = (part.partition("=") for part in path.split("/")[:-1])
    return {
        unquote(key): None if value in ("", "__HIVE_DEFAULT_PARTITION__") else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }

"""The few questions that a listing asks of a folder, answered alike on disk and on S3."""

import os

from sscp_cli.files import s3
from sscp_cli.files.input import Input


def absolute(path: str) -> str:
    return path.rstrip("/") if s3.is_url(path) else os.path.abspath(path)


def parent(path: str) -> str | None:
    """The folder above an absolute path; None at the root or at a bucket."""
    above = os.path.dirname(path)
    return None if above in (path, "s3:") else above


def is_folder(path: str) -> bool:
    return s3.is_folder(path) if s3.is_url(path) else os.path.isdir(path)


def files_in(folder: str) -> dict[str, Input]:
    """The files directly inside a folder, by name."""
    if s3.is_url(folder):
        found = s3.objects_under(folder, recursive=False)
        return {os.path.basename(item.url): Input.of(item) for item in found}
    paths = {name: os.path.join(folder, name) for name in sorted(os.listdir(folder))}
    return {name: Input.at(path) for name, path in paths.items() if os.path.isfile(path)}


def partition_keys(path: str) -> dict[str, str | None]:
    """The values of the key=value folders in a file's path."""
    if "=" not in path:
        return {}
    from urllib.parse import unquote

    pairs = (part.partition("=") for part in path.split("/")[:-1])
    return {
        unquote(key): None if value in ("", "__HIVE_DEFAULT_PARTITION__") else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }

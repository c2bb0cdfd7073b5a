"""S3 objects through pyarrow.fs, configured by the usual AWS variables."""

import fnmatch
import os
import re
from functools import cache
from typing import Any

from sscp_cli.core.errors import visible
from sscp_cli.files.input import Input, explained


def _filesystem() -> Any:
    env = os.environ
    if "AWS_ACCESS_KEY_ID" in env:
        # With keys in hand there is nothing to ask the instance metadata service for.
        env.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    return _connect(
        env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL"),
        env.get("AWS_REGION") or env.get("AWS_DEFAULT_REGION"),
    )


@cache
def _connect(endpoint: str | None, region: str | None) -> Any:
    from pyarrow.fs import S3FileSystem

    return S3FileSystem(endpoint_override=endpoint, region=region, connect_timeout=5)


def open_object(url: str) -> Any:
    return _filesystem().open_input_file(url.removeprefix("s3://"))


def objects(url: str) -> list[Input]:
    """The object at `url`, or those under it or matching it, in order of name."""
    from pyarrow.fs import FileSelector

    path = url.removeprefix("s3://").rstrip("/")
    root = re.sub(r"/[^/]*[*?[].*", "", path)
    with explained(url):
        found = [_filesystem().get_file_info(root)]
        if not found[0].is_file:
            found = _filesystem().get_file_info(FileSelector(root, recursive=True))
    return [
        Input(visible(f"s3://{f.path}"), f"s3://{f.path}", f.size, f"{f.size}:{f.mtime_ns}")
        for f in sorted(found, key=lambda info: info.path)
        if f.is_file and _matches(f.path.split("/"), path.split("/"))
    ]


def _matches(parts: list[str], pattern: list[str]) -> bool:
    """As a shell matches: `*` stays within a folder, `**` crosses them, a folder takes all."""
    if not pattern:
        return True
    if pattern[0] == "**":
        return any(_matches(parts[i:], pattern[1:]) for i in range(len(parts)))
    return (
        bool(parts)
        and fnmatch.fnmatchcase(parts[0], pattern[0])
        and _matches(parts[1:], pattern[1:])
    )

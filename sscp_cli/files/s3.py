"""S3 objects through pyarrow.fs, configured by the usual AWS variables."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from sscp_cli.core.errors import listing, visible, warn
from sscp_cli.files.failures import changed_while_read, explained

_SCHEME = "s3://"
# S3 keeps times to the second, so an object this young could be replaced under the same stamp.
_SETTLED_NS = 2 * 10**9
_NO_METADATA = "AWS_EC2_METADATA_DISABLED"
_connecting = threading.Lock()


class Object(NamedTuple):
    """One object in a listing. `stamp` is its size and its time of modification."""

    url: str
    size: int
    stamp: str


def is_url(path: str) -> bool:
    return path.startswith(_SCHEME)


def _filesystem() -> Any:
    env = os.environ
    return _connect(
        env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL"),
        env.get("AWS_REGION") or env.get("AWS_DEFAULT_REGION"),
    )


@cache
def _connect(endpoint: str | None, region: str | None) -> Any:
    from pyarrow.fs import S3FileSystem

    with _connecting, _without_metadata_service():
        return S3FileSystem(endpoint_override=endpoint, region=region, connect_timeout=5)


@contextlib.contextmanager
def _without_metadata_service() -> Iterator[None]:
    """With keys in hand there is nothing to ask the instance metadata service for.

    The only way to say so is a variable, which the AWS library reads as it makes a client.
    """
    if "AWS_ACCESS_KEY_ID" not in os.environ or _NO_METADATA in os.environ:
        yield
        return
    os.environ[_NO_METADATA] = "true"
    try:
        yield
    finally:
        os.environ.pop(_NO_METADATA, None)


def _object(info: Any) -> Object:
    now = time.time_ns()
    unsettled = f":{now}" if now - (info.mtime_ns or 0) < _SETTLED_NS else ""
    return Object(_SCHEME + info.path, info.size, f"{info.size}:{info.mtime_ns}{unsettled}")


def find(url: str) -> Object | None:
    """The object with exactly this key."""
    with explained(url):
        info = _filesystem().get_file_info(url.removeprefix(_SCHEME))
    return _object(info) if info.is_file else None


def objects_under(url: str, recursive: bool = True) -> list[Object]:
    """The objects whose keys start with this prefix and a slash, in order of name."""
    from pyarrow.fs import FileSelector

    selector = FileSelector(url.removeprefix(_SCHEME), allow_not_found=True, recursive=recursive)
    with explained(url):
        found = _filesystem().get_file_info(selector)
    return sorted(_object(info) for info in found if info.is_file)


def without_unreadable(objects: list[Object]) -> list[Object]:
    """The objects, less those whose key has an empty part, which pyarrow cannot open."""
    odd = {found for found in objects if "//" in found.url.removeprefix(_SCHEME)}
    if lost := sorted(found.url for found in odd if found.size):
        warn(
            f'A key with "//" cannot be read, so any rows are left out of {listing(lost)}. '
            "Rename it with single slashes."
        )
    return [found for found in objects if found not in odd]


def check_bucket(url: str) -> None:
    """Raise an error if there is no such bucket, which would pass for an empty folder."""
    from pyarrow.fs import FileSelector

    with explained(url):
        _filesystem().get_file_info(FileSelector(url.removeprefix(_SCHEME).partition("/")[0]))


def is_folder(url: str) -> bool:
    from pyarrow.fs import FileType

    try:
        info = _filesystem().get_file_info(url.removeprefix(_SCHEME))
    except OSError:  # the credentials may not reach above the prefix that was named
        return False
    return bool(info.type == FileType.Directory)


@contextlib.contextmanager
def open_file(url: str, stamp: str, etag: str) -> Iterator[tuple[Any, str]]:
    """The object as a seekable file, and its ETag, which is the same before and after reading."""

    def connect() -> tuple[Any, str]:
        file = _filesystem().open_input_file(url.removeprefix(_SCHEME))
        now = file.metadata().get("ETag", b"").decode()
        if file.size() != int(stamp.partition(":")[0]) or etag not in ("", now):
            raise changed_while_read(visible(url))
        return file, now

    file, etag = connect()
    with file:
        try:
            yield file, etag
        except Exception:
            connect()
            raise
    connect()


def storage_options() -> dict[str, str]:
    """The same settings for the deltalake library."""
    _filesystem()
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if not endpoint:
        return {}
    return {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": str(endpoint[:5] == "http:").lower()}

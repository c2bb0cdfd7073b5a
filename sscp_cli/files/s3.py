"""S3 objects through pyarrow.fs. A request that fails raises, and never passes for "absent"."""

from __future__ import annotations

import contextlib
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from sscp_cli.core.errors import listing, visible, warn
from sscp_cli.files.aws_settings import CONNECT_SECONDS, STALL_SECONDS, AwsSettings
from sscp_cli.files.failures import Denied, changed_while_read, explained

_SCHEME = "s3://"
# S3 keeps times to the second, so an object this young could be replaced under the same stamp.
_SETTLED_NS = 2 * 10**9
_NO_METADATA = "AWS_EC2_METADATA_DISABLED"
# So many objects are asked about side by side.
REQUESTS_AT_ONCE = 16
# What S3 answers when asked in the wrong region, and how Arrow reports the right one.
_MISDIRECTED = re.compile(r"HTTP status (301|307|400)|Redirect|AuthorizationHeaderMalformed")
_REGION = re.compile(r"the bucket is located in '([a-z0-9-]+)'")
_connecting = threading.Lock()
# The region of each endpoint's bucket that is not in the configured one.
_regions: dict[tuple[str | None, str], str] = {}


class Object(NamedTuple):
    """One object in a listing. `stamp` is its size and its time of modification."""

    url: str
    size: int
    stamp: str


def is_url(path: str) -> bool:
    return path.startswith(_SCHEME)


def _bucket(url: str) -> str:
    return url.removeprefix(_SCHEME).partition("/")[0]


def _settings(url: str) -> AwsSettings:
    settings = AwsSettings.read()
    return settings._replace(
        region=_regions.get((settings.endpoint, _bucket(url)), settings.region)
    )


def _filesystem(settings: AwsSettings) -> Any:
    """A client. Arrow never refills the standard mode's quota of retries, but a new one does."""
    minute = 0 if settings.retry_mode == "legacy" else time.monotonic() // 60
    with _connecting:
        return _connect(settings, minute)


@lru_cache(maxsize=16)
def _connect(settings: AwsSettings, _minute: float) -> Any:
    from pyarrow import fs

    if settings.retry_mode == "legacy":  # which counts the retries, not the attempts
        retries = fs.AwsDefaultS3RetryStrategy(settings.attempts - 1)
    else:
        retries = fs.AwsStandardS3RetryStrategy(settings.attempts)
    with _without_metadata_service():
        return fs.S3FileSystem(
            endpoint_override=settings.endpoint,
            region=settings.region,
            connect_timeout=CONNECT_SECONDS,
            request_timeout=STALL_SECONDS,
            retry_strategy=retries,
        )


def _request(url: str, ask: Callable[[Any, str], Any]) -> Any:
    """What `ask` gets from a client and the URL's path, in whichever region its bucket is."""
    settings, path = _settings(url), url.removeprefix(_SCHEME)
    try:
        return ask(_filesystem(settings), path)
    except OSError as error:
        if not (region := _region_after(error, settings, _bucket(url))):
            raise
    _regions[settings.endpoint, _bucket(url)] = region
    return ask(_filesystem(_settings(url)), path)


def _region_after(error: OSError, settings: AwsSettings, bucket: str) -> str | None:
    """The bucket's region, if a request failed for being sent to another.

    The endpoint names it in refusing a HEAD. Arrow's own look-up would ask AWS, whatever the store.
    """
    found = _REGION.search(str(error))
    if not found and _MISDIRECTED.search(str(error)):
        try:
            _filesystem(settings).get_file_info(bucket)
        except OSError as refusal:
            found = _REGION.search(str(refusal))
    return found[1] if found else None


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


def _info(url: str) -> Any:
    with explained(url):
        return _request(url, lambda client, path: client.get_file_info(path))


def _listing(url: str, recursive: bool = False) -> list[Any]:
    from pyarrow.fs import FileSelector

    def ask(client: Any, path: str) -> Any:
        return client.get_file_info(FileSelector(path, allow_not_found=True, recursive=recursive))

    with explained(url):
        return list(_request(url, ask))


def find(url: str) -> Object | None:
    """The object with exactly this key.

    Credentials that are limited to a prefix are refused a missing key, but may list its folder.
    """
    try:
        info = _info(url)
    except Denied:
        folder = url.rpartition("/")[0]
        if folder == "s3:/" or any(found.url == url for found in objects_under(folder, False)):
            raise
        return None
    return _object(info) if info.is_file else None


def objects_under(url: str, recursive: bool = True) -> list[Object]:
    """The objects whose keys start with this prefix and a slash, in order of name."""
    return sorted(_object(info) for info in _listing(url, recursive) if info.is_file)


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

    with contextlib.suppress(Denied), explained(url):  # the credentials may be for a prefix of it
        _request(url, lambda client, _: client.get_file_info(FileSelector(_bucket(url))))


def is_folder(url: str) -> bool:
    from pyarrow.fs import FileType

    try:
        return bool(_info(url).type == FileType.Directory)
    except Denied:
        return bool(_listing(url))


@contextlib.contextmanager
def open_file(url: str, stamp: str, etag: str) -> Iterator[tuple[Any, str]]:
    """The object as a seekable file, and its ETag, which is the same before and after reading."""

    def connect() -> tuple[Any, str]:
        file = _request(url, lambda client, path: client.open_input_file(path))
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


def storage_options(url: str) -> dict[str, str]:
    """The same settings for the deltalake library, once the bucket has been asked something."""
    settings = _settings(url)
    config = {
        "max_retries": str(settings.attempts - 1),
        "connect_timeout": f"{CONNECT_SECONDS}s",
        "timeout": f"{STALL_SECONDS}s",
    }
    if region := settings.region or _filesystem(settings).region:
        config["AWS_REGION"] = region
    if endpoint := settings.endpoint:
        config["AWS_ENDPOINT_URL"] = endpoint
        config["AWS_ALLOW_HTTP"] = str(endpoint.startswith("http:")).lower()
    return config

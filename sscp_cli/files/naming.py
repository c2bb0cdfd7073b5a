"""The inverse of listing: a short argument that names just some given files."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

from sscp_cli.core.errors import SscpError
from sscp_cli.files import s3
from sscp_cli.files.input import local_path
from sscp_cli.files.paths import Pattern


def pattern_for(paths: Sequence[str]) -> str | None:
    """A folder or a wildcard that now reaches these local files and no others, if there is one."""
    if any(map(s3.is_url, paths)):
        return None
    wanted = {*map(local_path, paths)}
    return next((text for text in _candidates(paths) if _reached_by(text) == wanted), None)


def _candidates(paths: Sequence[str]) -> Iterator[str]:
    start = _common_start(paths)
    names = [os.path.basename(path) for path in paths]
    end = _common_start([name[::-1] for name in names])[::-1]
    folder = os.path.dirname(start)
    if folder.strip("/"):
        yield folder
    depths = {path[len(start) :].count("/") for path in paths}
    if len(depths) == 1:
        yield f"{start}{'*/' * depths.pop()}*{end}"


def _common_start(texts: Sequence[str]) -> str:
    return os.path.commonprefix(texts)  # noqa: RUF071, since part of a name is wanted too


def _reached_by(argument: str) -> set[str]:
    try:
        return {local_path(path) for path, _ in Pattern.of(argument).files()}
    except (SscpError, OSError):
        return set()

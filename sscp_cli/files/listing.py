"""Arguments to inputs, by one set of rules for folders, globs, shell expansions and S3.

Markers and documents are passed over, and so is a .json file that only describes a data set.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import takewhile

from sscp_cli.core.errors import DataError, listing, note, visible, warn
from sscp_cli.files import s3
from sscp_cli.files.input import Input
from sscp_cli.files.lakes import Lakes
from sscp_cli.files.paths import OnError, Pattern, partition_keys, refuse

# What Spark, Hadoop, editors and --cache leave beside data. It is passed over without a word.
_MARKER = re.compile(
    r"_SUCCESS|_(temporary|delta_log|spark_metadata|change_data|(common_)?metadata)"
    r"|_(committed|started)_.*|.*(\.crc|_\$folder\$)|\.DS_Store|\..*\.(lock|tmp|swp)"
    r"|.*\.sscp-sums"
)
_DOCUMENT = re.compile(r".*\.(md|rst|ya?ml|toml|pdf|png|html|py|sh)|readme.*", re.IGNORECASE)
_PERHAPS_DATA = re.compile(r".*\.(log|json)", re.IGNORECASE)
_SEPARATOR = re.compile(rb"[,;|\t]")

# The other files that are looked at for the names of the columns.
MOST_SAMPLED = 8
_KEY = rb'"((?:[^"\\\n]|\\.){0,200})"\s*:'
_ANY_KEY, _NUMERIC_KEY = re.compile(_KEY), re.compile(_KEY + rb'\s*(?:"?-?[0-9]|null)')
_ROW = re.compile(rb'(?:\xef\xbb\xbf)?[\s\x1e]*\{[ \t]*"')
_NUMBER_IN_NAME = re.compile(r"[0-9a-f-]*[0-9][0-9a-f-]*")


def expand(
    arguments: Iterable[str],
    allow_none: bool = False,
    lakes: Lakes | None = None,
    on_error: OnError = refuse,
) -> list[Input]:
    """The inputs that the arguments name, in a fixed order.

    With `allow_none`, a folder may hold no data yet; it must still exist. `lakes` is
    left with the transaction logs that were met. `on_error` is told of each file or subfolder
    that is out of reach; if it returns, the listing goes on.
    """
    patterns = _without_markers([Pattern.of(argument) for argument in arguments], allow_none)
    lakes, inputs = lakes or Lakes(), []
    for pattern in patterns:
        found = []
        for path, item in pattern.files(on_error):
            item.keys = partition_keys(path)
            if pattern.file is not None or not _is_marker(path):
                found.append(item)
        found = lakes.live_files(pattern, found, alone=len(patterns) == 1)
        while lakes.markers.failures:
            folder, error = lakes.markers.failures.pop(0)
            on_error(error, partition_keys(f"{folder}/"))
        if pattern.file is None:
            found = _data_among(found, pattern)
        exists = s3.is_url(pattern.root) or os.path.isdir(pattern.root)
        if not (found or pattern.file or (allow_none and exists) or _is_cache(pattern)):
            lakes.report()
            raise _no_data(pattern.typed)
        inputs += found
    lakes.report()
    inputs = _without_documents(inputs, patterns)
    if not (inputs or allow_none):
        raise _no_data(patterns[0].typed)
    return inputs


def _no_data(argument: str) -> DataError:
    return DataError(f"{visible(argument)} matches no data file.\nCheck the path or pattern.")


def _is_cache(pattern: Pattern) -> bool:
    """Whether the pattern is a folder of --cache.

    A shell that expands `lake/*` names a folder of --cache that lies there.
    """
    is_folder = not pattern.wildcards and os.path.isdir(pattern.root)
    return is_folder and any(name.endswith(".sscp-sums") for name in os.listdir(pattern.root))


def _is_marker(path: str) -> bool:
    return bool(_MARKER.fullmatch(os.path.basename(path.rstrip("/"))))


def _without_markers(patterns: list[Pattern], allow_none: bool) -> list[Pattern]:
    """The patterns that name no marker.

    A shell that expands `out/*` or `out/**` names markers too, and files inside them.
    """
    split = [pattern.typed.rstrip("/").split("/") for pattern in patterns]
    folders_of = zip(*(parts[:-1] for parts in split))
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders_of)))
    kept = [
        pattern
        for pattern, parts in zip(patterns, split)
        if not any(map(_MARKER.fullmatch, parts[shared:]))
    ]
    if not (kept or allow_none):
        raise _no_data(patterns[0].typed)
    return kept


def _without_documents(inputs: list[Input], patterns: Sequence[Pattern]) -> list[Input]:
    """The inputs, less any documents that were named beside data.

    A README or the like among several named files came from the shell's expansion.
    """
    named = {pattern.file for pattern in patterns}
    passed = {item for item in inputs if item in named and _is_document(item)}
    if len(passed) == len(inputs):
        return inputs
    documents = [item for item in inputs if item in passed]
    parts, doubted = parts_among(documents, [item for item in inputs if item not in passed])
    passed.difference_update(parts)
    if doubted:
        warn(
            f"{listing(item.name for item in doubted)} may hold rows, but is unlike the other "
            "files and is not read. To read it, write it as they are written."
        )
    if shown := [item.name for item in documents if item in passed and item not in doubted]:
        note(f"Not read as data: {listing(shown)}.")
    return [item for item in inputs if item not in passed]


def _is_document(item: Input) -> bool:
    name = os.path.basename(item.path)
    is_json = name.lower().endswith(".json")
    return bool(item.stamp and (_DOCUMENT.fullmatch(name) or is_json) and not _has_rows(item))


def _data_among(found: list[Input], pattern: Pattern) -> list[Input]:
    """The files, less documents, and less .log and .json files that hold no rows like the rest."""
    asked = os.path.splitext(pattern.typed)[1] if pattern.wildcards else ""
    unsure = dict.fromkeys(
        item
        for item in found
        if _is_unsure(os.path.basename(item.path)) and not (asked and item.path.endswith(asked))
    )
    sure = [item for item in found if item not in unsure]
    in_folder = bool(sure) and not pattern.wildcards
    expected = _first_fields(sure[0]) if unsure and in_folder else None
    no_rows = [item for item in unsure if not _has_rows(item, bool(pattern.wildcards))]
    passed = set(no_rows)
    unlike = [
        item
        for item in unsure
        if in_folder and item not in passed and not _is_like(item, expected, sure[0])
    ]
    passed.update(unlike)
    parts, doubted = parts_among(no_rows, [item for item in found if item not in passed])
    passed.difference_update(parts)
    unlike += doubted
    told = {*parts, *doubted}
    if shown := [os.path.basename(item.path) for item in no_rows if item.size and item not in told]:
        note(f"{visible(pattern.typed)}: not read as data: {listing(shown)}.")
    if unlike:
        warn(
            f"{visible(pattern.typed)}: {listing(os.path.basename(item.path) for item in unlike)} "
            "may hold rows, but starts unlike the other files and is not read. To read it, name it."
        )
    return [item for item in found if item not in passed]


def _is_unsure(name: str) -> bool:
    return bool(_DOCUMENT.fullmatch(name) or _PERHAPS_DATA.fullmatch(name))


def _first_lines(item: Input) -> list[bytes]:
    lines = replace(item, may_stop_short=True).head(1 << 14).splitlines()
    return [line for line in lines if line.strip() and not line.startswith(b"#")][:4]


def _first_fields(item: Input) -> set[bytes]:
    line = b"".join(_first_lines(item)[:1])
    return row_keys(line) or {field.strip() for field in _SEPARATOR.split(line)}


def _is_like(item: Input, fields: set[bytes] | None, other: Input) -> bool:
    """Whether it has the other file's header, or is the log that the other was rotated from."""
    return other.path.startswith(item.path) or _first_fields(item) == fields


def _has_rows(item: Input, spaced: bool = False) -> bool:
    """Whether a file starts like a table: lines of JSON objects, or even rows with a number."""
    lines = _first_lines(item)
    if item.path.lower().endswith(".json"):
        return len(lines) > 1 and all(line.lstrip().startswith(b"{") for line in lines)
    rows = [
        line.split() if spaced and not _SEPARATOR.search(line) else _SEPARATOR.split(line)
        for line in lines
    ]
    numeric = any(
        re.fullmatch(rb'[-+ "]*[0-9.]+([eE][-+]?[0-9]+)?[ "]*', cell)
        for row in rows
        for cell in row
    )
    return numeric and len({len(row) for row in rows[:-1]}) <= 1


def row_keys(start: bytes) -> set[bytes]:
    """The keys in the first bytes of JSON Lines; none for anything else."""
    return set(_ANY_KEY.findall(start)) if _ROW.match(start) else set()


def parts_among(files: Sequence[Input], data: Sequence[Input]) -> tuple[list[Input], list[Input]]:
    """The .json `files` that are single rows of `data`, and those that may be."""
    starts = {item: _start(item) for item in files if item.path.lower().endswith(".json")}
    if not starts:
        return [], []
    sampled = [_start(item) for item in data[:MOST_SAMPLED]]
    keys = {key for start in sampled for key in row_keys(start)}
    names = keys.union(*map(_header, sampled))
    series = {_series(item) for item in data}
    parts, doubted = [], []
    for item, start in starts.items():
        numeric_keys, is_row = set(_NUMERIC_KEY.findall(start)), bool(_ROW.match(start))
        is_named_so = _series(item) in series or _is_part_name(item, is_alone=not data)
        if is_row and (is_named_so or (numeric_keys and numeric_keys <= keys)):
            parts.append(item)
        elif numeric_keys and (is_named_so or not data or len(numeric_keys & names) > 1):
            doubted.append(item)
    return parts, doubted


def _start(item: Input) -> bytes:
    return replace(item, may_stop_short=True).head(1 << 14) if item.stamp else b""


def _header(start: bytes) -> set[bytes]:
    return {name.strip(b'" \r') for name in re.split(rb"[,;|\t]", start.partition(b"\n")[0])}


def _series(item: Input) -> str:
    """The name with its counters, dates and hashes masked."""
    return _NUMBER_IN_NAME.sub("#", os.path.basename(item.path))


def _is_part_name(item: Input, is_alone: bool) -> bool:
    """Whether it is named as Spark names its output or, with no other data, is numbered."""
    return _series(item).startswith("part#") or (is_alone and "#" in _series(item))

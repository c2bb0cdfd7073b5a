"""Folders with a transaction log, which are that log's table and never their loose files."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError, SscpError, counted, listing, note, visible, warn
from sscp_cli.files.failures import Denied
from sscp_cli.files.input import Input
from sscp_cli.files.markers import JobMarkers
from sscp_cli.files.paths import Pattern, absolute_path, files_in, is_folder, parent_folder

if TYPE_CHECKING:
    from sscp_cli.files.delta import DeltaTable

_LOGS = {
    "_delta_log": "Delta",
    "_spark_metadata": "Spark",
    ".hoodie": "Apache Hudi",
    "metadata": "Apache Iceberg",
}
_PARTITION, _UUID = r"[^/]*=[^/]*/", r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
# Where the writers of tables put data, from a table's folder on.
_TABLE_LAYOUT = re.compile(
    rf"({_PARTITION})+[^/]*parquet|({_PARTITION})*part-[^/]*"
    rf"|(data/|\w\w/)?({_PARTITION})*[^/]*{_UUID}[^/]*"
    rf"|.*{_UUID}[^/]*_[0-9]{{14,17}}\.parquet"  # Hudi's partitions may have any names
)


class Lakes:
    """The transaction logs that one listing has met, each read once."""

    def __init__(self) -> None:
        self._above: dict[str, tuple[str, str] | None] = {}
        self.delta: dict[str, DeltaTable] = {}
        self._committed: dict[str, set[str]] = {}
        self._remote_folders: set[str] = set()
        self._real_folders: dict[str, str] = {}
        self._passed = 0
        self.markers = JobMarkers()
        # The folders that may have a log for all we may see, and those where that could matter.
        self._closed: set[str] = set()
        self._doubted: set[str] = set()

    def live_files(self, pattern: Pattern, found: list[Input], alone: bool) -> list[Input]:
        """`found`, with the files of each logged table replaced by those that its log lists."""
        if pattern.file:
            if not pattern.file.stamp:
                return found
            return self._check_named_file(self._link_target(pattern.file) or pattern.file, alone)
        root = absolute_path(pattern.root)
        self._learn_from_listing(pattern)
        root_table = self._table_above(root)
        tables: dict[tuple[str, str] | None, list[Input]] = {root_table: []}
        for item in found:
            if target := self._link_target(item):
                tables.setdefault(None, []).extend(self._check_named_file(target, alone=False))
            else:
                tables.setdefault(self._table_above(os.path.dirname(item.path)), []).append(item)
        live = []
        for table, files in tables.items():
            if table:
                live += self._files_in_log(*table, pattern, files)
            else:
                self._doubt_closed_folders(files)
                live += self.markers.committed(files, pattern)
        return live

    def _doubt_closed_folders(self, loose: list[Input]) -> None:
        """Note each closed folder under which these files lie as those of a table would."""
        for folder in self._closed - self._doubted:
            start = folder.rstrip("/") + "/"
            below = (item.path[len(start) :] for item in loose if item.path.startswith(start))
            if any(map(_TABLE_LAYOUT.fullmatch, below)):
                self._doubted.add(folder)

    def report(self) -> None:
        self.markers.report()
        if self._doubted:
            warn(
                f"You may not look for a transaction log in {listing(sorted(self._doubted))}, so "
                "the files below are read as they lie. If that is a Delta, Iceberg or Hudi table, "
                "deleted rows may be counted: get leave to list and read its folder."
            )
        if self._passed:
            note(
                f"{counted(self._passed, 'file')} not read, since a transaction log leaves it out."
            )

    def _link_target(self, item: Input) -> Input | None:
        """The file in a logged table that a symbolic link from outside the table leads to."""
        folder, name = os.path.split(item.path)
        if item.remote or self._table_above(folder):
            return None
        path = os.path.join(self._real_folder(folder), name)
        if os.path.islink(path):
            path = os.path.realpath(path)
        if path == item.path or not self._table_above(os.path.dirname(path)):
            return None
        return replace(item, path=path)

    def _real_folder(self, folder: str) -> str:
        """`os.path.realpath`, which looks at each parent just once."""
        if folder not in self._real_folders:
            parent, name = os.path.split(folder)
            is_plain = name not in ("", os.curdir, os.pardir) and not os.path.islink(folder)
            real = os.path.join(self._real_folder(parent), name) if is_plain else None
            self._real_folders[folder] = real or os.path.realpath(folder)
        return self._real_folders[folder]

    def _learn_from_listing(self, pattern: Pattern) -> None:
        """On S3, spare four requests for each folder that the listing shows to have no log."""
        paths = (found.url.split("/") for found in pattern.objects)
        first = pattern.root.count("/") + 1
        self._remote_folders = {
            "/".join(parts[:end]) for parts in paths for end in range(first, len(parts))
        }

    def _has(self, folder: str, name: str) -> bool:
        path = os.path.join(folder, name)
        if folder in self._remote_folders:
            return path in self._remote_folders
        return is_folder(path)

    def _table_above(self, folder: str) -> tuple[str, str] | None:
        """The nearest folder at or above this one that has a log, and the log's kind."""
        if folder not in self._above:
            kind = next((k for name, k in _LOGS.items() if self._has_log(folder, name)), None)
            above = parent_folder(folder)
            found = (folder, kind) if kind else self._table_above(above) if above else None
            self._above[folder] = found
        return self._above[folder]

    def _has_log(self, folder: str, name: str) -> bool:
        """Whether a folder is seen to have this log. Any failure but a refusal is raised."""
        try:
            if not self._has(folder, name):
                return False
            files = files_in(os.path.join(folder, name)) if name == "metadata" else None
        except Denied:
            self._closed.add(folder)
            return False
        return files is None or any(".metadata.json" in file for file in files)

    def _check_named_file(self, item: Input, alone: bool) -> list[Input]:
        """The file as its table's log lists it, or nothing if the log leaves it out.

        A file named by itself is read whatever the log says, with a warning if need be.
        """
        table = self._table_above(os.path.dirname(item.path))
        if table is None:
            self._doubt_closed_folders([item])
            return self.markers.check_named_file(item, alone)
        try:
            listed = self._files_in_log(*table, Pattern(item.name, item.path, file=item), [item])
        except SscpError:
            if not alone:
                raise
            listed = []
        if alone and not listed:
            warn(f"{item.name} is read as named, but may not be current in its {table[1]} table.")
            return [item]
        if not listed:
            self._passed += 1
        return listed

    def _files_in_log(
        self, root: str, kind: str, pattern: Pattern, files: list[Input]
    ) -> list[Input]:
        """The files of the table at `root` that its log lists and the pattern reaches."""
        if kind == "Delta":
            from sscp_cli.files.delta import DeltaTable

            table = self.delta[root] = self.delta.get(root) or DeltaTable(root)
            return table.inputs(pattern, files)
        if kind == "Spark":
            names = self._committed[root] = self._committed.get(root) or _committed_names(root)
            return [item for item in files if os.path.basename(item.path) in names]
        raise DataError(
            f"{visible(root)} is an {kind} table, whose log sscp does not read. Its files may hold "
            "deleted rows.\nExport the current rows to Parquet, or pipe them in as CSV or Arrow."
        )


def _committed_names(root: str) -> set[str]:
    """The files that Spark's streaming writer has committed: a version line, then JSON lines."""
    from urllib.parse import unquote

    names = set()
    for name, item in files_in(os.path.join(root, "_spark_metadata")).items():
        if name.removesuffix(".compact").isdigit():
            with item.open() as stream:
                lines = stream.read().splitlines()[1:]
            try:
                names |= {unquote(os.path.basename(json.loads(line)["path"])) for line in lines}
            except (ValueError, KeyError, TypeError) as error:
                raise DataError(f"{item.name} is damaged.\nRestore the log.") from error
    return names

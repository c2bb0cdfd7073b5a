"""Databricks' DBIO commit markers, which say which files of a plain folder are its data.

A job N writes `_started_N`, then parts with `-tid-N-` in their names, then `_committed_N`, which
lists the files that it added and removed. Each folder has its own. VACUUM deletes the markers in
time, after the files that they hide, so a part without any is committed.
"""

from __future__ import annotations

import json
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from sscp_cli.core.errors import DataError, counted, listing, note, visible, warn
from sscp_cli.files.failures import Denied
from sscp_cli.files.input import Input
from sscp_cli.files.paths import Pattern, files_in
from sscp_cli.files.s3 import REQUESTS_AT_ONCE

_MARKER = re.compile(r"_(started|committed)_([0-9A-Za-z]+)")
_PART = re.compile(r".*?-tid-([0-9]+)-.*")


class FolderJobs:
    """What the markers of one folder say.

    `added` has the files of each committed job. `blank` are commit markers with nothing in them.
    With a `failure` to read one, nothing is known, and no file is read.
    """

    def __init__(self, markers: Mapping[str, Input]) -> None:
        self.added: dict[str, set[str]] = {}
        self.removed: set[str] = set()
        self.blank: list[str] = []
        self.pending: set[str] = set()
        self.failure: DataError | None = None
        try:
            self._read(markers)
        except DataError as error:
            self.failure = error

    def _read(self, markers: Mapping[str, Input]) -> None:
        started = set()
        for name, item in markers.items():
            found = _MARKER.fullmatch(name)
            if found and found[1] == "started":
                started.add(found[2])
            elif found and item.size:
                self.added[found[2]], removed = _read_commit(item)
                self.removed |= removed
            elif found:
                self.blank.append(item.name)
        vacuumed = {job for job in started if f"_committed_{job}" in self.removed}
        self.pending = started - self.added.keys() - vacuumed

    def hides(self, name: str) -> bool:
        """Whether a file was overwritten, or is from a failed task or an uncommitted job."""
        job = _job_of(name)
        is_stray = job in self.added and name not in self.added[job]
        return name in self.removed or job in self.pending or is_stray


class JobMarkers:
    """The markers that one listing has met, each read once.

    `withdrawn` are the paths that they leave out, whether or not those are still stored.
    `failures` has each folder whose markers could not be read, until the listing reports it.
    """

    def __init__(self) -> None:
        self.withdrawn: set[str] = set()
        self.failures: list[tuple[str, DataError]] = []
        self._folders: dict[str, FolderJobs] = {}
        self._passed: dict[str, None] = {}
        self._with_data: set[str] = set()
        self._closed: set[str] = set()

    def committed(self, files: Sequence[Input], pattern: Pattern) -> list[Input]:
        """The files, which the pattern has found, less those that their markers hide."""
        if pattern.objects:
            self._read_listed(pattern, {os.path.dirname(item.path) for item in files})
        return [item for item in files if self._admit(item)]

    def check_named_file(self, item: Input, alone: bool) -> list[Input]:
        """The file, or nothing if it is hidden. One that is named by itself gets a warning."""
        folder, name = os.path.split(item.path)
        if (alone or item.remote) and not name.startswith("part-"):
            return [item]  # its folder may take long to list
        if not alone:
            return [item] if self._admit(item) else []
        if self._jobs_in(folder, name).hides(name):
            warn(
                f"{item.name} is read as named, but the markers beside it say that it was "
                "overwritten or never committed. For the current rows, name its folder."
            )
        return [item]

    def _admit(self, item: Input) -> bool:
        folder, name = os.path.split(item.path)
        if item.stamp and self._jobs_in(folder, name).failure:
            return False
        if not item.stamp or not self._jobs_in(folder, name).hides(name):
            self._with_data.add(folder)
            return True
        self._passed[item.path] = None
        self.withdrawn.add(item.path)
        return False

    def _jobs_in(self, folder: str, name: str) -> FolderJobs:
        """The jobs of a folder that holds a file of this name."""
        if folder not in self._folders:
            try:
                markers = files_in(folder, start="_")
            except Denied:
                markers = {}
                self._closed.update([folder] if _job_of(name) else [])
            self._keep(folder, FolderJobs(markers))
        return self._folders[folder]

    def _read_listed(self, pattern: Pattern, folders: set[str]) -> None:
        """On S3, take these folders' markers from the pattern's listing, and read many at once."""
        from concurrent.futures import ThreadPoolExecutor

        markers: dict[str, dict[str, Input]] = {f: {} for f in folders - self._folders.keys()}
        for found in pattern.objects:
            folder, name = os.path.split(found.url)
            if folder in markers and _MARKER.fullmatch(name):
                markers[folder][name] = Input.of(found)
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            for folder, jobs in zip(markers, pool.map(FolderJobs, markers.values())):
                self._keep(folder, jobs)

    def _keep(self, folder: str, jobs: FolderJobs) -> None:
        self._folders[folder] = jobs
        if jobs.failure:
            self.failures.append((folder, jobs.failure))
        self.withdrawn.update(os.path.join(folder, name) for name in jobs.removed)

    def report(self) -> None:
        if self._passed:
            note(
                f"{counted(len(self._passed), 'file')} not read, since Databricks' markers show "
                "it to be overwritten or uncommitted."
            )
        if unfinished := sorted(self._unfinished()):
            warn(
                f"A Databricks job has not committed its files in {listing(unfinished)}, so rows "
                "may be missing there. Run again when it has ended, or run the job again."
            )
        if blank := [name for jobs in self._folders.values() for name in jobs.blank]:
            warn(
                f"The commit marker {listing(blank)} is empty, so what its job added or overwrote "
                "is not known. Run again when the job has ended, or copy the marker again."
            )
        if self._closed:
            warn(
                f"You may not list {listing(sorted(self._closed))}, whose markers would say if "
                "Databricks has committed the parts that you name. They are all read."
            )

    def _unfinished(self) -> set[str]:
        """The folders with a pending job's parts, if they have no others or it committed elsewhere.

        Any other such job has failed or is still at work, and the folder is whole without it.
        """
        committed = {job for jobs in self._folders.values() for job in jobs.added}
        waiting: dict[str, set[str]] = defaultdict(set)
        for folder, name in map(os.path.split, self._passed):
            waiting[folder] |= {_job_of(name)} & self._folders[folder].pending
        return {
            folder
            for folder, jobs in waiting.items()
            if jobs & committed or (jobs and folder not in self._with_data)
        }


def _job_of(name: str) -> str:
    found = _PART.fullmatch(name)
    return found[1] if found else ""


def _read_commit(marker: Input) -> tuple[set[str], set[str]]:
    """The names of the files that a commit added, and of those that it removed."""
    marker.hold()
    try:
        changes = json.loads(marker.held or b"")
        return _names(changes["added"]), _names(changes.get("removed", []))
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"{visible(marker.path)} is damaged, so it is not known which files beside it are "
            "committed.\nCopy it again, or run again if its job is still at work."
        ) from error


def _names(paths: object) -> set[str]:
    if not isinstance(paths, list):
        raise TypeError("not a list of files")
    return set(map(os.path.basename, paths))

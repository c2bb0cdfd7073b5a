"""`--cache`: a pass that reads only the inputs whose sums are not kept, and adds up the rest.

Each input is summed by itself, and the sums are added in the order of the inputs. New sums go
through the codec too, so a cold cache and a warm one give the same bits.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sscp_cli import __version__, kernels
from sscp_cli.cache.codec import decode, encode
from sscp_cli.cache.folder import Cached, CacheFolder, Origin
from sscp_cli.cache.keys import content_checksum, fingerprint, fix_etags, settle, version_of
from sscp_cli.core.errors import SscpError, note, visible, warn
from sscp_cli.engine.partitions import passing_whole
from sscp_cli.engine.scan import Scan
from sscp_cli.engine.subtotal import Job, Jobs, Subtotal, Subtotals
from sscp_cli.engine.threads import Reducer
from sscp_cli.files.digest import named_entry
from sscp_cli.files.input import Input
from sscp_cli.formats.text.delimited import Delimited
from sscp_cli.formats.text.lines import Straddle
from sscp_cli.language.names import Finder
from sscp_cli.language.tree import Node


def cached_total(run: Scan, jobs: Jobs, path: str) -> Subtotals | None:
    """What `run.total(jobs)` gives, to rounding, with the help of the cache at `path`."""
    folder, inputs = CacheFolder(path, _job_name(run, jobs)), run.dataset.inputs
    pipes = [item.name for item in inputs if not item.stamp]
    if pipes or not inputs:
        what = f"{pipes[0]} is a pipe" if pipes else "The data are in memory"
        note(f"{what}, with no version to keep sums under, so --cache is not used.")
        return run.total(jobs)
    fix_etags(inputs)
    attempt = _CachedPass(run, jobs, folder, in_order=run.request.in_order)
    used = {*attempt.keys}
    try:
        total = attempt.total()
    except Straddle:
        attempt = _CachedPass(run, jobs, folder, in_order=True)
        total = attempt.total()
    folder.tidy(used | {*attempt.keys}, _outdated_among(inputs, attempt.origins))
    if error := folder.failure:
        warn(
            f"The cache {visible(folder.path)} cannot be written: {error.strerror or error}. "
            "The result is right, but the next run will read these inputs again."
        )
    return total


class _CachedPass:
    """One attempt at the sum of all the inputs."""

    def __init__(self, run: Scan, jobs: Jobs, folder: CacheFolder, in_order: bool) -> None:
        self.run, self.jobs, self.folder, self.in_order = run, jobs, folder, in_order
        self.inputs = run.dataset.inputs
        shared = fingerprint(_circumstances(run, jobs), in_order)
        self.origins = _origins(self.inputs)
        self.keys = [
            fingerprint(shared, origin.version, tests)
            for origin, tests in zip(self.origins, _filter_of_each(run))
        ]
        self._contents: dict[int, str] = {}
        self._sum: Reducer[Subtotals] = Reducer()
        self._added = 0

    def total(self) -> Subtotals | None:
        lacking = [index for index in range(len(self.inputs)) if not self._is_kept(index)]
        self.run.each_input(lacking, self.jobs, self._add_new, self.in_order)
        self._add_kept(len(self.inputs))
        return self._sum.total()

    def _is_kept(self, index: int) -> bool:
        """Whether the input has a good entry. A file that is not settled is checksummed first.

        Its entry then counts only while they stay the same, until a run finds it settled.
        """
        item, key = self.inputs[index], self.keys[index]
        entry = self.folder.read(key)
        if entry and not entry.content:
            return True
        settled = settle(item)
        content = content_checksum(item) if entry or not settled else ""
        if entry and entry.content == content:
            if settled:
                self.folder.write(key, entry._replace(content=""))
            return True
        if not settled:
            self._contents[index] = content
        return False

    def _add_new(self, index: int, sums: Subtotals) -> None:
        self._add_kept(index)
        data = encode([_lasting_fields(subtotal, index) for subtotal in sums.each])
        content = self._contents.get(index, "")
        self.folder.write(self.keys[index], Cached(self.origins[index], content, data))
        self._add(self._restore(index, data))

    def _add_kept(self, stop: int) -> None:
        """Add the inputs before `stop`. An entry may have gone since it was looked for."""
        for index in range(self._added, stop):
            if sums := self._load(index):
                self._add(sums)
                if progress := self.run.settings.progress:
                    progress(0, self.inputs[index].size or 0, self.run.dataset.size)
            else:
                if not settle(self.inputs[index]):
                    self._contents[index] = content_checksum(self.inputs[index])
                self.run.each_input([index], self.jobs, self._add_new, self.in_order)

    def _add(self, sums: Subtotals) -> None:
        self._sum.push(sums)
        self._added += 1

    def _load(self, index: int) -> Subtotals | None:
        entry = self.folder.read(self.keys[index])
        try:
            return self._restore(index, entry.sums) if entry else None
        except ValueError:
            return None

    def _restore(self, index: int, data: bytearray) -> Subtotals:
        pairs = zip(self.jobs.each, decode(data), strict=True)
        return Subtotals(
            tuple(_subtotal(job, kept, index, self.inputs[index]) for job, kept in pairs)
        )


def _job_name(run: Scan, jobs: Jobs) -> str:
    """A hash of what was asked for. Runs that differ in it leave each other's entries alone."""
    recipes = [
        replace(job.designer.recipe, where=None, orders=(), level_numbers=(), types=())
        for job in jobs.each
    ]
    keys = Finder(dict.fromkeys(key for item in run.dataset.inputs for key in item.keys))
    tests = [
        _form(test) if any(map(keys.get, test.columns())) else test.text
        for test in _conditions(run.request.where)
    ]
    how = run.settings.precision, run.settings.method, run.settings.block_rows
    return fingerprint(recipes, tests, run.dataset.options, how)


def _conditions(where: Node | None) -> list[Node]:
    """The parts of a filter that `and` joins."""
    return [*where.operands("and")] if where else []


def _form(test: Node) -> Any:
    """A test without its constants."""
    return (test.op, test.value, [*map(_form, test.args)]) if test.columns() else None


def _filter_of_each(run: Scan) -> list[list[str]]:
    """For each input, a hash of each condition of --where, as far as that affects its sums.

    The constants of one that a partition passes whole do not count, so a window may slide.
    """
    inputs = run.dataset.inputs
    found: list[list[str]] = [[] for _ in inputs]
    for test in _conditions(run.request.where):
        passing = passing_whole(inputs, test, run.dataset.options)
        form, whole = fingerprint(_form(test)), fingerprint(_form(test), test.text)
        for item, hashes in zip(inputs, found):
            hashes.append(form if item in passing else whole)
    return found


def _without_filter(job: Job) -> Job:
    recipe = replace(job.designer.recipe, where=None)
    return replace(job, designer=replace(job.designer, recipe=recipe), in_place=False)


def _circumstances(run: Scan, jobs: Jobs) -> Any:
    """All that affects an input's sums, but for the input itself and the filter.

    The jobs and the request hold what was chosen from the first inputs: variables, orders of levels
    and precision. A text file may also be read in the first one's dialect.
    """
    import pyarrow as pa

    like = run.dataset.like
    return (
        (__version__, np.__version__, pa.__version__, kernels.native is not None),
        [*map(_without_filter, jobs.each)],
        (replace(run.request, where=None, threads=1), run.expected, run.strict),
        (like.header, like.dialect) if isinstance(like, Delimited) and like.header else None,
    )


def _lasting_fields(sums: Subtotal, index: int) -> dict[str, Any]:
    """The fields of one input's subtotal, without its job and its place among the inputs."""
    sums = replace(sums, running=sums.running.compact(sums.job.summer))
    kept = {field.name: getattr(sums, field.name) for field in fields(sums) if field.name != "job"}
    return kept | {"tallies": sums.tallies[index]}


def _subtotal(job: Job, kept: dict[str, Any], index: int, item: Input) -> Subtotal:
    """The reverse of `_lasting_fields`. The ledger gets the input's stamp and table as of now."""
    if {"job", *kept} != {field.name for field in fields(Subtotal)}:
        raise ValueError("the entry has other fields than a subtotal")
    tally, now = kept["tallies"], named_entry(item)
    entry = replace(tally.entry, stamp=now.stamp, member=now.member)
    kept["tallies"] = {index: tally._replace(entry=entry)}
    return Subtotal(job=job, **kept)


def _origins(inputs: Sequence[Input]) -> list[Origin]:
    scope = os.path.commonpath([os.path.dirname(item.path).removeprefix("s3:") for item in inputs])
    return [Origin(item.path, fingerprint(version_of(item)), scope) for item in inputs]


def _outdated_among(inputs: Sequence[Input], origins: Sequence[Origin]) -> Callable[[Origin], bool]:
    """The test of whether an entry that this run has not used is of no use to another.

    The same command may also be run on other data, or on a part of these.
    """
    current = {origin.path: origin for origin in origins}
    tables = tuple({item.path.removesuffix(item.delta.member) for item in inputs if item.delta})

    def is_outdated(old: Origin) -> bool:
        if new := current.get(old.path):
            return new.version != old.version or new.scope == old.scope
        try:
            return old.path.startswith(tables) or Input.find(old.path) is None
        except SscpError:
            return False

    return is_outdated

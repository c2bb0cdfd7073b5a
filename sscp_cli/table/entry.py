"""What a table records of each input that went into it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import quote

# What starts the name of an entry that `is_deduction`.
DEDUCTION = "less "


class Stamp(NamedTuple):
    """A file's stored size and its times in nanoseconds, which let an untouched file go unread.

    `changed` is the time of the last write or rename. An object on S3 has none, or a word that
    sets it apart while it is too young for its time to be trusted.
    """

    size: int
    modified: int
    changed: str = ""

    @staticmethod
    def parse(text: str) -> Stamp | None:
        """From `size:modified:changed`, as it is listed and saved. A pipe has no stamp."""
        if not text:
            return None
        size, modified, *changed = text.split(":", 2)
        return Stamp(int(size), int(modified), *changed)

    def __str__(self) -> str:
        return f"{self.size}:{self.modified}:{self.changed}".removesuffix(":")

    @property
    def written(self) -> tuple[int, int]:
        """The part that a rename leaves alone."""
        return self.size, self.modified

    @property
    def touched(self) -> int:
        """When the file was last written to or renamed."""
        return int(self.changed) if self.changed.isdigit() else self.modified


class Digests(NamedTuple):
    """The digests of one content. Data in memory have none."""

    # Format 1's, which takes in the partition keys of the path as typed.
    keyed: str = ""
    # Of the bytes alone, where that is not `keyed`.
    content: str = ""
    # Of every byte, for a large binary file whose other digests are of samples.
    checksum: str = ""

    @property
    def plain(self) -> str:
        """The one that depends least on where the file is."""
        return self.content or self.keyed

    @property
    def known_by(self) -> tuple[str, ...]:
        """Those under which the ledger files it."""
        return (self.keyed, self.content) if self.content else (self.keyed,)

    @property
    def is_label(self) -> bool:
        """Whether it is `kind:...`, which stands for rows that were never read from a file."""
        return ":" in self.keyed


class Member(NamedTuple):
    """A file of a Delta table: the table's id, the version that was read, and the file's path.

    It is `superseded` once the table's log has moved its rows to another file.
    """

    table: str
    version: int
    path: str
    superseded: bool = False

    @staticmethod
    def parse(table: str, path: str, superseded: bool = False) -> Member | None:
        """`table` is `id@version`, as it is listed and saved."""
        if not path:
            return None
        identity, _, version = table.rpartition("@")
        return Member(identity, int(version), path, superseded)


class Sighting(NamedTuple):
    """A name under which the first `size` bytes of some content were seen, and its stamp then."""

    name: str
    stamp: Stamp
    size: int


class EarlierContent(NamedTuple):
    """The length and content digest that a growing file once had."""

    size: int
    content: str


@dataclass(frozen=True)
class Entry:
    """One input in the ledger, known by the content of its first `size` bytes."""

    name: str
    digests: Digests = field(default_factory=Digests)
    size: int = 0
    counts: Counts = field(default_factory=Counts)
    # Whether it was subtracted.
    removed: bool = False
    # What tells data in memory, which have no digest, from other data: a digest of their sums.
    fingerprint: str = ""
    # The filter of each share of its rows that the table holds. Without any, the table's own.
    shares: tuple[str, ...] = ()
    # Whether a slice may have left out some of the rows that its counts give as used.
    is_partial: bool = False
    # Once it has been sliced, the filter of the build that made those counts.
    built_where: str = ""

    # The file at `name`, and the other names of its content.
    stamp: Stamp | None = None
    inode: int = 0
    sightings: tuple[Sighting, ...] = ()
    member: Member | None = None
    # Whether `update` has warned that it left its partition as other files arrived.
    replaced: bool = False

    # For text: a digest of its first lines, and checksums of its first 8, 16, 32, ... bytes.
    head: str = ""
    marks: tuple[str, ...] = ()
    # Where its rows start, and checksums of a few of the first.
    header: int = 0
    row_marks: tuple[str, ...] = ()
    # From before it grew: format 1's digests, and the lengths and digests of its content.
    earlier: tuple[str, ...] = ()
    states: tuple[EarlierContent, ...] = ()
    # "noted" or "warned" if an unfinished line follows the bytes that were counted.
    waiting: str = ""
    # Its column names, or their checksum if they are the last that an entry before it spells out.
    columns: tuple[str, ...] = ()
    columns_mark: str = ""
    # For the newest part of a log: the names in a later header that has no rows yet.
    next_columns: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        """The digest that `sscp info` shows."""
        return self.digests.keyed

    @property
    def sighting(self) -> Sighting | None:
        """All of its content under its own name. None without a stamp, as for a pipe."""
        return Sighting(self.name, self.stamp, self.size) if self.stamp else None

    @property
    def quoted_name(self) -> str:
        """For a message. Of a long path, the end says most."""
        return quote(self.name[-80:])

    @property
    def past_digests(self) -> tuple[str, ...]:
        return (*self.earlier, *(state.content for state in self.states))

    @property
    def has_rows(self) -> bool:
        """Whether counting it again would count a row twice."""
        return bool(self.digest and (self.counts.read or self.member or self.digests.is_label))

    @property
    def is_deduction(self) -> bool:
        """Whether it stands for rows that were subtracted from no known input.

        Its counts are then negated, or are zero if the rows were those of a slice.
        """
        return self.name.startswith(DEDUCTION) and not self.digest

    @property
    def rows_held(self) -> tuple[str, ...]:
        """Its `shares`, or the one empty filter if they are known to be all of its rows."""
        return self.shares if self.is_partial or self.counts.filtered else ("",)

    @property
    def is_counted(self) -> bool:
        """Whether it has rows that are in the table."""
        return self.has_rows and not self.removed

"""What a table records of each input that went into it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from sscp_cli.core.counts import Counts


class Sighting(NamedTuple):
    """A name under which the first `size` bytes of some content were seen, and its stamp then."""

    name: str
    stamp: str
    size: int


class EarlierContent(NamedTuple):
    """The length and content digest that a growing file once had."""

    size: int
    content: str


@dataclass(frozen=True)
class Entry:
    """One input in the ledger, known by its content."""

    name: str
    # Format 1's digest of the first `size` bytes.
    digest: str
    size: int = 0
    counts: Counts = field(default_factory=Counts)
    # A digest of the first lines of text, and format 1's digests from before the file grew.
    head: str = ""
    earlier: tuple[str, ...] = ()
    # A digest of every byte, for a large binary file whose other digests are of samples.
    checksum: str = ""
    # The size and times of the file at `name`, which let an untouched file go unread.
    stamp: str = ""
    # Whether it was subtracted.
    removed: bool = False

    # The digest of the bytes alone, where that is not `digest`.
    content: str = ""
    inode: int = 0
    sightings: tuple[Sighting, ...] = ()

    # For text: checksums of its first 8, 16, 32, ... bytes, where its rows start, and its past.
    marks: tuple[str, ...] = ()
    header: int = 0
    states: tuple[EarlierContent, ...] = ()
    # "noted" or "warned" if an unfinished line follows the bytes that were counted.
    waiting: str = ""
    # Its column names, if they differ from the last recorded. A rotated log may have lost its own.
    columns: tuple[str, ...] = ()

    # For a file of a Delta table: the table's id and version, and the file's path in the log.
    table: str = ""
    member: str = ""
    # Whether the table's log has since moved its rows to another file.
    superseded: bool = False

    @property
    def digests(self) -> tuple[str, ...]:
        """Every digest of the content as it is now."""
        return (self.digest, self.content) if self.content else (self.digest,)

    @property
    def past_digests(self) -> tuple[str, ...]:
        return (*self.earlier, *(state.content for state in self.states))

    @property
    def has_rows(self) -> bool:
        """Whether counting it again would count a row twice. Data in memory have no digest."""
        return bool(self.digest and (self.counts.read or self.member or ":" in self.digest))

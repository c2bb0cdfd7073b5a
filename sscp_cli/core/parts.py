"""What `Sums` asks of each kind of sum that it keeps beside the moments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import Keys
from sscp_cli.core.linear import Derivation, LinearMap

T = TypeVar("T")


class SizeLimits(Protocol):
    """Checks that raise an error for sums that would be too large."""

    def check_keys(self, keys: Keys, columns: int) -> None: ...

    def check_levels(self, levels: int, columns: int) -> None: ...

    def check_fourth_moments(self, groups: int, columns: int) -> None: ...


class SumsPart(ABC):
    """One kind of sum, for each group of a stack. Each method does its share of that of `Sums`."""

    @abstractmethod
    def take(self, index: Array) -> Self:
        """The groups at these places. -1 gives one with no rows."""

    @abstractmethod
    def concat(self, others: Iterable[Self]) -> Self:
        """These groups, and then the others'."""

    @abstractmethod
    def align(self, names: tuple[str, ...]) -> Self:
        """The sums of these variables. A new name is zero in every row."""

    @abstractmethod
    def rename(self, name_of: Callable[[str], str]) -> Self:
        """The same sums, with new names for the variables."""

    @abstractmethod
    def map(self, derivation: Derivation) -> Self:
        """The sums of the variables that each group's map makes."""

    @abstractmethod
    def regroup(self, group_ids: Array, groups: int) -> Self:
        """The sums of so many new groups, given the one that each old group joins."""

    @abstractmethod
    def add(self, other: Self, names: tuple[str, ...]) -> Self:
        """Each group's sums plus the other's at the same place, for these variables."""

    @abstractmethod
    def subtract(self, other: Self, names: tuple[str, ...]) -> Self:
        """Each group's sums less the other's at the same place."""

    @abstractmethod
    def check_size(self, limits: SizeLimits, columns: int) -> None:
        """Raise an error if these sums, of so many variables, are too large."""


@dataclass(frozen=True, eq=False)
class EntrywisePart(SumsPart, Generic[T]):
    """A part whose groups differ in shape, and so have an entry each: None if there is no row.

    A subclass says what the abstract methods do to one entry.
    """

    entries: tuple[T | None, ...]

    @abstractmethod
    def align_entry(self, entry: T, names: tuple[str, ...]) -> T:
        """The entry for these variables. A new name is zero in every row."""

    @abstractmethod
    def rename_entry(self, entry: T, name_of: Callable[[str], str]) -> T:
        """The entry with new names for its variables."""

    @abstractmethod
    def map_entry(self, entry: T, linear: LinearMap, names: tuple[str, ...]) -> T:
        """The entry for the variables, of these names, that one group's map makes."""

    @abstractmethod
    def join_entries(self, entries: Sequence[T]) -> T:
        """The entry of the rows of one or more entries, whose variables may differ."""

    @abstractmethod
    def subtract_entry(self, total: T, entry: T, names: tuple[str, ...]) -> T:
        """The entry of the rows that the total has beyond those of `entry`."""

    def add_entries(self, entries: Sequence[T], names: tuple[str, ...]) -> T:
        """`join_entries`, for entries that are all of these variables."""
        return self.align_entry(self.join_entries(entries), names)

    def entry(self, group: int) -> T:
        """The entry of a group that has rows."""
        entry = self.entries[group]
        assert entry is not None
        return entry

    def change(self, change: Callable[[T], T]) -> Self:
        """The part with each entry changed."""
        return self._of(None if entry is None else change(entry) for entry in self.entries)

    def take(self, index: Array) -> Self:
        return self._of(self.entries[i] if i >= 0 else None for i in index.tolist())

    def concat(self, others: Iterable[Self]) -> Self:
        return self._of(entry for part in (self, *others) for entry in part.entries)

    def align(self, names: tuple[str, ...]) -> Self:
        return self.change(lambda entry: self.align_entry(entry, names))

    def rename(self, name_of: Callable[[str], str]) -> Self:
        return self.change(lambda entry: self.rename_entry(entry, name_of))

    def map(self, derivation: Derivation) -> Self:
        return self._of(
            None if entry is None else self.map_entry(entry, *derivation.of_group(group))
            for group, entry in enumerate(self.entries)
        )

    def regroup(self, group_ids: Array, groups: int) -> Self:
        members: list[list[T]] = [[] for _ in range(groups)]
        for group, entry in zip(group_ids.tolist(), self.entries):
            if entry is not None:
                members[group].append(entry)
        return self._of(self.join_entries(entries) if entries else None for entries in members)

    def add(self, other: Self, names: tuple[str, ...]) -> Self:
        pairs = zip(self.entries, other.entries, strict=True)
        present = ([entry for entry in pair if entry is not None] for pair in pairs)
        return self._of(self.add_entries(pair, names) if pair else None for pair in present)

    def subtract(self, other: Self, names: tuple[str, ...]) -> Self:
        return self._of(
            total if total is None or entry is None else self.subtract_entry(total, entry, names)
            for total, entry in zip(self.entries, other.entries, strict=True)
        )

    def _of(self, entries: Iterable[T | None]) -> Self:
        return type(self)(tuple(entries))

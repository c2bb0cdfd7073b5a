"""Counts of the rows that were read, used and dropped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Counts:
    """What became of the rows. `missing` and `bad` count cells by column.

    `spread` is a signature of how repeated rows were dealt out over the folds. `filtered` rows are
    among those `read`, and were left out by --where.
    """

    read: int = 0
    used: int = 0
    weightless: int = 0
    missing: Mapping[str, int] = field(default_factory=dict)
    bad: Mapping[str, int] = field(default_factory=dict)
    spread: int = 0
    filtered: int = 0

    @property
    def dropped(self) -> int:
        """The rows that passed any filter, but could not be used."""
        return self.read - self.filtered - self.used

    def __add__(self, other: Counts) -> Counts:
        return Counts(
            read=self.read + other.read,
            used=self.used + other.used,
            weightless=self.weightless + other.weightless,
            missing=_add_tallies(self.missing, other.missing),
            bad=_add_tallies(self.bad, other.bad),
            spread=self.spread + other.spread,
            filtered=self.filtered + other.filtered,
        )


def _add_tallies(a: Mapping[str, int], b: Mapping[str, int]) -> Mapping[str, int]:
    return dict(Counter(a) + Counter(b)) if a and b else a or b

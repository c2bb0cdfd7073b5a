"""Counts of the rows that were read, used and dropped."""

from __future__ import annotations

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

    def __neg__(self) -> Counts:
        """What takes these counts away when it is added. The signature is left alone."""
        missing, bad = ({k: -n for k, n in cells.items()} for cells in (self.missing, self.bad))
        return Counts(-self.read, -self.used, -self.weightless, missing, bad, 0, -self.filtered)

    def at_least_zero(self) -> Counts:
        """The counts with none below zero, as after taking away rows that were read otherwise."""
        used, filtered = max(self.used, 0), max(self.filtered, 0)
        dropped = max(self.dropped, 0)
        missing, bad = ({k: n for k, n in c.items() if n > 0} for c in (self.missing, self.bad))
        weightless = min(max(self.weightless, 0), dropped)
        return Counts(
            used + dropped + filtered, used, weightless, missing, bad, self.spread, filtered
        )


def _add_tallies(a: Mapping[str, int], b: Mapping[str, int]) -> Mapping[str, int]:
    return {name: a.get(name, 0) + b.get(name, 0) for name in {**a, **b}} if a and b else a or b

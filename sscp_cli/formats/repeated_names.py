"""Columns that share a name: the later ones get a suffix, and the bare name picks none of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from sscp_cli.core.errors import DataError, listing, quote


def with_suffixes(names: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Distinct names, as in pandas (x, x.1, x.2), and the new ones for each that repeats."""
    taken, suffixes = set(names), Counter[str]()
    distinct: list[str] = []
    repeats: dict[str, list[str]] = {}
    for name in names:
        own = name
        while name in suffixes and own in taken:
            suffixes[name] += 1
            own = f"{name}.{suffixes[name]}"
        if own != name:
            repeats.setdefault(name, []).append(own)
        suffixes.setdefault(name, 0)
        taken.add(own)
        distinct.append(own)
    return distinct, repeats


def check_named(named: Collection[str], repeats: Mapping[str, Sequence[str]], where: str) -> None:
    """Refuse a name that repeats, unless a suffixed one beside it shows that the first is meant."""
    for name, later in repeats.items():
        if name in named and not any(other in named for other in later):
            raise DataError(
                f"{where}: {len(later) + 1} columns have the duplicate name {quote(name)}.\n"
                f"For a later one, name {listing(later)}. For the first alone, rename it, or in a "
                "text file give every name with --names."
            )


def suffix_note(used: Collection[str], repeats: Mapping[str, Sequence[str]], where: str) -> str:
    """What to say of the repeated names among those in use, if there are any."""
    renamed = [new for name, later in repeats.items() if {name, *later} & {*used} for new in later]
    return (
        f"{where}: names repeat, so later columns are called {listing(renamed)}." if renamed else ""
    )

"""Keeping the user's names apart from those of our own columns."""

from collections.abc import Iterable


def distinct(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """`names`, with an underscore added to any that would repeat a column already there."""
    wanted, taken = list(names), set(taken)
    used = taken | set(wanted)
    for i, name in enumerate(wanted):
        if name in taken:
            while wanted[i] in used:
                wanted[i] += "_"
            used.add(wanted[i])
    return wanted

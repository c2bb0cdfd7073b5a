"""Matching the names that people type to the names that exist."""

import re
from collections.abc import Iterable

from sscp_cli.core.errors import UsageError, listing, quote

Names = str | Iterable[str] | None


def as_list(given: Names) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [str(given)]
    return [*map(str, given)]


class Finder:
    """A set of names to look typed names up in.

    Finds a name exactly, else ignoring case and outer spaces where that leaves one.
    """

    def __init__(self, known: Iterable[str], what: str = "variable", where: str = "") -> None:
        self.known = dict.fromkeys(known)
        self.what, self.where = what, where
        self.folded: dict[str, list[str]] = {}
        for name in self.known:
            self.folded.setdefault(name.strip().casefold(), []).append(name)

    def get(self, name: str) -> str | None:
        if name in self.known:
            return name
        matches = self.folded.get(name.strip().casefold(), [])
        return matches[0] if len(matches) == 1 else None

    def one(self, name: str) -> str:
        found = self.get(name)
        if found is not None:
            return found
        from difflib import get_close_matches

        close = get_close_matches(name.strip().casefold(), self.folded, 3, 0.5)
        nearest = [original for folded in close for original in self.folded[folded]]
        hint = f"Did you mean {listing(nearest)}?" if nearest else f"It has {listing(self.known)}."
        if len(words := re.split(r"[ :+]+", name.strip())) > 1 and all(map(self.get, words)):
            hint = "Put commas between names, and * between the factors of a product."
        raise UsageError(f"{self.where or 'The table'} has no {self.what} {quote(name)}.\n{hint}")

    def split(self, given: Names) -> list[str]:
        """The items of comma-separated lists. A known name may itself hold commas."""
        longest = max((name.count(",") for name in self.known), default=0) + 1
        found = []
        for text in as_list(given):
            parts, start = text.split(","), 0
            while start < len(parts):
                ends = range(min(len(parts), start + longest), start + 1, -1)
                end = next((e for e in ends if self.get(",".join(parts[start:e]))), start + 1)
                found.append(",".join(parts[start:end]))
                start = end
        return [name for name in found if name]

    def many(self, given: Names) -> list[str]:
        return list(dict.fromkeys(map(self.one, self.split(given))))

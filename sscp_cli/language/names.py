"""Matching the names that people type to those that exist, and keeping them apart from ours."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache

from sscp_cli.core.errors import UsageError, listing, quote
from sscp_cli.core.remedy import Remedy

Names = str | Iterable[str] | None
# Longer lists are given no names, which would take memory even if they were never used.
LONGEST_VECTOR = 100_000
_QUOTED = re.compile(r"""`[^`]*`|(?<=[=<>(,])\s*(?:(?:'[^']*')+|(?:"[^"]*")+)""")
_DASH = re.compile(r"--|(?<=\S)-(?=\S)")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})")
_CALL = re.compile(r"^[^=]*\w\(")


def as_list(given: Names) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [str(given)]
    return [*map(str, given)]


@lru_cache(16)
def element_names(vector: str, length: int) -> tuple[str, ...]:
    """The variables that a column of vectors stands for."""
    return tuple(f"{vector}_{place}" for place in range(length))


class Finder:
    """A set of names to look typed names up in.

    Finds a name exactly, else ignoring case and outer spaces where that leaves one. The `exact`
    names are those of other things, and so never stand for a known name in another case.

    >>> Finder(["Price", "x1", "x2"]).many("price,x*")
    ['Price', 'x1', 'x2']
    """

    def __init__(
        self,
        known: Iterable[str],
        what: str = "variable",
        where: str = "",
        exact: Collection[str] = (),
    ) -> None:
        self.known, self.exact = dict.fromkeys(known), exact
        self.what, self.where = what, where
        # The known elements of each column of vectors.
        self.vectors: Mapping[str, Sequence[str]] = {}
        self.folded: dict[str, list[str]] = {}
        for name in self.known:
            self.folded.setdefault(name.strip().casefold(), []).append(name)

    def get(self, name: str) -> str | None:
        if name in self.known:
            return name
        matches = self.folded.get(name.strip().casefold(), [])
        if len(matches) != 1:
            return None
        return None if self.exact and self._changes_exact_name(name, matches[0]) else matches[0]

    def _changes_exact_name(self, typed: str, match: str) -> bool:
        """Whether one of the `exact` names, alone or in a term, has another case in the match."""
        words = zip(*([text.strip(), *re.findall(r"\w+", text)] for text in (typed, match)))
        return any(word != other and word in self.exact for word, other in words)

    def one(self, name: str, flag: str = "") -> str:
        found = self.get(name)
        if found is None:
            where = f"{flag}: " if flag else ""
            raise UsageError(f"{where}{self.absence(name)}.\n{self.hint(name)}")
        return found

    def absence(self, name: str) -> str:
        return f"{self.where or 'The table'} has no {self.what} {quote(name)}"

    def hint(self, name: str) -> str:
        """What may have been meant by a name that is not known."""
        if len(words := re.split(r"[ :+]+", name.strip())) > 1 and all(map(self.get, words)):
            return "Put commas between names, and * between the factors of a product."
        if numbered := self.sas_range(name):
            return f"Write {Remedy(numbered)} for the range."
        nearest = self.nearest(name)
        return f"Did you mean {listing(nearest)}?" if nearest else f"It has {listing(self.known)}."

    def nearest(self, name: str, cutoff: float = 0.5) -> list[str]:
        """The few known names that are most like this one, and at least so alike."""
        from difflib import get_close_matches

        close = get_close_matches(name.strip().casefold(), self.folded, 3, cutoff)
        return [original for folded in close for original in self.folded[folded]]

    def sas_range(self, item: str) -> str | None:
        """How a list names the variables of SAS's `q1-q3` or `a--c`. None if the item is neither.

        >>> finder = Finder(["q1", "q2", "age", "q3"])
        >>> [finder.sas_range(item) for item in ("q1--age", "q1-q2", "q1-q3", "q3-q1")]
        ['q1..age', 'q1..q2', 'q1,q2,q3', None]
        """
        if "-" not in item or Finder.get(self, item):
            return None
        for dash in _DASH.finditer(item):
            first, last = (
                Finder.get(self, end) for end in (item[: dash.start()], item[dash.end() :])
            )
            if not (first and last):
                continue
            names = self._range(span := f"{first}..{last}")
            wanted = names if dash[0] == "--" else self._numbered(first, last)
            if wanted:
                return span if wanted == names else ",".join(wanted)
        return None

    def _numbered(self, first: str, last: str) -> list[str]:
        """The names from q1 up to q5 by their numbers, if the ends are of that kind."""
        low, high = map(_NUMBERED.fullmatch, (first, last))
        if not (low and high and low[1] == high[1] and int(low[2]) < int(high[2])):
            return []
        alike = (m for name in self.known if (m := _NUMBERED.fullmatch(name)) and m[1] == low[1])
        numbers = {found[0]: int(found[2]) for found in alike}
        inside = (name for name in numbers if numbers[first] <= numbers[name] <= numbers[last])
        return sorted(inside, key=numbers.__getitem__)

    def as_flags(self, flag: str, items: Sequence[str]) -> Remedy:
        """One list of the items where that reads back the same, else the flag again for each."""
        lists = [",".join(items)] if items else []
        if [item for text in lists for item in self.items(text)] != [*items]:
            lists = [*items]
        return Remedy(*(word for text in lists for word in (flag, text)))

    @cached_property
    def listed(self) -> list[str]:
        """The names that wildcards and ranges choose from."""
        return list(self.known)

    @cached_property
    def longest(self) -> int:
        return max(map(len, self.known), default=0)

    def split(self, given: Names, but: Collection[str | None] = ()) -> list[str]:
        """The items of comma-separated lists, with wildcards and ranges written out, `but` some.

        A known name may itself hold commas, and so may parentheses.
        """
        items = (item for text in as_list(given) for item in self.items(text) if item)
        return [name for item in items for name in self._expanded(item, but)]

    def elements(self, name: str) -> Sequence[str]:
        """The variables that a name stands for, if it is that of a column of vectors."""
        if not self.vectors:
            return ()
        found = Finder.get(self, name) or Finder(self.vectors).get(name)
        return self.vectors.get(found or name, ())

    def split_variables(self, given: Names, but: Collection[str | None] = ()) -> list[str]:
        """`split`, with each column of vectors written out as its elements."""
        names: list[str] = []
        for item in Finder.split(self, given, but):
            names += [name for name in self.elements(item) if name not in but] or [item]
        return names

    def items(self, text: str) -> Iterator[str]:
        """The items of one comma-separated list, as they were typed."""
        longest = max((name.count(",") for name in self.known), default=0) + 1
        parts, start = text.split(","), 0
        while start < len(parts):
            known = range(min(len(parts), start + longest), start, -1)
            end = next((e for e in known if Finder.get(self, ",".join(parts[start:e]))), None)
            ends = range(start + 1, len(parts) + 1)
            end = end or next((e for e in ends if self._is_whole(",".join(parts[start:e]))), None)
            end = end or (len(parts) if _CALL.search(parts[start]) else start + 1)
            yield ",".join(parts[start:end])
            start = end

    def _is_whole(self, text: str) -> bool:
        """Whether the text leaves nothing open, but for what a name in it does."""
        if _is_closed(text):
            return True
        for name in self._unclosed_names:
            text = text.replace(name, "_")
        return _is_closed(text)

    @cached_property
    def _unclosed_names(self) -> list[str]:
        return sorted((name for name in self.known if not _is_closed(name)), key=len, reverse=True)

    def _expanded(self, item: str, but: Collection[str | None]) -> list[str]:
        if not re.search(r"[*?]|\.\.", item) or self.get(item) is not None:
            return [item]
        found = self._range(item.strip()) or self._matches(item.strip())
        return [name for name in found if name not in but] or found or [item]

    def _range(self, item: str) -> list[str]:
        first, _, last = item.partition("..")
        ends = [self.get(first), self.get(last)]
        places = [self.listed.index(end) for end in ends if end is not None and end in self.listed]
        return self.listed[min(places) : max(places) + 1] if len(places) == 2 else []

    def _matches(self, item: str) -> list[str]:
        """The names that fit a wildcard, unless it is a product."""
        parts = [part.strip() for part in item.split("*")]
        if all(self.get(part) or re.fullmatch(r"[0-9.]+", part) for part in parts):
            return []
        pattern = item.replace("[", "[[]")
        exact = [name for name in self.listed if fnmatchcase(name, pattern)]
        return exact or [n for n in self.listed if fnmatchcase(n.casefold(), pattern.casefold())]

    def many(self, given: Names, flag: str = "") -> list[str]:
        return list(dict.fromkeys(self.one(name, flag) for name in self.split(given)))


def _is_closed(text: str) -> bool:
    """Whether the text leaves no parenthesis or quote open."""
    bare = _QUOTED.sub("_", text)
    return bare.count("(") <= bare.count(")") and not re.search(r"`|[=<>]\s*['\"]", bare)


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

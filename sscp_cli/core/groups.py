"""A mapping from group keys to moments, held as one stack so that a merge is a few array calls."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import repeat
from operator import add

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.moments import Moments

Key = tuple[str, ...]


def level_order(level: str) -> tuple[int, float, str]:
    """Sorts numbers by value, ahead of text."""
    try:
        value = float(level)
    except ValueError:
        return 1, 0.0, level
    return (0, value, level) if math.isfinite(value) else (1, 0.0, level)


def level_ranks(levels: Sequence[str]) -> Array:
    """The place of each of some distinct levels, once they are sorted by `level_order`."""
    try:
        values = np.array([*map(float, levels)])
    except ValueError:
        values = np.array([*map(_value_of, levels)])
    values[~np.isfinite(values)] = np.inf
    order = np.argsort(values)
    if (values[order[1:]] == values[order[:-1]]).any():
        by_text = np.array(sorted(range(len(levels)), key=levels.__getitem__))
        order = by_text[np.argsort(values[by_text], kind="stable")]
    return np.argsort(order)


def _value_of(level: str) -> float:
    """Infinite for text."""
    try:
        return math.inf if level[:1].isalpha() else float(level)
    except ValueError:
        return math.inf


class Groups(Mapping[Key, Moments]):
    """The moments of each group, looked up by its key."""

    def __init__(self, labels: Sequence[Key], stack: Moments) -> None:
        self.labels = tuple(labels)
        self.stack = stack

    @cached_property
    def _places(self) -> dict[Key, int]:
        return {key: i for i, key in enumerate(self.labels)}

    def __getitem__(self, key: Key) -> Moments:
        return self.stack.at(self._places[key])

    def __iter__(self) -> Iterator[Key]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def arrange(self, labels: Sequence[Key]) -> Groups:
        """These groups, in this order; a new key has no rows."""
        if tuple(labels) == self.labels:
            return self
        return Groups(labels, self.stack.take(self.index(labels)))

    def index(self, labels: Sequence[Key]) -> Array:
        """Where each key stands, or -1."""
        return np.array([*map(self._places.get, labels, repeat(-1))], dtype=np.intp)

    def align(self, names: Sequence[str]) -> Groups:
        return Groups(self.labels, self.stack.align(names))

    def without_last_key(self) -> Groups:
        """Groups that differ only in the last part of their key, added together."""
        labels = list(dict.fromkeys(key[:-1] for key in self.labels))
        lasts = dict.fromkeys(key[-1] for key in self.labels)
        layers = (self.arrange([(*key, last) for key in labels]).stack for last in lasts)
        return Groups(labels, reduce(add, layers))

    def summed_by(self, keys: Sequence[Key]) -> Groups:
        """The groups added together under new keys, one given for each group."""
        places = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        if len(places) == len(keys):
            return Groups(keys, self.stack)
        owners = np.array([places[key] for key in keys])
        order = np.argsort(owners, kind="stable")
        stack, owners = self.stack.take(order), owners[order]
        while len(owners) > len(places):  # each round adds neighbours, for all keys at once
            ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
            firsts = np.flatnonzero(ranks % 2 == 0)
            paired = np.append(owners, -1)[firsts + 1] == owners[firsts]
            stack = stack.take(firsts) + stack.take(np.where(paired, firsts + 1, -1))
            owners = owners[firsts]
        return Groups(list(places), stack)

    def __add__(self, other: Groups) -> Groups:
        labels = tuple(dict.fromkeys(self.labels + other.labels))
        return Groups(labels, self.arrange(labels).stack + other.arrange(labels).stack)

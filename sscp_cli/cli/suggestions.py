"""What may have been meant by a flag or a command that does not exist."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import SequenceMatcher

# About one slip in five letters.
LEAST_LIKENESS = 0.8
SHORTEST_STEM, MOST_OFFERED = 3, 3


def did_you_mean(typed: str, names: Iterable[str]) -> str:
    """The question that ends an error, if any of the names is near."""
    offered = " or ".join(near(typed, names))
    return f" Did you mean {offered}?" if offered else ""


def near(typed: str, names: Iterable[str]) -> list[str]:
    """The names that differ from it by a slip, and if none do, those that start as it does.

    >>> near("--wieght", ["--weight", "--where"]), near("--logit", ["--plot", "--loo"])
    (['--weight'], [])
    >>> near("correlation", ["corr", "completion"])
    ['corr']
    """
    word, stems = _stem(typed), {name: _stem(name) for name in names}
    likeness = {name: SequenceMatcher(None, word, stem).ratio() for name, stem in stems.items()}
    best = max(LEAST_LIKENESS, *likeness.values())
    slips = [name for name in stems if likeness[name] >= best]
    starts = [
        name for name, stem in stems.items() if _is_start(word, stem) or _is_start(stem, word)
    ]
    return (slips or starts)[:MOST_OFFERED]


def _stem(name: str) -> str:
    return name.lstrip("-").replace("_", "-").lower()


def _is_start(short: str, long: str) -> bool:
    return len(short) >= SHORTEST_STEM and long.startswith(short)

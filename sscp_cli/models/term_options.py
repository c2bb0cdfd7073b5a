"""The options that name terms, such as --test, and which of their items suit a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from sscp_cli.core.errors import UsageError

T = TypeVar("T")


class OptionItem(NamedTuple):
    """One use of an option, such as `--test 'a = b'`."""

    flag: str
    text: str


@dataclass
class TermOptions:
    """The items whose names one model has, and those that it lacks, each with its error.

    Beside other models an item is `optional`, since it may be meant for one of them.
    """

    optional: bool = False
    taken: set[OptionItem] = field(default_factory=set)
    refusals: dict[OptionItem, UsageError] = field(default_factory=dict)

    def suiting(self, flag: str, texts: Iterable[str], resolve: Callable[[str], T]) -> list[T]:
        """What the names in each text resolve to, for the texts that suit this model."""
        found = []
        for text in texts:
            try:
                found.append(resolve(text))
            except UsageError as error:
                if not self.optional:
                    raise
                self.refusals[OptionItem(flag, text)] = error
            else:
                self.taken.add(OptionItem(flag, text))
        return found


def require_used(models: Sequence[TermOptions]) -> None:
    """Refuse an item that suits no model."""
    refusals = {item: error for model in models for item, error in model.refusals.items()}
    for item, error in refusals.items():
        if not any(item in model.taken for model in models):
            raise error

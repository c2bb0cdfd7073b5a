"""A guess about a text file, and the one rule for what is said about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from sscp_cli.core.errors import DataError, WarningText

T = TypeVar("T")


@dataclass(frozen=True)
class Guess(Generic[T]):
    """One reading of something in a file.

    `rival` describes another plausible reading that gives other numbers, and names the flag that
    settles it. In a `toss_up` neither is the likelier. A `remark` tells of a choice that changes
    no number.
    """

    choice: T
    rival: str = ""
    toss_up: bool = False
    remark: str = ""


@dataclass
class Guesses:
    """The messages that the guesses about one file have earned."""

    messages: list[str] = field(default_factory=list)

    def accept(self, guess: Guess[T]) -> T:
        """The choice: in silence or with a note if it has no rival, else a warning or an error."""
        if guess.toss_up:
            raise DataError(guess.rival)
        if guess.rival:
            self.messages.append(WarningText(guess.rival.replace("\n", " ")))
        elif guess.remark:
            self.messages.append(guess.remark)
        return guess.choice

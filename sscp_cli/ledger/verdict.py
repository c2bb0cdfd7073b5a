"""What `update` decides about one input, and why."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Decision(StrEnum):
    """What is done with an input."""

    ADD = "add"
    # Only the rows that it has gained are read.
    EXTEND = "extend"
    # It has no row that is not yet counted.
    PASS = "pass"
    # It is left out of this run, as --on-changed skip asks.
    SKIP = "skip"
    # It may repeat counted rows, or cannot be read.
    STOP = "stop"


class Verdict(NamedTuple):
    """The decision on the input of this name. The reason is for people to read."""

    name: str
    decision: Decision
    reason: str

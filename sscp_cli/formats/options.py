"""The flags that override guesses about an input."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

from sscp_cli.table.limits import MAX_COLUMNS


@dataclass(frozen=True)
class ReadOptions:
    """The flags that say how to read an input.

    None means "guess". A `delimiter` of one space stands for runs of spaces and tabs.
    """

    input_format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    names: tuple[str, ...] = ()
    skip: int | None = None
    skip_after_header: int = 0
    nrows: int | None = None
    footer: int | None = None
    comment: str | None = None
    quote: str = '"'
    na: tuple[str, ...] = ()
    na_level: tuple[str, ...] = ()
    on_bad: str = "error"
    sheet: str | None = None
    # A limit of the run, which unlike the others is not saved with a table.
    max_columns: int = MAX_COLUMNS

    @cached_property
    def sentinels(self) -> list[float]:
        """The numbers that mean missing."""
        numbers = []
        for word in self.na:
            with contextlib.suppress(ValueError):
                numbers.append(float(word.replace(",", ".")))
        return numbers

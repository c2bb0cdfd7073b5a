"""The rectangle that every saved file is: a few columns of text, then columns of numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sscp_cli.core.dd import Array
from sscp_cli.table.labels import LabelRows

INTERCEPT = "Intercept"
_OURS = re.compile(r"intercept?|_(type|name|model|depvar|rmse|edf|ridge|lambda)_", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")
_SPLITS = re.compile(r'[,;"\t\r\n]|^[ \ufeff]| $')


@dataclass(frozen=True)
class Rectangle:
    """The cells of a saved file: columns of text, then columns of numbers.

    `labels` has a tuple of text for each row; `values` has NaN for an empty cell.
    """

    label_names: Sequence[str]
    names: Sequence[str]
    labels: Sequence[tuple[str, ...]]
    values: Array
    source: str = "The table"

    @cached_property
    def text(self) -> LabelRows:
        """The labels by column."""
        return LabelRows.of(self.labels, len(self.label_names))


def _formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def inert(text: str) -> str:
    """`text` behind an apostrophe if a spreadsheet would run it as a formula."""
    return "'" + text if _formula(text.lstrip("'")) else text


def reserved(name: str) -> str:
    """`name` behind an apostrophe if it is one of the layout's own column names."""
    return "'" + name if _OURS.fullmatch(name.lstrip("'")) else name


def unescaped(text: str) -> str:
    """The inverse of `inert`."""
    return text[1:] if text[:1] == "'" and _formula(text.lstrip("'")) else text


def unreserved(name: str) -> str:
    """The inverse of `reserved`."""
    return name[1:] if name[:1] == "'" and _OURS.fullmatch(name.lstrip("'")) else name


def csv_cell(text: str) -> str:
    """`text` made inert, and quoted if it holds what some spreadsheet splits on."""
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if _SPLITS.search(text) else text

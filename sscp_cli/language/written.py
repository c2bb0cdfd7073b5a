"""Terms as people write them, before they are matched to the columns of some data or a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sscp_cli.language.colons import split_at_colons, with_stars
from sscp_cli.language.names import Finder, Names, distinct
from sscp_cli.language.parser import LONGEST, parse, parse_tokens
from sscp_cli.language.terms import HIGHEST_POWER
from sscp_cli.language.tokens import BareNames, SourceText, Token, Tokens, scan
from sscp_cli.language.tree import Node

_DEFINITION = re.compile(r"\s*([^=:()']+?)\s*:=(.*)", re.DOTALL)
_COMPUTED = re.compile(r"\w*\(.*\)|`.*`|[^=]+\^\d+")
_POWERS = {str(power) for power in range(1, HIGHEST_POWER + 1)}
# The kinds of token in a plain product, such as `body mass*log(age)^2`.
_PLAIN_FACTOR = r"(column|function \( column \))( \^ power)?"
_PLAIN_PRODUCT = re.compile(rf"{_PLAIN_FACTOR}( \* {_PLAIN_FACTOR})*")


@dataclass(frozen=True)
class WrittenTerm:
    """One item of a list such as -x, or one term of a formula. It is parsed once, when needed.

    `text` may be the exact name of a column or a level, which is never parsed. `name` is what
    stands before `:=`, and `source` is the text that errors point into. A formula gives its terms
    their trees. With `columns`, a plain product may have their names without backticks.
    `references` has the class of each i() in the term, with the levels that it leaves out.
    """

    text: str
    source: SourceText
    name: str = ""
    parsed: Node | None = None
    columns: Finder | None = field(default=None, compare=False)
    references: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @staticmethod
    def of(text: str, flag: str, columns: Finder | None = None) -> WrittenTerm:
        found = _DEFINITION.fullmatch(text)
        if found and not (columns and columns.get(text)):
            return WrittenTerm(text, SourceText(found[2].strip(), flag), name=found[1])
        if columns and _has_colons(text, columns):
            text = with_stars(text)
        return WrittenTerm(text, SourceText(text, flag), columns=columns)

    @staticmethod
    def each(given: Names, flag: str, columns: Finder) -> tuple[WrittenTerm, ...]:
        """The items of comma-separated lists, with wildcards and ranges written out."""
        return tuple(WrittenTerm.of(text, flag, columns) for text in columns.split(given))

    @property
    def label(self) -> str:
        """What the term is called in a table that is built for it."""
        return self.name or self.text

    @cached_property
    def tree(self) -> Node:
        if self.parsed:
            return self.parsed
        if self.columns and len(self.text) <= LONGEST:
            tokens = [*scan(self.text, _factor_names(self.columns))]
            if _is_plain_product(tokens):
                return parse_tokens(Tokens(self.source, tokens))
        return parse(self.source)


def renamed_key(tree: Node, taken: Iterable[str]) -> str:
    """An item of --by that groups by this expression, under a name that is not `taken`."""
    (new,) = distinct(["key"], map(str.casefold, taken))
    return f"{new} := {tree.text}"


def _has_colons(text: str, columns: Finder) -> bool:
    """Whether the text is a product such as `a:log(b)`, and no name or level with a colon in it."""
    if ":" not in text or columns.get(text):
        return False
    return all(columns.get(part) or _COMPUTED.fullmatch(part) for part in split_at_colons(text))


def _factor_names(columns: Finder) -> BareNames:
    """A star always multiplies, so a name that holds one needs its backticks."""
    return BareNames(
        lambda text: None if "*" in text else columns.get(text), columns.longest, inside_calls=True
    )


def _is_plain_product(tokens: Sequence[Token]) -> bool:
    return bool(_PLAIN_PRODUCT.fullmatch(" ".join(map(_kind, tokens))))


def _kind(token: Token) -> str:
    if token.kind == "quoted":
        return "column"
    if token.kind == "name" and token.text in ("log", "sqrt"):
        return "function"
    if token.kind == "number" and token.text.lstrip("0") in _POWERS:
        return "power"
    return token.text if token.kind == "symbol" else "other"

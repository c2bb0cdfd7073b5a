"""The words of an expression or a formula, and errors that point at one of them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from sscp_cli.core.errors import UsageError, quote, visible

NAME = r"[^\W\d][\w.]*"
KEYWORDS = ("and", "or", "not", "in")
_TOKEN = re.compile(
    rf"""(?P<date>[0-9]{{4}}-[01][0-9]-[0-3][0-9])
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME})
    |(?P<quoted>`(?:[^`]|``)*`)
    |(?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
    |(?P<symbol>[=!<>]=|<>|&&|\|\||\*\*|[-+*/^()<>=&|!,~:.])
    |(?P<other>\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"=": "==", "<>": "!=", "&&": "&", "||": "|", "**": "^"}
_SHOWN = 35


class Token(NamedTuple):
    """One word or symbol. `text` is without its quotes; `at` and `end` are places in the source."""

    kind: str
    text: str
    at: int
    end: int


class SourceText(NamedTuple):
    """Some text, and the flag that it was given to."""

    text: str
    flag: str

    def error(self, at: int, problem: str, remedy: str) -> UsageError:
        """An error that shows the text with a mark under character `at`."""
        start = max(at - _SHOWN, 0)
        before = "..." * bool(start) + visible(self.text[start:at])
        after = visible(self.text[at : at + _SHOWN]) + "..." * (at + _SHOWN < len(self.text))
        return UsageError(
            f"{self.flag}, at character {at + 1}: {problem}.\n"
            f"  {before}{after}\n  {' ' * len(before)}^\n{remedy}"
        )


class Tokens:
    """A cursor over the tokens of a source. The last token is of kind "end"."""

    def __init__(self, source: SourceText, longest: int) -> None:
        if len(source.text) > longest:
            raise UsageError(
                f"{source.flag} {quote(source.text)} is longer than {longest:,} characters.\n"
                "Shorten it."
            )
        size = len(source.text)
        self.source, self.place = source, 0
        self._all = [*_scan(source), Token("end", "", size, size)]

    def peek(self, ahead: int = 0) -> Token:
        return self._all[min(self.place + ahead, len(self._all) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self.place += 1
        return token

    def is_at(self, *symbols: str, ahead: int = 0) -> bool:
        token = self.peek(ahead)
        return token.kind == "symbol" and token.text in symbols

    def accept(self, *symbols: str) -> Token | None:
        return self.take() if self.is_at(*symbols) else None

    def expect(self, symbol: str, remedy: str) -> Token:
        if not self.is_at(symbol):
            raise self.source.error(self.peek().at, f"{quote(symbol)} is missing", remedy)
        return self.take()

    def unexpected(self, remedy: str) -> UsageError:
        token = self.peek()
        typed = quote(self.source.text[token.at : token.end])
        problem = "it ends too soon" if token.kind == "end" else f"{typed} cannot come here"
        return self.source.error(token.at, problem, remedy)


def _scan(source: SourceText) -> Iterator[Token]:
    for found in _TOKEN.finditer(source.text):
        kind, text, at = found.lastgroup or "", found[0], found.start()
        if kind == "date":
            raise source.error(at, "a date needs quotes", f"Write '{text}'.")
        if kind == "other" and text in "'\"`":
            raise source.error(at, "this quote is never closed", f"Add the closing {text}.")
        if kind == "other":
            remedy = "Put text in 'quotes', and an unusual column name in `backticks`."
            raise source.error(at, f"{quote(text)} has no meaning here", remedy)
        if kind in ("quoted", "text"):
            text = text[1:-1].replace(2 * text[0], text[0])
        elif kind == "symbol" or text.lower() in KEYWORDS:
            kind, text = "symbol", _SYNONYMS.get(text, text.lower())
        yield Token(kind, text, at, found.end())

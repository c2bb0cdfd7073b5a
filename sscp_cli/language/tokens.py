"""The words of an expression or a formula, and errors that point at one of them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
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
    |(?P<symbol>[=!<>]=|<>|&&|\|\||\*\*|%in%|%%|[-+*/%^()<>=&|!,~:.])
    |(?P<other>\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"=": "==", "<>": "!=", "&&": "&", "||": "|", "**": "^"}
_SHOWN = 35
# Where a name that is not in backticks may end.
_NAME_END = re.compile(r"(?<=\S)(?=\s*(?:[-+*/^)=,:]|\Z)|\s+[^\s(])")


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
        before, after = visible(self.text[start:at]), visible(self.text[at : at + _SHOWN])
        if start:
            before = f"...{before}"
        if at + _SHOWN < len(self.text):
            after = f"{after}..."
        return UsageError(
            f"{self.flag}, at character {at + 1}: {problem}.\n"
            f"  {before}{after}\n  {' ' * len(before)}^\n{remedy}"
        )


class BareNames(NamedTuple):
    """The names that may go without backticks, whatever spaces and symbols they hold.

    `find` gives the name that some text is, if any. None has more than `longest` characters.
    """

    find: Callable[[str], str | None]
    longest: int
    inside_calls: bool

    def token_at(self, text: str, at: int) -> Token | None:
        """The longest name that starts here. In `a*b^2` the power is of b, so a*b is no name."""
        near = text[at : at + self.longest + _SHOWN]
        for size in reversed([found.end() for found in _NAME_END.finditer(near)]):
            is_raised_product = "*" in near[:size] and near[size:].lstrip().startswith("^")
            if not is_raised_product and (name := self.find(near[:size])):
                return Token("quoted", name, at, at + size)
        return None


class Tokens:
    """A cursor over the tokens of a source. The last token is of kind "end"."""

    def __init__(self, source: SourceText, scanned: Sequence[Token]) -> None:
        for token in scanned:
            _check(token, source)
        size = len(source.text)
        self.source, self.place = source, 0
        self._all = [*scanned, Token("end", "", size, size)]

    @staticmethod
    def of(source: SourceText, longest: int) -> Tokens:
        if len(source.text) > longest:
            raise UsageError(
                f"{source.flag} {quote(source.text)} is longer than {longest:,} characters.\n"
                "Shorten it."
            )
        return Tokens(source, [*scan(source.text)])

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


def scan(text: str, names: BareNames | None = None) -> Iterator[Token]:
    """The tokens of a text, among which may be some that `Tokens` refuses."""
    previous, open_in_call = Token("start", "", 0, 0), 0
    while found := _TOKEN.search(text, previous.end):
        token = _token(found)
        is_exponent = previous[:2] == ("symbol", "^")
        if names and not is_exponent and (names.inside_calls or not open_in_call):
            token = names.token_at(text, token.at) or token
        if token[:2] == ("symbol", "(") and (open_in_call or previous.kind == "name"):
            open_in_call += 1
        elif token[:2] == ("symbol", ")") and open_in_call:
            open_in_call -= 1
        yield token
        previous = token


def coalesced_names(text: str) -> Iterator[str]:
    """The names that are arguments of `coalesce` in any text, such as a list or a formula.

    >>> [*coalesced_names("y ~ log(coalesce(a, `b c`, 2*d)) + e")]
    ['a', 'b c']
    """
    tokens, calls = [*scan(f", {text} ,")], [""]
    for before, token, after in zip(tokens, tokens[1:], tokens[2:]):
        if token[:2] == ("symbol", "("):
            calls.append(before.text.lower())
        elif token[:2] == ("symbol", ")") and len(calls) > 1:
            calls.pop()
        elif token.kind in ("name", "quoted") and calls[-1] == "coalesce":
            yield from [token.text] if before.text in "(," and after.text in ",)" else []


def _token(found: re.Match[str]) -> Token:
    kind, text = found.lastgroup or "", found[0]
    if kind in ("quoted", "text"):
        text = text[1:-1].replace(2 * text[0], text[0])
    elif kind == "symbol" or text.lower() in KEYWORDS:
        kind, text = "symbol", _SYNONYMS.get(text, text.lower())
    return Token(kind, text, found.start(), found.end())


def _check(token: Token, source: SourceText) -> None:
    kind, text, at, _ = token
    if kind == "date":
        raise source.error(at, "a date needs quotes", f"Write '{text}'.")
    if kind == "other" and text in "'\"`":
        raise source.error(at, "this quote is never closed", f"Add the closing {text}.")
    if kind == "other":
        remedy = "Put text in 'quotes', and an unusual column name in `backticks`."
        raise source.error(at, f"{quote(text)} has no meaning here", remedy)

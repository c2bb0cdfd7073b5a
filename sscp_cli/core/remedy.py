"""A remedy that a message offers: words for a command line, which are quoted only here."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass

from sscp_cli.core.errors import visible

_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["$`\\]|!(?!=)')


@dataclass(frozen=True, init=False)
class Remedy:
    """Flags and their arguments, or a whole command. As text, it can be pasted into a shell.

    A name inside an expression must first be `spelled`, as the language needs it. In a message,
    a space or the end of the line follows it, since a full stop or a comma would be pasted too.

    >>> print(Remedy("--rolling", "date(`Order Time`)", "--window", 3))
    --rolling 'date(`Order Time`)' --window 3
    >>> print(Remedy("--where", "shop != 'a'"))
    --where "shop != 'a'"
    """

    words: tuple[str, ...]

    def __init__(self, *words: str | int) -> None:
        object.__setattr__(self, "words", tuple(map(str, words)))

    def __add__(self, other: Remedy) -> Remedy:
        return Remedy(*self.words, *other.words)

    def __str__(self) -> str:
        return " ".join(map(shell_word, self.words))


def skip_bad_rows() -> str:
    """The advice for a row that cannot be read."""
    return f"Correct it, or pass {Remedy('--on-bad', 'skip')} to drop such rows."


def shell_word(text: str) -> str:
    r"""The text as one word for a shell, with nothing in it that could steer a terminal.

    >>> print(shell_word("a\tb"), shell_word("it's $1"))
    $'a\x09b' 'it'"'"'s $1'
    """
    if visible(text) != text:
        return f"$'{''.join(map(_escaped, text))}'"
    if "'" in text and not _SPECIAL_IN_DOUBLE_QUOTES.search(text):
        return f'"{text}"'
    return shlex.quote(text)


def _escaped(character: str) -> str:
    """A character between $' and ', where a shell reads the bytes of one that cannot be shown."""
    if visible(character) == character and character not in "'\\":
        return character
    is_stray_byte = "\udc80" <= character <= "\udcff"
    data = character.encode(errors="surrogateescape" if is_stray_byte else "surrogatepass")
    return "".join(f"\\x{byte:02x}" for byte in data)

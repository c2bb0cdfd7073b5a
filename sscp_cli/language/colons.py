"""Products that are written `a:b`, as a formula has them."""

from __future__ import annotations

from itertools import pairwise

from sscp_cli.language.tokens import scan


def split_at_colons(text: str) -> list[str]:
    """The parts between the colons that stand outside parentheses and quotes.

    >>> split_at_colons("a : log(b):`c:d`")
    ['a', 'log(b)', '`c:d`']
    """
    cuts, depth = [-1], 0
    for token in (token for token in scan(text) if token.kind == "symbol"):
        depth += {"(": 1, ")": -1}.get(token.text, 0)
        if token.text == ":" and not depth:
            cuts.append(token.at)
    return [text[start + 1 : end].strip() for start, end in pairwise([*cuts, len(text)])]


def with_stars(text: str) -> str:
    """The product as sscp names it, with `*` between its factors."""
    return "*".join(split_at_colons(text)) if ":" in text and ":=" not in text else text

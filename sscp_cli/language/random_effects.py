"""Refusing random effects, such as `(1 + x | school)`, where they cannot be fitted."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

from sscp_cli.core.remedy import Remedy
from sscp_cli.language.tokens import SourceText, Token, scan

_NOT_HERE = "random effects are not supported here"
# The structures of covariance that glmmTMB and lme4 write as calls, as in diag(x | school).
_STRUCTURES = ("ar1", "cs", "diag", "homdiag", "ou", "rr", "toep", "us")

# Absorbed effects stand for the intercept, so a formula with them may not leave it out.
_NO_INTERCEPT = re.compile(r"\s*(?:- ?1|\+ ?0)(?=\s*(?:[-+][^()]*)?$)|(?<=~) 0 ?\+")


class _Span(NamedTuple):
    """A random effect, from the token at `start` up to that at `stop`, and its grouping factors.

    `a/b` has the factors `a` and `b`, of which each is nested in those before it.
    """

    start: int
    stop: int
    factors: tuple[str, ...]
    # Whether it has a structure of covariance that another program offers.
    is_structured: bool


def refuse_in_formula(source: SourceText) -> NoReturn:
    """Refuse a formula that has random effects, for a command that fits none."""
    _refuse(source, _NOT_HERE, f"To fit them, change the command to {Remedy('sscp', 'mixed')}")


def refuse_structures(source: SourceText) -> None:
    """Refuse any random effects that are written as in `ar1(x | g)` or `(1 | p | g)`."""
    if any(term.is_structured for term in _among_predictors(source)[2]):
        remedy = "sscp mixed fits (x | g), and without correlations, (x || g)."
        _refuse(source, "such random effects are not supported", remedy)


def _among_predictors(source: SourceText) -> tuple[list[Token], int, list[_Span]]:
    """A formula's tokens, the place at which its predictors end, and its random effects."""
    tokens = [*scan(source.text)]
    tilde = next(_outer_places(tokens, "~"), len(tokens))
    bar = next((place for place in _outer_places(tokens, "|") if place > tilde), len(tokens))
    return tokens, bar, [*_random_terms(tokens, tilde + 1, bar, source.text)]


def _refuse(source: SourceText, problem: str, remedy: str) -> NoReturn:
    """Raise an error that adds to the `remedy` what a regression can do instead."""
    tokens, bar, terms = _among_predictors(source)
    fixed, rest = _fixed_part(source.text, tokens[:bar], terms), _text(source.text, tokens[bar:])
    has_effects = rest and not _opens_with_instruments(tokens[bar + 1 :])
    after = f"+ {rest[1:].lstrip()}" if has_effects else rest
    absorbed = f"{_NO_INTERCEPT.sub('', fixed)} | {' + '.join(_effects(terms))} {after}"
    clusters = [*dict.fromkeys(term.factors[0] for term in terms)][:2]
    clustered = Remedy("-f", f"{fixed} {rest}".strip(), "--cluster", ",".join(clusters))
    raise source.error(
        tokens[terms[0].start].at,
        problem,
        f"{remedy}\n"
        f"For a fixed intercept in each group, use {Remedy('-f', absorbed.strip())}\n"
        f"For errors in reg that allow for the groups, use {clustered}",
    )


def refuse_in_list(source: SourceText) -> None:
    """Refuse an item of a list such as `(1|school)`, which as a test would always be true."""
    tokens = [*scan(source.text)]
    for term in _random_terms(tokens, 0, len(tokens), source.text):
        is_intercept = tokens[1][:2] == ("number", "1") and tokens[2].text in ("+", "|")
        if (term.start, term.stop) == (0, len(tokens)) and is_intercept:
            absorb = Remedy("--absorb", ",".join(_effects([term])))
            remedy = f"For a fixed intercept in each group, leave it out and add {absorb}"
            raise source.error(0, _NOT_HERE, f"They go in a formula of sscp mixed. {remedy}")


def _random_terms(tokens: Sequence[Token], start: int, stop: int, text: str) -> Iterator[_Span]:
    """The random effects among these tokens, other than within calls."""
    for opening in (place for place in _outer_places(tokens, "(") if start <= place < stop):
        before = tokens[opening - 1] if opening else None
        is_call = bool(before and before.kind == "name")
        closing = next((p for p in _outer_places(tokens, ")") if p > opening), None)
        if closing is None or (before and is_call and before.text not in _STRUCTURES):
            continue
        inside = tokens[opening + 1 : closing]
        if not (bars := [*_outer_places(inside, "|")]):
            continue
        parts = (_text(text, part) for part in _split(inside[bars[-1] + 1 :], "/"))
        factors = tuple(map(_as_crossing, parts))
        if bars[0] and all(factors):
            start = opening - 1 if is_call else opening
            yield _Span(start, closing + 1, factors, is_call or len(bars) > 1)


def _as_crossing(factor: str) -> str:
    """A grouping factor with `*` for each `:`, which then serves in a formula and in a list."""
    return "*".join(_text(factor, part) for part in _split([*scan(factor)], ":"))


def _effects(terms: Sequence[_Span]) -> list[str]:
    """The effects to absorb in their place. Of nested ones, the innermost spans the others."""
    return [*dict.fromkeys("*".join(term.factors) for term in terms)]


def _fixed_part(text: str, tokens: Sequence[Token], terms: Sequence[_Span]) -> str:
    """The response and the predictors, without the random effects."""
    tilde = next(_outer_places(tokens, "~"))
    starts = [tilde + 1, *(term.stop for term in terms)]
    stops = [*(term.start for term in terms), len(tokens)]
    pieces = (_text(text, tokens[start:stop]).strip("+ ") for start, stop in zip(starts, stops))
    predictors = " + ".join(filter(None, pieces)).replace("+ -", "-")
    return f"{_text(text, tokens[:tilde])} ~ {predictors or 1}"


def _opens_with_instruments(tokens: Sequence[Token]) -> bool:
    return any(True for _ in _outer_places(_split(tokens, "|")[0], "~"))


def _split(tokens: Sequence[Token], symbol: str) -> list[Sequence[Token]]:
    cuts = [-1, *_outer_places(tokens, symbol), len(tokens)]
    return [tokens[start + 1 : stop] for start, stop in zip(cuts, cuts[1:])]


def _outer_places(tokens: Sequence[Token], symbol: str) -> Iterator[int]:
    """Where the symbol stands outside all parentheses. The outermost of those count as outside."""
    depth = 0
    for place, token in enumerate(tokens):
        depth -= token[:2] == ("symbol", ")")
        if not depth and token[:2] == ("symbol", symbol):
            yield place
        depth += token[:2] == ("symbol", "(")


def _text(text: str, tokens: Sequence[Token]) -> str:
    return text[tokens[0].at : tokens[-1].end] if tokens else ""

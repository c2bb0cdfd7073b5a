"""Names in a report or a plot: the words shown in their place, and choosing terms by them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sscp_cli.core.errors import UsageError, quote, warn
from sscp_cli.language.colons import with_stars
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.tokens import Token, scan

# From name to text, or texts of the form name=Text.
GivenLabels = Mapping[str, str] | str | Iterable[str] | None
_CALL = re.compile(r"(\w+\()(.+)(\))")
_POWER = re.compile(r"()(.+)(\^[\d.]+)")
_QUOTED = re.compile(r"(`)([^`]+)(`)")


@dataclass(frozen=True)
class Labels:
    """The text for some names. Called with a name, it labels the whole, or else its parts.

    `plain` names are neither products nor levels, though they may hold * or =.
    """

    texts: Mapping[str, str] = field(default_factory=dict)
    plain: Collection[str] = ()

    def __call__(self, name: str) -> str:
        if not self.texts or name in self.texts:
            return self.whole(name)
        if len(factors := self._factors(name)) > 1:
            return self._product(name, factors)
        before, inner, after = self._around(name)
        if _is_expression(name, before, inner):
            return self.in_text(name)
        return before + self(inner) + after if inner else name

    def whole(self, name: str) -> str:
        """The label of just this name, whatever its parts."""
        return self.texts.get(name, name)

    def in_text(self, text: str, is_formula: bool = False) -> str:
        """An expression or a formula, with labels for the names and terms in it.

        >>> Labels({"y": "Wage", "a": "Age", "a*b": "Both"}).in_text("log(y) ~ a*b + a:b", True)
        'log(Wage) ~ Age*b + Both'
        """
        if not self.texts or text in self.texts:
            return self.whole(text)
        tokens, pieces, start, done = [*scan(text)], [], 0, 0
        words = _words(tokens, is_formula)
        while start < len(tokens):
            end = self._end_of_name(words, start)
            if end > start:
                pieces += [text[done : tokens[start].at], self._by_words[words[start:end]]]
                done = tokens[end - 1].end
            start = max(end, start + 1)
        return "".join([*pieces, text[done:]])

    @cached_property
    def _by_words(self) -> dict[tuple[str, ...], str]:
        """Each label, by the words of its name and by that name as one word in backticks.

        That of a formula is no label for the start of a longer one.
        """
        pairs = self.texts.items()
        spelled = {_words([*scan(name)]): text for name, text in pairs}
        spelled = {words: text for words, text in spelled.items() if "~" not in words}
        return spelled | {(name,): text for name, text in pairs}

    def _end_of_name(self, words: tuple[str, ...], start: int) -> int:
        """Where the longest labelled name from `start` ends. A function's name is none."""
        ends = (start + len(name) for name in self._by_words if _starts_with(words[start:], name))
        return max((end for end in ends if words[end : end + 1] != ("(",)), default=start)

    def level(self, variable: str, level: str) -> str:
        """For a level that stands apart from its variable, as in a group's key."""
        return self.texts.get(f"{variable}={level}", level)

    def levels_of(self, variable: str) -> dict[str, str]:
        """The label of each of a variable's levels that has one."""
        start = f"{variable}="
        pairs = self.texts.items()
        return {name[len(start) :]: text for name, text in pairs if name.startswith(start)}

    def reference(self, name: str) -> str:
        """For a reference level, which keeps its variable's name even if it has its own label."""
        _, variable, rest = self._around(name)
        return f"{self(variable)}={self.level(variable, rest[1:])}" if variable else name

    def parts(self, name: str) -> Iterator[str]:
        """The name, and all within it that can take a label."""
        yield name
        if len(factors := self._factors(name)) > 1:
            for factor in factors:
                yield from self.parts(factor)
            return
        before, inner, _ = self._around(name)
        if inner:
            yield from self.parts(inner)
        if _is_expression(name, before, inner):
            yield from (token.text for token in scan(name) if token.kind in ("name", "quoted"))

    def _product(self, name: str, factors: list[str]) -> str:
        for other, text in self.texts.items():
            if sorted(self._factors(other)) == sorted(factors):
                return text
        labelled = [self(factor) for factor in factors]
        return name if labelled == factors else " × ".join(labelled)

    def _factors(self, name: str) -> list[str]:
        return [name] if name in self.plain else factors_of(name)

    def _around(self, name: str) -> tuple[str, str, str]:
        """The variable in a level, a function or a power, between the text on each side of it."""
        if name not in self.plain and (places := _outer_places(name, "=")):
            place = next((i for i in reversed(places) if name[:i] in self.plain), places[0])
            return "", name[:place], name[place:]
        for pattern in (_QUOTED, _POWER, _CALL):
            if found := pattern.fullmatch(name):
                return found[1], found[2], found[3]
        return "", "", ""


def _is_expression(name: str, before: str, inner: str) -> bool:
    """Whether a name holds arithmetic. Outside a call and without spaces, it may be a column's."""
    if before.endswith("("):
        return bool(re.search("[-+/<>,]", inner))
    return not inner and bool(re.search(" [-+/<>] ", name))


def _words(tokens: Sequence[Token], is_formula: bool = False) -> tuple[str, ...]:
    """With a star for the sign of a product. A formula's own star means more than that."""
    signs = {":": "*", "*": "crossed with"} if is_formula else {":": "*"}
    return tuple(
        f"'{text}'" if kind == "text" else signs.get(text, text) for kind, text, _, _ in tokens
    )


def _starts_with(words: tuple[str, ...], start: tuple[str, ...]) -> bool:
    return words[: len(start)] == start


class ShownNames(Finder):
    """The names in a result, among which a product is also found as `a:b`, or in another order."""

    def get(self, name: str) -> str | None:
        found = super().get(name) or super().get(with_stars(name))
        return found or self._products.get(_sorted_factors(with_stars(name)))

    @cached_property
    def _products(self) -> dict[tuple[str, ...], str]:
        return {_sorted_factors(name): name for name in reversed(self.known) if "*" in name}


def _sorted_factors(name: str) -> tuple[str, ...]:
    return tuple(sorted(factor.strip() for factor in factors_of(name)))


def factors_of(name: str) -> list[str]:
    """The parts of a product, such as x and g=a for x*g=a."""
    cuts = [-1, *_outer_places(name, "*"), len(name)]
    return [name[start + 1 : end] for start, end in zip(cuts, cuts[1:])]


def _outer_places(name: str, sign: str) -> list[int]:
    """Where a sign stands outside parentheses and backticks."""
    places, depth = [], 0
    for found in re.finditer(r"`[^`]*`|[()*=]", name):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if found[0] == sign and depth <= 0:
            places.append(found.start())
    return places


def matched_labels(given: GivenLabels, names: Iterable[str], plain: Collection[str]) -> Labels:
    """The labels as they were typed, matched to these names and their parts."""
    parts = Labels(plain=plain).parts
    finder = ShownNames((part for name in names for part in parts(name)), "name", "The result")
    if isinstance(given, Mapping):
        texts = {finder.one(str(name), "--label"): str(text) for name, text in given.items()}
    else:
        texts = dict(_name_and_text(typed, finder) for typed in as_list(given))
    for name, text in texts.items():
        if not text.strip():
            raise UsageError(f"--label: the label of {quote(name)} is empty.\nGive it some text.")
    return Labels(texts, plain)


def _name_and_text(typed: str, finder: Finder) -> tuple[str, str]:
    """Either may hold =, so the name is the longest that exists."""
    places = [i for i, letter in enumerate(typed) if letter == "="]
    if not places:
        raise UsageError(f"--label: {quote(typed)} has no text.\nWrite it as 'name=Text'.")
    place = next((i for i in reversed(places) if finder.get(typed[:i])), places[-1])
    name, text = finder.one(typed[:place], "--label"), typed[place + 1 :].strip()
    if "=" in text and any(known.startswith(f"{name}=") for known in finder.known):
        level = text.rpartition("=")[0]
        warn(
            f"--label: {quote(name)} has no level {quote(level)} here, "
            f"so the class itself is labelled {quote(text)}."
        )
    return name, text


def matching_terms(finder: ShownNames, asked: Names, flag: str = "") -> list[str]:
    """In the order asked for. A class, or a product with one, stands for its levels."""
    chosen: list[str] = []
    for name in finder.split(asked):
        levels = [term for term in finder.known if _is_level_of(term, name)]
        chosen += levels if levels and not finder.get(name) else [finder.one(name, flag)]
    return list(dict.fromkeys(chosen))


def _is_level_of(term: str, name: str) -> bool:
    term, name = term.casefold(), name.strip().casefold()
    variables = sorted(factor.partition("=")[0] for factor in factors_of(term))
    return term.startswith(f"{name}=") or variables == [*_sorted_factors(with_stars(name))]

"""Which of a model's terms run along time: those of i(), and of classes of numbers or dates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sscp_cli.models.variables import CodedTerm, Variables
from sscp_cli.results.head import EventPath, time_of

# A class of two numbers is a dummy.
FEWEST_PERIODS = 3


def event_paths_of(terms: Sequence[CodedTerm], variables: Variables) -> Iterator[EventPath]:
    for term in terms:
        if term.is_class and (time := _time_in(term, variables)):
            yield from _along(time, term, variables)


def _time_in(term: CodedTerm, variables: Variables) -> str | None:
    """The class of i(), or else the class of numbers or dates that has the most levels."""
    if own := variables.indicators.get(term.label):
        return next(iter(own))
    classes = variables.recipe.classes_in(variables.terms[term.label])
    for name in sorted(classes, key=lambda name: -len(variables.levels[name])):
        levels = variables.levels[name].values()
        if len(levels) >= FEWEST_PERIODS and all(time_of(key[0]) is not None for key in levels):
            return name
    return None


def _along(time: str, term: CodedTerm, variables: Variables) -> Iterator[EventPath]:
    product, coded = variables.terms[term.label], set(term.columns)
    classes = variables.recipe.classes_in(product)
    rest = product._replace(factors=tuple(f for f in product.factors if f.column != time))
    place = classes.index(time)
    lines: dict[str, list[tuple[str, str | None]]] = defaultdict(list)
    for column, key in variables.levels[term.label].items():
        if column in coded or (time, key[place]) in term.references:
            subject = variables.recipe.level_name(rest, key[:place] + key[place + 1 :])
            lines[subject].append((key[place], column if column in coded else None))
    factors = frozenset(factor.text for factor in rest.factors)
    for subject, periods in lines.items():
        line = EventPath(time, subject, factors, tuple(periods), term.label in variables.indicators)
        if line.coefficients:
            yield line

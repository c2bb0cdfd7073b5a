"""The groupings of a formula's random effects, among the keys and effects of a planned table."""

from __future__ import annotations

from typing import NamedTuple

from sscp_cli.language.formula import RandomTerm
from sscp_cli.plan.spec import ModelSpec, Terms
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of


class Grouping(NamedTuple):
    """The random effects that share their levels, which are the combinations of some `columns`.

    `effect` is its place among the table's absorbed effects, or None if the columns are keys.
    `stored` are the same columns in the order in which the table crosses them.
    """

    name: str
    columns: tuple[str, ...]
    effect: int | None
    stored: tuple[str, ...]
    terms: tuple[RandomTerm, ...]


def groupings_in(table: Table, spec: ModelSpec) -> list[Grouping]:
    """The specification's groupings, in the table that was planned for it."""
    effects = {frozenset(effect): place for place, effect in enumerate(table.recipe.absorb)}
    found: dict[frozenset[str], Grouping] = {}
    for term in spec.random:
        columns = _labels(term.columns, table, spec)
        key = frozenset(columns)
        place = effects[key] if term.grouping in spec.formula_effects else None
        stored = columns if place is None else table.recipe.absorb[place]
        known = found.get(key, Grouping(term.name, columns, place, stored, ()))
        found[key] = known._replace(terms=(*known.terms, term))
    return [*found.values()]


def by_variables(table: Table, spec: ModelSpec) -> tuple[str, ...]:
    """The keys of a planned table that give each of their groups a fit of its own."""
    inner = {*_labels(spec.grouping_keys, table, spec)} - {*_labels(spec.by, table, spec)}
    return tuple(key for key in table.recipe.by if key not in inner)


def _labels(columns: Terms, table: Table, spec: ModelSpec) -> tuple[str, ...]:
    """What a planned table calls these columns of levels."""
    scope = finder_of(table).scope()
    scope.computed.update(table.recipe.computed)
    with scope.define_temporarily(spec.terms):
        return tuple(dict.fromkeys(map(scope.label, columns)))

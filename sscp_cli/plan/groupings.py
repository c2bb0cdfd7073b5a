"""The groupings of a formula's random effects, as the keys and absorbed effects of a table.

Random intercepts need only the level sums and pair counts that --absorb keeps. Random slopes need
each level's crossproducts, and so their groupings are keys.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from sscp_cli.language.formula import RandomTerm
from sscp_cli.language.names import Finder
from sscp_cli.language.tree import spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.agreement import effect_places
from sscp_cli.plan.resolver import renamed_key
from sscp_cli.plan.spec import ModelSpec, Terms
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset

# The term log(w)/w. Its sum under the weights w is that of log(w), which a likelihood needs.
LOG_WEIGHT = "log_weight_ratio"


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


def with_groupings(spec: ModelSpec, weight: str | None, source: Dataset | Table) -> ModelSpec:
    """The specification, with the keys, effects and terms that its random effects need."""
    if isinstance(source, Table):
        saved, columns = source.recipe, finder_of(source).columns
        log_weights = (
            [WrittenTerm.of(LOG_WEIGHT, "--formula")] if LOG_WEIGHT in source.names else []
        )
    else:
        saved, columns = Recipe(), Finder(source.columns)
        log_weights = [_log_weight_term(weight, columns)] if weight else []
    taken = [*columns.known, *saved.variables]
    keyed = _keyed(spec.random, saved)
    variables = {term.text for term in (*spec.vars, *spec.model_terms)}
    keys = _as_keys([column for term in keyed for column in term.columns], variables, taken)
    effects = [term.grouping for term in spec.random if term not in keyed]
    random = tuple(
        term._replace(columns=tuple(keys[c.text] for c in term.columns)) if term in keyed else term
        for term in spec.random
    )

    def with_sums(model: ModelSpec) -> ModelSpec:
        return replace(
            model,
            random=random,
            grouping_keys=tuple(keys.values()),
            formula_effects=(*model.formula_effects, *effects),
            extras={**model.extras, "weight": tuple(log_weights)},
        )

    return replace(with_sums(spec), centred=spec.centred and with_sums(spec.centred))


def _log_weight_term(weight: str, columns: Finder) -> WrittenTerm:
    """Its value is 0 in a row that is dropped for its weight, so that it causes no error."""
    w = spelled(column) if (column := columns.get(weight)) else f"({weight})"
    return WrittenTerm.of(f"{LOG_WEIGHT} := coalesce(if({w} > 0, log({w})/{w}, 0), 0)", "--formula")


def _keyed(terms: Sequence[RandomTerm], saved: Recipe) -> list[RandomTerm]:
    """The terms whose groupings are keys. Beside slopes all are, unless a table absorbs them."""
    sloped = {_column_set(term) for term in terms if term.slopes}
    return [
        term
        for term in terms
        if _column_set(term) in sloped or (sloped and not effect_places(saved, [term.grouping]))
    ]


def _column_set(term: RandomTerm) -> frozenset[str]:
    return frozenset(column.text for column in term.columns)


def _as_keys(
    columns: Sequence[WrittenTerm], variables: Collection[str], taken: Sequence[str]
) -> dict[str, WrittenTerm]:
    """Each column as a key, by its text. One that is also a variable gets a name of its own."""
    keys = {column.text: column for column in columns}
    for text in (text for text in keys if text in variables):
        names = [*taken, *(key.name for key in keys.values())]
        keys[text] = WrittenTerm.of(renamed_key(keys[text].tree, names), "--formula")
    return keys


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
    with scope.knowing(spec.terms):
        return tuple(dict.fromkeys(map(scope.label, columns)))

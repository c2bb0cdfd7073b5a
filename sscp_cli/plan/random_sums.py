"""What is summed for a formula's random effects.

Random intercepts need only the level sums and pair counts that --absorb keeps. Random slopes need
each level's crossproducts, and so their groupings are keys.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from sscp_cli.language.formula import RandomTerm
from sscp_cli.language.names import Finder
from sscp_cli.language.tree import spelled
from sscp_cli.language.written import WrittenTerm, renamed_key
from sscp_cli.plan.agreement import effect_places
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset

# The term log(w)/w. Its sum under the weights w is that of log(w), which a likelihood needs.
LOG_WEIGHT = "log_weight_ratio"


class RandomSums(NamedTuple):
    """The `keys` and absorbed `effects` that hold some random `terms`, and any `LOG_WEIGHT`."""

    terms: tuple[RandomTerm, ...]
    keys: tuple[WrittenTerm, ...]
    effects: tuple[WrittenTerm, ...]
    log_weights: tuple[WrittenTerm, ...]


def sums_for(
    terms: Sequence[RandomTerm],
    variables: Collection[str],
    weight: str | None,
    source: Dataset | Table,
) -> RandomSums:
    """What these terms need of a source, in a model that has these other `variables`."""
    if isinstance(source, Table):
        saved, columns = source.recipe, finder_of(source).columns
        has_logs = LOG_WEIGHT in source.names
        log_weights = (WrittenTerm.of(LOG_WEIGHT, "--formula"),) if has_logs else ()
    else:
        saved, columns = Recipe(), Finder(source.columns)
        log_weights = (_log_weight_term(weight, columns),) if weight else ()
    keyed = _keyed(terms, saved)
    keys = _as_keys([column for term in keyed for column in term.columns], variables, columns.known)
    renamed = (
        term._replace(columns=tuple(keys[c.text] for c in term.columns)) if term in keyed else term
        for term in terms
    )
    effects = (term.grouping for term in terms if term not in keyed)
    return RandomSums(tuple(renamed), tuple(keys.values()), tuple(effects), log_weights)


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
    columns: Sequence[WrittenTerm], variables: Collection[str], taken: Collection[str]
) -> dict[str, WrittenTerm]:
    """Each column as a key, by its text. One that is also a variable gets a name of its own."""
    keys = {column.text: column for column in columns}
    for text in (text for text in keys if text in variables):
        names = [*taken, *(key.name for key in keys.values())]
        keys[text] = WrittenTerm.of(renamed_key(keys[text].tree, names), "--formula")
    return keys

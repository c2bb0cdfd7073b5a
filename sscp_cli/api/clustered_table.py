"""Clustered errors from a saved table, when its keys say which cluster each group is in."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from sscp_cli.api.advice import refusal
from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.api.cluster_variables import ClusterVariables, named_terms
from sscp_cli.api.saved_tables import SavedTable
from sscp_cli.api.specification import Specification
from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.core.keys import Key
from sscp_cli.language.names import Finder, Names
from sscp_cli.language.scope import TRUTHS, Scope
from sscp_cli.language.written import WrittenTerm
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.reg import Sandwich
from sscp_cli.models.regression.robust import Meats, Sandwiches
from sscp_cli.query.derive import effect_levels
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.query.planning import QueryPlan
from sscp_cli.query.pseudo_observations import pseudo_observations
from sscp_cli.query.question import Question, Unanswerable
from sscp_cli.table.recipe import Recipe


def clustered_by_keys(
    given: AnalysisInput, saved: SavedTable, cluster: Names, cluster_type: str
) -> Sandwich:
    """Stand-in rows take the place of the second pass."""
    recipe = given.table.recipe
    definitions = named_terms(given)
    scope = _scope(saved, cluster, definitions)
    variables = ClusterVariables.of(cluster, cluster_type, scope, definitions)
    _require_keys(saved, variables, recipe)
    saved.table.require("--cluster", "n", "means", "scale", "intercept")
    sources = saved.sources_of(given.table)
    keys = KeyExpressions(sources.table.recipe, sources.table.sums.keys)
    levels = {n: keys.levels_of(variables.recipe, n, "--cluster") for n in variables.columns}
    clusters = variables.clusters(levels)
    effects = [effect_levels(keys, recipe, effect) for effect in recipe.absorb]

    def gathered(sandwiches: Sandwiches) -> Meats:
        def of_block(rows: tuple[Block, Array]) -> Meats:
            block, groups = rows
            absorbed = tuple(Coded(codes[groups], own) for codes, own in effects)
            ways = [way.take(groups) for way in clusters]
            return sandwiches.gather(replace(block, absorbed=absorbed), ways)

        labels = [*levels.values(), *effects]
        blocks = pseudo_observations(sources, sandwiches.variables, labels, sandwiches.is_delicate)
        return reduce(add, map(of_block, blocks))

    def sandwich(fits: Mapping[Key, Sequence[Fit]]) -> Callable[[Fit], Fit]:
        sandwiches = Sandwiches(fits, cluster_type, len(clusters))
        with np.errstate(all="ignore"):
            return partial(sandwiches.adjusted, meats=gathered(sandwiches) if fits else Meats({}))

    return sandwich


def _scope(saved: SavedTable, cluster: Names, definitions: Sequence[WrittenTerm]) -> Scope:
    """The table's own, in which any other name is taken for a column that only the rows have."""
    scope = QueryPlan(saved.table, Question()).scope
    known, defined = scope.columns, {*(written.name for written in definitions), *TRUTHS}
    names = [
        n for written in WrittenTerm.each(cluster, "--cluster", known) for n in _names(written)
    ]
    others = [name for name in names if not known.get(name) and name not in defined]
    scope.columns = Finder([*known.known, *others])
    return scope


def _names(written: WrittenTerm) -> Sequence[str]:
    """What does not parse, and calls no function, may be the unusual name of a column."""
    try:
        return written.tree.names()
    except UsageError:
        if written.name or "(" in written.text:
            return []
        return [written.text]


def _require_keys(saved: SavedTable, variables: ClusterVariables, analysed: Recipe) -> None:
    """All rows of a group must share a cluster, and a level of each absorbed effect."""
    keys = KeyExpressions(saved.table.recipe, saved.table.sums.keys)

    def lacking(recipe: Recipe, names: Sequence[str]) -> list[str]:
        return [recipe.definition(n) for n in names if not keys.over_keys(recipe.tree_of(n))]

    clusters = lacking(variables.recipe, variables.columns)
    effects = lacking(analysed, [name for effect in analysed.absorb for name in effect])
    if not clusters and not effects:
        return
    flag = "--cluster" if clusters else "--cluster beside the absorbed effect"
    by = [*map(keys.recipe.definition, keys.recipe.by), *clusters, *effects]
    error = refusal(
        Unanswerable(flag, clusters or effects),
        saved.table,
        saved.name,
        Specification(),
        Question(by=[*dict.fromkeys(by)]),
    )
    raise UsageError(f"{error}\nOr add --data with the files that the table was built from.")

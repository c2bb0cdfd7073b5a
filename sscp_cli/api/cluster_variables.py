"""What --cluster names: one or two ways, each a column, an expression or a crossing of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.core.block import Coded
from sscp_cli.core.errors import UsageError, listing
from sscp_cli.language.names import Names, as_list
from sscp_cli.language.scope import Scope
from sscp_cli.language.tree import spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.models.regression.clusters import Clusters
from sscp_cli.table.recipe import Recipe


@dataclass(frozen=True)
class ClusterVariables:
    """Each way of clustering as the columns that it crosses, and a recipe that defines those."""

    ways: tuple[tuple[str, ...], ...]
    recipe: Recipe

    @staticmethod
    def of(
        cluster: Names, kind: str, scope: Scope, definitions: Sequence[WrittenTerm]
    ) -> ClusterVariables:
        asked = WrittenTerm.each(cluster, "--cluster", scope.columns)
        with scope.knowing(definitions):
            crossings = [*map(scope.crossing, asked)]
        ways = tuple({frozenset(way): way for way in crossings}.values())
        if len(ways) > 2:
            names = listing(written.text for written in asked)
            raise UsageError(f"--cluster takes one or two columns, not {names}.\nName fewer.")
        if len(ways) == 2 and kind != "cr1":
            raise UsageError(f"--cluster-type {kind} is for one way of clustering.\nUse cr1.")
        columns = tuple(dict.fromkeys(name for way in ways for name in way))
        recipe = Recipe(required=columns, derived=tuple(scope.computed.items()))
        return ClusterVariables(ways, recipe.pruned())

    @property
    def columns(self) -> tuple[str, ...]:
        return self.recipe.required

    def clusters(self, levels: Mapping[str, Coded]) -> list[Clusters]:
        """For each way, from the levels of each of the `columns`."""
        parts = {name: Clusters.of(levels[name]) for name in self.columns}
        return [reduce(Clusters.crossed, (parts[name] for name in way)) for way in self.ways]


def named_terms(given: AnalysisInput) -> list[WrittenTerm]:
    """Whatever was given a name with `:=`, in a saved table or in the analysis."""
    recipes = [given.saved.table.recipe] if given.saved else []
    recipes.append(given.table.recipe)
    texts = [
        recipe.definition(label)
        for recipe in recipes
        for label in (*recipe.computed, *(term.label for term in recipe.terms))
        if spelled(label) == label
    ]
    texts += as_list(given.options.get("terms"))
    terms = (WrittenTerm.of(text, "--term") for text in texts)
    return [written for written in terms if written.name]

"""The recipe that a question amounts to: the table's own, with new terms, groups and effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from sscp_cli.core.errors import UsageError
from sscp_cli.design.roles import LEVEL, Roles, Selection, check_recipe
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import Finder, as_list
from sscp_cli.language.scope import TRUTHS, Scope
from sscp_cli.language.tree import Node, spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.query.question import Question, Unanswerable
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder, finder_of


class QueryPlan:
    """A question read in the scope of a table.

    `recipe` is as a build from the same rows would have it, but for the filter. `labels` are its
    variables and class terms that are wanted, or None if the table's own will do.
    """

    def __init__(self, table: Table, question: Question) -> None:
        self.table, self.question, self._finder = table, question, finder_of(table)
        self._keys = KeyExpressions(table.recipe, table.sums.keys)
        self._kinds = self._column_kinds()
        self.scope = self._scope()
        self._roles = Roles(self._selection(), self._kinds, self.scope)
        self.other_keys = self._other_keys()
        self._rolling = self._rolling_keys()
        recipe = self._with_terms()
        self.labels = self._wanted(recipe)
        self.recipe = self._with_groups(recipe)
        if self.labels is not None:
            complete = replace(self.recipe, patterns=False)
            check_recipe(complete, self._kinds, "The table", open_ended=False)

    def _column_kinds(self) -> dict[str, Kind]:
        recipe = self.table.recipe
        ordered = {name for name, _ in recipe.orders}
        levels = {*recipe.classes, *self._keys.text_keys, *ordered}
        return {n: Kind.TEXT if n in levels else Kind.NUMBER for n in self._finder.columns.known}

    def _scope(self) -> Scope:
        """The table's own, in which a key that was given a name goes by it."""
        recipe, scope = self.table.recipe, self._finder.scope()
        filtered = recipe.where.text_columns if recipe.where else ()
        scope.text_columns = {*scope.text_columns, *filtered, *self._keys.text_keys}
        scope.computed.update(recipe.computed)
        scope.classes += recipe.classes
        scope.numeric |= {*recipe.variables, *recipe.numeric_factors}
        for name in recipe.by:
            if name in recipe.computed and name == spelled(name) and name not in scope.named:
                tree = recipe.tree_of(name)
                if name in self._keys.text_keys:
                    scope.named[name] = Node("factor", (tree,), value=name)
                else:
                    scope.named[name] = replace(tree, is_whole=True, name=name)
        return scope

    def _selection(self) -> Selection:
        """What is asked for that the table does not have already."""
        question, columns = self.question, self.scope.columns
        by = WrittenTerm.each(question.by, "--by", columns)
        classes = self._absent(
            WrittenTerm.each(question.classes, "--class", columns), as_class=True
        )
        terms = self._absent(WrittenTerm.of(t, "--term", columns) for t in as_list(question.terms))
        model = self._absent(question.model_terms)
        defined = {written.name for written in (*by, *classes, *terms, *model)}
        lists = {"--by": by, "--class": classes, "--term": terms, "-x": model}
        for flag, asked in (*lists.items(), ("--absorb", question.absorbed or ())):
            if unknown := [own.text for own in asked if not self._is_known(own, defined)]:
                raise Unanswerable(flag, unknown)
        predictors = question.predictors
        return Selection(
            by=[written.text for written in by],
            classes=[written.text for written in classes],
            terms=[written.text for written in terms],
            responses=self._absent(question.responses),
            predictors=None if predictors is None else self._absent(predictors),
            controls=self._absent(question.controls),
            absorbed=question.absorbed or (),
        )

    def _absent(
        self, terms: Iterable[WrittenTerm], as_class: bool = False
    ) -> tuple[WrittenTerm, ...]:
        recipe = self.table.recipe
        finder = TermFinder(recipe.classes, recipe) if as_class else self._finder
        return tuple(written for written in terms if not finder.label_of(written))

    def _is_known(self, written: WrittenTerm, defined: set[str]) -> bool:
        """Whether the table has heard of every name in a term."""
        scope, text = self.scope, written.text
        if scope.columns.get(text) or text in scope.computed:
            return True
        level = LEVEL.fullmatch(text)
        if level and Finder(self.table.recipe.by).get(level[1]):
            return True
        try:
            names = written.tree.names()
        except UsageError:
            return False
        known = {*defined, *scope.named}
        return all(scope.columns.get(n) or n in known or n.lower() in TRUTHS for n in names)

    def _other_keys(self) -> list[tuple[str, ...]]:
        """One that the table has never heard of is left for the rows to explain."""
        asked, defined = self.question.other_keys, {*self._roles.by}
        return [self.scope.crossing(own) for own in asked if self._is_known(own, defined)]

    def _rolling_keys(self) -> list[str]:
        asked = WrittenTerm.each(self.question.rolling, "--rolling", self.scope.columns)
        if unknown := [own.text for own in asked if not self._is_known(own, {*self._roles.by})]:
            raise Unanswerable("--rolling", unknown)
        labels = [*map(self.scope.label, asked)]
        recipe = replace(self.table.recipe, derived=tuple(self.scope.computed.items()))
        if not all(self._keys.over_keys(recipe.tree_of(label)) for label in labels):
            raise Unanswerable("--rolling", [own.text for own in asked])
        return labels

    def _with_terms(self) -> Recipe:
        old, roles = self.table.recipe, self._roles
        classes = tuple(dict.fromkeys(self.scope.classes))
        if clash := ({*classes} - {*old.classes}) & {*old.variables, *old.numeric_factors}:
            raise Unanswerable("--class", sorted(clash))
        variables = (name for name in roles.named if name not in classes)
        held = {term.label for term in old.terms}
        return replace(
            old,
            variables=tuple(dict.fromkeys((*old.variables, *variables))),
            classes=classes,
            terms=(*old.terms, *(term for term in roles.terms if term.label not in held)),
            derived=tuple(self.scope.computed.items()),
            absorb=old.absorb if self.question.absorbed is None else self._effects(),
        )

    def _effects(self) -> tuple[tuple[str, ...], ...]:
        """Those that the table has are named and ordered as it has them, and come first."""
        asked = {frozenset(effect): effect for effect in self._roles.absorb}
        own = [effect for effect in self.table.recipe.absorb if asked.pop(frozenset(effect), None)]
        return (*own, *asked.values())

    def _wanted(self, recipe: Recipe) -> list[str] | None:
        old = self.table.recipe
        present = dict.fromkeys(map(old.owner_of, self.table.names))
        every = [*recipe.variables, *recipe.classes, *(term.label for term in recipe.terms)]
        finder = TermFinder(every, recipe)
        named = [
            finder.label_of(written)
            or recipe.owner_of(self._finder.get(written.text) or written.text)
            for written in self.question.model_terms
        ]
        if self.question.predictors is None:
            had = {*old.variables, *old.classes, *(term.label for term in old.terms)}
            named += [*present, *(label for label in every if label not in had)]
        # Effects cannot be summed by pattern, so deriving must choose the complete rows first.
        if all(label in present for label in named) and not (old.patterns and recipe.absorb):
            return None
        factors = (factor.column for label in named for factor in recipe.factors_of(label))
        return list(dict.fromkeys([*named, *(n for n in factors if n in recipe.classes)]))

    def _with_groups(self, recipe: Recipe) -> Recipe:
        old, by = self.table.recipe, self._groups(recipe)
        by = old.by if {*by} == {*old.by} else by
        recipe = replace(recipe, by=tuple(dict.fromkeys((*self._rolling, *by))))
        if recipe.absorb != old.absorb and recipe.absorb:
            recipe = replace(recipe, folds=0, seed=0)
        # A row that lacked one of these never reached the table.
        needed = dict.fromkeys(chain(old.required, old.by, *old.absorb))
        roles = {*recipe.by, *chain(*recipe.absorb)}
        return replace(recipe, required=tuple(n for n in needed if n not in roles)).pruned()

    def _groups(self, recipe: Recipe) -> Sequence[str]:
        if self.question.pool:
            return ()
        if self._roles.by:
            return self._roles.by
        new = [label for label in self.labels or () if label not in self._finder.known]
        columns = [factor.column for label in new for factor in recipe.factors_of(label)]
        columns += chain(*(own for own in recipe.absorb if own not in self.table.recipe.absorb))
        columns += chain(*self.other_keys, self._rolling)
        used = {key for name in columns for key in self._keys.used_by(recipe.tree_of(name))}
        return [name for name in self.table.recipe.by if name not in used]

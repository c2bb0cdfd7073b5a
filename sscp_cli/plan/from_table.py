"""From a table that is already summed to the one that a specification needs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from sscp_cli.core.errors import Unanswerable, UsageError, listing, quote, warn
from sscp_cli.core.keys import inferred_kind
from sscp_cli.core.spelling import TRUTH_NUMBERS
from sscp_cli.core.sums import Sums
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import Finder
from sscp_cli.language.scope import Scope
from sscp_cli.language.tree import Node, spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.advice import refusal
from sscp_cli.plan.guessed_classes import numeral_among, refuse_numerals, was_guessed
from sscp_cli.plan.inputs import SavedTable
from sscp_cli.plan.options import VarsOptions
from sscp_cli.plan.resolver import LEVEL, Resolver, check_recipe
from sscp_cli.plan.spec import ModelSpec, parse_for_table
from sscp_cli.query.class_effects import terms_behind
from sscp_cli.query.classes import text_classes
from sscp_cli.query.derivation import map_of
from sscp_cli.query.derive import derive_sums
from sscp_cli.query.filtering import filter_groups
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.column_type import Role
from sscp_cli.table.limits import Limits
from sscp_cli.table.recipe import GroupMeans, Recipe
from sscp_cli.table.saved_levels import table_levels
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder, finder_of

_KINDS = {Role.NUMBER: Kind.NUMBER, Role.CATEGORY: Kind.CATEGORY, Role.TEXT: Kind.TEXT}


class TableQuery:
    """A specification resolved against the variables and keys of a table.

    `recipe` is as a build from the same rows would have it, but for the filter. `labels` are its
    variables and class terms that are wanted, or None if the table's own will do. The groups
    are the specification's `by`, none under `pool`, and otherwise the keys that nothing else uses.
    """

    def __init__(self, table: Table, spec: ModelSpec, pool: bool = False) -> None:
        self.table, self.spec, self.pool, self._finder = table, spec, pool, finder_of(table)
        self._keys = KeyExpressions(table.recipe, table.sums.keys)
        self._kinds = self._column_kinds()
        self.scope = self._scope()
        self._resolver = Resolver(self._new_terms(), self._kinds, self.scope)
        self._key_columns = self._crossings_of_keys()
        self._rolling = self._rolling_keys()
        recipe = self._with_terms()
        self.labels = self._wanted(recipe)
        if absorbed := {term.label for term in terms_behind(table, recipe) if term}:
            self.labels = self._wanted_beside(recipe, absorbed)
            recipe = recipe.only(self.labels)
        self.recipe = self._with_groups(recipe)
        if self.labels is not None:
            # Derived sums hold complete rows, and their fourth moments go unused beside effects.
            derived = replace(self.recipe, patterns=False, sandwich=False)
            check_recipe(derived, self._kinds, "The table", open_ended=False)

    def _column_kinds(self) -> dict[str, Kind]:
        """What each column held on the rows. Where no type is recorded, its levels must tell."""
        recipe = self.table.recipe
        levels = {*self._keys.text_keys, *(name for name, _ in recipe.orders)}
        kinds = dict.fromkeys(levels, Kind.TEXT)
        kinds |= {name: _KINDS[type_.role] for name, type_ in recipe.types if type_.role}
        kinds |= dict.fromkeys((*recipe.classes, *self._keys.mixed_keys), Kind.TEXT)
        return {name: kinds.get(name, Kind.NUMBER) for name in self._finder.columns.known}

    def refuse_guessed_numbers(self, derived: Table) -> None:
        """Refuse a key of text that looks like numbers as a predictor, as on the rows.

        One with a level that is no number can only be a class, and is one with a warning.
        """
        old, spec = self.table.recipe, self.spec
        given = {*old.classes, *(self.scope.columns.get(term.text) for term in spec.classes)}
        for name in derived.recipe.classes:
            is_new = name not in given and old.type_of(name)
            if is_new and was_guessed(name, self._kinds, spec.model_terms):
                levels = table_levels(derived.select_effects(())).get(name, ())
                if inferred_kind(levels).is_numeric:
                    refuse_numerals(name, levels, f"write I({spelled(name)} + 0)")
                elif name in self._keys.mixed_keys or numeral_among(levels):
                    warn(
                        f"The key {quote(name)} is taken as a class, since some of its levels "
                        f"are not numbers. To say that it is one, write factor({spelled(name)})."
                    )

    def _scope(self) -> Scope:
        """The table's scope, in which a key that was given a name goes by it."""
        recipe, scope = self.table.recipe, self._finder.scope()
        filtered = recipe.where.text_columns if recipe.where else ()
        scope.text_columns = {*scope.text_columns, *filtered, *self._keys.text_keys}
        scope.text_columns |= text_classes(self.table)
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

    def _new_terms(self) -> ModelSpec:
        """The specification, without what the table has already."""
        spec = self.spec.map_model(self._absent)
        spec = replace(
            spec, classes=self._absent(spec.classes, as_class=True), terms=self._absent(spec.terms)
        )
        lists = {
            "--by": (*spec.by, *spec.grouping_keys),
            "--class": spec.classes,
            "--term": spec.terms,
            "-x": spec.model_terms,
        }
        defined = {written.name for terms in lists.values() for written in terms}
        for flag, asked in (*lists.items(), ("--absorb", spec.effects)):
            if unknown := [term.text for term in asked if not self._is_known(term, defined)]:
                raise Unanswerable(flag, unknown)
        return spec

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
        return all(scope.columns.get(n) or n in known or n.lower() in TRUTH_NUMBERS for n in names)

    def _crossings_of_keys(self) -> list[tuple[str, ...]]:
        """The columns of keys such as --cluster. One that the table lacks is left to the rows."""
        asked, defined = self.spec.key_terms, {*self._resolver.by}
        return [self.scope.crossing(term) for term in asked if self._is_known(term, defined)]

    def _rolling_keys(self) -> list[str]:
        asked = self.spec.rolling
        if unknown := [
            term.text for term in asked if not self._is_known(term, {*self._resolver.by})
        ]:
            raise Unanswerable("--rolling", unknown)
        labels = [*map(self.scope.label, asked)]
        recipe = replace(self.table.recipe, derived=tuple(self.scope.computed.items()))
        if not all(self._keys.over_keys(recipe.tree_of(label)) for label in labels):
            raise Unanswerable("--rolling", [term.text for term in asked])
        return labels

    def _with_terms(self) -> Recipe:
        old, resolver = self.table.recipe, self._resolver
        classes = tuple(dict.fromkeys(self.scope.classes))
        if clash := ({*classes} - {*old.classes}) & {*old.variables, *old.numeric_factors}:
            raise Unanswerable("--class", sorted(clash))
        variables = (name for name in resolver.named if name not in classes)
        held = {term.label: term.meaning for term in old.terms}
        if redefined := [
            t.label for t in resolver.terms if held.get(t.label, t.meaning) != t.meaning
        ]:
            raise UsageError(
                f"The table has another term called {listing(redefined)}.\nChoose another name."
            )
        return replace(
            old,
            variables=tuple(dict.fromkeys((*old.variables, *variables))),
            classes=classes,
            terms=(*old.terms, *(term for term in resolver.terms if term.label not in held)),
            derived=tuple(self.scope.computed.items()),
            absorb=old.absorb if self.spec.keeps_effects else self._effects(),
        )

    def _effects(self) -> tuple[tuple[str, ...], ...]:
        """Those that the table has are named and ordered as it has them, and come first."""
        asked = {frozenset(effect): effect for effect in self._resolver.absorb}
        held = [effect for effect in self.table.recipe.absorb if asked.pop(frozenset(effect), None)]
        return (*held, *asked.values())

    def _wanted(self, recipe: Recipe) -> list[str] | None:
        """The `_labels`, or None if the table has them all."""
        old, labels = self.table.recipe, self._labels(recipe)
        # Effects cannot be summed by pattern, so deriving must choose the complete rows first.
        is_held = {*labels} <= {*map(old.owner_of, self.table.names)}
        return None if is_held and not (old.patterns and recipe.absorb) else labels

    def _labels(self, recipe: Recipe) -> list[str]:
        """The variables and terms that the specification uses, and the classes in those."""
        old = self.table.recipe
        present = dict.fromkeys(map(old.owner_of, self.table.names))
        every = recipe.labels
        finder = TermFinder(every, recipe)
        named = [
            finder.label_of(written)
            or recipe.owner_of(self._finder.get(written.text) or written.text)
            for written in self.spec.model_terms
        ]
        if self.spec.x is None:
            had = {*old.labels}
            named += [*present, *(label for label in every if label not in had)]
        factors = (factor.column for label in named for factor in recipe.factors_of(label))
        return list(dict.fromkeys([*named, *(n for n in factors if n in recipe.classes)]))

    def _wanted_beside(self, recipe: Recipe, absorbed: set[str]) -> list[str]:
        """The labels, where the effects are made of these terms, which are no defaults."""
        labels = self._labels(recipe)
        return labels if self.spec.x is not None else [n for n in labels if n not in absorbed]

    def _with_groups(self, recipe: Recipe) -> Recipe:
        old, by = self.table.recipe, [*self._groups(recipe), *self._resolver.grouping_keys]
        by = [*old.by] if {*by} == {*old.by} else by
        recipe = replace(recipe, by=tuple(dict.fromkeys((*self._rolling, *by))))
        if recipe.absorb != old.absorb and recipe.absorb:
            recipe = replace(recipe, folds=0, seed=0)
        # A row that lacked one of these never reached the table.
        needed = dict.fromkeys(chain(old.required, old.by, *old.absorb))
        roles = {*recipe.by, *chain(*recipe.absorb)}
        recipe = replace(recipe, required=tuple(n for n in needed if n not in roles)).pruned()
        if not old.types:
            return recipe
        return recipe.keeping_codes(self._keys.has_codes, but=old.computed).with_computed_types()

    def _groups(self, recipe: Recipe) -> Sequence[str]:
        if self.pool:
            return ()
        if self._resolver.by:
            return self._resolver.by
        new = [label for label in self.labels or () if label not in self._finder.known]
        columns = [factor.column for label in new for factor in recipe.factors_of(label)]
        columns += chain(
            *(effect for effect in recipe.absorb if effect not in self.table.recipe.absorb)
        )
        columns += chain(*self._key_columns, self._rolling, self._resolver.grouping_keys)
        used = {key for name in columns for key in self._keys.used_by(recipe.tree_of(name))}
        return [name for name in self.table.recipe.by if name not in used]


def query_table(
    saved: SavedTable, spec: ModelSpec, pool: bool, limits: Limits, among: Sequence[ModelSpec] = ()
) -> Table:
    """The table that a build of this specification would have given, or else a refusal.

    `among` are all the models of an analysis, which the refusal's advice provides for. Without any
    it is a slice, to be saved or described, and so keeps its patterns of missing values.
    """
    try:
        return _derive(saved.table, spec, pool, limits, keeps_patterns=not among)
    except Unanswerable as error:
        others = (other for other in among if other is not spec)
        raise refusal(error, saved, [spec, *others]) from None


def _derive(
    table: Table, spec: ModelSpec, pool: bool, limits: Limits, keeps_patterns: bool
) -> Table:
    query, built = TableQuery(table, spec, pool), table.recipe
    if spec.where is not None:
        table = filter_groups(table, spec.where, query.scope)
    recipe = replace(query.recipe, where=table.recipe.where)
    table = table.select_effects(
        [i for i, effect in enumerate(built.absorb) if effect in recipe.absorb]
    )
    same_rows = (recipe.where, recipe.by) == (built.where, built.by)
    if same_rows and query.labels is None and recipe.absorb == table.recipe.absorb:
        return table
    derived = derive_sums(table, recipe, query.labels, limits, keeps_patterns)
    query.refuse_guessed_numbers(derived)
    return replace(derived, is_slice=True)


def centre_terms(
    table: Table, spec: ModelSpec, parts: Sequence[str], by: tuple[str, ...], limits: Limits
) -> Table:
    """A table of a model's centred terms, from a listwise table of the `parts` they are made of.

    Each group of the keys in `by` is centred at its own means.
    """
    if table.recipe.pairwise:
        raise UsageError(
            "center() needs one set of rows, and in a pairwise table each entry has its own.\n"
            "Use --missing patterns instead."
        )
    table.require("center()", "means", "intercept")
    query, old = TableQuery(table, ModelSpec(spec.y, spec.x, spec.extras)), table.recipe
    computed = tuple(query.scope.computed.items())
    recipe = replace(query.recipe, by=old.by, required=old.required, derived=computed)
    labels = query.labels or []
    if spec.x is None:
        named = {finder_of(table).label_of(term) for term in spec.model_terms}
        labels = [n for n in labels if n in named or n not in parts or n in old.classes]
    nodes = {node.text: node for _, column in computed for node in column.written.centres}
    means = _means(table, [*nodes.values()], by)
    try:
        return derive_sums(table, replace(recipe, means=means).pruned(), labels, limits)
    except Unanswerable as error:
        raise UsageError(
            f"The sums do not determine {listing(error.items)}.\n"
            "Write it as a product, such as g*center(x), in which a class only multiplies."
        ) from None


def _means(table: Table, centres: Sequence[Node], by: tuple[str, ...]) -> GroupMeans:
    """The weighted mean of what each call of center() is of, in each group of these keys."""
    texts = tuple(node.text for node in centres)
    try:
        linear = map_of(table, [node.args[0] for node in centres])
    except Unanswerable as error:
        raise UsageError(
            f"center() needs numbers, and {quote(error.items[0])} is a class here.\n"
            "Leave out center(), or centre a test, as in center(g == 'a')."
        ) from None
    stack = linear.moments(table.sums.moments.align(linear.sources), texts)
    groups = Sums.of(table.sums.keys, stack).regroup(table.sums.keys.select(by))
    center = groups.moments.center
    values, lows = (tuple(map(tuple, part.tolist())) for part in (center.hi, center.low))
    return GroupMeans(by, texts, tuple(groups.keys), values, lows)


def slice_table(saved: SavedTable, options: VarsOptions) -> Table:
    """Some groups or variables of a table, or its groups joined, as a table to keep."""
    spec = parse_for_table(options, None, saved.table)
    table = query_table(saved, spec, options.pool, options.limits)
    if spec.centred:
        raise UsageError(
            "center() depends on the rows that are analysed, so no table keeps it.\n"
            "Keep the variable itself, and centre it in the analysis."
        )
    if spec.x is None:
        return table
    finder = finder_of(table)
    labels = [finder.label_of(term) or finder.one(term.text) for term in spec.x]
    return _with_only(table, {*map(table.recipe.owner_of, labels)})


def _with_only(table: Table, labels: set[str]) -> Table:
    """These variables and terms, with the classes that they need, on the same rows."""
    old = table.recipe
    recipe = replace(old.only(labels), features=False)
    kept = {*labels, *recipe.classes}
    names = [name for name in table.names if old.owner_of(name) in kept]
    if len(names) == len(table.names) and not table.is_slice:
        return table
    if not old.keeps_incomplete_rows:
        # The rows that lacked a variable stay out, so a second pass must still look at it.
        in_use = {*recipe.numeric_columns, *recipe.label_columns}
        gone = [name for name in (*old.numeric_columns, *old.label_columns) if name not in in_use]
        lacked = [name for name in dict.fromkeys(gone) if name in table.counts.missing]
        recipe = replace(recipe, required=(*recipe.required, *lacked))
    narrow = table.with_sums(table.sums.align(names))
    return replace(narrow, recipe=recipe, is_slice=True)

"""The `build` command for a table that answers what a saved one cannot."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import chain
from operator import add

from sscp_cli.core.errors import UsageError
from sscp_cli.core.keys import Keys
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.naming import pattern_for
from sscp_cli.language.names import Finder
from sscp_cli.language.tokens import scan
from sscp_cli.language.tree import FUNCTIONS, Node, is_plain_name, spelled
from sscp_cli.language.written import WrittenTerm, renamed_key
from sscp_cli.plan.options import DEFAULT_FOLDS
from sscp_cli.plan.spec import ModelSpec
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.column_type import Role
from sscp_cli.table.entry import Entry
from sscp_cli.table.read_options import reading_flags
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of

NEW_TABLE = "new.sscp.parquet"
# What stands for inputs that cannot be named.
PLACEHOLDER = "DATA"
# With more inputs than the first, a wildcard is looked for. No more than the second are listed.
FEW_INPUTS, MOST_INPUTS = 3, 40
_LEVEL = re.compile(r"""([^=<>!(:]+)=(?![='"])""")


class Rebuild:
    """A table like a saved one, from the same rows, that answers the models of one analysis.

    Each column has the role that the analysis gives it, and otherwise the one that it has in the
    saved table. The `specs` differ only in their formulas. One that `keeps_classes` has the saved
    classes even where they become keys too.
    """

    def __init__(self, table: Table, specs: Sequence[ModelSpec], keeps_classes: bool) -> None:
        self.table, self.recipe, self.specs, self.spec = table, table.recipe, specs, specs[0]
        self.finder, self.keeps_classes = finder_of(table), keeps_classes
        self.columns = self.finder.columns

    @property
    def command(self) -> Remedy:
        return reduce(
            add,
            [
                Remedy("sscp", "build", *self.inputs),
                *map(self._model_flags, self.specs),
                _each("--absorb", self._effects_beside_formulas),
                _each("--class", self._classes),
                _each("--term", self._terms),
                Remedy(*reading_flags(self.table.reading)),
                self._settings(),
                Remedy("-o", NEW_TABLE),
            ],
        )

    @cached_property
    def inputs(self) -> list[str]:
        """The arguments that name the table's inputs."""
        entries = [
            entry for entry in self.table.ledger if not (entry.removed or entry.is_deduction)
        ]
        names = [*dict.fromkeys(map(_argument_for, entries))]
        if not names or PLACEHOLDER in names:
            return [PLACEHOLDER]
        if self._has_duplicates:
            names = [*map(_argument_for, entries)]
        elif len(names) > FEW_INPUTS and (pattern := pattern_for(names)):
            names = [pattern]
        return names if len(names) <= MOST_INPUTS else [PLACEHOLDER]

    @cached_property
    def _has_duplicates(self) -> bool:
        digests = [entry.digest for entry in self.table.ledger if entry.is_counted]
        return len({*digests}) < len(digests)

    @property
    def robust_needs_rows(self) -> bool:
        """Whether --robust was asked for, and fourth moments cannot give it."""
        is_from_sums = self.spec.robust in ("hc0", "hc1") and not self._effects
        return bool(self.spec.robust) and not is_from_sums

    @property
    def has_effects_as_keys(self) -> bool:
        """Whether some new key is there only to tell an absorbed effect's levels apart."""
        kept = chain(*self.recipe.absorb) if self.spec.keeps_effects else ()
        new = {self._name_of(key) for key in self._keys} - {*self.recipe.by}
        return not new.isdisjoint(kept)

    # What the analysis mentions

    def _mentions(self, terms: Iterable[WrittenTerm]) -> set[str]:
        """The names, labels and parts that these terms use, as the saved table has them."""
        names = Finder(
            [*self.columns.known, *self.finder.known, *self.recipe.computed],
            exact=self.finder.exact,
        )
        found: set[str] = set()
        for term in terms:
            if label := self.finder.label_of(term):
                found.add(owner := self.recipe.owner_of(label))
                found.update(factor.column for factor in self.recipe.factors_of(owner))
            elif not is_expression(term, self.columns):
                level = None if names.get(term.text) else _LEVEL.match(term.text)
                found.add(level[1].strip() if level else term.text)
            else:
                found.update(text for node in term.tree.walk() for text in _spellings(node))
        return {names.get(text) or text for text in found}

    @cached_property
    def _model_terms(self) -> list[WrittenTerm]:
        """The terms of all the models, with the variables that they take by default."""
        return [term for spec in self.specs for term in self._terms_of(spec)]

    def _terms_of(self, spec: ModelSpec) -> list[WrittenTerm]:
        return [*spec.model_terms, *self._defaults(spec), *self._dropped]

    @cached_property
    def _mentioned(self) -> set[str]:
        spec = self.spec
        where = [WrittenTerm.of(spec.where, "--where")] if spec.where else []
        effects = (term for each in self.specs for term in each.effects)
        others = (*spec.by, *spec.rolling, *spec.classes, *spec.terms, *spec.key_terms)
        return self._mentions([*self._model_terms, *effects, *others, *where])

    def _defaults(self, spec: ModelSpec) -> list[WrittenTerm]:
        """The saved table's variables and terms that a model takes without naming them."""
        if spec.x is not None:
            return []
        roles = (*spec.by, *spec.rolling, *spec.key_terms, *spec.effects)
        taken = {name for term in roles for name in self._crossed_columns(term)}
        taken |= self._mentions(spec.y)
        taken -= {*self.recipe.classes} if self.keeps_classes else set()
        owners = dict.fromkeys(map(self.recipe.owner_of, self.finder.known))
        return [WrittenTerm.of(n, "-x", self.columns) for n in owners if n not in taken]

    @cached_property
    def _dropped(self) -> list[WrittenTerm]:
        """What the analysis's --drop took out of the saved table, and must find in the new one."""
        labels = (*self.recipe.variables, *(term.label for term in self.recipe.numeric_terms))
        absent = (label for label in labels if label not in self.finder.known)
        return [WrittenTerm.of(self.recipe.definition(n), "-x", self.columns) for n in absent]

    def _crossed_columns(self, term: WrittenTerm) -> list[str]:
        """The columns that a key or an effect is, or crosses."""
        if not is_expression(term, self.columns):
            return [self.finder.get(term.text) or term.text]
        parts = [] if term.name else term.tree.factors()
        return [self.columns.get(part.value) or part.value for part in parts if not part.args]

    def _name_of(self, item: str) -> str:
        """What a table calls the key of this item of --by."""
        term = WrittenTerm.of(item, "--by", self.columns)
        known = Finder([*self.columns.known, *self.recipe.by]).get(term.label)
        if known or term.name or not is_expression(term, self.columns):
            return known or term.label
        return term.tree.inside() if term.tree.args else term.tree.value

    # What is summed

    def _model_flags(self, spec: ModelSpec) -> Remedy:
        """The flags that sum one model's terms."""
        terms = self._terms_of(spec)
        if not spec.y:
            items = dict.fromkeys(map(self._in_list, terms))
            return self.columns.as_flags("--vars", [*items])
        if spec.formula is not None and self._can_stand(spec):
            return Remedy("-f", spec.formula)
        left = ", ".join(dict.fromkeys(map(self._in_formula, spec.y)))
        right = " + ".join(dict.fromkeys(map(self._in_formula, terms[len(spec.y) :])))
        return Remedy("-f", f"{left} ~ {right or 1}")

    def _can_stand(self, spec: ModelSpec) -> bool:
        """Whether a formula, as it was typed, has build sum just what its model needs."""
        has_dot = any(token[:2] == ("symbol", ".") for token in scan(spec.formula or ""))
        has_others = self._dropped or any(t.source.flag != "--formula" for t in spec.extra_terms)
        return not (has_dot or has_others or (spec.formula_effects and self._effects_are_keys))

    def _plain_name(self, term: WrittenTerm) -> WrittenTerm:
        """The term as the saved table labels it, and for a level, its class."""
        if term.name:
            return WrittenTerm.of(term.name, "-x")
        if label := self.finder.label_of(term):
            return WrittenTerm.of(self.recipe.owner_of(label), "-x", self.columns)
        if is_expression(term, self.columns):
            return term
        (name,) = self._mentions([term])
        return WrittenTerm.of(name, "-x", self.columns)

    def _in_list(self, term: WrittenTerm) -> str:
        return self._plain_name(term).text

    def _in_formula(self, term: WrittenTerm) -> str:
        term = self._plain_name(term)
        if term.text in self.recipe.classes or not is_expression(term, self.columns):
            is_bare = term.text not in self.recipe.computed or is_plain_name(term.text)
            if is_bare:
                return spelled(term.text)
        return term.tree.text if term.tree.op in FUNCTIONS else f"I({term.tree.text})"

    @cached_property
    def _effects(self) -> list[str]:
        """The effects that the analysis absorbs, as --absorb takes them."""
        if self.spec.keeps_effects:
            return ["*".join(map(self._as_effect, effect)) for effect in self.recipe.absorb]
        return [*dict.fromkeys(term.text for spec in self.specs for term in spec.effects)]

    def _as_effect(self, column: str) -> str:
        """Outside I(...), a product of columns would cross them."""
        if column not in self.recipe.computed:
            return spelled(column)
        return f"I{column}" if column.startswith("(") else self.recipe.definition(column)

    @property
    def _effects_are_keys(self) -> bool:
        """Clustered errors need each effect as a key, from which an analysis can absorb it."""
        return bool(self.spec.key_terms) and not self.spec.keeps_effects

    @property
    def _effects_beside_formulas(self) -> list[str]:
        if self._effects_are_keys:
            return []
        stand = (spec for spec in self.specs if self._can_stand(spec))
        in_formulas = {term.text for spec in stand for term in spec.formula_effects}
        return [text for text in self._effects if text not in in_formulas]

    @cached_property
    def _keys_in_models(self) -> list[str]:
        """The saved table's keys that terms use, and which so make no groups."""
        terms = (*self._model_terms, *self.spec.terms, *self.spec.classes)
        return self._keys_among(term for term in terms if not self.finder.label_of(term))

    def _keys_among(self, terms: Iterable[WrittenTerm]) -> list[str]:
        used = self._mentions(terms)
        return [key for key in self.recipe.by if {key, self.recipe.tree_of(key).text} & used]

    def _is_text(self, key: str) -> bool:
        """Whether a key of the saved table is a class when a model names it."""
        type_ = self.recipe.type_of(key)
        if type_ and type_.role:
            return type_.role is not Role.NUMBER
        return not self.table.sums.keys.column(key).inferred_kind.is_numeric

    @cached_property
    def _classes(self) -> list[str]:
        recipe, listed = self.recipe, {*map(self._in_list, self._model_terms)}
        is_key = {*map(self._name_of, self._keys)} - self._mentions(self._model_terms)
        names = [name for name in recipe.classes if name in self._mentioned - is_key]
        # A formula makes these classes by itself: factor(x) beside the number x, and text.
        names = [name for name in names if not (self.spec.y and name.startswith("factor("))]
        names += [
            key
            for key in filter(self._is_text, self._keys_in_models)
            if (key in listed and not self.spec.y) or self._is_named(key)
        ]
        typed = (self._with_definition(term.text) for term in self.spec.classes)
        return [*{self._name_of(t): t for t in (*map(recipe.definition, names), *typed)}.values()]

    def _is_named(self, key: str) -> bool:
        """Whether a computed key has a name of its own, which only its definition can give it."""
        return key in self._mentioned and self.recipe.definition(key) != key

    def _with_definition(self, text: str) -> str:
        name = Finder(self.recipe.computed).get(text)
        return self.recipe.definition(name) if name else text

    @cached_property
    def _terms(self) -> list[str]:
        """The definitions of the names that the analysis uses, and its own --term."""
        labels = (term.label for term in self.recipe.terms if term.label in self._mentioned)
        names = [label for label in labels if is_plain_name(label)]
        elsewhere = {*map(self._name_of, (*self._classes, *self._keys))}
        names += [key for key in self.recipe.by if self._is_named(key) and key not in elsewhere]
        items = {name: self.recipe.definition(name) for name in names}
        items |= {term.label: term.text for term in self.spec.terms}
        return [*(items | {t.name: t.text for t in self._model_terms if t.name}).values()]

    # How the rows are chosen and grouped

    @cached_property
    def _keys(self) -> list[str]:
        """The items of --by. For clustered errors, they must determine the clusters and effects."""
        spec, recipe = self.spec, self.recipe
        effects = WrittenTerm.each(self._effects, "--absorb", self.columns)
        used = {*self._keys_in_models, *self._keys_among(() if spec.keeps_effects else effects)}
        groups = [term.text for term in spec.by] or [key for key in recipe.by if key not in used]
        items = [*map(self._with_definition, (*groups, *(term.text for term in spec.rolling)))]
        for key in (key for each in self.specs for key in each.grouping_keys):
            items += self._keys_that_determine(key)
        if spec.key_terms:
            named = {t.name: WrittenTerm.of(t.tree.text, "--term") for t in spec.terms if t.name}
            for term in (*spec.key_terms, *effects):
                items += self._keys_that_determine(named.get(term.text, term))
        # A filter or another key may go by the name of a key that is no longer asked for.
        items += [recipe.definition(k) for k in recipe.by if self._is_named(k) and k not in used]
        return [*{self._name_of(item): item for item in reversed(items)}.values()][::-1]

    def _keys_that_determine(self, term: WrittenTerm) -> Iterator[str]:
        """For each part of a crossing, the saved keys that it is made of, or else the part."""
        recipe = self.recipe
        if not is_expression(term, self.columns):
            yield self._with_definition(self.columns.get(term.text) or term.text)
            return
        keys = KeyExpressions(recipe, Keys.of(recipe.keys, ()))
        for part in term.tree.factors():
            names = (keys.over_keys(part) or part).names()
            if {*names} <= {*recipe.by} or part.op == "column":
                yield from map(recipe.definition, names)
            else:
                yield term.text if part is term.tree else part.text

    def _unambiguous_keys(self) -> list[str]:
        """The items of --by, in which a key that is also summed as a number has another name."""
        summed = {*map(self._in_list, self._model_terms), *(term.label for term in self.spec.terms)}
        summed |= {*map(self._name_of, self._terms)}
        summed -= {*map(self._name_of, self._classes)}
        taken, items = [*self.columns.known, *self.recipe.computed, *self._mentioned], []
        for item in self._keys:
            if (name := self._name_of(item)) in summed:
                item = renamed_key(self._tree_of(item, name), taken)
                taken.append(self._name_of(item))
            items.append(item)
        return items

    def _tree_of(self, item: str, name: str) -> Node:
        term = WrittenTerm.of(item, "--by", self.columns)
        return term.tree if is_expression(term, self.columns) else self.recipe.tree_of(name)

    def _settings(self) -> Remedy:
        """The saved table's options that the analysis allows, with its filter and its groups."""
        recipe, spec = self.recipe, self.spec
        tests = [*dict.fromkeys(filter(None, (recipe.where and recipe.where.text, spec.where)))]
        where = " and ".join(f"({test})" for test in tests) if tests[1:] else "".join(tests)
        sandwich = bool(spec.robust) and not self.robust_needs_rows
        is_numeric = not (spec.y or self._classes)
        keeps_gaps = recipe.patterns or (recipe.pairwise and is_numeric)
        # Without folds, --cv leaves out each group in turn, which takes groups that stay apart.
        lacks_folds = spec.cv and (bool(spec.rolling) or not self._keys)
        values: dict[str, str | int | None] = {"--weight": recipe.weight, "--freq": recipe.freq}
        if not self._effects:
            values["--folds"] = recipe.folds or (DEFAULT_FOLDS if lacks_folds else 0)
            values["--seed"] = recipe.seed
        if keeps_gaps and not (self._effects or sandwich):
            values["--missing"] = recipe.missing
        switches = {"--sandwich": sandwich, "--allow-duplicates": self._has_duplicates}
        return (
            Remedy(*(flag for flag, is_on in switches.items() if is_on))
            + _each("--where", [where] if where else [])
            + self.columns.as_flags("--by", self._unambiguous_keys())
            + Remedy(*chain(*((flag, value) for flag, value in values.items() if value)))
        )


def is_expression(term: WrittenTerm, columns: Finder) -> bool:
    """Whether a term is more than a name, a level or a wildcard."""
    text = term.text
    if columns.get(text) or _LEVEL.match(text) or text.startswith("*") or text.endswith("*"):
        return False
    try:
        return bool(term.name or term.tree.args or (text.startswith("`") and not term.parsed))
    except UsageError:
        if {*text} & {*"*^(/"} and not term.source.flag.startswith(("--by", "--class")):
            raise
        return False


def _spellings(node: Node) -> tuple[str, ...]:
    """What a table may call this part of a term."""
    if node.args:
        return node.text, node.inside()
    return (node.value,) if node.op == "column" else ()


def _each(flag: str, items: Iterable[str]) -> Remedy:
    return Remedy(*(word for item in items for word in (flag, item)))


def _argument_for(entry: Entry) -> str:
    """The path of an input, or that of the Delta table which it is a file of."""
    if entry.name in ("-", "(in memory)") or entry.name.startswith(("/dev/", "/proc/")):
        return PLACEHOLDER
    root = entry.name.removesuffix(entry.member.path) if entry.member else entry.name
    return root.rstrip("/") or "."

"""How columns of data become the variables of a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from sscp_cli.core.dd import DD
from sscp_cli.core.errors import DataError, quote
from sscp_cli.core.keys import Key, KeyKind, Keys, level_order
from sscp_cli.core.sums import Sums
from sscp_cli.language.expression import DATE, NUMBER, Expression
from sscp_cli.language.terms import Factor, Term, column_term
from sscp_cli.language.tree import Node, is_plain_name, spelled
from sscp_cli.table.column_type import ColumnType, Role

FOLD = "_FOLD_"
PATTERN = "_MISSING_"
FEATURE = re.compile(r"f(0|[1-9][0-9]*)")


@dataclass(frozen=True)
class GroupMeans:
    """What the `calls` of center() subtract: a row of `values` for each of the `keys` of `by`.

    `lows` has their low-order parts, which count where a mean dwarfs the spread. A model from
    version 1.2 has none.
    """

    by: tuple[str, ...]
    calls: tuple[str, ...]
    keys: tuple[Key, ...]
    values: tuple[tuple[float, ...], ...]
    lows: tuple[tuple[float, ...], ...] = ()

    @cached_property
    def _places(self) -> dict[Key, int]:
        return {key: place for place, key in enumerate(self.keys)}

    @cached_property
    def _rows(self) -> DD:
        zeros = (0.0,) * len(self.calls)
        lows = np.array([*self.lows, zeros]) if self.lows else None
        return DD(np.array([*self.values, zeros]), lows)

    def of(self, keys: Sequence[Key]) -> DD:
        """Keys x calls. Zeros for another group, which has no fit and is reported as such."""
        return self._rows[np.array([self._places.get(key, -1) for key in keys], np.intp)]


@dataclass(frozen=True)
class Recipe:
    """The definition of a table: which columns become which variables, weights and groups.

    `automatic` means that the variables are every numeric column but those in `dropped`. With
    `features`, that takes in any svmlight feature that shows later.
    """

    variables: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    by: tuple[str, ...] = ()
    weight: str | None = None
    freq: str | None = None
    folds: int = 0
    seed: int = 0
    pairwise: bool = False
    automatic: bool = False
    features: bool = False
    dropped: tuple[str, ...] = ()
    # For classes and BY variables whose levels came in an order: the name, and those levels.
    orders: tuple[tuple[str, tuple[str, ...]], ...] = ()
    # For those with value labels: the name, and the number of each level in its order.
    level_numbers: tuple[tuple[str, tuple[str, ...]], ...] = ()
    # The computed columns that terms, classes, BY variables and the weight name.
    derived: tuple[tuple[str, Expression], ...] = ()
    where: Expression | None = None
    patterns: bool = False
    # The absorbed effects, each as the columns that it crosses.
    absorb: tuple[tuple[str, ...], ...] = ()
    # The columns in use that were durations, and so were read as seconds.
    durations: tuple[str, ...] = ()
    # The columns of vectors whose elements are in use: the name, and the length.
    vectors: tuple[tuple[str, int], ...] = ()
    # The columns of the data that differ only in case from another, where one of them is in use.
    case_twins: tuple[str, ...] = ()
    # Columns that every row used had, but that are not otherwise in use. They are read as levels.
    required: tuple[str, ...] = ()
    # Whether the last BY key is the end of a window, whose rows differ in it. Never saved.
    rolling: bool = False
    # Only an analysis and its model have centred terms. A table that is saved has their parts.
    means: GroupMeans | None = None
    # Whether the table keeps the fourth moments that robust errors need.
    sandwich: bool = False
    # The type of each of `key_sources`, and of other levels with decimal commas or narrow floats.
    # A table from SAS, or from version 1.2 or earlier, has none.
    types: tuple[tuple[str, ColumnType], ...] = ()

    @property
    def missing(self) -> str:
        """The value of --missing."""
        if self.patterns:
            return "patterns"
        return "pairwise" if self.pairwise else "listwise"

    @property
    def absorbed(self) -> tuple[str, ...]:
        """The name of each absorbed effect."""
        return tuple(map("*".join, self.absorb))

    @property
    def pattern_place(self) -> int | None:
        """Where in a group's key its pattern of missing values stands."""
        return len(self.by) if self.patterns else None

    @property
    def keeps_incomplete_rows(self) -> bool:
        return self.patterns or self.pairwise

    @cached_property
    def computed(self) -> dict[str, Expression]:
        return dict(self.derived)

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the parts of a group's key."""
        keys = self.by
        if self.patterns:
            keys += (PATTERN,)
        if self.folds:
            keys += (FOLD,)
        return keys

    @property
    def key_sources(self) -> tuple[str, ...]:
        """The BY variables, and the columns that any of them only renames, as `k := zip` does."""
        return tuple(dict.fromkeys((*self.by, *map(self.column_behind, self.by))))

    def column_behind(self, name: str) -> str:
        """The column that a computed one only renames. Any other is itself."""
        tree = self.tree_of(name)
        return tree.value if tree.op == "column" else name

    def keeping_codes(self, has_codes: Callable[[str], bool], but: Collection[str] = ()) -> Recipe:
        """The recipe, in which a new name for a column of codes such as 007 has them as its levels.

        The computed columns in `but` stay as they are defined.
        """
        names = {*self.labelled} - {*self.numeric_factors, *but}
        copied = {n: self.tree_of(n).copied_columns for n in names & self.computed.keys()}
        as_text = {
            name: self.computed[name]._replace(text_columns=columns)
            for name, columns in copied.items()
            if any(map(has_codes, columns))
        }
        return replace(self, derived=tuple((self.computed | as_text).items()))

    def type_of(self, name: str) -> ColumnType | None:
        """The recorded type of a column, if it has one."""
        return dict(self.types).get(name)

    def value_labels(self, name: str) -> list[tuple[str, str]]:
        """Each number of a column that has a label, and that label."""
        return [*zip(dict(self.level_numbers).get(name, ()), dict(self.orders).get(name, ()))]

    def with_computed_types(self) -> Recipe:
        """The recipe, in which each computed key without a type has that of its expression."""
        types = dict(self.types)
        for name in (name for name in self.by if name in self.computed):
            gives, source = self.computed[name].type, types.get(self.column_behind(name))
            if gives == NUMBER:
                types.setdefault(name, ColumnType(role=Role.NUMBER))
            else:
                plain = ColumnType(KeyKind.DATE if gives == DATE else None, Role.TEXT)
                types.setdefault(name, source or plain)
        return replace(self, types=tuple(types.items()))

    def widen_key_kinds(self, keys: Keys) -> Recipe:
        """The recipe, in which each key that has a type has a kind that holds its levels."""
        types = dict(self.types)
        for name in types.keys() & {*self.by}:
            types[name] = types[name].widen_kind(keys.column(name).present_levels())
        return replace(self, types=tuple(types.items()))

    @cached_property
    def numeric_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not self.classes_in(term))

    @cached_property
    def class_terms(self) -> tuple[Term, ...]:
        """The class variables and their products: each stands for a column per level."""
        mains = tuple(column_term(name) for name in self.classes)
        return mains + tuple(term for term in self.terms if self.classes_in(term))

    @cached_property
    def labelled(self) -> tuple[str, ...]:
        """The columns, computed or not, whose values are levels."""
        others = (*self.absorb, self.required, self.means.by if self.means else ())
        return tuple(dict.fromkeys(chain(self.classes, self.by, *others)))

    @cached_property
    def structural(self) -> tuple[str, ...]:
        """Those of `labelled` whose levels shape the table, and are not merely required."""
        return replace(self, required=()).labelled

    @cached_property
    def numeric_factors(self) -> tuple[str, ...]:
        """The columns, computed or not, that terms use as numbers."""
        used = (f.column for term in self.terms for f in term.factors)
        return tuple(dict.fromkeys(name for name in used if name not in self.classes))

    @cached_property
    def _trees(self) -> list[Node]:
        filters = [self.where.numeric_tree] if self.where else []
        trees = [e.level_tree if name in self.labelled else e.tree for name, e in self.derived]
        return trees + filters

    @cached_property
    def numeric_columns(self) -> tuple[str, ...]:
        """Every column of the data that is read as a number."""
        numbers = (*self.numeric_factors, self.weight, self.freq)
        used = [name for name in numbers if name is not None and name not in self.computed]
        used += [name for tree in self._trees for name in tree.names("column")]
        return tuple(dict.fromkeys([*self.variables, *used]))

    @cached_property
    def label_columns(self) -> tuple[str, ...]:
        """Every column of the data that is read as text."""
        used = [name for name in self.labelled if name not in self.computed]
        used += [name for tree in self._trees for name in tree.names("label")]
        return tuple(dict.fromkeys(used))

    def factors_of(self, name: str) -> tuple[Factor, ...]:
        """What a variable, a level or a class term is the product of."""
        label = self.owner_of(name)
        return self._terms.get(label, column_term(label)).factors

    def tree_of(self, column: str) -> Node:
        """A column, computed or not, as a tree in the columns of the data."""
        if column in self.computed:
            return self.computed[column].written
        return Node("column", value=column)

    def is_centred(self, column: str) -> bool:
        return bool(self.tree_of(column).centres)

    def sources_of(self, name: str) -> set[str]:
        """The columns of the data that a variable is made from."""
        sources = set()
        for factor in self.factors_of(name):
            tree = self.computed[factor.column].tree if factor.column in self.computed else None
            sources |= {*tree.columns()} if tree else {factor.column}
        return sources

    @cached_property
    def _terms(self) -> dict[str, Term]:
        return {term.label: term for term in self.terms}

    def spelled(self, factors: Sequence[Factor]) -> str:
        """A product as an expression in the columns of the data."""

        def source(column: str) -> str:
            return f"({self.computed[column].text})" if column in self.computed else spelled(column)

        return "*".join(factor._replace(column=source(factor.column)).text for factor in factors)

    def definition(self, label: str) -> str:
        """A term, a class or a BY variable as it would be typed again."""
        is_named = is_plain_name(label) and (label in self._terms or label in self.computed)
        return f"{label} := {self.spelled(self.factors_of(label))}" if is_named else label

    def pruned(self) -> Recipe:
        """Without the computed columns, means, types and vectors that nothing uses."""
        if self.means and not any(map(self.is_centred, self.numeric_factors)):
            return replace(self, means=None).pruned()
        used = {*self.labelled, *self.numeric_factors, self.weight}
        pruned = replace(self, derived=tuple(pair for pair in self.derived if pair[0] in used))
        if self.types:
            levels = {*pruned.labelled, *pruned.label_columns}
            pruned = replace(pruned, types=tuple(pair for pair in self.types if pair[0] in levels))
        if not self.vectors:
            return pruned
        columns = (*pruned.numeric_columns, *pruned.label_columns)
        stems = {name.rpartition("_")[0] for name in columns}
        return replace(pruned, vectors=tuple(pair for pair in self.vectors if pair[0] in stems))

    def of_number(self, name: str) -> Recipe:
        """The recipe whose one variable is this column, computed or not."""
        if name not in self.computed:
            return Recipe((name,))
        return Recipe(terms=(column_term(name),), derived=((name, self.computed[name]),))

    def only(self, labels: Collection[str]) -> Recipe:
        """With only these variables and terms, and the classes that they need."""
        terms = tuple(term for term in self.terms if term.label in labels)
        classes = {name for term in terms for name in self.classes_in(term)}
        return replace(
            self,
            variables=tuple(name for name in self.variables if name in labels),
            classes=tuple(name for name in self.classes if name in labels or name in classes),
            terms=terms,
            automatic=False,
        ).pruned()

    @cached_property
    def set_aside(self) -> frozenset[str | None]:
        """The columns that are no variables by default, since they have another role or none."""
        return frozenset((*self.dropped, *self.labelled, self.weight, self.freq))

    def classes_in(self, term: Term) -> tuple[str, ...]:
        return tuple(f.column for f in term.factors if f.column in self.classes)

    @property
    def labels(self) -> list[str]:
        """The names of its variables, classes and terms."""
        return [*self.variables, *self.classes, *(term.label for term in self.terms)]

    def level_name(self, term: Term, levels: Sequence[str]) -> str:
        """Such as `species=Adelie*mass`."""
        level = iter(levels)
        return "*".join(
            f"{f.column}={next(level)}" if f.column in self.classes else f.text
            for f in term.factors
        )

    def checked_level_name(self, term: Term, levels: Sequence[str]) -> str:
        """`level_name`, or an error if a level such as `a*x` makes it that of another column."""
        name = self.level_name(term, levels)
        if len(self.class_terms) > 1 and self.level_of(name) != (term, tuple(levels)):
            raise DataError(f"Two columns would be named {quote(name)}.\nRename that level.")
        return name

    @cached_property
    def _patterns(self) -> list[tuple[Term, re.Pattern[str]]]:
        def pattern(factor: Factor) -> str:
            return re.escape(factor.text) + ("=(.+)" if factor.column in self.classes else "")

        longest_first = sorted(self.class_terms, key=lambda term: -len(term.factors))
        return [
            (term, re.compile(r"\*".join(map(pattern, term.factors)), re.DOTALL))
            for term in longest_first
        ]

    def level_of(self, name: str) -> tuple[Term, Key] | None:
        """The inverse of `level_name`; None for a variable that is no level."""
        if name in self._terms:
            return None
        for term, pattern in self._patterns:
            if found := pattern.fullmatch(name):
                return term, found.groups()
        return None

    def owner_of(self, name: str) -> str:
        """The label of the class term that a level belongs to; any other name is its own."""
        found = self.level_of(name)
        return found[0].label if found else name

    @cached_property
    def _ranks(self) -> dict[str, dict[str, int]]:
        return {name: {level: i for i, level in enumerate(levels)} for name, levels in self.orders}

    def labelled_level(self, text: str) -> str:
        """`region=2` or `2` as `region=North`, if that is the label of 2; else as it is."""
        column, _, number = (part.strip() for part in text.rpartition("="))
        orders = dict(self.orders)
        found = [
            f"{name}={level}"
            for name, numbers in self.level_numbers
            if name in self.classes and column.casefold() in ("", name.casefold())
            for code, level in zip(numbers, orders.get(name, ()))
            if code == number and number not in orders[name]
        ]
        return found[0] if len(found) == 1 else text

    def sort_key(self, columns: Sequence[str], levels: Key) -> tuple[object, ...]:
        """Sorts the levels of these columns: in the order that they came with, else by value."""
        ranks = [self._ranks.get(column, {}) for column in columns]
        return tuple((rank.get(v, len(rank)), level_order(v)) for rank, v in zip(ranks, levels))

    def with_orders(self, keys: Keys) -> Keys:
        """The keys, each with its recorded kind and the order that its levels came with."""
        kinds = {name: type_.kind for name, type_ in self.types}
        return keys.with_orders(dict(self.orders)).with_kinds(kinds)

    def arrange(self, sums: Sums, names: Iterable[str]) -> Sums:
        """The sums of these variables, with them and the groups in the order that a table keeps."""
        keys = self.with_orders(sums.keys)
        order, aligned = keys.argsort(), sums.with_keys(keys).align(self.order(names))
        return aligned if (order[1:] > order[:-1]).all() else aligned.take(order)

    def order(self, names: Iterable[str]) -> list[str]:
        """Columns, then features, numeric terms, and each effect's sorted levels."""
        places = {name: (0, i) for i, name in enumerate(self.variables)}
        places |= {term.label: (2, i) for i, term in enumerate(self.numeric_terms)}

        def place(name: str) -> tuple[object, ...]:
            if name in places:
                return places[name]
            if level := self.level_of(name):
                return (
                    3,
                    self.class_terms.index(level[0]),
                    *self.sort_key(self.classes_in(level[0]), level[1]),
                )
            return 1, len(name), name

        return sorted(names, key=place)

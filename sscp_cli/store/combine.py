"""Adding whole tables, and what must agree before two are added or subtracted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn
from sscp_cli.core.sums import Sums
from sscp_cli.language.expression import Expression
from sscp_cli.language.names import Names, as_list
from sscp_cli.ledger.overlap import Counted, DeltaVersions
from sscp_cli.store.respell import with_levels_of
from sscp_cli.table.key_types import join_types
from sscp_cli.table.limits import Limits
from sscp_cli.table.patterns import in_fewest_patterns
from sscp_cli.table.recipe import FEATURE, Recipe
from sscp_cli.table.saved_levels import table_levels
from sscp_cli.table.shares import entries_of, with_entries
from sscp_cli.table.table import Table, check_range

_FLAGS = ("by", "absorb", "weight", "freq", "folds", "seed", "missing")


def _describe_variables(recipe: Recipe) -> dict[str, object]:
    """Each variable that the recipe asks for, and what it is made of."""
    classes = {name: ("class", _definition(recipe, name)) for name in recipe.classes}
    terms = {
        term.label: (term.meaning, {classes[name] for name in recipe.classes_in(term)})
        for term in recipe.terms
    }
    return {**dict.fromkeys(recipe.variables, "column"), **classes, **terms}


def _definition(recipe: Recipe, name: str) -> str:
    return recipe.computed[name].text if name in recipe.computed else name


def _option(recipe: Recipe, flag: str) -> Any:
    if flag == "absorb":
        return ["*".join(_definition(recipe, name) for name in effect) for effect in recipe.absorb]
    return (
        [_definition(recipe, name) for name in recipe.by] if flag == "by" else getattr(recipe, flag)
    )


def _filter(recipe: Recipe) -> str:
    return f"with --where {quote(recipe.where.text)}" if recipe.where else "without --where"


def require_same_filter(ours: Recipe, theirs: Recipe, source: str, remedy: str) -> None:
    if (ours.where and ours.where.text) != (theirs.where and theirs.where.text):
        raise DataError(
            f"{source} was built {_filter(theirs)}, the table before it {_filter(ours)}.\n{remedy}"
        )


def _either_filter(ours: Recipe, theirs: Recipe) -> Expression | None:
    """A condition that every row of both tables meets."""
    a, b = ours.where, theirs.where
    if a is None or b is None:
        return None
    if _alternatives(b) <= _alternatives(a):
        return a
    both = Expression(
        f"{a.text} or {b.text}", tuple(dict.fromkeys(a.text_columns + b.text_columns))
    )
    try:
        _ = both.tree
    except UsageError:  # too long to keep
        return None
    return both


def _alternatives(condition: Expression) -> set[str]:
    return {part.text for part in condition.written.operands("or")}


def shared_recipe(ours: Recipe, theirs: Recipe, source: str, common: bool) -> Recipe:
    for flag in _FLAGS:
        a, b = _option(ours, flag), _option(theirs, flag)
        if a != b:
            raise DataError(
                f"{source} was built with --{flag} {_value(b, flag)}, the table before it with "
                f"--{flag} {_value(a, flag)}.\nBuild them with the same options."
            )
    if ours.sandwich != theirs.sandwich:
        _accept_lost_sandwich(source, theirs.sandwich, common)
        ours = replace(ours, sandwich=False)
    if not ours.orders and theirs.orders:
        ours = replace(ours, orders=theirs.orders, level_numbers=theirs.level_numbers)
    ours = join_types(ours, theirs, source)
    first, second = _describe_variables(ours), _describe_variables(theirs)
    shared = {name for name in first if first[name] == second.get(name)}
    features = len({recipe.dropped if recipe.features else None for recipe in (ours, theirs)}) == 1
    if theirs.vectors:
        ours = replace(ours, vectors=tuple((dict(theirs.vectors) | dict(ours.vectors)).items()))
    if len(shared) == len(first) == len(second) and features:
        return ours
    extra, lacking = ([name for name in names if name not in shared] for names in (second, first))
    if not (common and shared and features):
        both = [name for name in extra if name in lacking]
        sides = {
            "has": [name for name in extra if name not in both],
            "lacks": [name for name in lacking if name not in both],
            "has another definition of": both,
        }
        differences = [f"{verb} {listing(names)}" for verb, names in sides.items() if names]
        raise DataError(
            f"{source} differs from the table before it: it "
            f"{' and '.join(differences) or 'has other features'}.\n"
            "Build them with the same variables, or pass --common to keep those that they share."
        )
    warn(f"Left out, since not every table has it: {listing(dict.fromkeys(extra + lacking))}.")
    return replace(
        ours,
        variables=tuple(name for name in ours.variables if name in shared),
        classes=tuple(name for name in ours.classes if name in shared),
        terms=tuple(term for term in ours.terms if term.label in shared),
        automatic=False,
    ).pruned()


def _with_effects_ordered(table: Table, ours: Recipe) -> Table:
    """The table with its absorbed effects in our recipe's order, if they are the same ones."""
    wanted, found = _option(ours, "absorb"), _option(table.recipe, "absorb")
    if wanted == found or sorted(wanted) != sorted(found):
        return table
    places = [found.index(effect) for effect in wanted]
    return replace(
        table,
        recipe=replace(table.recipe, absorb=tuple(table.recipe.absorb[i] for i in places)),
        sums=table.sums.select_effects(places),
    )


def respell_terms(table: Table, ours: Recipe) -> Table:
    """The table with its terms named and its effects ordered as in our recipe, where they agree."""
    table = _with_effects_ordered(table, ours)
    theirs = table.recipe
    by_meaning = {term.meaning: term for term in ours.terms if term not in theirs.terms}
    same = {t: by_meaning.pop(t.meaning, t) if t not in ours.terms else t for t in theirs.terms}
    if all(old == new for old, new in same.items()):
        return table
    recipe, labels = (
        replace(theirs, terms=tuple(same.values())),
        {a.label: b.label for a, b in same.items()},
    )

    def new_name(name: str) -> str:
        found = theirs.level_of(name)
        if found is None or found[0] not in same:
            return labels.get(name, name)
        levels, term = dict(zip(theirs.classes_in(found[0]), found[1])), same[found[0]]
        return recipe.level_name(term, [levels[column] for column in recipe.classes_in(term)])

    return replace(table, sums=table.sums.rename(new_name), recipe=recipe)


def _value(value: Names | int, flag: str) -> str:
    if isinstance(value, int) or flag == "missing":
        return str(value)
    return listing(as_list(value)) or "(none)"


def restrict_sums(table: Table, recipe: Recipe) -> Sums:
    """The table's sums of only the variables that a recipe asks for, and of their patterns."""
    sums = _restrict_variables(table, recipe)
    return in_fewest_patterns(sums, recipe) if recipe.patterns else sums


def _restrict_variables(table: Table, recipe: Recipe) -> Sums:
    built = table.recipe
    if built is recipe or _describe_variables(built) == _describe_variables(recipe):
        return table.sums
    kept = _describe_variables(recipe)

    def is_kept(name: str) -> bool:
        return built.owner_of(name) in kept or bool(recipe.features and FEATURE.fullmatch(name))

    return table.sums.align([name for name in table.names if is_kept(name)])


def _may_overlap(source: str) -> DataError:
    return DataError(
        f"{source} and the table before it are slices of one table with a group in common, so a "
        "row may be in both.\nSlice it once, with `or` in --where, or keep the keys that tell the "
        "slices apart. If no row is in both, pass --allow-duplicates."
    )


class _Merger:
    """The tables that have been added so far. The ledger joins `total` only at the end."""

    def __init__(self, first: Table, allow_duplicates: bool, mix_filters: bool) -> None:
        self.total, self.rows, self.ledger = first, first.rows_used, Counted(entries_of(first))
        self.allow_duplicates, self.mix_filters = allow_duplicates, mix_filters
        self.versions = DeltaVersions()
        self.versions.check(first.ledger, "")

    def add(self, source: str, table: Table, common: bool, limits: Limits) -> None:
        total = self.total
        table = respell_terms(table, total.recipe)
        recipe = shared_recipe(total.recipe, table.recipe, source, common)
        table = with_levels_of(table, total.recipe, table_levels(total))
        recipe = replace(recipe, where=self._enter(source, table))
        self.rows = rows_after(self.rows, table, 1)
        a, b = (restrict_sums(part, recipe) for part in (total, table))
        self.total = replace(
            total,
            sums=a.add(b, replace(limits, pattern=recipe.pattern_place)),
            recipe=recipe,
            origin=total.origin or table.origin,
            altered=total.altered or table.altered,
            is_slice=total.is_slice or table.is_slice,
        )

    def _enter(self, source: str, table: Table) -> Expression | None:
        """Add a table's inputs to the ledger, and return the filter that all rows then meet."""
        ours, entries = self.total.recipe, entries_of(table)
        siblings = self.ledger.siblings(entries)
        inputs = sum(not (entry.removed or entry.is_deduction) for entry in entries)
        is_same_data = bool(siblings) and len(siblings) >= inputs
        if siblings and _share_a_group(self.total, table):
            if not self.allow_duplicates:
                raise _may_overlap(source)
            siblings = {}
        if not (self.mix_filters or is_same_data):
            remedy = "Build them alike or, if no row is in both, pass --mix-filters."
            require_same_filter(ours, table.recipe, source, remedy)
        if not self.allow_duplicates:
            others = [entry for number, entry in enumerate(entries) if number not in siblings]
            self.ledger.refuse_twins(others, source)
            self.versions.check(others, source)
        self.ledger.add_shares(entries, siblings)
        return _either_filter(ours, table.recipe)

    def finish(self) -> Table:
        total = self.total
        check_range(total.sums.moments)
        recipe = total.recipe.widen_key_kinds(total.sums.keys)
        total = replace(total, sums=recipe.arrange(total.sums, total.names), recipe=recipe)
        return with_entries(total, self.ledger.settled(), self.rows)


def merge(
    tables: Iterable[tuple[str, Table]],
    common: bool,
    allow_duplicates: bool,
    limits: Limits,
    mix_filters: bool = False,
) -> Table:
    """The sum of named tables, holding one at a time."""
    merger = None
    for source, table in tables:
        table.require(f"Merging {source}", "means", "n", "intercept")
        if merger is None:
            merger = _Merger(table, allow_duplicates, mix_filters)
        else:
            merger.add(source, table, common, limits)
    if merger is None:
        raise DataError("There is no table to merge.\nName some, or pipe them in.")
    return merger.finish()


def rows_after(rows: int | None, part: Table, sign: int) -> int | None:
    """The rows that a table holds once the part is added (1) or subtracted (-1), if known."""
    taken = part.rows_used
    return None if rows is None or taken is None else rows + sign * taken


def _share_a_group(a: Table, b: Table) -> bool:
    """Whether tables with the same BY variables have a group in common, and so perhaps a row."""
    ours, theirs = (table.sums.keys.select(table.recipe.by) for table in (a, b))
    return bool((ours.distinct()[0].index_of(theirs) >= 0).any())


def _accept_lost_sandwich(source: str, has_it: bool, common: bool) -> None:
    """Refuse, or with `common` warn of, two tables of which only one has fourth moments."""
    ours, theirs = ("without", "with") if has_it else ("with", "without")
    difference = f"{source} was built {theirs} --sandwich, the table before it {ours}"
    if not common:
        raise DataError(
            f"{difference}.\nBuild them with the same options, or pass --common to lose those sums."
        )
    warn(f"{difference}, so the result lacks those sums. --robust will need --data.")

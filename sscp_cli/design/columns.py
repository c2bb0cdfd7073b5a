"""An input's columns: a scope for their names, and how a new or saved recipe reads them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, takewhile

from sscp_cli.core.errors import DataError, listing, note, quote
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import Request
from sscp_cli.language.names import Finder, Names, element_names
from sscp_cli.language.scope import Scope
from sscp_cli.table.recipe import FEATURE, Recipe
from sscp_cli.table.saved_levels import Levels, older_spellings, ungrouped_columns, warn_of_units


class ColumnFinder(Finder):
    """The columns of an input. Also finds the svmlight features that no row has shown yet."""

    def __init__(self, dataset: Dataset) -> None:
        is_united, columns = dataset.options.union_by_name, dataset.columns
        super().__init__(columns, "column", dataset.name if is_united else dataset.first.name)
        self.dataset, self.kinds, self.open_ended = dataset, columns, dataset.schema.open_ended
        holders = (n for n, kind in columns.items() if kind is Kind.VECTOR or n in dataset.vectors)
        self.vectors = {name: _elements(name, columns) for name in holders}

    def keep_as_text(self, classes: Names) -> None:
        """Let these columns stand for their levels, even if their text spells vectors."""
        named = filter(None, map(self.get, self.split(classes)))
        texts = {name for name in named if self.kinds.get(name) is Kind.TEXT}
        self.vectors = {name: each for name, each in self.vectors.items() if name not in texts}

    @cached_property
    def listed(self) -> list[str]:
        """A wildcard or a range chooses among elements only if it fits no stored column."""
        return [name for name, kind in self.kinds.items() if kind is not Kind.ELEMENT]

    def _expanded(self, item: str, but: Collection[str | None]) -> list[str]:
        found = super()._expanded(item, but)
        if self.vectors and found == [item] and self.get(item) is None:
            return Finder(self.known).split(item, but)
        return found

    def get(self, name: str) -> str | None:
        feature = name.strip().lower()
        return feature if self.open_ended and FEATURE.fullmatch(feature) else super().get(name)

    def absence(self, name: str) -> str:
        if self.where == self.dataset.first.name:
            return super().absence(name)
        return f"None of the {len(self.dataset.inputs):,} inputs has a column {quote(name)}"

    def hint(self, name: str) -> str:
        from sscp_cli.formats.changed_columns import advise_on_absent

        return f"{advise_on_absent(self.dataset, name)} {super().hint(name)}".lstrip()


def _elements(vector: str, columns: Mapping[str, Kind]) -> list[str]:
    names = (f"{vector}_{place}" for place in count())
    return [*takewhile(lambda name: columns.get(name) is Kind.ELEMENT, names)]


def scope_of(dataset: Dataset, classes: Names = None) -> Scope:
    texts = {name for name, kind in dataset.columns.items() if kind is Kind.TEXT}
    empty = {name for name, kind in dataset.columns.items() if kind is Kind.EMPTY}
    finder = ColumnFinder(dataset)
    if finder.vectors:
        finder.keep_as_text(classes)
    return Scope(finder, texts, empty.union(dataset.absent))


def note_text(unused: Sequence[str], where: str) -> None:
    if unused:
        note(f"{where}: not numeric, so left out: {listing(unused, 40)}.")


def note_vectors(unused: Sequence[str], where: str) -> None:
    if unused:
        note(
            f"{where}: vectors are left out unless named: {listing(unused, 40)}. "
            "To use one, name it in --vars, -x, -y or a formula."
        )


def request_for(recipe: Recipe) -> Request:
    """The columns and rows that a pass must read for this recipe."""
    where = recipe.where.numeric_tree if recipe.where else None
    return Request(
        recipe.numeric_columns,
        recipe.label_columns,
        scale=_chunk_scale(recipe),
        where=where,
        vectors=recipe.vectors,
    )


def _chunk_scale(recipe: Recipe) -> int:
    """Larger chunks where each leaves many groups, levels or columns to merge."""
    if len(recipe.variables) > 200:
        return 4
    return 2 if recipe.by or recipe.classes or recipe.patterns else 1


def joint_request(recipes: Sequence[Recipe]) -> Request:
    """The columns of all of these recipes, under the filter of the first."""
    requests = [*map(request_for, recipes)]
    return replace(
        requests[0],
        numbers=tuple(dict.fromkeys(name for request in requests for name in request.numbers)),
        labels=tuple(dict.fromkeys(name for request in requests for name in request.labels)),
        vectors=tuple(dict.fromkeys(vector for request in requests for vector in request.vectors)),
        scale=max(request.scale for request in requests),
    )


def drop_variables(recipe: Recipe, names: frozenset[str]) -> Recipe:
    return replace(recipe, variables=tuple(n for n in recipe.variables if n not in names))


def read_as_saved(dataset: Dataset, recipe: Recipe, levels: Levels) -> None:
    """Have the dataset spell its levels as these saved ones, and warn if its units may differ."""
    dataset.options = replace(dataset.options, spellings=older_spellings(levels))
    dataset.spell_keys_as(levels)
    dataset.ungrouped = ungrouped_columns(recipe, levels)
    warn_of_units({*durations_in(recipe, dataset.columns)} - {*recipe.durations})


def case_twins_in(recipe: Recipe, columns: Collection[str]) -> tuple[str, ...]:
    """The columns that differ only in case from another, where the recipe uses one of them."""
    alike = [names for names in Finder(columns).folded.values() if len(names) > 1]
    used = {*request_for(recipe).columns} if alike else set()
    return tuple(name for names in alike if not used.isdisjoint(names) for name in names)


def durations_in(recipe: Recipe, columns: Mapping[str, Kind]) -> tuple[str, ...]:
    used = dict.fromkeys((*recipe.numeric_columns, *recipe.label_columns))
    return tuple(name for name in used if columns.get(name) is Kind.DURATION)


def vectors_in(recipe: Recipe, dataset: Dataset) -> tuple[tuple[str, int], ...]:
    """The name and length of each column of vectors in use. Only its elements can be."""
    used = {*recipe.numeric_columns, *recipe.label_columns}
    for name, kind in dataset.columns.items():
        if kind is Kind.VECTOR and name in used:
            raise DataError(
                dataset.vector_errors.get(name)
                or f"{dataset.name}: column {quote(name)} holds vectors, and one value is "
                f"needed here.\nName one element, such as {quote(name + '_0')}, or give it to "
                "--vars, -x, -y or a formula."
            )
    lengths = dataset.vectors.items()
    return tuple((name, n) for name, n in lengths if used.intersection(element_names(name, n)))

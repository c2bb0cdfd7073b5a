"""What the inputs of a pass say of the columns that a recipe keeps as levels."""

from __future__ import annotations

import re
from dataclasses import replace

from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import Finder
from sscp_cli.table.column_type import ColumnType, Role
from sscp_cli.table.key_types import with_value_labels
from sscp_cli.table.recipe import Recipe

# The role of any other column, such as an index or one that starts empty, is left to its levels.
_ROLES = {
    Kind.NUMBER: Role.NUMBER,
    Kind.DURATION: Role.NUMBER,
    Kind.ELEMENT: Role.NUMBER,
    Kind.CATEGORY: Role.CATEGORY,
    Kind.TEXT: Role.TEXT,
}
_LABELLED = re.compile(r"\.(dta|z?sav|por)\b", re.IGNORECASE)


def with_level_types(recipe: Recipe, dataset: Dataset) -> Recipe:
    """The recipe, with the types, orders and value labels that the data give its levels.

    It has a type for each key, and for any other column of decimal commas or narrow floats.
    """
    schema, keys = dataset.schema, recipe.key_sources
    names = dict.fromkeys((*recipe.classes, *keys))
    found = _with_later_marks({n: _type_of(n, dataset) for n in recipe.label_columns}, dataset)
    types = {n: type_ for n, type_ in found.items() if n in keys or _is_unusual(type_)}
    recipe = replace(
        recipe,
        orders=tuple((n, schema.level_orders[n]) for n in names if n in schema.level_orders),
        level_numbers=tuple(
            (n, (*schema.value_labels[n],)) for n in names if n in schema.value_labels
        ),
        types=tuple(types.items()),
    )
    return _with_later_labels(recipe, dataset).with_computed_types()


def _is_unusual(type_: ColumnType) -> bool:
    """Whether its levels alone would be read as other numbers than it holds."""
    return type_.decimal != "." or type_.bits < 64


def _type_of(name: str, dataset: Dataset) -> ColumnType:
    name = name if name in dataset.columns else Finder(dataset.columns).get(name) or name
    role = _ROLES.get(dataset.columns.get(name, Kind.EMPTY))
    return replace(dataset.schema.column_type(name), role=role)


def _with_later_marks(types: dict[str, ColumnType], dataset: Dataset) -> dict[str, ColumnType]:
    """The types with the marks of every input, for the columns whose first has unusual ones.

    Plain columns are left alone, since each further input would be opened twice.
    """
    types, names = dict(types), [*filter(dataset.schema.has_unusual_marks, types)]
    if not names or len(dataset.inputs) < 2:
        return types
    for source in dataset.sources():
        for name in (name for name in names if name in source.columns):
            types[name] = types[name].with_marks_of(source.column_type(name))
    return types


def _with_later_labels(recipe: Recipe, dataset: Dataset) -> Recipe:
    """The recipe with every input's value labels of its keys.

    Inputs are opened for these only if the first has some, or a name is Stata's or SPSS's.
    """
    names = recipe.key_sources if len(dataset.inputs) > 1 else ()
    may_have_some = any(map(recipe.value_labels, names)) or any(
        _LABELLED.search(item.name) for item in dataset.inputs
    )
    if not (names and may_have_some):
        return recipe
    for source in dataset.sources():
        for name in (name for name in names if name in source.value_labels):
            recipe = with_value_labels(recipe, name, source.value_labels[name].items(), source.name)
    return recipe

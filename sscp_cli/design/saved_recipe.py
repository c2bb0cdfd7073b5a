"""Reading new rows for a saved table or model, which an earlier version may have made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from sscp_cli.core.errors import DataError, quote
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import element_names
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import Levels, older_spellings, warn_of_units


def read_as_saved(dataset: Dataset, recipe: Recipe, levels: Levels) -> None:
    """Have the dataset spell its levels as these saved ones, and warn if its units may differ."""
    dataset.options = replace(dataset.options, spellings=older_spellings(levels))
    warn_of_units({*durations_in(recipe, dataset.columns)} - {*recipe.durations})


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
                or f"{dataset.first.name}: column {quote(name)} holds vectors, and one value is "
                f"needed here.\nName one element, such as {quote(name + '_0')}, or give it to "
                "--vars, -x, -y or a formula."
            )
    lengths = dataset.vectors.items()
    return tuple((name, n) for name, n in lengths if used.intersection(element_names(name, n)))

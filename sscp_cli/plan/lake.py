"""What the options say of a lake before its rows are read: which files, and which columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError, NoRows, counted, listing, note, warn
from sscp_cli.core.spelling import TRUTH_NUMBERS
from sscp_cli.files.input import Input
from sscp_cli.files.paths import OnError, refuse
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import Finder, as_list
from sscp_cli.language.tokens import NAME, coalesced_names
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.options import SumOptions, TableOptions
from sscp_cli.table.patterns import with_lacking
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset


def named_terms_in(options: SumOptions) -> list[WrittenTerm]:
    """The keys, classes and terms, whose names a filter may use."""
    lists = (
        Finder(()).split(options.by),
        Finder(()).split(options.classes),
        as_list(options.terms),
    )
    return [WrittenTerm.of(text, "--term") for texts in lists for text in texts if ":=" in text]


def unless_ruled_out(
    where: str | None,
    reading: ReadOptions,
    terms: Sequence[WrittenTerm] = (),
    report: OnError = refuse,
) -> OnError:
    """What a listing is to do with what is out of reach: `report` it, if it may match `where`."""

    def on_error(error: DataError, keys: dict[str, str | None]) -> None:
        from sscp_cli.engine.partitions import ruled_out

        if not (where and ruled_out([Input("", "", keys=keys)], where, reading, terms)):
            report(error, keys)

    return on_error


def filtered_inputs(
    inputs: Sequence[Input],
    where: str | None,
    reading: ReadOptions,
    terms: Sequence[WrittenTerm] = (),
) -> Sequence[Input]:
    """The inputs, but for those in partitions that cannot match `where`, which a note counts."""
    if not (where and any(item.keys for item in inputs)):
        return inputs
    from sscp_cli.engine.partitions import matching_inputs

    kept = matching_inputs(inputs, where, reading, terms)
    if len(kept) < len(inputs):
        note(
            f"Passed over {len(inputs) - len(kept):,} of {counted(len(inputs), 'file')}, in "
            "partitions that cannot match --where. Their rows are not counted."
        )
    return kept


def required_inputs(
    inputs: Sequence[Input],
    where: str | None,
    reading: ReadOptions,
    terms: Sequence[WrittenTerm] = (),
) -> Sequence[Input]:
    """`filtered_inputs`, of which there must be one."""
    kept = filtered_inputs(inputs, where, reading, terms)
    if inputs and not kept:
        raise NoRows(
            f"No partition of {counted(len(inputs), 'file')}, such as {inputs[0].name}, matches "
            "--where.\nCheck the condition. Text must match exactly, in case too."
        )
    return kept


def allow_absent_columns(
    dataset: Dataset, options: SumOptions, listed: Sequence[Input] = ()
) -> None:
    """Under --union-by-name, let some columns be named that no input of the dataset has.

    Those are the partition keys of all the `listed` files, the arguments of `coalesce`, and the
    variables of a table of patterns. A lake may have dropped them, or may not have them yet.
    """
    if not dataset.options.union_by_name:
        return
    dataset.take_as_missing(dict.fromkeys(key for item in listed for key in item.keys))
    given = (value for value in options.given().values() if isinstance(value, str | list))
    text = " , ".join(item for value in given for item in as_list(value))
    names = [*coalesced_names(text)]
    if isinstance(options, TableOptions) and options.missing == "patterns":
        names += filter(str.isidentifier, Finder(dataset.columns).split(options.vars))
    finder = Finder([*dataset.columns, *TRUTH_NUMBERS, *re.findall(rf"({NAME})\s*:=", text)])
    if absent := [name for name in dict.fromkeys(names) if not finder.get(name)]:
        dataset.take_as_missing(absent)
        warn(f"No input that is read shows a column {listing(absent)}. It is taken as missing.")


def with_new_columns(table: Table, dataset: Dataset) -> Table:
    """A table of every numeric column, with those that only the new inputs have.

    Only patterns of missing values can say that the earlier rows lack them. Folds would go by
    other values than before.
    """
    recipe = table.recipe
    if not (dataset.options.union_by_name and recipe.automatic and recipe.patterns) or recipe.folds:
        return table
    aside = (
        *recipe.set_aside,
        *recipe.variables,
        *recipe.numeric_factors,
        *dataset.schema.identifiers,
    )
    known = Finder(filter(None, (*aside, *(term.label for term in recipe.terms))))
    new = [n for n, kind in dataset.columns.items() if kind is Kind.NUMBER and not known.get(n)]
    if not new:
        return table
    warn(
        f"The table gains {listing(new)}, which counts as missing in its earlier rows. If those "
        "had it, as text or left out, build the table again."
    )
    recipe = replace(recipe, variables=(*recipe.variables, *new))
    return replace(table, sums=with_lacking(table.sums, recipe, new), recipe=recipe)

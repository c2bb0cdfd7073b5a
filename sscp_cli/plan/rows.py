"""The rows behind a plan's table, for results that its sums alone do not give."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.core.remedy import Remedy
from sscp_cli.design.columns import read_as_saved, request_for, scope_of
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.engine.second_pass import SecondPass
from sscp_cli.files.listing import expand
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.language.names import Names
from sscp_cli.language.scope import Scope
from sscp_cli.language.tree import is_plain_name
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.inputs import RawData, SavedTable, paths_in, protect
from sscp_cli.plan.lake import required_inputs, unless_ruled_out
from sscp_cli.plan.planner import Plan
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import table_levels

T = TypeVar("T")
# Is shown a block of rows, and each row's level of every column of the keys.
Visitor: TypeAlias = Callable[[Block, Mapping[str, Coded]], T]


class RowOption(NamedTuple):
    """The option that needs the rows: its flag, the keys it names, and a word for one value."""

    flag: str
    keys: Names = None
    noun: str = ""


@dataclass(frozen=True)
class RowKeys:
    """What an option such as --cluster names: columns, expressions or crossings of them.

    Each of the `crossings` is one key, as the columns that it crosses. `recipe` defines those.
    """

    written: Sequence[WrittenTerm]
    crossings: tuple[tuple[str, ...], ...]
    recipe: Recipe

    @staticmethod
    def of(given: Names, flag: str, scope: Scope, definitions: Sequence[WrittenTerm]) -> RowKeys:
        written = WrittenTerm.each(given, flag, scope.columns)
        with scope.define_temporarily(definitions):
            crossings = tuple(
                {frozenset(key): key for key in map(scope.crossing, written)}.values()
            )
        columns = tuple(dict.fromkeys(chain(*crossings)))
        recipe = Recipe(required=columns, derived=tuple(scope.computed.items()))
        return RowKeys(written, crossings, recipe.pruned())

    @property
    def columns(self) -> tuple[str, ...]:
        return self.recipe.required


class Rows(Protocol):
    """Rows that can be gone through again: real ones, or pseudo-observations."""

    keys: RowKeys
    # The levels of each column that came with an order.
    orders: Mapping[str, tuple[str, ...]]
    are_real: bool

    def total(self, visit: Visitor[T], variables: Collection[str], extended: bool) -> T:
        """The sum of `visit` over blocks that have these variables, in `extended` precision."""


class DataRows:
    """The real rows: those of `data`, or the raw data that the table was just built from.

    With an `output`, each row is to be written there with its number.
    """

    are_real = True

    def __init__(
        self, plan: Plan[Any], data: Any, option: RowOption, output: str | None = None
    ) -> None:
        flag, keys, self.noun = option
        self.table, self.settings = plan.table_of_rows, plan.options.settings
        rows = _rows_again(plan, data, flag, output)
        self.dataset = dataset = _open_again(plan, rows, numbered=output is not None)
        scope = scope_of(dataset)
        self.keys = RowKeys.of(keys, flag, scope, named_terms(plan))
        self.orders: Mapping[str, tuple[str, ...]] = dataset.schema.level_orders

    def scan(
        self, visit: Callable[[Block, Frame], T], in_order: Callable[[int, T], None] | None = None
    ) -> T:
        """The sum of `visit` over all blocks. `in_order` sees each, with the rows before it."""
        return self._second_pass().over_frames(visit, in_order)

    def _second_pass(self) -> SecondPass:
        return SecondPass(self.table, self.dataset, self.settings, self.keys.recipe)

    def total(self, visit: Visitor[T], variables: Collection[str], extended: bool) -> T:
        if not self.keys.columns:
            return self._second_pass().over_blocks(lambda block: visit(block, {}))
        from sscp_cli.design.like_levels import LevelsSeen

        known = {*self.table.recipe.structural, *self.keys.recipe.computed}
        seen = {name: LevelsSeen() for name in self.keys.columns if name not in known}

        def visit_frame(block: Block, frame: Frame) -> T:
            for name, levels in seen.items():
                levels.add(frame.labels[name], block.row_numbers)
            return visit(block, {n: self._levels(block, frame, n) for n in self.keys.columns})

        total = self.scan(visit_frame)
        for name, levels in seen.items():
            levels.note(name)
        return total

    def _levels(self, block: Block, frame: Frame, name: str) -> Coded:
        """One column of the keys in the rows of the block. No other row is computed with."""
        rows, recipe = block.row_numbers, self.keys.recipe
        if name in recipe.computed:
            used = frame if block.frame_rows is None else frame.take(rows)
            column = Evaluator(used, self.dataset.options).levels(name, recipe.computed[name])
        else:
            column = Coded(frame.labels[name].codes[rows], frame.labels[name].levels)
        if (blank := rows[column.codes < 0]).size:
            is_present = Remedy("--where", f"not missing({recipe.tree_of(name).text})")
            raise DataError(
                f"{frame.place(int(blank[0]))}: column {quote(name)} is missing, so the row has no "
                f"{self.noun}.\nFill it in, or build the table without such rows, as with "
                f"{is_present}"
            )
        return column


def _rows_again(plan: Plan[Any], data: Any, flag: str, output: str | None) -> RawData:
    """The `data` that were given, or else those that the table was just built from."""
    if isinstance(plan.source, RawData):
        protect(plan.source.inputs or (), output)
        if data is None:
            return plan.source
    if data is None:
        raise UsageError(
            f"{flag} needs the rows themselves, and cannot come from the matrix alone.\n"
            "Add --data with the files that the table was built from."
        )
    if (paths := paths_in(data)) is None:
        return RawData(None, data)
    where, reading = plan.table.recipe.where, plan.options.reading(plan.table.reading)
    on_error = unless_ruled_out(where and where.text, reading)
    protect(inputs := expand(paths, on_error=on_error), output)
    return RawData(inputs)


def _open_again(plan: Plan[Any], rows: RawData, numbered: bool) -> Dataset:
    """The rows, to be read with their levels spelled as in the table.

    Rows that are `numbered` count those of every partition before them, whatever its columns.
    """
    table, inputs = plan.table_of_rows, rows.inputs or ()
    reading, where = plan.options.reading(table.reading), table.recipe.where
    matching = required_inputs(inputs, where and where.text, reading)
    if numbered and len(matching) < len(inputs):
        matching, reading = inputs, replace(reading, union_by_name=True)
    dataset = Dataset(matching, reading, rows.in_memory)
    if not isinstance(plan.source, RawData):
        read_as_saved(dataset, table.recipe, table_levels(table))
    if reading.union_by_name:
        dataset.take_as_missing(request_for(table.recipe).columns)
    return dataset


def named_terms(plan: Plan[Any]) -> list[WrittenTerm]:
    """Whatever was given a name with `:=`, in a saved table or in the analysis."""
    tables = (
        [plan.source.table, plan.table] if isinstance(plan.source, SavedTable) else [plan.table]
    )
    definitions = [
        WrittenTerm.of(recipe.definition(label), "--term")
        for recipe in (table.recipe for table in tables)
        for label in (*recipe.computed, *(term.label for term in recipe.terms))
        if is_plain_name(label)
    ]
    return [written for written in (*definitions, *plan.spec.terms) if written.name]

"""What to say of a column that some inputs lack, or hold in another type than others do."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence

from sscp_cli.core.errors import DataError, InputChanged, counted, listing, note, quote, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.input_columns import Contents, OpenInput, try_to_open
from sscp_cli.language.names import Finder

# The most later inputs that are opened for the sake of a message.
_INPUTS_SEARCHED = 32
_MOST_NAMED = 8


def advise_on_absent(dataset: Dataset, name: str) -> str:
    """Whether a later input has a column that the first lacks. Empty if none can have it."""
    if dataset.options.union_by_name or len(dataset.inputs) < 2:
        return ""
    sample = dataset.sample(_INPUTS_SEARCHED)
    remedy = f"pass {Remedy('--union-by-name')} to take it as missing where it is absent."
    if found := next((each for each in sample if Finder(each.columns).get(name)), None):
        return f"{found.item.name} has it, so {remedy}"
    return f"If a later input has it, {remedy}" if len(sample) + 1 < len(dataset.inputs) else ""


def report_absent_columns(dataset: Dataset, used: Collection[str]) -> None:
    """Say which of the columns in use some inputs lack. Warn of an input like no other."""
    if not dataset.options.union_by_name or len(dataset.inputs) < 2:
        return
    layouts = {layout: Finder(layout.example.columns) for layout in dataset.layouts}
    lacking = {
        name: sum(1 + len(layout.others) for layout, has in layouts.items() if not has.get(name))
        for name in dataset.schema.columns
        if name in used
    }
    if found := [f"{quote(name)} ({count:,})" for name, count in lacking.items() if count]:
        more = f" and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
        note(
            f"Absent from some of the {counted(len(dataset.inputs), 'input')}, and so missing "
            f"there: {', '.join(found[:_MOST_NAMED])}{more}."
        )
    for layout in layouts if len(layouts) > 1 else ():
        source, others = layout.example.source, (layouts[o] for o in layouts if o is not layout)
        if not any(has.get(name) for has in others for name in source.columns):
            warn(
                f"{source.name} shares no column with the other inputs: it has "
                f"{listing(source.columns, 5)}. If they are the same, check its header."
            )


def warn_of_other_types(dataset: Dataset, stored: Mapping[int, Sequence[tuple[str, str]]]) -> None:
    """Warn of a column whose values differ in kind between inputs, given their `stored` types."""
    firsts: dict[str, dict[str, int]] = {}
    for index, types in sorted(stored.items()):
        for name, type_ in types:
            firsts.setdefault(name, {}).setdefault(type_, index)
    for name in (name for name in firsts if name in dataset.schema.columns):
        deciding = dataset.schema.forms(name)[0].layout.example
        is_typed = name in deciding.source.columns and deciding.is_typed
        known = deciding.stored_as(name).value if is_typed else ""
        others = [dataset.inputs[index] for type_, index in firsts[name].items() if type_ != known]
        if len(others) + is_typed > 1:
            _warn_if_unlike(name, [*[deciding] * is_typed, *map(dataset.open, others)])


def _warn_if_unlike(name: str, inputs: Sequence[OpenInput]) -> None:
    found = {each.contents(name): each.item.name for each in reversed(inputs)}
    found.pop(Contents.NOTHING, None)
    if len(found) < 2:
        return
    effect = "Levels that are written differently are kept apart"
    if Contents.DURATIONS in found:
        effect = "Durations are read as seconds, and the others as they stand"
    where = " and ".join(f"{kind.value} in {file}" for kind, file in reversed(found.items()))
    warn(f"Column {quote(name)} holds {where}. {effect}. Give it one type in every input.")


@contextlib.contextmanager
def naming_other_types(dataset: Dataset) -> Iterator[None]:
    """Add to an error about a cell the name of an input that has its column in another type."""
    try:
        yield
    except DataError as error:
        problem, _, remedy = str(error).partition("\n")
        if isinstance(error, InputChanged) or not (found := _other_type(dataset, problem)):
            raise
        here, other, there = found
        if Contents.DATES.value in (here, there):  # which no expression reads alike
            remedy = "Give it one type in every input, or leave it out."
        raise type(error)(f"{problem} In {other} it holds {there}.\n{remedy}") from None


def _other_type(dataset: Dataset, message: str) -> tuple[str, str, str] | None:
    """What a column holds in the input at fault, another input's name, and what it holds there.

    The message is one such as `a.csv, line 7: column "x" holds ...`.
    """
    files = (item for item in dataset.inputs if item.stamp and len(dataset.inputs) > 1)
    item = next(
        (item for item in files if message.startswith((f"{item.name},", f"{item.name}:"))), None
    )
    name = next((n for n in dataset.columns if f"column {quote(n)} holds" in message), None)
    if item is None or name is None:
        return None
    here = _contents(try_to_open(item, dataset.options), name)
    deciding = [column.layout.example for column in dataset.schema.forms(name)]
    for other in (*deciding, *dataset.sample(_INPUTS_SEARCHED)):
        if (there := _contents(other, name)) not in (here, _NO_VALUE):
            return here, other.item.name, there
    return None


_NO_VALUE = Contents.NOTHING.value


def _contents(opened: OpenInput | None, name: str) -> str:
    stored = opened and Finder(opened.columns).get(name)
    if not (opened and stored):
        return _NO_VALUE
    if (contents := opened.contents(stored)) is Contents.VECTORS:
        return f"vectors of length {opened.source.vector_length(stored):,}"
    return str(contents.value)

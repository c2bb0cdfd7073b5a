"""META rows: the version, recipe and checksum that open and close everything we save."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sscp_cli.core.background import side_by_side
from sscp_cli.core.errors import DataError, UsageError, note, quote, warn
from sscp_cli.core.keys import KeyKind
from sscp_cli.core.numerals import is_word
from sscp_cli.language.expression import Expression
from sscp_cli.language.names import LONGEST_VECTOR
from sscp_cli.language.terms import HIGHEST_POWER, Factor, Term
from sscp_cli.store.checksums import (
    LabelChecksums,
    checksum,
    is_only_rounded,
)
from sscp_cli.table.column_type import BOTH_MARKS, ColumnType, Role
from sscp_cli.table.read_options import option_named, version_needed
from sscp_cli.table.recipe import FEATURE, GroupMeans, Recipe
from sscp_cli.table.rectangle import Rectangle
from sscp_cli.table.table import Table

VERSION = 4
# From this many, the numbers are checked on a thread of their own.
_MANY_CELLS = 1 << 20
# The parts of a recipe that a reader of version 1 would get wrong.
_SINCE_2 = {"derived", "where", "patterns", "absorb"}
# The operations that a reader of version 2 lacks. "days" is a date less a date.
_OPERATIONS_SINCE_3 = {"days", "bucket", "%", "asinh"}
_OPERATIONS_SINCE_4 = {"coalesce", "ymd", "from_unix"}
T = TypeVar("T")


def table_opening_rows(table: Table) -> list[tuple[str, Any]]:
    """A slice needs version 3: an older `update` would take all its ledger's rows for counted."""
    since = 4 if any(_is_misread(table, name) for name in table.recipe.by) else 1
    if not table.is_slice:
        return opening_rows("table", table.recipe, table.reading, since)
    rows = opening_rows("table", table.recipe, table.reading, max(since, 3))
    return [*rows, ("slice", {"rows_left_out": table.rows_left_out})]


def _is_misread(table: Table, key: str) -> bool:
    """Whether a reader of version 3 would take a key otherwise than its type says.

    That reader makes a class of what has an order or looks like text, and a number of the rest.
    """
    recipe, source = table.recipe, table.recipe.column_behind(key)
    if not (type_ := recipe.type_of(source)):
        return False
    is_ordered = source in dict(recipe.orders)
    if source != key and is_ordered:
        return True
    column = table.sums.keys.column(key)
    was_class = is_ordered or not column.inferred_kind.is_numeric
    if source in recipe.classes or was_class != (type_.role is Role.NUMBER):
        return False
    # Numbers with a word among them are a class to every reader.
    is_spelled = was_class and not is_ordered and source not in recipe.durations
    return not (is_spelled and any(map(is_word, column.present_levels())))


def opening_rows(
    kind: str, recipe: Recipe, reading: Mapping[str, Any], since: int = 1
) -> list[tuple[str, Any]]:
    """The name and value of each META row that a saved table or model starts with.

    `since` is the first version whose readers get the rest of the file right.
    """
    encoded = _encode(recipe)
    version = max(_version_of(recipe, encoded), version_needed(reading), since)
    rows: list[tuple[str, Any]] = [("format", f"sscp-{kind}/{version}"), ("recipe", encoded)]
    return [*rows, ("reading", dict(reading))] if reading else rows


def _version_of(recipe: Recipe, encoded: Mapping[str, Any]) -> int:
    """The first version whose readers get this recipe right."""
    expressions = [*recipe.computed.values(), *([recipe.where] if recipe.where else [])]
    operations = {operation for each in expressions for operation in each.operations}
    if operations & _OPERATIONS_SINCE_4 or any(type_.thousands for _, type_ in recipe.types):
        return 4
    has_new_fields = recipe.durations or recipe.required or recipe.means or recipe.sandwich
    if has_new_fields or recipe.weight in recipe.computed:
        return 3
    if operations & _OPERATIONS_SINCE_3:
        return 3
    return 2 if _SINCE_2 & encoded.keys() else 1


def _encode(recipe: Recipe) -> dict[str, Any]:
    """What differs from the defaults. The variables are left to the header."""
    stored = asdict(recipe) | {"types": {name: _encode_type(type_) for name, type_ in recipe.types}}
    if recipe.means:  # a reader of version 3 takes no further key among the means
        stored["mean_lows"] = stored["means"].pop("lows")
    return {name: value for name, value in stored.items() if value and name != "variables"}


def _encode_type(type_: ColumnType) -> dict[str, Any]:
    default = asdict(ColumnType())
    changed = {name: value for name, value in asdict(type_).items() if value != default[name]}
    return {name: getattr(value, "value", value) for name, value in changed.items()}


def _decode_type(stored: Mapping[str, Any]) -> ColumnType:
    if (decimal := stored.get("decimal", ".")) not in (".", ",", BOTH_MARKS):
        raise ValueError(f"{decimal} is no decimal mark")
    if (bits := typed(stored.get("bits", 64), int)) not in (16, 32, 64):
        raise ValueError(f"no float has {bits} bits")
    return ColumnType(
        kind=KeyKind(stored["kind"]) if "kind" in stored else None,
        role=Role(stored["role"]) if "role" in stored else None,
        string=bool(stored.get("string")),
        bits=bits,
        decimal=decimal,
        thousands=bool(stored.get("thousands")),
    )


@dataclass
class Meta:
    """The META rows of a saved file.

    `intact` is false if the numbers are no longer the ones written, as after a spreadsheet. It is
    `altered` if more has changed than rounding to 15 digits explains.
    """

    kind: str
    intact: bool
    altered: bool = False
    values: dict[str, list[str]] = field(default_factory=dict)

    def all(self, name: str) -> list[Any]:
        return [json.loads(text) for text in self.values.get(name, [])]

    def one(self, name: str) -> dict[str, Any]:
        return typed((self.all(name) or [{}])[0], dict)

    def reading(self) -> dict[str, Any]:
        def setting(name: str, value: Any) -> Any:
            kind = option_named(name).saved_as
            return strings(value) if kind is list else typed(value, kind)

        return {name: setting(name, value) for name, value in self.one("reading").items()}

    def rows_left_out(self) -> int | None:
        count = self.one("slice").get("rows_left_out", 0)
        return None if count is None else typed(count, int)

    def recipe(self, names: Sequence[str]) -> Recipe:
        stored = self.one("recipe")
        recipe = Recipe(
            variables=(),
            classes=strings(stored.get("classes", [])),
            terms=tuple(_term(*term) for term in stored.get("terms", [])),
            by=strings(stored.get("by", [])),
            weight=stored.get("weight") and typed(stored["weight"], str),
            freq=stored.get("freq") and typed(stored["freq"], str),
            folds=typed(stored.get("folds", 0), int),
            seed=typed(stored.get("seed", 0), int),
            pairwise=bool(stored.get("pairwise")),
            automatic=bool(stored.get("automatic")),
            features=bool(stored.get("features")),
            dropped=strings(stored.get("dropped", [])),
            orders=tuple(
                (typed(name, str), strings(levels)) for name, levels in stored.get("orders", [])
            ),
            level_numbers=tuple(
                (typed(name, str), strings(numbers))
                for name, numbers in stored.get("level_numbers", [])
            ),
            derived=tuple(
                (typed(name, str), _expression(*e)) for name, e in stored.get("derived", [])
            ),
            where=_expression(*stored["where"]) if "where" in stored else None,
            durations=strings(stored.get("durations", [])),
            vectors=tuple(
                (typed(name, str), _vector_length(length))
                for name, length in stored.get("vectors", [])
            ),
            case_twins=strings(stored.get("case_twins", [])),
            required=strings(stored.get("required", [])),
            patterns=bool(stored.get("patterns")),
            sandwich=bool(stored.get("sandwich")),
            absorb=tuple(map(strings, typed(stored.get("absorb", []), list))),
            means=_means(stored.get("mean_lows"), **stored["means"]) if "means" in stored else None,
            types=tuple(
                (name, _decode_type(typed(type_, dict)))
                for name, type_ in typed(stored.get("types", {}), dict).items()
            ),
        )
        derived = {term.label for term in recipe.terms}
        plain = (name for name in names if name not in derived and not recipe.level_of(name))
        features = recipe.features
        return replace(
            recipe, variables=tuple(n for n in plain if not (features and FEATURE.fullmatch(n)))
        )


def typed(value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{str(value)[:40]} is no {kind.__name__}")
    return value


def _vector_length(length: Any) -> int:
    if not 0 < typed(length, int) <= LONGEST_VECTOR:
        raise ValueError(f"{length} is no length of a vector")
    return int(length)


def strings(values: Any) -> tuple[str, ...]:
    return tuple(typed(value, str) for value in typed(values, list))


def _expression(text: Any, text_columns: Any) -> Expression:
    expression = Expression(typed(text, str), strings(text_columns))
    try:
        _ = expression.tree
    except UsageError as error:
        raise ValueError(f"the expression {text} is not valid") from error
    return expression


def _means(lows: Any, by: Any, calls: Any, keys: Any, values: Any) -> GroupMeans:
    def rows(cells: Any) -> tuple[tuple[float, ...], ...]:
        return (*map(tuple, np.array(cells, np.float64).reshape(len(keys), len(calls)).tolist()),)

    named = strings(by), strings(calls), (*map(strings, keys),)
    return GroupMeans(*named, rows(values), rows(lows) if lows else ())


def _term(label: Any, factors: Any) -> Term:
    parts = tuple(Factor(typed(c, str), typed(f, str), typed(p, int)) for c, f, p in factors)
    if not parts or not all(
        f in ("", "log", "sqrt") and 0 < p <= HIGHEST_POWER for _, f, p in parts
    ):
        raise ValueError(f"the term {label} is not valid")
    return Term(typed(label, str), parts)


def read_meta(rows: Sequence[tuple[int, str]], rectangle: Rectangle) -> Meta | None:
    """From the position and text of each META row; None for a table that has none."""
    if not rows:
        return None
    found = re.fullmatch(r"format=sscp-(table|model)/([0-9]{1,6})", rows[0][1])
    if found and int(found[2]) > VERSION:
        raise DataError(
            f"{rectangle.source} is in format version {found[2]}, and this sscp reads up to "
            f"{VERSION}.\n"
            "Upgrade sscp."
        )
    end = re.fullmatch(r"end=([0-9]{1,12}):([0-9a-f]{8})", rows[-1][1])
    if not (found and end) or rows[0][0] or rows[-1][0] + 1 != len(rectangle.labels):
        raise DataError(
            f"{rectangle.source} is cut off: it lacks its {'closing' if found else 'opening'} META "
            "row.\n"
            "If it comes from another command, see why that failed; otherwise write it again."
        )
    if int(end[1]) != len(rectangle.labels):
        raise DataError(
            f"{rectangle.source} has {len(rectangle.labels):,} rows, but was written with "
            f"{int(end[1]):,}.\n"
            "Write it again, or remove its META rows too and it is read as a plain SAS table."
        )
    of_numbers, of_text = side_by_side(
        lambda: checksum(rectangle.values[:-1]),
        lambda: _text_checksums(rectangle),
        is_large=rectangle.values.size > _MANY_CELLS,
    )
    meta = Meta(found[1], end[2] == of_numbers)
    for _, text in rows:
        name, _, value = text.partition("=")
        meta.values.setdefault(name, []).append(value)
    _verify(meta, rectangle, of_text)
    return meta


def _text_checksums(rectangle: Rectangle) -> list[str]:
    text = LabelChecksums(rectangle.label_names, rectangle.names)
    text.add(rectangle.labels[:-2])
    return text.both()


def _verify(meta: Meta, rectangle: Rectangle, found: Sequence[str]) -> None:
    """Refuse changed META rows, and say so if anything else has. `found` are its text checksums."""
    meta.altered, source = not meta.intact, rectangle.source
    if "check" in meta.values:
        ours, others, size = meta.all("check")[0]
        if found[0] != ours:
            raise DataError(
                f"{source} is damaged: its META rows fail their checksum.\n"
                "Restore it from a copy, or write it again."
            )
        sound = meta.intact or is_only_rounded(rectangle.values[:-2], float(size))
        meta.altered = found[1] != others or not sound
        meta.intact &= not meta.altered
    if not meta.intact and meta.kind == "table" and meta.one("recipe").get("absorb"):
        raise DataError(
            f"{source} fails its checksum: it was edited or damaged, or saved by a spreadsheet. "
            "A table with absorbed effects is used only as it was written, since rounding can "
            "merge levels.\nRestore it from a copy, or build it again."
        )
    if meta.altered:
        warn(
            f"{source} fails its checksum: it was edited or damaged, or a spreadsheet has rounded "
            "its numbers. Only the digits now there are used, and they may be wrong."
        )
    elif not meta.intact:
        note(f"{source}: the numbers were rounded to 15 digits, as when a spreadsheet saves them.")


@contextlib.contextmanager
def report_damage(source: str) -> Iterator[None]:
    """Report META rows or blocks of the wrong shape as damage to the file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, TypeError, KeyError, IndexError, OverflowError, RecursionError) as error:
        raise DataError(
            f"{source} is damaged: its rows do not fit the saved format ({quote(str(error))}).\n"
            "Write it again."
        ) from error

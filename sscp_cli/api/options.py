"""The keyword options that the functions share, checked and sorted by the layer that uses them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeAlias, TypedDict, TypeVar

from sscp_cli.api.choices import CHOICES, LEAST
from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Names, as_list
from sscp_cli.table.limits import MAX_CELLS, MAX_COLUMNS, Limits
from sscp_cli.table.option_kinds import check_among, check_at_least
from sscp_cli.table.read_options import READING_OPTIONS, ReadOptions

T = TypeVar("T")
# Names of columns or, beside data in memory, their values: an array, a series, a frame or a list.
NamesOrValues: TypeAlias = Any


class Reading(TypedDict, total=False):
    """How data are read. Each is the flag of the same name."""

    input_format: str | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    names: Names
    skip: int | None
    skip_after_header: int | None
    nrows: int | None
    footer: int | None
    comment: str | None
    quote: str | None
    escape: str | None
    na: Names
    na_level: Names
    on_bad: str | None
    sheet: str | None
    threads: int | None
    progress: Callable[[int, float, float | None], None] | None


class Summing(Reading, total=False):
    """What is summed, and how. `classes` is --class and `terms` is --term."""

    drop: Names
    where: str | None
    weight: NamesOrValues
    freq: NamesOrValues
    by: NamesOrValues
    classes: Names
    absorb: Names
    terms: Names
    folds: int | None
    seed: int | None
    missing: str | None
    sandwich: bool | None
    precision: str | None
    method: str | None
    block_rows: int | None
    scheduler: str | None
    max_columns: int | None
    max_cells: int | None


class Building(Summing, total=False):
    """The options of a build. `cache` is a folder in which to keep the sums of each input."""

    cache: str | os.PathLike[str] | None


class Analysing(Building, total=False):
    """The options of an analysis: those of a build, `n`, `matrix`, `rolling` and `window`.

    `matrix` is "corr" or "cov" if the input is a plain matrix, and `n` its number of observations,
    or that of a SAS table without an N row. `rolling` is a key, each of whose values
    gets a result from the `window` that ends there: a length, or "all".
    """

    n: float | None
    matrix: str | None
    rolling: str | None
    window: int | str | None


def check_choices(**given: Any) -> None:
    """Refuse a word that an option does not take, or a number that is too small."""
    for name, value in given.items():
        if value is None:
            continue
        if name in READING_OPTIONS:
            READING_OPTIONS[name].check(name, value)
        elif name in CHOICES:
            check_among(name, value, CHOICES[name])
        elif name in LEAST:
            check_at_least(name, value, LEAST[name])


def checked(options: Mapping[str, Any], allowed: Any) -> dict[str, Any]:
    """The options that were given, refusing any that the TypedDict `allowed` lacks."""
    if unknown := sorted(options.keys() - allowed.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    check_choices(**options)
    for name in ("weight", "freq"):
        if not isinstance(options.get(name), str | None):
            raise UsageError(f"{name} is the name of a column.\nPut the values in the data.")
    if not isinstance(options.get("cache"), str | os.PathLike | None):
        raise UsageError("cache is the path of a folder.\nWrite it as in cache='.sums'.")
    if not isinstance(options.get("where"), str | None):
        raise UsageError("where is a condition as text.\nWrite it as in where='x > 0'.")
    return {name: value for name, value in listed(options).items() if value not in (None, [])}


def listed(options: Mapping[str, Any]) -> dict[str, Any]:
    """With each array, index or other collection of names as a list."""
    return {
        name: as_list(value)
        if isinstance(value, Iterable) and not isinstance(value, str)
        else value
        for name, value in options.items()
    }


def pick(kind: type[T], options: Mapping[str, Any]) -> T:
    """The dataclass `kind`, from those of the options that are its fields."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in options.items() if name in names})


def limits_of(options: Mapping[str, Any]) -> Limits:
    return Limits(options.get("max_columns") or MAX_COLUMNS, options.get("max_cells") or MAX_CELLS)


def read_options(options: Mapping[str, Any], saved: Mapping[str, Any] | None = None) -> ReadOptions:
    """The options given now, over those that a table was read with."""
    return ReadOptions.of(options, saved)

"""The keyword options that the functions share, checked and sorted by the layer that uses them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypedDict, TypeVar

from sscp_cli.core.errors import UsageError
from sscp_cli.formats.options import ReadOptions
from sscp_cli.language.choices import CHOICES
from sscp_cli.language.names import Names, as_list

T = TypeVar("T")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_DELIMITERS |= dict.fromkeys(("ctrl-a", "\\x01", "\\001"), "\x01")
_LEAST = {
    "threads": 1,
    "block_rows": 1,
    "max_columns": 1,
    "max_cells": 1,
    "skip": 0,
    "skip_after_header": 0,
    "nrows": 1,
    "footer": 0,
    "n": 1,
}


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
    weight: str | None
    freq: str | None
    by: Names
    classes: Names
    absorb: Names
    terms: Names
    folds: int | None
    seed: int | None
    missing: str | None
    precision: str | None
    method: str | None
    block_rows: int | None
    scheduler: str | None
    max_columns: int | None
    max_cells: int | None


class Analysing(Summing, total=False):
    """The options of an analysis: those of a build, and `n`.

    `n` stands in for the N row of an imported table.
    """

    n: float | None


def check_choices(**given: Any) -> None:
    for name, value in given.items():
        flag = "--" + name.replace("_", "-")
        if value is not None and name in CHOICES and value not in CHOICES[name]:
            raise UsageError(f"{flag} is one of {', '.join(CHOICES[name])}, not {value!r}.")
        if value is not None and name in _LEAST and not value >= _LEAST[name]:
            raise UsageError(f"{flag} is at least {_LEAST[name]}.")


def checked(options: Mapping[str, Any], allowed: Any) -> dict[str, Any]:
    """The options that were given, refusing any that the TypedDict `allowed` lacks."""
    if unknown := sorted(options.keys() - allowed.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    check_choices(**options)
    for name in ("weight", "freq"):
        if not isinstance(options.get(name), str | None):
            raise UsageError(f"{name} is the name of a column.\nPut the values in the data.")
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


def read_options(options: Mapping[str, Any], saved: Mapping[str, Any] | None = None) -> ReadOptions:
    """The options given now, over those that a table was read with."""
    given = {**(saved or {}), **options}
    for name in given.keys() & {"names", "na", "na_level"}:
        value = given[name]
        given[name] = tuple(
            _split(value, name, given) if isinstance(value, str) else map(str, value)
        )
        if name != "names":  # what once meant missing still does
            given[name] = tuple(dict.fromkeys((*(saved or {}).get(name, ()), *given[name])))
    if "delimiter" in given:
        given["delimiter"] = _DELIMITERS.get(given["delimiter"].lower(), given["delimiter"])
    if given.get("quote") == "none":
        given["quote"] = ""
    result = pick(ReadOptions, given)
    marks = [mark for mark in (result.delimiter, result.quote or None) if mark is not None]
    single = all(len(mark) == 1 and mark.isascii() and mark not in "\r\n\0" for mark in marks)
    if not single or result.delimiter == result.quote:
        raise UsageError(
            "--delimiter and --quote are each one ASCII character, and differ.\n"
            "Try tab, space or ';'."
        )
    return result


def _split(text: str, option: str, given: Mapping[str, Any]) -> list[str]:
    """At commas, unless they are decimal marks."""
    whole = option == "na" and given.get("decimal") == ","
    return [text] if whole else [part.strip() for part in text.split(",")]

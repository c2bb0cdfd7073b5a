"""SPSS's matrix files, which have a column ROWTYPE_, and the MATRIX DATA command that makes one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from sscp_cli.core.errors import DataError, listing
from sscp_cli.formats.plain_matrix.cells import Grid, is_label, label_and_values
from sscp_cli.formats.plain_matrix.parts import PlainMatrix

_TYPES = {"SD": "STD", "STDDEV": "STD", "N_VECTOR": "N", "N_SCALAR": "N", "N_MATRIX": "N"}
_COMMAND = re.compile(
    r"^matrix data\b(.*?)\.?\s*^begin data\.?(.*?)(?:^end data|\Z)",
    re.IGNORECASE | re.DOTALL | re.MULTILINE,
)


def from_matrix_file(grid: Grid, source: str) -> PlainMatrix:
    """A data set with the columns ROWTYPE_ and VARNAME_, saved or listed."""
    top = next(i for i, row in enumerate(grid) if "ROWTYPE_" in map(str.upper, row))
    header = [*filter(None, grid[top])]
    marked = [j for j, name in enumerate(header) if name.upper() in ("ROWTYPE_", "VARNAME_")]
    if marked != [*range(len(marked))]:
        raise _several(source)
    names = header[len(marked) :]
    rows: dict[str, Grid] = {}
    labels: dict[str, list[str]] = {}
    for words, values in map(label_and_values, grid[top + 1 :]):
        if words and any(values):
            type_, _, label = " ".join(words).partition(" ")
            # An empty VARNAME_ is a cell, unless spaces part the cells.
            skipped = not label and len(marked) == 2 and not values[0]
            rows.setdefault(_type(type_), []).append(values[skipped:])
            labels.setdefault(_type(type_), []).append(label)
    matrix = _assemble(names, rows, source)
    found = labels[str(matrix.kind).upper()]
    matrix.labels = found if all(found) else []
    return matrix


def from_matrix_data(grid: Grid, source: str) -> PlainMatrix:
    """The command, with its numbers between BEGIN DATA and END DATA."""
    found = _COMMAND.search("\n".join(" ".join(filter(None, row)) for row in grid))
    if not found:
        raise DataError(f"{source}: MATRIX DATA has no BEGIN DATA.\nPut the numbers after one.")
    subcommands = _subcommands(found[1])
    if {"SPL", "FAC"} & subcommands.keys():
        raise _several(source)
    given = _expand(subcommands.get("VAR", []))
    names = [name for name in given if name.upper() != "ROWTYPE_"]
    shape = {word[:3].upper() for word in subcommands.get("FOR", [])}
    cells = re.findall(r"[^\s,'\"]+", found[2])
    if len(names) == len(given):
        cells = _with_types(cells, subcommands.get("CON", ["CORR"]), len(names), shape)
    rows = {
        type_: _cut(values, _spans(type_, len(names), shape), type_, source)
        for type_, values in _by_type(cells).items()
    }
    matrix = _assemble(names, rows, source)
    matrix.counts += subcommands.get("N", [])
    return matrix


def _several(source: str) -> DataError:
    return DataError(
        f"{source} has matrices for several groups.\n"
        "Keep the rows of one, and remove the split or factor variables."
    )


def _type(word: str) -> str:
    return _TYPES.get(word.upper(), word.upper())


def _assemble(names: list[str], rows: dict[str, Grid], source: str) -> PlainMatrix:
    type_ = next((type_ for type_ in ("COV", "CORR") if type_ in rows), None)
    if type_ is None:
        raise DataError(
            f"{source} has no matrix: its ROWTYPE_ values are {listing(rows)}.\n"
            "It needs CORR or COV rows."
        )
    if len(rows[type_]) > len(names):
        raise _several(source)
    return PlainMatrix(
        names,
        [],
        rows[type_],
        statistics=[(each, row) for each in ("MEAN", "STD") for row in rows.get(each, [])],
        counts=[cell for row in rows.get("N", []) for cell in row if cell.strip(".")],
        kind=type_.lower(),
    )


def _subcommands(text: str) -> dict[str, list[str]]:
    """The words of each subcommand, under the three letters to which SPSS lets it be cut."""
    parts = (re.findall(r"[^\s,=]+", part) for part in text.split("/"))
    return {words[0][:3].upper(): words[1:] for words in parts if words}


def _expand(words: list[str]) -> list[str]:
    """The names, with ranges written out.

    >>> _expand(["a", "v08", "TO", "v10"])
    ['a', 'v08', 'v09', 'v10']
    """

    def names(found: re.Match[str]) -> str:
        numbers = range(int(found[2]), min(int(found[3]), int(found[2]) + 10_000) + 1)
        return " ".join(f"{found[1]}{number:0{len(found[2])}}" for number in numbers)

    return re.sub(r"(?i)(?<!\S)(\S*?)(\d{1,9}) to \1(\d{1,9})\b", names, " ".join(words)).split()


def _spans(type_: str, size: int, shape: set[str]) -> list[range]:
    """For each row of a type, the columns that the command has numbers for."""
    if type_ not in ("CORR", "COV"):
        return [range(size)]
    off = "NOD" in shape
    if "FUL" in shape:
        return [range(size)] * size
    return [range(i + off, size) if "UPP" in shape else range(i + 1 - off) for i in range(size)]


def _with_types(cells: list[str], contents: list[str], size: int, shape: set[str]) -> list[str]:
    """The numbers of a command without ROWTYPE_, with each of its CONTENTS put before them."""
    rest, typed = iter(cells), []
    for word in contents:
        spans = _spans("CORR" if word.upper() == "N_MATRIX" else _type(word), size, shape)
        typed += [word, *islice(rest, 1 if word.upper() == "N_SCALAR" else sum(map(len, spans)))]
    return [*typed, *rest]


def _by_type(cells: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    values: list[str] = []
    for cell in cells:
        if is_label(cell):
            values = found.setdefault(_type(cell), [])
        else:
            values.append(cell)
    return found


def _cut(values: list[str], spans: list[range], type_: str, source: str) -> Grid:
    if type_ not in ("CORR", "COV", "MEAN", "STD"):
        return [values]
    if len(values) != (needed := sum(map(len, spans))):
        raise DataError(
            f"{source} has {len(values):,} numbers for {type_}, where {needed:,} are needed.\n"
            "Check them against the command's VARIABLES and FORMAT."
        )
    rest: Iterator[str] = iter(values)
    return [[""] * span.start + [*islice(rest, len(span))] for span in spans]

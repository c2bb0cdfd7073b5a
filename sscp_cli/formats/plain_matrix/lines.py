"""The lines of a printed matrix, cut into cells at delimiters, Stata's bar or spaces."""

from __future__ import annotations

import re
import shlex
from itertools import takewhile

from sscp_cli.formats.csv_rows import csv_rows
from sscp_cli.formats.plain_matrix.cells import Grid, counts_up, is_label, position
from sscp_cli.table.read_options import ReadOptions

_RULE = re.compile(r"[-+=_\s,;|:\u2500-\u257f]*")
_BARS = str.maketrans(dict.fromkeys("\u2502\u2503\u2551", "|"))
_STATA_RULE = re.compile(r"^\s*[-\u2500]{3,}[+\u253c][-\u2500]{3,}\s*$", re.MULTILINE)
# Prose has a space after its commas, and so has an interval.
_PROSE = re.compile(r'"[^"]*"|\[[^\[\]]*\]|^\W*(?:notes?\b|table |\*|\u2020).*', re.IGNORECASE)


def split_lines(text: str, options: ReadOptions, most: int | None = None) -> Grid:
    """The cells of the first `most` lines, without rules, comments, --skip and --footer."""
    lines = text.removeprefix("\ufeff").translate(_BARS).splitlines()[options.skip or 0 :]
    skipped = ("sep=", options.comment or "# ")
    lines = [line for line in lines if not (_RULE.fullmatch(line) or line.startswith(skipped))]
    lines = lines[: len(lines) - (options.footer or 0)][:most]
    if _STATA_RULE.search(text) and not options.delimiter:
        return [*map(_split_at_bar, lines)]
    if all(line.lstrip().startswith("|") for line in lines if "|" in line):  # a ruled table
        lines = [line.strip().removeprefix("|") if "|" in line else line for line in lines]
    delimiter = options.delimiter or _guess_delimiter(lines)
    if delimiter == " ":
        return [_join_label(_words(line)) for line in lines]
    rows = csv_rows(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _guess_delimiter(lines: list[str]) -> str:
    """The first mark that half of the lines with digits have, or else a space."""
    bare = [_PROSE.sub("", line) for line in lines]
    bare = [line for line in bare if re.search(r"\d", line)] or bare
    has_decimal_commas = all(re.search(r"\s\S*\d,\d+\**\s+\S*\d", line) for line in bare[-1:])
    marks = "\t;|" if has_decimal_commas else "\t;|,"
    return next((m for m in marks if 2 * sum(m in line for line in bare) >= len(bare)), " ")


def _split_at_bar(line: str) -> list[str]:
    label, bar, rest = line.partition("|")
    is_command = line.startswith((". ", "> "))
    return [label.strip(), *rest.split()] if bar and not is_command else [line.strip()]


def _words(line: str) -> list[str]:
    line = line.rstrip("\\ ")  # pandas ends the header of a block that wraps with a backslash
    if re.search(r"""(?:^|\s)["']|\\""", line):
        try:
            return shlex.split(line)
        except ValueError:
            pass
    return re.findall(r"\[[^\[\]]*\]|\S+(?: +\*+(?!\S))?", line)


def _join_label(words: list[str]) -> list[str]:
    """A row with its label as one cell, as in "2. Job tenure .52 1". A header stays as it is."""
    is_numbered = len(words) > 1 and position(words[0]) is not None and is_label(words[1])
    size = is_numbered + len([*takewhile(is_label, words[is_numbered:])])
    values = words[size:]
    is_header = not is_numbered and (not values or counts_up(values[:2], (1, 2)))
    return words if size < 2 or is_header else [" ".join(words[:size]), *values]

"""What Stata and SPSS print or save. It is a matrix by its layout, whatever the options say."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import pairwise

from sscp_cli.core.errors import DataError, listing, warn
from sscp_cli.formats.plain_matrix.cells import Grid, label_and_values, statistic
from sscp_cli.formats.plain_matrix.matrix_data import from_matrix_data, from_matrix_file
from sscp_cli.formats.plain_matrix.parts import PlainMatrix

_STATA_COUNT = re.compile(r"\(obs=([\d,]+)\)")
_STATA_COMMAND = re.compile(r"\. (pwcorr|cor(r(e(l(a(te?)?)?)?)?)?)\b|symmetric \S+\[\d+,\d+\]")
# A variable's label, and then SPSS's name for its coefficients, in any Latin language.
_COEFFICIENTS = re.compile(
    r"(?:Spearman's rho |Kendall's tau_b )?(.+?) +"
    r"(?:(?:[CK]orr?[eé]la\w+ (?:\w{2,4} )?)Pearson|Pearson[- ][CK]orrela\w+"
    r"|Correlation Coefficient)"
)
_SPSS_BLOCK = re.compile(r"(Pearson Correlation|Sig\. \([12]-tailed\)|N) +[^\W\d]")
_LISTWISE = re.compile(r"Listwise N ?= ?(\d+)")


def program_reader(grid: Grid) -> Callable[[Grid, str], PlainMatrix] | None:
    """The function that reads a grid and names it in errors, if a program's layout shows."""
    lines = [*map(_line, grid)]
    if any(re.match(r"matrix data\b", line, re.IGNORECASE) for line in lines):
        return from_matrix_data
    if any("ROWTYPE_" in map(str.upper, row) for row in grid[:4]):
        return from_matrix_file
    if any(_STATA_COUNT.fullmatch(line) or _STATA_COMMAND.match(line) for line in lines):
        return from_stata
    if _spss_block_starts(lines):
        return from_spss_blocks
    has_tests = any(line.startswith(("Sig", "N ")) or _LISTWISE.search(line) for line in lines)
    if has_tests and sum(bool(_COEFFICIENTS.match(line)) for line in lines) > 1:
        return from_spss_table
    return None


def _line(row: list[str]) -> str:
    return " ".join(filter(None, row[:12]))


def from_stata(grid: Grid, source: str) -> PlainMatrix:
    """The output of `correlate`, `pwcorr` or `matrix list`, and any table of means above it."""
    counts = [found[1] for row in grid if (found := _STATA_COUNT.fullmatch(_line(row)))]
    if len(counts) > 1:
        raise DataError(f"{source} holds {len(counts)} matrices.\nKeep one.")
    means, rest = _split_off_means(grid)
    matrix = PlainMatrix.of([row for row in rest if not row[0].startswith("(sum of wgt")])
    matrix.counts += counts
    _add_means(matrix, means, source)
    return matrix


def from_spss_table(grid: Grid, source: str) -> PlainMatrix:
    """The Correlations table, and any Descriptive Statistics above it."""
    means, rest = _split_off_means(grid)
    matrix = PlainMatrix([], [], [], kind="corr")
    for row in rest:
        words, values = label_and_values(row)
        if found := _COEFFICIENTS.fullmatch(" ".join(words)):
            matrix.labels.append(found[1])
            matrix.rows.append(values)
        elif words == ["N"]:
            matrix.counts += filter(None, values)
        matrix.counts += _LISTWISE.findall(_line(row))
    _add_means(matrix, means, source)
    return matrix


def _spss_block_starts(lines: list[str]) -> list[int]:
    """The lines that start the blocks of coefficients, of p-values and of counts, if all do."""
    starts = [i for i, line in enumerate(lines) if _SPSS_BLOCK.match(line)]
    return starts if [lines[i][0] for i in starts] == ["P", "S", "N"] else []


def from_spss_blocks(grid: Grid, source: str) -> PlainMatrix:
    """The Correlations table of REGRESSION, and any Descriptive Statistics above it."""
    means, rest = _split_off_means(grid)
    starts = _spss_block_starts([*map(_line, rest)])
    if not starts:
        raise DataError(f"{source}: its table of means runs into the matrix.\nRemove that table.")
    first, tests, counts = starts
    matrix = PlainMatrix([], [], [], kind="corr")
    for words, values in map(label_and_values, rest[first:tests]):
        matrix.labels.append(" ".join(words).removeprefix("Pearson Correlation "))
        matrix.rows.append(values)
    for _, values in map(label_and_values, rest[counts : counts + len(matrix.rows)]):
        matrix.counts += filter(None, values)
    _add_means(matrix, means, source)
    return matrix


def _split_off_means(grid: Grid) -> tuple[dict[str, dict[str, str]], Grid]:
    """Each variable's cells in a table headed Mean and Std. Deviation, and the other rows."""
    for start, row in enumerate(grid):
        header = re.sub(r"(?i)std\. dev\S*", "SD", _line(row)).removeprefix("Variable ").split()
        if ("Mean", "SD") in pairwise(header):
            means, end = {}, start + 1
            for words, values in map(label_and_values, grid[end:]):
                values = [*filter(None, values)]
                if not words or len(values) != len(header):
                    break
                means[" ".join(words)] = {statistic(h) or "": v for h, v in zip(header, values)}
                end += 1
            return means, grid[:start] + grid[end:]
    return {}, grid


def _add_means(matrix: PlainMatrix, means: dict[str, dict[str, str]], source: str) -> None:
    if not means:
        return
    if absent := [label for label in matrix.labels if label not in means]:
        raise DataError(
            f"{source}: the table of means has no row for {listing(absent)}.\n"
            "Add it, or remove that table."
        )
    theirs = {means[label].get("N", "").replace(",", "") for label in matrix.labels} - {""}
    ours = {count.replace(",", "") for count in matrix.counts}
    if theirs and ours and not theirs <= ours:
        warn(
            f"{source}: the means and deviations are of {listing(sorted(theirs), 3)} rows, and the "
            f"matrix of {listing(sorted(ours), 3)}. Slopes are right only if both are of the same "
            "rows. Make them so, or remove the table of means."
        )
    for type_ in ("MEAN", "STD"):
        matrix.statistics.append((type_, [means[label][type_] for label in matrix.labels]))

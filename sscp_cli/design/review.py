"""What to say of a pass: rows that were not used, numbers that may mean missing, alike levels."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, NoRows, counted, listing, note, quote, warn
from sscp_cli.core.missing import comma_number, missing_values
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import RAGGED, Frame
from sscp_cli.language.names import Finder, as_list
from sscp_cli.table.read_options import ReadOptions, na_remedy
from sscp_cli.table.recipe import FOLD, Recipe
from sscp_cli.table.saved_levels import table_levels, warn_of_split_levels
from sscp_cli.table.table import Table

SAMPLE_ROWS = 4096
MOST_CODES = 4
# Runs of one digit, their neighbours such as -998, and the fill values of common formats.
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9{2,}[78]|([1-8])\3{2,}|32767|32768|2147483647|2147483648)"
    r"|-?(1|9\.9692[0-9]*|3\.40282[0-9]*|9\.9+)e\+?[2-9][0-9]|-9+"
)


def note_alike_levels(table: Table) -> None:
    every = table_levels(table)
    warn_of_split_levels(table, every)
    for column, levels in every.items():
        from sscp_cli.design.like_levels import note_like_spellings

        note_like_spellings(column, levels)


def _by_column(cells: Mapping[str, int], most: int = 12) -> str:
    worst = sorted(cells.items(), key=lambda item: -item[1])
    shown = ", ".join(f"{quote(name)} ({count:,})" for name, count in worst[:most])
    return shown + (f" and {len(worst) - most:,} more" if len(worst) > most else "")


def causes(counts: Counts) -> str:
    bad = {name: count for name, count in counts.bad.items() if name != RAGGED}
    parts = []
    if counts.missing:
        parts.append(f"missing values in {_by_column(counts.missing)}")
    if bad:
        parts.append(f"bad values in {_by_column(bad)}")
    if counts.bad.get(RAGGED):
        parts.append(counted(counts.bad[RAGGED], "malformed row"))
    if counts.weightless:
        parts.append(
            f"{counts.weightless:,} with a weight that is not positive or a frequency below 1"
        )
    return "; ".join(parts)


def report_counts(counts: Counts, recipe: Recipe, missing: str) -> None:
    """Note the rows that were dropped, and if those are most, any --missing that keeps them."""
    if counts.dropped:
        advice = advise_missing(counts, recipe, missing) if counts.dropped > counts.used else ""
        note(
            f"Dropped {counts.dropped:,} of {counted(counts.read - counts.filtered, 'row')}: "
            f"{causes(counts)}. {advice}".rstrip()
        )
    elif counts.bad:
        note(f"Treated as missing: {causes(Counts(bad=counts.bad))}.")


def warn_of_empty_folds(table: Table, by_group: bool) -> None:
    """Warn if some folds have no row: in the whole table, or `by_group` in any one group."""
    recipe, keys = table.recipe, table.sums.keys
    if not recipe.folds:
        return
    groups = recipe.by if by_group else ()
    cells = keys.select([*groups, FOLD]).distinct()[0]
    filled = np.bincount(cells.select(groups).distinct()[1]) if groups else np.array([len(cells)])
    if not (short := np.count_nonzero(filled < recipe.folds)):
        return
    found = f"Only {filled.min():,} of the {recipe.folds:,} folds have rows"
    if len(filled) > 1:
        found = (
            f"In {short:,} of {len(filled):,} groups, as few as {filled.min():,} of the "
            f"{recipe.folds:,} folds have rows"
        )
    warn(
        f"{found}, and the others are empty. A row's values choose its fold, so folds differ in "
        "size, and as many folds as rows is not leave-one-out. Give --folds a smaller number."
    )


def keeps_rows(missing: str, recipe: Recipe) -> bool:
    """Whether this value of --missing could be given, and would keep rows that lack a variable."""
    if not missing or recipe.keeps_incomplete_rows or recipe.absorb or recipe.sandwich:
        return False
    return not (missing == "pairwise" and recipe.classes)


def advise_missing(counts: Counts, recipe: Recipe, missing: str) -> str:
    """The sentence that offers this value of --missing. Empty unless it would keep many rows."""
    roles = _roles(recipe)
    has_gaps = bool(counts.missing.keys() - roles.keys())
    lost_anyway = max((counts.missing.get(name, 0) for name in roles), default=0)
    if not (has_gaps and keeps_rows(missing, recipe)) or 2 * lost_anyway > counts.dropped:
        return ""
    return f"Use {Remedy('--missing', missing)} to keep incomplete rows."


def _roles(recipe: Recipe) -> dict[str, str]:
    """The columns that every row needs, whatever --missing is, each with what it is used for."""
    roles = {
        "a key of the analysis": recipe.required,
        "an absorbed effect": [name for effect in recipe.absorb for name in effect],
        "the frequency": as_list(recipe.freq),
        "the weight": as_list(recipe.weight),
        "a key": recipe.by,
    }
    return {
        column: role
        for role, names in roles.items()
        for name in names
        for column in (name, *recipe.sources_of(name))
    }


def _advise_on_gaps(recipe: Recipe, columns: Sequence[str], missing: str) -> str:
    """What would keep the rows that lack these columns."""
    roles = _roles(recipe)
    if needed := next((name for name in columns if name in roles), None):
        return (
            f"Every row needs {quote(needed)}, which is {roles[needed]}. "
            "To keep such rows, fill it in, or do without it."
        )
    leave_out = "leave that out of the variables."
    in_use = replace(recipe, variables=())
    if recipe.automatic and {*columns} <= {*recipe.variables} - {*in_use.numeric_columns}:
        leave_out = f"leave that out with {Finder(recipe.variables).as_flags('--drop', columns)}"
    if keeps_rows(missing, recipe):
        verb = "build with" if missing == "patterns" else "use"
        leave_out = f"{verb} {Remedy('--missing', missing)} or {leave_out}"
    return f"To keep such rows, {leave_out}"


def warn_of_unused_inputs(
    inputs: Iterable[tuple[str, Counts]], recipe: Recipe, missing: str
) -> None:
    """Warn of named inputs that give no row, because a column is empty all through them."""
    lost = {name: empty for name, counts in inputs if (empty := _empty_variables(counts))}
    if lost:
        columns = dict.fromkeys(column for empty in lost.values() for column in empty)
        warn(
            f"No row of {listing(lost, 5)} is used, for want of any value in {listing(columns)}. "
            f"{_advise_on_gaps(recipe, [*columns], missing)}"
        )


def _empty_variables(counts: Counts) -> list[str]:
    """Those that cost an input all its rows. A gap in an only row is an ordinary missing value."""
    rows = counts.read - counts.filtered
    if counts.used or rows < 2:
        return []
    return [name for name, missing in counts.missing.items() if missing == rows]


def explain_no_rows(where: str, counts: Counts, recipe: Recipe, missing: str) -> DataError:
    if not counts.read:
        return NoRows(
            f"{where} has column names but no rows.\nCheck the file, --skip and --header."
        )
    if counts.filtered == counts.read:
        return NoRows(
            f"None of the {counted(counts.read, 'row')} of {where} matches --where.\n"
            "Check the condition. Text must match exactly, in case too."
        )
    if (freq := recipe.freq) and counts.weightless:
        return DataError(
            f"{where} has no usable rows: frequencies are truncated to whole numbers, and "
            f"{quote(freq)} is below 1 in {counted(counts.weightless, 'row')}.\n"
            "If they are fractions or shares, give the column to --weight."
        )
    rows, remedy = (
        counts.read - counts.filtered,
        "Leave out the columns at fault with --drop or --vars.",
    )
    if empty := [name for name, count in counts.missing.items() if count == rows]:
        remedy = _advise_on_gaps(recipe, empty, missing="")
    elif advice := advise_missing(counts, recipe, missing):
        remedy = f"{advice} Or leave out the columns at fault with --drop or --vars."
    return DataError(f"{where} has no usable rows among its {rows:,}: {causes(counts)}.\n{remedy}")


def warn_of_commas_in_na(options: ReadOptions) -> None:
    """Warn of a value of --na such as 1,000, whose comma is taken for a decimal mark."""
    for word in options.na:
        if options.decimal != "," and (number := comma_number(word)) is not None:
            warn(
                f"--na {quote(word)} is read with a decimal comma, so the number "
                f"{float(number):g} is missing in every column. If that is meant, "
                "say so with --decimal."
            )


def note_missing_codes(frame: Frame, na: Collection[str]) -> None:
    columns: dict[str, list[str]] = {}
    for name, values in frame.numbers.items():
        for code in _codes_in(values[:SAMPLE_ROWS]):
            columns.setdefault(code, []).append(name)
    given = {*map(float, missing_values(tuple(na)).numbers)}
    for code, names in list(columns.items())[:MOST_CODES]:
        if float(code) not in given:
            warn(
                f"{code} repeats in {listing(names, 5)}, far from the other values. If it stands "
                f"for missing, pass {na_remedy([code], na)}"
            )


def _shown(value: float, dtype: np.dtype[np.generic]) -> str:
    return f"{value:.6g}" if dtype == np.float32 and abs(value) < 1e6 else f"{value:.15g}"


def _codes_in(values: Array) -> list[str]:
    """The values at either end that look like codes, repeat, and lie apart from the rest."""
    if values.dtype.kind == "b" or not len(values):
        return []
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    if not any(_CODE.fullmatch(_shown(float(end), values.dtype)) for end in ends):
        return []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    texts = [_shown(value, values.dtype) for value in distinct.tolist()]
    plain = distinct[[not _CODE.fullmatch(text) for text in texts]].astype(np.float64)
    if not len(plain):
        return []
    low, high = plain[0], plain[-1]
    return [
        text
        for text, value, count in zip(texts, distinct.tolist(), counts.tolist())
        if count > 1 and (not 2 * low - high <= value <= 2 * high - low or value <= -99 < 0 <= low)
    ]

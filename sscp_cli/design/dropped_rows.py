"""Saying what became of the rows that were not used."""

from collections.abc import Iterable, Mapping

from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import DataError, NoRows, counted, listing, note, quote, warn
from sscp_cli.formats.frame import RAGGED


def _by_column(cells: Mapping[str, int], most: int = 12) -> str:
    worst = sorted(cells.items(), key=lambda item: -item[1])
    shown = ", ".join(f"{quote(name)} ({count:,})" for name, count in worst[:most])
    return shown + (f" and {len(worst) - most:,} more" if len(worst) > most else "")


def causes(counts: Counts) -> str:
    bad = {name: count for name, count in counts.bad.items() if name != RAGGED}
    parts = [
        counts.missing and f"missing values in {_by_column(counts.missing)}",
        bad and f"bad values in {_by_column(bad)}",
        counts.bad.get(RAGGED) and f"{counted(counts.bad[RAGGED], 'malformed row')}",
        counts.weightless
        and f"{counts.weightless:,} with a weight that is not positive or a frequency below 1",
    ]
    return "; ".join(str(part) for part in parts if part)


def report_counts(counts: Counts) -> None:
    if counts.dropped:
        note(
            f"Dropped {counts.dropped:,} of {counted(counts.read - counts.filtered, 'row')}: "
            f"{causes(counts)}."
        )
    elif counts.bad:
        note(f"Treated as missing: {causes(Counts(bad=counts.bad))}.")


def warn_of_lost_inputs(inputs: Iterable[tuple[str, Counts]]) -> None:
    """Warn of named inputs that give no row, because a variable is empty all through them."""
    lost = {name: empty for name, counts in inputs if (empty := _empty_variables(counts))}
    if lost:
        columns = dict.fromkeys(column for empty in lost.values() for column in empty)
        warn(
            f"No row of {listing(lost, 5)} is used, for want of any value in {listing(columns)}. "
            "To keep such rows, build with --missing patterns, or leave that out with --drop."
        )


def _empty_variables(counts: Counts) -> list[str]:
    """Those that cost an input all its rows. A gap in an only row is an ordinary missing value."""
    rows = counts.read - counts.filtered
    if counts.used or rows < 2:
        return []
    return [name for name, missing in counts.missing.items() if missing == rows]


def explain_no_rows(where: str, counts: Counts, freq: str | None) -> DataError:
    if not counts.read:
        return NoRows(
            f"{where} has column names but no rows.\nCheck the file, --skip and --header."
        )
    if counts.filtered == counts.read:
        return NoRows(
            f"None of the {counted(counts.read, 'row')} of {where} matches --where.\n"
            "Check the condition. Text must match exactly, in case too."
        )
    if freq and counts.weightless:
        return DataError(
            f"{where} has no usable rows: frequencies are truncated to whole numbers, and "
            f"{quote(freq)} is below 1 in {counted(counts.weightless, 'row')}.\n"
            "If they are fractions or shares, give the column to --weight."
        )
    return DataError(
        f"{where} has no usable rows among its {counts.read - counts.filtered:,}: "
        f"{causes(counts)}.\n"
        "Leave out the columns at fault with --drop or --vars."
    )

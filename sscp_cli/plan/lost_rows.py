"""Saying which rows an analysis goes without, and warning when they are many."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from sscp_cli.core.errors import counted, listing, note, quote, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import as_list
from sscp_cli.table.table import Table

# The share of its rows that a table may lose to unused columns without a warning.
TOLERABLE_LOSS = 0.05
MOST_NAMED = 5


def report_lost_rows(table: Table, used: Sequence[str], several_responses: bool) -> None:
    """For an analysis of the `used` variables, whose table has only their complete rows."""
    if table.incomplete.rows:
        report_incomplete_rows(table, several_responses)
    elif not _warn_of_needless_loss(table, used):
        warn_if_most_are_lost(table)


def warn_if_most_are_lost(table: Table) -> None:
    """Warn of a build that dropped more rows than it used."""
    counts = table.built_counts
    if counts.dropped > counts.used > 0:
        cells = Counter(counts.missing) + Counter(counts.bad)
        causes = [f"missing or bad values in {_by_column(cells)}"] if cells else []
        causes += [f"{counts.weightless:,} have no weight"] if counts.weightless else []
        rows = counts.dropped + counts.used
        warn(
            f"Most rows were dropped, {counts.dropped:,} of {rows:,}, and the rest may not stand "
            f"for them: {'; '.join(causes)}."
        )


def advise_on_lost_rows(table: Table, missing: str) -> str:
    """The sentence that offers this value of --missing, if it would keep the rows dropped."""
    from sscp_cli.design.review import advise_missing

    return advise_missing(table.counts, table.recipe, missing)


def report_incomplete_rows(table: Table, several_responses: bool = False) -> None:
    """Count the rows that a table of patterns has left out, as a warning if they are most."""
    left_out, kept = table.incomplete.rows, int(table.sums.moments.n.sum())
    message = (
        f"Left out {left_out:,} of {counted(left_out + kept, 'row')}: missing values in "
        f"{_by_column(dict(table.incomplete.by_column))}."
    )
    if several_responses:
        message += " The responses share their rows: to give each its own, fit one at a time."
    dropped = 0 if table.is_partial else table.counts.dropped
    if left_out + dropped > kept:
        warn(f"{message} The rest may not stand for them.")
    else:
        note(message)


def _by_column(cells: Mapping[str, int]) -> str:
    worst = Counter(cells).most_common(MOST_NAMED)
    named = (f"{quote(name) if name else 'malformed rows'} ({count:,})" for name, count in worst)
    return ", ".join(named) + (" and others" if len(cells) > MOST_NAMED else "")


def _warn_of_needless_loss(table: Table, used: Sequence[str]) -> bool:
    """Whether listwise deletion dropped many rows that may be complete in the `used` variables."""
    recipe, counts = table.recipe, table.counts
    if recipe.keeps_incomplete_rows or counts.dropped <= 0:
        return False
    needed = {factor.column for name in used for factor in recipe.factors_of(name)}
    needed |= {source for name in used for source in recipe.sources_of(name)}
    needed |= {*recipe.by, *as_list(recipe.weight), *as_list(recipe.freq)}
    needed |= recipe.sources_of(recipe.weight) if recipe.weight else set()
    cells = Counter(counts.missing) + Counter(counts.bad)
    optional = {*recipe.variables, *recipe.classes, *recipe.numeric_factors} - needed
    unused = {name: count for name, count in cells.most_common() if name in optional}
    lost_anyway = max((count for name, count in cells.items() if name not in unused), default=0)
    lost = min(sum(unused.values()), counts.dropped - lost_anyway)
    rows = counts.read - counts.filtered
    if lost > TOLERABLE_LOSS * rows:
        from sscp_cli.design.review import keeps_rows

        remedy = "without those columns."
        if keeps_rows("patterns", recipe):
            remedy = f"with {Remedy('--missing', 'patterns')}"
        warn(
            f"Up to {lost:,} of {rows:,} rows were dropped only for missing values in "
            f"{listing(unused, 5)}, which this analysis does not use. To keep them, build the "
            f"table {remedy}"
        )
    return lost > TOLERABLE_LOSS * rows

"""What to say when a saved table is not quite the one that an analysis needs."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Sequence

from sscp_cli.api.wanted import Wanted, finder_of
from sscp_cli.core.errors import UsageError, listing, visible, warn
from sscp_cli.core.language.tokens import Source
from sscp_cli.core.names import Finder
from sscp_cli.core.table import Table

# The share of its rows that a table may lose to unused columns without a warning.
TOLERABLE_LOSS = 0.05


def require_terms(table: Table, wanted: Wanted, name: str) -> None:
    """Refuse terms that the table lacks, with the command that would build them."""
    finder, groups = finder_of(table), Finder(table.recipe.by)
    absent = [term for term in wanted.named if not (finder.get(term) or groups.get(term))]
    if not absent or table.origin:
        return
    if wanted.formula is not None:
        flags = ["-f", wanted.formula]
    elif all(_is_expression(term) for term in absent):
        flags = [*_own_terms(table), *(word for term in absent for word in _flag_for(term))]
    else:
        return
    mistyped = [term for term in absent if not _is_expression(term)]
    hint = f"{finder.hint(mistyped[0])} Otherwise build" if mistyped else "Build"
    raise UsageError(
        f"{name} has no variable {listing(absent)}.\n{hint} it from the data:\n"
        f"  {visible(shlex.join(['sscp', 'build', *_inputs(table), *flags, *_options(table)]))}"
    )


def _is_expression(term: str) -> bool:
    """Raises the parser's error for an expression that is wrongly written."""
    from sscp_cli.core.language.parser import parse

    if not set(term) & set("*^()/") or term.endswith("*") or "=" in term.split("(")[0]:
        return False
    return bool(parse(Source(term, "-x or -y")).args)


def _flag_for(term: str) -> list[str]:
    is_class = term.startswith(("factor(", "C(")) and "*" not in term
    return ["--class" if is_class else "--term", term]


def _own_terms(table: Table) -> list[str]:
    recipe = table.recipe
    words = (
        [] if recipe.automatic or not recipe.variables else ["--vars", ",".join(recipe.variables)]
    )
    for name in recipe.absorbed:
        words += ["--absorb", recipe.definition(name)]
    for name in recipe.classes:
        words += ["--class", recipe.definition(name)]
    for term in recipe.terms:
        words += ["--term", recipe.definition(term.label)]
    return words


def _inputs(table: Table) -> list[str]:
    names = [entry.name for entry in table.ledger if not entry.removed]
    return names if 0 < len(names) <= 3 and not {"-", "(in memory)"} & {*names} else ["DATA"]


def _options(table: Table) -> list[str]:
    recipe = table.recipe
    options = {
        "--where": recipe.where and recipe.where.text,
        "--by": ",".join(map(recipe.definition, recipe.by)),
        "--weight": recipe.weight,
        "--freq": recipe.freq,
        "--folds": recipe.folds,
        "--missing": recipe.keeps_incomplete_rows and recipe.missing,
        "--na": ",".join(table.reading.get("na", ())),
        "-o": "new.sscp.parquet",
    }
    return [word for flag, value in options.items() if value for word in (flag, str(value))]


def lacks_effects(table: Table, wanted: Wanted, name: str) -> UsageError:
    command = ["sscp", "build", *_inputs(table), "-f", wanted.formula or "", *_options(table)]
    return UsageError(
        f"{name} absorbs {listing(table.recipe.absorbed) or 'no effect'}, which is not all that "
        f"the formula does.\nBuild it from the data:\n  {visible(shlex.join(command))}"
    )


def warn_of_lost_rows(table: Table, used: Sequence[str]) -> None:
    """Listwise deletion may have dropped rows that are complete in the `used` variables."""
    recipe, counts = table.recipe, table.counts
    if recipe.keeps_incomplete_rows or counts.dropped <= 0:
        return
    needed = {factor.column for name in used for factor in recipe.factors_of(name)}
    needed |= {source for name in used for source in recipe.sources_of(name)}
    cells = Counter(counts.missing) + Counter(counts.bad)
    optional = {*recipe.variables, *recipe.classes, *recipe.numeric_factors} - needed
    unused = {name: count for name, count in cells.most_common() if name in optional}
    lost_anyway = max((count for name, count in cells.items() if name not in unused), default=0)
    lost, rows = (
        min(sum(unused.values()), counts.dropped - lost_anyway),
        counts.read - counts.filtered,
    )
    if lost > TOLERABLE_LOSS * rows:
        warn(
            f"Up to {lost:,} of {rows:,} rows were dropped only for missing values in "
            f"{listing(unused, 5)}, which this analysis does not use. To keep them, build the "
            "table with --missing patterns."
        )

"""What to say when a saved table is not quite the one that an analysis needs."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Sequence

from sscp_cli.api.wanted import Wanted, finder_of
from sscp_cli.core.errors import UsageError, listing, visible, warn
from sscp_cli.language.names import Finder, as_list
from sscp_cli.language.parser import parse
from sscp_cli.language.terms import plain_term
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import spelled
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

# The share of its rows that a table may lose to unused columns without a warning.
TOLERABLE_LOSS = 0.05
_LEVEL = re.compile(r"""[^=<>!(:]+=(?![='"])""")
# Values of reading options that are typed as words.
_SPOKEN = {"": "none", "\t": "tab", "\x01": "ctrl-a"}


def require_terms(table: Table, wanted: Wanted, name: str) -> None:
    """Refuse terms that the table lacks, with the command that would build them."""
    finder, groups = finder_of(table), Finder(table.recipe.by)
    absent = [term for term in wanted.named if not (finder.get(term) or groups.get(term))]
    if not absent or table.origin:
        return
    columns = finder.scope().columns
    mistyped = [term for term in absent if not _is_expression(term, columns)]
    if wanted.formula is None and mistyped == absent:
        return
    words = [*_inputs(table), *_flags_for(wanted, table, finder), *_options(table)]
    hint = f"{finder.hint(mistyped[0])} Otherwise build" if mistyped else "Build"
    raise UsageError(
        f"{name} has no variable {listing(absent)}.\n{hint} it from the data:\n"
        f"  {visible(shlex.join(['sscp', 'build', *words]))}"
    )


def _is_expression(term: str, columns: Finder) -> bool:
    """Whether a term is more than a name, a level or a wildcard."""
    if columns.get(term) or _LEVEL.match(term) or term.startswith("*") or term.endswith("*"):
        return False
    if ":=" in term or plain_term(term, columns):
        return True
    try:
        return bool(parse(SourceText(term, "-x or -y")).args)
    except UsageError:
        if {*term} & {*"*^(/"}:
            raise
        return False


def _flags_for(wanted: Wanted, table: Table, finder: TermFinder) -> list[str]:
    """The flags that sum what is wanted, with the classes and named terms that it mentions."""
    recipe = table.recipe
    if wanted.formula is not None:
        flags = ["-f", wanted.formula]
    elif responses := as_list(wanted.responses):
        others = [term for term in wanted.named if term not in responses]
        if wanted.predictors is None:
            others += _default_predictors(responses, finder)
        left, right = ([_in_formula(t, finder) for t in side] for side in (responses, others))
        flags = ["-f", f"{', '.join(left)} ~ {' + '.join(right) or '1'}"]
    else:
        flags = ["--vars", ",".join(term.partition(":=")[0].strip() for term in wanted.named)]

    def is_mentioned(name: str) -> bool:
        return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", flags[1], re.IGNORECASE))

    for name in recipe.absorbed if wanted.formula is None else ():
        flags += ["--absorb", recipe.definition(name)]
    for name in filter(is_mentioned, recipe.classes):
        flags += ["--class", recipe.definition(name)]
    own = (recipe.definition(term.label) for term in recipe.terms if is_mentioned(term.label))
    named = {t.partition(":=")[0].strip(): t for t in (*own, *wanted.named) if ":=" in t}
    return flags + [word for text in named.values() for word in ("--term", text)]


def _default_predictors(responses: Sequence[str], finder: TermFinder) -> list[str]:
    """The table's variables and terms, but for those that the responses are made from."""
    words = {*re.findall(r"[\w.]+", " ".join(responses)), *responses}
    owners = dict.fromkeys(map(finder.recipe.owner_of, finder.known))
    return [name for name in owners if name not in words]


def _in_formula(term: str, finder: TermFinder) -> str:
    """A term of -x or -y as a formula must have it."""
    recipe, columns = finder.recipe, finder.scope().columns
    if ":=" in term:
        return spelled(term.partition(":=")[0].strip())
    term = recipe.owner_of(finder.get(term) or term)
    if not _is_expression(term, columns):
        return spelled(term)
    plain = plain_term(term, columns)
    text = recipe.spelled(plain.factors) if plain else term
    return text if re.fullmatch(r"\w+\([^()]*\)", text) else f"I({text})"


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
        "--seed": recipe.seed,
        "--missing": recipe.keeps_incomplete_rows and recipe.missing,
        "-o": "new.sscp.parquet",
    }
    reading = [word for item in table.reading.items() for word in _reading_flag(*item)]
    return reading + [
        word for flag, value in options.items() if value for word in (flag, str(value))
    ]


def _reading_flag(option: str, value: object) -> list[str]:
    flag = option.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    if isinstance(value, list | tuple):
        return [f"--{flag}", ",".join(value)]
    return [f"--{flag}", _SPOKEN.get(str(value), str(value))]


def lacks_effects(table: Table, wanted: Wanted, name: str) -> UsageError:
    command = ["sscp", "build", *_inputs(table), "-f", wanted.formula or "", *_options(table)]
    return UsageError(
        f"{name} absorbs {listing(table.recipe.absorbed) or 'no effect'}, but the formula needs "
        f"{listing(as_list(wanted.absorbed))}.\n"
        f"Build it from the data:\n  {visible(shlex.join(command))}"
    )


def warn_of_lost_rows(table: Table, used: Sequence[str]) -> None:
    """Listwise deletion may have dropped rows that are complete in the `used` variables."""
    recipe, counts = table.recipe, table.counts
    if recipe.keeps_incomplete_rows or counts.dropped <= 0:
        return
    needed = {factor.column for name in used for factor in recipe.factors_of(name)}
    needed |= {source for name in used for source in recipe.sources_of(name)}
    needed |= {*recipe.by, *as_list(recipe.weight), *as_list(recipe.freq)}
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

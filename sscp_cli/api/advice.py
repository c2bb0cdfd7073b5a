"""What to say when a saved table is not quite the one that an analysis needs."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Sequence

from sscp_cli.api.specification import Specification, finder_of
from sscp_cli.core.errors import UsageError, listing, visible, warn
from sscp_cli.language.names import Finder, as_list
from sscp_cli.language.tree import FUNCTIONS, spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.read_options import reading_flags
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

# The share of its rows that a table may lose to unused columns without a warning.
TOLERABLE_LOSS = 0.05
_LEVEL = re.compile(r"""[^=<>!(:]+=(?![='"])""")


def require_terms(table: Table, model: Specification[WrittenTerm], name: str) -> None:
    """Refuse terms that the table lacks, with the command that would build them."""
    finder, groups = finder_of(table), Finder(table.recipe.by)
    absent = [term for term in model.terms if not (finder.label_of(term) or groups.get(term.text))]
    if not absent or table.origin:
        return
    mistyped = [term for term in absent if not _is_expression(term, finder.columns)]
    if model.formula is None and mistyped == absent:
        return
    words = [*_inputs(table), *_flags_for(model, table, finder), *_options(table)]
    hint = f"{finder.hint(mistyped[0].text)} Otherwise build" if mistyped else "Build"
    raise UsageError(
        f"{name} has no variable {listing(term.text for term in absent)}.\n"
        f"{hint} it from the data:\n  {visible(shlex.join(['sscp', 'build', *words]))}"
    )


def _is_expression(term: WrittenTerm, columns: Finder) -> bool:
    """Whether a term is more than a name, a level or a wildcard."""
    text = term.text
    if columns.get(text) or _LEVEL.match(text) or text.startswith("*") or text.endswith("*"):
        return False
    try:
        return bool(term.name or term.tree.args)
    except UsageError:
        if {*text} & {*"*^(/"}:
            raise
        return False


def _flags_for(model: Specification[WrittenTerm], table: Table, finder: TermFinder) -> list[str]:
    """The flags that sum a model's terms, with the classes and named terms that they mention."""
    recipe = table.recipe
    if model.formula is not None:
        flags = ["-f", model.formula]
    elif model.responses:
        flags = ["-f", _as_formula(model, finder)]
    else:
        flags = ["--vars", ",".join(term.label for term in model.terms)]

    def is_mentioned(name: str) -> bool:
        return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", flags[1], re.IGNORECASE))

    if model.formula is None:
        for effect in recipe.absorb:
            flags += ["--absorb", "*".join(_as_effect(column, recipe) for column in effect)]
    for name in filter(is_mentioned, recipe.classes):
        flags += ["--class", recipe.definition(name)]
    labels = [term.label for term in recipe.terms if is_mentioned(term.label)]
    named = {label: recipe.definition(label) for label in labels if spelled(label) == label}
    named |= {term.name: term.text for term in model.terms if term.name}
    return flags + [word for text in named.values() for word in ("--term", text)]


def _as_effect(column: str, recipe: Recipe) -> str:
    """Outside I(...), a product of columns would cross them."""
    is_arithmetic = column in recipe.computed and column.startswith("(")
    return f"I{column}" if is_arithmetic else recipe.definition(column)


def _as_formula(model: Specification[WrittenTerm], finder: TermFinder) -> str:
    others = list(model.terms[len(model.responses) :])
    if model.predictors is None:
        others += _default_predictors(model.responses, finder)
    left = ", ".join(_in_formula(term, finder) for term in model.responses)
    return f"{left} ~ {' + '.join(_in_formula(term, finder) for term in others) or '1'}"


def _default_predictors(responses: Sequence[WrittenTerm], finder: TermFinder) -> list[WrittenTerm]:
    """The table's variables and terms, but for those that the responses are made from."""
    texts = [term.text for term in responses]
    words = {*re.findall(r"[\w.]+", " ".join(texts)), *texts}
    owners = dict.fromkeys(map(finder.recipe.owner_of, finder.known))
    return [WrittenTerm.of(name, "-x", finder.columns) for name in owners if name not in words]


def _in_formula(term: WrittenTerm, finder: TermFinder) -> str:
    """A term of -x or -y as a formula must have it."""
    if term.name:
        return spelled(term.name)
    if label := finder.label_of(term):
        term = WrittenTerm.of(finder.recipe.owner_of(label), "-x", finder.columns)
    if not _is_expression(term, finder.columns):
        return spelled(finder.recipe.owner_of(term.text))
    return term.tree.text if term.tree.op in FUNCTIONS else f"I({term.tree.text})"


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
    reading = reading_flags(table.reading)
    return reading + [
        word for flag, value in options.items() if value for word in (flag, str(value))
    ]


def lacks_effects(table: Table, model: Specification[WrittenTerm], name: str) -> UsageError:
    command = ["sscp", "build", *_inputs(table), "-f", model.formula or "", *_options(table)]
    return UsageError(
        f"{name} absorbs {listing(table.recipe.absorbed) or 'no effect'}, but the formula needs "
        f"{listing(term.text for term in model.absorbed)}.\n"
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

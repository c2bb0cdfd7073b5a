"""What to say when a saved table is not quite the one that an analysis needs."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Sequence

from sscp_cli.api.recipe_check import effect_places
from sscp_cli.api.specification import Specification
from sscp_cli.core.errors import UsageError, absorbed_as_term, listing, visible, warn
from sscp_cli.language.names import Finder, as_list
from sscp_cli.language.tree import FUNCTIONS, spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.query.question import Question, Unanswerable
from sscp_cli.table.read_options import reading_flags
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder, finder_of

# The share of its rows that a table may lose to unused columns without a warning.
TOLERABLE_LOSS = 0.05
_LEVEL = re.compile(r"""[^=<>!(:]+=(?![='"])""")


def refusal(
    error: Unanswerable,
    table: Table,
    name: str,
    model: Specification[WrittenTerm],
    question: Question,
    beside: Sequence[Specification[WrittenTerm]] = (),
) -> UsageError:
    """What to say when a table's numbers cannot answer, with the command that would build them.

    `beside` are the other formulas of the analysis, which the new table must answer too.
    """
    models = [model, *beside]
    finder, items = finder_of(table), listing(error.items)
    asked = [WrittenTerm.of(text, error.flag, finder.columns) for text in error.items]
    mistyped = [term.text for term in asked if not _is_expression(term, finder.columns)]
    if error.flag != "-x":
        keys = f"keys {listing(table.recipe.by)}" if table.recipe.by else "no keys"
        problem = f"{name} has {keys}, and its sums do not determine {error.flag} {items}"
        return _with_command(problem, "Build", table, models, question)
    problem = f"{name} has no variable {items}"
    if not mistyped:
        return _with_command(problem, "Build", table, models, question)
    if Finder(table.recipe.absorbed).get(mistyped[0]):
        return absorbed_as_term(mistyped[0])
    hint = Finder([*finder.known, *table.recipe.by]).hint(mistyped[0])
    if model.formula is None and len(mistyped) == len(asked):
        return UsageError(f"{problem}.\n{hint}")
    return _with_command(problem, f"{hint} Otherwise build", table, models, question)


def _with_command(
    problem: str,
    verb: str,
    table: Table,
    models: Sequence[Specification[WrittenTerm]],
    question: Question,
) -> UsageError:
    if table.origin:
        return UsageError(f"{problem}.\nIt was made elsewhere, with {listing(table.names)}.")
    flags, effects = _flags_for(models, table, question), _effects(models, table.recipe, question)
    words = ["sscp", "build", *_inputs(table), *flags, *_options(table, question, flags, effects)]
    return UsageError(f"{problem}.\n{verb} it from the data:\n  {visible(shlex.join(words))}")


def require_formula(table: Table, model: Specification[WrittenTerm], name: str) -> None:
    """Refuse a formula whose terms or effects the table was not built with."""
    finder, recipe = finder_of(table), table.recipe
    absent = [t.text for t in model.terms if not (finder.label_of(t) or t.text in recipe.by)]
    if absent:
        raise refusal(Unanswerable("-x", absent), table, name, model, Question())
    if effect_places(recipe, model.absorbed) is None:
        problem = (
            f"{name} absorbs {listing(recipe.absorbed) or 'no effect'}, but the formula needs "
            f"{listing(term.text for term in model.absorbed)}"
        )
        raise _with_command(problem, "Build", table, [model], Question())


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


def _flags_for(
    models: Sequence[Specification[WrittenTerm]], table: Table, question: Question
) -> list[str]:
    """The flags that sum the models' terms, with the classes and named terms that they mention."""
    recipe, finder, model = table.recipe, finder_of(table), models[0]
    flags = [word for own in models for word in _model_flags(own, finder)]
    typed = [*flags[1:], question.where or "", *as_list(question.by), *as_list(question.terms)]

    def is_needed(name: str) -> bool:
        return not model.terms or _is_mentioned(name, typed)

    in_formulas = {written.text for own in models for written in own.absorbed}
    for text in _effects(models, recipe, question):
        if text not in in_formulas:
            flags += ["--absorb", text]
    classes = [*map(recipe.definition, filter(is_needed, recipe.classes))]
    for text in dict.fromkeys([*classes, *as_list(question.classes)]):
        flags += ["--class", text]
    labels = [term.label for term in recipe.terms if is_needed(term.label)]
    named = {n: recipe.definition(n) for n in labels if spelled(n) == n or not model.terms}
    named |= {term.name: term.text for own in models for term in own.terms if term.name}
    named |= {WrittenTerm.of(text, "--term").label: text for text in as_list(question.terms)}
    return flags + [word for text in named.values() for word in ("--term", text)]


def _effects(
    models: Sequence[Specification[WrittenTerm]], recipe: Recipe, question: Question
) -> list[str]:
    """The effects that the new table absorbs, as --absorb takes them."""
    if question.absorbed is None and models[0].formula is None:
        return ["*".join(_as_effect(name, recipe) for name in effect) for effect in recipe.absorb]
    asked = [*(question.absorbed or ()), *(term for model in models for term in model.absorbed)]
    return [*dict.fromkeys(written.text for written in asked)]


def _model_flags(model: Specification[WrittenTerm], finder: TermFinder) -> list[str]:
    if model.formula is not None:
        return ["-f", model.formula]
    if model.responses:
        return ["-f", _as_formula(model, finder)]
    labels = [term.label for term in model.terms] or finder.recipe.variables
    return ["--vars", ",".join(labels)] if labels else []


def _is_mentioned(name: str, texts: Sequence[str]) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", " ".join(texts), re.IGNORECASE))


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


def _keys(
    table: Table, question: Question, flags: Sequence[str], effects: Sequence[str]
) -> list[str]:
    """The new table's --by. For clustered errors, it must determine the clusters and effects."""
    recipe, columns = table.recipe, finder_of(table).columns
    unused = [recipe.definition(name) for name in recipe.by if not _is_mentioned(name, flags)]
    keys = [*(as_list(question.by) or unused), *as_list(question.rolling)]
    if question.other_keys:
        defined = (WrittenTerm.of(text, "--term") for text in as_list(question.terms))
        named = {own.name: WrittenTerm.of(own.tree.text, "--term") for own in defined if own.name}
        for written in (*question.other_keys, *WrittenTerm.each(effects, "--absorb", columns)):
            keys += _keys_that_determine(named.get(written.text, written), recipe, columns)
    return [*dict.fromkeys(columns.split(keys))]


def _keys_that_determine(written: WrittenTerm, recipe: Recipe, columns: Finder) -> list[str]:
    """For each part of a crossing, the table's keys that it is made of, or else the part itself."""
    from sscp_cli.core.keys import Keys
    from sscp_cli.query.keys import KeyExpressions

    if not _is_expression(written, columns):
        return [recipe.definition(columns.get(written.text) or written.text)]
    keys = KeyExpressions(recipe, Keys.of(recipe.keys, ()))
    tree, found = written.tree, list[str]()
    for part in tree.args if tree.op == "*" else [tree]:
        names = (keys.over_keys(part) or part).names()
        if {*names} <= {*recipe.by} or part.op == "column":
            found += map(recipe.definition, names)
        else:
            found.append(written.text if part is tree else part.text)
    return found


def _options(
    table: Table, question: Question, flags: Sequence[str], effects: Sequence[str]
) -> list[str]:
    """The table's options, with the filter and groups that were asked for."""
    recipe = table.recipe
    tests = [*dict.fromkeys(filter(None, (recipe.where and recipe.where.text, question.where)))]
    options = {
        "--where": " and ".join(f"({test})" for test in tests) if tests[1:] else "".join(tests),
        "--by": ",".join(_keys(table, question, flags, effects)),
        "--weight": recipe.weight,
        "--freq": recipe.freq,
        "--folds": recipe.folds,
        "--seed": recipe.seed,
        "--missing": recipe.keeps_incomplete_rows and recipe.missing,
        "-o": "new.sscp.parquet",
    }
    sandwich = ["--sandwich"] if recipe.sandwich and not effects else []
    words = [word for flag, value in options.items() if value for word in (flag, str(value))]
    return [*reading_flags(table.reading), *sandwich, *words]


def warn_of_lost_rows(table: Table, used: Sequence[str]) -> None:
    """Listwise deletion may have dropped rows that are complete in the `used` variables."""
    recipe, counts = table.recipe, table.counts
    if recipe.keeps_incomplete_rows or counts.dropped <= 0:
        return
    needed = {factor.column for name in used for factor in recipe.factors_of(name)}
    needed |= {source for name in used for source in recipe.sources_of(name)}
    needed |= {*recipe.by, *as_list(recipe.weight), *as_list(recipe.freq)}
    needed |= recipe.sources_of(recipe.weight) if recipe.weight else set()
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

"""What to say when a saved table is not quite the one that an analysis needs."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Sequence

from sscp_cli.core.errors import Unanswerable, UsageError, absorbed_as_term, listing, visible
from sscp_cli.core.keys import Keys
from sscp_cli.language.names import Finder
from sscp_cli.language.tree import FUNCTIONS, spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.agreement import effect_places
from sscp_cli.plan.inputs import SavedTable
from sscp_cli.plan.spec import ModelSpec
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.read_options import reading_flags
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder, finder_of

_LEVEL = re.compile(r"""[^=<>!(:]+=(?![='"])""")


def refusal(error: Unanswerable, saved: SavedTable, specs: Sequence[ModelSpec]) -> UsageError:
    """The error for sums that cannot answer, with the command that would build ones that can.

    The first of the `specs` was refused. The new table must answer the others too.
    """
    table, name = saved
    finder, items = finder_of(table), listing(error.items)
    asked = [WrittenTerm.of(text, error.flag, finder.columns) for text in error.items]
    mistyped = [term.text for term in asked if not _is_expression(term, finder.columns)]
    if error.flag != "-x":
        keys = f"keys {listing(table.recipe.by)}" if table.recipe.by else "no keys"
        problem = f"{name} has {keys}, and its sums do not determine {error.flag} {items}"
        return _with_command(problem, "Build", table, specs)
    problem = f"{name} has no variable {items}"
    if not mistyped:
        return _with_command(problem, "Build", table, specs)
    if Finder(table.recipe.absorbed).get(mistyped[0]):
        return absorbed_as_term(mistyped[0])
    hint = Finder([*finder.known, *table.recipe.by]).hint(mistyped[0])
    if specs[0].formula is None and len(mistyped) == len(asked):
        return UsageError(f"{problem}.\n{hint}")
    return _with_command(problem, f"{hint} Otherwise build", table, specs)


def _with_command(problem: str, verb: str, table: Table, specs: Sequence[ModelSpec]) -> UsageError:
    if table.origin:
        return UsageError(f"{problem}.\nIt was made elsewhere, with {listing(table.names)}.")
    flags, effects = _flags_for(specs, table), _effects(specs, table.recipe)
    words = ["sscp", "build", *_inputs(table), *flags, *_options(table, specs[0], flags, effects)]
    return UsageError(f"{problem}.\n{verb} it from the data:\n  {visible(shlex.join(words))}")


def require_formula(saved: SavedTable, spec: ModelSpec) -> None:
    """Refuse a formula whose terms or effects the table was not built with."""
    finder, recipe = finder_of(saved.table), saved.table.recipe
    absent = [t.text for t in spec.model_terms if not (finder.label_of(t) or t.text in recipe.by)]
    if absent:
        raise refusal(Unanswerable("-x", absent), saved, [spec])
    if effect_places(recipe, spec.effects) is None:
        problem = (
            f"{saved.name} absorbs {listing(recipe.absorbed) or 'no effect'}, but the formula "
            f"needs {listing(_texts(spec.effects))}"
        )
        raise _with_command(problem, "Build", saved.table, [spec])


def _texts(terms: Iterable[WrittenTerm]) -> list[str]:
    return [term.text for term in terms]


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


def _flags_for(specs: Sequence[ModelSpec], table: Table) -> list[str]:
    """The flags that sum the models' terms, with the classes and named terms that they mention."""
    recipe, finder, first = table.recipe, finder_of(table), specs[0]
    flags = [word for spec in specs for word in _model_flags(spec, finder)]
    typed = [*flags[1:], first.where or "", *_texts(first.by), *_texts(first.terms)]

    def is_needed(name: str) -> bool:
        return not first.model_terms or _is_mentioned(name, typed)

    in_formulas = {written.text for spec in specs for written in spec.formula_effects}
    for text in _effects(specs, recipe):
        if text not in in_formulas:
            flags += ["--absorb", text]
    classes = [*map(recipe.definition, filter(is_needed, recipe.classes))]
    for text in dict.fromkeys([*classes, *_texts(first.classes)]):
        flags += ["--class", text]
    labels = [term.label for term in recipe.terms if is_needed(term.label)]
    named = {n: recipe.definition(n) for n in labels if spelled(n) == n or not first.model_terms}
    named |= {term.name: term.text for spec in specs for term in spec.model_terms if term.name}
    named |= {term.label: term.text for term in first.terms}
    return flags + [word for text in named.values() for word in ("--term", text)]


def _effects(specs: Sequence[ModelSpec], recipe: Recipe) -> list[str]:
    """The effects that the new table absorbs, as --absorb takes them."""
    if specs[0].keeps_effects:
        return ["*".join(_as_effect(name, recipe) for name in effect) for effect in recipe.absorb]
    return [*dict.fromkeys(written.text for spec in specs for written in spec.effects)]


def _model_flags(spec: ModelSpec, finder: TermFinder) -> list[str]:
    if spec.formula is not None:
        return ["-f", spec.formula]
    if spec.y:
        return ["-f", _as_formula(spec, finder)]
    labels = [term.label for term in spec.model_terms] or finder.recipe.variables
    return ["--vars", ",".join(labels)] if labels else []


def _is_mentioned(name: str, texts: Sequence[str]) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", " ".join(texts), re.IGNORECASE))


def _as_effect(column: str, recipe: Recipe) -> str:
    """Outside I(...), a product of columns would cross them."""
    is_arithmetic = column in recipe.computed and column.startswith("(")
    return f"I{column}" if is_arithmetic else recipe.definition(column)


def _as_formula(spec: ModelSpec, finder: TermFinder) -> str:
    others = list(spec.model_terms[len(spec.y) :])
    if spec.x is None:
        others += _default_predictors(spec.y, finder)
    left = ", ".join(_in_formula(term, finder) for term in spec.y)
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


def _keys(table: Table, spec: ModelSpec, flags: Sequence[str], effects: Sequence[str]) -> list[str]:
    """The new table's --by. For clustered errors, it must determine the clusters and effects."""
    recipe, columns = table.recipe, finder_of(table).columns
    unused = [recipe.definition(name) for name in recipe.by if not _is_mentioned(name, flags)]
    keys = [*(_texts(spec.by) or unused), *_texts(spec.rolling)]
    if spec.key_terms:
        named = {t.name: WrittenTerm.of(t.tree.text, "--term") for t in spec.terms if t.name}
        for written in (*spec.key_terms, *WrittenTerm.each(effects, "--absorb", columns)):
            keys += _keys_that_determine(named.get(written.text, written), recipe, columns)
    return [*dict.fromkeys(columns.split(keys))]


def _keys_that_determine(written: WrittenTerm, recipe: Recipe, columns: Finder) -> list[str]:
    """For each part of a crossing, the table's keys that it is made of, or else the part itself."""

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
    table: Table, spec: ModelSpec, flags: Sequence[str], effects: Sequence[str]
) -> list[str]:
    """The table's options, with the filter and groups that were asked for."""
    recipe = table.recipe
    tests = [*dict.fromkeys(filter(None, (recipe.where and recipe.where.text, spec.where)))]
    options = {
        "--where": " and ".join(f"({test})" for test in tests) if tests[1:] else "".join(tests),
        "--by": ",".join(_keys(table, spec, flags, effects)),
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

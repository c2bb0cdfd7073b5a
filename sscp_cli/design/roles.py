"""From the names that were typed, and an input's columns, to a recipe and a request."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sscp_cli.core.errors import DataError, UsageError, listing, note, quote
from sscp_cli.core.names import Finder, Names, as_list
from sscp_cli.core.recipe import FEATURE, FOLD, Recipe
from sscp_cli.core.terms import TermFinder, parse_term
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import Request

# The kinds of column that become classes when they are predictors.
LEVELS = (Kind.TEXT, Kind.CATEGORY)


@dataclass(frozen=True)
class Selection:
    """The roles of columns as the user typed them, before they are matched to an input.

    An analysis of raw data says what it needs: `responses`, and `predictors` if it names them. A
    predictor may be a text column, which becomes a class variable, one of its levels, or a term.
    `controls` are predictors that come on top of the default, and `aside` is kept out of it.
    """

    vars: Names = None
    drop: Names = None
    weight: str | None = None
    freq: str | None = None
    by: Names = None
    classes: Names = None
    terms: Names = None
    folds: int = 0
    seed: int = 0
    missing: str = "listwise"
    responses: Names = None
    predictors: Names = None
    controls: Names = None
    aside: str | None = None


class _Columns(Finder):
    """Also finds the svmlight features that no row has shown yet."""

    def __init__(self, columns: Mapping[str, Kind], where: str, open_ended: bool) -> None:
        super().__init__(columns, "column", where)
        self.open_ended = open_ended

    def get(self, name: str) -> str | None:
        feature = name.strip().lower()
        return feature if self.open_ended and FEATURE.fullmatch(feature) else super().get(name)


def resolve(
    selection: Selection, columns: Mapping[str, Kind], where: str, open_ended: bool, several: bool
) -> Recipe:
    """With `several` inputs, --drop may name a column that only later ones have."""
    finder = _Columns(columns, where, open_ended)
    by, classes = finder.many(selection.by), finder.many(selection.classes)
    weight, freq = (name and finder.one(name) for name in (selection.weight, selection.freq))
    dropped = [
        (finder.get(name) or name) if several else finder.one(name)
        for name in finder.split(selection.drop)
    ]
    terms = [parse_term(text, finder) for text in dict.fromkeys(as_list(selection.terms))]
    named = finder.many(selection.vars)
    predictors = finder.split(selection.predictors) + finder.split(selection.controls)
    for name in (*predictors, *finder.split(selection.responses)):
        column = finder.get(name)
        if column and not (name in predictors and columns.get(column) in LEVELS):
            named.append(column)
        elif column := column or ("=" in name and finder.get(name.partition("=")[0])) or None:
            classes.append(column)
        elif not TermFinder((term.label for term in terms), terms).get(name):
            terms.append(parse_term(name, finder))
            classes += [f.column for f in terms[-1].factors if columns.get(f.column) in LEVELS]
    automatic = not (selection.vars or selection.predictors)
    if automatic:
        dropped += finder.many(selection.aside)
        other = {*by, *classes, *dropped, weight, freq}
        free = {name: kind for name, kind in columns.items() if name not in other or name in named}
        left_out = (Kind.TEXT, Kind.INDEX)
        if text := [name for name, kind in free.items() if kind is Kind.TEXT and name not in named]:
            note(f"{where}: not numeric, so left out: {listing(text, 40)}.")
        named = [name for name in free if free[name] not in left_out or name in named]
    elif selection.predictors:
        order = {name: i for i, name in enumerate(columns)}
        named.sort(key=lambda name: order.get(name, len(order)))
    responses = {finder.get(name) for name in finder.split(selection.responses)}
    if selection.missing != "pairwise":
        classes += [n for n in named if columns.get(n) is Kind.CATEGORY and n not in responses]
    recipe = Recipe(
        tuple(name for name in dict.fromkeys(named) if name not in {*classes, *dropped}),
        tuple(dict.fromkeys(classes)),
        tuple(terms),
        tuple(by),
        weight or None,
        freq or None,
        selection.folds,
        selection.seed if selection.folds else 0,
        selection.missing == "pairwise",
        automatic,
        automatic and open_ended,
        tuple(dropped) if automatic else (),
    )
    _check(recipe, columns, where, open_ended)
    return recipe


def _check(recipe: Recipe, columns: Mapping[str, Kind], where: str, open_ended: bool) -> None:
    if not (recipe.variables or recipe.classes or recipe.terms or recipe.features):
        raise DataError(
            f"{where} has no numeric column to use; its columns are {listing(columns)}.\n"
            "If some hold numbers, see --delimiter, --decimal, --skip and --na; for text, --class."
        )
    if recipe.folds < 0 or recipe.folds == 1:
        raise UsageError("--folds needs at least 2.")
    sparse = open_ended or Kind.FEATURE in columns.values()
    if recipe.pairwise and (recipe.classes or sparse):
        raise UsageError("--missing pairwise takes dense numeric columns only, and no --class.")
    for term in recipe.terms:
        used = recipe.classes_in(term)
        transformed = any(f.column in used and f.text != f.column for f in term.factors)
        if transformed or len({*used}) < len(used):
            raise UsageError(
                f"--term {quote(term.label)}: a class variable can only multiply, once."
            )
        if len(term.factors) == 1 and used:
            raise UsageError(f"--term {quote(term.label)} is already a class variable.")
    names = [*recipe.keys, *recipe.variables, *(term.label for term in recipe.terms)]
    for name, count in Counter(names).items():
        if count > 1:
            remedy = "Rename that column." if name == FOLD else "Use it in one role only."
            raise UsageError(f"{quote(name)} would name two columns of the table.\n{remedy}")
    for name in recipe.variables if recipe.classes else ():
        if recipe.level_of(name):
            raise UsageError(f"Column {quote(name)} is named like a level.\nRename or --drop it.")


def request_for(recipe: Recipe, extra_labels: tuple[str, ...] = ()) -> Request:
    """Larger chunks where each leaves many groups, levels or columns to merge."""
    labels = tuple(dict.fromkeys((*recipe.classes, *recipe.by, *extra_labels)))
    scale = 4 if len(recipe.variables) > 200 else 2 if recipe.by or recipe.classes else 1
    return Request(recipe.numeric_columns, labels, scale=scale)


def without(recipe: Recipe, names: frozenset[str]) -> Recipe:
    return replace(recipe, variables=tuple(n for n in recipe.variables if n not in names))

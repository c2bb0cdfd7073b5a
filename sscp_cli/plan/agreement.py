"""Build options given beside a table that is already built must say what it already is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

from sscp_cli.core.errors import UsageError, listing, note, quote, warn
from sscp_cli.language.centres import uncentred
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.inputs import SavedTable
from sscp_cli.plan.options import ReadingOptions, SumOptions
from sscp_cli.table.option_kinds import flag_of
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

_FLAGS = {"classes": "--class", "terms": "--term"}
_CHOOSING_ROWS = ("nrows", "skip_after_header", "na_level")


def require_agreement(saved: SavedTable, options: SumOptions, variables: Names = None) -> None:
    """Refuse options, or a list of `variables`, that say something else than the table's recipe."""
    table, name = saved
    differences = chain(_other_lists(table, options, variables), _other_settings(table, options))
    if first := next(differences, None):
        option, built = first
        raise _cannot_change(name, _FLAGS.get(option, f"--{option}"), built)


def refuse_row_options(saved: SavedTable, options: SumOptions) -> None:
    """Refuse the options of an analysis that could act only on rows, and not on a table's sums."""
    answerable = dict.fromkeys(("where", "by", "classes", "terms", "absorb", "drop"))
    require_agreement(saved, options.with_values(**answerable))
    refuse_late_missing_values(saved, options)
    if not saved.table.origin:
        _warn_of_late_choices(saved, options)
    if options.cache is not None:
        note(f"{saved.name} is already summed, so --cache is not used.")


def refuse_late_missing_values(saved: SavedTable, options: ReadingOptions) -> None:
    table, name = saved
    if {*options.reading().na} - {*table.reading.get("na", ())} and not table.origin:
        raise UsageError(f"{name} is already summed, so --na comes too late.\nGive it to build.")


def _warn_of_late_choices(saved: SavedTable, options: ReadingOptions) -> None:
    """Warn of options that choose among rows, unless the table was built with the same."""
    (table, name), asked = saved, options.reading()
    built = ReadOptions.of({}, table.reading)
    for option in _CHOOSING_ROWS:
        if option in options.given() and getattr(asked, option) != getattr(built, option):
            warn(f"{name} is already summed, so {flag_of(option)} does not change its rows.")


def _cannot_change(name: str, flag: str, built: str) -> UsageError:
    return UsageError(
        f"{name} was built {f'with {flag} {built}' if built else f'without {flag}'}, which "
        f"cannot change now.\nLeave out {flag}, or build a new table from the data."
    )


def _has_effects(recipe: Recipe, asked: Sequence[WrittenTerm]) -> bool:
    """Whether these are all of the recipe's absorbed effects, if any are asked for."""
    return not asked or effect_places(recipe, asked) == [*range(len(recipe.absorb))]


def _other_lists(table: Table, options: SumOptions, variables: Names) -> Iterator[tuple[str, str]]:
    """Each list of names that is not the table's, and what the table has instead."""
    recipe = table.recipe
    dropped = Finder(table.names).split(options.drop)
    if any(Finder(recipe.variables).get(column) for column in dropped):
        yield "drop", listing(recipe.dropped)
    lists = {
        "vars": (variables, recipe.variables),
        "freq": (options.freq, as_list(recipe.freq)),
        "by": (options.by, recipe.by),
        "classes": (options.classes, recipe.classes),
        "terms": (options.terms, [term.label for term in recipe.terms]),
    }
    for option, (given, built) in lists.items():
        finder = TermFinder(built, recipe)
        asked = as_list(given) if option == "terms" else finder.split(given)
        if option == "terms":
            asked = [text for text in asked if not TermFinder(recipe.classes, recipe).get(text)]
        if option == "vars":
            asked = _plain_variables(asked, recipe, dropped)
        if asked and {finder.get(column) for column in asked} != {*built}:
            yield option, listing(built)
    columns = TermFinder((), recipe).columns
    if not _has_effects(recipe, WrittenTerm.each(options.absorb, "--absorb", columns)):
        yield "absorb", listing(recipe.absorbed)


def _plain_variables(asked: Sequence[str], recipe: Recipe, dropped: Sequence[str]) -> list[str]:
    """What these items of --vars sum, but for the recipe's classes and terms, and the `dropped`."""
    others = TermFinder([*recipe.classes, *dropped, *(t.label for t in recipe.terms)], recipe)
    parts = uncentred((WrittenTerm.of(text, "--vars", others.columns) for text in asked), {})
    return [part.text for part in parts if not others.get(part.text)]


def _other_settings(table: Table, options: SumOptions) -> Iterator[tuple[str, str]]:
    recipe = table.recipe
    settings = {"folds": recipe.folds, "seed": recipe.seed, "missing": recipe.missing}
    for option, built in settings.items():
        if getattr(options, option) not in (None, built) and (option != "seed" or recipe.folds):
            yield option, str(built or "")
    if options.weight and not _is_same_weight(options.weight, recipe):
        yield "weight", listing(as_list(recipe.weight))
    if options.where is not None and not _is_same_filter(options.where, table):
        yield "where", quote(recipe.where.text) if recipe.where else ""
    if options.sandwich and not recipe.sandwich:
        yield "sandwich", ""
    if options.precision == "extended" and not table.extended:
        yield "precision", "double"


def _is_same_weight(text: str, recipe: Recipe) -> bool:
    try:
        return TermFinder((), recipe).scope().weight(text) == recipe.weight
    except UsageError:
        return False


def _is_same_filter(text: str, table: Table) -> bool:
    recipe = table.recipe
    try:
        asked = TermFinder((), recipe).scope().condition(text)
    except UsageError:
        return False
    return recipe.where is not None and asked.text == recipe.where.text


def effect_places(recipe: Recipe, asked: Sequence[WrittenTerm]) -> list[int] | None:
    """Where these effects stand among those that the recipe absorbs. None if one is not there."""
    scope = TermFinder((), recipe).scope()
    scope.computed.update(recipe.computed)
    places = {frozenset(effect): place for place, effect in enumerate(recipe.absorb)}
    try:
        effects = [frozenset(scope.crossing(written)) for written in asked]
        return sorted({places[effect] for effect in effects})
    except (UsageError, KeyError):
        return None

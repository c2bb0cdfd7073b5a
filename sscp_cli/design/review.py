"""What to say of a finished table that may not be the one that was meant."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from sscp_cli.core.errors import DataError, UsageError, counted, listing, note, quote, warn
from sscp_cli.design.roles import Selection
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import Finder, as_list
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.saved_levels import table_levels
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

_QUANTITY = re.compile(r"[-+$€£]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?(?P<unit> ?[^0-9]{1,8})?")
# Three numbers or more in brackets. Two may be an interval.
_VECTOR = re.compile(r"[\[({]\s*(?:[-+.\deE]+[,\s]+){2,}[-+.\deE]+\s*[\])}]")


def note_alike_levels(table: Table) -> None:
    for column, levels in table_levels(table).items():
        from sscp_cli.design.like_levels import note_like_spellings

        note_like_spellings(column, levels)


def review_roles(table: Table, selection: Selection, columns: Mapping[str, Kind]) -> None:
    """For an analysis of raw data: the classes that were guessed, and what -x leaves unused."""
    asked = selection.model_terms
    if not asked:
        return
    recipe, levels = table.recipe, table_levels(table.absorbing(()))
    finder = TermFinder([*table.names, *recipe.classes, *(t.label for t in recipe.terms)], recipe)
    given = {finder.get(name) for name in finder.split(selection.classes)}
    used = {*map(finder.label_of, asked)}
    used |= {f.column for term in recipe.terms if term.label in used for f in term.factors}
    for name in recipe.classes:
        if name in given or name not in used or not _was_guessed(name, columns, asked):
            continue
        numbers = [found for level in levels[name] if (found := _QUANTITY.fullmatch(level))]
        bare = all(not found["unit"] for found in numbers)
        if 2 * len(numbers) > len(levels[name]) and (bare or len(numbers) > 10):
            raise DataError(
                f"Column {quote(name)} is text, but looks like numbers, such as "
                f"{quote(numbers[0][0])}.\nIf they are levels, give it to --class. If they are "
                "numbers, read them with sscp build --vars, and --na for any that is not."
            )
        if 2 * sum(bool(_VECTOR.fullmatch(level)) for level in levels[name]) > len(levels[name]):
            warn(
                f"{quote(name)} looks like vectors, but is text, so each is a level of a class. "
                "Store them as lists of numbers, as in Parquet or JSON Lines."
            )
        note(f"{quote(name)} is text, so it is a class of {counted(len(levels[name]), 'level')}.")
    used |= {recipe.owner_of(name) for name in used if name}
    effects = WrittenTerm.each(selection.absorb, "--absorb", Finder(columns))
    users = (*asked, *selection.absorbed, *effects)
    terms = _without_ingredients(as_list(selection.terms), users, selection.where)
    idle = [n for n in (*recipe.classes, *terms) if finder.get(n) not in used]
    if idle and selection.predictors is not None and not selection.one_of_several:
        warn(f"Not in the analysis, since -x or --vars does not name it: {listing(idle)}.")


def _without_ingredients(
    terms: Sequence[str], asked: Iterable[WrittenTerm], where: str | None
) -> list[str]:
    """Those of the terms whose names neither the asked terms nor the filter use, at any remove."""
    needed = {name for written in asked for name in _names_in(written)}
    needed.update(_names_in(WrittenTerm.of(where, "--where")) if where else ())
    others = []
    for written in (WrittenTerm.of(text, "--term") for text in reversed(terms)):
        if written.name in needed:
            needed.update(_names_in(written))
        else:
            others.append(written.text)
    return others[::-1]


def _names_in(written: WrittenTerm) -> tuple[str, ...]:
    try:
        return written.tree.names()
    except UsageError:  # the exact name of a column or level, which need not parse
        return (written.text,)


def _was_guessed(name: str, columns: Mapping[str, Kind], asked: Iterable[WrittenTerm]) -> bool:
    """Whether a column is a class only because it is text."""
    typed = " ".join(term.text for term in asked)
    as_factor = re.search(rf"\b(factor|C)\(\s*`?{re.escape(name)}`?\s*\)", typed)
    return columns.get(name) is Kind.TEXT and not as_factor

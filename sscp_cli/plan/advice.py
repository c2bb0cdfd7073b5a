"""What to say when a saved table is not quite the one that an analysis needs."""

from __future__ import annotations

from collections.abc import Sequence

from sscp_cli.core.errors import Unanswerable, UsageError, absorbed_as_term, listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import Finder
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.agreement import effect_places
from sscp_cli.plan.inputs import SavedTable
from sscp_cli.plan.rebuild import PLACEHOLDER, Rebuild, is_expression
from sscp_cli.plan.spec import ModelSpec
from sscp_cli.table.shares import has_several_filters
from sscp_cli.table.term_finder import finder_of


def refusal(error: Unanswerable, saved: SavedTable, specs: Sequence[ModelSpec]) -> UsageError:
    """The error for sums that cannot answer, with the command that would build ones that can.

    The first of the `specs` was refused. The new table must answer the others too.
    """
    table, name = saved
    finder, items = finder_of(table), listing(error.items)
    known = Finder([*finder.known, *table.recipe.by], exact=finder.exact)
    asked = [WrittenTerm.of(text, error.flag, finder.columns) for text in error.items]
    names = [term.text for term in asked if not is_expression(term, finder.columns)]
    mistyped = [text for text in names if not known.get(text)]
    # For clustered errors the model is not given, so any class may be in it.
    rebuild = Rebuild(table, specs, keeps_classes=error.flag.startswith("--cluster"))
    if error.flag != "-x":
        keys = f"keys {listing(table.recipe.by)}" if table.recipe.by else "no keys"
        problem = f"{name} has {keys}, and its sums do not determine {error.flag} {items}"
        if specs[0].random and error.flag in ("--absorb", "--by") and not specs[0].by:
            groupings = listing(dict.fromkeys(term.name for term in specs[0].random))
            problem = f"{name} has {keys}, and lacks sums for these random effects of {groupings}"
        is_near = mistyped and known.nearest(mistyped[0], cutoff=0.75)
        return _with_command(problem, known.hint(mistyped[0]) if is_near else "", rebuild)
    problem = f"{name} has no variable {items}"
    if not mistyped:
        return _with_command(problem, "", rebuild)
    if Finder(table.recipe.absorbed).get(mistyped[0]):
        return absorbed_as_term(mistyped[0])
    if specs[0].formula is None and len(mistyped) == len(asked):
        flags = (term.source.flag for term in specs[0].model_terms if term.text == mistyped[0])
        where = "".join(f"{flag}: " for flag in [*flags][:1])
        return UsageError(f"{where}{problem}.\n{known.hint(mistyped[0])}")
    return _with_command(problem, known.hint(mistyped[0]), rebuild)


def _with_command(problem: str, hint: str, rebuild: Rebuild) -> UsageError:
    if (table := rebuild.table).origin:
        return UsageError(f"{problem}.\nIt was made elsewhere, with {listing(table.names)}.")
    opening = f"{hint} Otherwise build" if hint else "Build"
    lines = [f"{problem}.", f"{opening} it from the data:", f"  {rebuild.command}"]
    if rebuild.inputs == [PLACEHOLDER]:
        lines.append(f"{PLACEHOLDER} stands for the rows that the table was built from.")
    if has_several_filters(table) or any(entry.is_deduction for entry in table.ledger):
        lines.append(
            "That takes more rows than the table holds, which was merged under several filters or "
            "had rows forced out. To get just those, build each part so, and combine them again."
        )
    if rebuild.robust_needs_rows:
        data = Remedy(*(word for name in rebuild.inputs for word in ("--data", name)))
        lines.append(f"These robust errors need the rows too, so then add {data}")
    if rebuild.has_effects_as_keys:
        lines.append("Its keys include absorbed effects, so choose groups with --by or --pool.")
    return UsageError("\n".join(lines))


def require_formula(saved: SavedTable, spec: ModelSpec) -> None:
    """Refuse a formula whose terms or effects the table was not built with."""
    finder, recipe = finder_of(saved.table), saved.table.recipe
    absent = [t.text for t in spec.model_terms if not (finder.label_of(t) or t.text in recipe.by)]
    if absent:
        raise refusal(Unanswerable("-x", absent), saved, [spec])
    if absent := [key.text for key in spec.grouping_keys if key.label not in recipe.by]:
        raise refusal(Unanswerable("--by", absent), saved, [spec])
    if effect_places(recipe, spec.effects) is None:
        problem = (
            f"{saved.name} absorbs {listing(recipe.absorbed) or 'no effect'}, but the formula "
            f"needs {listing(term.text for term in spec.effects)}"
        )
        raise _with_command(problem, "", Rebuild(saved.table, [spec], keeps_classes=False))

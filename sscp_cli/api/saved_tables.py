"""From a table that is already summed to the one that a model needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sscp_cli.api.advice import refusal
from sscp_cli.api.options import limits_of, read_options
from sscp_cli.api.recipe_check import require_agreement
from sscp_cli.api.specification import ModelArguments, Specification
from sscp_cli.core.errors import UsageError, note, warn
from sscp_cli.language.names import Names
from sscp_cli.language.written import WrittenTerm
from sscp_cli.query.question import Question, Unanswerable
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder, finder_of

if TYPE_CHECKING:
    from sscp_cli.query.pseudo_observations import SourceGroups

# The options of a build that a table's numbers may be able to answer afterwards.
_QUESTIONS = ("where", "by", "classes", "terms", "absorb", "rolling")


class SavedTable(NamedTuple):
    """A table as it was given to an analysis, and what messages call it."""

    table: Table
    name: str

    def sources_of(self, analysed: Table) -> SourceGroups:
        """Its groups that went into a table that was derived from it."""
        from sscp_cli.query.pseudo_observations import source_groups

        return source_groups(self.table, analysed)


def check_options(table: Table, name: str, options: Mapping[str, Any]) -> None:
    """Refuse the options that could act only on rows."""
    settled = {key: value for key, value in options.items() if key not in (*_QUESTIONS, "drop")}
    require_agreement(table, settled, name)
    late = {*read_options(options).na} - {*table.reading.get("na", ())}
    if late and not table.origin:
        raise UsageError(f"{name} is already summed, so --na comes too late.\nGive it to build.")
    if "cache" in options:
        note(f"{name} is already summed, so --cache is not used.")


def table_for(
    model: ModelArguments,
    table: Table,
    name: str,
    options: Mapping[str, Any],
    pool: bool = False,
    among: Sequence[ModelArguments] = (),
) -> tuple[Specification[WrittenTerm], Table]:
    """A model's terms, and the table that a build with these options would have given.

    With `pool`, keys that the model uses make no groups of their own. `among` are all the models
    of the analysis, for a refusal to provide for.
    """
    table = without(table, options.get("drop"))
    written, finder = model.within(table), finder_of(table)
    question = Question(
        responses=written.responses,
        predictors=written.predictors,
        controls=written.extras,
        absorbed=_absorbed(table, written, options.get("absorb")),
        where=options.get("where"),
        by=options.get("by"),
        classes=options.get("classes"),
        terms=options.get("terms"),
        pool=pool,
        other_keys=WrittenTerm.each(model.other_keys, "--cluster", finder.columns),
        rolling=options.get("rolling"),
    )
    has_terms = all(map(finder.label_of, written.terms))
    is_asked = options.keys() & {*_QUESTIONS} or (question.other_keys and table.recipe.by)
    if has_terms and question.absorbed is None and not is_asked:
        return written, table
    from sscp_cli.query.answer import answered

    try:
        return written, answered(table, question, limits_of(options))
    except Unanswerable as error:
        beside = [other.within(table) for other in among if other != model]
        raise refusal(error, table, name, written, question, beside) from None


def _absorbed(
    table: Table, written: Specification[WrittenTerm], absorb: Names
) -> tuple[WrittenTerm, ...] | None:
    """The effects that are asked for, or None for those of the table. A formula names all."""
    asked = (*WrittenTerm.each(absorb, "--absorb", finder_of(table).columns), *written.absorbed)
    if asked:
        return asked
    if written.formula is None or not table.recipe.absorb:
        return None
    warn(
        f"The formula has no part after |, so no effect is absorbed. "
        f"To absorb those of the table, add | {' + '.join(table.recipe.absorbed)}."
    )
    return ()


def without(table: Table, drop: Names) -> Table:
    """The same rows, without the variables in --drop."""
    if not drop:
        return table
    recipe = table.recipe
    gone = set(TermFinder([*finder_of(table).known, *recipe.dropped], recipe).many(drop))
    if not (kept := [name for name in table.names if not {name, recipe.owner_of(name)} & gone]):
        raise UsageError("--drop leaves no variable.\nName fewer.")
    return table.with_sums(table.sums.align(kept))

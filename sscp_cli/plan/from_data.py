"""From rows of data to the tables of some specifications: their recipes, one pass, and a review."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sscp_cli.core.errors import (
    DataError,
    UsageError,
    counted,
    empty_input,
    listing,
    note,
    quote,
    warn,
)
from sscp_cli.core.remedy import Remedy
from sscp_cli.design.columns import note_text, note_vectors, request_for, scope_of
from sscp_cli.design.review import note_alike_levels, warn_of_empty_folds
from sscp_cli.engine.build import build
from sscp_cli.files.input import Input
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import check_named, suffix_note
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.scope import Scope
from sscp_cli.language.written import WrittenTerm
from sscp_cli.ledger.overlap import check_repeats
from sscp_cli.plan.guessed_classes import refuse_numerals, was_guessed
from sscp_cli.plan.inputs import RawData
from sscp_cli.plan.lake import allow_absent_columns, named_terms_in, required_inputs
from sscp_cli.plan.options import SumOptions
from sscp_cli.plan.resolver import Resolver, check_recipe
from sscp_cli.plan.spec import ModelSpec
from sscp_cli.table.limits import uses_every_column
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import table_levels
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

# Three numbers or more in brackets. Two may be an interval.
_VECTOR = re.compile(r"[\[({]\s*(?:[-+.\deE]+[,\s]+){2,}[-+.\deE]+\s*[\])}]")


def open_dataset(source: RawData, options: SumOptions, allow_duplicates: bool = False) -> Dataset:
    """The rows of some files or of an object in memory, which must have columns."""
    takes_all = uses_every_column(options.given(), as_list(getattr(options, "formula", None)))
    reading = replace(options.reading(), every_column=takes_all)
    inputs = required_inputs(source.inputs or (), options.where, reading, named_terms_in(options))
    if len(inputs) > 1 and not allow_duplicates:
        _refuse_repeats(inputs)
    dataset = Dataset(inputs, reading, source.in_memory)
    if not dataset.columns:
        raise empty_input(dataset.name)
    allow_absent_columns(dataset, options, source.inputs or ())
    return dataset


def _refuse_repeats(inputs: Sequence[Input]) -> None:
    seen: set[str] = set()
    for item in inputs:
        if (path := os.path.realpath(item.path)) in seen:
            raise DataError(
                f"{item.name} is among the inputs twice.\n"
                "Name that duplicate once, or pass --allow-duplicates."
            )
        seen.add(path)


def build_tables(
    dataset: Dataset,
    specs: Sequence[ModelSpec],
    options: SumOptions,
    allow_duplicates: bool = False,
) -> list[Table]:
    """A table for each specification, all from one pass."""
    recipes = [resolve_recipe(spec, options, dataset) for spec in specs]
    if len(specs) > 1:  # a --class or --term that one model does not use is there for another
        recipes = [*map(_only_model_terms, recipes, specs)]
    for recipe, spec in zip(recipes, specs):
        _refuse_unusable_vectors(recipe, spec, dataset)
    tables = build(
        dataset, [recipe.pruned() for recipe in recipes], options.settings, options.missing_remedy
    )
    for table, spec in zip(tables, specs):
        if spec.model_terms:
            _review_terms(table, spec, dataset.columns, is_alone=len(specs) == 1)
        note_alike_levels(table)
        warn_of_empty_folds(table, by_group=_fits_each_group(options))
    if not allow_duplicates:
        check_repeats(tables[0].ledger)
    return tables


def _refuse_unusable_vectors(recipe: Recipe, spec: ModelSpec, dataset: Dataset) -> None:
    """Text that spells vectors which cannot be used must not pass for a class unasked."""
    given = {written.text for written in spec.classes}
    for name in dataset.vector_errors.keys() & {*recipe.classes} - given:
        if was_guessed(name, dataset.columns, spec.model_terms):
            raise DataError(dataset.vector_errors[name])


def _fits_each_group(options: SumOptions) -> bool:
    """Whether each group is cross-validated on its own folds, as in no table that is kept."""
    given = options.given().keys()
    return "cv" in given and given.isdisjoint(("pool", "within", "rolling"))


def resolve_recipe(spec: ModelSpec, options: SumOptions, dataset: Dataset) -> Recipe:
    """The recipe that makes a specification's variables from these columns."""
    schema, columns, scope = dataset.schema, dataset.columns, scope_of(dataset)
    where = scope.columns.where
    finder, resolver = scope.columns, Resolver(spec, columns, scope)
    named, classes = resolver.named, scope.classes
    weight = options.weight and scope.weight(options.weight)
    freq = options.freq and finder.one(options.freq, "--freq")
    dropped, required = _dropped_columns(options.drop, finder, dataset), _key_columns(spec, scope)
    automatic = not spec.vars and spec.x is None
    if automatic:
        dropped += [name for name in required if name not in scope.computed]
        other = {*resolver.by, *classes, *dropped, weight, freq}.union(*resolver.absorb)
        named = _default_variables(columns, named, other, schema.identifiers, where)
    elif spec.x is not None:
        order = {name: i for i, name in enumerate(columns)}
        named.sort(key=lambda name: order.get(name, len(order)))
    responses = {finder.get(written.text) for written in spec.y}
    if options.missing != "pairwise":
        classes += [n for n in named if columns.get(n) is Kind.CATEGORY and n not in responses]
    left_out = {*classes, *dropped}.union(*map(finder.elements, dropped))
    recipe = Recipe(
        variables=tuple(name for name in dict.fromkeys(named) if name not in left_out),
        classes=tuple(dict.fromkeys(classes)),
        terms=tuple(resolver.terms),
        by=tuple(dict.fromkeys((*resolver.by, *resolver.grouping_keys))),
        weight=weight or None,
        freq=freq or None,
        folds=options.folds or 0,
        seed=(options.seed or 0) if options.folds else 0,
        pairwise=options.missing == "pairwise",
        automatic=automatic,
        features=automatic and schema.open_ended,
        dropped=tuple(dropped) if automatic else (),
        derived=tuple(scope.computed.items()),
        where=None if spec.where is None else scope.condition(spec.where),
        patterns=options.missing == "patterns",
        absorb=resolver.absorb,
        required=required,
        sandwich=bool(options.sandwich),
    )
    check_recipe(recipe, columns, where, schema.open_ended)
    if schema.repeats:
        _check_repeated_names(recipe, resolver.named, schema.repeats, where)
    return recipe.keeping_codes(lambda n: columns.get(n) is Kind.TEXT or dataset.has_codes(n))


def _dropped_columns(drop: Names, finder: Finder, dataset: Dataset) -> list[str]:
    """The columns of --drop, with any that repeat their names. A later input alone may have one."""
    if len(dataset.inputs) < 2:
        dropped = finder.many(drop, "--drop")
    else:
        dropped = [finder.get(name) or name for name in finder.split(drop)]
        # An unknown list may be one name that has commas.
        lists = (text for text in as_list(drop) if text not in dropped and "," in text)
        dropped += [text for text in lists if not any(map(finder.get, finder.split(text)))]
    return dropped + [later for name in dropped for later in dataset.schema.repeats.get(name, ())]


def _key_columns(spec: ModelSpec, scope: Scope) -> tuple[str, ...]:
    """The columns, computed or not, of keys such as --cluster. A row needs them all."""
    names: list[str] = []
    for written in spec.key_terms:
        with contextlib.suppress(UsageError):  # --data may have it, or the second pass refuses it
            names += scope.crossing(written)
    return tuple(dict.fromkeys(names))


def _default_variables(
    columns: Mapping[str, Kind],
    named: list[str],
    other: set[str | None],
    codes: frozenset[str],
    where: str,
) -> list[str]:
    """The named columns, and every numeric one that has no other role."""
    free = {name: kind for name, kind in columns.items() if name not in other or name in named}
    unnamed = {name: kind for name, kind in free.items() if name not in named}
    unnamed |= dict.fromkeys(codes & unnamed.keys(), Kind.TEXT)
    note_text([name for name, kind in unnamed.items() if kind is Kind.TEXT], where)
    if durations := [name for name, kind in unnamed.items() if kind is Kind.DURATION]:
        note(f"{where}: durations are left out unless named: {listing(durations, 40)}.")
    vectors = (name for name, kind in unnamed.items() if kind is Kind.VECTOR)
    note_vectors([name for name in vectors if f"{name}_0" not in named], where)
    left_out = (Kind.TEXT, Kind.DURATION, Kind.INDEX, Kind.VECTOR, Kind.ELEMENT)
    return [name for name in free if unnamed.get(name) not in left_out]


def _check_repeated_names(
    recipe: Recipe, named: Sequence[str], repeats: Mapping[str, Sequence[str]], where: str
) -> None:
    """Refuse a name that was typed and that several columns have, and note the others."""
    typed = replace(recipe, variables=tuple(name for name in recipe.variables if name in named))
    check_named(request_for(typed).columns, repeats, where)
    if recipe.automatic and (said := suffix_note(recipe.variables, repeats, where)):
        note(said)


def _only_model_terms(recipe: Recipe, spec: ModelSpec) -> Recipe:
    labels = recipe.labels
    finder = TermFinder(labels, recipe)
    return recipe.only({finder.label_of(t) or recipe.owner_of(t.text) for t in spec.model_terms})


def _review_terms(
    table: Table, spec: ModelSpec, columns: Mapping[str, Kind], is_alone: bool
) -> None:
    """Say which classes were guessed, and what a model that `is_alone` leaves unused."""
    recipe = table.recipe
    levels = table_levels(table.select_effects(())) if recipe.classes else {}
    finder = TermFinder([*table.names, *recipe.classes, *(t.label for t in recipe.terms)], recipe)
    given = {finder.get(written.text) for written in spec.classes}
    used = {*map(finder.label_of, spec.model_terms)}
    used |= {f.column for term in recipe.terms if term.label in used for f in term.factors}
    for name in recipe.classes:
        if name in used - given and was_guessed(name, columns, spec.model_terms):
            _review_guessed_class(name, levels[name])
    used |= {recipe.owner_of(name) for name in used if name}
    idle = [n for n in (*recipe.classes, *_without_ingredients(spec)) if finder.get(n) not in used]
    if idle and spec.x is not None and is_alone:
        warn(f"Not in the analysis, since -x or --vars does not name it: {listing(idle)}.")


def _review_guessed_class(name: str, levels: Sequence[str]) -> None:
    build_it = Remedy("sscp", "build", "--vars", name)
    refuse_numerals(name, levels, f"read them with {build_it} and --na for any that is not")
    if 2 * sum(bool(_VECTOR.fullmatch(level)) for level in levels) > len(levels):
        warn(
            f"{quote(name)} looks like vectors, but is text, so each is a level of a class. "
            "Store them as lists of numbers, as in Parquet or JSON Lines."
        )
    note(f"{quote(name)} is text, so it is a class of {counted(len(levels), 'level')}.")


def _without_ingredients(spec: ModelSpec) -> list[str]:
    """The items of --term whose names neither the model nor the filter uses, at any remove."""
    users = [*spec.model_terms, *spec.effects]
    if spec.where:
        users.append(WrittenTerm.of(spec.where, "--where"))
    needed, others = {name for written in users for name in _names_in(written)}, []
    for written in reversed(spec.terms):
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

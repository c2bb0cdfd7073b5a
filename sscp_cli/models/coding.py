"""Treatment coding: which levels of a model's classes get a column, and which are references.

A term's margin over one of its classes is the term without that class: `x` for `g*x`, and the
intercept for `g`. The class gives up a level in the term where that margin is spanned, either by
another term, as in R and patsy, or by the absorbed effects. A term that was written with
i() gives up the levels of its `ref`, whatever is spanned.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from sscp_cli.core.errors import listing, quote
from sscp_cli.core.keys import Key
from sscp_cli.core.moments import Moments
from sscp_cli.language.terms import Factor, Meaning, Term, column_term
from sscp_cli.models.groups import Group
from sscp_cli.models.least_squares import solve
from sscp_cli.plan.variables import Variables

# The meaning of the intercept, which is the product of no factors.
CONSTANT: Meaning = frozenset()


class CodedTerm(NamedTuple):
    """One term of a model: a variable, or a class term with a column for each level but some.

    `baseline` are its levels that have no column of their own. Of those, `zeros` are levels whose
    product with the term's variable is zero in every row. `references` pairs each class that gives
    up a level in this term with that level. The `excluded` part of the baseline is held at zero by
    the `ref` of i(), which there restricts the model and is more than a choice of coding.
    """

    label: str
    columns: tuple[str, ...]
    meaning: Meaning
    is_class: bool = False
    baseline: tuple[str, ...] = ()
    zeros: tuple[str, ...] = ()
    references: tuple[tuple[str, str], ...] = ()
    excluded: tuple[str, ...] = ()

    @property
    def all_columns(self) -> tuple[str, ...]:
        """With the reference levels too, which span the same whatever the reference."""
        if not self.is_class:
            return self.columns
        excluded = set(self.excluded)
        return (*self.columns, *(name for name in self.baseline if name not in excluded))


def columns_of(terms: Sequence[CodedTerm]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.columns))


def all_columns_of(terms: Sequence[CodedTerm]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.all_columns))


class Coding:
    """The coding of terms over the levels that one group has rows for."""

    def __init__(self, variables: Variables, group: Group, intercept: bool = True) -> None:
        self.variables, self.group, self.intercept = variables, group, intercept

    def terms(self, labels: Sequence[str]) -> list[CodedTerm]:
        """The terms with these labels, as a model of their own."""
        variables = self.variables
        known = {term.label: term for term in variables.recipe.terms} | variables.terms
        terms = [known.get(label, column_term(label)) for label in labels]
        contrasted = self._contrasted(terms)
        bases = {
            name: self._base(name, [term for term in contrasted if name in contrasted[term]])
            for name in set().union(*contrasted.values())
        }
        return [
            self._class_term(term, {name: bases[name] for name in contrasted[term]})
            if term in contrasted
            else self._plain_term(term, labels)
            for term in terms
        ]

    def _i_references(self, label: str) -> dict[str, tuple[str, ...]]:
        """The levels that a term leaves out by the `ref` of i(), by class."""
        return {
            n: levels for n, levels in self.variables.indicators.get(label, {}).items() if levels
        }

    def _omitted(self, term: Term, bases: dict[str, str | None]) -> list[tuple[str, str]]:
        """The classes and levels that a term leaves out, given the `bases` that it would have."""
        omitted = {name: [base] for name, base in bases.items() if base is not None}
        for name, wanted in self._i_references(term.label).items():
            levels = self._levels(name)
            usable = self._varying_levels(term, name) if self.group.is_within else {*levels}
            stand_in = omitted.get(name, []) if usable.isdisjoint(wanted) else []
            omitted[name] = [level for level in levels if level in (*wanted, *stand_in)]
        return [(name, level) for name, levels in omitted.items() for level in levels]

    @cached_property
    def _present(self) -> set[str]:
        """The columns that are not zero in every row."""
        moments = self.group.moments
        return {*compress(moments.names, self.group.common(moments.raw_squares > 0))}

    @cached_property
    def _varying(self) -> set[str]:
        """The columns that absorbing leaves something of. It leaves nothing of a singleton."""
        moments = self.group.moments
        return {*compress(moments.names, self.group.common(moments.squares > 0))}

    def _contrasted(self, terms: Sequence[Term]) -> dict[Term, list[str]]:
        """For each class term, the classes that give up a level in it."""
        spanned = {term.meaning for term in terms}
        if self.intercept:
            spanned.add(CONSTANT)
        contrasted = {}
        for term in (term for term in terms if term.label in self.variables.terms):
            contrasted[term] = [
                name
                for name in self.variables.recipe.classes_in(term)
                if term.meaning - {Factor(name)} in spanned or self._absorbs_margin(term, name)
            ]
            # All the levels of a class add up to an intercept.
            if len(term.meaning) == 1 and not self._i_references(term.label):
                spanned.add(CONSTANT)
        return contrasted

    def _absorbs_margin(self, term: Term, name: str) -> bool:
        """Whether absorbing leaves nothing of the term's sums over the levels of this class."""
        if not self.group.is_within:
            return False
        place = self.variables.recipe.classes_in(term).index(name)
        sums: dict[Key, list[str]] = defaultdict(list)
        for column, key in self.variables.levels[term.label].items():
            sums[key[:place] + key[place + 1 :]].append(column)
        return all(_sum_is_flat(self.group.moments.select(columns)) for columns in sums.values())

    def _levels(self, name: str) -> list[str]:
        """The levels of a class that have rows, in order."""
        levels = self.variables.levels[name]
        return [key[0] for column, key in levels.items() if column in self._present]

    def _base(self, name: str, terms: Sequence[Term]) -> str | None:
        """The level of a class that these terms leave out.

        Nothing can be measured from a level that the absorbed effects explain.
        """
        levels, wanted = self._levels(name), self.variables.reference.get(name)
        uses = Counter(level for term in terms for level in self._varying_levels(term, name))
        if not (self.group.is_within and uses):
            return wanted if wanted in levels else next(iter(levels), None)
        return wanted if wanted in uses else max(levels, key=lambda level: uses[level])

    def _varying_levels(self, term: Term, name: str) -> set[str]:
        place = self.variables.recipe.classes_in(term).index(name)
        cells = self.variables.levels[term.label]
        return {key[place] for column, key in cells.items() if column in self._varying}

    def _plain_term(self, term: Term, labels: Sequence[str]) -> CodedTerm:
        """A number, or one level that was named by itself."""
        levels = self.variables.levels.get(self.variables.owner.get(term.label, ""), ())
        others = tuple(name for name in levels if name not in labels)
        return CodedTerm(term.label, (term.label,), term.meaning, baseline=others)

    def _class_term(self, term: Term, bases: dict[str, str | None]) -> CodedTerm:
        classes, levels = self.variables.recipe.classes_in(term), self.variables.levels[term.label]
        omitted = self._omitted(term, bases)
        counts = Counter(name for name, _ in omitted)
        # One level of a class whose margin is spanned can go without changing the fit.
        binding = {
            (name, level) for name, level in omitted if name not in bases or counts[name] > 1
        }
        seen = [name for name in levels if name in self._present]
        columns = tuple(n for n in seen if {*omitted}.isdisjoint(zip(classes, levels[n])))
        zeros = tuple(
            name
            for name, key in levels.items()
            if name not in self._present
            and len(classes) < len(term.factors)
            and all(f"{column}={level}" in self._present for column, level in zip(classes, key))
        )
        coded = set(columns)
        return CodedTerm(
            term.label,
            columns,
            term.meaning,
            is_class=True,
            baseline=(*(name for name in seen if name not in coded), *zeros),
            zeros=zeros,
            references=tuple(omitted),
            excluded=tuple(n for n in seen if not binding.isdisjoint(zip(classes, levels[n]))),
        )

    def reference_warnings(self, terms: Sequence[CodedTerm]) -> list[str]:
        """For each reference, of --reference or of i(), that these terms do not honour."""
        of_option = [
            f"--reference {quote(f'{name}={level}')} cannot be honoured: {reason}."
            for name, level in self.variables.reference.items()
            for reason in self._obstacles(name, level, terms)
        ]
        return of_option + [
            f"The reference {quote(f'{name}={wanted[0]}')} of {quote(term.label)} cannot be "
            f"honoured: {reason}."
            for term in terms
            for name, wanted in self._i_references(term.label).items()
            for reason in self._i_obstacles(term, name, terms)
        ]

    def _i_obstacles(self, term: CodedTerm, name: str, terms: Sequence[CodedTerm]) -> Iterator[str]:
        wanted = self._i_references(term.label)[name]
        omitted = [level for column, level in term.references if column == name]
        if others := [level for level in omitted if level not in wanted]:
            yield f"{self._why_not_base(name, wanted[0])}, so the reference is {quote(others[0])}"
        elif not omitted:
            yield self._why_not_base(name, wanted[0])
        elif aliased := self._second_references(term, terms):
            yield _why_measured_from(aliased)

    def _obstacles(self, name: str, level: str, terms: Sequence[CodedTerm]) -> Iterator[str]:
        with_class = [term for term in terms if term.is_class and Factor(name) in term.meaning]
        fixed = {term.label: self._i_references(term.label).get(name) for term in with_class}
        if (
            with_class
            and all(fixed.values())
            and not any(level in (v or ()) for v in fixed.values())
        ):
            yield "the formula's i() has a reference of its own"
        with_class = [term for term in with_class if not fixed[term.label]]
        contrasted = [term for term in with_class if name in dict(term.references)]
        if not with_class:
            return
        if not contrasted:
            yield _why_every_level(name, with_class[0])
        elif (base := dict(contrasted[0].references)[name]) != level:
            yield f"{self._why_not_base(name, level)}, so the reference is {quote(base)}"
        elif aliased := [n for term in contrasted for n in self._second_references(term, terms)]:
            yield _why_measured_from(aliased)

    def _why_not_base(self, name: str, level: str) -> str:
        if level not in self._levels(name):
            return "that level has no rows"
        if self.group.fixed_effects:
            return "that level has only singletons, or rows that the absorbed effects explain"
        return "that level does not vary within groups"

    def _second_references(self, term: CodedTerm, terms: Sequence[CodedTerm]) -> list[str]:
        """The columns of a term that its other columns and its margins make up."""
        if len(term.meaning) == 1 and not self.group.is_within:
            return []
        margins = columns_of([other for other in terms if other.meaning < term.meaning])
        columns = [name for name in term.columns if name in self._varying]
        if not columns:
            return []
        fit = solve(self.group.moments, [*margins, *columns], columns[:1], self.intercept)
        return [*compress(columns, self.group.common(fit.aliased)[len(margins) :])]


def _why_measured_from(aliased: Sequence[str]) -> str:
    return (
        "the data do not compare every level with it, so some estimates are measured "
        f"from {listing(aliased, 5)} instead"
    )


def _why_every_level(name: str, term: CodedTerm) -> str:
    rest = "*".join(sorted(factor.text for factor in term.meaning - {Factor(name)}))
    lacking = f"has no term {quote(rest)}" if rest else "has no intercept"
    return f"the model {lacking}, so {quote(term.label)} keeps every level"


def _sum_is_flat(moments: Moments) -> bool:
    """Whether the sum of the variables has no spread but rounding, by the test for aliasing."""
    left = moments.cross.sum().sum().hi
    # Decimal text is rounded as it is read.
    noise = moments.noise + 2.0**-101 * moments.raw_squares
    return bool(left <= 8 * np.sqrt(noise).sum() ** 2)

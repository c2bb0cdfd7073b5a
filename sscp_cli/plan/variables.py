"""From the names given to an analysis to a table's variables and class terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from sscp_cli.core.errors import UsageError, absorbed_as_term, listing, quote, warn
from sscp_cli.core.keys import Key
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import cell_level
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

_OTHER_TRUTH = {"true": "1", "false": "0", "1": "true", "0": "false"}
T = TypeVar("T")


def _level_in(levels: Finder, name: str, typed: str) -> str | None:
    """A level of the class `name`, as it was typed or as a cell with that text is read."""
    return levels.get(f"{name}={typed}") or levels.get(f"{name}={cell_level(typed)}")


class Variables:
    """The variables and class terms of a table, as an analysis names them."""

    def __init__(self, table: Table) -> None:
        self.recipe, self.names = table.recipe, table.names
        self.terms = {term.label: term for term in self.recipe.class_terms}
        self.levels: dict[str, dict[str, Key]] = {label: {} for label in self.terms}
        self.owner: dict[str, str] = {}
        for name in self.names:
            if found := self.recipe.level_of(name):
                self.levels[found[0].label][name] = found[1]
                self.owner[name] = found[0].label
        self.finder = TermFinder([*self.names, *self.terms], self.recipe)
        # The level of each class that --reference has chosen.
        self.reference: dict[str, str] = {}
        # For each term that was written with i(): its class, and the levels that it leaves out.
        self.indicators: dict[str, dict[str, tuple[str, ...]]] = {}

    def note_indicators(self, terms: Iterable[WrittenTerm]) -> None:
        """Record the references that these terms give themselves with i()."""
        for written in (written for written in terms if written.references):
            label = self.finder.label_of(written) or self.label(written.text)
            references = self.indicators.setdefault(label, {})
            for text, typed in written.references:
                name = self.label(text)
                levels = tuple(self._level_of(name, level) for level in typed)
                if {*references.setdefault(name, levels)} != {*levels}:
                    raise UsageError(
                        f"{quote(label)} stands twice, with different references.\nKeep one."
                    )

    def _level_of(self, name: str, typed: str) -> str:
        """The level of a class that the `ref` of i() names. True and false are also 1 and 0."""
        known = self.levels.get(name, {})
        finder = Finder(known)
        labelled = self.recipe.labelled_level(f"{name}={typed}").removeprefix(f"{name}=")
        for text in (typed, labelled, _OTHER_TRUTH.get(typed, typed)):
            if found := _level_in(finder, name, text):
                return known[found][0]
        levels = listing(key[0] for key in known.values())
        raise UsageError(
            f"The reference {quote(typed)} in i() is no level of {quote(name)} in the rows used.\n"
            f"Its levels are {levels}."
        )

    def reference_level(self, text: str) -> tuple[str, str]:
        """The class and the level that an item of --reference names."""
        text, classes = self.recipe.labelled_level(text), self.recipe.classes
        if not classes:
            raise UsageError("--reference needs a class variable.\nBuild the table with --class.")
        finder = Finder((name for c in classes for name in self.levels[c]), "level")
        bare = [found for c in classes if (found := _level_in(finder, c, text))]
        if name := finder.get(text):
            return self._class_and_level(name)
        if len(bare) == 1:
            return self._class_and_level(bare[0])
        return self._class_and_level(self._respelled(text, finder) or finder.one(text))

    def _class_and_level(self, name: str) -> tuple[str, str]:
        return self.owner[name], self.levels[self.owner[name]][name][0]

    def _respelled(self, text: str, levels: Finder) -> str | None:
        """The level that `CLASS=LEVEL` means, where the table spells either part another way."""
        for place in (i for i, character in enumerate(text) if character == "="):
            typed = text[:place].strip()
            for name in filter(None, map(self.finder.get, (typed, f"factor({typed})"))):
                if found := _level_in(levels, name, text[place + 1 :]):
                    return found
        return None

    def find(self, given: Names) -> list[str]:
        return list(dict.fromkeys(map(self.label, as_list(given))))

    def label(self, name: str) -> str:
        """What the table calls a variable or a class term."""
        if label := self.finder.get(name):
            return label
        if Finder(self.recipe.by).get(name):
            raise UsageError(f"{quote(name)} makes the groups here.\nName it in -x or the formula.")
        if Finder(self.recipe.absorbed).get(name):
            raise absorbed_as_term(name)
        return self.finder.one(name)

    def classes_in(self, labels: Sequence[str] | None) -> set[str]:
        """The classes that the terms with these labels are made of; by default, every class."""
        terms = [term for label, term in self.terms.items() if labels is None or label in labels]
        return {name for term in terms for name in self.recipe.classes_in(term)}

    def plain(self, given: Names, but: Sequence[str] = ()) -> list[str]:
        """These variables, or all, with a class variable standing for every one of its levels."""
        chosen = self.find(given) if given is not None else self.names
        names = dict.fromkeys(name for item in chosen for name in self.levels.get(item, [item]))
        return [name for name in names if name not in but]

    def responses(self, given: Names) -> list[str]:
        names = self.find(given)
        if not names:
            raise UsageError("Name the response with -y.")
        for name in names:
            if name in self.levels:
                first = next(iter(self.levels[name]), name)
                raise UsageError(
                    f"The response {quote(name)} is a class variable.\nName one of its levels, "
                    f"{listing(self.levels[name], 4)}, as in {Remedy('-y', first)} or use "
                    f"{Remedy('sscp', 'discrim')} instead."
                )
        return names

    def predictors(self, given: Names, responses: Sequence[str] = ()) -> list[str]:
        """The labels of the terms that -x names; by default, of all but the responses."""
        if given is not None:
            labels = self.find(given)
            if both := [name for name in labels if name in responses]:
                raise UsageError(
                    f"{listing(both)} is both a response and a predictor.\n"
                    "Take it out of the predictors."
                )
            return labels
        taken = {self.owner.get(name, name) for name in responses}
        labels = list(dict.fromkeys(self.owner.get(name, name) for name in self.names))
        classes = {label: self.recipe.classes_in(term) for label, term in self.terms.items()}
        labels = [label for label in labels if not taken & {label, *classes.get(label, ())}]
        sources = {column for name in responses for column in self.recipe.sources_of(name)}
        if kin := [label for label in labels if sources & self.recipe.sources_of(label)]:
            warn(f"The response and {listing(kin)} come from the same column. Choose with -x.")
        return labels

    def with_included(
        self, labels: Sequence[str], include: Names, responses: Sequence[str]
    ) -> tuple[list[str], list[str]]:
        """The predictors with any that --include adds, and those that it names."""
        included = self.predictors(include, responses) if as_list(include) else []
        return list(dict.fromkeys([*labels, *included])), included


class OptionItem(NamedTuple):
    """One use of an option, such as `--test 'a = b'`."""

    flag: str
    text: str


@dataclass
class TermOptions:
    """The items whose names one model has, and those that it lacks, each with its error.

    Beside other models an item is `optional`, since it may be meant for one of them.
    """

    optional: bool = False
    taken: set[OptionItem] = field(default_factory=set)
    refusals: dict[OptionItem, UsageError] = field(default_factory=dict)

    def resolve_items(
        self, flag: str, texts: Iterable[str], resolve: Callable[[str], T]
    ) -> list[T]:
        """What the names in each text resolve to, for the texts that suit this model."""
        found = []
        for text in texts:
            try:
                found.append(resolve(text))
            except UsageError as error:
                if not self.optional:
                    raise
                self.refusals[OptionItem(flag, text)] = error
            else:
                self.taken.add(OptionItem(flag, text))
        return found


def require_used(models: Sequence[TermOptions]) -> None:
    """Refuse an item that suits no model."""
    refusals = {item: error for model in models for item, error in model.refusals.items()}
    for item, error in refusals.items():
        if not any(item in model.taken for model in models):
            raise error

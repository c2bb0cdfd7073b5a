"""Several models as one result, to be read side by side."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.core.errors import SscpError, UsageError, note, quote
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.models.variables import reference_items
from sscp_cli.results.answer import Answer, Part
from sscp_cli.table.model import Model


class TermOptions:
    """The options that name terms, such as --test. Each goes to the models that have its terms.

    `asked` has the items of each option, by its keyword.
    """

    def __init__(self, asked: Mapping[str, Sequence[str]]) -> None:
        self.items = [(option, item) for option, items in asked.items() for item in items]
        self.taken: set[tuple[str, str]] = set()
        self.refusals: dict[tuple[str, str], UsageError] = {}

    def suiting(self, fit: Callable[..., object]) -> dict[str, list[str]]:
        """The items that one model accepts, found by fitting it with each in turn."""
        suited: dict[str, list[str]] = {}
        for option, item in self.items:
            try:
                with warnings.catch_warnings(action="ignore"):
                    fit(**{option: [item]})
            except UsageError as error:
                self.refusals[option, item] = error
                note(f"--{option} {quote(item)} does not apply.")
            else:
                self.taken.add((option, item))
                suited.setdefault(option, []).append(item)
        return suited

    def require_used(self) -> None:
        """Refuse an item that no model accepted."""
        for item, error in self.refusals.items():
            if item not in self.taken:
                raise error


def compared(models: Sequence[AnalysisInput], fit: Callable[[AnalysisInput], Answer]) -> Answer:
    """With more than one model, every table gains a `model` column that holds the formula."""
    if len(models) == 1:
        return fit(models[0])
    parts: list[Part] = []
    for number, given in enumerate(models, 1):
        with _saying(f"Model ({number}): "):
            own = fit(given)
        for part in own.parts:
            part.model = given.wanted.formula or ""
        parts += own.parts
    return replace(own, parts=parts, make_model=_no_single_model)


def term_options(
    models: Sequence[AnalysisInput], reference: Names, lsmeans: Names, test: Names, estimate: Names
) -> TermOptions:
    names = [name for given in models for name in given.built.names]
    lists = Finder([*names, *(name.partition("=")[2] for name in names if "=" in name)])
    return TermOptions(
        {
            "reference": reference_items(reference, lists),
            "lsmeans": lists.split(lsmeans),
            "test": as_list(test),
            "estimate": as_list(estimate),
        }
    )


def _no_single_model() -> Model:
    raise UsageError(
        "Several formulas make no one model to save.\nFit the one that you want alone."
    )


@contextlib.contextmanager
def _saying(prefix: str) -> Iterator[None]:
    """Start each warning and error with `prefix`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except SscpError as error:
        raise type(error)(f"{prefix}{error}") from error
    for found in caught:
        warnings.warn(f"{prefix}{found.message}", found.category, stacklevel=2)

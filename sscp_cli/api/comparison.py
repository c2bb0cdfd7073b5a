"""Several models as one result, to be read side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.core.errors import UsageError, note, prefixed, quote
from sscp_cli.models.term_options import require_used
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.table.model import Model


def compared(models: Sequence[AnalysisInput], fit: Callable[[AnalysisInput], Answer]) -> Answer:
    """With more than one model, every table gains a `model` column that holds the formula."""
    if len(models) == 1:
        return fit(models[0])
    parts: list[GroupResult] = []
    for number, given in enumerate(models, 1):
        with prefixed(f"Model ({number}): "):
            own = fit(given)
            for flag, text in given.term_options.refusals:
                note(f"{flag} {quote(text)} does not apply.")
        for part in own.results:
            part.formula = given.model.formula or ""
        parts += own.results
    require_used([given.term_options for given in models])
    return replace(own, results=parts)


def no_single_model() -> Model:
    raise UsageError(
        "Several formulas make no one model to save.\nFit the one that you want alone."
    )

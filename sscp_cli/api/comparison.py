"""Several models as one result, to be read side by side."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence

from sscp_cli.api.analysis_input import AnalysisInput
from sscp_cli.core.errors import SscpError, UsageError
from sscp_cli.core.model import Model
from sscp_cli.core.results import Part, Result


def compared(models: Sequence[AnalysisInput], fit: Callable[[AnalysisInput], Result]) -> Result:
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
    result = Result(own.command, parts, own.by)
    result.make_model = _no_single_model
    return result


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

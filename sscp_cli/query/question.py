"""A question to a table, and the error for one that its numbers do not determine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Names
from sscp_cli.language.written import WrittenTerm


@dataclass(frozen=True)
class Question:
    """What an analysis asks of a table's rows, groups and variables, as a build would be told it.

    `predictors` is None for every variable, and `absorbed` for the table's own effects. The groups
    are `by` if it is given, none under `pool`, and otherwise the keys that nothing else uses.
    `other_keys` are in use elsewhere, as clusters are. A `rolling` key comes ahead of the groups.
    """

    responses: tuple[WrittenTerm, ...] = ()
    predictors: tuple[WrittenTerm, ...] | None = None
    controls: tuple[WrittenTerm, ...] = ()
    absorbed: tuple[WrittenTerm, ...] | None = None
    where: str | None = None
    by: Names = None
    classes: Names = None
    terms: Names = None
    pool: bool = False
    other_keys: tuple[WrittenTerm, ...] = ()
    rolling: Names = None

    @property
    def model_terms(self) -> tuple[WrittenTerm, ...]:
        return (*self.responses, *(self.predictors or ()), *self.controls)


class Unanswerable(UsageError):
    """The table's numbers do not determine these items of a flag. Only the rows do."""

    def __init__(self, flag: str, items: Sequence[str]) -> None:
        super().__init__(flag, tuple(items))
        self.flag, self.items = flag, tuple(items)

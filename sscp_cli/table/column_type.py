"""What a table records of a column whose values it keeps as levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

from sscp_cli.core.keys import KeyKind, inferred_kind, narrowest_kind

# The decimal mark of a column that has a point in some inputs and a comma in others.
BOTH_MARKS = ".,"


class Role(Enum):
    """How a formula takes a column.

    A `CATEGORY` is a class as a predictor, as text is, and a number in an expression.
    """

    NUMBER = "number"
    CATEGORY = "category"
    TEXT = "text"


@dataclass(frozen=True)
class ColumnType:
    """The `kind` of a column's levels, and the `role` that it has on the rows.

    The two differ where numbers have labels, leading zeros or units. Either is None while only
    the levels can tell.
    """

    kind: KeyKind | None = None
    role: Role | None = None
    # Whether it is stored as text, in which 2.0 is not 2.
    string: bool = False
    # 16 or 32 for a narrow float, whose level is not its exact value but how that prints.
    bits: int = 64
    # The decimal mark of levels that are no plain numbers, such as 12,5%. It may be `BOTH_MARKS`.
    decimal: str = "."
    # Whether its cells were seen to have points between thousands, which its levels do not.
    thousands: bool = False

    def widen_kind(self, levels: Sequence[str]) -> ColumnType:
        """The type, with a kind that is wide enough for these levels, and with a role."""
        if self.role and self.kind is KeyKind.TEXT:
            return self
        found = narrowest_kind(levels, may_be_numbers=self.role is not Role.TEXT)
        return replace(self, kind=found.join(self.kind), role=self.role or _role_of(levels))

    def join(self, other: ColumnType) -> ColumnType:
        """The type of a column that has the values of both. A class and a number make a class."""
        roles = [role for role in Role if role in (self.role, other.role)]
        return replace(
            self.with_marks_of(other),
            kind=self.kind.join(other.kind) if self.kind else other.kind,
            role=roles[-1] if roles else None,
            string=self.string or other.string,
            bits=max(self.bits, other.bits),
        )

    def with_marks_of(self, other: ColumnType) -> ColumnType:
        """The type, with the other's decimal mark and thousands too.

        Only levels of text keep their marks, so those of other kinds give way to theirs.
        """
        marks = {type_.decimal for type_ in (self, other) if type_.kind in (KeyKind.TEXT, None)}
        decimal = max(marks or (self.decimal, other.decimal), key=",".__eq__)
        return replace(
            self,
            decimal=BOTH_MARKS if len(marks) > 1 else decimal,
            thousands=self.thousands or other.thousands,
        )


def _role_of(levels: Sequence[str]) -> Role:
    return Role.NUMBER if inferred_kind(levels).is_numeric else Role.TEXT

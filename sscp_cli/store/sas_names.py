"""The names that SAS cannot hold, even under `options validvarname=any`."""

from __future__ import annotations

from itertools import count

from sscp_cli.core.errors import listing, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.tree import spelled
from sscp_cli.table.table import Table

LONGEST_NAME = 32
_SPECIAL = {"_N_", "_ERROR_", "_NUMERIC_", "_CHARACTER_", "_ALL_"}
# With more variables than this, the advice shows one new name and not the whole list.
_MOST_LISTED = 20


def warn_of_names_sas_cannot_hold(table: Table) -> None:
    """SAS would change such a name in the header, and then not find it in `_NAME_`."""
    taken, unfit = {*_SPECIAL}, []
    for name in (*table.recipe.by, *table.names):
        folded = name.rstrip().upper()
        if folded in taken or len(name.encode(errors="replace")) > LONGEST_NAME:
            unfit.append(name)
        taken.add(folded)
    if unfit:
        spare = (name for i in count(1) if (name := f"v{i}").upper() not in taken)
        renamed = {name: f"{next(spare)} := {spelled(name)}" for name in unfit}
        warn(
            f"SAS cannot hold {listing(unfit, 5)}: its names have at most {LONGEST_NAME} bytes, "
            "are the same in any case, and may not be its own, such as _N_. If the table is for "
            f"SAS, {_advise_renaming(table, renamed)}"
        )


def _advise_renaming(table: Table, renamed: dict[str, str]) -> str:
    recipe = table.recipe
    if not renamed.keys() & {*table.names}:
        return (
            f"rename with {Remedy('--by', ','.join(renamed.get(k, spelled(k)) for k in recipe.by))}"
        )
    if len(table.names) <= _MOST_LISTED and {*table.names} <= {*recipe.variables}:
        listed = ",".join(renamed.get(name, spelled(name)) for name in table.names)
        return f"rename with {Remedy('--vars', listed)}"
    return (
        "shorten the names and levels that it is made of. In --vars, --class, --term and --by, "
        "NEW := OLD gives a new name."
    )

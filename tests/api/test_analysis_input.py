"""An analysis has one table, and a second pass is held to that one."""

from dataclasses import replace

import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli
from sscp_cli.core.keys import Keys
from sscp_cli.language.expression import Expression


def test_a_second_pass_over_some_of_a_tables_groups(penguins):
    table = sscp_cli.build(penguins, by="species", classes="sex")
    where = Expression("species!='Adelie'", ("species",))
    chosen = table.with_sums(
        table.sums.reindex(Keys.of(["species"], [("Chinstrap",), ("Gentoo",)]))
    )
    chosen = replace(chosen, recipe=replace(table.recipe, where=where))
    result = sscp_cli.reg(chosen, "body_mass_g", "year", robust="hc1", data=penguins, drop="sex")
    fits = (
        smf.ols("body_mass_g ~ year", rows).fit(cov_type="HC1")
        for species, rows in penguins.groupby("species")
        if species != "Adelie"
    )
    close(result["coefficients"]["std_error"], [error for fit in fits for error in fit.bse], 1e-7)


def test_a_new_level_is_named_beside_a_dropped_class(penguins):
    table = sscp_cli.build(penguins, classes="sex,island")
    other = penguins.replace({"island": {"Dream": "Anvers"}})
    with pytest.raises(sscp_cli.DataError, match=r'they have "island=Anvers"[.]'):
        sscp_cli.reg(table, "body_mass_g", "island", robust="hc1", data=other, drop="sex")

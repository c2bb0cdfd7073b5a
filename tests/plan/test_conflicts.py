"""Every row of the table of conflicts is about facts that can hold, and names flags that exist."""

import re
from dataclasses import fields

import pytest
from support import PENGUINS

import sscp_cli
from sscp_cli.cli.main import COMMANDS, cli
from sscp_cli.models.runner import analysis_named
from sscp_cli.plan.choices import CHOICES
from sscp_cli.plan.conflicts import CONFLICTS

OF_A_RECIPE = {
    "effects",
    "table_folds",
    "class_variables",
    "pairwise",
    "patterns",
    "sparse",
    "fourth_moments",
}


def test_no_row_is_about_a_fact_that_never_holds():
    options = [f for name in sscp_cli._ANALYSES for f in fields(analysis_named(name).options_type)]
    facts = {f"no_{option.name}" if option.default is True else option.name for option in options}
    facts |= {f"{name}={word}" for name, words in CHOICES.items() for word in words}
    facts.add("k=parallel")  # the one word that an option takes beside numbers
    used = {fact for row in CONFLICTS for fact in f"{row.one} {row.beside} {row.without}".split()}
    assert used - facts == OF_A_RECIPE


def test_every_flag_in_a_message_exists():
    parameters = (p for name in COMMANDS for p in cli.get_command(None, name).params)
    flags = {flag for parameter in parameters for flag in parameter.opts}
    named = {flag for row in CONFLICTS for flag in re.findall(r"--[a-z-]+", row.message)}
    assert named - flags == set()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": "hc1", "cluster": "g"}, "--robust and --cluster are two kinds"),
        (
            {"chow": True, "within": True},
            "--chow needs the groups apart, and cannot go with --within",
        ),
        ({"entry": 0.0}, "Add --select"),
        ({"intercept": False, "within": True}, "--within absorbs the intercept"),
        (
            {"endog": "a", "instruments": "z", "cluster": "g", "cluster_type": "cr3"},
            "--cluster-type cr3 is for least",
        ),
    ],
)
def test_a_conflict_of_options_is_refused_before_any_file_is_opened(options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        sscp_cli.reg("absent.csv", "y", **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("body_mass_g ~ bill_depth_mm - 1", {"center": True}, "need the intercept"),
        (
            "body_mass_g ~ bill_depth_mm | sex",
            {"by": "species", "within": True},
            "--within cannot go with --absorb",
        ),
        (
            "body_mass_g ~ 1 | bill_depth_mm ~ bill_length_mm",
            {"ss": True},
            "--ss is for least squares",
        ),
    ],
)
def test_what_a_formula_says_conflicts_as_the_flag_would(formula, options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        sscp_cli.reg(PENGUINS, formula=formula, **options)


def test_no_row_asks_for_an_option_that_the_analysis_lacks(penguins):
    table = sscp_cli.build(penguins, vars="body_mass_g,bill_depth_mm", by="species")
    assert "errors" in sscp_cli.discrim(table, data=penguins)

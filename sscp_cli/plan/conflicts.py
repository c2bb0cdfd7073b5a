"""The options that cannot go together, as the rows of one table.

A row is about *facts*. Each option that is given is a fact by its name, as `robust`, and by its
value too, as `select=subsets`. One that is turned off is a fact as `no_intercept`. Once there is a
recipe, so are `effects`, `table_folds`, `class_variables`, `pairwise`, `patterns`, `sparse` and
`fourth_moments`.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields
from itertools import combinations
from typing import NamedTuple

from sscp_cli.core.errors import UsageError
from sscp_cli.core.remedy import Remedy
from sscp_cli.plan.options import ReadingOptions
from sscp_cli.table.option_kinds import flag_of
from sscp_cli.table.recipe import Recipe


class Refusal(NamedTuple):
    """A refusal, if `one` fact holds `beside` another, or holds `without` any of some others.

    Each field lists alternatives, between spaces. In the `message`, {0} and {1} are the flags of
    the facts that were found.
    """

    one: str
    message: str
    beside: str = ""
    without: str = ""


# The options that each choose an estimator of the covariance.
_ESTIMATORS = ("robust", "cluster", "hac")
_ANY_ESTIMATOR = " ".join(_ESTIMATORS)
OVERLAP = (
    "{0} cannot go with --rolling, whose windows overlap.\n"
    "For one window, choose its rows with --where."
)


def _chow_needs(need: str, beside: str) -> Refusal:
    message = (
        f"--chow needs {need}, and cannot go with {{1}}.\nLeave one out, or put the key in the "
        f"model, as in {Remedy('-f', 'y ~ x*region')} with --test for its terms."
    )
    return Refusal("chow", message, beside)


CONFLICTS = (
    # What is summed
    Refusal(
        "pairwise",
        "--missing pairwise takes dense numeric columns only, and no --class.",
        beside="class_variables sparse",
    ),
    Refusal(
        "patterns",
        "--missing patterns takes dense columns only.\nLeave it out for sparse data.",
        beside="sparse",
    ),
    Refusal(
        "effects",
        "--absorb cannot go with {1}, since the answer would not be exact.\n"
        "Leave one out. An effect with few levels can be a --class instead.",
        beside="table_folds pairwise patterns",
    ),
    Refusal(
        "fourth_moments",
        "--sandwich cannot go with {1}.\n"
        "Leave that out, or leave out --sandwich, and give --robust the rows with --data.",
        beside="effects pairwise patterns",
    ),
    Refusal(
        "min_rows",
        "--min-rows is for a result for each group, and cannot go with {1}.\n"
        "Leave one out, or choose the groups with --where.",
        beside="pool within chow",
    ),
    # The terms of a model
    Refusal(
        "center standardize",
        "--center and --standardize need the intercept.\nKeep it, or leave out {0}.",
        beside="no_intercept",
    ),
    Refusal(
        "cluster_type",
        "--cluster-type corrects clustered errors.\nAdd --cluster.",
        without="cluster",
    ),
    Refusal(
        "criterion entry stay",
        "--criterion, --entry and --stay steer a selection.\nAdd --select.",
        without="select",
    ),
    Refusal(
        "manova",
        "--manova needs the same terms for every response, so it cannot go with --select.\n"
        "Name the terms with -x.",
        beside="select",
    ),
    Refusal(
        "select=subsets",
        f"--select subsets has no p-values.\nUse {Remedy('--criterion', 'cp')} or aic or sbc.",
        beside="criterion=p",
    ),
    Refusal(
        "formula", "--formula says what -y and -x do.\nGive the one or the others.", beside="y x"
    ),
    Refusal(
        "cronbach", "--cronbach is for one set of items.\nLeave out --with.", beside="with_vars"
    ),
    Refusal(
        "k=parallel",
        "Parallel analysis is of correlations, so it cannot go with {1}.\nGive -k a number.",
        beside="cov no_center",
    ),
    # Standard errors and tests
    *(
        Refusal(one, "{0} and {1} are two kinds of standard error.\nChoose one.", beside=other)
        for one, other in combinations(_ESTIMATORS, 2)
    ),
    Refusal(
        "manova",
        "--manova assumes independent errors of one covariance, so it cannot go with {1}.\n"
        "Leave one out.",
        beside=_ANY_ESTIMATOR,
    ),
    Refusal(
        "data",
        f"--data serves {' or '.join(map(flag_of, _ESTIMATORS))}.\n"
        "Add one, or give the data as TABLE.",
        without=_ANY_ESTIMATOR,
    ),
    # Windows and groups
    Refusal(
        "window", "--window needs a key to move along.\nName it with --rolling.", without="rolling"
    ),
    Refusal(
        "rolling",
        f"--rolling needs a length.\nAdd --window with a number, or {Remedy('--window', 'all')}",
        without="window",
    ),
    Refusal("chow fama_macbeth", OVERLAP, beside="rolling"),
    Refusal("lags", "--lags serves --hac or --fama-macbeth.\nAdd one.", without="hac fama_macbeth"),
    Refusal(
        "fama_macbeth",
        "--fama-macbeth takes its errors from one model that is fitted to each group, so it "
        "cannot go with {1}.\nLeave one out.",
        beside="pool within select hac",
    ),
    _chow_needs("errors of equal variance", beside="robust"),
    _chow_needs("independent errors", beside=_ANY_ESTIMATOR),
    _chow_needs("the same terms in every group", beside="select"),
    _chow_needs("the groups apart", beside="pool within"),
    _chow_needs("least squares", beside="endog"),
    Refusal(
        "within",
        "--within cannot go with --rolling.\nAbsorb the groups with --absorb instead.",
        beside="rolling",
    ),
    Refusal(
        "cv",
        "--cv cannot go with absorbed effects: the levels of held-out rows have no estimate.\n"
        "Leave one out. An effect with few levels can be a --class instead.",
        beside="effects",
    ),
    Refusal(
        "within",
        "--within cannot go with --absorb.\nAbsorb the groups too, and use --pool.",
        beside="effects",
    ),
    Refusal("within", "--within cannot go with {1}.\nChoose one.", beside="pool cv"),
    # The intercept
    Refusal(
        "effects within",
        "{0} absorbs the intercept.\nLeave out --no-intercept, or a formula's 0 or -1.",
        beside="no_intercept",
    ),
    Refusal(
        "effects within",
        "--within and --absorb centre each group.\nLeave out --no-center.",
        beside="no_center",
    ),
    Refusal("cv", "--cv needs a response.\nName it with -y.", without="y formula"),
    Refusal(
        "penalize_intercept",
        "There is no intercept to penalize.\nLeave out --penalize-intercept.",
        beside="no_intercept effects within",
    ),
    # Instruments
    Refusal(
        "endog", "--endog and --instruments go together.\nGive both.", without="instruments formula"
    ),
    Refusal(
        "instruments", "--endog and --instruments go together.\nGive both.", without="endog formula"
    ),
    Refusal(
        "select ss collin cv manova cluster_type=cr2 cluster_type=cr3",
        "{0} is for least squares, and cannot go with --endog.\nLeave it out.",
        beside="endog",
    ),
)
# How a message names the facts of a recipe.
_FLAGS = {
    "effects": "--absorb",
    "table_folds": "--folds and --cv",
    "pairwise": "--missing pairwise",
    "patterns": "--missing patterns",
}


def check_options(options: ReadingOptions, has_effects: bool = False) -> None:
    """Refuse options that conflict, with each other or with a table's absorbed effects."""
    facts = {"effects"} if has_effects else set()
    defaults = {option.name: option.default for option in fields(options)}
    for name, value in options.given().items():
        facts.add(f"no_{name}" if defaults[name] is True else name)
        if isinstance(value, str):
            facts.add(f"{name}={value}")
    _check(facts, possible=defaults)


def check_summable(recipe: Recipe, is_sparse: bool) -> None:
    """Refuse a recipe whose sums could not be formed."""
    facts = {
        "effects": recipe.absorb,
        "table_folds": recipe.folds,
        "class_variables": recipe.classes,
        "pairwise": recipe.pairwise,
        "patterns": recipe.patterns,
        "sparse": is_sparse,
        "fourth_moments": recipe.sandwich,
    }
    _check({name for name, holds in facts.items() if holds})


def _check(facts: Collection[str], possible: Collection[str] = ()) -> None:
    """Refuse by the first row that applies. No row asks for an option that is not `possible`."""
    for conflict in CONFLICTS:
        ones = [fact for fact in conflict.one.split() if fact in facts]
        others = [fact for fact in conflict.beside.split() if fact in facts]
        remedies = [option for option in conflict.without.split() if option in possible]
        is_lacking = bool(remedies) and not any(option in facts for option in remedies)
        if ones and (others or is_lacking):
            raise UsageError(conflict.message.format(*map(_flag_of, [ones[0], *others])))


def _flag_of(fact: str) -> str:
    return _FLAGS.get(fact) or flag_of(fact).replace("=", " ")

"""Each operation on `Sums`, against the same operation on the raw rows."""

import numpy as np
import pandas as pd
import pytest
from support import assert_moments, close

import sscp_cli
from sscp_cli.core.dd import DD
from sscp_cli.core.keys import Keys
from sscp_cli.core.levels import texts_of
from sscp_cli.core.linear import Derivation, LinearMap
from sscp_cli.core.quartics import contract
from sscp_cli.core.sums import Sums

PARTS = {"moments": {}, "effects": {"absorb": "firm,year"}, "fourth": {"sandwich": True}}
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "g": RNG.choice([*"abc"], 300),
        "h": RNG.choice(["9", "10"], 300),
        "firm": RNG.choice([*"pqrstu"], 300),
        "year": RNG.choice([*"klm"], 300),
        "x": RNG.normal(50, 2, 300),
        "y": RNG.normal(size=300),
        "w": RNG.uniform(0.5, 2, 300),
    }
)
# Each has a group that the other lacks, and only the second has the firm u.
IS_FIRST = (ROWS.g == "c") | ((ROWS.g == "b") & (ROWS.index < 150))
IS_FIRST &= ROWS.firm != "u"
FIRST, SECOND = ROWS[IS_FIRST], ROWS[~IS_FIRST & (ROWS.g != "c")]
BOTH = pd.concat([FIRST, SECOND])


class Case:
    def __init__(self, part, precision, weight):
        self.part, self.precision, self.weight = part, precision, weight

    def build(self, rows, variables="x,y"):
        options = {"precision": self.precision, "weight": self.weight, **PARTS[self.part]}
        return sscp_cli.build(rows, vars=variables, by="g,h", **options).sums

    def check(self, found, rows):
        """The sums are those of the rows, in just the groups that those have."""
        labels = [*map(tuple, rows[[*found.keys.names]].to_numpy())]
        assert sorted(found.keys) == sorted({*labels})
        assert found.extended == (self.precision == "extended")
        for group, key in enumerate(found.keys):
            members = rows[[label == key for label in labels]]
            weights = members.w if self.weight else 1 + 0 * members.w
            assert_moments(found.moments.at(group), members, weights)
            if self.part == "effects":
                check_level_sums(found.level_sums(group), members, weights, found.names)
            if self.part == "fourth":
                terms, _ = found.fourth_moments(np.array([group]))
                check_fourth_moments(terms, members, weights, found.names)


def check_level_sums(found, rows, weights, names):
    assert found.names == names
    terms = (rows[[*names]] - found.shift).mul(weights, axis=0)
    terms = pd.concat([1 + 0 * weights, weights, terms], axis=1)
    firms, years = (texts_of(effect.levels) for effect in found.effects)
    for name, levels, effect in zip(("firm", "year"), (firms, years), found.effects):
        expected = terms.groupby(rows[name]).sum()
        assert levels == [*expected.index]
        close(effect.sums, expected.to_numpy(), 1e-10, 1e-9)
    pairs = found.pairs[0, 1]
    counts = {(firms[i], years[j]): n for i, j, n in zip(*pairs[:3])}
    assert counts == rows.groupby(["firm", "year"]).size().to_dict()


def check_fourth_moments(terms, rows, weights, names):
    center, slopes = rows[[*names]].mean().to_numpy(), np.arange(1.0, len(names) + 1)
    centred = terms.dense(names).about(DD(center))
    total = (centred.mT @ contract(terms.sums, centred @ slopes) @ centred).sum(axis=0)
    values = rows[[*names]].to_numpy() - center
    close(total, (values.T * (weights.to_numpy() * (values @ slopes)) ** 2) @ values, 1e-9, 1e-7)


@pytest.fixture(
    params=[
        (part, precision, weight)
        for part in PARTS
        for precision, weight in (("double", None), ("double", "w"), ("extended", "w"))
    ],
    ids=str,
)
def case(request):
    return Case(*request.param)


def test_sums_add_by_key_and_by_name(case):
    first = case.build(FIRST)
    case.check(first + case.build(SECOND, "y,x"), BOTH)
    case.check(first, FIRST)


def test_a_difference_is_the_sums_of_the_other_rows(case):
    left = case.build(BOTH) - case.build(SECOND, "y,x")
    case.check(left.take(np.flatnonzero(left.moments.n)), FIRST)


@pytest.mark.parametrize("by", [["h"], ["h", "g"], []])
def test_groups_that_share_a_new_key_are_added(case, by):
    every = case.build(ROWS)
    case.check(every.regroup(every.keys.select(by)), ROWS)


def test_the_last_key_is_summed_over(case):
    case.check(case.build(BOTH).sum_over_last_key(), BOTH)


def test_groups_and_variables_are_chosen_and_renamed(case):
    chosen = case.build(ROWS).reindex(Keys.of("gh", [("c", "9"), ("a", "10")]))
    rows = ROWS[(ROWS.g + ROWS.h).isin(["c9", "a10"])].assign(zero=0.0)
    renamed = chosen.align(["y", "zero"]).rename(str.upper)
    case.check(renamed, rows.assign(Y=rows.y, ZERO=0.0))


def test_a_linear_map_may_differ_from_group_to_group(case):
    every = case.build(ROWS)
    h, one = DD(np.array(every.keys.column("h").labels(), float)), DD(np.ones(1))
    linear = LinearMap.of([{"x": one, "y": h}, {"y": -one, None: h}], ["x", "y"])
    derivation = Derivation(linear, np.tile([0, 1], (len(every), 1)), ("u", "v"))
    rows = ROWS.assign(u=ROWS.x + ROWS.y * ROWS.h.astype(float), v=ROWS.h.astype(float) - ROWS.y)
    case.check(every.map(derivation), rows)
    case.check(every.map(derivation, every.keys.select(["g"])), rows)


def test_entries_are_stacked_and_added_whatever_their_keys(case):
    stack = Sums.concat([case.build(ROWS[ROWS.g == g]) for g in "ab"])
    total = stack.take(np.array([0, 1])).add_entrywise(stack.take(np.array([3, -1])))
    cells = (ROWS.g + ROWS.h).map({"a9": "both", "b10": "both", "a10": "one"})
    case.check(
        total.with_keys(Keys.of(["cell"], [("both",), ("one",)])), ROWS.assign(cell=cells).dropna()
    )


def test_a_sum_has_only_the_parts_that_both_have():
    kept = Case("fourth", "double", None).build(ROWS)
    assert kept.other_parts
    assert not (kept + kept.with_moments_only()).other_parts

"""merge and subtract where the ledgers, the folds or the filters of the tables disagree."""

import numpy as np
import pytest
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(120, 2).assign(g=["a", "b", "c"] * 40)


def saved(name, rows):
    rows.to_csv(name, index=False)
    return name


def test_a_forced_subtraction_keeps_the_counts_true():
    data = DATA.assign(x2=DATA.x2.mask(DATA.index % 10 == 0))
    total, part = (
        sscp_cli.build(saved(name, rows), where="g != 'c'")
        for name, rows in {"all.csv": data, "some.csv": data[:30]}.items()
    )
    sscp_cli.subtract(total, part, force=True, output="left.csv")
    left, kept = sscp_cli.load("left.csv"), data[30:].query("g != 'c'").dropna()
    assert_moments(left.moments, kept)
    assert (left.counts.read, left.counts.filtered, left.counts.used) == (90, 30, len(kept))


@pytest.mark.parametrize("role", ["by", "classes"])
def test_a_group_or_level_that_the_total_lacks_cannot_be_subtracted(role):
    total, part = (sscp_cli.build(rows, **{role: "g"}) for rows in (DATA[DATA.g != "c"], DATA[:3]))
    with pytest.raises(sscp_cli.DataError, match='c", never added'):
        sscp_cli.subtract(total, part, force=True)


def test_the_total_cannot_be_taken_from_its_part():
    with pytest.raises(sscp_cli.DataError, match="a negative count"):
        sscp_cli.subtract(sscp_cli.build(DATA[:30]), sscp_cli.build(DATA), force=True)


def test_a_part_cannot_outweigh_the_total():
    total, part = (
        sscp_cli.build(r, weight="w") for r in (DATA.assign(w=1), DATA[:1].assign(w=200))
    )
    with pytest.raises(sscp_cli.DataError, match="not all in the total"):
        sscp_cli.subtract(total, part, force=True)


def test_other_rows_of_the_same_number_do_not_empty_a_group():
    rows = DATA[DATA.g == "a"]
    narrower = rows.assign(y=rows.y.mean() + (rows.y - rows.y.mean()) / 2)
    total, part = (sscp_cli.build(data, by="g") for data in (DATA, narrower))
    with pytest.raises(sscp_cli.DataError, match="not all in the total"):
        sscp_cli.subtract(total, part, force=True)


def test_a_part_built_before_its_file_grew_is_refused(sscp):
    sscp("update", "total.csv", saved("log.csv", DATA[:60]))
    sscp("build", "log.csv", "-o", "part.csv")
    sscp("update", "total.csv", saved("log.csv", DATA))
    assert "has grown in the total" in sscp("subtract", "total.csv", "part.csv", code=1).err
    assert_moments(sscp_cli.subtract("total.csv", "part.csv", force=True).moments, DATA[60:])


def test_a_table_from_before_a_file_grew_is_not_merged_with_one_from_after(sscp):
    sscp("build", saved("log.csv", DATA[:60]), "-o", "early.csv")
    sscp("build", saved("log.csv", DATA), "-o", "late.csv")
    assert "twice" in sscp("merge", "early.csv", "late.csv", code=1).err


def test_a_part_with_another_filter_needs_force():
    name = saved("all.csv", DATA)
    total, part = sscp_cli.build(name), sscp_cli.build(name, where="g = 'a'")
    with pytest.raises(sscp_cli.DataError, match="built with --where"):
        sscp_cli.subtract(total, part)
    assert_moments(sscp_cli.subtract(total, part, force=True).moments, DATA[DATA.g != "a"])


@pytest.mark.parametrize(
    ("filters", "kept"),
    [(["g=='a'", None], ""), ([None, "g=='a'"], ""), (["g=='a'"] * 2, "g=='a'")],
)
def test_a_merge_claims_only_a_filter_that_all_its_rows_meet(filters, kept):
    tables = [sscp_cli.build(r, where=f) for r, f in zip((DATA[:60], DATA[60:]), filters)]
    (where,) = sscp_cli.info(sscp_cli.merge(tables, mix_filters=True))["summary"]["where"]
    assert where == kept


def test_folds_stay_exact_when_unique_rows_are_subtracted():
    total, part, rest = (sscp_cli.build(rows, folds=3) for rows in (DATA, DATA[:40], DATA[40:]))
    left = sscp_cli.subtract(total, part, force=True)
    errors = [sscp_cli.reg(table, "y", cv=True)["fit"]["cv_mse"] for table in (left, rest)]
    np.testing.assert_allclose(*errors, rtol=1e-9)


def test_folds_are_given_up_when_repeated_rows_were_dealt_otherwise():
    places = [0, 1, 2, 3] * 10
    repeated, data = DATA.take(places), DATA.take([*places, *range(4, 10)])
    total, *parts = (sscp_cli.build(rows, folds=4) for rows in (data, repeated, DATA[4:7]))
    with pytest.warns(sscp_cli.SscpWarning, match="the result has no folds"):
        left = sscp_cli.subtract(total, parts, force=True)
    assert_moments(left.moments, DATA[7:10], tolerance=1e-10)
    assert sscp_cli.info(left)["summary"]["folds"] == [0]

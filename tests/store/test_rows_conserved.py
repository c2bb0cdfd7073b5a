"""After any history a table is the sums of some rows, each once: against a plain multiset."""

import random
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sscp_cli

FORMAT_3 = Path(__file__).parents[1] / "fixtures" / "format-3"
SIZE, FILES, INPUTS = 36, 3, 6
rng = np.random.default_rng(5)
ROWS = pd.DataFrame(
    {
        "shop": np.resize([*"abc"], INPUTS * SIZE),
        "c": rng.choice([*"pq"], INPUTS * SIZE),
        "x": rng.normal(size=INPUTS * SIZE).round(3),
        "y": rng.normal(size=INPUTS * SIZE).round(3),
        "w": rng.integers(1, 4, INPUTS * SIZE),
    }
)
ROWS.loc[::SIZE, "y"] = np.nan
KINDS = {
    "double": {"precision": "double"},
    "weights": {"weight": "w", "precision": "extended"},
    "freq": {"freq": "w"},
    "classes": {"classes": "c", "terms": "c*x"},
    "folds": {"folds": 3},
    "patterns": {"missing": "patterns"},
    "pairwise": {"missing": "pairwise"},
    "absorb": {"absorb": "c"},
    "sandwich": {"sandwich": True},
}
FILTERS = {
    "shop == 'a'": "a",
    "shop == 'b'": "b",
    "shop != 'a'": "bc",
    "shop == 'a' or shop == 'c'": "ac",
}


def rows_of(number):
    return ROWS[number * SIZE : (number + 1) * SIZE]


class Held(NamedTuple):
    """A table, the numbers of the rows that it should hold, and every input that it has met."""

    table: object
    rows: Counter
    inputs: frozenset


class History:
    """Tables made at random from files and from data frames, all of equal length."""

    def __init__(self, seed, options):
        self.draw, self.options = random.Random(seed), {"vars": "x,y", "by": "shop", **options}
        self.done = Counter()
        for number in range(FILES):
            rows_of(number).to_csv(f"{number}.csv", index=False)
        self.held = [self.build(number) for number in range(INPUTS)]

    def build(self, number, where=None):
        data = f"{number}.csv" if number < FILES else rows_of(number)
        table = sscp_cli.build(data, where=where, **self.options)
        return Held(table, passing(Counter(rows_of(number).index), where), frozenset({number}))

    def filtered_build(self):
        return self.build(self.draw.randrange(FILES), self.draw.choice([*FILTERS]))

    def convert(self):
        old, where = self.draw.choice(self.held), self.draw.choice([*FILTERS])
        table = sscp_cli.convert(old.table, where=where, by="shop")
        return Held(table, passing(old.rows, where), old.inputs)

    def merge(self):
        a, b = self.draw.sample(self.held, 2)
        if is_in_memory(a.rows & b.rows):
            return None  # a frame may be added twice, since it may be new data
        table = sscp_cli.merge([a.table, b.table], mix_filters=True)
        total = Held(table, a.rows + b.rows, a.inputs | b.inputs)
        if not a.inputs & b.inputs and self.draw.random() < 0.4:
            check(Held(sscp_cli.subtract(table, b.table), a.rows, total.inputs), self.options)
            self.done["subtract"] += 1
        return total

    def subtract(self):
        a = self.draw.choice(self.held[INPUTS:] or self.held)
        b = self.draw.choice([other for other in self.held if other.inputs & a.inputs])
        if any(number >= FILES for number in b.inputs - a.inputs):
            return None  # a frame may be some rows of other data, so only the sums can tell
        rows = a.rows.copy()
        rows.subtract(b.rows)
        return Held(sscp_cli.subtract(a.table, b.table), rows, a.inputs)

    def update(self):
        old, number = self.draw.choice(self.held), self.draw.randrange(FILES)
        if old.table.recipe.where:
            return None
        sscp_cli.save(old.table, "state.parquet")
        sscp_cli.update("state.parquet", f"{number}.csv")
        new = Counter() if number in old.inputs else Counter(rows_of(number).index)
        return Held(sscp_cli.load("state.parquet"), old.rows + new, old.inputs | {number})

    def reload(self):
        old, name = self.draw.choice(self.held), self.draw.choice(["t.csv", "t.parquet"])
        sscp_cli.save(old.table, name)
        return old._replace(table=sscp_cli.load(name))

    def step(self):
        steps = [self.merge, self.subtract] * 3 + [self.convert] * 2
        step = self.draw.choice([*steps, self.filtered_build, self.update, self.reload])
        try:
            new = step()
        except sscp_cli.DataError:
            assert step in (self.merge, self.subtract, self.convert, self.update)
            return
        if new:
            check(new, self.options)
            self.held.append(new)
            self.done[step.__name__] += 1


def passing(rows, where):
    shops = FILTERS[where] if where else "abc"
    return Counter({row: count for row, count in rows.items() if ROWS.shop[row] in shops})


def is_in_memory(rows):
    return any(row >= FILES * SIZE for row in rows)


def check(held, options):
    """Each shop's count, and its sums of x and of its square, are those of the rows, each once."""
    assert {*held.rows.values()} <= {0, 1}
    rows, table = ROWS.loc[[*held.rows.elements()]], held.table
    rows = rows if "missing" in options else rows.dropna()
    weights = rows.w if options.keys() & {"weight", "freq"} else 1 + 0 * rows.w
    powers = pd.DataFrame({k: weights * rows.x**k for k in range(3)}).groupby(rows.shop).sum()
    found = Counter()
    for key, moments in table.groups.items():
        first = (0,) * moments.mean.ndim
        weight, mean = moments.weight[first[1:]], moments.mean[first]
        found[key[0]] += np.array([1, mean, mean**2]) * weight + [0, 0, moments.squares[first]]
    assert sorted(found) == [*powers.index]
    assert_allclose([found[shop] for shop in powers.index], powers, atol=1e-9)
    assert table.rows_used == len(rows) or (table.rows_used is None and "freq" in options)
    counts = table.counts
    assert min(counts.used, counts.dropped, counts.filtered, *counts.missing.values()) >= 0


@pytest.mark.parametrize(("seed", "kind"), [*enumerate(KINDS)])
def test_a_random_history(seed, kind):
    history = History(seed, KINDS[kind])
    for _ in range(70):
        history.step()
    assert min(history.done[name] for name in ("merge", "subtract", "convert")) > 0


def month(number, where=None, **options):
    rows_of(number).to_csv(f"{number}.csv", index=False)
    return sscp_cli.build(f"{number}.csv", vars="x,y", by="shop", where=where, **options)


def sliced(table, shop):
    return sscp_cli.convert(table, where=f"shop == '{shop}'", by="shop")


def test_shares_under_one_joint_filter_are_told_apart():
    """Both tables are of two files, `b or c` and as many rows, yet they share no row."""
    shares = ["shop == 'b'", "shop == 'c'"]
    total = sscp_cli.merge([*map(month, (0, 1), shares), month(2, shares[0])], mix_filters=True)
    part = sscp_cli.merge([*map(month, (1, 0), shares)], mix_filters=True)
    assert total.recipe.where == part.recipe.where
    with pytest.raises(sscp_cli.DataError, match=r"""its rows where "shop=='c'", not its rows"""):
        total - part


def test_one_of_two_slices_of_a_table_comes_out_again_and_only_once():
    whole = month(0)
    total = sscp_cli.merge([sliced(whole, "b"), sliced(whole, "c"), month(1)], mix_filters=True)
    sscp_cli.save(total, "total.csv")
    left = sscp_cli.subtract("total.csv", sliced(whole, "c"))
    assert (left.rows_used, left.moments.n) == (12 + 35, 12 + 35)
    with pytest.raises(sscp_cli.DataError, match="--force"):
        left - sliced(whole, "c")


def test_a_merged_slice_from_version_1_2_does_not_say_what_it_holds():
    total, part = (FORMAT_3 / name for name in ("mixed.csv", "unsliced.csv"))
    with pytest.warns(sscp_cli.SscpWarning, match="does not say which rows"):
        assert sscp_cli.subtract(total, part).moments.n == 3


def test_rows_of_no_known_input_leave_the_others_in_doubt():
    first, second, few = (
        sscp_cli.build(rows, vars="x,y") for rows in (rows_of(0), ROWS[SIZE:], rows_of(0)[:5])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        left = first + second - few
    inputs = sscp_cli.info(left)["inputs"]
    assert (inputs["status"][-1], inputs["rows_used"][-1]) == ("subtracted", 4)
    assert (left.counts.used, left.counts.dropped, left.counts.missing) == (206, 5, {"y": 5})
    with pytest.warns(sscp_cli.SscpWarning, match="taken out twice"):
        left - first


def test_no_count_is_negative_after_a_part_that_dropped_more_rows():
    total = sscp_cli.build(rows_of(0).dropna(), vars="x,y")
    left = total - sscp_cli.build(rows_of(0)[:5], vars="x,y")
    assert (left.counts.read, left.counts.dropped, left.counts.missing) == (31, 0, {})


@pytest.mark.parametrize("options", [{}, {"missing": "pairwise"}, {"classes": "c", "terms": "c*t"}])
@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("time", [20240122, 1.7e9, 1.7e15])
def test_a_large_column_may_be_constant_in_what_remains(time, precision, options):
    for seed in range(6):
        draw = np.random.default_rng(seed)
        rows = pd.DataFrame({"t": time - draw.integers(1, 30, 7), "y": draw.integers(0, 3, 7)})
        rows = rows.assign(t=rows.t.mask(rows.index > 4, time), c=[*"abababa"])
        total, part = (
            sscp_cli.build(some, vars="t,y", precision=precision, **options)
            for some in (rows, rows[:5])
        )
        found = sscp_cli.info(total - part)["variables"]
        assert (found["mean"][:2], found["std"][0]) == (pytest.approx([time, rows.y[5:].mean()]), 0)


def test_many_parts_are_taken_out_together_whatever_variables_they_share():
    days = ROWS.dropna().assign(day=lambda rows: rows.index // 9)
    parts = [sscp_cli.build(rows, vars="x,y,w", by="day,shop") for _, rows in days.groupby("day")]
    parts[7] = sscp_cli.build(days[days.day == 7], vars="x,y", by="day,shop")
    with pytest.warns(sscp_cli.SscpWarning, match='Left out.*"w"'):
        left = sscp_cli.subtract(
            sscp_cli.build(days, vars="x,y,w", by="day,shop"), parts[2:], common=True
        )
    assert_allclose(left.moments.covariance(), days[days.day < 2][["x", "y"]].cov())


def test_builds_of_equally_many_rows_of_a_file_are_not_one_build():
    first, second = month(0, "shop != 'b'"), month(0, "shop != 'c'")
    parts = [sliced(first, "c"), second]
    with pytest.raises(sscp_cli.DataError, match="twice"):
        sscp_cli.merge(parts, mix_filters=True)
    assert sscp_cli.merge(parts, mix_filters=True, allow_duplicates=True).rows_used == 35
    assert (sliced(first, "a") + sliced(first, "c")).counts == first.counts


def test_frames_of_equal_length_are_told_apart_by_their_sums():
    first, second = (sscp_cli.build(rows_of(k), vars="x,y", by="shop") for k in (0, 1))
    total = sliced(first, "b") + sliced(second, "b")
    assert total.rows_used == 24
    with pytest.raises(sscp_cli.DataError, match="slices of one table"):
        total + sliced(first, "b")
    with pytest.raises(sscp_cli.DataError, match="subtracted already"):
        first + second - first - first


def test_equally_many_rows_that_were_dropped_for_other_columns_are_a_warning():
    rows_of(0).assign(w=rows_of(0).w.mask(rows_of(0).index == 7)).to_csv("0.csv", index=False)
    first, second = (
        sscp_cli.convert(sscp_cli.build("0.csv", vars=names), vars="x") for names in ("x,y", "x,w")
    )
    with pytest.warns(sscp_cli.SscpWarning, match="for other columns"):
        first + sscp_cli.build(ROWS[SIZE:], vars="x") - second


def test_an_unlisted_frame_beside_a_filtered_one_is_a_warning():
    some = sscp_cli.build(rows_of(0), vars="x", where="x > 0")
    total = sscp_cli.merge([some, sscp_cli.build(ROWS[SIZE:], vars="x")], mix_filters=True)
    with pytest.warns(sscp_cli.SscpWarning, match="holds only some rows"):
        total - sscp_cli.build(rows_of(0), vars="x")


def test_a_slice_of_a_mixed_total_still_gives_up_a_like_slice():
    whole = month(0)
    total = sscp_cli.merge([sliced(whole, "b"), sliced(whole, "c"), month(1)], mix_filters=True)
    assert (sliced(total, "b") - sliced(whole, "b")).moments.n == 12


def test_the_advised_build_says_when_it_cannot_take_the_same_rows():
    mixed = sscp_cli.merge([sliced(month(0), "b"), month(1)], mix_filters=True)
    forced = sscp_cli.subtract(month(1), month(1, "shop == 'b'"), force=True)
    for table in (mixed, forced):
        with pytest.raises(sscp_cli.UsageError, match="takes more rows") as refusal:
            sscp_cli.reg(table, formula="y ~ I(x^2)", pool=True)
        assert "less " not in str(refusal.value)

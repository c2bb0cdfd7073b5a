"""Keys, against lists and dicts of their labels."""

import numpy as np
import pytest

from sscp_cli.core.keys import KeyColumn, KeyKind, Keys, level_order

LEVELS = ["b", "10", "9", "-1.5", "", "a", "1e1", "é", *map(str, range(20, 60))]


def random_rows(rng, columns, rows):
    pools = [rng.choice(LEVELS, rng.integers(1, len(LEVELS))).tolist() for _ in range(columns)]
    return [tuple(str(rng.choice(pool)) for pool in pools) for _ in range(rows)]


@pytest.fixture(params=range(12))
def case(request):
    """Two lists of rows, the first also as keys in which some levels have no row."""
    rng = np.random.default_rng(request.param)
    names = [*"uvwxy"][: request.param % 6]
    every = random_rows(rng, len(names), 80)
    index = rng.integers(60, size=rng.integers(1, 90))
    others = every[40:] + random_rows(rng, len(names), 5)
    return Keys.of(names, every).take(index), [every[i] for i in index], others


def test_keys_read_as_their_rows(case):
    keys, rows, _ = case
    assert [*keys] == [keys[i] for i in range(len(keys))] == rows
    assert [*keys.select(keys.names[::-1])] == [row[::-1] for row in rows]
    for place, name in enumerate(keys.names):
        assert keys.column(name).labels() == [row[place] for row in rows]
    assert keys == Keys.of(keys.names, rows)
    assert (keys == Keys.of(keys.names, rows[::-1])) == (rows == rows[::-1])


def test_distinct_keys_are_in_order_of_first_appearance(case):
    keys, rows, _ = case
    distinct, group_ids = keys.distinct()
    assert [*distinct] == [*dict.fromkeys(rows)]
    assert [distinct[i] for i in group_ids] == rows


def test_other_keys_are_found_by_their_labels(case):
    keys, rows, others = case
    ours, others = keys.distinct()[0], [*dict.fromkeys(others)]
    theirs, place = Keys.of(keys.names, others), {key: i for i, key in enumerate(ours)}
    assert ours.index_of(theirs).tolist() == [place.get(key, -1) for key in others]
    union, places = ours.union(theirs)
    assert [*union] == [*dict.fromkeys(rows + others)]
    assert [*union.take(places)] == others


def test_keys_sort_by_their_given_order_and_then_by_value(case):
    keys, rows, _ = case
    order = ("a", "absent", "33", "9")

    def sort_key(row):
        first = [order.index(label) if label in order else len(order) for label in row[:1]]
        return first, [*map(level_order, row)]

    assert [*keys.take(keys.with_orders({"u": order}).argsort())] == sorted(rows, key=sort_key)


def test_no_columns_is_one_group():
    assert ([*Keys.none()], Keys.none().names) == ([()], ())
    assert Keys((), 3).distinct()[0] == Keys.none()


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        (["1", "-20", "007"], KeyKind.INTEGER),
        (["1", "2.5"], KeyKind.NUMBER),
        (["true", "false"], KeyKind.NUMBER),
        (["2024-01-31", "1999-12-01"], KeyKind.DATE),
        (["2024-01-31", "3"], KeyKind.TEXT),
        (["1", "inf"], KeyKind.TEXT),
    ],
)
def test_a_kind_is_that_of_the_levels_that_have_rows(labels, kind):
    assert KeyColumn.of("k", [*labels, "word"]).take(np.arange(len(labels))).kind is kind

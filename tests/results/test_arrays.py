"""Result tables are arrays that give their cells back unchanged, and runs of groups split."""

import math

import numpy as np

from sscp_cli.core.keys import Keys
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import TidyTable


def types(cells):
    return [*map(type, cells)]


def test_a_count_stays_a_whole_number_beside_a_missing_one():
    counts, unknown = TidyTable.of(n=np.array([3]), df=4), TidyTable.of(n=math.nan)
    stacked = TidyTable.stack([counts, unknown])
    assert (types(stacked["n"]), types(stacked["df"])) == ([int, float], [int, float])
    assert types(TidyTable.of(n=[3, math.nan])["n"]) == [int, float]


def test_text_is_kept_to_its_last_character():
    table = TidyTable.of(term=["a", "a\0", "a "], value=[1, 2, 3])
    assert table["term"] == ["a", "a\0", "a "]
    assert table.rows_where("term", "a\0").columns == {"value": [2]}


def test_tables_with_missing_numbers_are_equal():
    assert TidyTable.of(a=[1.0, math.nan]) == TidyTable.of(a=np.array([1.0, np.nan]))
    assert TidyTable.of(a=[1.0, math.nan]) != TidyTable.of(a=[1.0, 0.0])


def test_a_run_of_groups_is_answered_as_each_would_be_alone():
    keys, made = Keys.of(["g"], [("u",), ("v",), ("w",)]), []

    def table():
        made.append(1)
        return TidyTable.of(term=["a", "b"] * 3, value=np.arange(6.0))

    together = Answer("new", [GroupResult({"t": table}, keys=keys, sizes=[5, 6, 7])], ("g",))
    apart = Answer("new", together.groups, ("g",))
    assert [(group.key, group.n) for group in apart.results] == [
        (("u",), 5),
        (("v",), 6),
        (("w",), 7),
    ]
    assert not made
    assert apart.results[1].table("t").columns == {"term": ["a", "b"], "value": [2.0, 3.0]}
    assert together["t"]["g"] == [*"uuvvww"]
    assert apart["t"] == together["t"]
    assert made == [1]

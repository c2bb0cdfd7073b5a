"""A filter on partition keys may slide, and the files that pass it whole keep their entries."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cache_support import assert_like_plain, files_read


def write_lake(days, stored=None):
    rng = np.random.default_rng(0)
    for day in days:
        columns = dict(zip("xy", rng.normal(size=(2, 30))))
        if stored:
            columns["day"] = stored(day)
        os.makedirs(f"lake/day={day}")
        pq.write_table(pa.table(columns), f"lake/day={day}/part.parquet")


def days_read(where):
    names = files_read("lake", where=where, vars="x,y")
    assert_like_plain("lake", where=where, vars="x,y")
    return [name.split("=")[1].split("/")[0] for name in names]


@pytest.mark.parametrize("stored", [None, lambda day: [day] * 30])
@pytest.mark.parametrize("rest", ["", " and x > -1"])
@pytest.mark.parametrize(
    ("days", "test"),
    [([8, 9, 10, 11], "day >= {}"), ([f"2026-01-0{d}" for d in range(1, 5)], "day >= '{}'")],
)
def test_a_window_slides_without_reading(days, test, rest, stored):
    write_lake(days, stored)
    assert len(days_read(test.format(days[1]) + rest)) == 3
    assert days_read(test.format(days[2]) + rest) == []
    assert days_read(test.format(days[0]) + rest) == [str(days[0])]
    assert len(os.listdir("sums")) == 4


def test_a_condition_on_rows_has_entries_of_its_own():
    write_lake([1, 2, 3])
    assert days_read("day >= 1 and x > 0") == ["1", "2", "3"]
    assert days_read("day >= 2 and x > 1") == ["2", "3"]
    assert days_read("day >= 2 and x > 0") == []


def test_a_partition_that_is_cut_is_read_again():
    write_lake([1, 2, 3])
    days_read("day >= 2 or x > 0")
    assert "2" in days_read("day >= 3 or x > 0")


def test_stored_values_that_differ_from_the_folder_count():
    write_lake([5, 6], lambda day: [day - 3, day] * 15)
    days_read("day >= 1")
    assert days_read("day >= 3") == ["5", "6"]

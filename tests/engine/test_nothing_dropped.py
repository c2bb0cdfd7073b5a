"""Limits hold for a whole pass, and what costs a column or a whole file is a warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sscp_cli

FIRST_DAY, SECOND_DAY = "x,y,z\n1,2,\n2,5,\n3,4,\n", "x,y,z\n1,2,3\n2,5,7\n3,9,1\n"


@pytest.mark.parametrize("method", ["block", "whole"])
def test_max_cells_holds_for_the_sum_of_chunks(method):
    data = pd.DataFrame({"id": np.arange(90), "x": np.arange(90.0)})
    for part in range(3):
        data[30 * part : 30 * part + 30].to_parquet(f"{part}.parquet")
    options = {"by": "id", "method": method, "precision": "extended"}
    cells = 90 * (3**2 + 16)
    assert len(sscp_cli.build("*.parquet", max_cells=cells, **options).groups) == 90
    with pytest.raises(sscp_cli.DataError, match="--max-cells"):
        sscp_cli.build("*.parquet", max_cells=cells - 1, **options)


@pytest.fixture
def days():
    Path("1.csv").write_text(FIRST_DAY)
    Path("2.csv").write_text(SECOND_DAY)


@pytest.mark.usefixtures("days")
def test_build_warns_of_a_file_that_an_empty_column_costs(sscp):
    assert 'No row of "1.csv" is used' in sscp("build", "-q", "1.csv", "2.csv").err
    assert sscp("build", "-q", "1.csv", "2.csv", "--missing", "patterns").err == ""
    assert sscp("build", "-q", "1.csv").err == ""


@pytest.mark.usefixtures("days")
def test_merge_warns_of_a_column_that_one_table_lacks(sscp):
    for day in "12":
        sscp("build", f"{day}.csv", "-o", f"t{day}.csv")
    assert '"z"' in sscp("merge", "-q", "t1.csv", "t2.csv", "--common").err


@pytest.mark.usefixtures("days")
@pytest.mark.parametrize("later", ["2.csv", "1.csv"])
def test_update_warns_when_a_column_that_was_empty_has_numbers(sscp, later):
    sscp("update", "s.csv", "1.csv")
    with open(later, "a") as file:
        file.write("7,8,9\n")
    assert '"z"' in sscp("update", "-q", "s.csv", later).err

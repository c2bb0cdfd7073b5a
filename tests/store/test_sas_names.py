"""A table for SAS is warned of if SAS cannot hold its names, and is written all the same."""

from pathlib import Path

import pytest

ROWS = "1,7,2\n2,3,5\n3,8,4\n4,1,9\n6,2,8\n"


@pytest.mark.parametrize("type_", ["sscp", "cov", "corr"])
@pytest.mark.parametrize(
    ("header", "unfit"),
    [
        (f"{'a' * 32},b,c", None),
        (f"{'a' * 33},b,c", "a" * 33),
        (f"{'é' * 17},b,c", "é" * 17),
        ("rate,Rate,c", "Rate"),
        ("_n_,b,c", "_n_"),
    ],
)
def test_names(sscp, header, unfit, type_):
    Path("d.csv").write_text(f"{header}\n{ROWS}")
    done = sscp("build", "d.csv", "--type", type_)
    assert done.out.partition("\n")[0].endswith(header)
    assert f'SAS cannot hold "{unfit}"' in done.err if unfit else not done.err


@pytest.mark.parametrize("flags", [(), ("--type", "csscp"), ("-o", "t.parquet")])
def test_our_own_layouts_hold_any_name(sscp, flags):
    Path("d.csv").write_text(f"{'a' * 33},b,B\n{ROWS}")
    assert not sscp("build", "d.csv", *flags).err


def test_a_level_that_makes_a_name_too_long(sscp):
    Path("d.csv").write_text(f"g,x\nu,1\n{'v' * 31},2\nu,4\n")
    assert (
        "shorten the names and levels"
        in sscp("build", "d.csv", "--class", "g", "--type", "cov").err
    )

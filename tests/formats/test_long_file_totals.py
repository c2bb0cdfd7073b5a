"""The quick test that spares a long file the search for totals lets no total by."""

import warnings

import numpy as np
import pytest

import sscp_cli
from sscp_cli.formats.text.ends import Ends

VALUES = np.random.default_rng(0).lognormal(3, 0.4, (500, 4)).round(2)


def complaints(extra, at_top, **options):
    """What is said of the table with this further line."""
    lines = [f"r{i}," + ",".join(map(str, row)) for i, row in enumerate(VALUES)]
    lines = [*extra, *lines] if at_top else [*lines, *extra]
    with open("long.csv", "w") as file:
        file.write("\n".join(["id,a,b,c,d", *lines, ""]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            sscp_cli.build("long.csv", **options)
        except sscp_cli.SscpError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


def line(label, values):
    return [f"{label}," + ",".join(f"{value:.2f}" for value in values)]


@pytest.mark.parametrize("at_top", [False, True])
@pytest.mark.parametrize(
    ("extra", "variables"),
    [
        (line("zz", VALUES.sum(axis=0)), "a,b,c,d"),
        (line("zz", VALUES.mean(axis=0)), "a,b,c,d"),
        (line("Median", np.median(VALUES, axis=0)), "a,b,c,d"),
        (line("TOTAL", VALUES[3]), "a,b,c,d"),
        (line("zz", [VALUES[3, 0], *VALUES.sum(axis=0)[1:]]), "a"),
    ],
)
def test_summaries_are_found(extra, variables, at_top):
    assert "looks like a row of" in complaints(extra, at_top, vars=variables)


def test_an_ordinary_file_is_not_searched(monkeypatch):
    monkeypatch.delattr(Ends, "_find_summary")
    assert not complaints([], False, vars="a,b")

"""Vectors that are written as text, as pgvector exports them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close

import sscp_cli
from sscp_cli import DataError

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")

X = np.array([[1, 0, 2.5], [0, 0, 0], [3, 4, 5], [0, -1e-3, 0], [2, 2, 0], [7, 0, 1], [1, 1, 9]])
Y = np.array([3.0, 5, 8, 9, 11, 13, 2])
FIT = np.linalg.lstsq(np.c_[np.ones(7), X], Y)[0]
SPELLED = [
    "[1,0,2.5]",
    "{}/3",
    "[+3. 4.\t.5e1]",
    "{2:-1e-03}/3",
    " { 2 : 2 , 1 : 2 } / 3 ",
    "(3,[0,2],[7.0,1.0])",
    "[ 1, 1, 9 ]",
]
WRITERS = {
    "csv": lambda frame: frame.to_csv("csv", index=False),
    "tsv": lambda frame: frame.to_csv("tsv", index=False, sep="\t"),
    "jsonl": lambda frame: frame.to_json("jsonl", orient="records", lines=True),
    "parquet": lambda frame: frame.to_parquet("parquet"),
    "orc": lambda frame: frame.to_orc("orc"),
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.from_pandas(frame).lazy(),
}


def stored(form, cells, y=None):
    written = WRITERS[form](
        pd.DataFrame({"y": np.resize(Y, len(cells)) if y is None else y, "e": cells})
    )
    return form if written is None else written


@pytest.mark.parametrize("form", WRITERS)
def test_every_spelling_is_read_if_it_is_named(form):
    data = stored(form, [*SPELLED, None, "NA", "[1,null,nan]"])
    fit = sscp_cli.reg(data, formula="y ~ e")
    close(fit["coefficients"]["estimate"], FIT)
    close(fit.predict(data)[:7], FIT[0] + X @ FIT[1:])
    assert [*sscp_cli.build(data).names] == ["y"]


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize(
    "bad, says",
    [
        ("[1,2]", "length 2"),
        ("[]", "length 0"),
        ("{0:1}/3", "out of range"),
        ("[1,,3]", "no vector"),
    ],
)
def test_other_text_is_a_bad_value(form, bad, says):
    data = stored(form, [*SPELLED, bad])
    with pytest.raises(DataError, match=f" [89]: .*{says}"):
        sscp_cli.build(data, vars="e")
    close(sscp_cli.build(data, vars="e", on_bad="skip").moments.mean, X.mean(axis=0))


def test_it_is_text_wherever_one_value_is_needed():
    data = stored("csv", ["[1,0,0]", "[0,1,0]"] * 3)
    means = [Y[1:6:2].mean(), Y[:6:2].mean()]
    groups = sscp_cli.build(data, by="e").groups
    close([groups[key,].mean[0] for key in ("[0,1,0]", "[1,0,0]")], means)
    for options in ({"y": "y", "x": "e", "classes": "e"}, {"formula": "y ~ factor(e)"}):
        close(np.cumsum(sscp_cli.reg(data, **options)["coefficients"]["estimate"]), means)


def test_intervals_are_levels_and_other_pairs_are_vectors():
    bins = sscp_cli.reg(stored("csv", ["[0,5]", "[6,9]"] * 3), "y", "e")
    assert bins["coefficients"]["term"] == ["Intercept", "e=[6,9]"]
    pairs = sscp_cli.build(stored("csv", ["[0,5]", "[6,9]", "[3,1]"]), vars="e")
    close(pairs.moments.mean, [3, 5])


def test_vectors_that_are_too_long_do_not_pass_for_a_class():
    data = stored("csv", [f"(262144,[{i}],[1.0])" for i in range(5)])
    with pytest.raises(DataError, match="vectors of 262,144"):
        sscp_cli.reg(data, "y", "e")

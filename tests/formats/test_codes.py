"""A column of codes that nobody named is text, while strays among measurements stop the run."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import sscp_cli

ROWS = 120
rng = np.random.default_rng(4)
NUMBERS = pd.DataFrame({"age": rng.uniform(1, 80, ROWS), "fare": rng.uniform(5, 90, ROWS)}).round(2)
DIGITS = rng.integers(10_000, 400_000, ROWS).tolist()
CODES = ["PC {}", "A/5. {}", "STON/O2. {}", "C{}", "ab-{}", "{}X", "{}f7a"]
MEASURES = ["{} kg", "{}g", "about {}", "ca. {}", "<{}", "~{}", "USD {}", "{}?", "{}K", "{}-5"]


def with_cells(pattern, every=4, numbers=DIGITS):
    cells = [n if i % every != 1 else pattern.format(n) for i, n in enumerate(numbers)]
    return NUMBERS.assign(ticket=pd.Series(cells, dtype=object))


def write(data, name):
    if name.endswith(".jsonl"):
        with open(name, "w") as file:
            file.writelines(json.dumps(row) + "\n" for row in data.to_dict("records"))
    elif name.endswith(".xlsx"):
        data.to_excel(name, index=False)
    else:
        data.to_csv(name, index=False, sep="\t" if ".tsv" in name else ",")
    return name


def first_flag(error):
    return re.search(r"--[a-z-]+", error.partition("Error")[2])[0]


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        *(("d.csv", pattern) for pattern in CODES),
        *((name, "PC {}") for name in ("d.tsv.gz", "d.jsonl", "d.xlsx")),
    ],
)
def test_codes_are_left_out_with_a_note(sscp, name, pattern):
    found = sscp("corr", write(with_cells(pattern), name))
    assert found.err == f'Note: {name}: not numeric, so left out: "ticket".\n'
    assert f"Rows used: {ROWS}\n" in found.out


def test_the_dot_of_a_formula_leaves_them_out(sscp):
    found = sscp("reg", write(with_cells("PC {}"), "d.csv"), "-f", "fare ~ .", "--format", "json")
    assert [row["term"] for row in found.json["coefficients"]] == ["Intercept", "age"]
    assert 'left out: "ticket"' in found.err


def test_codes_below_many_blanks(sscp):
    data = pd.concat([NUMBERS.assign(ticket=None)] * 9 + [with_cells("PC {}")])
    assert 'not numeric, so left out: "ticket"' in sscp("corr", write(data, "d.csv")).err


def test_later_inputs_may_have_only_digits_or_other_codes(sscp):
    write(with_cells("PC {}"), "a.csv")
    write(NUMBERS.assign(ticket=DIGITS), "b.tsv")
    write(with_cells("C{}"), "c.tsv")
    assert sscp_cli.build(["a.csv", "b.tsv", "c.tsv"]).names == ("age", "fare")
    sscp("update", "t.csv", "a.csv")
    assert "Warning" not in sscp("update", "t.csv", "a.csv", "c.tsv").err


def test_codes_that_are_named_are_read_as_they_are_asked_for(sscp):
    write(with_cells("PC {}"), "d.csv")
    assert sscp_cli.build("d.csv", vars="age,ticket", on_bad="skip").counts.used == 90
    assert len(sscp_cli.build("d.csv", by="ticket").groups) == len({*DIGITS})
    assert first_flag(sscp("corr", "d.csv", "--vars", "age,ticket", code=1).err) == "--class"


@pytest.mark.parametrize("name", ["d.csv", "d.jsonl"])
@pytest.mark.parametrize("pattern", MEASURES)
def test_measurements_with_words_stop_the_run(sscp, name, pattern):
    error = sscp("corr", write(with_cells(pattern), name), code=1).err
    assert first_flag(error) == "--on-bad"


@pytest.mark.parametrize(
    ("data", "flag"),
    [
        (with_cells("n.d."), "--na"),
        (with_cells("12..5", every=100), "--na"),
        (with_cells("E{}", numbers=[n / 8 for n in DIGITS]), "--on-bad"),
        (with_cells("E{}", numbers=[n - 50_000 for n in DIGITS]), "--on-bad"),
        (with_cells("ERR7"), "--na"),
        (with_cells("PC {}", every=40), "--drop"),
    ],
)
def test_the_first_remedy_is_the_one_that_fits(sscp, data, flag):
    assert first_flag(sscp("corr", write(data, "d.csv"), code=1).err) == flag

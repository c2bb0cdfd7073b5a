"""Our own table: what is saved comes back, and what is damaged is refused."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PENGUINS, assert_same_bits, close, correlated

import sscp_cli
from sscp_cli.store import writers

BUILDS = {
    "plain": {"precision": "double"},
    "extended": {"weight": "bill_depth_mm", "freq": "year", "terms": ["bill_length_mm^2"]},
    "groups": {
        "by": "island,year",
        "classes": "species",
        "terms": "species*body_mass_g",
        "folds": 2,
    },
    "pairwise": {"missing": "pairwise", "by": "sex"},
}


@pytest.mark.parametrize("type_", ["both", "csscp"])
@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
@pytest.mark.parametrize("build", BUILDS)
def test_everything_comes_back_bit_for_bit(build, name, type_):
    table = sscp_cli.build(PENGUINS, output=name, type=type_, **BUILDS[build])
    loaded = sscp_cli.load(name)
    assert_same_bits(loaded, table)
    assert (loaded.recipe, loaded.ledger) == (table.recipe, table.ledger)


def test_large_tables_are_formatted_without_loss_too(monkeypatch):
    monkeypatch.setattr(writers, "MANY_CELLS", 50)
    table = sscp_cli.build(correlated(50, 9) * np.logspace(-100, 100, 10), output="t.csv")
    assert_same_bits(sscp_cli.load("t.csv"), table)


@pytest.mark.parametrize(
    ("type_", "rows"),
    [
        ("sscp", ["SSCP", "N"]),
        ("cov", ["COV", "MEAN", "STD", "N"]),
        ("corr", ["MEAN", "STD", "N", "CORR"]),
    ],
)
@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_sas_layouts_give_the_same_fit(sscp, name, type_, rows):
    table = sscp_cli.build(PENGUINS, by="species", output="own.csv")
    sscp("convert", "own.csv", "--type", type_, "-o", name)
    written = (pd.read_csv if name == "t.csv" else pd.read_parquet)(name)
    assert list(written)[:3] == ["species", "_TYPE_", "_NAME_"]
    assert written._TYPE_.unique().tolist() == rows
    ours, theirs = (sscp_cli.reg(t, "body_mass_g")["coefficients"] for t in (table, name))
    close([theirs["estimate"], theirs["std_error"]], [ours["estimate"], ours["std_error"]], 1e-6)


def test_filtering_out_our_own_rows_leaves_a_sas_table():
    table = sscp_cli.build(PENGUINS, weight="year", output="t.csv")
    kept = pd.read_csv("t.csv", dtype=str).query(
        "_TYPE_ in ('SSCP', 'CSSCP', 'MEAN', 'N', 'SUMWGT')"
    )
    kept.to_csv("sas.csv", index=False)
    plain = sscp_cli.load("sas.csv").moments
    close(plain.csscp, table.moments.csscp, 1e-15)
    assert (plain.n, plain.weight) == (342, table.moments.weight)


def test_a_table_cut_off_anywhere_is_refused(sscp):
    sscp_cli.build(correlated(9, 1), output="t.csv")
    whole = Path("t.csv").read_bytes()
    for length in range(len(whole) - 1):
        Path("cut.csv").write_bytes(whole[:length])
        assert sscp("corr", "cut.csv", code=1).out == ""


def test_a_newer_format_asks_for_an_upgrade(sscp):
    Path("t.csv").write_text(sscp(PENGUINS).out.replace("sscp-table/1", "sscp-table/99"))
    assert "Upgrade sscp" in sscp("info", "t.csv", code=1).err


@pytest.mark.parametrize(
    ("delimiter", "mark", "digits"), [(",", ".", 15), (";", ",", 10), ("\t", ".", 6)]
)
def test_a_table_that_a_spreadsheet_has_saved_again(sscp, delimiter, mark, digits):
    def resaved(cell):
        try:
            return f"{float(cell):.{digits}G}".replace(".", mark)
        except ValueError:
            return cell

    data = correlated(200, 2).assign(zip=["01001", "1e3"] * 100)
    table = sscp_cli.build(data, by="zip", output="t.csv")
    with (
        open("t.csv", newline="") as old,
        open("again.csv", "w", encoding="utf-8-sig", newline="") as new,
    ):
        csv.writer(new, delimiter=delimiter).writerows(map(resaved, row) for row in csv.reader(old))
    result = sscp("reg", "again.csv", "-y", "y", "--format", "json")
    assert "spreadsheet" in result.err
    assert [row["zip"] for row in result.json["fit"]] == ["1e3", "01001"]
    assert all(row["digits"] < digits for row in result.json["fit"])
    estimates = [row["estimate"] for row in result.json["coefficients"]]
    close(estimates, sscp_cli.reg(table, "y")["coefficients"]["estimate"], 10.0 ** (3 - digits))


AWKWARD = [
    *(
        "Intercept",
        "_TYPE_",
        "_name_",
        "'Intercept",
        "_RMSE_",
        "a,b",
        "region[east]",
        "a:smile:b",
        'say "x"',
    ),
    *("two\nlines", "\x1b[31mred", "$a$", "=1+1", "+a", "-b", "@c", "'=d", "\t=e", "日本", " pad "),
]


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_awkward_names_and_levels_come_back_and_are_no_formulas(sscp, name):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1200, len(AWKWARD))), columns=AWKWARD)
    data.assign(**{"=g": AWKWARD * 60, "-c": ["=x", "@y,z", "k=v"] * 400}).to_parquet("d.parquet")
    table = sscp_cli.build("d.parquet", by="=g", classes="-c", output=name)
    assert table.names[: len(AWKWARD)] == tuple(AWKWARD)
    assert_same_bits(sscp_cli.load(name), table)

    fit = sscp("reg", name, "-y", "a,b", "--format", "csv", "--save", f"model-{name}")
    scored = sscp("score", f"model-{name}", "d.parquet", "--keep", "=g,-c")
    in_memory = sscp_cli.score(sscp_cli.reg(table, "a,b").model, "d.parquet")
    close([row[2] for row in scored.rows[1:]], in_memory["predicted"], 1e-12)
    for result in (fit, scored, sscp("convert", name), sscp("corr", name, "--format", "csv")):
        for cell in (cell for row in result.rows for cell in row):
            assert not re.match(r"\s*[-=+@]", cell) or np.isfinite(float(cell))

    text = sscp("corr", name, "--pool").out
    assert "\x1b" not in text
    assert all(
        shown in text for shown in ("region[east]", "a:smile:b", "two\\nlines", "\\x1b[31mred")
    )


def test_short_exact_numbers_that_were_saved_again_earn_no_warning(sscp):
    sscp_cli.build({"x": [1, 2, 3, 7], "y": [2, 4, 9, 8]}, output="t.csv")
    pd.read_csv("t.csv").to_csv("t.csv", index=False, float_format="%.15g")
    result = sscp("reg", "t.csv", "-y", "y")
    assert "spreadsheet" in result.err
    assert "Warning" not in result.err


@pytest.mark.parametrize(
    ("old", "new"), [("\nMEAN,,1,2,", "\nMEAN,,1,9,"), ("c=u", "c=w"), ('""read"":3', '""read"":4')]
)
def test_a_table_that_fails_its_checksum_never_passes_for_sound(sscp, old, new):
    Path("a.csv").write_text("x,c\n1,u\n2,u\n3,v\n")
    text = sscp("a.csv", "--class", "c").out
    assert old in text
    Path("t.csv").write_text(text.replace(old, new))
    assert "checksum" in sscp("update", "-q", "t.csv", "a.csv", code=1).err
    if "read" not in old:
        assert "checksum" in sscp("convert", "-q", "t.csv", "-o", "again.csv").err
        assert "checksum" in sscp("info", "-q", "again.csv").err

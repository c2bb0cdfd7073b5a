"""Files of format version 2, one of each kind, must go on giving the answers of their data."""

import gzip
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from deltalake import DeltaTable, write_deltalake
from numpy.testing import assert_allclose
from support import ROOT, assert_moments

import sscp_cli as sscp

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")
FIXTURES = ROOT / "tests/fixtures/format-2"
DATA = pd.read_csv(FIXTURES / "data.csv")
ABSORBED = smf.wls("y ~ x + C(firm) + C(year)", DATA, weights=DATA.w).fit()
COMPUTED = smf.ols("y ~ I(x/(w + 1)) + I(year > 2002)", DATA.query("firm != 'f0'")).fit()


def estimates(source, *model):
    return sscp.reg(source, *model)["coefficients"]["estimate"]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*-*.csv")), ids=lambda path: path.name)
def test_each_declares_version_2(path):
    assert "/2" in path.read_text().splitlines()[1]


def test_expressions_and_a_filter():
    found = estimates(FIXTURES / "table-expressions.csv", "y", "year>2002,ratio")
    assert_allclose(found, COMPUTED.params)
    scored = sscp.score(FIXTURES / "model-expressions.csv", DATA)
    assert_allclose(scored["predicted"], COMPUTED.predict(DATA))


def test_patterns():
    for x in ("x", "z"):
        truth = smf.ols(f"y ~ {x}", DATA).fit()
        assert_allclose(estimates(FIXTURES / "table-patterns.csv", "y", x), truth.params)


def test_reading_options():
    truth = smf.ols("y ~ x", DATA[2:32]).fit()
    assert_allclose(estimates(FIXTURES / "table-reading.csv", "y", "x"), truth.params)


@pytest.mark.parametrize("name", ["table-absorbed.csv", "table-absorbed.parquet"])
def test_absorbed_effects(name):
    assert_allclose(estimates(FIXTURES / name, "y", "x"), ABSORBED.params["x"])
    scored = sscp.score(FIXTURES / "model-absorbed.csv", DATA)
    assert_allclose(scored["predicted"], ABSORBED.predict())


def test_a_state_goes_on_without_counting_its_input_again(tmp_path):
    state = shutil.copy(FIXTURES / "table-absorbed.parquet", tmp_path)
    more = DATA[::-1].assign(y=DATA.y + DATA.x)
    more.to_csv(tmp_path / "more.csv", index=False)
    table = sscp.update(state, [FIXTURES / "data.csv", tmp_path / "more.csv"])
    assert table.counts.used == 2 * len(DATA)
    assert_allclose(estimates(table, "y", "x"), ABSORBED.params["x"] + 0.5)


ROWS = pd.read_csv(FIXTURES / "update/rows.csv")


def as_if_kept_here(state, folder):
    """A copy whose inputs were in this folder, since a log is known to its successor by name."""
    table = sscp.load(state)
    ledger = tuple(replace(e, name=e.name.replace(folder, str(Path.cwd()))) for e in table.ledger)
    sscp.save(replace(table, ledger=ledger), "state.csv")
    return "state.csv"


@pytest.mark.parametrize("rotated_again", [False, True])
def test_the_state_of_a_rotated_log_goes_on(rotated_again):
    """It counted rows 0-29, 30-44 and 45-59 from three generations; the last had no header."""
    header, *lines = (FIXTURES / "update/rows.csv").read_bytes().splitlines(keepends=True)
    state = as_if_kept_here(FIXTURES / "update/state-rotated.csv", "/srv/logs")
    files = {
        "log.csv.2.gz": gzip.compress(header + b"".join(lines[:30])),
        "log.csv.1": header + b"".join(lines[30:45]),
        "log.csv": b"".join(lines[45:]),
    }
    if rotated_again:
        files = {
            "log.csv.3.gz": files["log.csv.2.gz"],
            "log.csv.2.gz": gzip.compress(files["log.csv.1"]),
            "log.csv.1": b"".join(lines[45:80]),
            "log.csv": header + b"".join(lines[80:]),
        }
    Path("in").mkdir()
    for name, content in files.items():
        Path("in", name).write_bytes(content)
    table = sscp.update(state, "in")
    assert table.counts.used == len(ROWS)
    assert_moments(table.moments.select(["x", "y"]), ROWS)


@pytest.mark.parametrize("compacted_again", [False, True])
def test_the_state_of_a_delta_table_goes_on(compacted_again):
    """It counted rows 0-59 in two runs, with a compaction between them."""
    state = shutil.copy(FIXTURES / "update/state-delta.csv", ".")
    lake = shutil.copytree(FIXTURES / "update/delta", "lake")
    write_deltalake(lake, ROWS[60:].reset_index(drop=True), mode="append", partition_by=["c"])
    if compacted_again:
        DeltaTable(lake).optimize.compact()
    table = sscp.update(state, lake)
    assert table.counts.used == len(ROWS)
    for level, rows in ROWS.groupby("c"):
        assert_moments(table.groups[level,], rows)

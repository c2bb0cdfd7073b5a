"""Files of format version 2, one of each kind, must go on giving the answers of their data."""

import shutil

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import ROOT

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

"""The plot of terms that run along time, read back from the figure."""

import numpy as np
import pandas as pd
import pytest

import sscp_cli as sscp

pytest.importorskip("matplotlib")
from sscp_cli.report.plots.figure import figure_of

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")
EVENT = "y ~ i(year, treated, ref=2020) + x | unit + year"


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(8)
    d = pd.DataFrame({"unit": np.repeat(range(24), 4), "year": [2016, 2019, 2020, 2021] * 24})
    d["x"], d["y"] = rng.normal(size=(2, len(d)))
    d["treated"] = d.unit % 2
    return d.assign(
        rel=np.where(d.treated, d.year - 2021, -1000), day=d.year.map("{}-06-30".format)
    )


def marked(axes, hollow):
    lines = [line for line in axes.lines if line.get_marker() == "o"]
    return [line.get_xydata() for line in lines if (line.get_mfc() == "white") == hollow]


def test_time_runs_across_and_the_reference_is_at_zero(panel):
    result = sscp.reg(panel, formula=EVENT)
    (axes,) = figure_of(result).axes
    rows = result["coefficients"].to_pandas().query("term != 'x'")
    assert marked(axes, False)[0].tolist() == [*map(list, zip([2016, 2019, 2021], rows.estimate))]
    assert marked(axes, True)[0].tolist() == [[2020, 0]]
    ends = np.array(axes.collections[0].get_segments())[:, :, 1]
    assert ends.tolist() == rows[["ci_low", "ci_high"]].to_numpy().tolist()


def test_models_share_the_axes_each_with_its_own_reference(panel):
    result = sscp.reg(panel, formula=[EVENT, "y ~ factor(year):treated | unit + year"])
    (axes,) = figure_of(result).axes
    assert [round(own[0, 0]) for own in marked(axes, True)] == [2020, 2016]
    assert len(axes.get_legend().get_texts()) == 2


def test_other_terms_stand_below_a_numeric_class(panel):
    result = sscp.reg(panel, formula="y ~ x + factor(year)")
    above, below = figure_of(result).axes
    assert above.get_xlabel() == "year"
    assert [text.get_text() for text in below.get_yticklabels()] == ["x"]
    assert len(figure_of(result, "year").axes) == 1
    assert figure_of(result, "x,year=2019").axes[0].get_xlabel().startswith("estimate")


def test_a_code_for_the_never_treated_is_off_the_axis(panel):
    (axes,) = figure_of(sscp.reg(panel, formula="y ~ i(rel, ref=c(-1, -1000)) | unit + year")).axes
    assert axes.get_xticks().tolist() == [-5, -2, -1, 0]


def test_dates_are_spaced_by_time(panel):
    (axes,) = figure_of(sscp.reg(panel, formula="y ~ i(day, ref='2020-06-30')")).axes
    assert np.diff(marked(axes, False)[0][:, 0]).tolist() == [1095, 731]

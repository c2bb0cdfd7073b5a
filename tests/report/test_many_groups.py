"""With many groups or windows, a report has a line for each and a plot a point for each."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from support import close, correlated

import sscp_cli
from sscp_cli.report.plots.figure import figure_of

DAYS = pd.date_range("2024-01-01", periods=130)
DATA = correlated(2600, 2).assign(
    day=np.repeat(DAYS.strftime("%Y-%m-%d"), 20),
    shop=["a", "b"] * 1300,
    g=[f"g{i:03}" for i in range(260)] * 10,
)
ROLLING = sscp_cli.reg(DATA, "y", "x1,x2", rolling="day", window=10)


def lines_of(text, start):
    return [line.split() for line in text.splitlines() if line.startswith(start)]


def estimates(axes):
    return [line for line in axes.lines if line.get_marker() != "None"]


def test_a_line_for_each_window():
    lines, truth = lines_of(str(ROLLING), "2024"), ROLLING["coefficients"].to_pandas()
    assert [line[:2] for line in lines] == [[f"{day.date()}", "200"] for day in DAYS[9:]]
    numbers = np.array([line[2:] for line in lines], float)
    np.testing.assert_allclose(numbers[:, 0:6:2].ravel(), truth.estimate, rtol=1e-4)
    np.testing.assert_allclose(numbers[:, 1:6:2].ravel(), truth.std_error, rtol=1e-2)
    assert "Windows: 10 days" in str(ROLLING)


def test_a_terminal_keeps_the_first_and_latest_windows():
    days = [line[0] for line in lines_of(repr(ROLLING), "2024")]
    assert (days[0], days[-1]) == ("2024-01-10", "2024-05-09")
    assert f"Showing {len(days)} of 121 rows" in repr(ROLLING)


def test_tables_that_were_asked_for_are_still_shown():
    result = sscp_cli.reg(DATA.head(300), "y", "x1,x2", by="day", test="x1 = x2", stb=True)
    lines = lines_of(str(result), "2024-01-15")
    assert [line[2] for line in lines[1:]] == ["Intercept", "x1", "x2", "x1"]
    close(float(lines[-1][-2]), result["tests"]["f"][-1], 1e-4)


def test_the_plot_runs_along_the_dates_with_a_band():
    figure = figure_of(ROLLING)
    assert max(figure.get_size_inches()) < 13
    for axes, term in zip(figure.axes, ("x1", "x2"), strict=True):
        truth = ROLLING["coefficients"].to_pandas().set_index("term").loc[term]
        (line,) = estimates(axes)
        close(line.get_xdata(), date2num(DAYS[9:]))
        close(line.get_ydata(), truth.estimate)
        band = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert {*band} == {*truth.ci_low, *truth.ci_high}


def test_other_keys_are_series():
    result = sscp_cli.reg(DATA.head(400), "y", "x1,x2", by="day,shop")
    figure = figure_of(result, "x2")
    truth = result["coefficients"].to_pandas().query("term == 'x2'").groupby("shop").estimate
    close([line.get_ydata() for line in estimates(*figure.axes)], [own for _, own in truth])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["shop = a", "shop = b"]


def test_no_group_is_dropped_where_none_is_a_date():
    result = sscp_cli.reg(DATA, "y", "x1", by="g")
    figure = figure_of(result)
    assert max(figure.get_size_inches()) < 13
    close(estimates(*figure.axes)[0].get_ydata(), result["coefficients"]["estimate"][1::2])


def test_series_that_start_late_keep_the_order_of_text():
    data = DATA.head(120).assign(week=np.repeat([*"pqrstu"], 20)).query("shop == 'b' or week > 'q'")
    (axes,) = figure_of(sscp_cli.reg(data, "y", "x1", by="shop", rolling="week", window=2)).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == [*"qrstu"]


def test_levels_that_are_measured_from_different_references():
    data = DATA.head(300).assign(c=[*"pqr"] * 100).query("c != 'p' or day > '2024-01-03'")
    with pytest.warns(sscp_cli.SscpWarning, match="differ in their reference"):
        result = sscp_cli.reg(data, "y", "c", by="day")
    assert "differ in their reference" in str(result)


@pytest.mark.parametrize(
    ("analysis", "options", "name", "column"),
    [
        ("corr", {"vars": "y,x1"}, "pairs", "r"),
        ("pca", {"vars": "y,x1", "k": 1}, "eigenvalues", "proportion"),
        ("lasso", {"y": "y", "x": "x1", "lambdas": "0.01"}, "coefficients", "estimate"),
    ],
)
def test_other_analyses(analysis, options, name, column):
    result = getattr(sscp_cli, analysis)(DATA.head(400), rolling="day", window=3, **options)
    truth = result[name].to_pandas().groupby("day")[column]
    printed = [float(line[2]) for line in lines_of(str(result), "2024")]
    np.testing.assert_allclose(printed, truth.first(), rtol=1e-4)
    close(estimates(*figure_of(result).axes)[0].get_ydata(), truth.last())


@pytest.mark.parametrize("by", ["shop", "day"])
@pytest.mark.parametrize("formulas", [["y ~ x1"], ["y ~ x1", "y ~ x2"]])
def test_a_test_of_all_groups_opens_the_report_and_is_not_drawn(by, formulas):
    result = sscp_cli.reg(DATA.head(300), formula=formulas, by=by, chow=True)
    opening = str(result).partition("Coefficients")[0]
    printed = [float(line[-2]) for line in lines_of(opening, "y ") if line[1] in ("all", "slopes")]
    np.testing.assert_allclose(printed, result["chow"]["f"], rtol=1e-4)
    assert figure_of(result).axes

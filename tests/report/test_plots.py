"""What the plots draw, read back from the figure."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import IRIS, close, correlated, frame

import sscp_cli
from sscp_cli.report.plots.figure import figure_of
from sscp_cli.results.answer import Answer, Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.tidy import TidyTable


def grouped(count, columns=3):
    data = correlated(30 * count, columns)
    return data.assign(g=[f"g{i:02}" for i in range(count)] * 30)


def texts(labels):
    return [label.get_text() for label in labels]


def dots(axes):
    """The estimates of each series of a coefficient plot."""
    return [line.get_xdata() for line in axes.lines if line.get_marker() != "None"]


def svg_text(path):
    return {*ElementTree.parse(path).getroot().itertext()}


def test_groups_and_responses_share_one_axis():
    result = sscp_cli.reg(grouped(8), "y,x3", "x1,x2", by="g")
    (axes,) = figure_of(result).axes
    slopes = frame(result["coefficients"]).query("term != 'Intercept'")
    close(np.ravel(dots(axes)), slopes["estimate"])
    ends = [segment[:, 0] for lines in axes.collections for segment in lines.get_segments()]
    close(ends, slopes[["ci_low", "ci_high"]])
    assert texts(axes.get_legend().get_texts())[-2:] == ["y, g = g07", "x3, g = g07"]


def test_models_share_one_axis_and_a_term_keeps_its_row():
    formulas = ["y ~ x2", "y ~ x1 + x2"]
    (axes,) = figure_of(sscp_cli.reg(correlated(50, 2), formula=formulas)).axes
    assert texts(axes.get_legend().get_texts()) == formulas
    rows = texts(axes.get_yticklabels())
    drawn = [[rows[round(place)] for place in line.get_ydata()] for line in axes.lines[1:]]
    assert drawn == [["x2"], ["x2", "x1"]]


def test_one_term_gets_a_row_for_each_group():
    result = sscp_cli.reg(grouped(12), "y", "x1,x2", by="g")
    (axes,) = figure_of(result, "x2").axes
    assert texts(axes.get_yticklabels()) == [f"g = g{i:02}" for i in range(12)]
    close(dots(axes)[0], frame(result["coefficients"]).query("term == 'x2'")["estimate"])
    with pytest.warns(sscp_cli.SscpNote, match="first 30 of 36"):
        figure_of(sscp_cli.reg(grouped(12, 4), "y,x3,x4", "x1,x2", by="g"))


@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"center": True}])
def test_standardized_estimates_are_those_of_z_scores(options):
    data = correlated(80, 3)
    z = ((data - data.mean()) / data.std()).to_numpy()
    (axes,) = figure_of(sscp_cli.reg(data, "y", **options), standardized=True).axes
    close(dots(axes)[0], np.linalg.lstsq(z[:, :3], z[:, 3])[0])
    on_z = frame(sscp_cli.reg(pd.DataFrame(z, columns=data.columns), "y")["coefficients"])
    close([s[:, 0] for s in axes.collections[0].get_segments()], on_z[["ci_low", "ci_high"]][1:])


def test_terms_are_chosen_by_wildcard_and_by_class(sscp):
    grouped(3, 11).to_csv("d.csv", index=False)
    line = ["reg", "d.csv", "-y", "y", "--class", "g"]
    sscp(*line, "--plot", "p.svg", "--plot-terms", "x1*,g", "--plot-standardized")
    shown = svg_text("p.svg")
    assert {text for text in shown if text[0] in "xg"} == {"x1", "x10", "x11", "g=g01", "g=g02"}
    assert "standardized estimate and 95% confidence interval" in shown
    assert 'no term "x99"' in sscp(*line, "--plot", "p.svg", "--plot-terms", "x99", code=2).err
    assert "Add --plot" in sscp(*line, "--plot-terms", "x1", code=2).err


@pytest.mark.parametrize("analysis", ["reg", "ridge_trace", "lasso", "pca"])
def test_no_legend_covers_an_axes(analysis):
    response = [] if analysis == "pca" else ["y"]
    figure = figure_of(getattr(sscp_cli, analysis)(grouped(2, 12), *response, by="g"))
    figure.draw_without_rendering()
    legends = [axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()]
    assert legends
    assert not any(box.overlaps(axes.bbox) for box in legends for axes in figure.axes)
    assert all(figure.bbox.contains(*corner) for box in legends for corner in box.corners())


def test_a_term_has_one_colour_in_every_group_and_follows_its_path():
    result = sscp_cli.ridge_trace(grouped(2, 14), "y", by="g", lambdas=[1, 0, 0.1])
    table = frame(result["coefficients"]).sort_values("lambda").set_index(["g", "term"])
    colours = []
    for group, axes in zip(("g00", "g01"), figure_of(result).axes[::2]):
        *named, rest = texts(axes.get_legend().get_texts())
        lines = [line for line in axes.lines if line.get_marker() == "o"]
        assert rest == "4 more"
        for term, line in zip(named, lines, strict=True):
            close(line.get_xydata(), table.loc[[(group, term)], ["lambda", "std_estimate"]])
        colours.append({term: line.get_color() for term, line in zip(named, lines)})
    assert colours[0] == colours[1]


def test_the_colours_of_loadings_end_at_the_largest():
    result = sscp_cli.pca(correlated(200, 40))
    (image,) = (image for axes in figure_of(result).axes for image in axes.images)
    largest = frame(result["loadings"]).iloc[:, 1:7].abs().max(axis=None)
    close(image.get_clim(), [-largest, largest])


@pytest.mark.parametrize("columns", [18, 6])
def test_a_large_map_puts_related_variables_together(columns):
    rng = np.random.default_rng(0)
    values = np.tile(rng.normal(size=(300, 3)), 6) + 0.5 * rng.normal(size=(300, 18))
    data = pd.DataFrame(values, columns=[f"{'abc'[j % 3]}{j}" for j in range(18)])
    truth = data.corr().iloc[:, :columns]
    matrix = TidyTable.of(variable=list(data)).beside(list(truth), truth.to_numpy())
    axes = figure_of(
        Answer("corr", [GroupResult({"matrix": matrix})], (), Presentation(MatrixPlot("matrix")))
    ).axes[0]
    down, across = texts(axes.get_yticklabels()), texts(axes.get_xticklabels())
    close(axes.images[0].get_array(), truth.loc[down, across])
    for names in (down, across):
        assert sum(a[0] != b[0] for a, b in zip(names, names[1:])) == 2


def test_a_plot_replaces_the_old_file_only_when_it_is_whole(monkeypatch):
    result = sscp_cli.pca(IRIS)
    result.plot(Path("p.svg"))
    assert "Loadings" in svg_text("p.svg")

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(sscp_cli.DataError, match="unchanged"):
        sscp_cli.corr(IRIS).plot("p.svg")
    assert "Loadings" in svg_text("p.svg")
    assert os.listdir() == ["p.svg"]


def test_plots_in_threads_leave_the_process_as_they_found_it(monkeypatch):
    result, sizes = sscp_cli.corr(IRIS), []
    first_is_drawing, second_is_drawing, first_is_done = (threading.Event() for _ in range(3))

    def savefig(*_, **__):
        """Lets the second plot start within the first and end after it, if it can."""
        if first_is_drawing.is_set():
            second_is_drawing.set()
            first_is_done.wait(5)
        else:
            matplotlib.rcParams["lines.linewidth"] = 7  # as another thread might
            first_is_drawing.set()
            second_is_drawing.wait(0.3)
        sizes.append(matplotlib.rcParams["font.size"])

    monkeypatch.setattr(Figure, "savefig", savefig)
    with matplotlib.rc_context({"font.size": 14}), ThreadPoolExecutor(2) as pool:
        settings, filters = matplotlib.rcParams.copy(), list(warnings.filters)
        first = pool.submit(result.plot, "a.svg")
        first_is_drawing.wait(5)
        second = pool.submit(result.plot, "b.svg")
        first.result()
        first_is_done.set()
        second.result()
        assert sizes == [9, 9]
        settings["lines.linewidth"] = 7
        assert matplotlib.rcParams.copy() == settings
        assert warnings.filters == filters


@pytest.mark.parametrize(("name", "notes"), [("größe", 0), ("価格", 1)])
def test_missing_glyphs_get_one_note_and_no_other_warning(name, notes):
    result = sscp_cli.corr(correlated(20, 1).rename(columns={"y": name}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result.plot("p.png")
        result.plot("p.svg")
    assert [found.category for found in caught] == [sscp_cli.SscpNote] * notes


def test_what_cannot_be_plotted_says_so():
    with pytest.raises(sscp_cli.UsageError, match="info has no plot"):
        sscp_cli.info(IRIS).plot("p.png")
    with pytest.raises(sscp_cli.UsageError, match="for the plot of reg"):
        sscp_cli.pca(IRIS).plot("p.png", standardized=True)

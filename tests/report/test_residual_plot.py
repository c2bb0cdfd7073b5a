"""`score --plot`, and the density behind it."""

from functools import reduce
from operator import add
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli
from sscp_cli.core.density import MOST_BINS, Density
from sscp_cli.report.plots import residuals


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are drawn."""
    figures, draw = [], residuals.figure_of_residuals

    def keep(densities):
        figures.append(draw(densities))
        return figures[-1]

    monkeypatch.setattr(residuals, "figure_of_residuals", keep)
    return figures


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    x = np.sort(rng.normal(size=3000))
    return pd.DataFrame({"x": x, "y": x + x**2 + rng.normal(size=3000), "u": x % 1})


@pytest.mark.parametrize(("mean", "spread"), [(0, 1), (-1e9, 1e-3), (5, 0), (0, 0), (0, 1e300)])
def test_a_density_of_parts_is_the_histogram_of_the_whole(mean, spread):
    x, y = mean + spread * np.random.default_rng(1).standard_t(3, size=(2, 2000))
    parts = np.array_split(np.argsort(x), 9)
    found = reduce(add, (Density.of(x[part], y[part]) for part in parts))
    assert max(found.counts.shape) <= MOST_BINS
    assert not spread or min(found.counts.shape) >= MOST_BINS // 2
    assert (found.counts == Density.of(x, y).counts).all()
    for density in (found, found.coarsened(10)):
        edges = [density.x.edges, density.y.edges]
        assert (density.counts == np.histogram2d(x, y, edges)[0]).all()
        close(density.sums[1], np.histogram(x, edges[0], weights=y)[0], atol=1e-9 * spread)


def test_the_plot_has_every_residual_of_every_file(sscp, data, drawn):
    sscp_cli.save(sscp_cli.reg(data, "y", "x").model, "model.csv")
    data = data.assign(y=data.y.mask(data.index < 1010), residual_old=7.0)
    for number in range(3):
        data[1000 * number : 1000 * (number + 1)].to_parquet(f"{number}.parquet")
    sscp(
        "score",
        "model.csv",
        "?.parquet",
        "--keep",
        "residual_old",
        "--plot",
        "r.png",
        "-o",
        "s.csv",
    )
    scored, axes = pd.read_csv("s.csv").dropna(), drawn[0].axes[0]
    corners = axes.collections[0].get_coordinates()
    edges = [corners[0, :, 0], corners[:, 0, 1]]
    counts = np.histogram2d(scored.predicted, scored.residual, edges)[0]
    assert (axes.collections[0].get_array().filled(0).reshape(counts.T.shape) == counts.T).all()
    assert axes.get_title() == "Residuals of y, in 1,990 rows"
    width = Density.of(scored.predicted, scored.residual).coarsened(residuals.LINE_BINS).x.width
    bins = scored.groupby(scored.predicted // width)[["predicted", "residual"]]
    close(axes.lines[-1].get_xydata(), bins.mean()[bins.size() >= residuals.FEWEST_ROWS])
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_each_response_has_a_panel_and_names_stay_text(data, drawn):
    data = data.rename(columns={"u": "$a$<b>"})
    model = sscp_cli.reg(data, ["y", "$a$<b>"], "x")
    sscp_cli.score(model, data, plot="r.svg", plot_xlabel="fitted")
    assert "Residuals of $a$&lt;b&gt;, in 3,000 rows" in Path("r.svg").read_text()
    assert [axes.get_xlabel() for axes in drawn[0].axes] == ["fitted", ""] * 2


@pytest.mark.parametrize(
    ("line", "code", "says"),
    [
        ("model.csv x.csv --plot r.png -o s.csv", 1, 'the data lack "y"'),
        ("model.csv blank.csv --plot r.png", 1, "No row has a residual"),
        ("pca.csv d.csv --plot r.png", 2, "a model of pca has none"),
        ("model.csv table.csv --plot r.png", 2, "--plot needs rows"),
        ("model.csv d.csv --plot r.png -o r.png", 2, "two outputs"),
        ("model.csv d.csv --plot r.jpg", 2, "must end in"),
        ("model.csv d.csv --plot-title T", 2, "is for a plot"),
    ],
)
def test_a_plot_that_cannot_be_drawn_leaves_no_file(sscp, data, line, code, says):
    data = data[:20]
    data.to_csv("d.csv", index=False)
    data[["x"]].to_csv("x.csv", index=False)
    data.assign(y=np.nan).to_csv("blank.csv", index=False)
    table = sscp_cli.build(data, output="table.csv")
    sscp_cli.save(sscp_cli.reg(table, "y", "x").model, "model.csv")
    sscp_cli.save(sscp_cli.pca(table).model, "pca.csv")
    assert says in sscp("score", *line.split(), code=code).err
    assert not [*Path().glob("[rs].*")]


def test_rounding_is_not_magnified(data, drawn):
    sscp_cli.score(sscp_cli.reg(data, formula="y ~ 1"), data, plot="r.png")
    low, high = drawn[0].axes[0].get_xlim()
    assert low < 0.9 * data.y.mean() < 1.1 * data.y.mean() < high
    exact = data.assign(y=0.1 + 0.3 * data.x)
    sscp_cli.score(sscp_cli.reg(exact, "y", "x"), exact, plot="r.png")
    assert drawn[1].axes[0].collections[0].get_array().any(axis=1).sum() <= 2

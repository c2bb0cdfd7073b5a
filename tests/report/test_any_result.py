"""An analysis that `report` has never heard of prints rightly, whatever it calls its tables."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import correlated

import sscp_cli
from sscp_cli.api.arrays import FittedForm
from sscp_cli.cli.reporting import show
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.runner import run_analysis
from sscp_cli.plan.options import VarsOptions
from sscp_cli.report.text import Screen, text_lines
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import Head
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.tidy import Correlations, SingleRow, TidyTable

NAMES = ["correlations", "coefficients", "summary", "fit", "matrix", "eigenvalues", "absorbed"]
ROWS = TidyTable.of(component=["one", "two", "three"], size=[1.25, 0, 7.5])


def analysis(tables, name="new", shown=None):
    class New(Analysis):
        command = name

        def presentation(self):
            return shown or Presentation()

        def analyse_group(self, group):
            return GroupResult(dict(tables), Head("A new analysis", remarks=("Rotation: none",)))

    table = sscp_cli.build(correlated(40, 1).assign(g=["u", "v"] * 20), by="g")
    return sscp_cli.Result.of(*run_analysis(New, table, VarsOptions()), FittedForm())


@pytest.fixture
def printed(capsysbinary):
    def text(result, form, only=None):
        if form == "html":
            return result._repr_html_()
        if form == "terminal":
            return "".join(text_lines(result, Screen(80), only))
        show(result, form, only)
        return capsysbinary.readouterr().out.decode()

    return text


@pytest.mark.parametrize("name", NAMES)
def test_a_name_decides_nothing(name, printed):
    result, neutral = analysis({name: ROWS}, name="reg"), analysis({"zzz": ROWS})
    for form in ("text", "terminal", "markdown", "latex", "html", "csv", "json"):
        for only, neutral_only in ((None, None), (name, "zzz")):
            shown, expected = printed(result, form, only), printed(neutral, form, neutral_only)
            assert shown == expected.replace("zzz", name).replace("Zzz", name.capitalize())
            assert [shown.count(cell) for cell in ("1.25", "three", "7.5")] == [2, 2, 2]
    assert json.loads(printed(result, "json"))[name][4] == {"g": "v", "component": "two", "size": 0}


def test_the_head_and_title_are_the_results_own(printed):
    result = analysis({"summary": ROWS.titled("Sizes"), "factor_sizes": ROWS})
    lines = printed(pickle.loads(pickle.dumps(result)), "text").splitlines()
    assert lines[2:7] == ["A new analysis", "Rows used: 20", "Rotation: none", "", "Sizes"]
    assert "Factor sizes" in lines


def test_a_table_that_is_not_a_single_row_after_all_loses_none(printed):
    assert "three" in printed(analysis({"summary": ROWS.titled("Sizes", SingleRow())}), "text")


def test_every_fold_repeats_the_labels(printed):
    names = [f"CV{i}" for i in range(12)]
    table = TidyTable.of(set="left", variable=["a"]).beside(names, np.full((1, 12), 0.5))
    table = table.titled("Structure", Correlations(), labels=("set", "variable"))
    lines = printed(analysis({"structure": table}), "terminal").splitlines()
    rows = [line.split()[:3] for line in lines if "0.5" in line]
    assert len(rows) > 2
    assert rows == [["left", "a", "0.5000"]] * len(rows)


def test_the_plot_hints_and_remedies_are_the_results_own(printed):
    square = TidyTable.of(factor=["F1", "F2"]).beside(["F1", "F2"], np.eye(2))
    presentation = Presentation(
        plot=MatrixPlot("phi"),
        on_request=("more",),
        csv_hints=("more",),
        remedies={"scores": "Add --rotate"},
    )
    result = analysis({"phi": square, "more": ROWS}, shown=presentation)
    result.plot("p.svg")
    assert ">F2<" in Path("p.svg").read_text()
    assert "three" not in printed(result, "text")
    with pytest.warns(sscp_cli.SscpNote, match="add --table more"):
        printed(result, "csv")
    with pytest.raises(sscp_cli.UsageError, match="Add --rotate"):
        result.choose("scores")

"""Results in Python: printed, in a notebook, pickled, and handed to other libraries."""

import dataclasses
import inspect
import pickle
import sys
from typing import get_type_hints
from xml.etree import ElementTree

import polars as pl
import pyarrow as pa
import pytest
from support import IRIS, PENGUINS, correlated

import sscp_cli
from sscp_cli import ResultTable
from sscp_cli.cli.main import cli

NAN = float("nan")
MASS, FLIPPER = "body_mass_g", "flipper_length_mm"
# These say what to do with a result, which in Python is done by its methods.
NOT_KEYWORDS = {"plot", "plot-terms", "plot-standardized", "save", "format", "table", "quiet"}
NOT_KEYWORDS |= {"stars", "digits", "label", "show", "plot-title", "plot-xlabel", "plot-ylabel"}
RENAMED = {
    "class": "classes",
    "term": "terms",
    "lambda": "lambdas",
    "gamma": "gammas",
    "with": "with_vars",
}


@pytest.mark.parametrize("command", sscp_cli._ANALYSES)
def test_every_flag_is_a_keyword_but_those_of_output(command):
    function = getattr(sscp_cli, command.replace("-", "_"))
    keywords = {*inspect.signature(function).parameters}
    options = cli.get_command(None, command).params
    flags = {max(o.opts, key=len).lstrip("-") for o in options if o.param_type_name == "option"}
    expected = {
        RENAMED.get(f, f).removeprefix("no-").replace("-", "_") for f in flags - NOT_KEYWORDS
    }
    assert len(expected) > 20
    assert keywords - {"source", "progress", "sandwich"} <= expected | {"rolling", "window"}
    assert expected - keywords == set()
    assert not keywords & NOT_KEYWORDS


def test_a_result_prints_as_the_report(sscp):
    result = sscp_cli.reg(PENGUINS, MASS, FLIPPER)
    assert f"{result}\n" == sscp("reg", PENGUINS, "-y", MASS, "-x", FLIPPER).out
    assert "49.6" in repr(result)


def test_a_table_prints_its_first_rows_and_says_how_many_there_are():
    lines = repr(ResultTable.of(name=[f"\x1bv{i}" for i in range(100)], p=-0.25)).splitlines()
    assert lines[0].split() == ["name", "p"]
    assert lines[-2].split() == ["\\x1bv59", "-0.25"]
    assert "60 of 100 rows" in lines[-1]


def test_html_keeps_names_as_text():
    name, group = "<script>a & b</script>", '"><img src=x>'
    data = correlated(40, 2).rename(columns={"x1": name}).assign(g=[group, "v"] * 20)
    for result in (sscp_cli.reg(data, "y", by="g"), sscp_cli.corr(data, by="g")):
        for shown in (result, next(iter(result.values()))):
            page = ElementTree.fromstring(shown._repr_html_())
            assert name in page.itertext()
            assert group in "".join(page.itertext())
            assert not {"script", "img"} & {element.tag for element in page.iter()}


def test_html_abridges_a_large_table():
    page = sscp_cli.corr(correlated(100, 69))._repr_html_()
    assert page.count("<td") == 60 * 20
    assert "60 of 70 rows and 20 of 71 columns" in page
    many = sscp_cli.reg(correlated(120, 1).assign(g=[*range(12)] * 10), "y", by="g")._repr_html_()
    assert many.count("<h3>") == 10
    assert "Only the first 10 groups" in many


@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        ("reg", {"y": MASS, "x": FLIPPER, "by": "species", "where": "year > 2007"}),
        ("reg", {"y": MASS, "x": FLIPPER, "absorb": "species,island", "cluster": "year"}),
        ("reg", {"formula": f"{MASS} ~ log({FLIPPER}) + species"}),
        ("ridge_trace", {"y": MASS}),
        ("lasso", {"y": MASS}),
        ("pca", {}),
        ("discrim", {"by": "species"}),
    ],
)
def test_a_pickled_result_has_its_tables_and_scores_the_same(analysis, options, penguins):
    result = getattr(sscp_cli, analysis)(penguins, **options)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert str(copy) == str(result)
    assert all(pa.table(copy[name]) == pa.table(result[name]) for name in result)
    assert sscp_cli.score(copy.model, penguins) == sscp_cli.score(result.model, penguins)


def test_a_pickled_result_without_a_model_still_says_why():
    correlations = pickle.loads(pickle.dumps(sscp_cli.corr(IRIS)))
    assert len(correlations["pairs"]) == 6
    with pytest.raises(sscp_cli.UsageError, match="corr makes no model"):
        _ = correlations.model
    within = pickle.loads(pickle.dumps(sscp_cli.pca(IRIS, by="species", within=True)))
    with pytest.raises(sscp_cli.UsageError, match="Use --pool"):
        _ = within.model


def test_arrow_columns_have_one_type_and_nulls():
    table = ResultTable.of(
        text=["a", NAN], count=[2**60 + 1, NAN], real=[1, 0.5], mixed=["a", 3], none=NAN, yes=True
    )
    types = [str(kind) for kind in pa.table(table).schema.types]
    assert types == ["string", "int64", "double", "string", "double", "bool"]
    assert pl.DataFrame(table).rows() == [
        ("a", 2**60 + 1, 1.0, "a", None, True),
        (None, None, 0.5, "3", None, True),
    ]


def test_to_pandas_and_its_error_without_pandas(monkeypatch):
    table = sscp_cli.pca(IRIS)["loadings"]
    assert table.to_pandas().to_dict("records") == table.rows()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sscp_cli.SscpError, match="pip install pandas"):
        table.to_pandas()


@pytest.mark.parametrize("command", sscp_cli._ANALYSES)
def test_an_analysis_is_an_ordinary_function(command):
    function = getattr(sscp_cli, command.replace("-", "_"))
    assert pickle.loads(pickle.dumps(function)) is function
    assert [*get_type_hints(function)] == [*inspect.signature(function).parameters, "return"]
    assert "table" in function.__doc__.lower()


def test_a_result_table_is_a_dataclass_of_its_columns():
    table = sscp_cli.corr(PENGUINS)["matrix"]
    assert dataclasses.asdict(table)["columns"] == table.columns
    assert dataclasses.replace(table, columns={"a": [1]}).rows() == [{"a": 1}]

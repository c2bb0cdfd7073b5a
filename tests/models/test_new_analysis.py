"""An analysis that is added as docs/architecture.md says is right, with no further thought.

Two are added to a copy of the package: the page's own, and Mahalanobis distances.
"""

import io
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import IRIS, ROOT, close

WRITTEN = Path(__file__).parent / "new_analysis"
NAMES = ["petal_width", "sepal_length", "sepal_width"]
VARS = f"--vars {','.join(NAMES)}"


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended") / "sscp_cli"
    shutil.copytree(ROOT / "sscp_cli", folder)
    page = (ROOT / "docs/architecture.md").read_text()
    added = dict(re.findall(r"in `sscp_cli/(\S+)`.*\n\n```py\n((?s:.*?))```", page))
    added["models/multivariate/mahalanobis.py"] = (WRITTEN / "mahalanobis.py").read_text()
    added["cli/mahalanobis.py"] = (WRITTEN / "command.py").read_text()
    top = (folder / "__init__.py").read_text()
    for line, listing in re.findall(r'Add `("zscores": .*?)` to `(\w+)`', page):
        name = {"_ANALYSES": "Mahalanobis", "_FITS": "Ellipsoid"}[listing]
        lines = f'{line}, "mahalanobis": "multivariate.mahalanobis.{name}",'
        top = top.replace(f"{listing} = {{", f"{listing} = {{{lines}")
    added["__init__.py"] = top
    for name, text in added.items():
        (folder / name).write_text(text)
    return folder.parent


@pytest.fixture
def run(package, real_shell):
    shutil.copy(IRIS, "iris.csv")
    return lambda line, code=0: real_shell(line, code, PYTHONPATH=str(package))


def table(text):
    return pd.read_csv(io.StringIO(text))


def distances(gaps, covariance):
    return np.einsum("ij,ij->i", gaps, np.linalg.solve(covariance, gaps.T).T)


@pytest.mark.parametrize(
    ("flags", "model"), [("", "m.csv"), ("--by species --within", "m.parquet")]
)
def test_distances_are_saved_and_scored(run, flags, model):
    iris = pd.read_csv(IRIS)
    groups = iris["species"] if flags else np.zeros(len(iris))
    gaps = (iris[NAMES] - iris[NAMES].groupby(groups).transform("mean")).to_numpy()
    covariance = gaps.T @ gaps / (len(iris) - len({*groups}))
    shown = run(
        f"sscp mahalanobis iris.csv {VARS} {flags} --save {model} --format csv --table covariance"
    )
    close(table(shown.out)[NAMES], covariance)
    close(table(run(f"sscp score {model} iris.csv").out)["distance"], distances(gaps, covariance))


def test_a_pairwise_table_is_refused(run):
    error = run("sscp build iris.csv -q --missing pairwise | sscp mahalanobis", 1).err
    assert "mahalanobis needs one consistent matrix" in error


def test_correlations_alone_are_refused(run):
    pd.read_csv(IRIS)[NAMES].corr().to_csv("r.csv")
    error = run("sscp mahalanobis r.csv --matrix corr --n 150 --save m.csv", 1).err
    assert "mahalanobis needs the means" in error
    assert not Path("m.csv").exists()


def test_absorbed_effects_use_their_degrees_of_freedom_and_make_no_model(run):
    iris, line = pd.read_csv(IRIS), f"sscp mahalanobis iris.csv {VARS} --absorb species"
    gaps = iris[NAMES] - iris[NAMES].groupby(iris["species"]).transform("mean")
    close(table(run(f"{line} --format csv --table covariance").out)[NAMES], gaps.T @ gaps / 147)
    assert "makes no model" in run(f"{line} --save m.csv", 2).err


def test_the_pages_example_works_for_each_group(run):
    run(f"sscp zscores iris.csv {VARS} --by species --times 2 --save m.csv")
    iris = pd.read_csv(IRIS)
    groups = iris[NAMES].groupby(iris["species"])
    scored = table(run("sscp score m.csv iris.csv").out)[[f"z_{name}" for name in NAMES]]
    close(
        scored, (iris[NAMES] - groups.transform("mean")) / groups.transform("std") / 2, atol=1e-12
    )


def test_a_version_without_the_analysis_refuses_its_model(run, sscp):
    run("sscp mahalanobis iris.csv --save m.csv")
    assert 'is a model of "mahalanobis"' in sscp("score", "m.csv", "iris.csv", code=1).err

"""Sparse input, against plain dense NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file
from support import assert_moments

import sscp_cli
from sscp_cli.formats.text import lines as text_lines


def scattered(density, rows=600, columns=30):
    rng = np.random.default_rng(0)
    values = (rng.random((rows, columns)) < density) * rng.normal(2, size=(rows, columns))
    return pd.DataFrame(values, columns=[f"f{j + 1}" for j in range(columns)])


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("density", [0, 0.002, 0.02, 0.3])
def test_weighted_centring_at_any_density_beside_a_huge_mean(density, precision):
    rng = np.random.default_rng(1)
    data = scattered(density, columns=80).assign(
        big=1e9 + rng.normal(size=600), w=rng.uniform(1, 3, 600)
    )
    table = sscp_cli.build(
        sparse.coo_array(data.to_numpy()),
        names=list(data),
        weight="w",
        precision=precision,
        block_rows=170,
    )
    assert table.names == tuple(data)[:-1]
    assert_moments(table.moments, data, data.w)
    assert table.moments.squares[-1] == pytest.approx(
        np.cov(data.big - 1e9, aweights=data.w, ddof=0) * data.w.sum(), 1e-13
    )


@pytest.mark.parametrize("name", ["d.npz", "d.mtx"])
def test_matrix_files(name):
    data = scattered(0.03)
    (sparse.save_npz if name == "d.npz" else io.mmwrite)(name, sparse.csc_array(data.to_numpy()))
    assert_moments(sscp_cli.build(name).moments, data)


def test_svmlight_with_features_that_show_late_or_never(monkeypatch, shell):
    monkeypatch.setattr(text_lines, "CHUNK", 512)
    data, y = scattered(0.05), np.arange(600) % 3
    data.loc[:500, "f30"] = data["f7"] = 0.0
    dump_svmlight_file(
        data.to_numpy(), y, "d.txt", zero_based=False, comment="made here", query_id=y
    )
    shell("sscp build - -o piped.csv < d.txt")
    for table in (sscp_cli.build("d.txt"), sscp_cli.load("piped.csv")):
        assert table.names == ("y", *data)
        assert_moments(table.moments, data.assign(y=y))
    assert_moments(sscp_cli.build("d.txt", by="y").groups["1",], data[y == 1])
    assert sscp_cli.build("d.txt", vars="f30,y").names == ("f30", "y")


@pytest.mark.parametrize("line", ["1 2:3 2:4", "1 2:x", "1 2", "1:2 3:4", "1 2.5:1", "1 2::3"])
def test_a_malformed_svmlight_line(sscp, tmp_path, line):
    (tmp_path / "d.svm").write_text(f"1 1:2\n\n{line}\n0 2:5\n")
    assert "d.svm, line 3" in sscp("d.svm", code=1).err
    counts = sscp_cli.build("d.svm", on_bad="skip").counts
    assert (counts.read, counts.used) == (3, 2)


def test_a_hashed_feature_index_is_refused_before_memory_is_taken(sscp, tmp_path):
    (tmp_path / "d.svm").write_text("1 4000000000:2\n0 1:1\n")
    assert "--max-columns" in sscp("d.svm", code=1).err

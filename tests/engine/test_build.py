import gc
import gzip
import threading
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import PENGUINS, assert_moments, assert_same_bits, close, correlated

import sscp_cli
from sscp_cli.engine import cores
from sscp_cli.engine.threads import in_order, total_of
from sscp_cli.formats.text import lines as text_lines


@pytest.mark.parametrize("seed", range(12))
def test_whole_equals_chunked_equals_any_method(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(2, 400))
    data = correlated(rows, int(rng.integers(1, 7)), seed).assign(w=rng.uniform(0.1, 9, rows))
    precision = ("double", "extended")[seed % 2]
    for method in ("block", "rows", "columns", "whole"):
        step = int(rng.integers(rows // 20 + 1, rows + 5))
        table = sscp_cli.build(
            data, weight="w", method=method, block_rows=step, precision=precision
        )
        assert table.moments.n == rows
        assert_moments(table.moments, data, data.w)


@pytest.mark.parametrize(
    "options", [{}, {"by": "g"}, {"classes": "g", "precision": "extended"}, {"folds": 3}]
)
@pytest.mark.parametrize(
    "name", ["groups.parquet", "one.parquet", "data.csv", "data.csv.gz", "parts"]
)
def test_any_thread_count_gives_the_same_bits(name, options, monkeypatch, tmp_path):
    monkeypatch.setattr(text_lines, "CHUNK", 4096)
    data = correlated(4000, 3).assign(g=np.sort(np.arange(4000) % 5))
    if name == "parts":
        (tmp_path / name).mkdir()
        for i in range(40):
            data[i * 100 : i * 100 + 100].to_parquet(f"parts/{i:02}.parquet")
    elif name.endswith("parquet"):
        data.to_parquet(name, row_group_size=4000 if name == "one.parquet" else 200)
    else:
        data.to_csv(name, index=False)
    options = {"precision": "double", "block_rows": 50 if "parquet" in name else None} | options
    one, *others = (sscp_cli.build(name, threads=threads, **options) for threads in (1, 2, 7))
    for table in others:
        assert_same_bits(one, table)
        assert table.ledger == one.ledger
    assert_moments(one.moments.select(["x1", "x3", "y"]), data)


def test_a_pipe_a_file_and_gzip_give_the_same_bits_and_digest(shell, tmp_path):
    rng = np.random.default_rng(0)
    lines = "".join(f"{a},{b},{'x' * 900}\n" for a, b in rng.normal(size=(40_000, 2)))
    (tmp_path / "d.csv").write_text("a,b,pad\n" + lines)
    (tmp_path / "d.gz").write_bytes(gzip.compress((tmp_path / "d.csv").read_bytes(), 1))
    shell("cat d.csv | sscp build --precision double > piped.csv")
    piped = sscp_cli.load("piped.csv")
    for name in ("d.csv", "d.gz"):
        table = sscp_cli.build(name, precision="double")
        assert_same_bits(piped, table)
        assert table.ledger[0].digest == piped.ledger[0].digest


def test_rows_are_dropped_counted_and_explained(sscp):
    result = sscp("build", PENGUINS, "--class", "sex", "-o", "t.csv")
    assert (
        'Dropped 11 of 344 rows: missing values in "sex" (11), "bill_length_mm" (2)' in result.err
    )
    assert 'left out: "species", "island"' in result.err
    counts = sscp_cli.load("t.csv").counts
    assert (counts.read, counts.used, counts.missing["body_mass_g"]) == (344, 333, 2)


def test_frequencies_are_truncated_and_rows_without_weight_dropped():
    data = correlated(6, 2).assign(w=[1, 2, 0, -1, np.nan, 0.5], f=[2.9, 1, 1, 1, 1, 3])
    table = sscp_cli.build(data, weight="w", freq="f")
    repeated = data.iloc[[0, 0, 1, 5, 5, 5]]
    assert (table.moments.n, table.counts.used, table.counts.weightless) == (6, 3, 2)
    assert_moments(table.moments, repeated, repeated.w)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_groups_and_levels_that_show_late_and_in_any_order(precision):
    rng = np.random.default_rng(2)
    data = correlated(900, 2).assign(
        g=rng.choice(["b", "a", "c"], 900, p=[0.8, 0.19, 0.01]),
        h=rng.choice([10, 9], 900),
        c=np.where(np.arange(900) < 700, rng.choice(["u", "v"], 900), "late"),
        w=rng.uniform(0.5, 2, 900),
    )
    terms = ["c*x1", "x1*x2", "log(w)", "sqrt(w)", "x2^3"]
    table = sscp_cli.build(
        data, by="g,h", classes="c", terms=terms, weight="w", precision=precision, block_rows=64
    )
    assert list(table.groups) == [(g, h) for g in "abc" for h in ("9", "10")]
    dense = data.assign(
        **{
            "x1*x2": data.x1 * data.x2,
            "log(w)": np.log(data.w),
            "sqrt(w)": data.w**0.5,
            "x2^3": data.x2**3,
        }
    )
    for level in ("late", "u", "v"):
        dense[f"c={level}"], dense[f"c={level}*x1"] = data.c == level, (data.c == level) * data.x1
    for (g, h), rows in dense.groupby(["g", "h"]):
        assert_moments(table.groups[g, str(h)], rows, rows.w)


def test_folds_depend_on_content_and_seed_alone():
    data = correlated(2000, 3)
    table = sscp_cli.build(data, folds=5)
    shuffled = data.sample(frac=1, random_state=0)[["y", "x3", "x1", "x2"]]
    shards = sscp_cli.merge(
        sscp_cli.build(part, folds=5) for part in (shuffled[:700], shuffled[700:])
    )
    assert table.sums.moments.n.tolist() == shards.sums.moments.n.tolist()
    close(table.sums.moments.mean, shards.sums.moments.select(table.names).mean)
    assert 340 < table.sums.moments.n.min() <= table.sums.moments.n.max() < 460
    assert (
        sscp_cli.build(data, folds=5, seed=1).sums.moments.n.tolist()
        != table.sums.moments.n.tolist()
    )


def test_auto_precision_follows_size_and_conditioning():
    data = correlated(150_000, 3)
    assert sscp_cli.build(data[:1000]).extended
    assert not sscp_cli.build(data).extended
    assert sscp_cli.build(data.assign(near=data.x1 + 1e-6 * data.y**2)).extended


@pytest.mark.parametrize(
    ("flag", "remedy"), [("--class", "--max-columns"), ("--by", "--max-cells")]
)
def test_an_id_column_is_refused_by_a_limit_that_a_flag_raises(sscp, flag, remedy):
    columns = {f"x{j}": np.arange(200_000.0) for j in range(21)}
    pq.write_table(pa.table({"id": np.arange(200_000), **columns}), "d.parquet")
    error = sscp("build", "d.parquet", flag, "id", code=1).err
    assert '"id" an ID column' in error
    assert remedy in error
    limits = ["--max-columns", 3, "--max-cells", 9]
    sscp("build", PENGUINS, flag, "year", *limits, code=1)
    sscp("build", PENGUINS, flag, "year", *limits, "--max-columns", 100)


@pytest.mark.parametrize(
    ("content", "flags", "code", "message"),
    [
        ("", [], 1, "d.csv is empty"),
        ("a,b\n", [], 1, "d.csv has column names but no rows"),
        ("a,b\n1,\n,2\n", [], 1, 'no usable rows among its 2: missing values in "a" (1), "b" (1)'),
        ("a,b\nx,y\n", [], 1, "no numeric column"),
        ("a,b\nx,NA\ny,NA\n", [], 1, "no numeric column with a value"),
        ("a,b\n1,2\n3,inf\n", [], 1, 'd.csv, line 3: column "b" holds inf'),
        (
            "a,b\n1,2\n-3,4\n",
            ["--term", "log(a)"],
            1,
            'line 3: column "a" holds -3, which is outside the domain of log',
        ),
        ("price,b\n1,2\n", ["--vars", "prise"], 2, 'Did you mean "price"?'),
        ("a,b\n1,x\n2,y\n", ["--vars", "b"], 1, "--class"),
        ("a,b\n1,2\n", ["--term", "__import__('os')"], 2, "there is no function"),
        ("a,b\n1,2\n", ["--vars", "a", "--by", "a"], 2, "one role"),
        ("a,b\n1,2\n", ["--folds", "1"], 2, "at least 2"),
        ("a,b\n1,2\n", ["--threads", "0"], 2, "at least 1"),
        ("a,b\n1,2\n", ["d.csv"], 1, "among the inputs twice"),
        ("_TYPE_,_NAME_,a\nCORR,a,1\n", [], 1, "is a saved table"),
    ],
)
def test_bad_input_gets_a_clear_error(sscp, tmp_path, content, flags, code, message):
    (tmp_path / "d.csv").write_text(content)
    result = sscp("build", "d.csv", *flags, code=code)
    assert message in result.err
    assert result.out == ""


def test_objects_in_memory_are_read_and_left_unchanged():
    data = correlated(100, 2)
    data.loc[3, "x1"] = np.nan
    arrow = pa.table(data)
    arrays = {name: data[name].to_numpy() for name in data}
    for source in (data, arrow, arrow.to_reader(7), arrays):
        assert_moments(sscp_cli.build(source).moments, data.dropna())
    assert_moments(sscp_cli.build(data.to_numpy(), names=list(data)).moments, data.dropna())
    pd.testing.assert_frame_equal(arrow.to_pandas(), data)


class Trail(str):
    def __add__(self, other):
        return Trail(f"({self} {other})")

    def settled(self):
        return self


def test_the_order_of_addition_does_not_depend_on_threads():
    def splits():
        return (
            iter([lambda i=i, j=j: Trail(f"{i}.{j}") for j in range(i % 19)]) for i in range(40)
        )

    assert len({total_of(splits(), threads) for threads in (1, 2, 3, 16)}) == 1


def test_one_split_is_shared_and_its_first_error_wins():
    later_failed = threading.Event()

    def first():
        assert later_failed.wait(30)
        raise KeyError("first")

    def second():
        later_failed.set()
        raise ValueError("second")

    with pytest.raises(KeyError):
        in_order(iter([first, second]), print, threads=2)


def test_default_threads_respect_a_container_quota(tmp_path, monkeypatch):
    read_anew = partial(cores.cpu_quotas.__wrapped__, str(tmp_path), "member")
    monkeypatch.setattr(cores, "cpu_quotas", read_anew)
    (tmp_path / "job").mkdir()
    (tmp_path / "member").write_text("0::/job/step\n")
    free = cores.default_threads()
    (tmp_path / "job/cpu.max").write_text("max 100000\n")
    assert cores.default_threads() == free
    (tmp_path / "job/cpu.max").write_text("50000 100000\n")
    assert cores.default_threads() == 1


@pytest.mark.parametrize(
    "options", [{"precision": "extended"}, {"classes": "g", "by": "h", "weight": "w"}]
)
def test_no_block_waits_for_the_cycle_collector(options):
    data = correlated(20_000, 3).assign(g=np.arange(20_000) % 3, h=np.arange(20_000) % 2, w=2.0)
    data = pa.table(data)
    sscp_cli.build(data, **options)
    gc.disable()
    tracemalloc.start()
    try:
        sscp_cli.build(data, block_rows=2000, threads=1, **options)
        assert tracemalloc.get_traced_memory()[0] < data.nbytes / 4
    finally:
        tracemalloc.stop()
        gc.enable()

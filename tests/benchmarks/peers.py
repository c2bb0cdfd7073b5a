"""The scripts that sscp is timed against: `python peers.py NAME PATH`.

Each imports only what it needs. A peer prints the coefficients of y on every other column; a floor
only decodes.
"""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

THREADS = int(os.environ.get("THREADS", len(os.sched_getaffinity(0))))
# The one file with text columns and missing values, which a peer must leave out.
MIXED, TEXT_COLUMNS = "mixed.csv", ["time", "town"]
# A file with effects to absorb has the predictors, then y, then this many effects.
EFFECTS = 3


def floor_arrow(path):
    """Decoding on Arrow's own threads."""
    if path == "-" or ".csv" in path:
        import pyarrow.csv

        pyarrow.csv.read_csv(sys.stdin.buffer if path == "-" else path)
        return
    import pyarrow.parquet as pq

    for file in _files(path):
        for _ in pq.ParquetFile(file, pre_buffer=False, buffer_size=1 << 14).iter_batches():
            pass


def floor_splits(path):
    """Decoding with a thread for each file, row group, run of columns or chunk of lines."""
    if path == "-" or ".csv" in path:
        _floor_lines(path)
        return
    import pyarrow.parquet as pq

    def decode(split):
        file, groups, columns = split
        reader = pq.ParquetFile(file, pre_buffer=False, buffer_size=1 << 14)
        for _ in reader.iter_batches(40_000, groups, columns, use_threads=False):
            pass

    splits = [(file, None, None) for file in _files(path)]
    if len(splits) == 1:
        meta = pq.read_metadata(path)
        names, groups = meta.schema.names, range(meta.num_row_groups)
        splits = [(path, [g], names[j : j + 11]) for g in groups for j in range(0, len(names), 11)]
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(decode, splits))


def _floor_lines(path):
    import threading

    import pyarrow as pa
    import pyarrow.csv

    stream = sys.stdin.buffer if path == "-" else pa.input_stream(path)
    lock, rest, names = threading.Lock(), b"", []

    def work():
        nonlocal rest
        while True:
            with lock:
                data = rest + stream.read(2 << 20)
                if not names:
                    header, _, data = data.partition(b"\n")
                    names.extend(name.strip('"') for name in header.decode().split(","))
                end = data.rfind(b"\n") + 1
                rest = data[end:]
            if not end:
                return
            pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[:end]),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=end + 1, column_names=names),
                convert_options=pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(
                        numbers := [n for n in names if n not in TEXT_COLUMNS], pa.float64()
                    ),
                    include_columns=numbers,
                ),
            )

    with ThreadPoolExecutor(THREADS) as pool:
        for future in [pool.submit(work) for _ in range(THREADS)]:
            future.result()


def _files(path):
    return sorted(e.path for e in os.scandir(path)) if os.path.isdir(path) else [path]


def _solved(n, sums, products):
    import numpy as np

    mean = sums / n
    centred = products - np.outer(sums, mean)
    slopes = np.linalg.solve(centred[:-1, :-1], centred[:-1, -1])
    return [mean[-1] - mean[:-1] @ slopes, *slopes]


def _polars(path):
    import polars as pl

    data = (pl.scan_csv if path.endswith(".csv") else pl.scan_parquet)(path)
    return data.drop(TEXT_COLUMNS).drop_nulls() if path == MIXED else data


def polars_eager(path):
    x = _polars(path).collect().to_numpy()
    return _solved(len(x), x.sum(axis=0), x.T @ x)


def polars_batches(path):
    # polars has the cores, and BLAS threads would only spin against it.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    n = sums = products = 0
    for batch in _polars(path).collect_batches(maintain_order=False):
        x = batch.to_numpy()
        n, sums, products = n + len(x), sums + x.sum(axis=0), products + x.T @ x
    return _solved(n, sums, products)


def duckdb(path):
    """Sums of products in SQL or, where there would be 125,000 of them, batches for NumPy."""
    import duckdb
    import numpy as np

    data = (duckdb.read_csv if path.endswith(".csv") else duckdb.read_parquet)(path)
    names = [name for name in data.columns if name not in TEXT_COLUMNS]
    if path == MIXED:
        data = data.filter(" and ".join(f"{name} is not null" for name in names))
    if len(names) > 50:
        n = sums = products = 0
        for batch in data.to_arrow_reader(8192):
            x = np.asarray(batch.to_tensor(row_major=False))
            n, sums, products = n + len(x), sums + x.sum(axis=0), products + x.T @ x
        return _solved(n, sums, products)
    upper = np.triu_indices(len(names))
    pairs = [f"sum({names[i]} * {names[j]})" for i, j in zip(*upper)]
    row = data.aggregate(", ".join(["count(*)", *map("sum({})".format, names), *pairs])).fetchall()[
        0
    ]
    products = np.zeros((len(names), len(names)))
    products[upper] = products.T[upper] = row[1 + len(names) :]
    return _solved(row[0], np.array(row[1 : 1 + len(names)]), products)


def _pandas(path):
    import pandas as pd

    data = pd.read_csv(path, engine="pyarrow") if path.endswith(".csv") else pd.read_parquet(path)
    if path == MIXED:
        data = data.drop(columns=TEXT_COLUMNS).dropna()
    return data.pop("y").to_numpy(), data.to_numpy()


def scikit_learn(path):
    """Ridge at alpha 0 is scikit-learn's quickest least squares: it uses Cholesky."""
    from sklearn.linear_model import Ridge

    y, x = _pandas(path)
    fit = Ridge(alpha=0, solver="cholesky").fit(x, y)
    return [fit.intercept_, *fit.coef_]


def statsmodels(path):
    import numpy as np
    from statsmodels.regression.linear_model import OLS

    y, x = _pandas(path)
    return list(OLS(y, np.column_stack([np.ones(len(y)), x]), hasconst=True).fit("qr").params)


def _pyfixest(path, **options):
    import pandas as pd
    import pyfixest as pf

    data = pd.read_parquet(path)
    predictors, effects = data.columns[: -EFFECTS - 1], data.columns[-EFFECTS:]
    formula = f"y ~ {' + '.join(predictors)} | {' + '.join(effects)}"
    lean = {"copy_data": False, "store_data": False, "lean": True}
    return list(pf.feols(formula, data, vcov="iid", **lean, **options).coef())


def pyfixest_map(path):
    """pyfixest's default, alternating projections."""
    return _pyfixest(path)


def pyfixest_lsmr(path):
    """pyfixest's solver for badly connected effects."""
    import pyfixest as pf

    return _pyfixest(path, demeaner=pf.LsmrDemeaner())


def within_py(path):
    """The slopes alone, from the demeaned columns."""
    import numpy as np
    import pyarrow.parquet as pq
    from within import solve_batch

    columns = pq.read_table(path).columns
    levels = np.array([column.to_numpy() for column in columns[-EFFECTS:]], dtype=np.uint32).T
    values = np.array([column.to_numpy() for column in columns[:-EFFECTS]]).T
    del columns
    demeaned = solve_batch(levels, values).demeaned
    products = demeaned.T @ demeaned
    return list(np.linalg.solve(products[:-1, :-1], products[:-1, -1]))


def factor_scikit_learn(path):
    """The uniquenesses of ten factors, by maximum likelihood."""
    import pandas as pd
    from sklearn.decomposition import FactorAnalysis

    x = pd.read_parquet(path).to_numpy()
    return list(FactorAnalysis(10, rotation="varimax").fit(x).noise_variance_ / x.var(axis=0))


def factor_statsmodels(path):
    """The same by principal axes, its default."""
    import pandas as pd
    from statsmodels.multivariate.factor import Factor

    fit = Factor(pd.read_parquet(path), 10).fit()
    fit.rotate("varimax")
    return list(fit.uniqueness)


def _leading_variances(frames):
    """The first 20 eigenvalues of the covariance of `embedding`, in float64."""
    import numpy as np

    n = sums = products = 0
    for frame in frames:
        x = frame["embedding"].to_numpy().astype(np.float64)
        n, sums, products = n + len(x), sums + x.sum(axis=0), products + x.T @ x
    values, _ = np.linalg.eigh((products - np.outer(sums, sums) / n) / (n - 1))
    return list(values[::-1][:20])


def pca_polars_batches(path):
    import polars as pl

    return _leading_variances(pl.scan_parquet(path).collect_batches(maintain_order=False))


def pca_polars_eager(path):
    import polars as pl

    return _leading_variances([pl.read_parquet(path)])


def pca_incremental(path):
    """Approximately, in the stored float32 and in batches of scikit-learn's default size."""
    import pyarrow.parquet as pq
    from sklearn.decomposition import IncrementalPCA

    pca = IncrementalPCA(20)
    for batch in pq.ParquetFile(path, pre_buffer=False).iter_batches(5 * 768):
        pca.partial_fit(batch["embedding"].flatten().to_numpy().reshape(len(batch), -1))
    return pca.explained_variance_.tolist()


def bare_read(path):
    """A whole Parquet file into memory. `read_table` would also import pandas."""
    import pyarrow.parquet as pq

    return pq.ParquetFile(path).read().num_rows


def bare_write(path):
    """Prints the seconds of writing the file's cells again, without dictionaries or statistics."""
    import time

    import pyarrow.parquet as pq

    table = pq.ParquetFile(path).read()
    began = time.perf_counter()
    pq.write_table(table, "written.parquet", use_dictionary=False, write_statistics=False)
    return time.perf_counter() - began


def syrk(path):
    """Prints the seconds of one bare product X'X of the file's shape, on every core."""
    import time

    import numpy as np
    import pyarrow.parquet as pq

    meta = pq.read_metadata(path)
    x = np.random.default_rng(0).random((meta.num_rows, meta.num_columns))
    began = time.perf_counter()
    x.T @ x
    return time.perf_counter() - began


def _duckdb_to_parquet(query):
    import duckdb

    duckdb.sql(f"SET threads = {THREADS}; COPY ({query}) TO 'theirs.parquet'")


def lines_duckdb(path):
    """A line for each group. This and the next two write their slopes to theirs.parquet."""
    parts = "regr_slope(y, x1) AS slope, regr_intercept(y, x1), regr_r2(y, x1), regr_count(y, x1)"
    _duckdb_to_parquet(f"SELECT g, {parts} FROM '{path}' GROUP BY g")


def planes_polars_ds(path):
    import polars as pl
    import polars_ds

    # By default it gives up on predictors as far from zero as these.
    x = [f"x{j}" for j in range(1, 6)]
    fit = polars_ds.lin_reg(*x, target="y", add_bias=True, singular_x_tol=0.0)
    fits = pl.scan_parquet(path).group_by("g").agg(fit.alias("estimates"))
    fits.with_columns(slope=pl.col("estimates").list.first()).sink_parquet("theirs.parquet")


def betas_duckdb(path):
    _duckdb_to_parquet(
        "SELECT ticker, date, regr_slope(ret, mkt) OVER w AS slope, "
        f"regr_intercept(ret, mkt) OVER w FROM '{path}' "
        "WINDOW w AS (PARTITION BY ticker ORDER BY date ROWS 251 PRECEDING)"
    )


def slopes_gap(term):
    """The largest gap between the slopes in ours.parquet and theirs, in standard errors."""
    import duckdb

    keys = "ticker, date" if term == "mkt" else "g"
    return duckdb.sql(
        "SELECT max(abs(estimate - slope) / std_error) "
        f"FROM 'ours.parquet' JOIN 'theirs.parquet' USING ({keys}) WHERE term = '{term}'"
    ).fetchall()[0][0]


def mixedlm_rs(path):
    """The REML deviance of y on the x's, with a random intercept and a random slope of x1."""
    import mixedlm_rs
    import numpy as np
    import pyarrow.parquet as pq

    y, *x, subject = (column.to_numpy() for column in pq.read_table(path).columns)
    design = np.column_stack([np.ones(len(y)), *x])
    return -2 * mixedlm_rs.MixedLM(y, design, subject, exog_re=design[:, :2]).fit().llf


def blas(_):
    """Each BLAS that NumPy has loaded, and the processor whose kernels it chose."""
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return ", ".join(
        f"{own['internal_api']} {own['version']} ({own.get('architecture', 'kernels unknown')})"
        for own in threadpool_info()
        if own["user_api"] == "blas"
    )


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))

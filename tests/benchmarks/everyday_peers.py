"""The scripts that everyday jobs are timed against: `python everyday_peers.py NAME PATH [MODEL]`.

Each does the whole job, and prints one number of its result, which must be sscp's. MODEL is JSON:
`x` and `y` are SQL expressions, and there may be a `where`, a `by` and a `weight`.
"""

import json
import os
import sys

# polars and DuckDB have the cores, and BLAS threads would only spin against them.
if sys.argv[1:2] != ["pairwise_polars"]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def _pattern(path):
    if not os.path.isdir(path):
        return path
    return f"{path}/*/*.parquet" if path == "daily" else f"{path}/*.{_ending(path)}"


def _ending(path):
    return {"orders-csv": "csv", "orders-gzip": "csv.gz"}.get(path, "parquet")


def _scan(path):
    import polars as pl

    if ".csv" in (pattern := _pattern(path)):
        return pl.scan_csv(pattern)
    if path.endswith(".jsonl"):
        return pl.scan_ndjson(path)
    return pl.scan_parquet(pattern, hive_partitioning=path == "daily")


def _first_slope(products):
    """From the crossproducts of 1, the predictors and the response."""
    import numpy as np

    return np.linalg.solve(products[..., :-1, :-1], products[..., :-1, -1:])[..., 1, 0]


def _columns(path, model):
    """The model's complete rows, as v0 (the root of the weight), v1, ... and any `key`."""
    import polars as pl

    data = _scan(path)
    data = data.filter(pl.sql_expr(model["where"])) if "where" in model else data
    values = [pl.sql_expr(text).cast(pl.Float64) for text in (*model["x"], model["y"])]
    if "weight" in model:
        root = pl.col(model["weight"]).sqrt()
        values = [root, *(root * value for value in values)]
    named = {f"v{j}": value for j, value in enumerate(values, "weight" not in model)}
    key = {"key": pl.sql_expr(model["by"])} if "by" in model else {}
    return data.select(**named, **key).drop_nulls()


def _products(x, has_ones):
    import numpy as np

    if has_ones:
        return x.T @ x
    sums = np.ones(len(x)) @ x
    return np.block([[len(x), sums], [sums[:, None], x.T @ x]])


def fit_polars(path, model):
    import numpy as np
    import polars as pl

    data, size = _columns(path, model), len(model["x"]) + 2
    if "by" not in model:
        batches = data.collect_batches(maintain_order=False)
        return _first_slope(sum(_products(b.to_numpy(), "weight" in model) for b in batches))
    upper = np.triu_indices(size)
    sums = [
        (pl.len() if not j else (pl.col(f"v{j}") * (pl.col(f"v{i}") if i else 1)).sum())
        .cast(pl.Float64)
        .alias(f"s{i}_{j}")
        for i, j in zip(*upper)
    ]
    found = data.group_by("key").agg(sums).sort("key").drop("key").collect().to_numpy()
    return _first_slope(_unfolded(found, size))[0]


def _unfolded(rows, size):
    import numpy as np

    products, (i, j) = np.zeros((len(rows), size, size)), np.triu_indices(size)
    products[:, i, j] = products[:, j, i] = rows
    return products


def _sums_query(path, model):
    values = ["1", *(f"({text})::DOUBLE" for text in (*model["x"], model["y"]))]
    named = ", ".join(f"{value} AS v{j}" for j, value in enumerate(values))
    size, tests = len(values), [f"v{j} IS NOT NULL" for j in range(1, len(values))]
    weight = "w * " if "weight" in model else ""
    sums = (f"sum({weight}v{i} * v{j})::DOUBLE" for i in range(size) for j in range(i, size))
    rows = (
        f"SELECT {named}, {model.get('weight', 1)} AS w, {model.get('by', 1)} AS key "
        f"FROM '{_pattern(path)}' WHERE {model.get('where', 'true')}"
    )
    groups = "GROUP BY key ORDER BY key" if "by" in model else ""
    return f"SELECT {', '.join(sums)} FROM ({rows}) WHERE {' AND '.join(tests)} {groups}"


def _duckdb_products(path, model):
    import duckdb
    import numpy as np

    return _unfolded(np.array(duckdb.sql(_sums_query(path, model)).fetchall()), len(model["x"]) + 2)


def fit_duckdb(path, model):
    return _first_slope(_duckdb_products(path, model))[0]


def absorb_duckdb(path, model):
    """The slope within the groups, from each group's sums."""
    import numpy as np

    products = _duckdb_products(path, model)
    outer = products[:, 1:, :1] * products[:, :1, 1:] / products[:, :1, :1]
    within = (products[:, 1:, 1:] - outer).sum(axis=0)
    return np.linalg.solve(within[:-1, :-1], within[:-1, -1])[0]


def cluster_duckdb(path, model):
    """The first slope's standard error, clustered by the groups, from each group's sums."""
    import numpy as np

    products = _duckdb_products(path, model)
    total, (groups, size, _) = products.sum(axis=0), products.shape
    bread, n = np.linalg.inv(total[:-1, :-1]), total[0, 0]
    scores = products[:, :-1] @ np.append(-bread @ total[:-1, -1], 1) @ bread
    return np.sqrt((scores[:, 1] ** 2).sum() * groups / (groups - 1) * (n - 1) / (n - size + 1))


def table_duckdb(path, model):
    """Writes each group's sums. Prints the number of groups."""
    import duckdb

    return duckdb.execute(f"COPY ({_sums_query(path, model)}) TO 'theirs.parquet'").fetchall()[0][0]


def pairs_duckdb(path, model):
    """Every pair's correlation on its own rows. Prints the last."""
    import duckdb

    names = [*model["x"], model["y"]]
    pairs = (f"corr({a}, {b})" for i, a in enumerate(names) for b in names[i + 1 :])
    return duckdb.sql(f"SELECT {', '.join(pairs)} FROM '{path}'").fetchall()[0][-1]


def pairwise_polars(path):
    """Four products with a mask. Writes the matrix, and prints the last pair's correlation."""
    import numpy as np
    import polars as pl

    data = pl.read_parquet(path)
    x = data.to_numpy()
    mask = (~np.isnan(x)).astype(float)
    x = np.nan_to_num(x)
    n, sums = mask.T @ mask, x.T @ mask
    squares = (x * x).T @ mask - sums * sums / n
    r = (x.T @ x - sums * sums.T / n) / np.sqrt(squares * squares.T)
    pl.DataFrame(r, schema=data.columns, orient="col").write_parquet("theirs.parquet")
    return r[-1, -2]


def experiment_duckdb(path):
    """Each metric's effect and clustered error, from users' sums. Prints the first error."""
    import duckdb

    metrics = [f"m{j}" for j in range(18)]
    users = ", ".join(f"sum({m})::DOUBLE AS {m}" for m in metrics)
    arms = ", ".join(f"sum({m}), sum({m} * {m}), sum({m} * n)" for m in metrics)
    rows = duckdb.sql(
        f"SELECT count(*), sum(n), sum(n * n), {arms} FROM (SELECT treated, count(*) AS n, {users} "
        f"FROM '{path}' GROUP BY user, treated) GROUP BY treated"
    ).fetchall()
    groups, rows_in_all = (sum(row[j] for row in rows) for j in (0, 1))
    factor = groups / (groups - 1) * (rows_in_all - 1) / (rows_in_all - 2)

    def variance(row, j):
        n, n2, (total, squares, cross) = row[1], row[2], row[3 + 3 * j : 6 + 3 * j]
        return (squares - 2 * total / n * cross + (total / n) ** 2 * n2) / n**2

    errors = [(factor * sum(variance(row, j) for row in rows)) ** 0.5 for j in range(len(metrics))]
    return errors[0]


def score_polars(path, ending):
    """Writes predictions and residuals, by the model.json that sscp wrote. Prints the first."""
    import polars as pl

    with open("model.json") as file:
        intercept, *slopes = json.load(file)["coefficients"]
    terms = (pl.col(row["term"]) * row["estimate"] for row in slopes)
    predicted = sum(terms, pl.lit(intercept["estimate"]))
    residual = pl.col(intercept["response"]) - predicted
    scored = _scan(path).select(predicted=predicted, residual=residual)
    (scored.sink_csv if ending == "csv" else scored.sink_parquet)(f"theirs.{ending}")
    return first_value(f"theirs.{ending}", "predicted")


def first_value(path, column):
    return _scan(path).select(column).head(1).collect().item()


def last_pair(path):
    """The correlation of the last two variables, in a matrix that sscp wrote."""
    return _scan(path).tail(1).collect().row(0)[-2]


if __name__ == "__main__":
    name, path, *more = sys.argv[1:]
    more = [json.loads(text) if text.startswith("{") else text for text in more]
    print(json.dumps(float(globals()[name](path, *more))))

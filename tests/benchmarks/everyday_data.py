"""Data as people have them: rounded prices, counts, text, nulls and dates, from several writers."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

REGIONS = [f"region {i}" for i in range(12)]
FIRST_DAY = dt.date(2024, 1, 1)


def orders(rows, seed=0):
    """Sales of a year, in order of day. 3% of the discounts and 10% of the ratings are null."""
    rng = np.random.default_rng(seed)
    price, promo = rng.lognormal(2.5, 0.6, rows).round(2) + 0.5, rng.random(rows) < 0.2
    store = rng.integers(5000, size=rows, dtype=np.int32)
    discount, rating = rng.integers(40, size=rows) / 100, rng.integers(1, 6, rows, np.int32)
    days = np.datetime64(FIRST_DAY) + np.sort(rng.integers(366, size=rows))
    return pa.table(
        {
            "day": days,
            "region": pa.array(REGIONS).take(store % len(REGIONS)),
            "store": store,
            "price": price,
            "promo": promo.astype(np.int32),
            "visits": rng.poisson(40, rows),
            "weight": rng.uniform(0.5, 2, rows).round(3),
            "discount": pa.array(discount, mask=rng.random(rows) < 0.03),
            "rating": pa.array(rating, mask=rng.random(rows) < 0.1),
            "units": 1 + rng.poisson(30 * price**-0.7 * (1 + promo) * (1 + store % 7 / 10)),
        }
    )


def by_polars(table, path):
    import polars as pl

    pl.from_arrow(table).write_parquet(path)


def by_duckdb(path):
    import duckdb

    duckdb.from_arrow(orders(5_000_000)).write_parquet(str(path))


def like_spark(path, files=40):
    """Parts with Snappy and dictionaries, and prices as decimals, as Spark writes by default."""
    path.mkdir()
    for i in range(files):
        table = orders(125_000, i)
        table = table.set_column(3, "price", table["price"].cast(pa.decimal128(9, 2)))
        pq.write_table(table, path / f"part-{i:05}.snappy.parquet", store_decimal_as_integer=True)
    (path / "_SUCCESS").touch()


def text_files(path, files, rows, ending):
    path.mkdir()
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    for i in range(files):
        with pa.output_stream(path / f"{i:04}.{ending}") as stream:
            pyarrow.csv.write_csv(orders(rows, i), stream, options)


def one_text_file(path, writer):
    import polars as pl

    getattr(pl.from_arrow(orders(2_000_000)), writer)(path)


def prices_and_counts(path, rows=5_000_000):
    rng = np.random.default_rng(0)
    prices = {f"x{j}": rng.lognormal(j / 4, 0.5, rows).round(2) for j in range(1, 11)}
    counts = {f"x{j}": rng.poisson(3 * j, rows) for j in range(11, 21)}
    y = (prices["x1"] + counts["x11"] / 10 + rng.normal(size=rows)).round(2)
    by_polars(pa.table(prices | counts | {"y": y}), path)


def daily_files(path, days=365, rows=5500):
    for i in range(days):
        folder = path / f"day={FIRST_DAY + dt.timedelta(i)}"
        folder.mkdir(parents=True)
        x = np.random.default_rng(i).normal(10, 2, (10, rows))
        columns = {f"x{j}": x[j] for j in range(1, 10)} | {"y": x[0] + x[1]}
        pq.write_table(pa.table(columns), folder / "part-0.parquet")


def stocks_with_gaps(path, days=756, stocks=3000):
    """Three years of returns. A third of the stocks are listed late, and 1% of days are missed."""
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.02, (stocks, days)) + rng.normal(0, 0.01, days)
    listed = np.where(rng.random(stocks) < 1 / 3, rng.integers(days // 2, size=stocks), 0)
    gaps = (np.arange(days) < listed[:, None]) | (rng.random(x.shape) < 0.01)
    columns = {f"s{i}": pa.array(x[i], mask=gaps[i]) for i in range(stocks)}
    pq.write_table(pa.table(columns), path)


def experiment(path, rows=2_000_000, users=400_000, metrics=18):
    """Sessions of users who were each treated or not, with a count or an amount for each metric."""
    rng = np.random.default_rng(0)
    user = rng.integers(users, size=rows)
    keen, treated = rng.gamma(2, 0.5, users)[user], rng.integers(2, size=users)[user]
    counts = {f"m{j}": rng.poisson(keen * (1 + 0.01 * treated)) for j in range(metrics // 2)}
    amounts = {f"m{j}": (keen * rng.lognormal(size=rows)).round(2) for j in range(9, metrics)}
    pq.write_table(pa.table({"user": user, "treated": treated} | counts | amounts), path)


MAKERS = {
    "orders-polars.parquet": lambda path: by_polars(orders(5_000_000), path),
    "orders-duckdb.parquet": by_duckdb,
    "orders-spark": like_spark,
    "orders-csv": lambda path: text_files(path, 1000, 2000, "csv"),
    "orders-gzip": lambda path: text_files(path, 100, 20_000, "csv.gz"),
    "orders.csv": lambda path: one_text_file(path, "write_csv"),
    "orders.jsonl": lambda path: one_text_file(path, "write_ndjson"),
    "prices.parquet": prices_and_counts,
    "daily": daily_files,
    "gaps.parquet": stocks_with_gaps,
    "experiment.parquet": experiment,
}

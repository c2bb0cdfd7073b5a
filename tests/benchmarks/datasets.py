"""The benchmark's inputs. `python datasets.py FOLDER NAME` writes one, always the same."""

import gzip
import shutil
import sys
from pathlib import Path

import everyday_data
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

FIRMS = 21_739


def normal(rows, predictors, seed=0):
    """Normal predictors with unequal means and spreads, and a noisy linear response y."""
    shape, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    spread, mean = shape.uniform(0.5, 5, (2, predictors, 1))
    x = rng.standard_normal((predictors, rows)) * spread + 10 * mean
    y = shape.normal(size=predictors) @ x + 10 * rng.standard_normal(rows)
    return {f"x{j + 1}": column for j, column in enumerate(x)} | {"y": y}


def tall(path, change=lambda columns, rng: columns, millions=5):
    """A million rows in a row group; otherwise PyArrow's defaults."""
    writer = None
    for seed in range(millions):
        table = pa.table(change(normal(1_000_000, 20, seed), np.random.default_rng(seed)))
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def with_nulls(columns, rng):
    return {name: pa.array(v, mask=rng.random(len(v)) < 0.01) for name, v in columns.items()}


def with_weights(columns, rng):
    return columns | {"w": rng.uniform(0.5, 2, len(columns["y"]))}


def as_float32(columns, _):
    return {name: values.astype(np.float32) for name, values in columns.items()}


def as_integers(columns, _):
    return {name: (100 * values).astype(np.int64) for name, values in columns.items()}


def with_levels(columns, rng):
    levels = pa.array([f"level{i}" for i in range(1000)])
    return columns | {"g": levels.take(rng.integers(1000, size=len(columns["y"])))}


def with_many_keys(columns, rng):
    return columns | {"g": rng.integers(20_000, size=len(columns["y"]))}


def customers(path, groups, rows):
    """Five predictors, and a key in random order."""
    rng = np.random.default_rng(0)
    pq.write_table(pa.table({"g": rng.integers(groups, size=rows)} | normal(rows, 5)), path)


def returns(path, stocks=3000, days=1000):
    """Each stock's return on each working day, and the market's, in order of date."""
    rng = np.random.default_rng(0)
    market, beta = rng.normal(0, 0.01, (days, 1)), rng.uniform(0.5, 1.5, stocks)
    columns = {
        "date": np.busday_offset("2020-01-01", np.arange(days)).repeat(stocks),
        "ticker": np.tile([f"T{i:04}" for i in range(stocks)], days),
        "mkt": market.repeat(stocks),
        "ret": (market * beta + rng.normal(0, 0.02, (days, stocks))).ravel(),
    }
    pq.write_table(pa.table(columns), path)


def small_files(path):
    path.mkdir()
    for i in range(2000):
        pq.write_table(pa.table(normal(2500, 20, i)), path / f"{i:04}.parquet")


def lake(path, files=200):
    path.mkdir()
    for i in range(files):
        pq.write_table(pa.table(normal(100_000, 20, i)), path / f"{i:03}.parquet")


def text(path, millions=2, change=lambda columns, _: {n: v.round(5) for n, v in columns.items()}):
    """By default five decimals, as exports usually have."""
    writer = None
    for seed in range(millions):
        table = pa.table(change(normal(1_000_000, 20, seed), np.random.default_rng(seed)))
        writer = writer or pyarrow.csv.CSVWriter(str(path), table.schema)
        writer.write_table(table)
    writer.close()


def mixed(columns, rng):
    """A timestamp, quoted text, three integers and eight decimals, with 2% of the numbers empty."""
    rows, names = (
        len(columns["y"]),
        ["x1", "x2", "x3", "x4", "x5", "x6", "x7", "x8", "x9", "x10", "y"],
    )
    numbers = {n: columns[n].round(5) for n in names}
    numbers |= {n: (100 * columns[n]).astype(np.int64) for n in names[:3]}
    towns = pa.array([f"Town {i}, county {i % 40}" for i in range(500)])
    return {
        "time": pa.array(1_700_000_000 + rng.integers(10**7, size=rows), pa.timestamp("s")),
        "town": towns.take(rng.integers(500, size=rows)),
    } | {n: pa.array(v, mask=rng.random(rows) < 0.02) for n, v in numbers.items()}


def many_groups(path):
    """Like a year of flights: many planes, a class of 105 levels, and collinear times."""
    rng, rows = np.random.default_rng(0), 337_000
    hour, minute = rng.integers(24, size=rows), rng.integers(60, size=rows)
    columns = {
        "hour": hour,
        "minute": minute,
        "time": 100 * hour + minute,
        "y": rng.normal(size=rows),
    }
    levels = {"g": 4000, "c": 105, "wide": 5900}
    pq.write_table(
        pa.table(columns | {n: rng.integers(k, size=rows) for n, k in levels.items()}), path
    )


def days(path, count=1299, rows_each=200):
    columns = normal(count * rows_each, 20) | {"day": np.repeat(np.arange(count), rows_each)}
    pq.write_table(pa.table(columns), path)


def compressed(path):
    with open(path.with_name("tall.csv"), "rb") as plain, gzip.open(path, "wb", 1) as packed:
        shutil.copyfileobj(plain, packed)


def classes(path):
    columns, own = normal(5000, 20), np.arange(5000) % 3
    del columns["y"]
    moved = {name: values * (1 + 0.05 * own) for name, values in columns.items()}
    pq.write_table(pa.table(moved | {"g": own}), path)


def sales(rows, rng):
    sizes = {"store": 5000, "product": 200, "day": 365}
    return {name: rng.integers(size, size=len(rows)) for name, size in sizes.items()}


def panel(rows, rng):
    """Ten years of each worker, at firms drawn at random."""
    return {"worker": rows // 10, "firm": rng.integers(FIRMS, size=len(rows)), "year": rows % 10}


def chain(rows, _):
    """A panel in which a firm shares workers only with its neighbours."""
    return {"worker": rows // 10, "firm": rows % FIRMS, "year": rows % 10}


def with_effects(path, design, millions=5):
    """Ten predictors and three effects, which move both x1 and y.

    The levels repeat after five million rows, so a longer file has the same pairs of them.
    """
    writer = None
    for seed in range(millions):
        part, columns = seed % 5, normal(1_000_000, 10, seed)
        effects = design(np.arange(1_000_000) + part * 1_000_000, np.random.default_rng(part))
        for place, levels in enumerate(effects.values()):
            values = np.random.default_rng([2, place]).standard_normal(500_000)[levels]
            columns["x1"] += values
            columns["y"] += 5 * values
        table = pa.table(columns | effects)
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def items(path):
    """500 variables, each with a main loading on one of ten factors and small ones on the rest."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 0.1, (500, 10))
    loadings[np.arange(500), np.arange(500) % 10] = rng.uniform(0.4, 0.9, 500)
    x = loadings @ rng.standard_normal((10, 20_000))
    x += rng.uniform(0.4, 0.9, (500, 1)) * rng.standard_normal(x.shape)
    pq.write_table(pa.table({f"x{j + 1}": column for j, column in enumerate(x)}), path)


def embeddings(path, groups=4):
    """Float32 vectors of 768, whose spreads fall away as embeddings' do, 50,000 in a row group."""
    schema = pa.schema([("embedding", pa.list_(pa.float32(), 768))])
    spreads = np.arange(1, 769, dtype=np.float32) ** -0.5
    with pq.ParquetWriter(path, schema) as writer:
        for seed in range(groups):
            x = np.random.default_rng(seed).standard_normal((50_000, 768), np.float32) * spreads
            vectors = pa.FixedSizeListArray.from_arrays(x.ravel(), 768)
            writer.write_table(pa.table([vectors], schema))


def plain(rows, predictors, **options):
    return lambda path: pq.write_table(pa.table(normal(rows, predictors)), path, **options)


def subjects(path, millions=5, groups=200_000):
    """Rows in random order, of groups that each have an intercept and a slope of their own."""
    rng = np.random.default_rng(0)
    effects = rng.multivariate_normal([0, 0], [[1, 0.15], [0.15, 0.25]], groups)
    schema = pa.schema(dict.fromkeys(["y", *(f"x{j}" for j in range(1, 6))], pa.float64()))
    with pq.ParquetWriter(path, schema.append(pa.field("subject", pa.int64()))) as writer:
        for _ in range(millions):
            subject, x = rng.integers(groups, size=10**6), rng.normal(size=(6, 10**6))
            y = 2 + x.sum(axis=0) + effects[subject, 0] + effects[subject, 1] * x[1]
            writer.write_table(pa.table([y, *x[1:], subject], schema=writer.schema))


def ratings(path, rows=73_000):
    """Students rate teachers, nearly all from one department. Some teachers are rated often."""
    rng = np.random.default_rng(0)
    fame, home = rng.lognormal(0, 0.9, 1100), rng.integers(14, size=1100)
    teacher = rng.choice(1100, rows, p=fame / fame.sum())
    service, department = rng.integers(2, size=rows), home[teacher]
    own = department + 14 * rng.integers(214, size=rows)
    student = np.where(rng.random(rows) < 0.99, own, rng.integers(3000, size=rows))
    y = 3.2 - 0.1 * service + rng.normal(0, 0.33, 3000)[student] + rng.normal(0, 1.2, rows)
    y += rng.normal(0, 0.5, 1100)[teacher] + rng.normal(0, 0.1, 14)[department]
    columns = {"student": student, "teacher": teacher, "department": department}
    pyarrow.csv.write_csv(pa.table(columns | {"service": service, "y": y.round()}), path)


MAKERS = {
    "tall.parquet": tall,
    "tall10.parquet": lambda path: tall(path, millions=50),
    "nulls.parquet": lambda path: tall(path, with_nulls),
    "weights.parquet": lambda path: tall(path, with_weights),
    "float32.parquet": lambda path: tall(path, as_float32),
    "integers.parquet": lambda path: tall(path, as_integers),
    "levels.parquet": lambda path: tall(path, with_levels),
    "keys.parquet": lambda path: tall(path, with_many_keys, millions=2),
    "one-group.parquet": plain(5_000_000, 20, row_group_size=5_000_000),
    "ten.parquet": plain(5_000_000, 9),
    "customers.parquet": lambda path: customers(path, 200_000, 5_000_000),
    "customers-tenth.parquet": lambda path: customers(path, 20_000, 500_000),
    "subjects.parquet": subjects,
    "subjects10.parquet": lambda path: subjects(path, millions=50),
    "ratings.csv": ratings,
    "returns.parquet": returns,
    "small-files": small_files,
    "lake": lake,
    "wide.parquet": plain(200_000, 500),
    "wide-groups.parquet": plain(200_000, 500, row_group_size=50_000),
    "widest.parquet": plain(10_000, 1999),
    "short.parquet": plain(500_000, 20),
    "few.parquet": plain(10, 2),
    "classes.parquet": classes,
    "items.parquet": items,
    "vectors.parquet": embeddings,
    "vectors10.parquet": lambda path: embeddings(path, groups=40),
    "days.parquet": days,
    "tall.csv": text,
    "digits.csv": lambda path: text(path, 1, lambda columns, _: columns),
    "mixed.csv": lambda path: text(path, 2, mixed),
    "groups.parquet": many_groups,
    "tall10.csv": lambda path: text(path, 20),
    "tall.csv.gz": compressed,
    "sales.parquet": lambda path: with_effects(path, sales),
    "sales10.parquet": lambda path: with_effects(path, sales, millions=50),
    "panel.parquet": lambda path: with_effects(path, panel),
    "chain.parquet": lambda path: with_effects(path, chain),
} | everyday_data.MAKERS

if __name__ == "__main__":
    folder, name = Path(sys.argv[1]), sys.argv[2]
    MAKERS[name](folder / "unfinished")
    (folder / "unfinished").rename(folder / name)

"""Everyday jobs, each against the best of some scripts that do the same."""

import json
import os
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from timing import dataset, race, run, script, show


class Job(NamedTuple):
    """A `command` of sscp, in which {} is the `data`, and the `peers` that are given its `model`.

    `probe` is a line that prints the number which the peers print. `before` runs once, first.
    """

    title: str
    data: str
    command: str
    peers: Sequence[str]
    model: dict | str
    probe: str
    target: float = 1.2
    before: str = "true"


def peer(*words):
    return script("everyday_peers", *words)


def coefficient(term, column="estimate"):
    """The line that prints a term's first value in ours.csv."""
    rows = "csv.DictReader(open('ours.csv'))"
    first = f"next(r['{column}'] for r in {rows} if r['term'] == '{term}')"
    return f'python -c "import csv; print({first})"'


def fit(title, data, flags, x=("price", "promo", "visits"), y="units", term="price", **more):
    """A regression of the orders, which polars and DuckDB each fit too."""
    peers = more.pop("peers", ("fit_polars", "fit_duckdb"))
    probe = coefficient(term, more.pop("column", "estimate"))
    command = f"reg {{}} {flags} -o ours.csv"
    return Job(title, data, command, peers, {"x": x, "y": y, **more}, probe)


def table_by_day(title, flags, target):
    model = {"x": [f"x{j}" for j in range(1, 10)], "y": "y", "by": "day"}
    count = "sscp reg ours.parquet -y y --table fit --format csv | tail -n +2 | wc -l"
    command = f"build {{}} --by day {flags} -o ours.parquet"
    return Job(title, "daily", command, ["table_duckdb"], model, count, target)


def scoring(title, data, model, ending):
    before = f"sscp reg -q {data} {model} --save model.csv -o model.json"
    probe = peer("first_value", f"ours.{ending}", "predicted")
    command = f"score model.csv {{}} -o ours.{ending}"
    return Job(title, data, command, ["score_polars"], ending, probe, before=before)


PLAIN = "-y units -x price,promo,visits"
POLARS, DUCKDB = "orders-polars.parquet", "orders-duckdb.parquet"
WITH_NULLS = ["price", "promo", "visits", "weight", "discount", "rating"]
DUMMIES = [f"region = 'region {i}'" for i in range(1, 12)]
JOBS = {
    "pairwise": Job(
        "`corr --missing pairwise`, 756 x 3,000 with gaps",
        "gaps.parquet",
        "corr {} --missing pairwise -o ours.parquet",
        ["pairwise_polars"],
        "",
        peer("last_pair", "ours.parquet"),
        1.5,
    ),
    "experiment": Job(
        "18 responses clustered by 400,000 users, 2M rows",
        "experiment.parquet",
        "reg {} -y 'm*' -x treated --cluster user -o ours.csv",
        ["experiment_duckdb"],
        "",
        coefficient("treated", "std_error"),
        0.9,
    ),
    "daily": table_by_day("a table by day from 365 Parquet files of 5,500 x 10", "", 1.0),
    "cached": table_by_day("the same from a full cache", "--cache daily-sums", 0.65),
    "score": scoring("`score` with intervals, 5M x 21", "tall.parquet", "-y y", "parquet"),
    "prices": Job(
        "`build`, 5M x 21 of prices and counts from polars",
        "prices.parquet",
        "build {} -o ours.parquet",
        ["fit_polars"],
        {"x": [f"x{j}" for j in range(1, 21)], "y": "y"},
        f"sscp reg ours.parquet -y y -o ours.csv; {coefficient('x1')}",
        0.85,
    ),
    "formula": fit(
        "logs, a product and a text class",
        POLARS,
        "-f 'log(units) ~ log(price)*promo + region'",
        ["ln(price)", "promo", "ln(price) * promo", *DUMMIES],
        "ln(units)",
        "log(price)",
    ),
    "nulls": fit("nulls, from DuckDB", DUCKDB, f"-y units -x {','.join(WITH_NULLS)}", WITH_NULLS),
    "spark": fit("40 parts with decimals, as from Spark", "orders-spark", PLAIN),
    "weights": fit("`--weight`", POLARS, f"{PLAIN} --weight weight", weight="weight"),
    "where": fit(
        "`--where` on a date and on text",
        DUCKDB,
        f"{PLAIN} --where \"day >= '2024-04-01' and region != 'region 3'\"",
        where="day >= DATE '2024-04-01' AND region <> 'region 3'",
    ),
    "regions": fit("`--by` a text column", POLARS, f"{PLAIN} --by region", by="region"),
    "months": fit(
        "`--by 'month(day)'`", DUCKDB, f"{PLAIN} --by 'month(day)'", by="EXTRACT(month FROM day)"
    ),
    "absorb": fit(
        "`--absorb` 5,000 stores",
        POLARS,
        f"{PLAIN} --absorb store",
        by="store",
        peers=["absorb_duckdb"],
    ),
    "cluster": fit(
        "`--cluster` by 5,000 stores",
        POLARS,
        f"{PLAIN} --cluster store",
        by="store",
        peers=["cluster_duckdb"],
        column="std_error",
    ),
    "pairs": Job(
        "`corr --missing pairwise`, 7 columns",
        DUCKDB,
        f"corr {{}} --vars {','.join(WITH_NULLS)},units --missing pairwise -o ours.parquet",
        ["pairs_duckdb"],
        {"x": WITH_NULLS, "y": "units"},
        peer("last_pair", "ours.parquet"),
    ),
    "csv": fit("1,000 CSV files of 2,000 rows", "orders-csv", PLAIN),
    "gzip": fit("100 gzip files of 20,000 rows", "orders-gzip", PLAIN),
    "jsonl": fit("JSON Lines, 2M rows", "orders.jsonl", PLAIN),
    "score_csv": scoring("`score` with intervals, CSV to CSV, 2M rows", "orders.csv", PLAIN, "csv"),
}


def measure(job):
    """A row of the table. Every peer must find sscp's number."""
    data = dataset(job.data)
    run(job.before)
    model = job.model and shlex.quote(
        json.dumps(job.model) if isinstance(job.model, dict) else job.model
    )
    verb, _, rest = job.command.format(data).partition(" ")
    times = race({"sscp": f"sscp {verb} -q {rest}"} | {p: peer(p, data, model) for p in job.peers})
    ours, found = times.pop("sscp"), float(run(job.probe).output)
    assert all(abs(float(t.output) / found - 1) < 1e-6 for t in times.values()), job.title
    name, best = min(times.items(), key=lambda pair: pair[1].seconds)
    cells = (f"{t.seconds:.2f} / {t.megabytes:,.0f}" for t in (ours, best))
    return job.title, *cells, name.rpartition("_")[2], ours.seconds / best.seconds, job.target


def everyday():
    """SSCP_BENCH_JOBS may name some of the jobs."""
    chosen = os.environ.get("SSCP_BENCH_JOBS", "").split() or JOBS
    header = ("", "sscp", "best peer", "which", "ratio", "target")
    show("Everyday jobs: seconds / peak MB", header, map(measure, map(JOBS.get, chosen)))

"""`make bench`: every figure in docs/performance.md, as Markdown. Arguments pick sections."""

import compileall
import json
import sys
from statistics import median

from everyday import everyday
from mixed_models import mixed
from timing import FOLDER, HERE, RUNS, dataset, race, run, script, show

PEERS = {
    "polars batches": "polars_batches",
    "polars eager": "polars_eager",
    "DuckDB": "duckdb",
}
# These hold the data in pandas, and are never the fastest.
IN_MEMORY = {"pandas + scikit-learn": "scikit_learn", "pandas + statsmodels": "statsmodels"}
WORK = {
    "CSV 2M x 21, five decimals": "tall.csv",
    "CSV 1M x 21, 17 digits": "digits.csv",
    "CSV 2M x 13, mixed": "mixed.csv",
    "Parquet 5M x 21": "tall.parquet",
    "Parquet 200k x 501, row groups of 50,000": "wide-groups.parquet",
    "Parquet 200k x 501, one row group": "wide.parquet",
}
# The most that a build should take: a share of the fastest peer's time, and megabytes.
TARGETS = {
    "wide-groups.parquet": (0.70, 450),
    "wide.parquet": (0.85, 300),
    "tall.parquet": (0.55, 300),
}
# The same for `reg --robust hc1`, as a multiple of a plain build's time.
ROBUST_TARGET = 2.0, 350
# Each file's effects, and pyfixest's solver for it. duckreg is no peer here: it takes two effects
# at most, by a method that is exact only for a balanced panel.
EFFECTS = {
    "sales": (("store", "product", "day"), "pyfixest_map"),
    "panel": (("worker", "firm", "year"), "pyfixest_map"),
    "chain": (("worker", "firm", "year"), "pyfixest_lsmr"),
}
NUMPY_PATH = "SSCP_KERNELS=0 "


def build(name, flags=""):
    return f"sscp build -q {name if name == '-' else dataset(name)} {flags} -o table.parquet"


def floors(name, before=""):
    return {way: before + script("peers", way, name) for way in ("floor_arrow", "floor_splits")}


def floor_of(times):
    return min(times.pop("floor_arrow"), times.pop("floor_splits"))


def cell(timing):
    return f"{timing.seconds:.2f} / {timing.megabytes:,.0f}"


def against(name, others, more=None):
    """Races a build against peers, whose coefficients must be sscp's."""
    lines = {label: script("peers", peer, name) for label, peer in others.items()}
    times = race({"sscp": build(name)} | (more or {}) | lines)
    fit = json.loads(run("sscp reg table.parquet -y y --format json").output)["coefficients"]
    for label in others:
        for row, value in zip(fit, json.loads(times[label].output), strict=True):
            assert abs(row["estimate"] - value) < 1e-4 * row["std_error"], label
    return times


def peers():
    rows, ratios = [], []
    for title, name in WORK.items():
        times = against(name, PEERS, {"NumPy path": NUMPY_PATH + build(name)} | floors(name))
        floor, fastest = floor_of(times), min(times[label].seconds for label in PEERS)
        rows.append((title, *map(cell, times.values()), cell(floor)))
        ours, plain = times["sscp"].seconds, times["NumPy path"].seconds
        ratios.append((title, ours / fastest, plain / fastest, ours / floor.seconds))
    show("Seconds / peak MB", ("", "sscp", "NumPy path", *PEERS, "floor"), rows)
    show("Ratios", ("", "sscp to fastest peer", "NumPy path to it", "sscp to floor"), ratios)
    bare = median(float(run(script("peers", "syrk", "wide.parquet")).output) for _ in range(RUNS))
    print(f"\nA bare SYRK of 200k x 501 takes {bare:.2f} s.")


def target_row(title, ours, label, other, target):
    ratio, wanted = ours.seconds / other.seconds, f"{target[0]:.2f} / {target[1]}"
    return title, cell(ours), round(ours.written), f"{label}: {cell(other)}", ratio, wanted


def parquet():
    """The Parquet builds that have targets, and robust errors, which read the file twice."""
    rows, titles = [], {name: title for title, name in WORK.items()}
    robust = {"robust": "sscp reg tall.parquet -y y --robust hc1"}
    for name, target in TARGETS.items():
        times = against(name, PEERS, robust if name == "tall.parquet" else None)
        ours, fastest = times["sscp"], min(PEERS, key=times.get)
        rows.append(target_row(titles[name], ours, fastest, times[fastest], target))
        if "robust" in times:
            title = "the same, `reg --robust hc1`"
            rows.append(target_row(title, times["robust"], "a plain build", ours, ROBUST_TARGET))
    header = ("", "sscp", "MB written", "against", "ratio", "target ratio / MB")
    show("Parquet: seconds / peak MB", header, rows)


def pandas():
    names = ("tall.csv", "tall.parquet")
    rows = [(name, *map(cell, against(name, IN_MEMORY).values())) for name in names]
    show("In memory: seconds / peak MB", ("", "sscp", *IN_MEMORY), rows)


def gil():
    """The share of the workers' samples in which they hold the GIL."""

    def samples(name, flag):
        spy = f"py-spy record --nonblocking -r 500 -f raw {flag} -o stacks.txt -- {build(name)}"
        run(f"{spy} || test -s stacks.txt")  # it may fail to wait for a process that has gone
        stacks = (FOLDER / "stacks.txt").read_text(errors="replace").splitlines()
        return sum(int(stack.rpartition(" ")[2]) for stack in stacks if "_work (" in stack)

    rows = []
    for name in ("tall10.csv", "tall10.parquet"):
        held, total = (sum(samples(name, f) for _ in range(RUNS)) for f in ("--gil", "--idle"))
        rows.append((name, f"{held / total:.1%}", round(total / held)))
    show("The GIL", ("", "share of the workers' time", "ceiling, in cores"), rows)


def large_tables():
    rows, variables = [], "--vars hour,minute,time,y"
    cases = {
        "4,000 groups, 105 levels": (4000, 109, "--by g --class c"),
        "5,900 levels": (1, 5904, "--class wide"),
    }
    for title, (groups, width, flags) in cases.items():
        lines = {
            p: build("groups.parquet", f"{variables} {flags} --precision {p}")
            for p in ("double", "auto")
        }
        rows.append((title, round(groups * width**2 * 8 / 1e6), *map(cell, race(lines).values())))
    show("Large tables: seconds / peak MB", ("", "table MB", "double", "auto"), rows)


def groups():
    """The floor of a build is a plain one of the same rows, plus a bare write of the table."""
    table = "by-keys.parquet"
    run(f"sscp build -q {dataset('keys.parquet')} --by g -o {table}")
    lines = {
        "pool": f"sscp reg {table} -y y --pool",
        "read": script("peers", "bare_read", table),
        "by": build("keys.parquet", "--by g"),
        "plain": build("keys.parquet", "--drop g"),
    }
    pool, read, by, plain = race(lines).values()
    write = median(float(run(script("peers", "bare_write", table)).output) for _ in range(RUNS))
    cases = {
        "`reg --pool`, to PyArrow's bare read": (pool, read.seconds),
        "`build --by`, to a plain build plus PyArrow's bare write": (by, plain.seconds + write),
    }
    rows = [(k, cell(ours), floor, ours.seconds / floor) for k, (ours, floor) in cases.items()]
    show("20,000 groups, from Parquet 2M x 21", ("", "seconds / MB", "floor", "ratio"), rows)


def fits():
    """Races a fit for each of many groups or windows. Each peer must find sscp's slopes."""
    many, few, returns = map(
        dataset, ("customers.parquet", "customers-tenth.parquet", "returns.parquet")
    )
    line = "-y y -x x1 --by g"
    betas = "-y ret -x mkt --by ticker --rolling date --window '252 values'"
    cases = {
        "a line for each of 200,000 groups": (many, line, "lines_duckdb", "x1", (1.2, 500)),
        "five predictors": (many, "-y y --by g", "planes_polars_ds", "x1", (0.5, 900)),
        "betas, 3,000 stocks x 1,000 days": (returns, betas, "betas_duckdb", "mkt", (1.2, 1000)),
    }
    rows = []
    for title, (name, flags, peer, term, target) in cases.items():
        ours = f"sscp reg -q {name} {flags} -o ours.parquet 2> warnings.txt"
        times = race({"sscp": ours, peer: script("peers", peer, name)})
        assert float(run(script("peers", "slopes_gap", term)).output) < 1e-3, peer
        rows.append(target_row(title, times["sscp"], peer.partition("_")[2], times[peer], target))
    header = ("", "sscp", "MB written", "against", "ratio", "target ratio / MB")
    show("Many fits: seconds / peak MB", header, rows)
    lines = {
        "reg": f"reg {many} {line}",
        "a tenth": f"reg {few} {line}",
        "corr": f"corr {many} --vars y,x1 --by g",
        "pca": f"pca {many} --vars y,x1 --by g",
    }
    reg, tenth, corr, pca = race(
        {k: f"sscp {v} -o ours.parquet" for k, v in lines.items()}
    ).values()
    row = corr[0] / reg[0], pca[0] / reg[0], reg[0] / tenth[0]
    show("Ratios", ("`corr` to `reg`", "`pca` to `reg`", "`reg` to a tenth of the groups"), [row])


def shapes():
    dataset("tall.csv")
    cases = {
        "1% of each column missing": ("nulls.parquet", "", ""),
        "`--weight`": ("weights.parquet", "--weight w", ""),
        "float32 columns": ("float32.parquet", "", ""),
        "integer columns": ("integers.parquet", "", ""),
        "one row group": ("one-group.parquet", "", ""),
        "2,000 small files": ("small-files", "", ""),
        "CSV, gzip": ("tall.csv.gz", "", ""),
        "CSV, standard input": ("-", "", "cat tall.csv | "),
    }
    rows = []
    for title, (name, flags, before) in cases.items():
        times = race({"sscp": before + build(name, flags)} | floors(name, before))
        ours, floor = times["sscp"], floor_of(times)
        rows.append((title, ours[0], floor[0], ours[0] / floor[0], round(ours[1])))
    show("Other shapes of input", ("", "seconds", "floor", "ratio", "peak MB"), rows)


def speed_up(lines):
    one, two, start = (timing.seconds for timing in race(lines, 2 * RUNS).values())
    return (one - start) / (two - start)


def scaling():
    rows = []
    for kind in ("parquet", "csv"):
        small, large = race({n: build(f"{n}.{kind}") for n in ("tall", "tall10")}, 3).values()
        lines = {n: build(f"tall.{kind}", f"--threads {n}") for n in (1, 2)}
        ours = speed_up(lines | {0: build("few.parquet")})
        floor = script("peers", "floor_splits")
        lines = {n: f"THREADS={n} {floor} tall.{kind}" for n in (1, 2)}
        theirs = speed_up(lines | {0: f"{floor} few.parquet"})
        rows.append((kind, large[0] / small[0], large[1] / small[1], ours, theirs))
    header = ("", "time at 10 x rows", "memory at 10 x rows", "2 threads to 1", "the floor's")
    show("Scaling", header, rows)


def options():
    lines = {
        "plain": build("tall.parquet"),
        "`--precision extended`": build("tall.parquet", "--precision extended"),
        "`--class`, 1,000 levels": build("levels.parquet", "--class g"),
        "`--by`, 1,000 groups": build("levels.parquet", "--by g"),
        "`--folds 10`": build("tall.parquet", "--folds 10"),
        "`--where`, keeping every row": build("tall.parquet", "--where 'x1 > -1e9'"),
        "1% of each column missing": build("nulls.parquet"),
        "the same, `--missing patterns`": build("nulls.parquet", "--missing patterns"),
    }
    times = race(lines | {(key,): NUMPY_PATH + line for key, line in lines.items()})
    plain = times["plain"].seconds
    rows = [(k, cell(times[k]), times[k].seconds / plain, cell(times[k,])) for k in lines]
    show("Options, on Parquet 5M x 21", ("", "seconds / MB", "ratio to plain", "NumPy path"), rows)


def sandwich():
    lines = {"plain": build("ten.parquet"), "`--sandwich`": build("ten.parquet", "--sandwich")}
    plain, kept = race(lines).values()
    row = cell(plain), cell(kept), kept.seconds / plain.seconds, 2.2
    show("`--sandwich`, on Parquet 5M x 10: seconds / peak MB", (*lines, "ratio", "target"), [row])


def absorbing(name, absorbed):
    formula = f"y ~ {'+'.join(f'x{j}' for j in range(1, 11))} | {' + '.join(absorbed)}"
    return f"sscp reg {dataset(f'{name}.parquet')} -f '{formula}' --format json"


def slopes(timing):
    return [row for row in json.loads(timing.output)["coefficients"] if row["term"][0] == "x"]


def effects():
    """Races whole regressions with three absorbed effects. Every line must find sscp's slopes."""
    rows, ratios = [], []
    for name, (absorbed, solver) in EFFECTS.items():
        line = absorbing(name, absorbed)
        others = {peer: script("peers", peer, f"{name}.parquet") for peer in (solver, "within_py")}
        times = race({"sscp": line, "cluster": f"{line} --cluster {absorbed[0]}"} | others)
        found = {peer: json.loads(times[peer].output) for peer in others}
        found["cluster"] = [row["estimate"] for row in slopes(times["cluster"])]
        for label, values in found.items():
            for row, value in zip(slopes(times["sscp"]), values, strict=True):
                assert abs(row["estimate"] - value) < 1e-4 * row["std_error"], (name, label)
        ours, fastest = times["sscp"].seconds, min(times[peer].seconds for peer in others)
        rows.append((name, *map(cell, times.values())))
        ratios.append((name, ours / fastest, times["cluster"].seconds / ours))
    header = ("", "sscp", "with `--cluster`", "pyfixest", "within-py")
    show("Three absorbed effects, 5M x 11: seconds / peak MB", header, rows)
    show("Ratios", ("", "sscp to fastest peer", "`--cluster` to plain"), ratios)


def effects_memory():
    """Ten times the rows, with the same levels and pairs of levels."""
    lines = {name: absorbing(name, EFFECTS["sales"][0]) for name in ("sales", "sales10")}
    small, large = race(lines, min(RUNS, 3)).values()
    row = "sales", cell(small), cell(large), large.megabytes / small.megabytes
    header = ("", "5M rows", "50M rows", "memory at 10 x rows")
    show("Absorbed effects: seconds / peak MB", header, [row])


def cache():
    """Each night one file is written again, so it is also young enough to be checksummed."""
    lake, rows, ratios = dataset("lake"), [], []
    for count, files in ((20, f"'{lake}/0[01]?.parquet'"), (200, lake)):
        line = f"sscp build -q {files} -o table.parquet"
        change = f"touch {lake}/010.parquet"
        lines = {
            "plain": line,
            "first run": f"rm -rf cold-sums; {line} --cache cold-sums",
            "one file changed": f"{change}; {line} --cache sums-{count}",
        }
        run(lines["one file changed"])
        times = race(lines)
        plain, first, nightly = (timing.seconds for timing in times.values())
        rows.append((count, *map(cell, times.values())))
        ratios.append((count, first / plain, nightly / plain))
    show("`--cache`, on Parquet files of 100k x 21: seconds / peak MB", ("files", *lines), rows)
    show("Ratios to a plain build", ("files", "first run", "one file changed"), ratios)


def methods():
    names = ("block", "columns", "whole", "rows")
    times = race({f"`{m}`": build("short.parquet", f"--method {m}") for m in names}, 3)
    rows = [(name, t[0], round(t[1])) for name, t in times.items()]
    show("`--method`, on Parquet 500k x 21", ("", "seconds", "peak MB"), rows)


def answers():
    for name, table in (("tall", "t21.csv"), ("wide", "t501.parquet"), ("widest", "t2000.parquet")):
        run(f"sscp build {dataset(f'{name}.parquet')} -o {table}")
    quick = {
        "`python -c 'import numpy'`": "python -c 'import numpy'",
        "`python -c 'import numpy, scipy.special'`": "python -c 'import numpy, scipy.special'",
        "`sscp --help`": "sscp --help",
        "`corr`, 21 variables, CSV": "sscp corr t21.csv",
        "`pca`, 21 variables, CSV": "sscp pca t21.csv",
        "`reg`, 21 variables, CSV": "sscp reg t21.csv -y y",
    }
    slow = {
        "`lasso`, 100 lambdas, 501 variables, Parquet": "sscp lasso t501.parquet -y y",
        "`reg`, 2,000 variables, Parquet": "sscp reg t2000.parquet -y y",
    }
    times = race(quick, 3 * RUNS) | race(slow, 3)
    show("From a saved table", ("", "seconds"), [(k, f"{t[0]:.3f}") for k, t in times.items()])


def windows():
    """Each line makes 1,000 fits, from the last of a table's 1,299 days."""
    rows = []
    for precision in ("double", "extended"):
        table = f"days-{precision}.parquet"
        run(f"sscp build -q {dataset('days.parquet')} --by day --precision {precision} -o {table}")
        fit = f"sscp reg {table} -y y --format csv --table fit"
        lines = {
            "separate": f"{fit} --where 'day >= 299'",
            "windows of 30": f"{fit} --where 'day >= 270' --rolling day --window 30",
            "windows of 300": f"{fit} --where 'day >= 0' --rolling day --window 300",
        }
        times = race(lines).values()
        assert all(timing.output.count("\n") == 1001 for timing in times)
        separate, short, long = (timing.seconds for timing in times)
        rows.append((precision, separate, short, long, short / separate, long / short))
    header = ("", *lines, "30 to separate", "300 to 30")
    show("1,000 fits of 21 variables: seconds", header, rows)


def factor():
    """Races whole factor analyses from the rows. Each peer must find sscp's uniquenesses."""
    name, rows = dataset("items.parquet"), []
    for extraction, peer in (("ml", "scikit_learn"), ("pa", "statsmodels")):
        line = f"sscp factor {name} -k 10 --extraction {extraction} --format json"
        ours, theirs = race({"sscp": line, peer: script("peers", f"factor_{peer}", name)}).values()
        loadings = json.loads(ours.output)["loadings"]
        for row, value in zip(loadings, json.loads(theirs.output), strict=True):
            assert abs(row["uniqueness"] - value) < 1e-3, peer
        ratio = ours.seconds / theirs.seconds
        rows.append((f"`{extraction}`", cell(ours), peer.replace("_", "-"), cell(theirs), ratio))
    header = ("", "sscp", "peer", "its time", "ratio")
    show("`factor -k 10`, on Parquet 20k x 500: seconds / peak MB", header, rows)


def principal_components(name):
    return f"sscp pca {dataset(name)} --vars embedding --cov -k 20 --format json"


def vectors():
    """Each peer must find sscp's eigenvalues. The slow lines are run once."""
    name = "vectors.parquet"
    line, longer = map(principal_components, (name, "vectors10.parquet"))
    exact = {
        f"polars {way}": script("peers", f"pca_polars_{way}", name) for way in ("batches", "eager")
    }
    times = race({"sscp": line} | exact, min(RUNS, 3))
    times["IncrementalPCA"] = run(script("peers", "pca_incremental", name))
    ours, rows = times.pop("sscp"), []
    for label, theirs in times.items():
        tolerance, target = (1e-9, 1.0) if label in exact else (0.05, 0.15)
        pairs = zip(
            json.loads(ours.output)["eigenvalues"][:20], json.loads(theirs.output), strict=True
        )
        assert all(abs(value / row["eigenvalue"] - 1) < tolerance for row, value in pairs), label
        rows.append((label, cell(ours), cell(theirs), ours.seconds / theirs.seconds, target))
    header = ("peer", "sscp", "the peer", "ratio", "target")
    show("`pca --cov -k 20`, on 200k float32 vectors of 768: seconds / peak MB", header, rows)
    assert run(f"{line} --threads 1").output == ours.output, "the threads changed the result"
    large = run(longer)
    row = cell(large), large.megabytes / ours.megabytes, 400
    show("Ten times the vectors", ("seconds / peak MB", "memory to 200k", "target MB"), [row])


def sparse():
    rows = []
    for count in (100_000, 1_000_000, 10_000_000):
        for density in (0.01, 0.05, 0.1, 0.25):
            line = script("kernels", "sparse_against_dense", count, density)
            ours, dense, stored, extra = json.loads(run(line).output)
            speed = f"{ours:.3f}", f"{dense:.3f}", f"{dense / ours:.1f}"
            rows.append((f"{count:,}", density, *speed, round(stored), round(extra)))
    header = ("rows", "density", "seconds", "dense, seconds", "speed-up", "input MB", "extra MB")
    show("Sparse input, 100 columns", header, rows)


def loo():
    line = script("kernels", "leave_one_out", dataset("classes.parquet"))
    ours, refit = json.loads(run(line).output)
    row = f"{ours:.4f}", refit, round(refit / ours)
    show("Leave-one-out, 5,000 x 20", ("seconds", "refitting, seconds", "speed-up"), [row])


BUILDS = (peers, pandas, shapes, scaling, gil, options, large_tables, groups, cache, methods)
OTHERS = (
    everyday,
    parquet,
    vectors,
    sandwich,
    effects,
    effects_memory,
    mixed,
    answers,
    fits,
    windows,
    factor,
    sparse,
    loo,
)
SECTIONS = {f.__name__: f for f in (*BUILDS, *OTHERS)}

if __name__ == "__main__":
    if unknown := {*sys.argv[1:]} - {*SECTIONS}:
        sys.exit(f"No section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
    FOLDER.mkdir(exist_ok=True)
    compileall.compile_dir(HERE.parent.parent / "sscp_cli", quiet=1)  # as an install would
    print(run("sscp --version").output, end="")
    print("BLAS:", json.loads(run(script("peers", "blas", "-")).output))
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()

"""Whole processes, run in turn. This process stays small, since a child inherits its peak."""

import os
import random
import shutil
import subprocess
import sys
import time
from itertools import chain
from pathlib import Path
from statistics import median
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
FOLDER = Path(os.environ.get("SSCP_BENCH_DATA", HERE.parent.parent / ".bench")).resolve()
RUNS = int(os.environ.get("SSCP_BENCH_RUNS", "5"))
# These pin OpenBLAS to other kernels than the processor's best, so no command here is given them.
BLAS_PINS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
ENV = {name: value for name, value in os.environ.items() if name not in BLAS_PINS}
ENV["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    written: float  # megabytes, to any file that is not in a tmpfs


def script(name, *arguments):
    return " ".join([f"python '{HERE / name}.py'", *map(str, arguments)])


def run(line):
    began = time.perf_counter()
    with subprocess.Popen(["bash", "-c", line], cwd=FOLDER, env=ENV, stdout=subprocess.PIPE) as job:
        output = job.stdout.read().decode()
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"Failed: {line}")
    seconds = time.perf_counter() - began
    return Timing(seconds, usage.ru_maxrss * 1024 / 1e6, output, usage.ru_oublock * 512 / 1e6)


def dataset(name):
    FOLDER.mkdir(exist_ok=True)
    if not (FOLDER / name).exists():
        shutil.rmtree(FOLDER / "unfinished", ignore_errors=True)
        run(script("datasets", ".", name))
        os.sync()
    return name


def race(lines, runs=RUNS):
    """The medians for each line, after one round that warms the page cache unless `runs` is 1.

    The order is shuffled, since whatever follows a process of many gigabytes runs slower.
    """
    rng, times = random.Random(0), {name: [] for name in lines}
    for _ in range(runs + (runs > 1)):
        for name in rng.sample(list(lines), len(lines)):
            times[name].append(run(lines[name]))
    columns = {name: zip(*own[-runs:]) for name, own in times.items()}
    return {
        name: Timing(median(seconds), median(peaks), outputs[0], median(written))
        for name, (seconds, peaks, outputs, written) in columns.items()
    }


def show(title, header, rows):
    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)

"""Whatever happens to a folder of logs, update ends with the table of the rows written."""

import bz2
import datetime
import gzip
import lzma
import os
import random
import shutil
import threading
import time
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_moments

import sscp_cli

PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
SCHEMES = ["log.csv.{age}", "log.{age}.csv", "log.csv-{date}", "log-{date}.csv"]


class Folder:
    """A live log, its rotations and other files. Nothing is lost before update has seen it."""

    def __init__(self, seed):
        self.rng, self.rows, self.pending, self.names = random.Random(seed), [], b"", 0
        self.comments = self.rng.choice([b"", b"# logger 7\n# volts\n# 1 Hz\n# ok\n"])
        self.keep = self.rng.choice([1, 2, 4])
        self.scheme = self.rng.choice(SCHEMES)
        self.loses_header = self.rng.random() < 0.5
        self.columns, self.rotations, self.day = "xy", 0, 0
        os.mkdir("in")
        Path("in/log.csv").write_bytes(self.header)
        self.append()

    @property
    def header(self):
        return self.comments + ",".join(self.columns).encode() + b"\n"

    def lines(self):
        new = [(self.rng.random(), self.rng.gauss(5, 2)) for _ in range(self.rng.randint(3, 40))]
        self.rows += new
        step = 1 if self.columns == "xy" else -1
        return "".join("{!r},{!r}\n".format(*row[::step]) for row in new).encode()

    def write(self, count):
        with open("in/log.csv", "ab") as log:
            log.write(self.pending[:count])
        self.pending = self.pending[count:]

    def append(self):
        self.pending += self.lines()
        self.write(len(self.pending))

    def partial_write(self):
        self.pending += self.lines()
        self.write(self.rng.randrange(len(self.pending)))

    def rotated(self, age):
        date = datetime.date(2026, 1, 1) + datetime.timedelta(self.day - age)
        return "in/" + self.scheme.format(age=age, date=f"{date:%Y%m%d}")

    def quiet_day(self):
        """A rotation after which nothing is written yet."""
        self.write(len(self.pending))
        if self.rotations == self.keep:
            self.update()
        names = [self.rotated(age) for age in range(self.keep + 1)]
        self.rotations, self.day = self.rotations + 1, self.day + 1
        for age in range(self.keep, 0, -1):
            for ending in ("", *PACKERS):
                if (path := Path(names[age] + ending)).exists():
                    path.unlink() if age == self.keep else path.rename(
                        self.rotated(age + 1) + ending
                    )
        self.rng.choice([os.rename, shutil.copy])("in/log.csv", self.rotated(1))
        if self.loses_header and self.rng.random() < 0.7:
            Path("in/log.csv").write_bytes(b"")
        else:
            self.columns = self.rng.choice(["xy", "yx"])
            Path("in/log.csv").write_bytes(self.header)

    def rotate(self):
        self.append()
        self.quiet_day()
        self.append()

    def pick(self, pattern):
        return self.rng.choice(sorted(Path("in").glob(pattern)) or [None])

    def new_name(self):
        self.names += 1
        return f"in/other{self.names}"

    def new_file(self):
        Path(self.new_name()).write_bytes(self.header + self.lines())

    def compress(self):
        if (path := self.pick("*[0-9]*")) is not None and path.suffix not in PACKERS:
            ending = self.rng.choice(list(PACKERS))
            Path(f"{path}{ending}").write_bytes(PACKERS[ending](path.read_bytes()))
            shutil.copystat(path, f"{path}{ending}")
            path.unlink()

    def copy(self):
        if self.loses_header:
            self.update()  # under a name of its own, a copy has no predecessor
        path = self.pick("*")
        shutil.copy(path, self.new_name() + (path.suffix if path.suffix in PACKERS else ""))

    def rename(self):
        if (path := self.pick("other*")) is not None:
            path.rename(self.new_name() + path.suffix)

    def delete(self):
        self.update()
        if (path := self.pick("other*")) is not None:
            path.unlink()

    def update(self):
        self.rotations = 0
        return sscp_cli.update("state.csv", "in")


@pytest.mark.parametrize("seed", range(40))
def test_any_order_of_events(seed):
    folder = Folder(seed)
    events = (
        "append partial_write rotate quiet_day compress copy rename delete new_file update update"
    )
    for _ in range(40):
        getattr(folder, folder.rng.choice(events.split()))()
    folder.append()
    table = folder.update()
    assert table.moments.n == table.counts.used == len(folder.rows)
    assert_moments(table.moments, pd.DataFrame(folder.rows, columns=["x", "y"]))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("block", [None, 4096])
def test_a_writer_at_work(packed, block):
    rows, done = np.random.default_rng(0).random((60_000, 2)), threading.Event()
    lines = [b"x,y\n", *(f"{x!r},{y!r}\n".encode() for x, y in rows.tolist())]
    writes = [b"".join(lines[i : i + 100]) for i in range(0, len(lines), 100)]
    if packed:
        packer = zlib.compressobj(1, wbits=31)
        writes = [packer.compress(w) + packer.flush(zlib.Z_SYNC_FLUSH) for w in writes]
        writes.append(packer.flush())
    if block:
        whole = b"".join(writes)
        writes = [whole[i : i + block] for i in range(0, len(whole), block)]

    def writer():
        with open("log", "ab", buffering=0) as log:
            for data in writes:
                log.write(data)
                time.sleep(0.001)
        done.set()

    Path("log").touch()
    threading.Thread(target=writer).start()
    while not done.is_set():
        if (table := sscp_cli.update("state.csv", "log")) is not None:
            np.testing.assert_allclose(table.moments.mean, rows[: int(table.moments.n)].mean(0))
    assert_moments(sscp_cli.update("state.csv", "log").moments, pd.DataFrame(rows, columns=[*"xy"]))

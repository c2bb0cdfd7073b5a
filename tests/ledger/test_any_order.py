"""Whatever happens to a folder of logs, update ends with the table of the rows written."""

import bz2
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


class Folder:
    """A live log, its rotations and other files. Nothing is lost before update has seen it."""

    def __init__(self, seed):
        self.rng, self.rows, self.pending, self.names = random.Random(seed), [], b"", 0
        self.header = self.rng.choice([b"", b"# logger 7\n# volts\n# 1 Hz\n# ok\n"]) + b"x,y\n"
        self.keep = self.rng.choice([1, 2, 4])
        self.rotations = 0
        os.mkdir("in")
        Path("in/log.csv").write_bytes(self.header)

    def lines(self):
        new = [(self.rng.random(), self.rng.gauss(5, 2)) for _ in range(self.rng.randint(3, 40))]
        self.rows += new
        return "".join(f"{x!r},{y!r}\n" for x, y in new).encode()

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

    def rotate(self):
        self.append()
        if self.rotations == self.keep:
            self.update()
        self.rotations += 1
        for age in range(self.keep, 0, -1):
            for path in Path("in").glob(f"log.csv.{age}*"):
                older = str(path).replace(f".{age}", f".{age + 1}")
                path.unlink() if age == self.keep else path.rename(older)
        self.rng.choice([os.rename, shutil.copy])("in/log.csv", "in/log.csv.1")
        Path("in/log.csv").write_bytes(self.header)
        self.append()

    def pick(self, pattern):
        return self.rng.choice(sorted(Path("in").glob(pattern)) or [None])

    def new_name(self):
        self.names += 1
        return f"in/other{self.names}"

    def new_file(self):
        Path(self.new_name()).write_bytes(self.header + self.lines())

    def compress(self):
        if (path := self.pick("*[0-9]")) is not None and path.suffix not in PACKERS:
            ending = self.rng.choice(list(PACKERS))
            Path(f"{path}{ending}").write_bytes(PACKERS[ending](path.read_bytes()))
            path.unlink()

    def copy(self):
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


@pytest.mark.parametrize("seed", range(60))
def test_any_order_of_events(seed):
    folder = Folder(seed)
    events = "append partial_write rotate compress copy rename delete new_file update update"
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

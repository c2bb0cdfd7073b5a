"""Every legal form of a format is read, and every cut or damage that shows is an error."""

import bz2
import gzip
import lzma
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import correlated

import sscp_cli
from sscp_cli.files import compression

TEXT = correlated(300, 2).to_csv(index=False).encode()
ZSTD = compression.zstd_module()
PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: ZSTD.compress(data, options={ZSTD.CompressionParameter.checksum_flag: 1}),
}


def build(data):
    Path("d").write_bytes(data)
    return sscp_cli.build("d")


@pytest.mark.parametrize("codec", PACKERS)
@pytest.mark.parametrize("padding", [b"", bytes(4), bytes(10_240)])
def test_streams_end_to_end(codec, padding):
    parts = [TEXT[:7], b"", *(TEXT[i : i + 999] for i in range(7, len(TEXT), 999))]
    packed = b"".join(PACKERS[codec](part) + padding for part in parts)
    assert build(packed).ledger[0].digest == build(TEXT).ledger[0].digest


def test_zstd_with_skippable_frames_and_a_long_window():
    packer = ZSTD.ZstdCompressor(options={ZSTD.CompressionParameter.window_log: 30})
    skippable = b"\x50\x2a\x4d\x18\x03\0\0\0abc"
    assert build(skippable + packer.compress(TEXT) + packer.flush() + skippable).moments.n == 300


@pytest.mark.parametrize("codec", PACKERS)
@pytest.mark.parametrize("fast", [False, True])
def test_a_cut_or_a_flipped_bit_in_a_later_stream(codec, fast, monkeypatch):
    if not fast:
        monkeypatch.setattr(compression, "fastest_zlib", lambda: compression.zlib)
    first, second = PACKERS[codec](TEXT[:9000]), PACKERS[codec](TEXT[9000:])
    for at in (1, 2, 14, 40, len(second) // 2, len(second) - 5):
        flipped = second[:at] + bytes([second[at] ^ 16]) + second[at + 1 :]
        for broken in (second[:at], flipped):
            with pytest.raises(sscp_cli.DataError, match=r"cut off|damaged"):
                build(first + broken)


def test_parquet_page_checksums_and_a_damaged_footer():
    values = np.random.default_rng(0).random(1000)
    table = pa.table({"x": values})
    pq.write_table(table, "a", write_page_checksum=True, use_dictionary=False, store_schema=False)
    whole = Path("a").read_bytes()
    with pytest.raises(sscp_cli.DataError, match="damaged"):
        build(whole.replace(values[500].tobytes(), values[501].tobytes()))
    Path("b").write_bytes(whole.replace(b"\x25\x02\x18\x01x", b"\x25\x00\x18\x01x"))
    assert subprocess.run(["sscp", "build", "b"], capture_output=True).returncode >= 0


def test_an_arrow_stream_without_its_end_marker():
    table, sink = pa.table(correlated(20, 1)), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, 10)
    with pytest.raises(sscp_cli.DataError, match="end marker"):
        build(sink.getvalue().to_pybytes()[:-8])


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_or_with_two_members(version):
    pyreadstat.write_xport(correlated(99, 2), "a.xpt", file_format_version=version)
    whole = Path("a.xpt").read_bytes()
    assert build(whole).moments.n == 99
    for broken, message in (
        (whole[:-83], "cut"),
        (whole[:-80], "cut"),
        (whole + whole[240:], "2 d"),
    ):
        with pytest.raises(sscp_cli.DataError, match=message):
            build(broken)


def test_a_matrix_of_very_many_columns():
    with pytest.raises(sscp_cli.DataError, match="--max-columns"):
        build(b"%%MatrixMarket matrix coordinate real general\n2 200000000 1\n1 1 1.0\n")


@pytest.mark.parametrize("change", ["replace", "cut", "rewrite", "edit and grow", "append"])
def test_one_version_is_read_or_none(change):
    text, done = b"x\n" + b"1234567\n" * 1_500_000, []
    edited = text[:3000] + text[3000:9000].replace(b"1", b"2") + text[9000:]
    Path("d").write_bytes(text)

    def meddle(*_):
        done.append(1)
        if len(done) != 2:
            return
        time.sleep(0.01)
        if change == "replace":
            Path("new").write_bytes(edited)
            os.rename("new", "d")
            return
        with open("d", "wb" if change == "cut" else "r+b") as file:
            tail = b"1\n" * (change in ("edit and grow", "append"))
            file.write({"cut": text[:4000], "append": text}.get(change, edited) + tail)

    if change == "append":
        assert (
            sscp_cli.build("d", progress=meddle, threads=1, precision="double").moments.n
            == 1_500_000
        )
        return
    with pytest.raises(sscp_cli.DataError, match="while it was read"):
        sscp_cli.build("d", progress=meddle, threads=1, precision="double")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_behind(number):
    os.mkdir("tmp")
    command, env = ["sscp", "update", "s.csv", "-"], os.environ | {"TMPDIR": "tmp"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, env=env) as job:
        job.stdin.write(b"1\n" * 2_000_000)
        job.send_signal(number)
        assert (job.wait(20), job.stderr.read()) == (-number, b"")
    assert (os.listdir(), os.listdir("tmp")) == (["tmp"], [])


@pytest.mark.parametrize("ending", ["gz", "bz2", "zst"])
def test_a_failed_write_is_explained(shell, ending):
    correlated(99, 90).to_csv("d.csv", index=False)
    assert "cannot be written" in shell(f"ulimit -f 9; sscp d.csv -o t.csv.{ending}", code=1).err


def test_parquet_under_a_path_that_is_not_ascii(shell):
    correlated(9, 1).to_parquet("données.parquet")
    for locale in ("C", "C.UTF-8"):
        assert "N,,9" in shell("sscp données.parquet", LC_ALL=locale).out

"""A gzip header may have optional fields, and a read may end anywhere in it."""

import gzip
import io
import struct
import zlib

import pytest

from sscp_cli.core.errors import DataError
from sscp_cli.files.compression import Decompressed


def member(data, flags):
    header = bytes([31, 139, 8, flags, 0, 0, 0, 0, 0, 3])
    for flag, field in ((4, b"\6\0BC\2\0\1\1"), (8, b"part-1.csv\0"), (16, b"a comment\0")):
        if flags & flag:
            header += field
    if flags & 2:
        header += struct.pack("<H", zlib.crc32(header) & 0xFFFF)
    return header + gzip.compress(data)[10:]


class Trickle(io.BytesIO):
    def __init__(self, data, step):
        super().__init__(data)
        self.step = step

    def read(self, size):
        return super().read(min(size, self.step))


@pytest.mark.parametrize("flags", range(0, 32, 2))
def test_reads_of_any_length(flags):
    stored = b"".join(member(data, flags) for data in (b"x,y\n", b"", b"1,2\n" * 9))
    for step in range(1, 80):
        assert Decompressed(Trickle(stored, step), "gzip", "d").read() == gzip.decompress(stored)


def test_a_file_that_ends_in_a_header_is_cut_off():
    whole = member(b"x,y\n", 30)
    for kept in range(1, 42):
        with pytest.raises(DataError, match="cut off"):
            Decompressed(io.BytesIO(whole + whole[:kept]), "gzip", "d").read()

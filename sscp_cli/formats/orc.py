"""ORC files, read a stripe at a time."""

import io
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.orc

from sscp_cli.core.errors import DataError, listing, warn
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow import Batches
from sscp_cli.formats.source import Request
from sscp_cli.table.read_options import ReadOptions


class Orc(Batches):
    """An ORC file."""

    reads_by_place = True

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.source = source
        with source.arrow_file() as file:
            super().__init__(source.name, pyarrow.orc.ORCFile(file).schema, options)

    def batches(self, request: Request) -> Iterator[Any]:
        # By number, since the reader takes a name with a dot in it for a nested field.
        wanted = set(request.columns)
        places = [i for i, name in enumerate(self.fields) if name in wanted]
        with self.source.arrow_file() as file:
            reader = pyarrow.orc.ORCFile(file)
            for stripe in range(reader.nstripes):
                try:
                    batch = reader.read_stripe(stripe, places)
                except pa.ArrowInvalid as error:
                    if "out of range for nanosecond" not in str(error):
                        raise
                    times = [f.name for f in reader.schema if pa.types.is_timestamp(f.type)]
                    raise DataError(
                        f"{self.name}: a time in {listing(n for n in times if n in wanted)} is "
                        "outside the years 1677 to 2262, which cannot be read from ORC.\n"
                        "Store it as a date, or write Parquet."
                    ) from error
                if doubtful := _find_wrapped_times(batch):
                    warn(
                        f"{self.name}: this PyArrow misreads times outside the years 1677 to 2262, "
                        f"and {listing(doubtful)} may hold some. Upgrade PyArrow."
                    )
                yield batch


def _find_wrapped_times(batch: Any) -> list[str]:
    """The columns of times that this PyArrow may have misread.

    A far time that wraps around gains digits beyond its microseconds.
    """
    times = [field.name for field in batch.schema if pa.types.is_timestamp(field.type)]
    if not times or notices_far_times():
        return []
    ticks = (batch[name].drop_null().cast(pa.int64()).to_numpy() for name in times)
    return [name for name, nanoseconds in zip(times, ticks) if (nanoseconds % 1000).any()]


@cache
def notices_far_times() -> bool:
    """Whether this PyArrow refuses a time that nanoseconds cannot hold."""
    file = io.BytesIO()
    pyarrow.orc.write_table(pa.table({"time": [datetime(9999, 12, 31)]}), file)
    try:
        pyarrow.orc.read_table(pa.BufferReader(file.getvalue()))
    except pa.ArrowInvalid:
        return True
    return False

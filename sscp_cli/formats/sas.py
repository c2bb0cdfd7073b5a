"""SAS data sets and transport files, read in chunks through pyreadstat."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sscp_cli.core.errors import require
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow import Batches
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.sas_transport import check_transport
from sscp_cli.formats.source import Request

# The library reopens the file for each chunk, so chunks are large.
CHUNK_CELLS = 2_000_000


class Sas(Batches):
    """A SAS data set or transport file."""

    def __init__(self, source: Input, options: ReadOptions, transport: bool) -> None:
        self.source, self.transport, self.options = source, transport, options
        if transport:
            check_transport(source)
        types = self._read(metadataonly=True)[1].readstat_variable_types
        self.types = {n: pa.string() if t == "string" else pa.float64() for n, t in types.items()}
        super().__init__(source.name, pa.schema(self.types), options)

    def _read(self, **how: Any) -> Any:
        library = require("pyreadstat", "sas", "pyreadstat")
        return (library.read_xport if self.transport else library.read_sas7bdat)(
            self.source.local_path(),
            output_format="dict",
            disable_datetime_conversion=True,
            encoding=self.options.encoding,
            **how,
        )

    def batches(self, request: Request) -> Iterator[Any]:
        names = request.columns
        step = max(CHUNK_CELLS // len(names), 1)
        offset, rows = 0, step
        while rows == step:
            data = self._read(usecols=names, row_offset=offset, row_limit=step)[0]
            batch = pa.record_batch(
                {name: pa.array(data[name], self.types[name]) for name in names}
            )
            offset, rows = offset + batch.num_rows, batch.num_rows
            yield batch
        self.source.check_unchanged()

"""Python's CSV parser, for cells longer than it allows by default."""

import importlib.util
from collections.abc import Iterable, Iterator
from typing import Any

LONGEST_CELL = 64 << 20


def _load_private_parser() -> Any:
    """A second instance of the module behind `csv`.

    `csv.field_size_limit` holds for the whole process, so even raising it for a moment would show
    in a caller's other threads. Each instance of the module has a limit of its own.
    """
    spec = importlib.util.find_spec("_csv")
    assert spec is not None
    assert spec.loader is not None
    parser = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.field_size_limit(LONGEST_CELL)
    return parser


_PARSER = _load_private_parser()


def csv_rows(lines: Iterable[str], **dialect: Any) -> Iterator[list[str]]:
    """As `csv.reader`, but it neither heeds nor changes `csv.field_size_limit`."""
    rows: Iterator[list[str]] = _PARSER.reader(lines, **dialect)
    return rows

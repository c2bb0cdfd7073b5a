"""Binary files are called so, and JSON Lines are found below comments."""

from pathlib import Path

import numpy as np
import pytest
from support import close

import sscp_cli
from sscp_cli import DataError

ROWS = '{"a":1,"b":2}\n{"a":2,"b":5}\n{"a":6,"b":8}\n'


@pytest.mark.parametrize(
    "content, says",
    [
        (b"checksumDUCK" + (68).to_bytes(8, "little") + bytes(5000), "DuckDB database"),
        (b"checksumDUCK" + (999).to_bytes(8, "little") + bytes(5000), "DuckDB database"),
        (b"MAGIC" + bytes(5000), "binary"),
        (np.arange(1.0, 9).tobytes(), "not text"),
        (np.arange(500, dtype="<i2").tobytes(), "binary"),
    ],
    ids=range(5),
)
def test_a_binary_file_is_named_as_such(content, says):
    Path("d").write_bytes(content)
    with pytest.raises(DataError, match=says):
        sscp_cli.build("d")


@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
@pytest.mark.parametrize(
    "content", [bytes(99) + b"a,b\n1,2\n5,8\n", "a,b\n1,2\n5,8\n".encode("utf-16-le")]
)
def test_text_with_zeros_is_still_text(content):
    Path("d").write_bytes(content)
    close(sscp_cli.build("d").moments.mean, [3, 5])


@pytest.mark.parametrize(
    "text, options",
    [
        ("# exported\n\n# on Friday\n" + ROWS + "# end\n", {}),
        ("// exported\r\n" + ROWS.replace("\n", "\r\n"), {}),
        ("\n" * 5000 + ROWS, {}),
        ("# a long note\n" * 900 + ROWS, {}),
        ("% exported\n" + ROWS, {"comment": "%"}),
        ("Sales\nby day\n" + ROWS, {"skip": 2}),
        ('{"a":100,"b":100}\n' + ROWS, {"skip": 1}),
        ("# top\n" + ROWS.replace("\n", "\n# between\n") + ROWS, {"nrows": 3}),
    ],
    ids=range(8),
)
def test_json_lines_below_comments(text, options):
    Path("d").write_bytes(text.encode())
    moments = sscp_cli.build("d", **options).moments
    close([moments.n, *moments.mean], [3, 3, 5])


def test_lines_are_numbered_from_above_the_comments():
    Path("d").write_text("# one\n# two\n" + ROWS + "oops\n" + ROWS)
    with pytest.raises(DataError, match="line 6 is not a JSON object"):
        sscp_cli.build("d")

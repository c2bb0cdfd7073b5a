"""A wheel that any Python builds must run on 3.11, whose rules the later headers relax."""

import re

import pytest
from support import ROOT

SOURCES = sorted((ROOT / "sscp_cli/kernels").glob("*.[ch]"))
UNPORTABLE = {
    # The headers of 3.13 no longer send these formats to the functions that 3.11 has for them.
    "a format with #": r'"[^"\n]*[syzuUZt]#[^"\n]*"',
    # From 3.12, some headers return these without the reference that 3.11 counts on.
    "a constant that is taken to be immortal": r"Py_RETURN_\w+",
}


@pytest.mark.parametrize("kind", UNPORTABLE)
def test_the_c_has_nothing_that_depends_on_the_headers(kind):
    assert SOURCES
    found = {path.name: re.findall(UNPORTABLE[kind], path.read_text()) for path in SOURCES}
    assert {name: uses for name, uses in found.items() if uses} == {}

"""What stands above the first object of JSON Lines: skipped lines, comments and blank lines."""

from __future__ import annotations

import re
from typing import NamedTuple

from sscp_cli.table.read_options import ReadOptions

OBJECT = re.compile(rb'[\s\x1e]*\{[ \t]*(?:"(?:[^"\\\n]|\\.)*"[ \t]*:|\}\s*[\r\n{])')
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_USUAL_MARKS = (b"#", b"//", b"--")
_EARLY_LINES = 50


class Preamble(NamedTuple):
    """Its `length` in bytes and in `lines`, and the mark of the file's comments, if it has any."""

    length: int
    lines: int
    comment: bytes | None


def preamble_of(head: bytes, options: ReadOptions) -> Preamble:
    r"""The lines of --skip, and then any comments with the blank lines among them.

    >>> preamble_of(b'# exported\n\n{"a": 1}\n', ReadOptions())
    Preamble(length=11, lines=1, comment=b'#')
    """
    given = None if options.comment in (None, "", "none") else str(options.comment).encode()
    marks = (given,) if given else () if options.comment else _USUAL_MARKS
    found = Preamble(0, 0, given)
    for number, line in enumerate(_LINE.finditer(head), 1):
        text = line[0].strip()
        if number <= (options.skip or 0):
            found = Preamble(line.end(), number, given)
        elif mark := next(filter(text.startswith, marks), None):
            found = Preamble(line.end(), number, mark)
        elif text:
            break
    return found


def first_object_line(head: bytes) -> int | None:
    """The number of lines above the first that starts an object, if that is an early one."""
    lines = enumerate(head.splitlines()[:_EARLY_LINES])
    return next((number for number, line in lines if OBJECT.match(line)), None)

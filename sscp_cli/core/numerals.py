"""Numbers as people write them, and the words that stand for a missing one."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from sscp_cli.core.spelling import trim

# Missing in any column of a text file.
MISSING_LABELS = (
    *("", ".", "?", "\\N"),
    *("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL"),
)
# Missing, in any case, where a number is expected.
MISSING_NUMBERS = frozenset(
    [word.lower() for word in MISSING_LABELS]
    + ["none", "#na", "-nan", "+nan", *(f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz")]
)
PLAIN = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
is_plain_number = re.compile(PLAIN).fullmatch
_PADDED = re.compile(r"\n *0[0-9]+ *\n")
_DASH_FOR_ZERO = re.compile(r"[$€£¥₹] *-|- *[$€£¥₹]")
_BRACKETED = re.compile(r"([$€£¥₹]?) *\((.*)\)")
_TRUTHS = {"true": 1.0, "false": 0.0}
_ANSWERS = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{thousands} '’])(?:[0-9]{{2,3}}(?P=gap))*[0-9]{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<money>(?:[$€£¥₹] *)?)(?P<late>[-+]?)(?=[{decimal}]?[0-9])"
        rf"(?P<whole>{grouped}|[0-9]*)(?:[{decimal}](?P<part>[0-9]*))?"
        rf"(?:[eEdD](?P<power>[-+]?[0-9]{{1,4}}))?(?P<unit> ?[%$€£¥₹])?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(text: str, na: Collection[str]) -> bool:
    return text in na or text.lower() in MISSING_NUMBERS


def read_number(text: str, decimal: str, answers: bool = False) -> tuple[float, str] | None:
    """The value and its unit, or None. With `answers`, yes and no count as booleans.

    >>> read_number("1.234,5", ","), read_number("12%", "."), read_number("12..5", ".")
    ((1234.5, ''), (0.12, '%'), None)
    """
    lower = text.lower()
    if lower in _TRUTHS or (answers and lower in _ANSWERS):
        return (_TRUTHS | _ANSWERS)[lower], "bool"
    if lower.lstrip("+-") in ("inf", "infinity"):
        return float("inf"), ""
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return None  # a superscript or a fraction, which normalising would turn into digits
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if _DASH_FOR_ZERO.fullmatch(text):
        return 0.0, ""  # as Excel's accounting format shows zero
    bracketed = _BRACKETED.fullmatch(text)
    found = _GRAMMARS[decimal].fullmatch(f"-{bracketed[1]}{bracketed[2]}" if bracketed else text)
    if not found or (found["sign"] and found["late"]):
        return None
    percent = (found["unit"] or "").endswith("%")
    whole = found["whole"].replace(found["gap"] or " ", "")
    power = int(found["power"] or 0)
    if percent:
        power -= 2
    value = float(f"{found['sign']}{found['late']}0{whole}.{found['part'] or ''}e{power}")
    return value, "%" if percent else ""


def any_padded(cells: Iterable[str]) -> bool:
    """Whether some cell is a code of digits with a leading zero, such as 007."""
    return bool(_PADDED.search("\n".join(["", *cells, ""])))


def looks_numeric(cell: str) -> bool:
    text = trim(cell)
    return bool(read_number(text, ".") or read_number(text, ","))


def is_word(cell: str, na: Collection[str] = ()) -> bool:
    """Whether a cell is neither a number nor missing."""
    return not looks_numeric(cell) and not is_missing(trim(cell), na)

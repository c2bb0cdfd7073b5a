"""Dates in spellings other than ISO, whose text does not sort as they do."""

import re

from sscp_cli.core.spelling import ISO_DATE

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY, _YEAR = "[0-3]?[0-9]", "(?:[0-9]{4}|[0-9]{2})"
_DATE_SHAPES = (
    rf"{_DAY}[-/]{_DAY}[-/]{_YEAR}",
    rf"{_DAY}\. ?{_DAY}\. ?[0-9]{{4}}|[0-3][0-9]\.[01][0-9]\.[0-9]{{2}}",
    rf"[12][0-9]{{3}}[-/.][01]?[0-9][-/.]{_DAY}",
    r"[01]?[0-9][-/][12][0-9]{3}",
    rf"{_DAY}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,.]*{_YEAR}",
    rf"{_MONTH}[-/ .]+(?:{_DAY}(?:st|nd|rd|th)?[-/ ,]+)?{_YEAR}",
)
_ANY_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:{'|'.join(_DATE_SHAPES)})(?:$|[ T:,])",
    re.IGNORECASE,
)


def is_other_date(text: str) -> bool:
    """Whether text looks like a date, but not an ISO date."""
    return bool(_ANY_DATE.match(text)) and not ISO_DATE.fullmatch(text)

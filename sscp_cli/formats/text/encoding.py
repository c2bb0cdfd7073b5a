"""Which encoding a text input is in."""

import codecs

from sscp_cli.core.errors import DataError, UsageError, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(head: bytes) -> str | None:
    """The codec that a byte-order mark declares."""
    return next((codec for mark, codec in _MARKS if head.startswith(mark)), None)


def detect_encoding(
    head: bytes, given: str | None, name: str, delimiter: str | None = None
) -> str | None:
    """The codec to convert from, or None for bytes that can be parsed as they are."""
    found = marked_encoding(head)
    if found is None and given:
        try:
            "".encode(given)
        except LookupError:
            raise UsageError(
                f"--encoding {quote(given)} is not known. Try cp1252 or utf-16."
            ) from None
        found = codecs.lookup(given).name
        found += "-le" if found in ("utf-16", "utf-32") else ""
    sample = head[:4096]
    if found is None and sample.count(0) > len(sample) // 4:
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        found = "utf-16-le" if odd > 8 * even else "utf-16-be" if even > 8 * odd else None
    if found is None and _is_binary(sample, delimiter):
        raise DataError(
            f"{name} is not text, nor any format that sscp reads.\n"
            "Name its --encoding or --input-format, or convert it to CSV or Parquet."
        )
    return None if found in ("utf-8", "utf-8-sig") else found


def _is_binary(sample: bytes, delimiter: str | None) -> bool:
    """Whether it is full of control characters, other than those that Hive separates values by."""
    controls = {*range(1, 9), *range(14, 26)} - {ord(delimiter or " ")}
    lines = sample.splitlines()
    if len({line.count(1) for line in lines[:-1] or lines}) == 1 and 1 in lines[0]:
        controls -= {1, 2, 3}
    count = len(sample) - len(sample.translate(None, bytes(controls)))
    return count > 2 + len(sample) // 50

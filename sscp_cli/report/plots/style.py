"""Our settings for matplotlib, which keeps them, like Python's warning filters, in one global."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "sscp",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_DRAWING = threading.RLock()


@contextlib.contextmanager
def our_style() -> Iterator[None]:
    """Draw with our settings, one thread at a time.

    `rc_context` would put back every setting, even one that another thread has changed meanwhile.
    """
    with _DRAWING:
        before = {name: matplotlib.rcParams[name] for name in _SETTINGS}
        try:
            matplotlib.rcParams.update(_SETTINGS)
            yield
        finally:
            matplotlib.rcParams.update(before)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings that matplotlib addresses to this package, such as one for each glyph.

    `catch_warnings` would hide those of other threads too, so one narrow filter is added instead.
    """
    warnings.filterwarnings("ignore", module=r"sscp_cli\.report\.plots$")
    filters: Any = warnings.filters
    ours = filters[0]
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with contextlib.suppress(ValueError):  # another thread has reset the filters
            filters.remove(ours)


def lacks_glyphs(figure: Any) -> bool:
    """Whether some text has a character that is in none of its fonts."""
    for text in figure.findobj(Text):
        if text.get_visible() and not text.get_text().isascii():
            missing = set(text.get_text()) - {"\n"}
            for font in _fonts(text):
                missing = {letter for letter in missing if not font.get_char_index(ord(letter))}
            if missing:
                return True
    return False


def _fonts(text: Any) -> Iterator[Any]:
    for family in text.get_fontfamily():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        yield get_font(findfont(properties))

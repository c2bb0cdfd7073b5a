"""Any text as LaTeX that pdflatex compiles with no package loaded."""

from __future__ import annotations

import re
import unicodedata

from sscp_cli.core.errors import visible

# A character is shown if the engine or the document knows it, and otherwise as its code.
FALLBACK = r"\sscpchar"
FALLBACK_DEFINITION = (
    r"\providecommand{\sscpchar}[2]{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[U+#2]}\fi\fi}" + "\n"
)
_ASCII = (
    {character: "\\" + character for character in "&%$#_{}"}
    # In braces, since after the end of a row these would be read as its options.
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\ensuremath{\sim}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",
    }
)
_SMALL_GREEK = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o "
    r"\pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi \omega \epsilon \vartheta \phi"
)
_CAPITAL_GREEK = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi "
    r"\Omega"
)
_SIGNS = (
    r"\leq \geq \leq \geq \neq \approx \equiv \sim \propto \ll \gg - \mp \cdot \cdot \ast \infty "
    r"\surd \sum \prod \int \partial \nabla \Delta \in \notin \cap \cup \subset \subseteq "
    r"\emptyset \wedge \vee \perp \leftrightarrow \Rightarrow {}^\prime {}^{\prime\prime}"
)
_MATH = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψωϵϑϕ", _SMALL_GREEK.split(), strict=True)),
    **{
        letter: rf"\mathrm{{{name}}}" if name.isalpha() else name
        for letter, name in zip("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _CAPITAL_GREEK.split(), strict=True)
    },
    **dict(zip("≤≥⩽⩾≠≈≡∼∝≪≫−∓∙⋅∗∞√∑∏∫∂∇∆∈∉∩∪⊂⊆∅∧∨⊥↔⇒′″", _SIGNS.split(), strict=True)),
    **{small: f"{{}}^{{{plain}}}" for small, plain in zip("⁰⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0456789+-n")},
    **{small: f"{{}}_{{{plain}}}" for small, plain in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-")},
}
# What LaTeX knows, but only in the T1 font encoding.
_T1_NAMES = (
    "DH dh TH th DJ dj NG ng guillemotleft guillemotright guilsinglleft guilsinglright "
    "quotesinglbase quotedblbase"
)
_T1 = dict(zip("ÐðÞþĐđŊŋ«»‹›‚„", _T1_NAMES.split(), strict=True))
_OGONEK, _ACUTE = "\u0328", "\u0301"
# The letters and signs of Western and Central Europe, but for a few that LaTeX lacks.
_PLAIN = re.compile("(?![ĦħĸĿŀŉŦŧſ])[ -\u017f]")


def escape(text: str) -> str:
    spelled = "".join(map(_character, unicodedata.normalize("NFC", visible(text))))
    return re.sub("-(?=-)", "-{}", spelled)


def _character(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", character))
    if character in _ASCII:
        return _ASCII[character]
    if character in _MATH:
        return rf"\ensuremath{{{_MATH[character]}}}"
    if base in _MATH and marks == [_ACUTE]:
        return rf"\ensuremath{{\acute{{{_MATH[base]}}}}}"
    if character in _T1:
        return rf"\UseTextSymbol{{T1}}{{\{_T1[character]}}}"
    if character == "˛" or marks == [_OGONEK]:
        return rf"\UseTextAccent{{T1}}{{\k}}{{{base if marks else ''}}}"
    if _PLAIN.match(character):
        return character
    return f"{FALLBACK}{{{character}}}{{{ord(character):04X}}}"

"""Choosing among a regression's coefficients by name."""

from __future__ import annotations

from sscp_cli.language.names import Finder, Names
from sscp_cli.report.labels import factors_of


def matching_terms(finder: Finder, asked: Names, flag: str = "") -> list[str]:
    """In the order asked for. A class, or a product with one, stands for its levels."""
    chosen: list[str] = []
    for name in finder.split(asked):
        levels = [term for term in finder.known if _is_level_of(term, name)]
        chosen += levels if levels and not finder.get(name) else [finder.one(name, flag)]
    return list(dict.fromkeys(chosen))


def _is_level_of(term: str, name: str) -> bool:
    term, name = term.casefold(), name.strip().casefold()
    variables = sorted(factor.partition("=")[0] for factor in factors_of(term))
    return term.startswith(f"{name}=") or variables == sorted(factors_of(name))

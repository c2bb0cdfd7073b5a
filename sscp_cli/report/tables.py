"""The title and shape of each result table in a report."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from sscp_cli.core.errors import visible
from sscp_cli.report.alignment import Column, Screen, columns_of, folds_of, number
from sscp_cli.report.section import Section, rows_where, sliced
from sscp_cli.results.result import Part, Result, ResultTable, distinct

MOST_INPUTS = 10
_TITLES = {
    "anova": "Analysis of variance",
    "effects": "Type II tests of class terms",
    "terms": "Sums of squares, with Type III tests",
    "lsmeans": "Least-squares means",
    "differences": "Differences of the means (Tukey-Kramer)",
    "aliased": "Aliased terms",
    "covariance": "Covariance of the estimates",
    "collinearity": "Collinearity diagnostics (shares of each variance)",
    "absorbed": "Absorbed effects",
    "fixed_effects": "Estimates of the fixed effects",
    "first_stage": "First stage: strength of the instruments",
    "sargan": "Sargan test of the overidentifying restrictions",
    "trace": "Ridge trace",
    "path": "Lasso path",
    "matrix": "Correlations",
    "confusion": "Confusion at the best pair (rows actual, columns predicted)",
    "means": "Class means",
    "distances": "Squared distances (from row to column)",
    "missing": "Missing and bad values",
}
# Where the columns that bear variables' names begin, after any `response`.
_NAMED = {
    "matrix": 1,
    "loadings": 1,
    "covariance": 1,
    "collinearity": 3,
    "means": 1,
    "distances": 1,
    "confusion": 2,
}


def section_of(result: Result, name: str, table: ResultTable, screen: Screen) -> Section:
    """A whole table."""
    is_covariance = (name, result.variant) == ("matrix", "cov")
    title = "Covariances" if is_covariance else _TITLES.get(name, name.capitalize())
    if name in ("fit", "summary"):
        row = table.rows()[0]
        record = {k: v for k, v in row.items() if name == "fit" or v or k == "rows_dropped"}
        return Section(name, title, record=record)
    columns = columns_of(table, _NAMED.get(name))
    if title == "Correlations" or name in ("loadings", "collinearity"):
        cell = _shaded(screen) if title == "Correlations" and screen.width else _fixed
        for column, values in list(zip(columns, table.columns.values()))[_NAMED[name] :]:
            column.cells = [cell(value) for value in values]
    if name == "eigenvalues" and screen.width:
        columns.append(Column("", [_bar(share, screen) for share in table["proportion"]], True))
    return Section(name, title, columns, labels=2 if name in ("pairs", "confusion") else 1)


def overview_sections(result: Result, part: Part, name: str, screen: Screen) -> Iterator[Section]:
    """A table as one of several, where a long path or list of inputs is only sampled."""
    table = part.table(name)
    if name == "coefficients":
        yield from _path_sections(part, table, screen)
    elif name == "inputs" and len(table) > MOST_INPUTS:
        title = f"Inputs (the last {MOST_INPUTS}; --table inputs has all)"
        yield Section(name, title, columns_of(sliced(table, slice(-MOST_INPUTS, None))))
    elif name == "path" and len(table) >= 100:
        step = len(table) // 20
        title = f"Lasso path (one lambda in {step}; --table path has all)"
        yield Section(name, title, columns_of(sliced(table, slice(None, None, step))))
    elif len(table):
        yield section_of(result, name, table, screen)


def _fixed(value: float) -> str:
    return f"{value:.4f}" if value == value else "."


def _shaded(screen: Screen) -> Callable[[float], str]:
    """The number, then a mark that is denser the stronger it is."""
    shades = " ░▒▓█" if screen.unicode else " .:*#"
    return lambda r: f"{_fixed(r)} {shades[min(int(abs(r) * 5), 4)] if r == r else ' '}"


def _bar(share: float, screen: Screen) -> str:
    whole, part = divmod(round(share * 24 * 8), 8)
    return "█" * whole + " ▏▎▍▌▋▊▉"[part] if screen.unicode else "#" * (whole + (part > 3))


def _path_sections(part: Part, table: ResultTable, screen: Screen) -> Iterator[Section]:
    """A column for each term; or, of a long or wide path, a column for each of a few lambdas."""
    lambdas = list(dict.fromkeys(table["lambda"]))
    terms = table["term"][: len(table) // len(lambdas)]
    best = list(dict.fromkeys(part.table("best")["lambda"])) if "best" in part.tables else []
    if "path" in part.tables and len(lambdas) > 12:
        yield _at_lambdas(table, terms, best, "the best lambda")
        return
    sections = [
        Section("coefficients", title, _by_term(table, name, lambdas, terms))
        for title, name in (("Coefficients", "estimate"), ("Variance inflation", "vif"))
        if name in table.columns
    ]
    if len(lambdas) > 3 and len(folds_of(sections[0].columns, screen.width)) > 1:
        chosen = sorted({lambdas[0], *best, lambdas[-1]})
        yield _at_lambdas(table, terms, chosen, "the first, best and last lambda")
    else:
        yield from sections


def _at_lambdas(table: ResultTable, terms: list[str], chosen: list[float], which: str) -> Section:
    columns = [
        Column.of(f"lambda {number(value)}", rows_where(table, "lambda", value)["estimate"])
        for value in chosen
    ]
    title = f"Coefficients at {which} (--table coefficients has all)"
    return Section("coefficients", title, [Column.of("term", terms), *columns])


def _by_term(table: ResultTable, name: str, lambdas: list[float], terms: list[str]) -> list[Column]:
    columns = [Column.of("lambda", lambdas)]
    for place, term in enumerate(distinct(terms, ["lambda"])):
        own = table[name][place :: len(terms)]
        if any(value == value for value in own):
            columns.append(Column(visible(term), Column.of(name, own).cells))
    return columns

"""A result as text for people: which tables to show, under what titles and in what shape."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from sscp_cli.core.errors import visible
from sscp_cli.core.results import Part, Result, ResultTable, distinct
from sscp_cli.report.alignment import Column, Screen, columns_of, number, pair_lines, table_lines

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
Section = tuple[str, Iterator[str]]


def text_lines(result: Result, screen: Screen, only: str | None = None) -> Iterator[str]:
    first = True
    for part in sorted(result.parts, key=lambda part: "summary" not in part.tables):
        sections = list(_sections(result, part, screen, only))
        if sections and part.key:
            sections.insert(0, (f"== {result.heading(part)} ==", iter(())))
        for title, lines in sections:
            yield "\n" * (not first) + screen.bold(visible(title)) + "\n"
            yield from (line + "\n" for line in lines)
            first = False


def _sections(result: Result, part: Part, screen: Screen, only: str | None) -> Iterator[Section]:
    names = [name for name in part.tables if (name == only if only else name != "pairs")]
    if result.command == "reg":
        for response in part.table("fit")["response"]:
            for name in names:
                table = part.table(name)
                table = (
                    _where(table, "response", response) if "response" in table.columns else table
                )
                title, lines = _section(result, name, table, screen)
                if len(table):
                    yield f"{title} for {response}" if name == names[0] else title, lines
        return
    for name in names:
        table = part.table(name)
        if name == "coefficients" and not only:
            yield from _path_sections(part, table, screen)
        elif name == "inputs" and len(table) > MOST_INPUTS and not only:
            recent = ResultTable(
                {key: values[-MOST_INPUTS:] for key, values in table.columns.items()}
            )
            yield (
                f"Inputs (the last {MOST_INPUTS}; --table inputs has all)",
                table_lines(columns_of(recent), screen),
            )
        elif name == "path" and len(table) >= 100 and not only:
            step = len(table) // 20
            some = ResultTable({key: values[::step] for key, values in table.columns.items()})
            title = f"Lasso path (one lambda in {step}; --table path has all)"
            yield title, table_lines(columns_of(some), screen)
        elif len(table) or only:
            yield _section(result, name, table, screen)


def _where(table: ResultTable, column: str, value: Any) -> ResultTable:
    """The rows that have this value, without that column."""
    rows = [i for i, cell in enumerate(table[column]) if cell == value]
    return ResultTable(
        {name: [cells[i] for i in rows] for name, cells in table.columns.items() if name != column}
    )


def _section(result: Result, name: str, table: ResultTable, screen: Screen) -> Section:
    title = (
        "Covariances"
        if (name, result.variant) == ("matrix", "cov")
        else _TITLES.get(name, name.capitalize())
    )
    if name in ("fit", "summary"):
        row = table.rows()[0]
        return title, pair_lines(
            {k: v for k, v in row.items() if name == "fit" or v or k == "rows_dropped"}, screen
        )
    columns = columns_of(table, _NAMED.get(name))
    if title == "Correlations" or name in ("loadings", "collinearity"):
        cell = _shaded(screen) if title == "Correlations" and screen.width else _fixed
        for column, values in list(zip(columns, table.columns.values()))[_NAMED[name] :]:
            column.cells = [cell(value) for value in values]
    if name == "eigenvalues" and screen.width:
        columns.append(Column("", [_bar(share, screen) for share in table["proportion"]], True))
    return title, table_lines(columns, screen, 2 if name in ("pairs", "confusion") else 1)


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
    """A column for each term; of a long lasso path, only the lambdas that were chosen."""
    lambdas = list(dict.fromkeys(table["lambda"]))
    terms = table["term"][: len(table) // len(lambdas)]
    if "path" in part.tables and len(lambdas) > 12:
        chosen = list(dict.fromkeys(part.table("best")["lambda"]))
        columns = [
            Column.of(f"lambda {number(v)}", _where(table, "lambda", v)["estimate"]) for v in chosen
        ]
        title = "Coefficients at the best lambda (--table coefficients has all)"
        yield title, table_lines([Column.of("term", terms), *columns], screen)
        return
    for title, name in (("Coefficients", "estimate"), ("Variance inflation", "vif")):
        if name in table.columns:
            columns = [Column.of(name, table[name][i :: len(terms)]) for i in range(len(terms))]
            for column, term in zip(columns, distinct(terms, ["lambda"])):
                column.head = visible(term)
            filled = [
                column for column in columns if any(cell.strip() != "." for cell in column.cells)
            ]
            yield title, table_lines([Column.of("lambda", lambdas), *filled], screen)

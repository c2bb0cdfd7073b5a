"""Several regressions side by side, as journals print them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from sscp_cli.core.errors import counted, visible
from sscp_cli.report import head
from sscp_cli.report.alignment import Column, finish_notes, on_the_point, rounded, stars
from sscp_cli.report.section import Section
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import CoefficientRows, Finish, TidyTable

# For each term of a model, its estimate and standard error as they are printed.
Cells = dict[str, tuple[str, str]]
DIGITS = 4
_STATISTICS = {
    "n": "n",
    "r2": "R-squared",
    "r2_within": "Within R-squared",
    "cv_mse": "Cross-validated MSE",
}


class Regression(NamedTuple):
    """One column of the comparison: its label, such as (1), and its row of the fit table."""

    label: str
    group: GroupResult
    fit: dict[str, Any]

    def coefficients(self) -> TidyTable:
        table = self.group.table(self.group.name_of(CoefficientRows))
        return table.rows_where("response", self.fit["response"])

    @property
    def title(self) -> str:
        """What heads its column: the model's own label if it has one, or else its response."""
        name = self.group.formula if self.group.is_formula_labelled else self.fit["response"]
        return f"{self.label} {name}"

    def first_stage_f(self) -> dict[str, float]:
        """For each endogenous predictor, the F of its instruments."""
        if not self.group.coefficients.endogenous:
            return {}
        table = self.group.table("first_stage")
        return dict(zip(table["endog"], table["f"]))

    @property
    def finish(self) -> Finish:
        return self.group.table(self.group.name_of(CoefficientRows)).layout.finish


def regressions_of(
    groups: Sequence[GroupResult], labels: dict[tuple[str, str], str]
) -> list[Regression]:
    """`labels` gains any new model, so that each has the same number in every group."""
    return [
        Regression(
            labels.setdefault((group.formula, fit["response"]), f"({len(labels) + 1})"), group, fit
        )
        for group in groups
        for fit in group.fits
    ]


def comparison_head(regressions: Sequence[Regression]) -> list[str]:
    groups = [regression.group for regression in regressions]
    references = dict.fromkeys(name for group in groups for name in group.coefficients.references)
    return [
        *map(_describe, regressions),
        *head.data_lines(groups[0]),
        *head.reference_lines(list(references)),
    ]


def _describe(regression: Regression) -> str:
    group = regression.group
    remarks = list(head.instrument_lines(group.coefficients))
    if group.coefficients.selected:
        remarks.append("Terms were selected from these")
    if alone := group.rows_used.singletons:
        remarks.append(f"{counted(alone, 'singleton')} left out")
    if not group.coefficients.intercept and regression.fit.keys() & {"r2", "r2_within"} == {"r2"}:
        remarks.append("R-squared is measured about zero")
    return ". ".join([f"{regression.label} {group.formula}", *remarks])


def comparison_section(name: str, regressions: Sequence[Regression]) -> Section:
    found = _spelled_alike(regressions)
    terms = list(dict.fromkeys(term for estimates in found for term in estimates))
    if shown := regressions[0].finish.shown:
        terms.sort(key=shown.index)
    footer = dict(_footer(regressions))
    names = [cell for term in terms for cell in (term, "")]
    columns = [Column.of("", [*names, *footer])]
    for place, (regression, estimates) in enumerate(zip(regressions, found)):
        cells = on_the_point([cell for term in terms for cell in estimates.get(term, ("", ""))])
        below = [visible(row[place]) for row in footer.values()]
        columns.append(Column(visible(regression.title), [*cells, *below]))
    kinds = dict.fromkeys(_kind_of_errors(each) for each in regressions)
    notes = [f"Standard errors in parentheses: {'; '.join(kinds)}."]
    notes += finish_notes([regression.finish for regression in regressions])
    return Section(name, "Coefficients", columns, footer=len(footer), notes=notes)


def _kind_of_errors(regression: Regression) -> str:
    errors = regression.group.coefficients.errors
    return errors.text(errors.correction)


def _cells(regression: Regression) -> Cells:
    finish = regression.finish
    digits = finish.digits or DIGITS
    return {
        row["term"]: (
            rounded(row["estimate"], "estimate", digits) + stars(row["p"], finish),
            f"({rounded(row['std_error'], 'std_error', digits)})",
        )
        for row in regression.coefficients().rows()
    }


def _spelled_alike(regressions: Sequence[Regression]) -> list[Cells]:
    """With each product named as the first model to have it does, so b*a shares the row of a*b."""
    spellings: dict[Hashable, str] = {}
    alike = []
    for regression in regressions:
        cells, products = _cells(regression), regression.group.coefficients.products
        names = [spellings.setdefault(products.get(term, term), term) for term in cells]
        alike.append(dict(zip(names, cells.values())) if len({*names}) == len(cells) else cells)
    return alike


def _footer(regressions: Sequence[Regression]) -> Iterator[tuple[str, list[str]]]:
    fits = [regression.fit for regression in regressions]
    digits = regressions[0].finish.digits
    if any(regression.group.is_formula_labelled for regression in regressions):
        yield "Response", [fit["response"] for fit in fits]
    for name, label in (_STATISTICS | {**regressions[0].group.coefficients.compared}).items():
        if any(name in fit for fit in fits):
            yield label, [rounded(fit[name], name, digits) if name in fit else "" for fit in fits]
    yield from _first_stage_rows(regressions)
    absorbed = [(*r.group.rows_used.absorbed, *r.group.rows_used.within) for r in regressions]
    for effect in dict.fromkeys(name for effects in absorbed for name in effects):
        yield f"Absorbed: {effect}", ["yes" if effect in effects else "no" for effects in absorbed]
    yield "Standard errors", [r.group.coefficients.errors.short for r in regressions]
    for count in ("clusters", "periods", "lags"):
        if any(count in fit for fit in fits):
            yield count.capitalize(), [str(fit.get(count, "")) for fit in fits]


def _first_stage_rows(regressions: Sequence[Regression]) -> Iterator[tuple[str, list[str]]]:
    """One for each endogenous predictor, which it names if there are several."""
    found = [regression.first_stage_f() for regression in regressions]
    names = dict.fromkeys(name for each in found for name in each)
    digits = regressions[0].finish.digits or DIGITS
    for name in names:
        label = "First-stage F" if len(names) == 1 else f"First-stage F: {name}"
        yield label, [rounded(each[name], "f", digits) if name in each else "" for each in found]

"""The public result classes: an analysis's plain values, able to print, plot and predict.

Each method imports what it needs of `report` when it is called, because start-up time counts.
"""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

from sscp_cli.api.arrays import FittedForm
from sscp_cli.core.errors import SscpError, UsageError
from sscp_cli.language.names import Names
from sscp_cli.results.answer import Answer
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.tidy import TableLayout, TidyTable

if TYPE_CHECKING:
    from sscp_cli.models.fits.model import Model
    from sscp_cli.report.labels import GivenLabels


@dataclass(init=False, repr=False, eq=False)
class ResultTable(TidyTable):
    """One table of results.

    Columns of equal length. A number that does not exist is NaN.
    """

    columns: dict[str, list[Any]]
    layout: TableLayout
    matrix_columns: frozenset[str]

    def to_pandas(self) -> Any:
        """The table as a pandas DataFrame."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError as error:
            raise SscpError(
                f"to_pandas needs pandas ({error}).\nRun pip install pandas, or use .rows()."
            ) from error
        cells = {n: a.tolist() if a.dtype == object else a for n, a in self.arrays.items()}
        return pandas.DataFrame(cells)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The Arrow stream interface, which pyarrow, polars and DuckDB read. NaN becomes null."""
        from sscp_cli.report.arrow import arrow_table

        return arrow_table(self).__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        from sscp_cli.report.printing import table_text

        return table_text(self)

    def _repr_html_(self) -> str:
        from sscp_cli.report.html import table_html

        return table_html(self)


class Result(Answer):
    """The answer of an analysis: a mapping from table name to `ResultTable`.

    On grouped input each row starts with the BY columns. `model` is the fit that `save` writes and
    `score` uses, where the analysis has one.
    """

    fitted_form = FittedForm()

    make_model: Callable[[], Model] | None = None

    @staticmethod
    def of(answer: Answer, make_model: Callable[[], Model] | None, form: FittedForm) -> Result:
        """What an analysis found, as the API hands it out."""
        result = Result(answer.command, answer.results, answer.by, answer.presentation)
        result.make_model, result.fitted_form = make_model, form
        return result

    @cached_property
    def model(self) -> Model:
        """The fit that `save` writes and `score` applies."""
        if self.make_model is None:
            raise UsageError(f"{self.command} makes no model to save.")
        return self.make_model()

    @property
    def variant(self) -> str:
        """The text "cov" for a covariance matrix, and otherwise empty."""
        plot = self.presentation.plot
        return "cov" if isinstance(plot, MatrixPlot) and plot.covariance else ""

    def __getitem__(self, name: str) -> ResultTable:
        table = super().__getitem__(name)
        return ResultTable(table.arrays, table.layout, table.matrix_columns)

    def __repr__(self) -> str:
        from sscp_cli.report.printing import result_text

        return result_text(self, abridged=True)

    def __str__(self) -> str:
        from sscp_cli.report.printing import result_text

        return result_text(self, abridged=False)

    def _repr_html_(self) -> str:
        from sscp_cli.report.html import result_html

        return result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the finished model, or the reason why there is none."""
        try:
            return self.__dict__ | {"model": self.model, "make_model": None}
        except SscpError as error:
            refuse = partial(_raise, error) if self.make_model else None
            return self.__dict__ | {"make_model": refuse}

    def predict(self, data: Any, *, by: Any = None, **options: Any) -> Any:
        """A NumPy array with a row for each of `data`: predictions, component scores or classes.

        An array has the columns that were fitted, in their order, and `by` holds its rows' groups.
        A row that cannot be scored is NaN, or None among classes. `where` leaves rows out.
        """
        from sscp_cli.api.scoring import predict

        return predict(self.model, self.fitted_form, data, by, options)

    def report(
        self,
        format: str = "text",
        *,
        table: str | None = None,
        stars: bool = False,
        digits: int | None = None,
        labels: GivenLabels = None,
        show: Names = None,
    ) -> str:
        """The command's report, or one `table` of it, as "text", "markdown" or "latex".

        `labels` maps names to the text to show for them, and `digits` are significant digits. For a
        regression, `stars` marks small p-values and `show` chooses the coefficients.
        """
        from sscp_cli.report.finishing import finish_report
        from sscp_cli.report.output import lines_of

        self.choose(table)
        ready = finish_report(self, stars=stars, digits=digits, labels=labels, show=show)
        if format not in ("text", "markdown", "latex"):
            raise UsageError(f"A report has no format {format!r}.\nChoose text, markdown or latex.")
        return "".join(lines_of(ready, format, table))

    def write(self, path: str | os.PathLike[str], *, table: str | None = None) -> None:
        """Write the result, or one `table` of it, to a file, which is replaced atomically.

        The name ends in .csv, .tsv or .parquet, which hold the first table by default, or in .json,
        .md, .tex or .txt. In Parquet, keys have their own types.
        """
        from sscp_cli.report.output import format_of, write_result

        self.choose(table)
        write_result(self, os.fspath(path), format_of(os.fspath(path)), table)

    def plot(
        self,
        path: str | os.PathLike[str],
        *,
        terms: Names = None,
        standardized: bool = False,
        labels: GivenLabels = None,
        title: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> None:
        """Draw the result into a .png, .svg or .pdf file, which is replaced atomically.

        For a regression, `terms` chooses the coefficients, by name or wildcard, and `standardized`
        shows them in standard deviations of the response for one of the predictor. `labels` are as
        for `report`. `title`, `xlabel` and `ylabel` replace the plot's own.
        """
        from sscp_cli.report.plots import Captions, plot_format, write_figure

        plot_format(os.fspath(path))  # which first checks that matplotlib is there
        from sscp_cli.report.plots.figure import figure_of

        draw = partial(figure_of, self, terms, standardized, labels)
        write_figure(os.fspath(path), draw, Captions(title, xlabel, ylabel))


def _raise(error: SscpError) -> NoReturn:
    raise error

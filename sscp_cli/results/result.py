"""What every analysis returns: named, tidy tables.

The methods that show a result are thin: each imports the `report` package when it is called.
"""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

from sscp_cli.core.errors import SscpError, UsageError

if TYPE_CHECKING:
    from sscp_cli.language.names import Names
    from sscp_cli.table.model import Fitted, Model


def distinct(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """`names`, with an underscore added to any that would repeat a column already there."""
    wanted, taken = list(names), set(taken)
    used = taken | set(wanted)
    for i, name in enumerate(wanted):
        if name in taken:
            while wanted[i] in used:
                wanted[i] += "_"
            used.add(wanted[i])
    return wanted


@dataclass(frozen=True)
class ResultTable:
    """One table of results.

    Columns of equal length. A number that does not exist is NaN.
    """

    columns: dict[str, list[Any]]

    @staticmethod
    def of(**columns: Any) -> ResultTable:
        """From lists and arrays; a single value is repeated down its column."""
        plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in columns.items()}
        length = max((len(v) for v in plain.values() if isinstance(v, list | tuple)), default=1)
        return ResultTable(
            {
                name.rstrip("_"): list(v) if isinstance(v, list | tuple) else [v] * length
                for name, v in plain.items()
            }
        )

    @staticmethod
    def stack(tables: Sequence[ResultTable]) -> ResultTable:
        names = dict.fromkeys(name for table in tables for name in table.columns)
        return ResultTable(
            {
                name: [v for t in tables for v in t.columns.get(name) or [float("nan")] * len(t)]
                for name in names
            }
        )

    def beside(self, names: Sequence[str], matrix: Any) -> ResultTable:
        """With the columns of a 2-D array added."""
        added = dict(zip(distinct(names, self.columns), matrix.T.tolist()))
        return ResultTable(self.columns | added)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, column: str) -> list[Any]:
        return self.columns[column]

    def rows(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row)) for row in zip(*self.columns.values())]

    def to_pandas(self) -> Any:
        """The table as a pandas DataFrame."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError as error:
            raise SscpError(
                f"to_pandas needs pandas ({error}).\nRun pip install pandas, or use .rows()."
            ) from error
        return pandas.DataFrame(self.columns)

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


Lazy = ResultTable | Callable[[], ResultTable]


@dataclass
class About:
    """What a reader must know of an analysis that its tables do not say.

    `rows` were used, and `dropped` were not, over the whole table. `terms` are the predictors,
    `references` the levels that have no coefficient, and `within` the groups that were absorbed.
    """

    rows: float = float("nan")
    dropped: int = 0
    where: str = ""
    weight: str = ""
    freq: str = ""
    absorbed: tuple[str, ...] = ()
    within: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    intercept: bool = True
    references: tuple[str, ...] = ()
    endogenous: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    clusters: tuple[str, ...] = ()
    alpha: float = 0.05
    # "centred" or "standardized", if the estimates are for predictors so changed.
    scaling: str = ""
    # For cross-validation, the number of folds, and the BY variables if their groups are the folds.
    folds: int = 0
    fold_groups: tuple[str, ...] = ()
    # For each (response, term), what to multiply its estimate by to standardize it.
    standardizers: dict[tuple[str, str], float] = field(default_factory=dict)


@dataclass
class Part:
    """The answer for one group. A table given as a function is computed only if it is asked for."""

    tables: dict[str, Lazy]
    warnings: list[str] = field(default_factory=list)
    fitted: Callable[[], Fitted] | None = None
    key: tuple[str, ...] = ()
    # With several formulas, the one that this part answers.
    model: str = ""
    about: About = field(default_factory=About)

    def table(self, name: str) -> ResultTable:
        found = self.tables[name]
        if callable(found):
            found = self.tables[name] = found()
        return found

    def __getstate__(self) -> dict[str, Any]:
        """Functions do not pickle: every table is computed, and the `Result` keeps the fit."""
        tables = {name: self.table(name) for name in self.tables}
        return self.__dict__ | {"tables": tables, "fitted": None}


def _raise(error: SscpError) -> NoReturn:
    raise error


class Result(Mapping[str, ResultTable]):
    """The answer of an analysis: a mapping of named tables.

    Table name to table. On grouped input each row starts with the BY columns. `variant` is "cov"
    for a covariance matrix. `model` is the fit that `save` writes and `score` uses, where the
    analysis has one.
    """

    def __init__(self, command: str, parts: Sequence[Part], by: Sequence[str] = ()) -> None:
        self.command, self.parts, self.by = command, parts, tuple(by)
        self.variant = ""
        self.make_model: Callable[[], Model] | None = None

    @cached_property
    def model(self) -> Model:
        if self.make_model is None:
            raise UsageError(f"{self.command} makes no model to save.")
        return self.make_model()

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for part in self.parts for name in part.tables))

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
            return self.__dict__ | {"make_model": self.make_model and partial(_raise, error)}

    def plot(
        self, path: str | os.PathLike[str], *, terms: Names = None, standardized: bool = False
    ) -> None:
        """Draw the result into a .png, .svg or .pdf file, which is replaced atomically.

        For a regression, `terms` chooses the coefficients, by name or wildcard, and `standardized`
        shows them in standard deviations of the response for one of the predictor.
        """
        from sscp_cli.report.plots import figure_bytes, plot_format
        from sscp_cli.store.atomic import replacing

        picture = figure_bytes(self, plot_format(os.fspath(path)), terms, standardized)
        with replacing(os.fspath(path)) as stream:
            stream.write(picture)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name in part.tables for part in self.parts)

    def __getitem__(self, name: str) -> ResultTable:
        if name not in self:
            raise KeyError(name)
        parts = [part for part in self.parts if name in part.tables]
        tables = [part.table(name) for part in parts]
        body = tables[0] if len(tables) == 1 else ResultTable.stack(tables)
        keys = {
            column: [part.key[i] for part, table in zip(parts, tables) for _ in range(len(table))]
            for i, column in enumerate(distinct(self.by, body.columns))
            if parts[0].key
        }
        if parts[0].model:
            (column,) = distinct(["model"], [*keys, *body.columns])
            keys = {
                column: [p.model for p, table in zip(parts, tables) for _ in range(len(table))]
            } | keys
        return ResultTable(keys | body.columns)

    def heading(self, part: Part) -> str:
        """Such as `species = Adelie, sex = male`."""
        return ", ".join(f"{name} = {value}" for name, value in zip(self.by, part.key))

    def choose(self, name: str | None) -> list[str]:
        """The names of the tables to show: that one, or all."""
        if name is not None and name not in self:
            rowless = self.command == "discrim" and name in ("errors", "best", "confusion")
            remedy = "Add --data DATA" if rowless else f"Choose from {', '.join(self)}"
            raise UsageError(f"There is no table {name!r} here.\n{remedy}.")
        return list(self) if name is None else [name]

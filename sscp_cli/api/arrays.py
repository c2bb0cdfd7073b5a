"""Arguments that hold values in place of names, as in `reg(X, y)`, made columns of the data."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Number
from typing import Any

import numpy as np

from sscp_cli.api.array_shapes import (
    as_columns,
    as_matrix,
    check_aligned,
    column_names_of,
    holds_labels,
    holds_only_vectors,
    is_part_of,
    labels_by_level,
    numeric_width,
    row_count,
)
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.formats.python_data import native_array, native_data
from sscp_cli.language.names import Finder, as_list, distinct
from sscp_cli.plan.options import ModelOptions, SumOptions
from sscp_cli.table.limits import MAX_COLUMNS, Limits, uses_every_column

_DEFAULT_NAMES = {
    "y": "y",
    "with_vars": "y",
    "by": "group",
    "weight": "weight",
    "freq": "freq",
}
_ONE_COLUMN = ("weight", "freq")
_NAMES_ONLY = ("vars", "x", "absorb", "classes")


@dataclass(frozen=True)
class FittedForm:
    """The form of the data that a result was fitted on, if they were in memory."""

    columns: tuple[str, ...] = ()
    # If a classifier's labels were given as values, the label that each level stands for.
    labels: Mapping[str, Any] = field(default_factory=dict)
    has_matrix_response: bool = False


class ArrayArguments:
    """The `data` and `keywords` of one call, with names in the place of any values."""

    def __init__(self, data: Any, keywords: Mapping[str, Any], options: type[SumOptions]) -> None:
        self.data, self.keywords = native_data(data), dict(keywords)
        self.matrix = as_matrix(self.data)
        if isinstance(formulas := keywords.get("formula"), Iterator):
            self.keywords["formula"] = [*formulas]
        self.rows = row_count(self.matrix)
        self.names = tuple(Finder(()).split(keywords.get("names")))
        # The keywords that may hold values, with the name of a column that has none of its own.
        self.default_names = _DEFAULT_NAMES | {name: name for name in options.KEY_OPTIONS}
        # The arguments that held values, as they were given, and the columns that they add.
        self.values: dict[str, Any] = {}
        self.added: dict[str, Any] = {}
        # The added column that holds the labels which a classifier predicts.
        self.labels: str | None = None
        if self.rows is not None:
            self._check_width()
            self._take_values(options.VALUES_OPTION, options.CLASS_RESPONSE)
            self._check_width()  # `vars` may have held values, and chosen no columns
            is_all_vectors = self._name_vectors(
                "x" if issubclass(options, ModelOptions) else "vars"
            )
            self.data = self._join(is_reshaped=is_all_vectors)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return () if self.rows is None else column_names_of(self.matrix, self.names)

    def _check_width(self) -> None:
        """Refuse too many columns, before each is named and converted."""
        most = self.keywords.get("max_columns") or MAX_COLUMNS
        given = [name for name, value in self.keywords.items() if value is not None]
        formulas = as_list(self.keywords.get("formula"))
        if uses_every_column(given, formulas) and isinstance(most, Integral):
            Limits(int(most)).check_input("The data", self.rows, numeric_width(self.matrix))

    @contextlib.contextmanager
    def explaining_values(self) -> Iterator[None]:
        """Refuse values beside a file, a table or a stream. A few numbers may name columns."""
        remedy = "Values go only with an array or a frame in memory. Otherwise, name their column."
        given = self.keywords if self.rows is None else {}
        arrays = {
            k: given[k] for k in ("vars", *self.default_names) if hasattr(given.get(k), "shape")
        }
        most = given.get("max_columns") or MAX_COLUMNS
        for keyword, array in arrays.items():
            if len(array.shape) > 1 or math.prod(array.shape) > most:
                raise UsageError(f"{keyword} holds values.\n{remedy}")
        try:
            yield
        except UsageError as error:
            if any(
                isinstance(item, Number) for array in arrays.values() for item in np.ravel(array)
            ):
                raise UsageError(f"{error}\n{remedy}") from error
            raise

    def _take_values(self, vars_as: str | None, class_response: bool) -> None:
        """Puts a name in the place of each argument that holds values."""
        given = self.keywords
        for keyword in given.keys() & {*self.default_names, *_NAMES_ONLY}:
            given[keyword] = native_array(given[keyword], keyword)
        is_free = vars_as and given.get(vars_as) is None and given.get("classes") is None
        if vars_as and is_free and self._holds_values(given.get("vars")):
            given[vars_as] = given.pop("vars")
        self._refuse_values()
        for keyword in self.default_names:
            value = given.get(keyword)
            if _is_collection(value) and (keyword in _ONE_COLUMN or self._holds_values(value)):
                self.values[keyword] = value
        check_aligned(self.matrix, self.values)
        for keyword, value in self.values.items():
            names = self._add(keyword, value)
            given[keyword] = names[0] if keyword in _ONE_COLUMN else names
        if vars_as == "by" and "by" in self.values and len(given["by"]) == 1:
            (self.labels,) = given["by"]
        if class_response and "y" in self.values:
            self._take_class_response()

    def _name_vectors(self, keyword: str) -> bool:
        """Whether the data are all vectors. Those are used only if named, so this names them."""
        given = self.keywords
        has_named_response = given.get("y") is not None and "y" not in self.values
        is_chosen = any(given.get(name) is not None for name in (keyword, "vars", "formula"))
        if has_named_response or is_chosen or not holds_only_vectors(self.matrix):
            return False
        given[keyword] = [*self.columns]
        return True

    def _refuse_values(self) -> None:
        for keyword in _NAMES_ONLY:
            value = self.keywords.get(keyword)
            if getattr(value, "shape", ())[:1] == (self.rows,) and self._holds_values(value):
                raise UsageError(
                    f"{keyword} holds values, and takes only names.\n"
                    "Leave it out, or make the values a column of the data and name that."
                )

    def _take_class_response(self) -> None:
        responses, classes = self.keywords["y"], as_list(self.keywords.get("classes"))
        classes += [name for name in responses if holds_labels(self.added[name])]
        self.keywords["classes"] = list(dict.fromkeys(classes))
        if len(responses) == 1 and responses[0] in classes:
            (self.labels,) = responses

    def _holds_values(self, value: Any) -> bool:
        """Whether an argument is values. Anything that could be a list of names is one."""
        if len(getattr(value, "shape", ())) > 1:
            return not is_part_of(self.matrix, value)
        if not _is_collection(value) or isinstance(value, Mapping):
            return False
        items = value.to_pylist() if hasattr(value, "to_pylist") else [*value]
        is_text = all(isinstance(item, str) for item in items)
        if len(items) > len(self.columns) and not is_text:
            return True
        texts = [*map(str, items)]
        repeats = len({*texts}) < len(texts)
        fits = len(texts) <= len(self.columns)
        if is_text:
            are_columns = fits and {*texts} <= {*self.columns}
            return repeats and not are_columns and (len(texts) == self.rows or not fits)
        # A frame's columns may be numbered, and some named among them.
        numbers = {text for text, item in zip(texts, items) if not isinstance(item, str)}
        return not numbers <= {*self.columns} or (repeats and len(texts) == self.rows)

    def _add(self, keyword: str, value: Any) -> list[str]:
        columns, names = as_columns(value, keyword), []
        if keyword in _ONE_COLUMN and len(columns) > 1:
            raise UsageError(f"{keyword} has {len(columns):,} columns.\nGive one number a row.")
        for place, (label, values) in enumerate(columns, 1):
            taken = [*self.columns, *self.added]
            if label in taken:
                raise UsageError(
                    f"{keyword} is called {quote(label)}, and so is another column.\n"
                    f"Drop or rename that one, or use it with {keyword}={label!r}."
                )
            default = self.default_names[keyword] + (str(place) if len(columns) > 1 else "")
            (name,) = distinct([label or default], taken)
            self.added[name] = values
            names.append(name)
        return names

    def _join(self, is_reshaped: bool) -> Any:
        """The data with the added columns."""
        if not self.added:
            return self.matrix if is_reshaped else self.data
        from sscp_cli.formats.memory import with_columns

        return with_columns(self.matrix, self.added, self.names)

    def form(self) -> FittedForm:
        return FittedForm(
            columns=tuple(self.columns),
            labels=labels_by_level(self.added[self.labels]) if self.labels else {},
            has_matrix_response=len(getattr(self.values.get("y"), "shape", ())) > 1,
        )


def _is_collection(value: Any) -> bool:
    if hasattr(value, "shape"):
        return bool(value.shape)
    return isinstance(value, Sized) and not isinstance(value, str | bytes)

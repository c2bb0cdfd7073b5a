"""Arguments that hold values in place of names, as in `reg(X, y)`.

`takes_arrays` makes them columns of the data, so that the function under it sees only names.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from numbers import Number
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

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
    row_count,
)
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.language.names import Finder, as_list, distinct
from sscp_cli.table.limits import MAX_COLUMNS

if TYPE_CHECKING:
    from sscp_cli.api.scoring_arrays import FittedForm

P = ParamSpec("P")
T = TypeVar("T")
# The keywords that may hold values, and what a column without a name of its own is called.
_DEFAULT_NAMES = {
    "y": "y",
    "with_vars": "y",
    "by": "group",
    "cluster": "cluster",
    "weight": "weight",
    "freq": "freq",
}
_ONE_COLUMN = ("weight", "freq")
_NAMES_ONLY = ("vars", "x", "absorb", "classes")


def takes_arrays(
    vars_as: str | None = None, *, class_response: bool = False
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Lets a function whose first parameter is the data take values where it takes names.

    Values given for `vars` go to the keyword `vars_as`. With `class_response`, labels given for `y`
    make a class.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        first, *others = signature.parameters

        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            signature.bind(*args, **kwargs)
            given: dict[str, Any] = dict(zip((first, *others), args)) | kwargs
            data = given.pop(first)
            arguments = _Arguments(as_matrix(data), given)
            if arguments.rows is None:
                with _refusing_values(given):
                    return function(*args, **kwargs)
            from sscp_cli.api.result import Result

            arguments.take_values(vars_as, class_response)
            arguments.name_vectors("x" if "x" in others else "vars")
            named: Callable[..., T] = function
            result = named(arguments.joined(data), **arguments.given)
            if isinstance(result, Result):
                result.fitted_form = arguments.form()
            return result

        return call

    return decorate


@contextmanager
def _refusing_values(given: Mapping[str, Any]) -> Iterator[None]:
    """Beside a file, a table or a stream, a few numbers may be the names of its columns."""
    remedy = "Values go only with an array or a frame in memory. Otherwise, name their column."
    arrays = {k: given[k] for k in ("vars", *_DEFAULT_NAMES) if hasattr(given.get(k), "shape")}
    most = given.get("max_columns") or MAX_COLUMNS
    for keyword, array in arrays.items():
        if len(array.shape) > 1 or math.prod(array.shape) > most:
            raise UsageError(f"{keyword} holds values.\n{remedy}")
    try:
        yield
    except UsageError as error:
        if any(isinstance(item, Number) for array in arrays.values() for item in np.ravel(array)):
            raise UsageError(f"{error}\n{remedy}") from error
        raise


@dataclass
class _Arguments:
    """The data of one call, its other arguments, and the columns that those add."""

    data: Any
    given: dict[str, Any]
    added: dict[str, Any] = field(default_factory=dict)
    # The arguments that held values, as they were given.
    values: dict[str, Any] = field(default_factory=dict)
    # The added column that holds the labels which a classifier predicts.
    labels: str | None = None
    uses_all_vectors: bool = False

    def __post_init__(self) -> None:
        self.rows = row_count(self.data)
        self.names = tuple(Finder(()).split(self.given.get("names")))
        self.columns = () if self.rows is None else column_names_of(self.data, self.names)

    def take_values(self, vars_as: str | None, class_response: bool) -> None:
        """Puts a name in the place of each argument that holds values."""
        given = self.given
        is_free = vars_as and given.get(vars_as) is None and given.get("classes") is None
        if vars_as and is_free and self._holds_values(given.get("vars")):
            given[vars_as] = given.pop("vars")
        self._refuse_values()
        for keyword in _DEFAULT_NAMES:
            value = given.get(keyword)
            if _is_collection(value) and (keyword in _ONE_COLUMN or self._holds_values(value)):
                self.values[keyword] = value
        check_aligned(self.data, self.values)
        for keyword, value in self.values.items():
            names = self._add(keyword, value)
            given[keyword] = names[0] if keyword in _ONE_COLUMN else names
        if vars_as == "by" and "by" in self.values and len(given["by"]) == 1:
            (self.labels,) = given["by"]
        if class_response and "y" in self.values:
            self._take_class_response()

    def name_vectors(self, keyword: str) -> None:
        """Vectors are used only if named, unless the data have nothing else."""
        has_named_response = self.given.get("y") is not None and "y" not in self.values
        is_chosen = any(self.given.get(own) is not None for own in (keyword, "vars", "formula"))
        if not (has_named_response or is_chosen) and holds_only_vectors(self.data):
            self.given[keyword] = [*self.columns]
            self.uses_all_vectors = True

    def _refuse_values(self) -> None:
        for keyword in _NAMES_ONLY:
            value = self.given.get(keyword)
            if getattr(value, "shape", ())[:1] == (self.rows,) and self._holds_values(value):
                raise UsageError(
                    f"{keyword} holds values, and takes only names.\n"
                    "Leave it out, or make the values a column of the data and name that."
                )

    def _take_class_response(self) -> None:
        responses, classes = self.given["y"], as_list(self.given.get("classes"))
        classes += [name for name in responses if holds_labels(self.added[name])]
        self.given["classes"] = list(dict.fromkeys(classes))
        if len(responses) == 1 and responses[0] in classes:
            (self.labels,) = responses

    def _holds_values(self, value: Any) -> bool:
        """Whether an argument is values. Anything that could be a list of names is one."""
        if len(getattr(value, "shape", ())) > 1:
            return not is_part_of(self.data, value)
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
        for place, (own, values) in enumerate(columns, 1):
            taken = [*self.columns, *self.added]
            if own in taken:
                raise UsageError(
                    f"{keyword} is called {quote(own)}, and so is another column.\n"
                    f"Drop or rename that one, or use it with {keyword}={own!r}."
                )
            default = _DEFAULT_NAMES[keyword] + (str(place) if len(columns) > 1 else "")
            (name,) = distinct([own or default], taken)
            self.added[name] = values
            names.append(name)
        return names

    def joined(self, original: Any) -> Any:
        """The data with the added columns."""
        if not self.added:
            is_reshaped = self.uses_all_vectors or isinstance(original, list | tuple)
            return self.data if is_reshaped else original
        from sscp_cli.formats.memory import with_columns

        return with_columns(self.data, self.added, self.names)

    def form(self) -> FittedForm:
        from sscp_cli.api.scoring_arrays import FittedForm

        return FittedForm(
            columns=tuple(self.columns),
            labels=labels_by_level(self.added[self.labels]) if self.labels else {},
            has_matrix_response=len(getattr(self.values.get("y"), "shape", ())) > 1,
        )


def _is_collection(value: Any) -> bool:
    if hasattr(value, "shape"):
        return bool(value.shape)
    return isinstance(value, Sized) and not isinstance(value, str | bytes)

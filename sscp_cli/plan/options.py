"""The options of each kind of job, as typed values. A field has the name of its flag.

The classes are not frozen, and have no comparison, since making those takes a part of start-up.
To change an option, take a copy `with_values`.
"""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from sscp_cli.core.errors import UsageError
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import Names, as_list
from sscp_cli.plan.choices import CHOICES, LEAST
from sscp_cli.table.limits import MAX_CELLS, MAX_COLUMNS, Limits
from sscp_cli.table.option_kinds import check_among, check_at_least
from sscp_cli.table.read_options import READING_OPTIONS, ReadOptions

if TYPE_CHECKING:
    from sscp_cli.engine.settings import Settings
    from sscp_cli.query.timeline import WindowLength

# The folds of --cv, unless --folds or the groups give others.
DEFAULT_FOLDS = 10
# Names of columns or, beside data in memory, their values: an array, a series, a frame or a list.
NamesOrValues: TypeAlias = Any


@dataclass(kw_only=True, eq=False, repr=False)
class ReadingOptions:
    """How data are read. None is an option that was not given: it is guessed, or is a table's."""

    input_format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    names: Names = None
    skip: int | None = None
    skip_after_header: int | None = None
    nrows: int | None = None
    footer: int | None = None
    comment: str | None = None
    quote: str | None = None
    escape: str | None = None
    na: Names = None
    na_level: Names = None
    on_bad: str | None = None
    sheet: str | None = None
    union_by_name: bool | None = None
    threads: int | None = None
    progress: Callable[[int, float, float | None], None] | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """The options that a caller's keywords give. One that is not taken is a `TypeError`."""
        if unknown := keywords.keys() - {option.name for option in fields(cls) if option.init}:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_choices(**self.given())
        for option in fields(self):
            value = getattr(self, option.name)
            is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
            if is_list and str(option.type).startswith("Names"):  # or NamesOrValues
                setattr(self, option.name, as_list(value) or None)

    def given(self) -> dict[str, object]:
        """The options that do not have their default value, by name."""
        values = ((option, getattr(self, option.name)) for option in fields(self))
        return {
            option.name: value
            for option, value in values
            if not (value is None or (np.isscalar(value) and value == option.default))
        }

    def with_values(self, **values: object) -> Self:
        """A copy with these values, which are not checked again."""
        options = copy.copy(self)
        vars(options).update(values)
        return options

    def reading(self, saved: Mapping[str, Any] | None = None) -> ReadOptions:
        """How to read rows: as given now, over the `saved` options that a table was read with."""
        return ReadOptions.of(self.given(), saved)

    @property
    def settings(self) -> Settings:
        """How to run a pass over the rows."""
        from sscp_cli.engine.settings import Settings

        names = {setting.name for setting in fields(Settings)}
        given: dict[str, Any] = {n: value for n, value in self.given().items() if n in names}
        return Settings(**given)


@dataclass(kw_only=True, eq=False, repr=False)
class SumOptions(ReadingOptions):
    """What is summed, and how. `classes` is --class, and `terms` is --term."""

    # The options that name further terms to sum, as --partial does, and those that name columns
    # which put rows together, as --cluster does.
    TERM_OPTIONS: ClassVar[tuple[str, ...]] = ()
    KEY_OPTIONS: ClassVar[tuple[str, ...]] = ()
    # The option that takes any values which are given in place of the names in `vars`, and whether
    # labels given for `y` make a class.
    VALUES_OPTION: ClassVar[str | None] = None
    CLASS_RESPONSE: ClassVar[bool] = False
    # The flag that names the variables other than responses.
    VARIABLES_FLAG: ClassVar[str] = "--vars"
    # Whether a formula may have random effects.
    RANDOM_EFFECTS: ClassVar[bool] = False

    drop: Names = None
    where: str | None = None
    weight: NamesOrValues = None
    freq: NamesOrValues = None
    by: NamesOrValues = None
    classes: Names = None
    absorb: Names = None
    terms: Names = None
    folds: int | None = None
    seed: int | None = None
    missing: str | None = None
    sandwich: bool | None = False
    precision: str | None = None
    method: str | None = None
    block_rows: int | None = None
    scheduler: str | None = None
    max_columns: int | None = None
    max_cells: int | None = None
    cache: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name in ("weight", "freq"):
            if not isinstance(getattr(self, name), str | None):
                raise UsageError(f"{name} is the name of a column.\nPut the values in the data.")
        if not isinstance(self.cache, str | os.PathLike | None):
            raise UsageError("cache is the path of a folder.\nWrite it as in cache='.sums'.")
        if not isinstance(self.where, str | None):
            raise UsageError("where is a condition as text.\nWrite it as in where='x > 0'.")
        super().__post_init__()

    @property
    def limits(self) -> Limits:
        return Limits(self.max_columns or MAX_COLUMNS, self.max_cells or MAX_CELLS)

    @property
    def missing_remedy(self) -> str:
        """The value of --missing under which this job would use incomplete rows, if any."""
        return ""

    @property
    def robust_from_sums(self) -> str:
        """The value of --robust, unless --data gives the rows for it."""
        given = self.given()
        return "" if "data" in given else str(given.get("robust", ""))

    def model_terms(self) -> tuple[Names, Names]:
        """The responses that are named, and the other variables, which are None for all."""
        return None, None


@dataclass(kw_only=True, eq=False, repr=False)
class TableOptions(SumOptions):
    """The options that define a table to keep, for `build` and `update`."""

    RANDOM_EFFECTS = True

    vars: Names = None
    formula: Names = None

    @property
    def missing_remedy(self) -> str:
        return "patterns"


@dataclass(kw_only=True, eq=False, repr=False)
class AnalysisOptions(SumOptions):
    """The options of every analysis. Each analysis adds its own in a subclass.

    `matrix` is "corr" or "cov" if the input is a plain matrix, and `n` is its number of
    observations, or that of a SAS table without an N row. `rolling` is a key, each of whose values
    gets a result from the `window` that ends there: 30, "252 values", "6 months" or "all".

    Groups and windows of fewer than `min_rows` rows are left out. `output` is a file for the
    result, as for `Result.write`.
    """

    pool: bool = False
    within: bool = False
    n: float | None = None
    matrix: str | None = None
    rolling: str | None = None
    window: int | str | None = None
    min_rows: int | None = None
    output: str | os.PathLike[str] | None = None
    # The planner reads these of every analysis, but only one with `ModelOptions` takes them.
    formula: Names = field(default=None, init=False)
    reference: Names | Mapping[str, Any] = field(default=None, init=False)
    cv: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        fewest = self.min_rows
        if fewest is not None and not (isinstance(fewest, Integral) and fewest > 0):
            raise UsageError(f"--min-rows is a number of rows, not {fewest!r}.\nGive 1 or more.")
        variables = self.model_terms()[1]
        super().__post_init__()
        if variables is not None and self.model_terms()[1] is None:
            raise UsageError("The list of variables is empty.\nName some, or pass None for all.")
        if self.rolling is not None and not (
            isinstance(self.rolling, str) and self.rolling.strip()
        ):
            raise UsageError("--rolling takes the name of one key.\nGive any others to --by.")

    @property
    def formulas(self) -> Sequence[str | None]:
        """The formula of each model, or None for the one that other options name."""
        return [*dict.fromkeys(as_list(self.formula))] or [None]

    @property
    def joins_groups(self) -> bool:
        """Whether all the groups are analysed together."""
        return self.pool or self.within

    @property
    def visits_rows(self) -> bool:
        """Whether the analysis may go through the rows again, or through pseudo-observations."""
        return False

    @property
    def rereads(self) -> bool:
        """Whether raw data are read a second time, so that a pipe must be kept."""
        return False

    def window_length(self) -> WindowLength:
        """The number and the unit that `window` gives."""
        from sscp_cli.query.timeline import UNITS, WindowLength

        is_word = isinstance(self.window, str | Integral)
        text = str(self.window).strip().lower() if is_word else ""
        if text == "all":
            return WindowLength(None)
        found = re.fullmatch(rf"([0-9]{{1,18}})(?:\s*({'|'.join(UNITS)})s?)?", text)
        if not found or not int(found[1]):
            raise UsageError(
                "--window takes a whole number from 1 up, with or without a unit, or all, and not "
                f"{self.window!r}.\nThe units are values, days, weeks, months and years, as in "
                f"{Remedy('--window', '30 values')}"
            )
        return WindowLength(int(found[1]), found[2] or "")

    def with_model(self, y: Sequence[str], x: Sequence[str] | None, intercept: bool) -> Self:
        """A copy that names a model's terms as its table does, with any formula written out."""
        return self


@dataclass(eq=False, repr=False)
class VarsOptions(AnalysisOptions):
    """The options of an analysis of some `vars`, which by default are all the variables."""

    vars: NamesOrValues = None

    def model_terms(self) -> tuple[Names, Names]:
        return None, self.vars

    def with_model(self, y: Sequence[str], x: Sequence[str] | None, intercept: bool) -> Self:
        return self.with_values(vars=x)


@dataclass(init=False, eq=False, repr=False)
class ModelOptions(AnalysisOptions):
    """The options of a model of `y` on `x`, for which a `formula` may stand."""

    VARIABLES_FLAG = "-x"

    y: NamesOrValues = None
    x: Names = None
    _: KW_ONLY
    formula: Names = None
    intercept: bool = True
    reference: Names | Mapping[str, Any] = None
    cv: bool = False

    def model_terms(self) -> tuple[Names, Names]:
        return self.y, self.x

    def with_model(self, y: Sequence[str], x: Sequence[str] | None, intercept: bool) -> Self:
        intercept = self.intercept and intercept
        return self.with_values(y=y or None, x=x, intercept=intercept, formula=None)


def check_choices(**given: object) -> None:
    """Refuse a word that an option does not take, or a number that is too small."""
    for name, value in given.items():
        if value is None:
            continue
        if name in READING_OPTIONS:
            READING_OPTIONS[name].check(name, value)
        elif name in CHOICES:
            check_among(name, value, CHOICES[name])
        elif name in LEAST:
            check_at_least(name, value, LEAST[name])

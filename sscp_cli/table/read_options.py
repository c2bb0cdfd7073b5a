"""The options that override guesses about an input, each declared once.

A field of `ReadOptions` gives an option its flag and help, its check, its saved form and its
spelling in advice. Name it in `plan.options.ReadingOptions` too, which makes it a keyword.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self, get_args

from sscp_cli.core.errors import UsageError
from sscp_cli.core.remedy import Remedy
from sscp_cli.table.limits import MAX_COLUMNS
from sscp_cli.table.option_kinds import Character, Choice, Count, Flag, Option, Switch, Words

if TYPE_CHECKING:
    from sscp_cli.core.missing import MissingValues

INPUT_FORMATS = (
    "csv",
    "jsonl",
    "parquet",
    "orc",
    "arrow",
    "sas7bdat",
    "xpt",
    "dta",
    "sav",
    "por",
    "xlsx",
    "svmlight",
    "npy",
    "npz",
    "mtx",
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read an input. Help lists the options, and tables save them, in this order.

    None means "guess". A `delimiter` of one space stands for runs of spaces and tabs.
    """

    input_format: Annotated[
        str | None, Choice(*INPUT_FORMATS, metavar="FORMAT", help="One of {choices}.")
    ] = None
    delimiter: Annotated[
        str | None,
        Character(
            spoken={"tab": "\t", "ctrl-a": "\x01"},
            aliases={"space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
            | {"\\t": "\t", "\\x01": "\x01", "\\001": "\x01"},
            any_case=True,
            help="What separates the columns: a character, tab, ctrl-a, or space for runs of "
            "spaces.",
        ),
    ] = None
    decimal: Annotated[str | None, Choice(".", ",", help="The decimal mark.")] = None
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="The text encoding, such as utf-8, cp1252 or shift_jis."),
    ] = None
    header: Annotated[bool | None, Switch(help="Whether the first row names the columns.")] = None
    names: Annotated[tuple[str, ...], Words(help="Names for the columns.")] = ()
    skip: Annotated[
        int | None, Count(least=0, help="The number of lines to skip above the table.")
    ] = None
    skip_after_header: Annotated[
        int,
        Count(
            least=0,
            since=2,
            help="The number of rows to skip below the header, such as a row of units.",
        ),
    ] = 0
    nrows: Annotated[
        int | None, Count(least=1, since=2, help="Stop after N rows of each input.")
    ] = None
    footer: Annotated[
        int | None, Count(least=0, help="The number of rows to skip at the end, such as totals.")
    ] = None
    comment: Annotated[
        str | None, Option(metavar="TEXT", help="Skip lines that start with this text.")
    ] = None
    quote: Annotated[str, Character(spoken={"none": ""}, help="The quote character, or none.")] = (
        '"'
    )
    escape: Annotated[
        str | None,
        Choice(
            "backslash",
            "none",
            since=3,
            help='Whether a quote inside a quoted cell may be written \\", as well as doubled.',
        ),
    ] = None
    na: Annotated[
        tuple[str, ...],
        Words(
            cumulative=True,
            may_be_numbers=True,
            in_models=True,
            help="More values that mean missing, such as -200.",
        ),
    ] = ()
    na_level: Annotated[
        tuple[str, ...],
        Words(
            cumulative=True,
            in_models=True,
            help="Words, such as NA, that are real levels in --class and --by.",
        ),
    ] = ()
    on_bad: Annotated[
        str,
        Choice(
            "error",
            "skip",
            help="On a stray value or a ragged row: stop (default), or drop the row and count it.",
        ),
    ] = "error"
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The sheet of a workbook. Default: the first.")
    ] = None
    union_by_name: Annotated[
        bool,
        Flag(help="Take the columns of all inputs. One that an input lacks is missing there."),
    ] = False
    # No reading option but a limit of the run, which is not saved with a table.
    max_columns: int = MAX_COLUMNS
    # Nor this: whether a new table takes every numeric column, so that a header may be too wide.
    every_column: bool = field(default=False, compare=False)
    # Nor is this saved: by column, how the table or model that the rows are for spells its levels.
    spellings: Mapping[str, Mapping[str, str]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, given: Mapping[str, Any], saved: Mapping[str, Any] | None = None) -> Self:
        """From the keywords given now, over the options that a table was read with."""
        saved = saved or {}
        values = {**saved, **given}
        settings = {
            name: option.setting(values[name], saved.get(name), values)
            for name, option in READING_OPTIONS.items()
            if name in values
        }
        options = cls(**settings, max_columns=given.get("max_columns", MAX_COLUMNS))
        options._check_marks()
        return options

    def _check_marks(self) -> None:
        marks = [mark for mark in (self.delimiter, self.quote or None) if mark is not None]
        single = all(len(mark) == 1 and mark.isascii() and mark not in "\r\n\0" for mark in marks)
        if not single or self.delimiter == self.quote:
            raise UsageError(
                "--delimiter and --quote are each one ASCII character, and differ.\n"
                f"Try tab or space, or put it in quotes, as in {Remedy('--delimiter', ';')}"
            )

    def saved(self) -> dict[str, Any]:
        """What a table keeps as its `reading`: the settings that differ from the defaults."""
        defaults = ReadOptions()
        return {
            name: option.saved_form(getattr(self, name))
            for name, option in READING_OPTIONS.items()
            if getattr(self, name) != getattr(defaults, name)
        }

    @property
    def missing(self) -> "MissingValues":
        from sscp_cli.core.missing import missing_values  # loads NumPy, which --help must not

        return missing_values(self.na)


READING_OPTIONS: Mapping[str, Option] = {
    declared.name: note
    for declared in fields(ReadOptions)
    for note in get_args(declared.type)
    if isinstance(note, Option)
}
_UNKNOWN = Option(help="")


class InputReading(NamedTuple):
    """How one input is read: its settings, and the options that no one setting can pin."""

    name: str
    settings: Mapping[str, Any]
    guessed: tuple[str, ...] = ()


def option_named(name: str) -> Option:
    """The declaration of a saved option. One that this release does not know is plain text."""
    return READING_OPTIONS.get(name, _UNKNOWN)


def reading_flags(reading: Mapping[str, Any]) -> list[str]:
    """A table's `reading`, or `ReadOptions.saved()`, as the words of a command line.

    >>> reading_flags({"delimiter": "\\t", "header": False})
    ['--delimiter', 'tab', '--no-header']
    """
    return [
        word
        for name, setting in reading.items()
        for word in option_named(name).as_flags(name, setting, reading)
    ]


def na_remedy(words: Sequence[str], given: Collection[str]) -> Remedy:
    """The flags that make these words missing too, added to those `given` or in their place.

    >>> print(na_remedy(["n.d.", "<5"], given=()), "|", na_remedy(["n.d."], given=["-9"]))
    --na n.d. --na '<5' | --na=-9 --na n.d.
    """
    items = [*given, *words]
    # A lone item would be cut at its commas. Given twice, it stands as it is.
    if len(items) == 1 and "," in items[0]:
        items *= 2
    each = ([f"--na={item}"] if item.startswith("-") else ["--na", item] for item in items)
    return Remedy(*chain(*each))


def version_needed(reading: Mapping[str, Any]) -> int:
    """The first version of the saved format whose readers know all these options."""
    return max((option_named(name).since for name in reading), default=1)


def kept_by_models(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a table's `reading` that holds for any data that its models score."""
    return {
        name: reading[name]
        for name, option in READING_OPTIONS.items()
        if option.in_models and name in reading
    }

"""The kinds of value that a reading option takes.

A kind knows how a value is checked, how what a user gave becomes a setting, what a saved setting
must look like, and how a setting is typed on the command line.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from sscp_cli.core.errors import UsageError


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def check_among(keyword: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"{flag_of(keyword)} is one of {', '.join(choices)}, not {value!r}.")


def check_at_least(keyword: str, value: Any, least: int) -> None:
    if not value >= least:
        raise UsageError(f"{flag_of(keyword)} is at least {least}.")


class Option:
    """An option that takes any text, and the base of the other kinds.

    `since` is the first version of the saved format whose readers know the option. With
    `in_models` a saved model keeps it too, and `score` reads new data with it.
    """

    # What the setting is in the JSON of a saved file.
    saved_as: type = str

    def __init__(
        self, *, help: str, metavar: str | None = None, since: int = 1, in_models: bool = False
    ) -> None:
        self.help, self.metavar, self.since, self.in_models = help, metavar, since, in_models

    def check(self, keyword: str, value: Any) -> None:
        """Refuse a value that the option does not take."""

    def setting(self, value: Any, saved: Any, others: Mapping[str, Any]) -> Any:
        """What readers are told, from the value given and the one `saved` with a table, if any."""
        return value

    def saved_form(self, setting: Any) -> Any:
        """The setting as a table keeps it."""
        return setting

    def as_flags(self, keyword: str, setting: Any, others: Mapping[str, Any]) -> list[str]:
        """The words of a command line that give this setting, beside the `others`."""
        return [flag_of(keyword), str(setting)]


class Choice(Option):
    """One of a few words. Its help may list them as `{choices}`."""

    def __init__(self, *choices: str, help: str, **common: Any) -> None:
        super().__init__(help=help.format(choices=", ".join(choices)), **common)
        self.choices = choices

    def check(self, keyword: str, value: Any) -> None:
        check_among(keyword, value, self.choices)


class Count(Option):
    """A whole number, no less than `least`."""

    saved_as = int

    def __init__(self, *, least: int, **common: Any) -> None:
        super().__init__(metavar="N", **common)
        self.least = least

    def check(self, keyword: str, value: Any) -> None:
        check_at_least(keyword, value, self.least)


class Switch(Option):
    """Yes or no, as --name or --no-name."""

    saved_as: type = int  # a Python caller may have given 0 or 1, and a bool is an int too

    def as_flags(self, keyword: str, setting: Any, others: Mapping[str, Any]) -> list[str]:
        return [flag_of(keyword if setting else f"no_{keyword}")]


class Flag(Switch):
    """A switch that is off unless it is given.

    It is saved as a word, since earlier releases pass over an unknown option only if it is text.
    """

    saved_as = str

    def setting(self, value: Any, saved: Any, others: Mapping[str, Any]) -> bool:
        return bool(value)

    def saved_form(self, setting: Any) -> str:
        return "yes"


class Character(Option):
    """A character, or a word for one.

    `spoken` are the words that advice uses, and `aliases` more that are understood.
    """

    def __init__(
        self,
        *,
        spoken: Mapping[str, str],
        aliases: Mapping[str, str] | None = None,
        any_case: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(metavar="CHAR", **common)
        self.any_case = any_case
        self._characters = {**spoken, **(aliases or {})}
        self._words = {character: word for word, character in spoken.items()}

    def setting(self, value: Any, saved: Any, others: Mapping[str, Any]) -> Any:
        return self._characters.get(value.lower() if self.any_case else value, value)

    def as_flags(self, keyword: str, setting: Any, others: Mapping[str, Any]) -> list[str]:
        return [flag_of(keyword), self._words.get(setting, setting)]


class Words(Option):
    """A list, or text with commas between its items.

    A `cumulative` list adds to the one saved with a table. Where items `may_be_numbers`, text is
    not cut at commas that are decimal marks.
    """

    saved_as = list

    def __init__(
        self, *, cumulative: bool = False, may_be_numbers: bool = False, **common: Any
    ) -> None:
        super().__init__(metavar="A,B", **common)
        self.cumulative, self.may_be_numbers = cumulative, may_be_numbers

    def setting(self, value: Any, saved: Any, others: Mapping[str, Any]) -> tuple[str, ...]:
        if not isinstance(value, str):
            words = [str(item) for item in value]
        elif not self._is_cut_at_commas(others):
            words = [value]
        else:
            words = [part.strip() for part in value.split(",")]
        if self.cumulative:
            return tuple(dict.fromkeys([*(saved or ()), *words]))
        return tuple(words)

    def as_flags(self, keyword: str, setting: Any, others: Mapping[str, Any]) -> list[str]:
        """One list where that reads back the same, and otherwise the flag again for each item."""
        flag, joined = flag_of(keyword), ",".join(setting)
        if self.setting(joined, None, others) == tuple(setting):
            return [flag, joined]
        # A lone item would be cut at its commas. Given twice, it stands as it is, and counts once.
        items = setting if len(setting) > 1 else [*setting, *setting]
        return [word for item in items for word in (flag, item)]

    def _is_cut_at_commas(self, others: Mapping[str, Any]) -> bool:
        return not (self.may_be_numbers and others.get("decimal") == ",")

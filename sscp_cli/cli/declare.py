"""Declaring options in a line or two, and help that lists them by section."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import click

from sscp_cli.core.errors import UsageError, listing, warn
from sscp_cli.plan.choices import CHOICES
from sscp_cli.table.option_kinds import Choice, Count, Option, Switch, Words, flag_of

F = TypeVar("F", bound=Callable[..., Any])
TABLES, REGRESSION, MULTIVARIATE = "Make and keep tables", "Regression", "Multivariate analysis"
# Where a context keeps the flags as they were typed.
_TYPED = "sscp.typed"
# The options that most runs need. Those that a command has open its help, in this order.
COMMON = (
    *("-y", "-x", "--formula", "--vars", "--with", "-k", "--lambda", "--cv", "--loo"),
    *("--robust", "--cluster", "--class", "--by", "--where", "--weight"),
    *("--output", "--keep", "--format", "--table", "--plot", "--save"),
)
# With no more than these, -h shows all that --help does.
FEW_OPTIONS = 12


class SectionedOption(click.Option):
    """A command-line option that knows its section of the help."""

    def __init__(self, *names: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.section = section


class Command(click.Command):
    """A command whose help lists the common options, and then the others by section.

    The options of `brief` sections are only named, since `build` explains them. `section` is where
    the list of all commands has it.
    """

    def __init__(
        self, *arguments: Any, section: str = TABLES, brief: tuple[str, ...] = (), **settings: Any
    ) -> None:
        super().__init__(*arguments, **settings)
        self.section, self.brief = section, brief

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Under -h, a command of many options shows its summary, examples and common options."""
        if "-h" not in ctx.meta.get(_TYPED, ()) or len(self.params) <= FEW_OPTIONS:
            super().format_help(ctx, formatter)
            return
        self.format_usage(ctx, formatter)
        summary, *paragraphs = inspect.cleandoc(self.help or "").split("\n\n")
        examples = [text for text in paragraphs if text.startswith("\b\nExample")]
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text("\n\n".join([summary, *examples]))
        with formatter.section("Common options"):
            records = filter(None, (option.get_help_record(ctx) for option in self._common()))
            formatter.write_dl([(flags, _first_sentence(text)) for flags, text in records], 26)
        formatter.write_paragraph()
        formatter.write_text(f"{ctx.command_path} --help shows all the options.")

    def _common(self) -> list[click.Parameter]:
        found = (option for name in COMMON for option in self.params if name in option.opts)
        return [*dict.fromkeys(found)]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        common = self._common()
        sections: dict[str, list[click.Parameter]] = {"Common options": common, "Options": []}
        for option in options:
            if option not in common:
                sections.setdefault(getattr(option, "section", "Options"), []).append(option)
        named = [option.opts[-1] for name in self.brief for option in sections.pop(name, [])]
        for name, listed in filter(lambda section: section[1], sections.items()):
            with formatter.section(name):
                formatter.write_dl(
                    [row for option in listed if (row := option.get_help_record(ctx))], 26
                )
        if named:
            with formatter.section("More options for raw data, which sscp build --help explains"):
                text = click.wrap_text(" ".join(named).replace("-", "\0"), formatter.width - 2)
                formatter.write(
                    "".join(f"  {line}\n" for line in text.replace("\0", "-").splitlines())
                )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = {
            word.partition("=")[0] if word[:2] == "--" else word[:2] for word in args
        }
        typed = [*args]
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            from sscp_cli.cli.suggestions import did_you_mean

            flags = [
                flag for param in self.get_params(ctx) for flag in param.opts if flag[0] == "-"
            ]
            # Click reads -help as -h -e -l -p, and names only the letter that it does not know.
            words = (word for word in typed if word.startswith("-") and f"-{word}" in flags)
            name = next(words, error.option_name)
            offer = did_you_mean(name, flags)
            raise click.UsageError(f"No such option {name!r}.{offer}", ctx) from error

    def _as_typed(self, message: str, typed: Collection[str]) -> str:
        """The message, in which an opening --vars is -x if that is its name that was typed."""
        is_alias = any({*param.opts} == {"-x", "--vars"} for param in self.params)
        if is_alias and "--vars" not in typed and message.startswith(("--vars:", "--vars,")):
            return message.replace("--vars", "-x", 1)
        return message

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UsageError as error:
            raise UsageError(self._as_typed(str(error), ctx.meta[_TYPED])) from error
        except BrokenPipeError:  # here, since Click would make it exit code 1
            return None


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=[^.]\.) +(?=[A-Z\[])", text, maxsplit=1)[0]


def option(*names: str, **settings: Any) -> Callable[[F], F]:
    key = names[-1].lstrip("-").replace("-", "_")
    if key in CHOICES:
        settings["type"] = click.Choice(CHOICES[key], case_sensitive=False)
    return click.option(*names, cls=SectionedOption, **settings)


def flag(*names: str, **settings: Any) -> Callable[[F], F]:
    return option(*names, is_flag=True, **settings)


def negation(*names: str, **settings: Any) -> Callable[[F], F]:
    """A flag such as --no-intercept, whose keyword is true unless it is given."""
    return flag(*names, default=False, callback=lambda _ctx, _option, given: not given, **settings)


def names(*declared: str, **settings: Any) -> Callable[[F], F]:
    return option(*declared, multiple=True, **{"metavar": "A,B", **settings})


def column(name: str, **settings: Any) -> Callable[[F], F]:
    """An option that names one column, and so may not be given again with another."""

    def only(_ctx: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> str | None:
        if len({value.strip().casefold() for value in given}) > 1:
            raise click.UsageError(f"{name} takes one column, but was given {listing(given)}.")
        if len({value.strip() for value in given}) > 1:
            warn(f"{name} was given {listing(given)}, and takes the last.")
        return given[-1] if given else None

    return option(name, multiple=True, callback=only, metavar="COLUMN", **settings)


def from_declaration(keyword: str, declared: Option, section: str) -> Callable[[F], F]:
    """The flag of a reading option."""
    name = flag_of(keyword)
    settings: dict[str, Any] = {"metavar": declared.metavar, "help": declared.help}
    match declared:
        case Choice():
            settings["type"] = click.Choice(declared.choices, case_sensitive=False)
        case Count():
            settings["type"] = int
        case Words():
            settings |= {"multiple": True, "callback": _list_or_values}
        case Switch():
            name += "/" + flag_of(f"no_{keyword}")
            settings["default"] = None
    return option(name, section=section, **settings)


def _list_or_values(_ctx: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> Any:
    """One use is a list to split at commas; with several, each is a value as it stands."""
    return given[0] if len(given) == 1 else given


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply

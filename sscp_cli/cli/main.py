"""The `sscp` command: finds the subcommand, and turns every ending into an exit code."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import signal
import stat
import sys
from typing import Any, NoReturn

import click

from sscp_cli import _ANALYSES, __version__
from sscp_cli.cli import messages
from sscp_cli.cli.declare import Command
from sscp_cli.cli.options import quiet
from sscp_cli.core.errors import SscpError, visible
from sscp_cli.files.temporary import remove_all

COMMANDS = ("build", "update", "merge", "subtract", "convert", *_ANALYSES, "score", "completion")


class Commands(click.Group):
    """The group of all commands.

    Imports a command only when it is used, and takes `sscp DATA` for `sscp build DATA`.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(
            f"sscp_cli.cli.{name.replace('-', '_')}"
        ).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        sections: dict[str, list[tuple[str, str]]] = {}
        for name in COMMANDS:
            command = self.get_command(ctx, name)
            assert isinstance(command, Command)
            summary = command.get_short_help_str(formatter.width - width - 6)
            sections.setdefault(command.section, []).append((name.ljust(width), summary))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        place = next((i for i, word in enumerate(args) if word not in ("-q", "--quiet")), len(args))
        word = args[place] if place < len(args) else "-" if _has_input() else "--help"
        if word not in (*COMMANDS, "-h", "--help", "--version") and not ctx.resilient_parsing:
            if (
                word.replace("-", "").replace("_", "").isalpha()
                and word[0] != "-"
                and not os.path.lexists(word)
            ):
                from sscp_cli.cli.suggestions import did_you_mean

                close = did_you_mean(word, COMMANDS)
                raise click.UsageError(f"{word!r} is neither a command nor a file.{close}", ctx)
            args = [*args[:place], "build", *args[place:]]
        return super().parse_args(ctx, args)


def _has_input() -> bool:
    """Whether standard input is a file or a pipe, as in `sscp < data.csv`."""
    try:
        mode = os.fstat(sys.stdin.fileno()).st_mode
    except (AttributeError, OSError, ValueError):
        return False
    return stat.S_ISREG(mode) or stat.S_ISFIFO(mode)


def _show_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from sscp_cli import kernels

        click.echo(f"sscp {__version__}\ncompiled kernels: {kernels.status()}")
        ctx.exit()


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_show_version,
    help="Show the version, and whether the compiled kernels are in use.",
)
@quiet
def cli() -> None:
    """Read Parquet or CSV once into a small table of sums of squares and crossproducts, then answer
    regression, correlation, PCA and discriminant questions from the table.

    `sscp DATA...` is short for `sscp build DATA...`.

    \b
    Examples:
      sscp penguins.csv | sscp reg -y body_mass_g -x flipper_length_mm
      sscp build 'parts/*.parquet' -o all.sscp.parquet && sscp pca all.sscp.parquet
    """


def _stop(number: int, _: Any) -> None:
    """End at once by the same signal. An exception could be lost in an import or a callback."""
    signal.signal(number, signal.SIG_DFL)
    remove_all()
    messages.abandon()
    os.kill(os.getpid(), number)


def run(arguments: list[str] | None = None) -> int:
    """0, 1 for bad data or 2 for bad usage."""
    try:
        with messages.shown():
            code = cli.main(arguments, "sscp", standalone_mode=False)
            sys.stdout.flush()
        return code if isinstance(code, int) else 0
    except click.ClickException as error:
        usage = io.StringIO()
        error.show(usage)
        messages.say(usage.getvalue().rstrip("\n"))
        return error.exit_code
    except SscpError as error:
        return messages.fail(str(error), error.exit_code)
    except BrokenPipeError:
        return 0
    except MemoryError:
        return messages.fail("Out of memory.\nUse fewer columns, groups or --threads.")
    except OSError as error:
        return messages.fail(f"{visible(str(error))}.")
    except Exception as error:
        if os.environ.get("SSCP_DEBUG"):
            raise
        return messages.fail(
            f"sscp itself failed: {visible(repr(error)[:300])}\n"
            "Please report this, with the trace that SSCP_DEBUG=1 prints."
        )


def main() -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)
    code = run()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()
    # Tearing down NumPy and Arrow takes longer than many commands do, and nothing is left open.
    os._exit(code)

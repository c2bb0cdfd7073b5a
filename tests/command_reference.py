"""Prints docs/commands.md from the commands' own help."""

import click

from sscp_cli.cli.main import COMMANDS, cli

OPENING = """\
# Commands

<!-- Written by `make docs` from the help texts. -->

- TABLE left out, or `-`, is standard input. Raw data in its place are summed on the fly, from the
  columns that the command needs.
- Names match exactly, else ignoring case. A list takes commas or a repeated flag, and a name may
  itself hold commas.
- Results go to standard output, and all else to standard error. Progress shows only on a terminal.
- The exit code is 0, 1 for bad data, or 2 for bad usage.
- `NO_COLOR` turns off styling, `TMPDIR` says where temporary files go, and `SSCP_DEBUG=1` shows the
  trace of an internal error.

[Results](results.md) lists the tables that each analysis returns.
"""


def reference():
    root = click.Context(cli, info_name="sscp", terminal_width=96, **cli.context_settings)
    pages = {"sscp": cli.get_help(root)}
    for name in COMMANDS:
        command = cli.get_command(root, name)
        pages[f"sscp {name}"] = command.get_help(click.Context(command, root, name))
    return OPENING + "".join(
        f"\n## {name}\n\n```text\n{text}\n```\n" for name, text in pages.items()
    )


if __name__ == "__main__":
    print(reference(), end="")

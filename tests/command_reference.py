"""Prints docs/commands.md from the commands' own help, with each shared option explained once."""

import copy

import click

from sscp_cli.cli.main import COMMANDS, cli

OPENING = """\
# Commands

<!-- Written by `make docs` from the help texts. -->

- An analysis reads TABLE, which is standard input if it is left out or is `-`. You can give raw
  data in its place. They are then summed on the fly, from the columns that the command needs.
- A name must match a column exactly, or else apart from case. To give a list, use commas or repeat
  the flag. Lists also take [wildcards, ranges and expressions](expressions.md).
- Results go to standard output, and everything else goes to standard error. Progress is shown only
  on a terminal.
- The exit code is 0 for success, 1 for bad data and 2 for bad usage.
- `NO_COLOR` turns off styling, `TMPDIR` says where temporary files go, `SSCP_KERNELS=0` turns off
  the compiled kernels, and `SSCP_DEBUG=1` shows the trace of an internal error.
- An option that several commands share is explained under the first of them.

[Results](results.md) lists the tables that each analysis returns.
"""


def page(name, root, homes):
    """`homes` has, for each option explained so far, the command that it was explained under."""
    command, shared = copy.copy(cli.get_command(root, name)), {}
    options = [param for param in command.params if isinstance(param, click.Option)]
    for option in options:
        if (home := homes.setdefault((*option.opts, option.help), name)) != name:
            shared.setdefault(home, []).append(option)
    repeated = [option for own in shared.values() for option in own]
    command.params = [param for param in command.params if param not in repeated]
    command.brief, command.add_help_option = (), False
    text = command.get_help(click.Context(command, root, name))
    also = (
        f"\nAs in [{home}](#sscp-{home}): {', '.join(f'`{o.opts[-1]}`' for o in own)}.\n"
        for home, own in shared.items()
    )
    return f"\n## sscp {name}\n\n```text\n{text}\n```\n" + "".join(also)


def reference():
    root = click.Context(cli, info_name="sscp", terminal_width=96, **cli.context_settings)
    homes = {}
    pages = [page(name, root, homes) for name in COMMANDS]
    return f"{OPENING}\n## sscp\n\n```text\n{cli.get_help(root)}\n```\n" + "".join(pages)


if __name__ == "__main__":
    print(reference(), end="")

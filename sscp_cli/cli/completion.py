import click

from sscp_cli.cli.declare import Command


@click.command("completion", cls=Command, section="Set up")
@click.argument("shell", type=click.Choice(("bash", "zsh", "fish")))
@click.pass_context
def command(ctx: click.Context, shell: str) -> None:
    """Print the script that sets up tab completion.

    \b
    Example:
      eval "$(sscp completion bash)"
    """
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(ctx.find_root().command, {}, "sscp", "_SSCP_COMPLETE").source())

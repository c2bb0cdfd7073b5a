"""The entry point, which makes Ctrl-C quiet before it imports anything slow."""

import _signal  # type: ignore[import-not-found]  # `signal` itself takes a while to import
import gc
import sys

from sscp_cli import _USE_WSL


def main() -> None:
    if sys.platform == "win32":
        sys.exit(f"Error: {_USE_WSL}")
    if _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler:
        _signal.signal(_signal.SIGINT, _signal.SIG_DFL)
    gc.disable()  # imports make many objects and no garbage
    from sscp_cli.cli.main import main as command_line

    gc.freeze()
    gc.enable()
    command_line()


if __name__ == "__main__":
    main()

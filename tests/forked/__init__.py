"""An `sscp` that skips its imports, which are most of the time of a command on small data.

The command is still a process of its own, with the caller's arguments, environment, folder and
descriptors. With other limits, another locale or other settings of Python, the real one is run.
"""

import contextlib
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent


@contextlib.contextmanager
def serving():
    """Runs the server, and yields the path of an `sscp` that is its client."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        address, command = f"{folder}/socket", Path(folder, "sscp")
        listener.bind(address)
        listener.listen()
        client = [sys.executable, "-IS", str(HERE / "client.py"), address, shutil.which("sscp")]
        command.write_text(f'#!/bin/sh\nexec {shlex.join(client)} "$@"\n')
        command.chmod(0o700)
        server = [sys.executable, HERE / "server.py", str(listener.fileno())]
        with subprocess.Popen(server, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]):
            listener.close()  # so that clients fail, and do not wait, if the server has died
            yield command

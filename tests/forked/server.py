"""Imports sscp and its libraries once, then runs each client's command in a fork of itself.

Usage: server.py DESCRIPTOR, of a listening Unix socket. It ends when its standard input does.
"""

import contextlib
import fcntl
import marshal
import os
import select
import signal
import socket
import sys
import traceback
from pathlib import Path

from client import REFUSED, fixed_settings

import sscp_cli
from sscp_cli.__main__ import main as sscp
from sscp_cli.cli.process import tune

LIBRARIES = (
    *("pyarrow.compute", "pyarrow.csv", "pyarrow.parquet"),
    *("scipy.linalg", "scipy.optimize", "scipy.sparse.csgraph", "scipy.special"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_svg"),
)
# Above every descriptor that a shell hands to a command.
SPARE_DESCRIPTOR = 100


def own_modules():
    package = Path(sscp_cli.__file__).parent
    paths = sorted(package.glob("*/**/[a-z]*.py"))
    return [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in paths]


def adopt_descriptors(received, numbers):
    """Give the client's descriptors the numbers that they have there, and close all others."""
    spare = [fcntl.fcntl(own, fcntl.F_DUPFD, SPARE_DESCRIPTOR) for own in received]
    for own in {0, 1, 2, *received}:
        os.close(own)
    for own, number in zip(spare, numbers, strict=True):
        os.dup2(own, number)
        os.close(own)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        setattr(sys, name, reopened(getattr(sys, name), number) if number in numbers else None)


def reopened(stream, number):
    """A standard stream, buffered as Python would have at the start."""
    buffering = 1 if number == 2 else -1
    return open(number, stream.mode, buffering, stream.encoding, stream.errors, "\n", closefd=False)


def run(request, descriptors):
    adopt_descriptors(descriptors, request["descriptors"])
    os.chdir(request["folder"])
    os.umask(request["umask"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv = list(request["command"])
    sscp()


def supervise(client):
    """Run a client's command and tell it the exit code. If the client is killed, so is that."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _, descriptors, _, _ = socket.recv_fds(client, 1, SPARE_DESCRIPTOR)
    with client.makefile("rb") as stream:
        request = marshal.load(stream)
    if request["settings"] != fixed_settings():
        client.sendall(REFUSED)
        return
    ended, running = os.pipe()

    def command():
        client.close()
        os.close(ended)
        fcntl.fcntl(running, fcntl.F_DUPFD_CLOEXEC, SPARE_DESCRIPTOR)
        os.close(running)
        run(request, descriptors)

    pid = fork(command)
    for descriptor in (running, *descriptors):
        os.close(descriptor)
    if ended not in select.select([client, ended], [], [])[0]:
        os.kill(pid, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    client.sendall(str(code).encode())


def fork(function):
    """Call a function in a new process, whose id is returned."""
    if pid := os.fork():
        return pid
    try:
        function()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def serve(listener):
    def answer():
        listener.close()
        with contextlib.suppress(EOFError, ConnectionError):  # the client was killed
            supervise(client)

    signal.signal(signal.SIGCHLD, lambda *_: reap())
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            fork(answer)


def reap():
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


if __name__ == "__main__":
    tune(*LIBRARIES, *own_modules())
    serve(socket.socket(fileno=int(sys.argv[1])))

"""Stands in for `sscp`: has the server run the command, and ends as the command did.

Usage: client.py SOCKET REAL_COMMAND [ARGUMENT]...
"""

import marshal
import os
import resource
import signal
import socket
import sys

LIMITS = (resource.RLIMIT_AS, resource.RLIMIT_FSIZE, resource.RLIMIT_NOFILE)
READ_AT_START = ("PYTHON", "LANG", "LC_", "TZ", "MPL", "SSCP_KERNELS")
REFUSED = b"refused"


def fixed_settings():
    """What a process takes from its start, and so a fork could not take over."""
    variables = {key: value for key, value in os.environ.items() if key.startswith(READ_AT_START)}
    return variables, [resource.getrlimit(limit) for limit in LIMITS]


def open_descriptors():
    return [int(name) for name in os.listdir("/dev/fd") if os.path.exists(f"/dev/fd/{name}")]


def ask(address, command):
    """The command's exit code, negative for a signal, or None if the server will not run it."""
    descriptors = open_descriptors()
    request = {
        "settings": fixed_settings(),
        "command": command,
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "umask": os.umask(0),
        "descriptors": descriptors,
    }
    os.umask(request["umask"])
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], descriptors)
        server.sendall(marshal.dumps(request))
        answer = server.recv(64)
    return None if answer == REFUSED else int(answer)


def main(address, *command):
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    code = ask(address, command)
    if code is None:
        os.execv(command[0], command)
    if code < 0:
        os.kill(os.getpid(), -code)
    os._exit(code if code >= 0 else 128 - code)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Native Windows, simulated by its name and by the lack of the POSIX modules."""

import subprocess
import sys

import pytest

WINDOWS = "import sys; sys.platform = 'win32'; sys.modules.update(fcntl=None, resource=None)\n"
COMMAND = "from sscp_cli.__main__ import main; main()"
FUNCTION = """
from sscp_cli import SscpError, build
try:
    build("d.csv")
except SscpError as error:
    sys.exit(str(error))
"""


@pytest.mark.parametrize("code", [COMMAND, FUNCTION], ids=["command", "function"])
def test_one_line_says_to_use_wsl(code):
    done = subprocess.run([sys.executable, "-c", WINDOWS + code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "under WSL" in done.stderr

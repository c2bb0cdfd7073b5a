"""A flag that a model's refusal offers gets past that refusal."""

import re

import numpy as np
import pytest
from support import correlated

from sscp_cli.cli.main import run

CLUSTERED = "reg rows.csv -y y -x x1 --cluster-type cr2 --cluster"


@pytest.mark.parametrize(
    "command",
    [
        f"{CLUSTERED} g,h",
        f"{CLUSTERED} g --absorb h",
        "reg rows.csv -y y -x x1 --absorb g --robust hc3",
        "reg sandwich.csv -y y --robust hc2",
        "reg rows.csv -y y -x x* --select subsets",
        "reg rows.csv -y y -x x* --select backward",
        "reg rows.csv -y y -x x* --select forward --criterion cp",
        "factor rows.csv --vars x1..x5,x1+x2 -k 1",
    ],
)
def test_following_a_remedy(command, sscp, capsysbinary):

    rows = correlated(42, 41).assign(g=np.arange(42) % 7, h=np.arange(42) % 3)
    rows.to_csv("rows.csv", index=False)
    sscp("build", "rows.csv", "--vars", "y,x1", "--sandwich", "-o", "sandwich.csv")
    if "subsets" in command:
        correlated(90, 41).to_csv("rows.csv", index=False)
    assert run(command.split())
    refusal = capsysbinary.readouterr().err.decode()
    sscp(*command.split(), *re.search(r"[Uu]se (--[\w-]+) (\w+)", refusal).groups())

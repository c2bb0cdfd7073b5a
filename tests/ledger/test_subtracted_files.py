"""What `update` does with a file whose rows were subtracted from its state."""

from pathlib import Path

import pytest
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(90, 2)


@pytest.fixture(autouse=True)
def state_less_a_file(in_a_folder_of_its_own):
    DATA[:30].to_csv("kept.csv", index=False)
    DATA[30:60].to_csv("bad.csv", index=False)
    sscp_cli.update("state.csv", ["kept.csv", "bad.csv"])
    sscp_cli.subtract("state.csv", sscp_cli.build("bad.csv"), output="state.csv")


@pytest.mark.parametrize(("on_changed", "code"), [("error", 1), ("add", 1), ("skip", 0)])
def test_a_subtracted_file_that_has_grown_is_never_counted(sscp, on_changed, code):
    with Path("bad.csv").open("a") as file:
        file.write(DATA[60:].to_csv(index=False, header=False))
    run = sscp("update", "state.csv", "kept.csv", "bad.csv", "--on-changed", on_changed, code=code)
    assert "has grown since it was subtracted" in run.err
    assert_moments(sscp_cli.load("state.csv").moments, DATA[:30])

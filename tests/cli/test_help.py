"""Short and full help, and what is suggested for a slip."""

import pytest

from sscp_cli.cli.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_short_help_has_an_example_on_about_one_screen(sscp, command):
    text = sscp(command, "-h").out
    assert f"sscp {command} " in text.partition("\n")[2]
    assert len(text.splitlines()) <= 40


def test_full_help_has_what_short_help_leaves_out(sscp):
    short, full = sscp("reg", "-h").out, sscp("reg", "--help").out
    assert "--cluster " in short
    assert "--collin" not in short
    assert "--collin" in full


@pytest.mark.parametrize(
    ("typed", "offer"),
    [
        ("reg --wieght w", " Did you mean --weight?"),
        ("reg --instr z", " Did you mean --instruments?"),
        ("reg --logit", ""),
        ("reg --vcov hc1", ""),
        ("regress", " Did you mean reg?"),
        ("logistic", ""),
        ("cluster", ""),
    ],
)
def test_only_what_is_near_is_suggested(sscp, typed, offer):
    error = sscp(*typed.split(), code=2).err
    assert error.strip().rpartition(".")[2] == offer

"""`update` on text that is caught half written, cut back, or continued where it cannot be."""

from pathlib import Path

import pytest
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(60, 2).assign(remark="none")
HEADER, *ROWS = DATA.to_csv(index=False).splitlines(keepends=True)


def write(name, stop, tail="", start=0):
    Path(name).write_text(HEADER + "".join(ROWS[start:stop]) + tail)


def assert_counted(stop):
    assert_moments(sscp_cli.load("state.csv").moments, DATA[:stop])


@pytest.mark.parametrize("on_changed", ["error", "add"])
def test_a_counted_last_line_that_goes_on_is_refused(sscp, on_changed):
    write("log.csv", 20, ROWS[20][:-3])
    sscp("update", "state.csv", "log.csv", "--final")
    write("log.csv", 40)
    run = sscp("update", "state.csv", "log.csv", "--on-changed", on_changed, code=1)
    assert "has since been continued" in run.err
    assert_counted(21)


def test_a_file_with_a_footer_cannot_be_continued(sscp):
    write("log.csv", 20, "0,0,0,total\n")
    sscp("update", "state.csv", "log.csv", "--footer", 1)
    write("log.csv", 20, "0,0,0,total\n" + "".join(ROWS[20:]))
    assert "has a footer" in sscp("update", "state.csv", "log.csv", code=2).err
    assert_counted(20)


def test_rows_behind_an_open_quote_wait_with_a_warning(sscp):
    opened = ROWS[20].replace("none", '"one') + "two\nthree\n"
    write("log.csv", 20, opened)
    assert "a quote is still open" in sscp("update", "state.csv", "log.csv", "--quiet").err
    assert_counted(20)
    write("log.csv", 20, opened + 'four"\n' + "".join(ROWS[21:]))
    sscp("update", "state.csv", "log.csv")
    assert_counted(60)


def test_a_file_cut_back_to_an_earlier_length_has_changed(sscp):
    for stop in (20, 40):
        write("log.csv", stop)
        sscp("update", "state.csv", "log.csv")
    write("log.csv", 20)
    assert "not by growing" in sscp("update", "state.csv", "log.csv", code=1).err
    assert_counted(40)


@pytest.mark.parametrize("order", [(2, 30), (30, 2)])
def test_a_few_rows_that_start_another_file_count_once_with_a_warning(sscp, order):
    for stop in order:
        write(f"day{stop}.csv", stop)
        run = sscp("update", "state.csv", "day*.csv")
    assert "only happen to be equal" in run.err
    assert_counted(30)


def test_a_log_may_start_again_empty_after_its_rotation(sscp):
    write("log.csv", 20)
    sscp("update", "state.csv", "log.csv*")
    Path("log.csv").rename("old.csv")
    write("log.csv", 0)
    sscp("update", "state.csv", "log.csv", "old.csv")
    write("log.csv", 60, start=20)
    sscp("update", "state.csv", "log.csv")
    assert_counted(60)


@pytest.mark.parametrize("beyond", [0, 1000])
def test_a_file_grows_from_the_end_of_a_mebibyte_or_past_it(sscp, beyond):
    """Content is checked a mebibyte at a time."""
    padded = [row.replace("none", "n" * 50_000) for row in ROWS[:20]]
    start = HEADER + "".join(padded) + ROWS[20].rstrip()
    start = start.ljust(2**20 + beyond - 1, "n") + "\n"
    for text in (start, start + "".join(ROWS[21:])):
        Path("log.csv").write_text(text)
        sscp("update", "state.csv", "log.csv")
    assert_counted(60)

"""Every use of a reading option follows from its one declaration."""

import subprocess
import sys
from typing import get_args, get_type_hints

import click
import pytest

import sscp_cli
from sscp_cli.cli import options as shared
from sscp_cli.language.names import Names
from sscp_cli.plan.options import ReadingOptions
from sscp_cli.table.option_kinds import Words
from sscp_cli.table.read_options import (
    READING_OPTIONS,
    ReadOptions,
    kept_by_models,
    reading_flags,
)

# A value that is not the default, and the version of the format that a table then declares.
EXAMPLES = {
    "input_format": ("csv", 1),
    "delimiter": ("\t", 1),
    "decimal": (",", 1),
    "encoding": ("cp1252", 1),
    "header": (False, 1),
    "names": (("u", "v"), 1),
    "skip": (0, 1),
    "skip_after_header": (1, 2),
    "nrows": (3, 2),
    "footer": (1, 1),
    "comment": ("#", 1),
    "quote": ("", 1),
    "escape": ("backslash", 3),
    "na": (("-9", "gone"), 1),
    "na_level": (("NA",), 1),
    "on_bad": ("skip", 1),
    "sheet": ("first", 1),
    "union_by_name": ("yes", 1),
}


def parsed(words):
    command = click.command()(shared.reading(lambda **keywords: keywords))
    return ReadingOptions.of(command.main(words, standalone_mode=False)).reading()


def test_the_typed_keywords_are_the_declared_options():
    settings, keywords = get_type_hints(ReadOptions), get_type_hints(ReadingOptions)
    assert list(keywords) == [*READING_OPTIONS, "threads", "progress"]
    for name, option in READING_OPTIONS.items():
        expected = Names if isinstance(option, Words) else settings[name] | None
        assert {*get_args(keywords[name])} == {*get_args(expected)}, name


@pytest.mark.parametrize("name", READING_OPTIONS)
def test_an_option_spelled_as_flags_reads_back_the_same(name):
    reading = {name: EXAMPLES[name][0]}
    assert parsed(reading_flags(reading)).saved() == reading


@pytest.mark.parametrize("name", READING_OPTIONS)
def test_an_option_is_saved_under_the_version_that_knows_it(name, tmp_path):
    value, version = EXAMPLES[name]
    data, saved = tmp_path / "d.tsv", tmp_path / "t.csv"
    data.write_text("1\t2\n2\t5\n4\t4\n7\t3\n9\t1\n")
    sscp_cli.save(sscp_cli.build(data, max_columns=9, **{name: value}), saved)
    assert f"format=sscp-table/{version}" in saved.read_text()
    assert sscp_cli.load(saved).reading == {name: value}


def test_characters_that_do_not_show_are_spelled_as_words():
    words = reading_flags({"delimiter": "\x01", "quote": "", "header": True})
    assert words == ["--delimiter", "ctrl-a", "--quote", "none", "--header"]
    assert parsed(["--delimiter", "TAB"]).delimiter == "\t"


def test_missing_values_add_to_the_saved_ones_and_names_replace_them():
    saved = {"names": ("a", "b"), "na": ("-9",), "skip": 2}
    now = ReadOptions.of({"names": "c, d", "na": "x,-9"}, saved)
    assert now.saved() == {"names": ("c", "d"), "skip": 2, "na": ("-9", "x")}
    assert kept_by_models(now.saved()) == {"na": ("-9", "x")}


def test_a_decimal_comma_does_not_cut_a_missing_value():
    now = ReadOptions.of({"na": "-9,9", "na_level": "a,b"}, {"decimal": ","})
    assert (now.na, now.na_level) == (("-9,9",), ("a", "b"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"skip_after_header": -1}, "--skip-after-header is at least 0."),
        ({"nrows": 0}, "--nrows is at least 1."),
        ({"on_bad": "drop"}, "--on-bad is one of error, skip, not 'drop'."),
        ({"delimiter": "ab"}, "each one ASCII character"),
        ({"delimiter": '"'}, "and differ"),
    ],
)
def test_a_bad_value_is_refused(given, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        ReadingOptions.of(given).reading()


def test_declaring_the_flags_loads_no_numpy():
    script = "import sys, sscp_cli.cli.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0

"""Folders, patterns and the shell's expansions name the same files."""

import json
import os
from pathlib import Path

import pytest

import sscp_cli


def write(*names):
    for number, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"x,y\n{number},1\n{number},2\n")


@pytest.mark.parametrize(
    "words", ["out", "'out/*'", "'out/**'", "'out/**/*.csv'", "out/*", "out/**/*.csv"]
)
def test_markers_and_work_in_progress_are_passed_over(shell, words):
    write("out/a.csv", "out/k=1/b.csv", "out/_temporary/0/c.csv", "out/.a.csv.crc", "out/a.csv.crc")
    Path("out/_SUCCESS").touch()
    Path("out/README.md").write_text("# Notes\n\nAbout these files.\n")
    Path("out/schema.json").write_text('{\n "x": 1\n}\n')
    assert shell(f"shopt -s globstar dotglob; sscp -q {words} -o t.csv").err == ""
    assert sscp_cli.load("t.csv").moments.n == 4


def test_a_hidden_name_is_read_if_it_is_asked_for():
    write("_a.csv", "_b.csv", "_in/c.csv")
    assert [sscp_cli.build(d).moments.n for d in (["_a.csv", "_b.csv"], "_*.csv", "_in")] == [
        4,
        4,
        2,
    ]


def test_a_log_in_a_folder_is_judged_by_its_content(sscp):
    write("in/a.csv", "in/b.log")
    Path("in/job.log").write_text("2024-01-01 12:00:00,123 INFO started\ndone\n")
    assert sscp("-q", "in", "-o", "t.csv").err == ""
    assert sscp_cli.load("t.csv").moments.n == 4
    Path("in/loss.log").write_text("step,loss\n1,0.5\n")
    assert "loss.log" in sscp("-q", "in").err


@pytest.mark.parametrize(
    ("log", "name"),
    [(".hoodie/hoodie.properties", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
@pytest.mark.parametrize("argument", ["t", "t/data", "t/data/*.csv", "."])
def test_other_table_formats_are_refused_by_name(sscp, log, name, argument):
    write("t/data/a.csv", f"t/{log}")
    assert name in sscp("build", argument, code=1).err


def test_only_the_files_that_a_spark_stream_committed():
    write("out/a.csv", "out/orphan.csv")
    os.mkdir("out/_spark_metadata")
    Path("out/_spark_metadata/0").write_text("v1\n" + json.dumps({"path": "file:///x/out/a.csv"}))
    assert sscp_cli.build("out").moments.n == 2


@pytest.mark.parametrize("pattern", ["a/*/*.csv", "a/**/*.csv", "*/*/*.csv"])
def test_a_pattern_warns_of_a_folder_that_it_cannot_list(sscp, monkeypatch, pattern):
    write("a/open/p.csv", "a/shut/p.csv", "a/_hidden/p.csv")

    def scandir(path, real=os.scandir):
        if os.path.basename(path) in ("shut", "_hidden"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    assert sscp("-q", pattern).err == ""
    monkeypatch.setattr(os, "scandir", scandir)
    assert ': "a/shut" cannot be listed (Permission denied)' in sscp("-q", pattern).err


@pytest.mark.parametrize("name", ["part-1.json", "late.json"])
@pytest.mark.parametrize("first", ["part-0.json", "first.jsonl"])
def test_a_json_part_of_one_row_is_data(sscp, first, name):
    os.mkdir("a")
    Path("a", first).write_text('{"x":1,"y":2}\n{"x":2,"y":5}\n')
    Path("a", name).write_text('{"y":4,"x":9}\n')
    Path("a/manifest.json").write_text('{"rows": 3, "bytes": 42}\n')
    for arguments in (["a"], ["a/*"], sorted(Path("a").iterdir())):
        assert sscp("-q", *arguments, "-o", "t.csv").err == ""
        assert sscp_cli.load("t.csv").moments.n == 3


@pytest.mark.parametrize("text", ['{"x":9,"y":4}', '[{"x":9,"y":4},{"x":1,"y":1}]'])
def test_json_that_may_be_rows_is_a_warning(sscp, text):
    write("a/d.csv")
    Path("a/more.json").write_text(text)
    for arguments in (["a"], ["a/d.csv", "a/more.json"]):
        assert "may hold rows" in sscp("-q", *arguments).err


@pytest.mark.parametrize("name", ["cur/../data/p.csv", "cur/../data", "cur/../d*/*.csv"])
def test_dots_after_a_symbolic_link_lead_where_they_do_for_any_program(name):
    write("data/p.csv", "real/sub/other.csv", "real/data/p.csv")
    Path("cur").symlink_to("real/sub")
    assert sscp_cli.build(name).moments.mean[0] == 2

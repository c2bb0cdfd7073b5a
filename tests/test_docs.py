"""The manual's examples run, and print what it says they print.

`sh`, `console`, `crontab` and `python` blocks are run in order, a page to a folder.
"""

import doctest
import gzip
import importlib
import os
import re
import shutil
import socket
from pathlib import Path

import pytest
from command_reference import reference
from support import PENGUINS, ROOT, SAMPLES, correlated

from sscp_cli.cli.main import COMMANDS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|console|crontab|python)\n(.*?)^```", page.read_text(), re.S | re.M)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples(page, shell, real_shell, tmp_path):
    if page.name == "README.md":
        shell = real_shell
    shutil.copytree(SAMPLES, "sample_data")
    os.makedirs(".local/bin")
    os.symlink(shutil.which("sscp"), ".local/bin/sscp")
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, names)
        elif kind == "crontab":
            assert shell(text.split(maxsplit=5)[5], HOME=str(tmp_path))[1:] == ("", "")
        elif kind == "sh":
            script = re.sub(r"\b8786\b", str(free_port()), text)
            shell(f"trap 'kill -9 $(jobs -p) 2>/dev/null || true' EXIT\n{script}")
        else:
            for line, printed in re.findall(
                r"^\$ ((?:.*[\\|]\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.M
            ):
                assert shell(f"exec 2>&1; {line}").out == printed


def anchors(page):
    """What a link may name in a page: its headings, as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "tests/benchmarks/README.md"]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)


def test_the_command_reference_is_current():
    assert (ROOT / "docs/commands.md").read_text() == reference(), "Run: make docs"


def test_every_help_has_an_example_that_runs(sscp, real_shell):
    """Each command from a cold start, where an import that it forgot would show."""
    shutil.copytree(SAMPLES, ".", dirs_exist_ok=True)
    Path("day.csv.gz").write_bytes(gzip.compress(PENGUINS.read_bytes()))
    correlated(200, 8).to_csv("items.csv", index=False)
    real_shell("mkdir parts days; cp penguins.parquet parts")
    sscp("penguins.parquet", "-o", "days/good.sscp.csv")
    sscp("penguins.csv", "-o", "days/bad.sscp.csv")
    for command in [[], *([name] for name in COMMANDS)]:
        examples = re.search(r"Examples?:\n((?: {4}.*\n)+)", sscp(*command, "--help").out)
        real_shell(examples[1])


CENTRAL = [
    *(
        "core/keys",
        "core/moments",
        "core/sums",
        "table/table",
        "plan/spec",
        "models/groups",
        "results/tidy",
    ),
]
WITH_EXAMPLES = [
    path.relative_to(ROOT / "sscp_cli").with_suffix("").as_posix()
    for path in sorted(ROOT.glob("sscp_cli/**/*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.parametrize("name", dict.fromkeys([*CENTRAL, *WITH_EXAMPLES]))
def test_the_examples_in_docstrings_run(name):
    failed, attempted = doctest.testmod(
        importlib.import_module(f"sscp_cli.{name.replace('/', '.')}")
    )
    assert attempted
    assert not failed


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs/architecture.md").read_text()
    named = {*re.findall(r"`([a-z_/]+\.py)`", text)}
    paths = [path.as_posix() for path in (*ROOT.glob("sscp_cli/**/*.py"), *ROOT.glob("tests/*.py"))]
    absent = {name for name in named if not any(path.endswith(f"/{name}") for path in paths)}
    assert absent == {"sscp_cli/models/multivariate/zscores.py", "sscp_cli/cli/zscores.py"}

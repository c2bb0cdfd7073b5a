"""Advice works: what a message offers, pasted into a shell, gets past that message."""

import ast
import contextlib
import re
import shlex
import subprocess
import sys
from functools import cache
from itertools import islice
from pathlib import Path

import click
import pytest
from advice_cases import CASES, DATA
from support import ROOT

from sscp_cli.cli.main import COMMANDS, cli, run
from sscp_cli.core.remedy import Remedy

# One word of a shell's, with its quotes.
WORD = re.compile(r"""(?:\$'(?:\\.|[^'])*'|'[^']*'|"(?:\\.|[^"])*"|[^\s'"])+""")
# For each case that has run in this process, where the remedies that it followed were made.
REACHED = {}


@cache
def options():
    commands = (cli.get_command(click.Context(cli), name) for name in COMMANDS)
    return {
        flag: param
        for command in commands
        for param in command.params
        for flag in (*param.opts, *param.secondary_opts)
        if flag.startswith("-")
    }


def selected(message, offer):
    """The text that a reader would copy: from the offer's flag or command, up to the next prose."""
    start = re.search(r"(?<!\S)(?:-|sscp )|\S+$", offer).start()
    found = re.search(re.escape(offer) + r"(?![\w-])" * offer.split()[-1].startswith("-"), message)
    assert found, f"{offer} is not offered in: {message}"
    line = message[found.start() + start :].partition("\n")[0]
    words = [word[0] for word in WORD.finditer(line)]
    if words[0] == "sscp" and message[: found.start()].endswith("\n  "):
        return line
    count = 2 if words[0] == "sscp" else int(not words[0].startswith("-"))
    while count < len(words) and (
        option := options().get(words[count].rstrip(".,;").partition("=")[0])
    ):
        count += 1 if option.is_flag or "=" in words[count] else 2
        if re.fullmatch(r"--[-a-z]+[.,;]", words[count - 1]):
            # A flag without an argument may end a clause.
            return " ".join(words[:count])[:-1]
    return " ".join(words[:count])


def as_bash_splits(text):
    if not re.search(r"""[^\w ./=,-]""", text):
        return text.split()
    done = subprocess.run(["bash", "-c", rf"printf '%s\0' {text}"], capture_output=True, check=True)
    return done.stdout.decode().split("\0")[:-1]


@pytest.fixture
def attempt(capsysbinary):
    """Runs a command, and gives its exit code and what it said."""

    def call(words):
        capsysbinary.readouterr()
        code = run(words[words[0] == "sscp" :])
        out, err = capsysbinary.readouterr()
        return code, (err + out * sys.stdout.isatty()).decode()

    return call


@pytest.fixture
def provoke(attempt, monkeypatch, tmp_path):
    """Sets a case up in a new folder, and gives its message."""

    def call(name):
        case, made = CASES[name], []
        monkeypatch.undo()  # what an earlier case has patched
        (folder := tmp_path / f"it's $it {len([*tmp_path.iterdir()])}").mkdir()
        monkeypatch.chdir(folder)
        for path, content in {"d.csv": DATA, **case.files}.items():
            write(path, content)
        for step in case.before:
            assert (
                (step(monkeypatch) or True) if callable(step) else not attempt(shlex.split(step))[0]
            )
        with recording(made):
            message = attempt(shlex.split(case.command))[1]
        assert case.says in message
        for _, text in made:
            assert text not in message or re.search(re.escape(text) + r"(\s|$)", message), text
        followed = [selected(message, offer) for offer in case.offers]
        sites = {site for site, text in made if any(text in each for each in followed)}
        REACHED[name] = sites, followed
        return message

    return call


def write(path, content):
    if isinstance(content, str):
        Path(path).write_text(content)
    elif path.endswith(".parquet"):
        content.to_parquet(path, index=False)
    else:
        content.to_csv(path, index=False)


@contextlib.contextmanager
def recording(made):
    """Adds to a list each remedy that is made meanwhile, as its place in the code and its text."""
    plain = Remedy.__init__

    def record(self, *words):
        plain(self, *words)
        caller = sys._getframe(1)
        line, _, column, _ = next(islice(caller.f_code.co_positions(), caller.f_lasti // 2, None))
        made.append(((Path(caller.f_code.co_filename), line, column), str(self)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Remedy, "__init__", record)
        yield


@pytest.mark.parametrize(
    ("name", "offer"), [(name, offer) for name, case in CASES.items() for offer in case.offers]
)
def test_a_remedy_gets_past_its_message(provoke, attempt, name, offer):
    case = CASES[name]
    remedy = as_bash_splits(selected(provoke(name), offer))
    for command in (case.then or f"{case.command} {{}}").split(" && "):
        words = [
            new for word in shlex.split(command) for new in (remedy if word == "{}" else [word])
        ]
        code, message = attempt(words)
        assert code == 0, message
        assert case.says not in message


def calls_of_remedy():
    """Each place that makes a remedy, with the remedy's text if it is made on import."""
    for path in ROOT.glob("sscp_cli/**/*.py"):
        # info only shows how an input was read, which gets past no message.
        if "Remedy(" not in (source := path.read_text()) or path.match("models/info.py"):
            continue
        tree = ast.parse(source)
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
        on_call = {
            node for f in functions if not is_called_on_import(f, tree) for node in ast.walk(f)
        }
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Remedy":
                text = None if node in on_call else str(Remedy(*map(ast.literal_eval, node.args)))
                yield (path, node.lineno, node.col_offset), text


def is_called_on_import(function, tree):
    statements = (node for node in tree.body if isinstance(node, ast.Assign))
    calls = (node for each in statements for node in ast.walk(each) if isinstance(node, ast.Call))
    return function.name in {ast.unparse(call.func) for call in calls}


def test_some_case_follows_every_remedy(provoke):
    for name in CASES.keys() - REACHED.keys():
        provoke(name)
    sites = set().union(*(sites for sites, _ in REACHED.values()))
    texts = {text for _, followed in REACHED.values() for text in followed}
    missed = [site for site, text in calls_of_remedy() if site not in sites and text not in texts]
    assert [f"{path.relative_to(ROOT)}:{line}" for path, line, _ in sorted(missed)] == []

"""Mangled input may be refused, but only with one of our own errors.

SSCP_FUZZ_ROUNDS lengthens the run.
"""

import contextlib
import os
import random
from pathlib import Path

import pytest
from support import ROOT

import sscp_cli
from sscp_cli.language.names import Finder
from sscp_cli.language.scope import Scope
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.written import WrittenTerm
from sscp_cli.models.regression.linear_forms import CoefficientNames, linear_forms
from sscp_cli.table.recipe import Recipe

ROUNDS = int(os.environ.get("SSCP_FUZZ_ROUNDS", "150"))
FIXTURES = ROOT / "tests/fixtures/format-1"
SCRAPS = [
    *(bytes([byte]) for byte in b",;\t| \"'\n\r\0#.-e09=:[]{}\\\xff"),
    *(
        b"",
        b"inf",
        b"nan",
        b"1e999",
        b"-1",
        b"null",
        b"META",
        b"SSCP",
        b"N",
        b"Intercept",
        b"_TYPE_",
    ),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"sep=", b"9" * 400, b"1e-320", b"true", b"[]"),
]


def mangled(content, rng):
    for _ in range(rng.choice([1, 1, 2, 6])):
        mark = rng.choice([b",", b",", b"\n", None])
        parts = content.split(mark) if mark else [bytes([byte]) for byte in content] or [b""]
        at = rng.randrange(len(parts))
        parts[at : at + rng.choice([0, 1, 1, 2])] = rng.choice(
            [[], [rng.choice(SCRAPS)], [rng.choice(parts)]]
        )
        content = (mark or b"").join(parts)
    return content


def survive(seed, content, *actions):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        Path("input").write_bytes(mangled(content, rng))
        for action in actions:
            with contextlib.suppress(sscp_cli.SscpError):
                action("input")


@pytest.mark.parametrize(
    "name", ["table.csv", "table.parquet", "pairwise.csv", "sscp.csv", "corr.csv"]
)
def test_the_table_reader(name):
    def analyse(path):
        table = sscp_cli.load(path)
        dict(sscp_cli.info(table)), dict(sscp_cli.corr(table, pool=True))
        sscp_cli.save(table, "again.csv")
        dict(sscp_cli.reg(table, table.names[0])), dict(sscp_cli.pca(table))

    analyse(FIXTURES / name) if name != "pairwise.csv" else sscp_cli.load(FIXTURES / name)
    survive(name, (FIXTURES / name).read_bytes(), analyse)


@pytest.mark.parametrize("name", ["reg.csv", "pca.csv", "discrim.csv"])
def test_the_model_reader(name):
    survive(
        name,
        (FIXTURES / name).read_bytes(),
        lambda path: sscp_cli.score(path, FIXTURES / "data.csv"),
    )


@pytest.mark.parametrize(
    "content",
    [
        b'a,b,c\n1,2.5,x\n3,4,"y,\nz"\n5,,x\n',
        b"Title\r\n\r\na;b;c\r\n1,5;12%;x\r\n2;3%;y\r\n",
        b"# c\n  1  2.5\n  3  4\n",
        "a\tc\n1\té\n2\tx\n".encode("utf-16"),
        b"1 1:2 3:4.5\n0 2:1 # c\n-1 qid:3 1:1\n",
    ],
)
def test_the_sniffer(content):
    survive(
        content,
        content,
        sscp_cli.build,
        lambda path: sscp_cli.build(path, classes="c", on_bad="skip"),
    )


def test_the_term_and_hypothesis_parsers():
    rng, names, parsed = random.Random(0), ["a", "b c", "x*y", "log"], 0
    words = [
        *names,
        *"*^()`=,+- 2.",
        "log(",
        "sqrt(",
        "^2",
        "1e99",
        "99999",
        "\n",
        "²",
        "__import__",
    ]
    for _ in range(40 * ROUNDS):
        text = "".join(rng.choices(words, k=rng.randint(0, 6)))
        with contextlib.suppress(sscp_cli.UsageError):
            scope = Scope(Finder(names))
            term = scope.term(WrittenTerm.of(text, "--term", scope.columns))
            used = {factor.column for factor in term.factors}
            assert used <= {*names, *scope.computed}
            parsed += 1
        with contextlib.suppress(sscp_cli.UsageError):
            forms = linear_forms(SourceText(text, "--test"), CoefficientNames(names, Recipe()))
            assert forms.shape[1] == len(names) + 2
    assert parsed

"""The build command of a refusal runs, and its table answers the question that was refused."""

import io
import os
import shlex

import numpy as np
import pandas as pd
import pytest

from sscp_cli.cli.main import run

ROWS = 240
rng = np.random.default_rng(11)
DATA = pd.DataFrame(
    {
        "y": rng.normal(size=ROWS),
        "x": rng.uniform(1, 5, ROWS),
        "z": rng.normal(size=ROWS),
        "year": rng.integers(2020, 2024, ROWS),
        "firm": rng.integers(0, 5, ROWS),
        "g": rng.choice(["p", "q"], ROWS),
        "region": rng.choice(["north", "south"], ROWS),
        "day": rng.choice(["2024-01-30", "2024-01-31", "2024-02-01"], ROWS),
        "w": rng.integers(1, 4, ROWS),
    }
).round(4)
NUMBERS = "--vars y,x,z,year,firm"
# How a table is built, and the flags that put the same question to the rows.
TABLES = {
    "plain": (NUMBERS, ""),
    "keys": (f"{NUMBERS} --by region,day", ""),
    "numeric key": ("--vars y,x,z,firm --by year", ""),
    "named key": (f"{NUMBERS} --by 'm := month(day)'", ""),
    "classes": (f"{NUMBERS} --class g,firm", "--class firm"),
    "terms": (f"{NUMBERS} --term 'r := z/x' --term 'x*z' --class 'big := x > 3'", ""),
    "weights": (f"{NUMBERS} --weight 'w/2' --by region", "--weight 'w/2'"),
    "frequencies": (f"{NUMBERS} --freq w", "--freq w"),
    "filter": (f"{NUMBERS} --where \"w > 1 or g == 'p'\"", ""),
    "patterns": (f"{NUMBERS} --missing patterns", ""),
    "folds": (f"{NUMBERS} --folds 3 --seed 2", ""),
    "sandwich": (f"{NUMBERS} --sandwich", ""),
}
QUESTIONS = [
    "corr --vars y,x --by year",
    "corr --vars y,x --by g,firm",
    "corr --vars 'y,log(x),region' --pool",
    "corr --vars y,x --partial 'exp(z)' --pool",
    "pca --vars y,x,z --where 'z > 0' --pool",
    "reg -y y -x x,year --class year --pool",
    "reg -y y -x x,g --where 'year > 2020' --by region",
    "reg -y y -x 'x,q := z^2' --pool",
    "reg -y y -x x,s --term 's := sqrt(x)' --pool",
    "reg -y y -x x --absorb year --pool",
    "reg -y y -x x --absorb 'year*g' --cluster firm --pool",
    "reg -y y -x x,year --cluster year --pool",
    "reg -y y -x 'log(x),year' --cluster year,g --pool",
    "reg -y y -x x --rolling year --window 2 --pool",
    "reg -y y -x 'log(x)' --rolling day --window 2 --by g",
    "reg -y y -x 'log(x)' --robust hc1 --pool",
    "reg -y y -x 'log(x)' --robust hc3 --pool",
    "reg -f 'y ~ log(x) | year' --robust hc1 --pool",
    "reg -f 'y ~ log(x) | year' --cluster g --by region",
    "reg -f 'y ~ center(log(x))*region + year' --pool",
    "reg -f 'y ~ year + factor(year):x' --pool",
    "reg -f 'y ~ log(x)' -f 'y ~ z + g | year' --pool",
    "reg -f 'y ~ x' --endog z --instruments 'exp(z)' --pool",
    "reg -y g=p -x 'log(x)' --pool",
]
ROUNDS = int(os.environ.get("SSCP_FUZZ_ROUNDS", "0"))
PAIRS = [
    (kind, question)
    for i, kind in enumerate(TABLES)
    for j, question in enumerate(QUESTIONS)
    if ROUNDS or (i + j) % 4 == 0
]


@pytest.fixture
def answer(sscp, capsysbinary):
    """The answer from the table that a refusal advises, or None if there is no refusal."""

    def follow(question, table="t.csv"):
        command, *flags = [*shlex.split(question), "--format", "csv"]
        capsysbinary.readouterr()
        if run([command, table, *flags]) == 0:
            return None
        lines = capsysbinary.readouterr().err.decode().splitlines()
        builds = [line for line in lines if line.startswith("  sscp build ")]
        if not builds and any("Did you mean" in line or "It has" in line for line in lines):
            return None
        assert len(builds) == 1, lines
        sscp(*shlex.split(builds[0])[1:])
        if "so then add" in lines[-1]:
            flags += shlex.split(lines[-1].partition("so then add")[2])
        return sscp(command, "new.sscp.parquet", *flags).out

    return follow


def assert_same(found, sscp, question, *rows):
    assert found is not None
    command, *flags = shlex.split(question)
    truth = sscp(command, *rows, *flags, "--format", "csv").out
    frames = [pd.read_csv(io.StringIO(text)) for text in (found, truth)]
    frames = [frame.sort_values([*frame.select_dtypes(exclude=float)]) for frame in frames]
    pd.testing.assert_frame_equal(*(f.reset_index(drop=True) for f in frames), check_like=True)


@pytest.mark.parametrize(("kind", "question"), PAIRS)
def test_the_advised_table_answers_as_the_rows_do(sscp, answer, kind, question):
    built, same_rows = TABLES[kind]
    DATA.to_csv("d.csv", index=False)
    if kind == "filter":
        DATA[(DATA.w > 1) | (DATA.g == "p")].to_csv("p.csv", index=False)
    sscp("build", "d.csv", *shlex.split(built), "-o", "t.csv")
    if (found := answer(question)) is not None:
        rows = "p.csv" if kind == "filter" else "d.csv"
        assert_same(found, sscp, question, rows, *shlex.split(same_rows))


@pytest.mark.parametrize(
    ("built", "question", "on_rows"),
    [
        ("", "corr --by year", "corr --by year"),
        ("--class g", "corr --by g", "corr --by g"),
        ("--class g --by region", "corr --by g", "corr --by g"),
        ("", "reg -y y --absorb firm", "reg -y y --absorb firm"),
        ("", "reg -y y --cluster firm", "reg -y y --cluster firm"),
        ("", "reg -y y --class year", "reg -y y --class year"),
        ("", "reg -y y --rolling year --window 2", "reg -y y --rolling year --window 2"),
        ("", "reg -y y --drop z --by year", "reg -y y --drop z --by year"),
        ("", "reg -y y -x x --drop z --by year", "reg -y y -x x --by year"),
        ("", "discrim --by firm", None),
        ("--vars y,x", "reg -f 'y ~ . + log(x)'", "reg -f 'y ~ x + log(x)'"),
        (
            "--by region",
            "reg -y y -x x --where 'z > 0'",
            "reg -y y -x x --where 'z > 0' --by region",
        ),
        ("--by region", "reg -f 'y ~ log(x) + region'", "reg -f 'y ~ log(x) + region'"),
        ("--by region", "reg -f 'y ~ log(x) | region'", "reg -f 'y ~ log(x) | region'"),
        ("", "reg -f 'y ~ log(x) | year' --cluster g", "reg -f 'y ~ log(x) | year' --cluster g"),
        ("--absorb firm", "reg -y y -x 'log(x)'", "reg -y y -x 'log(x)' --absorb firm"),
        (
            "--class firm",
            "reg -y y -x x,firm --cluster firm",
            "reg -y y -x x,firm --class firm --cluster firm",
        ),
        ("--missing pairwise", "corr --by year", "corr --by year"),
        ("--missing pairwise", "corr --class year", "corr --class year"),
        ("", "ridge-trace -y y -x 'log(x),z' --cv", "ridge-trace -y y -x 'log(x),z' --cv"),
        ("--folds 3", "ridge-trace -y y -x 'log(x),z' --cv", None),
        (
            "--by 'm := month(day)'",
            "reg -y y -x 'log(x),m'",
            "reg -y y -x 'log(x),m := month(day)'",
        ),
        (
            "--by 'm := month(day)'",
            "reg -y y -x 'log(x)' --by m",
            "reg -y y -x 'log(x)' --by 'm := month(day)'",
        ),
        (
            "--by 'm := month(day)'",
            "reg -y y -x x --where 'm > 1 and z > 0' --by g",
            "reg -y y -x x --where 'month(day) > 1 and z > 0' --by g",
        ),
        (
            "--by 'r := region'",
            "reg -f 'y ~ log(x)*r'",
            "reg -f 'y ~ log(x)*r' --class 'r := region'",
        ),
        ("--term 'r := z/x'", "reg -y y -x x --where 'r > 0'", "reg -y y -x x --where 'z/x > 0'"),
        (
            "--term 'r := z/x' --term x^2",
            "corr --by year",
            "corr --by year --term 'r := z/x' --term x^2",
        ),
        ("--class 'big := x > 3'", "reg -y y -x z --by big", "reg -y y -x z --by 'big := x > 3'"),
        (
            "--class 'month(day)'",
            "reg -y y -x 'log(x),month(day)'",
            "reg -y y -x 'log(x),month(day)' --class 'month(day)'",
        ),
        ("-f 'y ~ year + factor(year):x'", "corr --where 'z > 0'", None),
    ],
)
def test_columns_keep_the_roles_that_the_question_does_not_change(
    sscp, answer, built, question, on_rows
):
    DATA.to_csv("d.csv", index=False)
    sscp("build", "d.csv", *shlex.split(built), "-o", "t.csv")
    found = answer(question)
    assert found is not None
    if on_rows:
        assert_same(found, sscp, on_rows, "d.csv")


@pytest.mark.parametrize(
    "name", ["Order Time", "it's", "a,b", "$HOME", "-v", "x*", 'a "b"', "a`b", "(kg", "a=b", "and"]
)
def test_awkward_names_of_columns_and_files(sscp, answer, name):
    data = DATA[["y", "x", "year", "g"]].rename(columns={"x": name, "year": f"{name} 2"})
    data.to_csv(path := f"./{name}.csv", index=False, sep=";")
    sscp("build", "--delimiter", ";", "--na", "1,5", "-o", "t.csv", "--", path[2:])
    spelled = "`" + name.replace("`", "``") + "`"
    for words in (
        ["corr", "--by", f"{name} 2"],
        ["reg", "-y", "y", "--absorb", f"{name} 2"],
        ["reg", "-y", "y", "-x", name, "--cluster", f"{name} 2", "--where", f"{spelled} > 2"],
        ["reg", "-y", "y", "-x", f"log({spelled})", "--class", f"{name} 2", "--by", "g"],
    ):
        question = shlex.join(words)
        assert_same(answer(question), sscp, question, path, "--delimiter", ";", "--na", "1,5")


def test_a_slice_is_built_with_its_filter(sscp, answer):
    DATA.to_csv("d.csv", index=False)
    sscp("build", "d.csv", "--by", "region,g", "-o", "all.csv")
    sscp(
        "convert",
        "all.csv",
        "--where",
        "g == 'p'",
        "--by",
        "region",
        "--vars",
        "y,x",
        "-o",
        "t.csv",
    )
    truth = "corr --vars y,x --by region --where \"g == 'p' and z > 0\""
    assert_same(answer("corr --where 'z > 0'"), sscp, truth, "d.csv")


@pytest.mark.parametrize(
    ("layout", "argument", "others"),
    [
        ("lake/firm={}/part.csv", "lake", []),
        ("part-{}.csv", "'part-*.csv'", []),
        ("in/{}/rows.csv", "'in/*/*rows.csv'", ["in/0/other.csv"]),
        ("p{}.csv", "p0.csv p1.csv p2.csv p3.csv p4.csv", ["p9.csv"]),
    ],
)
def test_many_inputs_are_named_as_briefly_as_they_can_be(sscp, answer, layout, argument, others):
    paths = [layout.format(firm) for firm in range(5)]
    for path, (_, rows) in zip([*paths, *others], [*DATA.groupby("firm")] * 2):
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        rows[["y", "x", "year"]].to_csv(path, index=False)
    sscp("build", *paths, "-o", "t.csv")
    error = sscp("corr", "t.csv", "--by", "year", code=2).err.replace(f"{os.getcwd()}/", "")
    assert f"sscp build {argument} --vars" in error
    assert_same(answer("corr --by year"), sscp, "corr --by year", *paths)


def test_an_input_that_was_counted_twice_is_again(sscp, answer):
    DATA.to_csv("d.csv", index=False)
    sscp("build", "d.csv", "d.csv", "--allow-duplicates", "-o", "t.csv")
    pd.concat([DATA, DATA]).to_csv("twice.csv", index=False)
    assert_same(answer("reg -y y --by year"), sscp, "reg -y y --by year", "twice.csv")


def test_a_workbook_is_named_by_its_path(sscp, answer):
    with pd.ExcelWriter("book.xlsx") as book:
        DATA[:9].to_excel(book, sheet_name="a", index=False)
        DATA.to_excel(book, sheet_name="b c", index=False)
    sscp("build", "book.xlsx", "--sheet", "b c", "-o", "t.csv")
    assert_same(answer("corr --by year"), sscp, "corr --by year", "book.xlsx", "--sheet", "b c")


def test_rows_from_a_pipe_have_a_placeholder(shell):
    DATA.to_csv("d.csv", index=False)
    error = shell("sscp build < d.csv | sscp corr --by year", code=2).err
    assert "sscp build DATA --vars" in error
    assert "DATA stands for" in error

"""Commands that provoke a message with advice in it. tests/test_advice_works.py follows that."""

import json
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Case(NamedTuple):
    """A `command` whose message `says` something, and the `offers` that must each end that.

    An offer is the text by which a remedy is found in the message. The remedy starts at the
    offer's first flag or `sscp`. It is added to the command, or stands for `{}` in `then`.
    `files` are texts or data frames, and the commands in `before` run first.
    """

    command: str
    says: str
    offers: Sequence[str]
    files: Mapping[str, object] = {}
    before: Sequence[str | Callable[..., object]] = ()
    then: str = ""


# A name that needs care in a shell, in a list and in an expression.
ODD = 'it\'s $1, "net"'
ARG, TICKED = shlex.quote(ODD), f"`{ODD}`"
ROWS = 48
rng = np.random.default_rng(5)
DATA = pd.DataFrame(
    {
        "y": rng.normal(size=ROWS),
        "x": rng.uniform(1, 5, ROWS),
        "z": rng.normal(size=ROWS),
        "region": np.tile(["north", "it's south"], ROWS // 2),
        "firm": np.arange(ROWS) // 2 % 6,
        "year": 2020 + np.arange(ROWS) // 12,
    }
).round(3)
BODY = "a,1,2\nb,2,3\nc,4,7\nd,5,6\n"
MATRIX = ",a,b\na,1,0.5\nb,0.5,1\n"


def odd(values):
    """The data, with a column of the odd name whose values repeat these."""
    return {"d.csv": DATA.assign(**{ODD: np.resize(np.array(values, object), ROWS)})}


def text(content, says, *offers, flags=""):
    """A case of reading some text."""
    return Case(f"build d.txt -o t.csv {flags}", says, offers, {"d.txt": content})


def rolling(values, window, says, *offers):
    return Case(
        f"reg d.csv -y y -x x --rolling {ARG} --window '{window}'", says, offers, odd(values)
    )


def formula(typed):
    files = odd([*"abc"])
    return Case(
        f"reg d.csv -f {shlex.quote(typed)}",
        "random effects are not supported",
        ["each group, use -f", "the groups, use -f"],
        files,
        then="reg d.csv {}",
    )


def on_table(built, command, says, *offers, files=None, then=""):
    return Case(command, says, offers, files or {}, [f"build d.csv {built} -o t.csv"], then)


def on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True, raising=False)


def narrow_terminal(monkeypatch):
    on_a_terminal(monkeypatch)
    monkeypatch.setenv("COLUMNS", "50")


def late_code_page(monkeypatch):
    monkeypatch.setattr("sscp_cli.formats.readstat.CHUNK_CELLS", 1)
    pd.DataFrame({"x": [1, 2.5, 4], "s": ["a", "QQQ", "a"]}).to_stata("d", version=117)
    Path("d").write_bytes(Path("d").read_bytes().replace(b"QQQ", "”".encode()))


def rewriting(name, content):
    return lambda _: Path(name).write_text(content)


def delta_commit(version, add, remove=None):
    """Writes a version of the Delta table `lake`, which adds a file and may delete another."""

    def commit(_):
        Path("lake/_delta_log").mkdir(parents=True, exist_ok=True)
        DATA[["y", "x"]][version * 9 :][:9].to_parquet(f"lake/{add}", index=False)
        fields = [
            {"name": name, "type": "double", "nullable": True, "metadata": {}} for name in "yx"
        ]
        schema = json.dumps({"type": "struct", "fields": fields})
        settings = {
            "format": {"provider": "parquet", "options": {}},
            "partitionColumns": [],
            "configuration": {},
        }
        file = {"size": Path(f"lake/{add}").stat().st_size, "modificationTime": 0}
        actions = [
            {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}},
            {"metaData": {"id": "t", "schemaString": schema, **settings}},
            {"add": {"path": add, "partitionValues": {}, "dataChange": True, **file}},
            *([{"remove": {"path": remove, "dataChange": True}}] if remove else []),
        ]
        Path(f"lake/_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))

    return commit


TIMES = [f"2024-01-0{1 + i // 3} 1{i % 3}:30:00" for i in range(12)]
MONTHS = ["2024-01", "2024-02", "2024-03", "2024-04"]
GAPS = {"d.csv": DATA[["y", "x", "z"]].where(np.arange(ROWS)[:, None] % 3 != np.arange(3))}
HALF_EMPTY = {
    "a.csv": DATA[["y", "x"]].assign(**{ODD: DATA.z}),
    "b.csv": DATA[["y", "x"]].assign(**{ODD: None}),
}
QUESTIONS = {"d.csv": DATA.rename(columns={"x": "q1", "z": "q2", "firm": "q3"})}
SKIP = "--on-bad skip"

WIDER = {"a.csv": DATA[["y", "x"]], "b.csv": DATA[["y", "x"]].assign(**{ODD: DATA.z})}
UNION = "--union-by-name"
SIZES = DATA.assign(k=pd.Categorical(["lo", "mid", "hi"] * 16, ["lo", "mid", "hi"], True))

READING = {
    "a column is dropped": Case("corr b.csv a.csv", "has no column", [UNION, "--drop"], WIDER),
    "an order comes late": Case(
        "corr a.csv b.parquet --where \"k > 'lo'\"",
        "by the alphabet",
        [UNION],
        {"a.csv": SIZES, "b.parquet": SIZES[1:]},
    ),
    "a total in Parquet": Case(
        "corr d.parquet",
        "row of totals",
        ["--nrows", "or --footer"],
        {"d.parquet": pd.DataFrame({"a": [1, 5, 2, 8], "b": [3, 4, 9, 16]})},
    ),
    "bare vectors": Case(
        "build d.txt -o t.csv",
        "without quotes",
        ["--delimiter"],
        {"d.txt": "e\n[1,2,3]\n[4,1,6]\n"},
        then="build d.txt -o t.csv --vars e {}",
    ),
    "a column is added": Case("corr a.csv b.csv", "has numbers in", [UNION, "--drop"], WIDER),
    "an added column is named": Case(
        "corr a.csv b.csv --vars 'y,net z'",
        "has it",
        [UNION],
        WIDER | {"b.csv": DATA.rename(columns={"z": "net z"})},
    ),
    "a model's column is absent": Case(
        "score m.csv a.csv", "model needs", [UNION], WIDER, ["reg b.csv -y y --save m.csv"]
    ),
    "a title above JSON Lines": Case(
        "build d.jsonl -o t.csv",
        "is not a JSON object",
        ["pass --skip"],
        {"d.jsonl": 'Sales\n{"a": 1}\n{"a": 2}\n'},
    ),
    "stray cell": Case(
        "corr d.csv", "not a number", ["--na", SKIP, "--drop"], odd([*"1234567", "it's $5"])
    ),
    "stray cell with a comma": Case(
        "corr d.csv", "not a number", ["--na"], odd([*"1234567", "no, none"])
    ),
    "stray cell with a dash": Case("corr d.csv", "not a number", ["--na"], odd([*"1234567", "--"])),
    "several stray cells": Case(
        "corr d.csv --na 1,2", "not a number", ["--na"], odd([*"12345678", "<5", "n.d."])
    ),
    "many stray cells": Case(
        "corr d.csv", "not a number", [SKIP], odd([*range(40), *(f"<{i}" for i in range(8))])
    ),
    "infinite cell": Case("corr d.csv", "holds inf", [SKIP], odd([1, 2, 3, "inf"])),
    "outside a domain": Case("reg d.csv -y y -x 'log(z+1)'", "Correct it", [SKIP]),
    "code for missing": Case("corr d.csv", "repeats in", ["--na"], odd([1, 2, 3, -999])),
    "positive code": Case("corr d.csv", "repeats in", ["--na"], odd([1, 2, 3, 9999])),
    "ragged row": text("g,x,y\n" + BODY + "e,1\n" + BODY, "field(s)", SKIP),
    "ragged last row": text("g,x,y\n" + BODY + "e,1\n", "field(s)", "--footer", SKIP),
    "bad JSON": text('{"x":1}\n{"x":\n{"x":3}\n', "not a JSON object", SKIP),
    "bad vector": text(
        '{"v":[1,2]}\n{"v":[1]}\n{"v":[3,5]}\n', "Correct it", SKIP, flags="--vars v"
    ),
    "bad svmlight": text("1 1:2 2:3\n0 1:4 1:5\n1 1:7 2:1\n", "does not fit", SKIP),
    "times or svmlight": text(
        "1 10:30\n0 11:45\n1 12:15\n",
        "could be svmlight",
        "--input-format svmlight",
        "--input-format csv",
    ),
    "lists or decimals": Case(
        "corr d.csv", "If it is a list", ["--drop"], odd(["1,3", "2", "2,4"])
    ),
    "thousands or decimals": text(
        "x\n1.200\n15.300\n870\n", "is read as", "--decimal ,", "--decimal ."
    ),
    "either mark": text("x;y\n1.200;1\n3.400;2\n", "could be a", "--decimal ,", "--decimal ."),
    "lists beside whole numbers": text(
        'x,k\n1,"1,3"\n2,2\n5,"2,4"\n', "If it is a list", "--drop", "--decimal"
    ),
    "table a line earlier": text(
        "Run 7,,\n" + BODY, "a line earlier", "pass --skip", "not, --skip"
    ),
    "totals": text(
        "g,x,y\n" + BODY + "Total,12,18\n", "looks like a row of", "Pass --footer", "--footer 0"
    ),
    "totals on top": text(
        "g,x,y\nTotal,12,18\n" + BODY, "looks like a row of", "--skip-after-header"
    ),
    "totals on top, no header": text("Total,12,18\n" + BODY, "looks like a row of", "--skip"),
    "units": text("g,x,y\n,m,kg\n" + BODY, "second header row", "--skip-after-header", "or --skip"),
    "years under names": text(
        "g,Early,Late\n,2010,2020\n" + BODY,
        "header",
        "--skip-after-header",
        "or --skip",
        "--footer",
    ),
    "title or header": text(
        "Annual figures\n1990\n3.5\n4.5\n2.5\n7.5\n", "If it is a title", "--skip", flags=""
    ),
    "title or row names": text(
        "Heights\nAnn\t2\nBob\t4\n", "one name too few", "--skip", "--header"
    ),
    "names or data": text(
        "g,2000,2010\n" + BODY, "is read as names", "--no-header", "not, --header"
    ),
    "row or comment": text(
        "g,x,y\n#e,9,9\n" + BODY, "starts with #", "pass --comment", "not, --comment"
    ),
    "comment": text("g,x,y\n" + BODY + "// checked\n" + BODY, "looks like a comment", "--comment"),
    "footer": text("g,x,y\n" + BODY + "Source: a survey\nRevised\n", "starts a footer", "--footer"),
    "header again": text(
        "g,x,y\n" + BODY + "g,x,y\n" + BODY, "as when files are joined", SKIP, "--nrows"
    ),
    "second table": text(
        "g,x,y\n" + BODY + "\nh,u,v\n" + BODY, "a second table", "--nrows", "--skip"
    ),
    "stray quotes": text('g,x,y\n"a,1,2\nb,2,3\nc",4,7\nd,5,6\n', "a quote joins", "--quote"),
    "open quote": text("g,x,y\n" + BODY + '"e,1,2\n' + BODY, "never closes", "--quote"),
    "late escapes": text(
        'x,note\n3,"C:\\dir\\"\n' + "3,plain\n" * 40_000 + '1,"a, 5\\""\n5,"b, 7\\""\n',
        "seems to escape",
        "--escape backslash",
        "--escape none",
        flags=SKIP,
    ),
    "long delimiter": text(
        "x;y\n1;2\n3;5\n", "one ASCII character", "as in --delimiter", flags="--delimiter semi"
    ),
    "late code page": Case(
        "build d --class s -o t.csv",
        "has text that is not",
        ["pass --encoding"],
        before=[late_code_page],
    ),
    "a name too long for SAS": Case(
        "build d.csv --type sscp -o t.csv",
        "SAS cannot hold",
        ["rename with --vars"],
        {"d.csv": DATA.rename(columns={"x": ODD * 3})},
    ),
    "a name too long for SAS, in a table": Case(
        "convert t.csv --type cov -o u.csv",
        "SAS cannot hold",
        ["rename with --vars"],
        {"d.csv": DATA.rename(columns={"x": ODD * 3})},
        before=["build d.csv -o t.csv"],
    ),
    "a key too long for SAS": Case(
        "convert t.csv --type corr -o u.csv",
        "SAS cannot hold",
        ["rename with --by"],
        {"d.csv": DATA.rename(columns={"region": "r" * 33})},
        before=[f"build d.csv --by {'r' * 33},year -o t.csv"],
    ),
    "matrix as rows": Case(
        "corr m.csv",
        "looks like a correlation",
        ["--matrix corr", "--matrix cov"],
        {"m.csv": MATRIX},
        then="corr m.csv --n 9 {}",
    ),
    "named like a level": Case(
        "build d.csv --class region -o t.csv",
        "named like a level",
        ["--drop"],
        {"d.csv": DATA.assign(**{"region=a b": 1})},
    ),
    "the same file twice": Case("build d.csv d.csv -o t.csv", "twice", ["--allow-duplicates"]),
    "an empty column": Case(
        "build a.csv b.csv -o t.csv", "No row of", ["--missing", "--drop"], HALF_EMPTY
    ),
    "no complete row": Case("build d.csv -o t.csv", "no usable rows", ["--missing"], GAPS),
}

WIDE = {"d.csv": pd.DataFrame(rng.normal(size=(60, 42))).add_prefix("v")}
MANY = pd.DataFrame(rng.uniform(size=(15_000, 3)), columns=[*"yxz"])
MODELS = {
    "a long path": Case("lasso d.csv -y y -x x,z", "has all", ["--table"], before=[on_a_terminal]),
    "many responses": Case(
        "reg d.csv -y v1..v30 -x v0 --ss",
        "not shown",
        ["not shown; --table"],
        WIDE,
        [on_a_terminal],
    ),
    "many groups": Case(
        "reg d.csv -y y -x x --by 'k := floor(2500*z)'",
        "gives every",
        ["--format"],
        {"d.csv": MANY},
        [on_a_terminal],
    ),
    "largest vif": Case(
        "reg d.csv -y y -x x,z", "Largest vif", ["--format"], before=[narrow_terminal]
    ),
    "few clusters": Case(
        "reg d.csv -y y -x x --cluster year", "With only 4 clusters", ["--cluster-type"]
    ),
    "two ways corrected": Case(
        "reg d.csv -y y -x x --cluster firm,year --cluster-type cr2",
        "one way",
        ["Use --cluster-type"],
    ),
    "few rows for robust errors": Case(
        "reg d.csv -y y -x x --nrows 9 --robust hc1", "With under", ["--robust"]
    ),
    "robust errors uncorrected": Case(
        "reg d.csv -y y -x x --absorb pair --robust hc0",
        "too small",
        ["--robust"],
        {"d.csv": DATA.assign(pair=np.arange(ROWS) // 2)},
    ),
    "too many subsets": Case(
        "reg d.csv -y v0 --select subsets", "takes up to", ["use --select"], WIDE
    ),
    "a wide matrix": Case(
        "corr d.csv", "Showing 12 of", ["--table", "--top"], WIDE, [on_a_terminal]
    ),
    "scores with few digits": Case(
        "score m.csv t.csv",
        "rmse has few",
        ["--precision"],
        {"d.csv": DATA.assign(y=DATA.x + 1e-6 * DATA.z)},
        ["build d.csv --vars y,x --precision double -o t.csv", "reg d.csv -y y -x x --save m.csv"],
        then="build d.csv --vars y,x -o u.csv {} && score m.csv u.csv",
    ),
    "SAS's range": Case(
        "reg d.csv -y y -x year,q1-q2",
        "not as a range",
        ["write -x"],
        QUESTIONS,
        then="reg d.csv -y y {}",
    ),
    "SAS's range with a gap": Case(
        "corr d.csv --vars q1-q3",
        "not as a range",
        ["write --vars"],
        QUESTIONS,
        then="corr d.csv {}",
    ),
    "SAS's range, dropped": Case(
        "corr d.csv --drop q1--q2",
        "has no column",
        ["Write q1"],
        QUESTIONS,
        then="corr d.csv --drop {}",
    ),
    "random intercept": formula(f"y ~ x + (1|{TICKED})"),
    "random slopes": formula("y ~ (1 + x || firm) + x + (1 | year)"),
    "nested effects": formula("y ~ x + (1 | firm/region) - 1"),
    "structured effects": formula("y ~ x + diag(x | firm:region) | year"),
    "random effects in reg": Case(
        "reg d.csv -f 'y ~ x + (1 | firm)'",
        "random effects are not supported here",
        ["sscp mixed"],
        then="{} d.csv -f 'y ~ x + (1 | firm)'",
    ),
    "fixed effects under REML": Case(
        "mixed d.csv -f 'y ~ (1 | firm)' -f 'y ~ x + (1 | firm)'", "REML cannot compare", ["--ml"]
    ),
    "random effect in a list": Case(
        "reg d.csv -y y -x 'x,(1|firm)'",
        "random effects",
        ["--absorb"],
        then="reg d.csv -y y -x x {}",
    ),
    "sum of effects": Case(
        f"reg d.csv -y y -x x --absorb {shlex.quote('firm+' + TICKED)}",
        "adds values",
        ["write --absorb"],
        odd([1, 2, 3, 4, 5]),
        then="reg d.csv -y y -x x {}",
    ),
    "sum of clusters": Case(
        "reg d.csv -y y -x x --cluster firm+year",
        "adds values",
        ["write --cluster"],
        then="reg d.csv -y y -x x {}",
    ),
    "key and variable": Case(
        f"build d.csv --vars y,{ARG} --by {ARG} -o t.csv",
        "two columns",
        ["--by"],
        odd([1, 2]),
        then=f"build d.csv --vars y,{ARG} -o t.csv {{}}",
    ),
    "class as response": on_table(
        "--class region",
        "reg t.csv -y region -x x",
        "is a class variable",
        "as in -y",
        then="reg t.csv -x x {}",
    ),
    "class as response, discrim": on_table(
        "--class region",
        "reg t.csv -y region -x x",
        "is a class variable",
        "sscp discrim",
        then="{} d.csv --by region --vars x,y",
    ),
    "text like numbers": Case(
        f"reg d.parquet -y y -x {ARG}",
        "looks like numbers",
        ["--class"],
        {"d.parquet": odd([*"123"])["d.csv"]},
    ),
    "numbers as text": Case(
        f"reg d.parquet -y y -x {ARG}",
        "looks like numbers",
        ["sscp build"],
        {"d.parquet": odd([*"123"])["d.csv"]},
        then="{} d.parquet",
    ),
    "chow and robust": Case(
        "reg d.csv -y y -x x --by region --chow --robust hc1",
        "--chow needs",
        ["as in -f"],
        then="reg d.csv --robust hc1 {}",
    ),
    "subsets by p": Case(
        "reg d.csv -y y -x x,z --select subsets --criterion p", "no p-values", ["Use --criterion"]
    ),
    "plot flag alone": Case("corr d.csv --plot-title A", "is for a plot", ["Add --plot"]),
    "centres far from zero": Case(
        "reg d.csv -f 'y ~ center(x) + center(x)^2' --robust hc1 --precision double",
        "do not match",
        ["--precision"],
        {"d.csv": DATA.assign(x=DATA.x + 1e7)},
    ),
    "few digits": Case(
        "reg d.csv -f 'y ~ x + x^2' --precision double",
        "digit",
        ["--precision"],
        {"d.csv": DATA.assign(x=DATA.x + 1e4)},
    ),
    "too many factors": Case("factor d.csv --vars y,x,z,firm,year -k 4", "too many", ["Use -k"]),
    "singular for factors": Case(
        "factor d.csv --vars 'y,x,z,firm,y+x' -k 1",
        "Error: The correlation matrix",
        ["--extraction"],
    ),
    "weights too light for wdf": Case(
        "corr d.csv --vars y,z --cov --weight 'x/1000' --vardef wdf",
        "add up to more than 1",
        ["Use --vardef"],
    ),
    "too many to rotate": Case(
        "pca d.csv --vars 'y,x,y+x' -k 3 --rotate varimax", "can be rotated", ["Use -k"]
    ),
    "backward without rows": Case(
        "reg d.csv -y y -x x,z,firm --nrows 3 --select backward",
        "more rows than terms",
        ["--select"],
    ),
    "cp without error": Case(
        "reg d.csv -y 'x+z' -x x,z --select subsets --criterion cp", "Cp needs", ["--criterion"]
    ),
    "csv holds one table": Case(
        "reg d.csv -y y -x x --covb --format csv", "holds one table", ["--table"]
    ),
    "groups as folds": Case(
        "ridge-trace d.csv -y y -x x --by region --cv --min-rows 2", "as its folds", ["--folds"]
    ),
}

WINDOWS = {
    "no length": Case("reg d.csv -y y -x x --rolling year", "needs a length", ["or --window"]),
    "bad length": rolling(range(ROWS), "soon", "takes a whole number", "as in --window"),
    "too long": rolling(range(4), 9, "No window", "or --window"),
    "times of day": rolling(TIMES, 2, "times of day", "use --rolling", "use --window"),
    "days along times": rolling(TIMES, "2 days", "cannot count days", "use --rolling"),
    "some zones": rolling(
        [*TIMES[:6], "2024-01-04 10:00:00Z"], "2 values", "time zone", "use --rolling"
    ),
    "fractions": rolling([0.5, 1.5, 2.5], 2, "not all integers", "as in --rolling", "use --window"),
    "one number twice": rolling(["01", "1", "2", "3"], 2, "the same number", "use --rolling"),
    "skipped months": rolling([*MONTHS, "2024-09"], 2, "skips some months", "--window"),
    "packed months": rolling([202311, 202312, 202401], 2, "counts units", "--window"),
    "days along months": rolling(MONTHS, "60 days", "cannot count days", "as in --window"),
    "days along integers": rolling(
        range(4), "2 days", "cannot count days", ", use --window 2", "values, use --window"
    ),
    "sparse dates": rolling(
        [f"{month}-15" for month in MONTHS], 3, "counts days", "Use --window", "or --window"
    ),
    "computed key": Case(
        "reg d.csv -y y -x x --rolling year/2 --window 2", "not all integers", ["as in --rolling"]
    ),
}

TABLES = {
    "one complete row": Case("corr d.csv", "too few", ["Use --missing"], odd([1] + [None] * 47)),
    "no complete row for pairs": Case("corr d.csv", "no usable rows", ["--missing"], GAPS),
    "a row without a cluster": on_table(
        "--vars y,x",
        f"reg t.csv -y y --cluster {ARG} --data d.csv",
        "is missing, so",
        "--where",
        files=odd([1, 2, 3, 4, None]),
        then=f"build d.csv --vars y,x -o u.csv {{}} && reg u.csv -y y --cluster {ARG} --data d.csv",
    ),
    "variable as key": on_table(
        "",
        f"corr t.csv --by {ARG}",
        "do not determine",
        "sscp build",
        files=odd([1, 2]),
        then="{} && corr new.sscp.parquet --by " + ARG,
    ),
    "formula": on_table(
        "",
        "reg t.csv -f 'y ~ log(x)'",
        "has no variable",
        "sscp build",
        then="{} && reg new.sscp.parquet -f 'y ~ log(x)'",
    ),
    "every setting": on_table(
        "--class region --term 'r := x*z' --weight x --missing patterns --where 'y < 9'",
        "reg t.csv -y y --absorb firm",
        "do not determine",
        "sscp build",
        then="{} && reg new.sscp.parquet -y y --absorb firm",
    ),
    "robust errors from rows": Case(
        "reg t.csv -y y -x 'log(x)' --robust hc3",
        "has no variable",
        ["add --data"],
        before=["build d.csv -o t.csv", "build d.csv -f 'y ~ log(x)' -o u.csv"],
        then="reg u.csv -y y -x 'log(x)' --robust hc3 {}",
    ),
    "key outside a domain": on_table(
        f"--by {ARG}",
        f"reg t.csv -y y -x {shlex.quote(f'log({TICKED})')}",
        "Leave such groups",
        "--where",
        files=odd([0, 1, 2, 3]),
    ),
    "key missing as a number": on_table(
        f"--by {ARG}",
        f"reg t.csv -y y -x {shlex.quote(TICKED + '+0')}",
        "missing as a number",
        "--where",
        files=odd(["none", 1, 2, 3]),
    ),
    "table as rows": on_table(
        "",
        "build t.csv t.csv --allow-duplicates",
        "not rows of data",
        "sscp merge",
        "sscp convert",
        then="{} t.csv",
    ),
    "rows as a table": Case(
        "convert d.csv",
        "not a saved table",
        ["sscp build"],
        then="{} d.csv -o t.csv && convert t.csv",
    ),
    "tables end to end": Case(
        "corr tt.csv",
        "end to end",
        ["sscp merge"],
        before=[
            "build d.csv --nrows 9 -o t.csv",
            "build e.csv -o u.csv",
            lambda _: Path("tt.csv").write_text(
                Path("t.csv").read_text() + Path("u.csv").read_text()
            ),
        ],
        files={"e.csv": DATA[9:]},
        then="{} tt.csv -o v.csv && corr v.csv",
    ),
    "not saved": Case(
        "build d.csv", "was not saved", ["add -o table", "add -o -"], before=[on_a_terminal]
    ),
    "not saved, piped": Case(
        "build d.csv",
        "was not saved",
        ["sscp corr"],
        before=["build d.csv -o t.csv", on_a_terminal],
        then="{} t.csv",
    ),
    "changed file": Case(
        "update t.csv a.txt b.txt",
        "a.txt has changed",
        ["--on-changed add"],
        {"a.txt": "g,x,y\n" + BODY, "b.txt": "g,x,y\ne,1,9\n"},
        ["update t.csv a.txt", rewriting("a.txt", "g,x,y\nf,7,7\ng,8,1\n")],
    ),
    "changed file, skipped": Case(
        "update t.csv a.txt",
        "Error: a.txt has changed",
        ["--on-changed skip"],
        {"a.txt": "g,x,y\n" + BODY},
        ["update t.csv a.txt", rewriting("a.txt", "g,x,y\nf,7,7\ng,8,1\n")],
    ),
    "changed file, cached": Case(
        "update t.csv a.txt",
        "a.txt has changed",
        ["sscp build"],
        {"a.txt": "g,x,y\n" + BODY},
        ["update t.csv a.txt", rewriting("a.txt", "g,x,y\nf,7,7\ng,8,1\n")],
        then="{} a.txt -o t.csv",
    ),
    "deleted rows": Case(
        "update t.csv lake",
        "To follow such changes",
        ["--on-changed skip", "--on-changed add"],
        before=[
            delta_commit(0, "a.parquet"),
            "update t.csv lake",
            delta_commit(1, "b.parquet", "a.parquet"),
        ],
    ),
    "open quote in a log": Case(
        "update t.csv a.txt",
        "still open",
        ["--quote"],
        {"a.txt": "g,x,y\n" + BODY + '"e,1,2\n' + BODY},
        then="update u.csv a.txt {}",
    ),
    "other variables": Case(
        "merge t.csv u.csv",
        "differs from",
        ["--common"],
        {"e.csv": DATA[9:]},
        ["build d.csv --vars y,x -o t.csv", "build e.csv --vars y,z -o u.csv"],
    ),
    "counted twice": on_table("", "merge t.csv t.csv", "twice", "--allow-duplicates"),
    "other filters": Case(
        "merge t.csv u.csv",
        "Build them alike",
        ["--mix-filters"],
        {"e.csv": DATA[9:]},
        ["build d.csv --where 'y > 0' -o t.csv", "build e.csv --where 'x > 2' -o u.csv"],
    ),
    "no folds": on_table(
        "",
        "ridge-trace t.csv -y y --cv",
        "needs folds",
        "--folds",
        then="build d.csv -o u.csv {} && ridge-trace u.csv -y y --cv",
    ),
    "no folds for windows": on_table(
        "--by year",
        "ridge-trace t.csv -y y --cv --rolling year --window 2",
        "needs folds",
        "--folds",
        then="build d.csv --by year -o u.csv {} && "
        "ridge-trace u.csv -y y --cv --rolling year --window 2",
    ),
    "no sandwich": on_table(
        "",
        "reg t.csv -y y --robust hc1",
        "needs the rows",
        "with --sandwich",
        then="build d.csv -o u.csv {} && reg u.csv -y y --robust hc1",
    ),
    "rows lost to others": on_table(
        "",
        "corr t.csv --vars y,x",
        "only for missing values",
        "--missing",
        files=odd([1, 2, None]),
        then="build d.csv -o u.csv {} && corr u.csv --vars y,x",
    ),
    "centring pairs": Case(
        "corr d.csv --vars 'y,center(x)' --missing pairwise", "one set of rows", ["Use --missing"]
    ),
    "deriving from pairs": on_table(
        "--missing pairwise",
        "corr t.csv --vars y,x+z",
        "no term can be derived",
        "--missing",
        then="build d.csv -o u.csv {} && corr u.csv --vars y,x+z",
    ),
    "type for patterns": Case(
        "build d.csv --missing patterns --type corr", "cannot hold patterns", ["Use --type"]
    ),
    "type for effects": Case(
        "build d.csv --absorb firm --type corr", "cannot hold absorbed", ["Use --type"]
    ),
    "type for pairs": Case(
        "build d.csv --missing pairwise --type sscp", "no one SSCP", ["Use --type"]
    ),
    "covariances": Case(
        "corr m.csv --matrix corr --n 9",
        "no correlation matrix",
        ["use --matrix"],
        {"m.csv": MATRIX.replace("1", "4")},
    ),
}

CASES = READING | MODELS | WINDOWS | TABLES

"""Random expressions against a plain evaluator of one row, and the parsers under fuzzing."""

import contextlib
import datetime as dt
import json
import math
import operator
import os
import random
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from support import close
from survey import survey

import sscp_cli
from sscp_cli.core.block import Coded
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.formats.frame import Frame
from sscp_cli.language.bounds import may_be
from sscp_cli.language.expression import Expression
from sscp_cli.language.formula import parse_formula
from sscp_cli.language.names import Finder
from sscp_cli.language.parser import any_column, parse
from sscp_cli.language.scope import Scope
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.read_options import ReadOptions

ROUNDS = int(os.environ.get("SSCP_FUZZ_ROUNDS", "150"))
NUMBERS = [None, -2.5, -1.0, 0.0, 0.5, 1.0, 2.0, 3.0]
TEXTS = [None, "a", "b", "it's"]
DAYS = [None, "1969-12-31 23:00:00", "2024-02-29", "2024-12-29T07:30:00+09:00"]
TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
OPERATORS = TESTS | {"+": operator.add, "-": operator.sub, "*": operator.mul}
FUNCTIONS = {
    **{name: getattr(math, name) for name in ("log", "log10", "log1p", "exp", "sqrt", "floor")},
    "abs": abs,
    "round": lambda v: Decimal(v).to_integral_value(ROUND_HALF_UP),
    "-": operator.neg,
    "not ": operator.not_,
}
DATE_PARTS = {
    **{name: operator.attrgetter(name) for name in ("year", "month", "day", "hour")},
    "weekday": dt.datetime.isoweekday,
}


def strict(text, function, *parts):
    """An expression, as its text and a function of a row, that is missing if any part is."""

    def value(row):
        values = [part[1](row) for part in parts]
        try:
            result = None if None in values else float(function(*values))
        except (ValueError, ArithmeticError):
            return None
        return result if result is None or math.isfinite(result) else None

    return text.format(*(part[0] for part in parts)), value


def column(name):
    return f"`{name}`", lambda row: row[name]


def constant(value):
    text = "'" + value.replace("'", "''") + "'" if isinstance(value, str) else f"({value})"
    return text, lambda row: value


def leaf(rng):
    part, test = rng.choice([*DATE_PARTS]), rng.choice([*TESTS])
    clock = lambda text: dt.datetime.fromisoformat(text[:19])  # noqa: E731
    return rng.choice(
        [
            *map(column, ("x", "in", "a b")),
            constant(rng.choice(NUMBERS[1:])),
            strict(f"({{}}{test}{{}})", TESTS[test], column("x"), constant(rng.choice([0, 1, -1]))),
            strict(f"({{}}{test}{{}})", TESTS[test], column("s"), constant(rng.choice(TEXTS[1:]))),
            strict(part + "({})", lambda text: DATE_PARTS[part](clock(text)), column("t")),
            strict(
                f"({{}}{test}{{}})",
                lambda a, b: TESTS[test](clock(a), clock(b)),
                column("t"),
                constant("2024-02-29"),
            ),
        ]
    )


def either(values, deciding):
    """SQL's `or` if a true value decides, and its `and` if a false one does."""
    if any(value is not None and bool(value) == deciding for value in values):
        return float(deciding)
    return None if None in values else float(not deciding)


def expression(rng, depth):
    if depth == 0:
        return leaf(rng)
    a, b, c = (expression(rng, rng.randrange(depth)) for _ in range(3))
    op, name, word = (rng.choice([*among]) for among in (OPERATORS, FUNCTIONS, ("and", "or")))
    equal = [strict("", operator.eq, a, other)[1] for other in (b, c)]
    member = f"({a[0]} in ({b[0]}, {c[0]}))", lambda row: either([e(row) for e in equal], True)
    return rng.choice(
        [
            *[strict(f"({{}} {op} {{}})", OPERATORS[op], a, b)] * 2,
            *[strict(f"({name}({{}}))", FUNCTIONS[name], a)] * 2,
            strict("({}/{})", operator.truediv, a, b),
            strict("({}^{})", math.pow, a, rng.choice([leaf(rng), constant(2), constant(-3)])),
            strict("min({}, {})", min, a, b),
            strict("max({}, {}, {})", max, a, b, c),
            (f"({a[0]} {word} {b[0]})", lambda row: either([a[1](row), b[1](row)], word == "or")),
            (
                f"if({a[0]}, {b[0]}, {c[0]})",
                lambda row: None if (test := a[1](row)) is None else (b if test else c)[1](row),
            ),
            member,
            (f"({a[0]} not in ({b[0]}, {c[0]}))", strict("", operator.not_, member)[1]),
            ("missing(x)", lambda row: float(row["x"] is None)),
        ]
    )


def random_rows(rng, count):
    choices = {"x": NUMBERS, "in": NUMBERS, "a b": NUMBERS, "s": TEXTS, "t": DAYS}
    return [{name: rng.choice(among) for name, among in choices.items()} for _ in range(count)]


def frame_of(rows):
    numbers = {n: np.array([row[n] for row in rows], float) for n in ("x", "in", "a b")}
    labels = {
        name: Coded(np.array([levels.index(row[name]) - 1 for row in rows]), levels[1:])
        for name, levels in (("s", TEXTS), ("t", DAYS))
    }
    return Frame(len(rows), str, numbers, labels)


def tree(text):
    return parse(SourceText(text, "--where"))


@pytest.mark.parametrize(("extended", "count"), [(False, 40), (True, 40), (False, 80)])
def test_random_expressions_equal_a_plain_evaluator(extended, count):
    """With 80 rows, an expression of one coded column is worked out for its levels."""
    rng = random.Random(extended)
    rows = random_rows(rng, count)
    for _ in range(3 * ROUNDS):
        text, value = expression(rng, 3)
        assert tree(tree(text).text) == tree(text)
        evaluator = Evaluator(frame_of(rows), ReadOptions(on_bad="skip"))
        typed = Expression(tree(text).text, ("s", "t")).tree
        found = evaluator.number("it", typed, extended).hi
        expected = np.array([*map(value, rows)], float)
        np.testing.assert_allclose(found, expected, 1e-9, 1e-9, err_msg=text)


def test_a_level_that_is_no_date_is_a_fault_only_in_a_row_that_has_it():
    days = ["2024-01-31", "2024-02-01"] * 50 + ["soon"]
    data = {"day": days, "x": np.arange(101.0)}
    table = sscp_cli.build(data, by="month(day)", where="x < 100")
    assert {key: moments.mean[0] for key, moments in table.groups.items()} == {
        ("1",): 49,
        ("2",): 50,
    }
    with pytest.raises(sscp_cli.DataError, match=r'row 101: column "day" holds "soon"'):
        sscp_cli.build(data, by="month(day)")


def test_bounds_never_rule_out_a_row_that_matches():
    rng, ruled_out = random.Random(0), 0
    for _ in range(8 * ROUNDS):
        (text, value), rows = expression(rng, rng.randrange(3)), random_rows(rng, 2)
        present = {n: [row[n] for row in rows if row[n] is not None] for n in rows[0]}
        ends = {name: (min(values), max(values)) for name, values in present.items() if values}
        if not may_be(True, Expression(text, ("s", "t")).tree, ends.get):
            assert not any(map(value, rows)), (text, rows)
            ruled_out += 1
    assert ruled_out > ROUNDS / 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("x^3^2", 512),
        ("x**-1", 0.5),
        ("1 - x - 3 + 8/x/2", -2),
        ("not x = 2 or x == 2 and x <> 2", 0),
        ("x > 1 | x < 1 & !x", 1),
        ("round(x + 0.5) + round(-x - 0.5)/10", 2.7),
        ("round(x/3, 2) + round(x*77, -1)", 150.67),
        ("if(x > 5, log(-x), 7)", 7),
        ("x > 5 and log(-x) > 0", 0),
    ],
)
def test_precedence_and_conventions(text, expected):
    close(sscp_cli.build({"x": [2.0]}, terms=f"v := {text}").moments.mean[1], expected)


def test_extended_precision_keeps_what_double_rounds_away():
    data, term = {"x": [1.0, 2.0, 6.0]}, "v := (x + 1e17) - 1e17"
    assert sscp_cli.build(data, terms=term, precision="extended").moments.mean[1] == 3
    assert sscp_cli.build(data, terms=term, precision="double").moments.mean[1] == 0


WORDS = [
    *("a", "b", "g", "day", "`b`", "'east'", "'2024-01-01'", "1", "0", "2", "1e999", "0.5", "n"),
    *("log(", "if(", "max(", "factor(", "I(", "year(", "date(", "hour(", "missing(", "round("),
    *(" in (", " not ", " and ", " or ", ":=", "==", "..", "²", "\0", "__import__", "true"),
    *"()))+-*/^<=,~:.|&!`' ?",
]


def mangled(rng, *examples):
    words = rng.choice(examples).split(" ")
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(words) + 1)
        words[at : at + rng.randrange(2)] = rng.choices(WORDS, k=rng.randrange(2))
    return " ".join(words)


EXAMPLES = (
    "if( g == 'east' , a , b ^ 2 )",
    "n := max( a , 1 ) * factor( year( day ) )",
    "date( day ) >= '2024-01-01' and not missing( a )",
    "if( a in ( 1 , b ) , g , 'x' )",
    "log( b ) * g",
)
FORMULAS = ("y ~ a * g - 1", "log( y ) ~ ( a + b ) : factor( k ) + I( a > 0 )", "y ~ . - day")


def test_the_parsers_raise_only_usage_errors():
    rng, parsed = random.Random(0), 0
    for _ in range(8 * ROUNDS):
        text, scope = mangled(rng, *EXAMPLES), Scope(Finder(["a", "b", "g", "day"]), ("g", "day"))
        with contextlib.suppress(sscp_cli.UsageError):
            scope.term(WrittenTerm.of(text, "-x", scope.columns))
            parsed += 1
        with contextlib.suppress(sscp_cli.UsageError):
            assert tree(scope.condition(text).text).text == scope.condition(text).text
        with contextlib.suppress(sscp_cli.UsageError):
            parse_formula(
                mangled(rng, *FORMULAS, "y ~ a | g ^ k | b ~ w"), any_column, scope.columns, ["a"]
            )
    assert parsed > ROUNDS


def test_whatever_parses_can_be_built_saved_and_scored():
    rng, built = random.Random(1), 0
    data = survey(40, gaps="ag").astype({"day": str}).to_dict("list")
    data["g"] = [level if isinstance(level, str) else None for level in data["g"]]
    for _ in range(ROUNDS):
        role = rng.choice(["terms", "classes", "by", "where", "formula"])
        text = mangled(rng, *(FORMULAS if role == "formula" else EXAMPLES))
        try:
            table = sscp_cli.build(data, **{role: text}, on_bad="skip", output="t.csv")
        except sscp_cli.SscpError:
            continue
        assert sscp_cli.load("t.csv").names == table.names, text
        built += 1
        with contextlib.suppress(sscp_cli.SscpError):
            sscp_cli.score(sscp_cli.reg(table, table.names[0]), data, on_bad="skip")
    assert built > ROUNDS / 15


@pytest.mark.parametrize(
    "nest",
    ["({})", "abs({})", "-{}", "not {}", "a^{}", "a^-{}", "{}+a", "if(a,1,{})", "a in ({})"],
)
@pytest.mark.parametrize("depth", [30, 45, 97, 600])
def test_nesting_is_taken_or_refused_at_once(nest, depth):
    text, data = "a", {"a": [1.0, 1.0, 1.0], "y": [1.0, 2.0, 4.0]}
    for _ in range(depth):
        text = nest.format(text)
    wrapped = "(" * depth + f"I({text})" + ")" * depth
    for options in ({"terms": text + "+1"}, {"formula": f"y ~ {wrapped}"}):
        try:
            sscp_cli.build(data, **options)
            assert depth < 100
        except sscp_cli.UsageError as error:
            assert depth > 30
            assert str(error).startswith(("--term", "--formula"))
            assert "100 deep" in str(error) or "longer than" in str(error)


def test_limits_on_length():
    data = {"a": [1.0, 2.0], "y": [1.0, 3.0]}
    with pytest.raises(sscp_cli.UsageError, match="longer than 2,000"):
        sscp_cli.build(data, where="a in (" + "1," * 1000 + "2)")
    with pytest.raises(sscp_cli.UsageError, match="longer than 20,000"):
        sscp_cli.build(data, formula="y ~ " + "a + " * 5000 + "a")
    for op in "+*":
        doubling = ["t0 := a", *(f"t{i + 1} := t{i}{op}t{i}" for i in range(40))]
        with pytest.raises(sscp_cli.UsageError, match="too long"):
            sscp_cli.build(data, terms=doubling)


def test_tampered_saved_expressions(monkeypatch):
    """The checksums are made after the change, as a forger would make them."""
    rng, data, dumps, refused = random.Random(2), survey(30), json.dumps, 0
    table = sscp_cli.build(data, vars="y", terms="v := a/b", classes="k > 1", where="b > 2")
    model = sscp_cli.reg(table, "y").model
    for _ in range(ROUNDS // 4):
        old = json.dumps(rng.choice(["a/b", "k>1", "b>2"]))
        new = json.dumps(rng.choice([mangled(rng, *EXAMPLES), "g", "'a'", "open('x','w')", "1"]))
        with monkeypatch.context() as patch:
            patch.setattr(json, "dumps", lambda *a, **k: dumps(*a, **k).replace(old, new))  # noqa: B023
            sscp_cli.save(table, "t.csv"), sscp_cli.save(model, "m.csv")
        try:
            sscp_cli.load("t.csv")
        except sscp_cli.DataError:
            refused += 1
            continue
        with contextlib.suppress(sscp_cli.SscpError):
            sscp_cli.score("m.csv", data)
        with contextlib.suppress(sscp_cli.SscpError):
            sscp_cli.reg("t.csv", "y", "a / b", robust="hc1", data=data)
    assert 0 < refused < ROUNDS // 4
    assert not os.path.exists("x")

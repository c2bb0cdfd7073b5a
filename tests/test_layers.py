"""The rules of docs/architecture.md: imports point one way, and values answer for themselves."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from itertools import chain

import pytest
from support import ROOT

import sscp_cli
from sscp_cli.plan.choices import CHOICES
from sscp_cli.table.read_options import READING_OPTIONS

VALUES = {"core", "language", "table"}
MAY_IMPORT = {
    "kernels": set(),
    "core": {"kernels"},
    "language": {"core"},
    "table": {"core", "language"},
    "results": VALUES,
    "files": {"core", "table"},
    "formats": VALUES | {"kernels", "files"},
    "design": VALUES | {"kernels", "formats"},
    "ledger": VALUES | {"files", "formats"},
    "cache": {"core", "files"},
    "engine": VALUES | {"kernels", "cache", "files", "formats", "design"},
    "store": VALUES | {"kernels", "files", "ledger"},
    "query": VALUES | {"kernels", "formats", "design"},
    "plan": VALUES | {"files", "formats", "design", "ledger", "engine", "store", "query"},
    "models": VALUES | {"kernels", "results", "formats", "engine", "store", "query", "plan"},
    "report": VALUES | {"results", "store"},
    "api": VALUES
    | {"results", "files", "formats", "design", "ledger", "engine", "store"}
    | {"query", "plan", "models", "report"},
    "cli": VALUES | {"kernels", "results", "files", "engine", "store", "plan", "report", "api"},
}
# The packages that may know which parts a `Sums` has, and the names that give that away.
KNOW_THE_PARTS = {"core", "store", "cache"}
NAMES_OF_PARTS = {
    *("other_parts", "with_part", "without_part", "LEVEL_SUMS", "FOURTH_MOMENTS"),
    *("SumsPart", "LevelSumsPart", "FourthMomentsPart", "RunningEffects"),
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("sscp_cli/**/*.py")
}


@cache
def nodes_of(module):
    return [*ast.walk(ast.parse(MODULES[module].read_text()))]


def names_imported(module):
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{ast.unparse(node)} is a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_imported(module):
    """Our own modules that this one imports anywhere, for types or inside a function too."""
    names = {*names_imported(module)} - {
        "sscp_cli.__version__",
        "sscp_cli._ANALYSES",
        "sscp_cli._FITS",
    }
    homes = {name if name in MODULES else name.rpartition(".")[0] for name in names}
    return (homes & MODULES.keys()) - {module}


def layer_of(module):
    """The top of the package only hands out what `api` defines."""
    return [*module.split("."), "api"][1]


def test_every_package_has_a_rule():
    assert {path.parent.name for path in ROOT.glob("sscp_cli/*/*.py")} == {*MAY_IMPORT}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_package_imports_only_those_below_it(layer):
    for module in (module for module in MODULES if layer_of(module) == layer):
        for other in modules_imported(module):
            assert layer_of(other) in {layer, *MAY_IMPORT[layer]}, f"{module} imports {other}"


def test_there_is_no_circle():
    TopologicalSorter(MAY_IMPORT).prepare()
    TopologicalSorter({module: modules_imported(module) for module in MODULES}).prepare()


def uses_of_parts(module):
    """The code that names a part of `Sums`, or builds one other than by `Sums.of`."""
    for node in nodes_of(module):
        name = getattr(node, "id", None) or getattr(node, "attr", None) or getattr(node, "name", "")
        builds = isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == "Sums"
        if name in NAMES_OF_PARTS or builds:
            yield f"{module}: {ast.unparse(node)}"


def test_only_core_and_the_code_that_saves_sums_know_their_parts():
    outsiders = (module for module in MODULES if layer_of(module) not in KNOW_THE_PARTS)
    assert [use for module in outsiders for use in uses_of_parts(module)] == []


def last_name(node):
    """The name that an expression ends in: `b` for `a.b`, and `Analysis` for `Analysis[T]`."""
    node = node.value if isinstance(node, ast.Subscript) else node
    return getattr(node, "id", None) or getattr(node, "attr", None)


def texts_in(node):
    return {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}


def branches_on_a_command(node):
    """A comparison or match of `command` with text, or a look-up by it in a literal table."""
    if isinstance(node, ast.Compare):
        subjects, choices = [node.left, *node.comparators], node
    elif isinstance(node, ast.Match):
        subjects, choices = [node.subject], node
    elif isinstance(node, ast.Subscript):
        subjects, choices = [node.slice], node.value
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        subjects, choices = node.args[:1], node.func.value
    else:
        return False
    is_about_command = any(last_name(subject) == "command" for subject in subjects)
    return is_about_command and bool(texts_in(choices) & {*sscp_cli._ANALYSES})


@cache
def classes_that_answer_for_themselves():
    nodes = (node for module in MODULES for node in nodes_of(module))
    bases = {n.name: {*map(last_name, n.bases)} for n in nodes if isinstance(n, ast.ClassDef)}
    found = {"Fit", "Analysis", "Estimator"}
    while more := {name for name in bases.keys() - found if bases[name] & found}:
        found |= more
    return found


def branches_on_a_class(node):
    if isinstance(node, ast.Call) and last_name(node.func) in ("isinstance", "issubclass"):
        tested = node.args[1]
    elif isinstance(node, ast.MatchClass):
        tested = node.cls
    elif isinstance(node, ast.Compare) and last_name(getattr(node.left, "func", None)) == "type":
        tested = node
    else:
        return False
    return bool({*map(last_name, ast.walk(tested))} & classes_that_answer_for_themselves())


def takes_untyped_options(node):
    """A parameter or field called `options` that may hold anything, or one looked up by text."""
    if isinstance(node, ast.arg | ast.AnnAssign) and node.annotation:
        name = node.arg if isinstance(node, ast.arg) else last_name(node.target)
        untyped = r"Any|object|(Mapping|dict)\[str"
        return name == "options" and bool(re.match(untyped, ast.unparse(node.annotation)))
    if isinstance(node, ast.Subscript):
        return last_name(node.value) == "options" and isinstance(node.slice, ast.Constant)
    return isinstance(node, ast.Attribute) and (last_name(node.value), node.attr) == (
        "options",
        "get",
    )


def breaches(rule, modules=MODULES):
    return [
        f"{module}:{node.lineno}" for module in modules for node in nodes_of(module) if rule(node)
    ]


def test_nothing_branches_on_a_commands_name():
    assert breaches(branches_on_a_command) == []


def test_nothing_branches_on_the_class_of_a_fit_an_analysis_or_an_estimator():
    assert breaches(branches_on_a_class) == []


def test_untyped_options_stop_at_the_entry_to_the_api():
    below = [module for module in MODULES if layer_of(module) not in ("api", "cli")]
    assert breaches(takes_untyped_options, below) == []


def test_within_the_api_only_public_functions_take_untyped_options():
    for module in (module for module in MODULES if layer_of(module) == "api"):
        functions = (n for n in nodes_of(module) if isinstance(n, ast.FunctionDef))
        for function in functions:
            if any(map(takes_untyped_options, ast.walk(function))):
                assert function.name in (*sscp_cli.__all__, "predict"), (module, function.name)


def pieces_of(node):
    """The text of a string, with the source of each value in it between braces."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    parts = node.values if isinstance(node, ast.JoinedStr) else ()
    return "".join(
        getattr(p, "value", p) if isinstance(p, ast.Constant) else f"{{{mark_of(p.value)}}}"
        for p in parts
    )


def mark_of(value):
    """What a value in a string is made by: `Remedy` for one, `quote` for what a message names."""
    return last_name(getattr(value, "func", value)) or ""


FLAG = r"(?<![\w-])(?:--[a-z][a-z0-9-]*|-[fkoxy])"
WORDS = {*chain(*CHOICES.values(), *(getattr(o, "choices", ()) for o in READING_OPTIONS.values()))}
WORDS = "|".join(sorted(word for word in WORDS | {"all", "none"} if word.isalnum()))
# The flags whose arguments are our own plain words or numbers.
OWN_WORDS = "--table |--type |--cluster-type |--lambda "
VALUE = r"\{(?!quote|listing)\w*\}"
# An argument in quotes, a value that a shell would split, or a stop that would be pasted too.
BY_HAND = re.compile(
    rf"""{FLAG}[ =]['"]|(?!{OWN_WORDS}){FLAG}[ =]{VALUE}"""
    rf"|(?:{FLAG} (?:{WORDS}|[0-9]+|[A-Z]+|{VALUE})|\{{Remedy\}})[.,;:)](?!\w)"
)


def quotes_advice_by_hand(node):
    if isinstance(node, ast.Attribute):
        return ast.unparse(node) in ("shlex.quote", "shlex.join")
    text = pieces_of(node)
    return " " in text and bool(BY_HAND.search(text))


def code_of(module):
    """The nodes of a module, other than docstrings, help, and the pieces of larger strings."""
    inert = set()
    for node in nodes_of(module):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            inert.add(node.value)
        elif isinstance(node, ast.keyword) and node.arg == "help":
            inert.update(ast.walk(node))
        elif isinstance(node, ast.JoinedStr):
            inert.update(node.values)
    return [node for node in nodes_of(module) if node not in inert]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_only_a_remedy_quotes_advice_and_no_stop_follows_it(layer):
    modules = (m for m in MODULES if layer_of(m) == layer and m != "sscp_cli.core.remedy")
    found = [f"{m}:{n.lineno}" for m in modules for n in code_of(m) if quotes_advice_by_hand(n)]
    assert found == []


@pytest.mark.parametrize(
    ("rule", "code"),
    [
        (branches_on_a_command, "if model.command == 'pca': pass"),
        (branches_on_a_command, "x = command in ('pca', 'factor')"),
        (branches_on_a_command, "x = {'lasso': 1}.get(model.command)"),
        (branches_on_a_command, "match result.command:\n case 'reg': pass"),
        (branches_on_a_class, "x = isinstance(fit, Components | Classifier)"),
        (branches_on_a_class, "x = isinstance(estimator, LeverageCorrected)"),
        (branches_on_a_class, "match fit:\n case RidgeEquations(): pass"),
        (branches_on_a_class, "x = type(fit) is Equations"),
        (takes_untyped_options, "def f(options: Mapping[str, Any]): pass"),
        (takes_untyped_options, "def f(**options: Any): pass"),
        (takes_untyped_options, "x = self.options.get('by')"),
        (quotes_advice_by_hand, "x = shlex.quote(name)"),
        (quotes_advice_by_hand, "x = f'Pass --drop {name} to leave it out.'"),
        (quotes_advice_by_hand, """x = f"Use --rolling 'date({key})' for days." """),
        (quotes_advice_by_hand, "x = 'Build it with --folds 10.'"),
        (quotes_advice_by_hand, "x = 'Use --missing patterns, or drop it.'"),
        (quotes_advice_by_hand, "x = f'Pass {Remedy(flag, name)}.'"),
    ],
)
def test_each_rule_notices_a_breach(rule, code):
    assert any(map(rule, ast.walk(ast.parse(code))))


def test_no_two_classes_share_a_name():
    nodes = (node for module in MODULES for node in nodes_of(module))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_tests_mirror_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "sscp_cli" / folder).is_dir()] == []

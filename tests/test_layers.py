"""Imports point one way, between packages and between modules, inside functions too."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from support import ROOT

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
    "report": VALUES | {"results"},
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


def names_imported(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{ast.unparse(node)} is a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_imported(module):
    """Our own modules that this one imports anywhere, for types or inside a function too."""
    names = {*names_imported(module)} - {"sscp_cli.__version__", "sscp_cli._ANALYSES"}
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
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        name = getattr(node, "id", None) or getattr(node, "attr", None) or getattr(node, "name", "")
        builds = isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == "Sums"
        if name in NAMES_OF_PARTS or builds:
            yield f"{module}: {ast.unparse(node)}"


def test_only_core_and_the_code_that_saves_sums_know_their_parts():
    outsiders = (module for module in MODULES if layer_of(module) not in KNOW_THE_PARTS)
    assert [use for module in outsiders for use in uses_of_parts(module)] == []


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES.values() for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_tests_mirror_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "sscp_cli" / folder).is_dir()] == []

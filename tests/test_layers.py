"""Imports point one way."""

import ast

import pytest
from support import ROOT

MAY_IMPORT = {
    "core": set(),
    "kernels": {"core"},
    "files": {"core"},
    "formats": {"core", "files"},
    "design": {"core", "formats"},
    "ledger": {"core", "files", "formats"},
    "engine": {"core", "files", "formats", "design"},
    "store": {"core", "files", "ledger"},
    "models": {"core"},
    "report": {"core"},
    "api": {"core", "files", "formats", "design", "ledger", "engine", "store", "models"},
    "cli": {"core", "files", "api", "engine", "store", "report"},
}

# The one exception: a result prints and plots itself, so its methods import these when called.
WHEN_CALLED = {"core/results.py": ("sscp_cli.report.", "sscp_cli.store.atomic.")}


def imported(path):
    tree = ast.parse(path.read_text())
    excused = WHEN_CALLED.get(path.relative_to(ROOT / "sscp_cli").as_posix(), ())
    at_start = [node for node in tree.body if not isinstance(node, ast.ClassDef)]
    yield from (name for name in names_imported(tree) if not name.startswith(excused))
    yield from (name for node in at_start for name in names_imported(node))


def names_imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{ast.unparse(node)} is a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_layer_has_a_rule():
    assert {path.parent.name for path in ROOT.glob("sscp_cli/*/*.py")} == {*MAY_IMPORT}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = (
        MAY_IMPORT[layer] | {layer, "__version__"} | ({"kernels"} if layer != "core" else set())
    )
    for path in ROOT.glob(f"sscp_cli/{layer}/**/*.py"):
        for name in imported(path):
            package, _, rest = name.partition(".")
            if package == "sscp_cli":
                assert (rest.partition(".")[0] or "api") in allowed, f"{path} imports {name}"

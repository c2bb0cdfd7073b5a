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


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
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

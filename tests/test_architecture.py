import ast

import pytest

from tests.support import ROOT

LAYERS = [
    "messages",
    "arrays",
    "moments",
    "priors",
    "marginals",
    "boundaries",
    "results",
    "estimands",
    "monitoring",
    "tables",
    "study",
    "cli",
]
KNOWS_NOTHING_OF = {
    "boundaries": {"numpyro", "jax", "priors", "marginals"},
    "moments": {"numpyro", "jax"},
    "results": {"numpyro", "jax", "priors", "marginals", "boundaries"},
    "tables": {"numpyro", "jax", "priors", "marginals", "boundaries", "estimands"},
    "cli": {"boundaries"},
}


def imported_by(layer):
    """The layers and outside packages that a layer's files import."""
    files = [*ROOT.glob(f"bappi/{layer}.py"), *ROOT.glob(f"bappi/{layer}/*.py")]
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in (
                [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            ):
                yield name.removeprefix("bappi.").split(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = {*LAYERS[LAYERS.index(layer) + 1 :], *(["bappi"] if layer != "cli" else [])}
    imported = set(imported_by(layer))
    assert imported and not imported & (above | KNOWS_NOTHING_OF.get(layer, set()))


def test_every_module_has_a_layer():
    assert {
        path.stem for path in (ROOT / "bappi").iterdir() if not path.name.startswith(("__", "py."))
    } == set(LAYERS)

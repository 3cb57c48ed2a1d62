import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "errors _checks _spectral _linear _grids _files _progress _compile",
    "functions",
    "operators _optimality",
    "problem",
    "algorithms",
    "baselines",
    "automatic",
    "driver _checkpoint",
    "network",
    "learn",
    "data",
    "experiments",
    "cli proofs_checks",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
SOURCES = [p.relative_to(ROOT) for p in (ROOT / "paper_repro").rglob("*.py")]


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", sorted({Path(p.parts[1]).stem for p in SOURCES} - {"__init__", "__main__"}))
def test_a_layer_imports_only_from_those_above_it(layer):
    names = {name for path in SOURCES if Path(path.parts[1]).stem == layer for name in imports(path)}
    ours = {
        n.removeprefix("paper_repro.").split(".")[0] for n in names if n.startswith(("paper_repro", "proofs_checks"))
    }
    assert not {name for name in ours if DEPTH[name] > DEPTH[layer]}

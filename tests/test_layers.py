"""Imports point down the layers only, and the physics works without Lightning."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import physlearn

PACKAGE = Path(physlearn.__file__).parent
LAYERS = ["errors", "checks", "caching", "linalg", "geometry", "elements", "engines", "nn"]
LAYERS += ["optim", "measure", "io plots", "training", "runs", "experiments", "cli", "__main__"]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", HEIGHT)
def test_imports_point_down(layer):
    paths = [p for p in MODULES if p.relative_to(PACKAGE).parts[0].removesuffix(".py") == layer]
    assert paths
    for path in paths:
        for name in imported(path):
            assert name != "physlearn", f"{path} must name the layer that it imports"
            package, _, rest = name.partition(".")
            if package == "physlearn" and (other := rest.split(".")[0]) != "__version__":
                assert other == layer or HEIGHT[other] < HEIGHT[layer], f"{path} imports {name}"


def test_every_module_is_in_a_layer():
    assert {p.relative_to(PACKAGE).parts[0].removesuffix(".py") for p in MODULES} == set(HEIGHT)


def test_the_public_names_load_without_lightning():
    code = (
        "import sys, physlearn; assert 'torch' not in sys.modules; "
        "[getattr(physlearn, name) for name in physlearn.__all__ if name != 'training']; "
        "assert 'lightning' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

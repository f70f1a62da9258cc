"""Imports run one way, and the mathematics stays free of the machinery."""

import ast
import subprocess
import sys

import pytest

from tests.cases import ROOT

LAYERS = [
    {"cli", "__main__"},
    {"api", "learning"},
    {"report", "analysis"},
    {"engine"},
    {"store", "tables", "job"},
    {"models"},
    {"numerics"},
    {"errors", "__init__", "__version__"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
MACHINERY = {"dask", "distributed", "xarray", "zarr", "pandas"}
INTERFACE = {"cell", "method", "bayesian", "proposal"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [name for layer in LAYERS[:-1] for name in sorted(layer)])
def test_imports_run_downwards(layer):
    package = ROOT / "pdgrid"
    paths = [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        for name in imports(path):
            if name[0] == "pdgrid":
                assert DEPTH[name[1]] >= DEPTH[layer], f"{path} imports {'.'.join(name)}"
            if DEPTH[layer] >= DEPTH["models"]:
                assert name[0] not in MACHINERY, f"{path} imports {name[0]}"
            if layer == "engine" and name[:2] == ["pdgrid", "models"]:
                assert name[2] in INTERFACE, f"{path} knows a method"


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "pdgrid", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", *MACHINERY}

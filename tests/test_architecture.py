"""Imports run one way, and the mathematics stays free of the machinery."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from pdgrid.models.table import METHODS
from tests.cases import ROOT

LAYERS = [
    {"cli", "__main__"},
    {"api", "learning"},
    {"report"},
    {"analysis"},
    {"engine"},
    {"store", "tables", "job"},
    {"models"},
    {"numerics"},
    {"errors", "progress", "__init__", "__version__"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
MACHINERY = {"dask", "distributed", "xarray", "zarr", "pandas"}
INTERFACE = {"cell", "method", "bayesian", "proposal"}
COMPUTING = [
    "scipy",
    "numba",
    "pdgrid.numerics",
    "pdgrid.engine",
    "pdgrid.analysis.filing.risk_weights.weigh",
]
RENDERING = {"matplotlib", "jinja2", "markupsafe", "xlsxwriter", "rich", "typer"}
PACKAGE = ROOT / "pdgrid"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [name for layer in LAYERS[:-1] for name in sorted(layer)])
def test_imports_run_downwards(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        for name in imports(path):
            if name[0] == "pdgrid" and len(name) > 1:
                assert DEPTH[name[1]] >= DEPTH[layer], f"{path} imports {'.'.join(name)}"
            if DEPTH[layer] >= DEPTH["models"]:
                assert name[0] not in MACHINERY, f"{path} imports {name[0]}"
            if layer == "engine" and name[:2] == ["pdgrid", "models"]:
                assert name[2] in INTERFACE, f"{path} knows a method"
            if layer == "report":
                assert not ".".join(name).startswith(tuple(COMPUTING)), f"{path} computes"
            if DEPTH[layer] > DEPTH["report"]:
                assert name[0] not in RENDERING, f"{path} renders"


def test_only_the_models_know_a_method_by_its_name():
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("models/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare):
                texts = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                assert not texts & METHODS.keys(), f"{path}:{node.lineno}"
    for path in PACKAGE.rglob("*.html"):
        assert not any(f'"{name}"' in path.read_text() for name in METHODS), path


def test_the_store_has_no_circle_of_imports():
    modules = {path.stem: path for path in PACKAGE.glob("store/*.py")}
    used = {
        name: {found[2] for found in imports(path) if found[:2] == ["pdgrid", "store"]}
        for name, path in modules.items()
    }
    assert set(TopologicalSorter(used).static_order()) == modules.keys()


def test_a_class_has_its_name_alone():
    nodes = (node for path in PACKAGE.rglob("*.py") for node in ast.parse(path.read_text()).body)
    names = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    assert not {name for name in names if names.count(name) > 1 and not name.startswith("_")}


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "pdgrid", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", *MACHINERY}

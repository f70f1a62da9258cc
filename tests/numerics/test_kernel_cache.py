"""A cached kernel is never stale, and the cache never stops a job."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.cases import ROOT

pytestmark = pytest.mark.slow

HEAD = "from pdgrid.numerics.compiled import kernel\n"
CALLER = "from pdgrid.numerics import middle\n@kernel\ndef outer():\n    return middle.inner()\n"
CALLEE = "from pdgrid.numerics.table import (\n    X,\n)\n@kernel\ndef inner():\n    return X\n"
CALL = """
import sys
exec(sys.argv[1])
from pdgrid.numerics.top import outer
print(outer(), "compiled" if outer.stats.cache_misses else "loaded")
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"


@pytest.fixture
def numerics(tmp_path):
    """A package of three modules, each of which uses the next."""
    folder = tmp_path / "pdgrid" / "numerics"
    source, cached = ROOT / "pdgrid" / "numerics", shutil.ignore_patterns("__pycache__")
    shutil.copytree(source / "compiled", folder / "compiled", ignore=cached)
    for name in ("../__init__.py", "__init__.py", "garbage.py", "notices.py"):
        shutil.copy(source / name, folder / name)
    for name, text in {"top": HEAD + CALLER, "middle": HEAD + CALLEE, "table": "X = 1"}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def start(numerics, before=""):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", CALL, before]
    return subprocess.Popen(
        command, cwd=numerics.parents[1], env=environment, stdout=subprocess.PIPE, text=True
    )


def call(numerics, before=""):
    return start(numerics, before).communicate()[0].strip()


def test_only_a_change_in_what_a_kernel_uses_compiles_it_again(numerics):
    assert call(numerics) == "1 compiled"
    (numerics / "other.py").write_text("Y = 1")
    assert call(numerics) == "1 loaded"
    (numerics / "table.py").write_text("X = 2")
    assert call(numerics) == "2 compiled"
    assert len(list(numerics.rglob("*.nbc"))) == 2


def test_a_full_disk_and_a_damaged_file_cost_only_time(numerics):
    call(numerics)
    (numerics / "table.py").write_text("X = 2")
    assert call(numerics, FULL_DISK) == "2 compiled"
    assert call(numerics) == "2 compiled"
    for file in numerics.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:-9])
    assert [call(numerics), call(numerics)] == ["2 compiled", "2 loaded"]


@pytest.mark.parametrize("gone", ["caching.CompileResultCacheImpl", "caching.CacheImpl.locator"])
def test_a_numba_whose_private_names_have_moved_costs_only_time(numerics, gone):
    moved = f"from numba.core import caching; del {gone}"
    assert call(numerics, moved) == "1 compiled"
    assert not list(numerics.rglob("*.nbc"))
    assert [call(numerics), call(numerics)] == ["1 compiled", "1 loaded"]


def test_a_module_that_the_installation_lacks_is_not_taken_for_a_change_in_numba(numerics, capfd):
    (numerics / "notices.py").unlink()
    assert call(numerics) == ""
    assert "pdgrid.numerics.notices" in capfd.readouterr().err


def test_of_processes_that_start_together_one_compiles(numerics):
    started = [start(numerics) for _ in range(3)]
    outcomes = sorted(process.communicate()[0].strip() for process in started)
    assert outcomes == ["1 compiled", "1 loaded", "1 loaded"]

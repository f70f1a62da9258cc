"""Installing into a clean environment outside the checkout, as a user would."""

import os
import subprocess
import sys

import pytest

from tests.cases import ROOT

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_the_starter_job(source, tmp_path):
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
        (package,) = tmp_path.glob("pdgrid_calibration-*.whl")
    call(sys.executable, "-m", "venv", tmp_path / "env")
    programs = tmp_path / "env" / "bin"
    call(programs / "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", package)

    # A file in the place of each cache folder stops writes, even by root, as a read-only disk does.
    (installed,) = (tmp_path / "env").glob("lib/*/site-packages/pdgrid")
    for folder in [path.parent for path in installed.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    cache = tmp_path / "cache"
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(cache)}}
    options["env"].pop("NUMBA_CACHE_DIR", None)

    def compiled():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}

    call(programs / "pdgrid", "example", "first", **options)
    assert "90% interval" in call(programs / "pdgrid", "run", "first/job.toml", **options)
    kernels = compiled()
    call(programs / "pdgrid", "run", "first/job.toml", "--store", "second.zarr", **options)
    assert kernels == compiled() != {}
    call(programs / "pdgrid", "report", "second.zarr", "-o", "report.html", **options)
    assert "Corporates" in (tmp_path / "report.html").read_text()

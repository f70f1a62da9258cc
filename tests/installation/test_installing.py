"""Installing outside the checkout as a user would: unpinned, and at the declared lower bounds."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import pytest

from tests.cases import ROOT
from tests.installation import tour

REAL_JOB = """
data = "jobs/sp-cerep-2000-2025.csv"
store = "real.zarr"
[calibration.ordered]
[calibration.joint]
method = "joint"
"""
OURS = ("PYTHONPATH", "NUMBA_CACHE_DIR", "VIRTUAL_ENV", "UV_CONSTRAINT")


def call(*command, cwd=None, **variables):
    environment = {k: v for k, v in os.environ.items() if k not in OURS} | variables
    command = list(map(str, command))
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
    assert not re.search(r"Traceback|\wWarning: ", done.stderr), done.stderr
    return done.stdout


def uv(*arguments):
    return call(sys.executable, "-m", "uv", "--no-python-downloads", *arguments)


@cache
def pythons():
    """The supported releases of CPython on the PATH, or from pyenv or uv, oldest first."""
    pyenv = call("pyenv", "root").strip() if shutil.which("pyenv") else None
    pyenv = Path(pyenv or os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*os.get_exec_path(), *pyenv.glob("versions/*/bin")]
    paths = {sys.executable, *(str(path) for f in folders for path in Path(f).glob("python3*"))}
    paths |= set(map(str, Path(uv("python", "dir").strip()).glob("*/bin/python3")))
    found = {}
    for path in sorted(p for p in paths if re.fullmatch(r"python[\d.]*", Path(p).name)):
        said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
        if release := re.fullmatch(r"Python (\d+)\.(\d+)\.(\d+)\n", said):
            found[tuple(map(int, release.groups()))] = path
    return [found[version] for version in sorted(found) if version >= (3, 11)]


def install(folder, python, *arguments):
    """The programs of a new environment, beside a copy of jobs/."""
    uv("venv", "--python", python, folder / "env")
    uv("pip", "install", "--python", folder / "env", *arguments)
    shutil.copytree(ROOT / "jobs", folder / "jobs", ignore=shutil.ignore_patterns("*.zarr*"))
    return folder / "env" / "bin"


def test_the_tour_has_every_command():
    assert not tour.unexercised()


@pytest.mark.slow
@pytest.mark.installs
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_unpinned_on_the_newest_python(source, tmp_path):
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        uv("build", "--wheel", "--out-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("pdgrid_calibration-*.whl")
    programs = install(tmp_path, pythons()[-1], package)

    # A file in the place of each cache folder stops writes, even by root, as a read-only disk does.
    (installed,) = (tmp_path / "env").glob("lib/*/site-packages/pdgrid")
    for folder in [path.parent for path in installed.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    options = {"cwd": tmp_path, "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def compiled():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/**/*.nbc")}

    (tmp_path / "real.toml").write_text(REAL_JOB)
    call(programs / "pdgrid", "run", "real.toml", **options)
    status = call(programs / "pdgrid", "status", "real.zarr", **options)
    assert "0 pending, 0 failed, of 27" in status
    kernels = compiled()
    call(programs / "pdgrid", "run", "real.toml", "--overwrite", **options)
    assert kernels == compiled() != {}
    if source == "wheel":
        call(programs / "python", "-P", tour.__file__, **options)


@pytest.mark.slow
@pytest.mark.installs
def test_at_the_lowest_bounds_on_the_oldest_python(tmp_path):
    lowest = "--resolution", "lowest-direct", "--refresh-package", "pdgrid-calibration"
    programs = install(tmp_path, pythons()[0], *lowest, f"{ROOT}[s3,slurm]")
    installed = uv("pip", "freeze", "--python", programs / "python").lower()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        name, bound = re.fullmatch(r"([\w-]+).*>=(.*)", requirement).groups()
        assert re.search(rf"^{name}=={bound}\b", installed, re.M), f"{requirement}: {installed}"
    call(programs / "python", "-P", tour.__file__, cwd=tmp_path)

"""The manual's examples run, its links lead somewhere, and its references are complete.

Blocks marked `sh` or `python` run in the order of their page. Blocks marked `bash` need other
machines or change the checkout, so only their commands and options are checked.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from pdgrid.cli import app
from pdgrid.job import Job
from pdgrid.models.table import METHODS
from pdgrid.store.variables import VARIABLES
from tests.cases import ROOT

PAGES = [ROOT / "README.md", ROOT / "cluster" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


def text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.stem
)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs", ignore=shutil.ignore_patterns("*.zarr*"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in blocks(page, "sh", "python"):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, code + done.stderr
        assert "Traceback" not in done.stderr, code + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_options_exist(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for _, code in blocks(page, "bash"):
        for name, rest in re.findall(r"^pdgrid (\w+)(.*)", code.replace("\\\n", ""), re.M):
            known = {option for parameter in COMMANDS[name].params for option in parameter.opts}
            assert set(re.findall(r"--[\w-]+", rest)) <= known


def test_the_references_are_complete():
    keys = {key for table in (Job, *METHODS.values()) for key in table.model_fields}
    assert not {key for key in keys if f"`{key}" not in text("job.md") + text("data.md")}
    assert not {name for name in COMMANDS if f"| `{name}" not in text("commands.md")}
    for name, variable in VARIABLES.items():
        dims = ", ".join(f"`{dim}`" for dim in variable.dims)
        assert f"| `{name}` | {dims} | {variable.description} |" in text("store.md")

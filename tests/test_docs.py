"""The manual's examples run and print what it shows, its links lead somewhere, and its references
are complete.

Blocks marked `sh` or `python` run in the order of their page. A `text` block right after one is its
output, in which a line `...` stands for any lines. Blocks marked `bash` need other machines or
change the checkout, so only their commands and options are checked.
"""

import ast
import doctest
import inspect
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import pdgrid
from pdgrid.cli import app
from pdgrid.job import Job
from pdgrid.models.table import METHODS
from pdgrid.store.variables import VARIABLES
from tests.cases import ROOT

PAGES = [ROOT / "README.md", ROOT / "cluster" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMANDS = typer.main.get_command(app).commands
FUNCTIONS = [name for name in pdgrid.__all__ if inspect.isfunction(getattr(pdgrid, name))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n?```text\n(.*?)^```)?", re.M | re.S)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


def text(name):
    return next(page for page in PAGES if page.name == name).read_text()


def first_column(name):
    """The words in code that start the rows of a page's tables."""
    return re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", text(name), re.M)))


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs", ignore=shutil.ignore_patterns("*.zarr*"))
    return tmp_path


def shows(shown, printed):
    """Whether each stretch of the shown lines stands, whole and in order, in what was printed."""
    rest = "\n" + "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
    for stretch in re.split(r"^\.\.\.\n", shown, flags=re.M):
        if stretch.strip():
            _, found, rest = rest.partition("\n" + stretch.strip("\n") + "\n")
            rest = "\n" + rest
            if not found:
                return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.stem
)
def test_the_examples_run_and_print_what_is_shown(page, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code, shown in EXAMPLE.findall(page.read_text()):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, code + done.stderr
        assert "Traceback" not in done.stderr, code + done.stderr
        assert shows(shown, done.stderr + done.stdout), code + done.stderr + done.stdout


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_parameters_and_result(name):
    function = getattr(pdgrid, name)
    parameters, _, rest = (
        inspect.getdoc(function).partition("Parameters\n")[2].partition("Returns\n")
    )
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", parameters, re.M)))
    assert set(inspect.signature(function).parameters) <= set(described)
    assert ">>>" in rest.partition("Examples\n")[2]
    assert f"::: pdgrid.{name}\n" in text("api.md")


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_functions_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    source = inspect.getdoc(getattr(pdgrid, name))
    example = doctest.DocTestParser().get_doctest(source, {"pdgrid": pdgrid}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert (failed, tried > 0) == (0, True)


def test_type_checkers_see_every_public_name():
    imports = (
        n for n in ast.walk(ast.parse(inspect.getsource(pdgrid))) if type(n) is ast.ImportFrom
    )
    seen = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert seen == pdgrid._PUBLIC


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
    assert not {key for key in keys if f"`{key}" not in text("job.md") + text("declaration.md")}
    assert not {name for name in COMMANDS if name not in first_column("commands.md")}
    for name, variable in VARIABLES.items():
        dims = ", ".join(f"`{dim}`" for dim in variable.dims)
        assert f"| `{name}` | {dims} | {variable.description} |" in text("store.md")


def test_the_table_of_functions_has_each_public_function_once():
    assert sorted(first_column("api.md")) == sorted(FUNCTIONS)


def test_the_page_on_columns_is_what_their_declarations_give():
    page = runpy.run_path(ROOT / "docs" / "_site" / "columns.py")["page"]()
    assert text("columns.md") == page, "run: python docs/_site/columns.py"

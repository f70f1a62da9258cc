import os
import sys
from typing import NamedTuple

import pytest

import pdgrid.cli

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the `pdgrid` command in this process."""
    monkeypatch.setattr(pdgrid.cli, "on_compiling", set())  # the output must not depend on a cache

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pdgrid", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            pdgrid.cli.main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run

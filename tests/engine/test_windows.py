"""The branches for Windows, with stand-ins for what CPython documents there."""

import subprocess
import sys

import pytest

from pdgrid.cli.terminal import quoted
from pdgrid.engine.cluster.processes import python_process

FLAGS = {"CREATE_NO_WINDOW": 1, "CREATE_NEW_PROCESS_GROUP": 2, "CREATE_BREAKAWAY_FROM_JOB": 4}


@pytest.mark.parametrize(("may_leave_job", "flags"), [(True, 7), (False, 3)])
def test_a_process_leaves_the_console_and_if_it_may_the_job(monkeypatch, may_leave_job, flags):
    def start(command, creationflags, **options):
        if creationflags & 4 and not may_leave_job:
            raise PermissionError
        return creationflags

    with monkeypatch.context() as patch:
        for name, value in (FLAGS | {"Popen": start}).items():
            patch.setattr(subprocess, name, value, raising=False)
        patch.setattr(sys, "platform", "win32")
        assert python_process("module") == flags


def test_a_word_is_quoted_for_cmd_and_powershell(monkeypatch):
    words = [r"C:\risk\out.zarr", "S&P corporates", "it's $(here)"]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        found = list(map(quoted, words))
    assert found == [r"C:\risk\out.zarr", '"S&P corporates"', "'it''s $(here)'"]

"""A second process compiles what a first cell needs last."""

import sys
import time

import pytest
from numba.core.dispatcher import Dispatcher

import pdgrid
from benchmarks.scoreboard.banks import Book
from pdgrid.engine.cluster import processes
from pdgrid.models.cycle.rehearsal import rehearse
from pdgrid.numerics.notices import announce_compiling


def loaded_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("pdgrid")]
    kernels = {k for module in modules for k in vars(module).values() if isinstance(k, Dispatcher)}
    return {(kernel, signature) for kernel in kernels for signature in kernel.signatures}


def test_the_rehearsal_compiles_nothing_that_a_cell_does_not_use():
    pdgrid.calibrate(Book().banks(1).table(), "smooth", scenarios=2**10)
    used = loaded_kernels()
    rehearse()
    assert loaded_kernels() == used


@pytest.mark.parametrize(("cores", "compiles", "starts"), [(2, 2, 1), (2, 0, 0), (1, 2, 0)])
def test_it_starts_once_if_there_is_a_need_and_a_core_and_ends_with_the_job(
    tmp_path, monkeypatch, cores, compiles, starts
):
    (tmp_path / "endless.py").write_text("import time\ntime.sleep(600)")
    started, start = [], processes.python_process

    def recorded(*arguments, **keys):
        started.append(start(*arguments, **keys))
        return started[-1]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(processes, "python_process", recorded)
    monkeypatch.setattr(processes, "available_cores", lambda: cores)
    with processes.rehearsing({"endless"}):
        for _ in range(compiles):
            announce_compiling()
        time.sleep(0.1)
        assert [process.poll() for process in started] == [None] * starts
    announce_compiling()
    assert [process.poll() is None for process in started] == [False] * starts

"""Starting a module as a process of its own, on any platform."""

import gc
import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from pdgrid.numerics.garbage import without_collections
from pdgrid.numerics.notices import on_compiling


def available_cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def python_process(module: str, **streams: Any) -> "subprocess.Popen[bytes]":
    """Run a module with this process's libraries, out of reach of the terminal and its Ctrl-C."""
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    command = [sys.executable, "-P", "-m", module]
    start: Any = partial(
        subprocess.Popen, command, stdin=subprocess.PIPE, env=environment, **streams
    )
    if sys.platform == "win32":
        # A hidden console of its own: without any, a venv's launcher would open a window.
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with suppress(PermissionError):  # a job object, as of an SSH session, may forbid leaving
            return start(creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        return start(creationflags=flags)
    return start(start_new_session=True)


def leave_cores_free(process: "subprocess.Popen[bytes]", count: int) -> None:
    """Keep a process off so many of this one's cores, where the system allows it."""
    if sys.platform == "linux":
        with suppress(OSError):  # it has ended, or would have no core left
            os.sched_setaffinity(process.pid, sorted(os.sched_getaffinity(0))[count:])


@contextmanager
def loading_libraries() -> Iterator[None]:
    """What libraries make lasts, so it is kept out of later searches for garbage too."""
    with without_collections():
        yield
        gc.freeze()


def stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.communicate()


@contextmanager
def rehearsing(modules: Collection[str]) -> Iterator[None]:
    """Once a kernel has to be compiled, run these modules on other cores, to fill the same cache.

    They only save time, so nothing is said if one fails.
    """
    processes: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        on_compiling.discard(start)
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with suppress(OSError):
            for module in sorted(modules)[: available_cores() - 1]:
                processes.append(python_process(module, **silent))

    on_compiling.add(start)
    try:
        yield
    finally:
        on_compiling.discard(start)
        for process in processes:
            stop(process)

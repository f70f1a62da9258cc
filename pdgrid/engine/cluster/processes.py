"""Starting a module as a process of its own, on any platform."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import partial
from typing import Any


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

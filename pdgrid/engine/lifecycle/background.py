"""Submitting: handing a job to a process of its own, here or beside the scheduler.

That process drives the job exactly as `run` does. It is no Dask task, so the death of a worker
cannot take it along, and it holds no worker's thread. It reads its request from standard input, and
answers in lines of JSON until the job is accepted or refused. From then on it speaks only through
the store's lock.
"""

import asyncio
import json
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pdgrid.engine.cluster.connection import Connection, Tls
from pdgrid.engine.cluster.dispatch import cluster_errors
from pdgrid.engine.cluster.processes import python_process
from pdgrid.engine.lifecycle.runner import JobRequest, run_job
from pdgrid.errors import Cancelled, InputError
from pdgrid.store.lock import refuse_if_held
from pdgrid.store.redaction import redact

Answer = tuple[str, str]
"""A kind, and its text."""
_WARNING, _ACCEPTED, _REFUSED, _OUTPUT = "warning", "accepted", "refused", "output"
_PREFIX = b"pdgrid:"


def submit_job(request: JobRequest, notify: Callable[[str], None]) -> bool:
    """Return once the job is accepted; False if the store holds its results already."""
    record = request.record()
    refuse_if_held(request.store)
    if request.is_finished(record, notify):
        return False
    sent = pickle.dumps(replace(request, connection=Connection()))
    if request.connection.scheduler is None:
        answers = _launch(sent, request.connection)
    else:
        with request.connection.open(request.plan.seconds, notify) as cluster:
            assert cluster.client is not None
            cluster.check_before_work(request.store, record["versions"])
            cluster.stop_asking()
            cluster.check_scheduler(request.store, record["versions"])
            with cluster_errors(cluster.client):
                answers = cluster.client.run_on_scheduler(_launch_beside_scheduler, sent)
    for kind, text in answers:
        if kind == _WARNING:
            notify(text)
        elif kind == _REFUSED:
            raise InputError(text)
        elif kind == _ACCEPTED:
            return True
    last_words = redact(answers[-1][1]) if answers else "it was killed"
    raise InputError(f"the job's process ended before it had begun: {last_words}")


async def _launch_beside_scheduler(request: bytes, dask_scheduler: Any) -> list[Answer]:
    """The job connects with the scheduler's own certificate: the submitter's key stays at home."""
    address, files = dask_scheduler.address, {}
    if address.startswith("tls://"):
        files = dask_scheduler.security.get_tls_config_for_role("scheduler")
    tls = Tls(*(files.get(name) for name in ("ca_file", "cert", "key")))
    answers = await asyncio.to_thread(_launch, request, Connection(address, tls=tls))
    return [(kind, text) for kind, text in answers if "is not encrypted" not in text]


def _launch(request: bytes, connection: Connection) -> list[Answer]:
    try:
        process = python_process(__name__, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    except OSError as error:
        return [(_REFUSED, f"cannot start the job's process: {error.strerror or error}")]
    assert process.stdin is not None and process.stdout is not None
    with suppress(OSError), process.stdin:  # if it has died, its output says why
        process.stdin.write(request + pickle.dumps(connection))
    answers: list[Answer] = []
    with process.stdout:
        for line in process.stdout:
            if not line.startswith(_PREFIX):
                answers.append((_OUTPUT, line.decode(errors="replace").strip()))
                continue
            answers.append(tuple(json.loads(line.removeprefix(_PREFIX))))
            if answers[-1][0] != _WARNING:  # on Windows, a venv's launcher keeps the pipe open
                break
    threading.Thread(target=process.wait, daemon=True).start()  # so that it leaves no zombie
    return answers


class _Line:
    """The way back to whoever launched this process. Nothing that it starts inherits it."""

    def __init__(self) -> None:
        self.descriptor: int | None = os.dup(1)
        with open(os.devnull, "wb") as nowhere:
            for standard in (1, 2):
                os.dup2(nowhere.fileno(), standard)

    def answer(self, kind: str, text: str = "") -> None:
        """Hang up after any answer but a warning. Later ones go nowhere."""
        if self.descriptor is None:
            return
        with suppress(OSError):  # the submitter may be gone already
            os.write(self.descriptor, b"\n" + _PREFIX + json.dumps([kind, text]).encode() + b"\n")
        if kind != _WARNING:
            os.close(self.descriptor)
            self.descriptor = None


def _drive() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.disable(logging.CRITICAL)
    request = pickle.load(sys.stdin.buffer)
    request = replace(request, connection=pickle.load(sys.stdin.buffer))
    line = _Line()
    try:
        run_job(request, lambda *_: line.answer(_ACCEPTED), partial(line.answer, _WARNING))
    except (InputError, Cancelled) as error:
        line.answer(_REFUSED, str(error))
    except Exception as error:
        line.answer(_OUTPUT, f"{type(error).__name__}: {error}")
    else:
        line.answer(_ACCEPTED)


if __name__ == "__main__":
    _drive()

"""Checking that a cluster is fit for a job, before it starts and as workers come and go.

Dask only warns of a version mismatch, and knows neither SciPy's version nor pdgrid's.
"""

import asyncio
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from pdgrid.engine.cluster.questions import ask, ask_in_background, cluster_errors
from pdgrid.errors import InputError
from pdgrid.numerics.notices import on_compiling
from pdgrid.store.location import Location
from pdgrid.store.record import NUMERICAL, differences, versions
from pdgrid.store.redaction import redact

if TYPE_CHECKING:
    from distributed import Client

COMPILING = "pdgrid-compiling"
"""The topic of Dask's events under which a worker says that it compiles."""
FIRST_WORKER_SECONDS = 10.0
NO_WORKER_SECONDS = 60.0
"""How long a job that is under way waits for a worker, once all have gone."""
SILENT_SECONDS = 20.0
"""How long it waits for a worker's answer before it goes on without that worker."""
PAUSED_SECONDS = 60.0
"""How long it waits while all its work lies with workers that are paused."""
_PAUSE_NOTICED_SECONDS = 5.0
_SHORT_OF_MEMORY = (
    "Dask has paused {} of the workers for lack of memory, and the job cannot go on{}; give each "
    "a --memory-limit of 1GB or more"
)
_MUST_MATCH = (*NUMERICAL, "python", "dask", "distributed", "zarr")
_Findings = tuple[dict[str, str], str]


@dataclass
class Cluster:
    """A client, or None for this process, with what is known of its workers."""

    client: "Client | None"
    ours: bool = False
    """Whether the workers were started from this installation, on this machine."""
    queue: Callable[[], None] | None = None
    """Raises unless a batch system may yet start workers. While it may, the job waits."""
    notify: Callable[[str], None] = lambda text: None
    threads: dict[str, int] = field(default_factory=dict)
    """Of each worker that was there, and fit, at the last check."""
    silent: dict[str, Future[Any]] = field(default_factory=dict)
    """The workers that the scheduler lists but that have not answered, with the open question."""
    _store: Location | None = None
    _wanted: Mapping[str, str] = field(default_factory=dict)
    _last_seen: float = field(default_factory=time.monotonic)
    _stalled_since: float | None = None
    _stall_told: bool = False

    def check_before_work(self, store: Location | None, wanted: Mapping[str, str]) -> None:
        if self.client is None or self.ours:
            return
        self._store, self._wanted = store, wanted
        self.check_scheduler(None, wanted)
        deadline = time.monotonic() + FIRST_WORKER_SECONDS
        while not (self.queue or self._roll_call()[0]):
            if time.monotonic() > deadline:
                raise InputError(
                    f"the scheduler at {self.client.scheduler.address} has no workers; start "
                    "some with `dask worker`"
                )
            time.sleep(0.1)
        self.check_workers()

    def check_scheduler(self, store: Location | None, wanted: Mapping[str, str]) -> None:
        """With a `store`, the scheduler must see that too."""
        assert self.client is not None
        with _probe(store) as probe, cluster_errors(self.client):
            try:
                findings = ask(self.client, partial(self.client.run_on_scheduler, _examine, probe))
            except (ImportError, AttributeError) as error:
                findings = error
        _judge("the scheduler", findings, wanted, store)

    def check_workers(self) -> None:
        """Examine those that have joined since the last call, and raise if none is left."""
        if self.client is None:
            return
        workers, paused = self._roll_call()
        self._check_memory(paused)
        self.threads = workers if self.ours else self._fit_workers(self.client, workers)
        if self.threads:
            self._last_seen = time.monotonic()
        elif self.queue and not workers:
            self.queue()
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > NO_WORKER_SECONDS:
            which = "no worker that answers" if workers else "no workers"
            raise InputError(f"the cluster has had {which} for {NO_WORKER_SECONDS:.0f} s")

    def stop_asking(self) -> None:
        for question in self.silent.values():
            question.cancel()

    def _fit_workers(self, client: "Client", listed: dict[str, int]) -> dict[str, int]:
        """Those that have passed the examination. One that answers again is examined anew."""
        known = set(self.silent)
        for worker, question in list(self.silent.items()):
            if worker not in listed or _answer(worker, question) is not None:
                self.silent.pop(worker).cancel()
            elif question.done():
                self.silent[worker] = _put_question(client, worker, None)
        if joined := sorted(listed.keys() - self.threads.keys() - self.silent.keys()):
            self._examine_workers(client, joined)
        fit = {worker: threads for worker, threads in listed.items() if worker not in self.silent}
        if new := self.silent.keys() - known:
            for worker in sorted(new & self._roll_call()[0].keys()):
                self.notify(f"the worker at {worker} does not answer; going on without it")
        return fit

    def _roll_call(self) -> tuple[dict[str, int], int]:
        assert self.client is not None
        with cluster_errors(self.client):
            workers, paused = ask(self.client, partial(self.client.run_on_scheduler, _roll_call))
        return workers, paused

    def _check_memory(self, paused: int) -> None:
        if not paused:
            self._stalled_since = None
            return
        self._stalled_since = self._stalled_since or time.monotonic()
        stalled = time.monotonic() - self._stalled_since
        if stalled > _PAUSE_NOTICED_SECONDS and not self._stall_told:
            self._stall_told = True
            self.notify(_SHORT_OF_MEMORY.format(paused, " until they resume"))
        if stalled > PAUSED_SECONDS:
            raise InputError(_SHORT_OF_MEMORY.format(paused, f" after {PAUSED_SECONDS:.0f} s"))

    def _examine_workers(self, client: "Client", workers: list[str]) -> None:
        """Raise if one is unfit. Each is asked on its own, so that none can hold up the others."""
        with _probe(self._store) as probe, cluster_errors(client):
            questions = {worker: _put_question(client, worker, probe) for worker in workers}
            wait(questions.values(), SILENT_SECONDS)
            answers = {worker: _answer(worker, question) for worker, question in questions.items()}
        self.silent |= {worker: questions[worker] for worker in workers if answers[worker] is None}
        for worker, findings in answers.items():
            if findings is not None:
                _judge(f"the worker at {worker}", findings, self._wanted, self._store)


def _put_question(client: "Client", worker: str, probe: Location | None) -> Future[Any]:
    question = partial(client.run, _examine, probe, workers=[worker], on_error="return")
    return ask_in_background(client, question)


def _answer(worker: str, question: Future[Any]) -> _Findings | BaseException | None:
    """What the worker has found or raised; None if it has not been heard."""
    if not question.done() or question.cancelled():
        return None
    findings = question.exception() or question.result().get(worker)
    return None if isinstance(findings, OSError) else findings


def _roll_call(dask_scheduler: Any) -> tuple[dict[str, int], int]:
    """Each worker's threads, and how many are paused if that holds up all the work that is left."""
    workers = dask_scheduler.workers
    paused = [worker for worker in workers.values() if worker.status.name == "paused"]
    running = [worker for worker in workers.values() if worker.status.name == "running"]
    held_up = not running or any(worker.processing for worker in paused)
    stalled = held_up and not any(worker.processing for worker in running)
    return {name: worker.nthreads for name, worker in workers.items()}, len(paused) * stalled


@contextmanager
def _probe(store: Location | None) -> Iterator[Location | None]:
    """A file of a new name: only a machine that shares the store's place can find it."""
    if store is None:
        yield None
        return
    probe = store.workspace / f"probe-{uuid.uuid4().hex}"
    try:
        with store.access(f"write in {store.workspace.path}"):
            probe.create(b"")
        yield probe
    finally:
        with store.access("write the store"):
            probe.delete()
        store.workspace.prune()


def report_compiling() -> None:
    """Tell the drivers that listen. Outside a worker's task there is nothing to tell them."""
    from distributed import get_worker

    with suppress(ValueError):
        get_worker().log_event(COMPILING, "")


async def _examine(probe: Location | None) -> _Findings:
    """Runs on each member of the cluster, beside its event loop."""
    on_compiling.add(report_compiling)
    return await asyncio.to_thread(lambda: (versions(), _look_for(probe)))


def _look_for(probe: Location | None) -> str:
    """Why the probe cannot be seen from here; empty if it can."""
    try:
        if probe is None:
            return ""
        with probe.access("read"):
            return "it is not there" if probe.read() is None else ""
    except (InputError, ImportError) as error:
        return str(error)


def _judge(who: str, findings: Any, wanted: Mapping[str, str], store: Location | None) -> None:
    if isinstance(findings, BaseException):
        raise InputError(
            f"{who} cannot run this pdgrid ({type(findings).__name__}: {redact(str(findings))}); "
            "install the same version there, and restart it"
        )
    found, obstacle = findings
    if changes := differences(_minor_python(found), _minor_python(wanted), _MUST_MATCH):
        raise InputError(
            f"{who} has {changes}; install the same versions everywhere, and restart the cluster"
        )
    if obstacle and store:
        raise InputError(
            f"{who} does not see the store at {store.path} ({obstacle}); put it in a folder that "
            "every machine mounts at the same path, or on S3 with credentials on every machine"
        )


def _minor_python(found: Mapping[str, str]) -> dict[str, str]:
    return {**found, "python": ".".join(found["python"].split(".")[:2])}

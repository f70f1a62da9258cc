"""A store is replaced once for each operation on it, and each time that operation goes wrong.

Readers must see the old results or the new ones whole, a run that succeeds must have the new ones,
and a rerun must end in a fresh run's bytes. The suites take seeded samples, in which one step on
many arrays counts once. PDGRID_EVERY_OPERATION=1 makes the slow one take every operation.
"""

import os
import random
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count

import pytest
from botocore.exceptions import ClientError

import pdgrid
from pdgrid import api
from pdgrid.engine.lifecycle import runner
from pdgrid.engine.lifecycle.runner import run_job
from pdgrid.store import bucket, layout, lock, retry, swap
from pdgrid.store.location import locate
from pdgrid.store.reader import read_record
from tests.batch.conftest import PATIENCE, QUICK, counts, write_job
from tests.batch.storages import Disk, Service, s3_error, undisturbed

OLD, NEW, NEXT, LAST = range(4)
"""Four jobs: the store's, the one that meets the fault, and two that follow it."""
KEPT = ("obligors", "pd", "reason", "checksum", "status")
"""The other variables would only repeat the same operations."""


class Trial:
    """One storage, the four jobs, and the files that each of them writes when left alone."""

    def __init__(self, storage, folder, monkeypatch):
        self.storage, self.asleep, self.requests, self.fresh = storage, set(), [], []
        self.published = set()
        alive = lock.Holder.alive

        def awake(holder):
            return holder.job_hash not in self.asleep and alive(holder)

        def recording(request, **options):
            self.requests.append(request)
            run_job(request, **options)

        monkeypatch.setattr(lock.Holder, "alive", awake)
        with monkeypatch.context() as patch:
            patch.setattr(api, "run_job", recording)
            for job in range(4):
                storage.reset({})
                frame = counts(1, 1).assign(defaults=[job, 2 * job, 3 * job + 1])
                path = write_job(folder / f"job{job}", frame, QUICK)
                pdgrid.run(path, store=storage.store, workers=0)
                self.fresh.append(storage.everything())
        self.hashes = [request.record()["job_hash"] for request in self.requests]

    def run(self, job, *progress):
        """The jobs that follow keep no cells, which saves time."""
        keeps = job == NEW or job in self.published
        run_job(replace(self.requests[job], update=keeps, overwrite=not keeps), *progress)
        self.published.add(job)

    def operations(self):
        seen = []
        self.disturbed(lambda operation: seen.append(operation) or operation.perform())
        return seen

    def disturbed(self, intercept):
        """Whether NEW succeeds in replacing OLD."""
        self.asleep.clear()
        self.published.clear()
        self.storage.reset(self.fresh[OLD])
        self.storage.intercept = intercept
        try:
            self.run(NEW)
        except pdgrid.InputError:
            return False
        finally:
            self.storage.intercept = undisturbed
        return True

    def at(self, number, fault, pattern=""):
        """The same, with `fault` in the place of that one of the operations that match."""
        numbers = count()

        def intercept(operation):
            if not re.search(pattern, operation.text) or next(numbers) != number:
                return operation.perform()
            self.storage.intercept = undisturbed
            return fault(operation)

        return self.disturbed(intercept)

    def shown(self):
        """The job whose results a reader finds. They must be whole."""
        store = locate(self.storage.store)
        job = self.hashes.index(read_record(store)["job_hash"])
        place = swap.current(store)
        found = {f"out.zarr/{name}": (place / name).read() for name in place.files()}
        assert found == self.fresh[job]
        return job

    def rerun(self, job):
        self.run(job)
        assert self.storage.everything() == self.fresh[job]

    @contextmanager
    def under_way(self, job):
        """Hold a job once it has its lock and an empty draft. It must succeed afterwards."""
        begun, go_on = threading.Event(), threading.Event()

        def hold(done, total):
            begun.set()
            assert go_on.wait(PATIENCE)

        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self.run, job, hold)
            running.add_done_callback(lambda _: begun.set())
            assert begun.wait(PATIENCE)
            try:
                yield
            finally:
                go_on.set()
            running.result()


def refuse(operation):
    raise operation.refusal


def fails(trial, number, pattern=""):
    succeeded = trial.at(number, refuse, pattern)
    assert trial.shown() in ([NEW] if succeeded else [OLD, NEW])
    trial.rerun(NEW)


def arrives_late(trial, number, pattern=""):
    """Its sender gives up on it. It takes effect once another job has finished."""
    lingering = []
    succeeded = trial.at(number, lambda late: lingering.append(late) or refuse(late), pattern)
    assert trial.shown() in ([NEW] if succeeded else [OLD, NEW])
    trial.run(NEXT)
    with suppress(OSError, ClientError):
        lingering[0].perform()
    assert trial.shown() == NEXT
    trial.rerun(NEXT)


def is_repeated(trial, number, pattern=""):
    """It lands, but its answer is lost, and the client sends it again."""
    assert trial.at(number, lambda twice: (twice.perform(), twice.perform())[1], pattern)
    assert trial.storage.everything() == trial.fresh[NEW]


def _taken_over(trial, number, pattern, finished, running):
    """The job sleeps just before the operation, and is taken for dead."""
    stack, before = [], []

    def sleep(operation):
        if operation.can_wait:
            trial.asleep.add(trial.hashes[NEW])
            for job in finished:
                trial.run(job)
            for job in running:
                stack.append(trial.under_way(job))
                stack[0].__enter__()
            before.append(trial.shown())
        return operation.perform()

    try:
        succeeded = trial.at(number, sleep, pattern)
        after = trial.shown()
        held = lock.read_holder(locate(trial.storage.store))
    finally:
        for held_job in stack:
            held_job.__exit__(None, None, None)
    if not before:
        assert not pattern, "no operation matches"
        return
    if running:
        assert after == before[0] and held.job_hash == trial.hashes[running[0]]
        assert trial.shown() == running[0]
    else:  # if it slept before it had the lock, its turn comes after the other's
        assert after == before[0] or (succeeded and after == NEW)
    trial.asleep.clear()
    trial.rerun(running[0] if running else after)


def wakes_after_a_successor(trial, number, pattern=""):
    _taken_over(trial, number, pattern, finished=[NEXT], running=[])


def wakes_beside_a_successor(trial, number, pattern=""):
    _taken_over(trial, number, pattern, finished=[], running=[NEXT])


def wakes_beside_a_later_job(trial, number, pattern=""):
    """By then the workspace has been removed and made again, and the locks count from 1."""
    _taken_over(trial, number, pattern, finished=[NEXT], running=[LAST])


@pytest.fixture
def trial(request, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "VARIABLES", {name: layout.VARIABLES[name] for name in KEPT})
    monkeypatch.setattr(retry, "PAUSES", [0])
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 600)
    monkeypatch.setattr(lock, "_UNREADABLE_TRIES", 1)
    monkeypatch.setattr(bucket, "_PARALLEL_REQUESTS", 1)
    made, make = {}, runner.empty_store

    def made_once(record, *others):
        key = record["job_hash"]
        return made.get(key) or made.setdefault(key, make(record, *others))

    monkeypatch.setattr(runner, "empty_store", made_once)
    storage = Service(monkeypatch) if request.param == "s3" else Disk(tmp_path / "d", monkeypatch)
    if request.param == "copying":  # a store that is the current folder is not renamed
        monkeypatch.chdir(storage.store)
    return Trial(storage, tmp_path, monkeypatch)


WAKING = (wakes_after_a_successor, wakes_beside_a_successor, wakes_beside_a_later_job)
STORAGES = ("renaming", "copying", "s3")
CASES = [(kind, fault) for kind in STORAGES for fault in (fails, arrives_late, *WAKING)]
CASES.append(("s3", is_repeated))
EVERY_OPERATION = bool(os.environ.get("PDGRID_EVERY_OPERATION"))
ARRAY = re.compile(r"input_\w+|(?<=curve/)(?!zarr|status)\w+|[0-9a-f]{32}")


def _numbers(trial, fault):
    """Only a change can come late or twice. Nor need a job sleep before it reads an old array."""
    operations = trial.operations()
    assert len(operations) > 100
    steps = [ARRAY.sub("*", operation.text) for operation in operations]
    chosen = {}
    for number, operation in enumerate(operations):
        reads_array = re.search(r"(out\.zarr|new)/\w+/", operation.text)
        if fault is fails or operation.changes or (fault in WAKING and not reads_array):
            step = tuple(steps[number : number + 2])
            chosen.setdefault(number if EVERY_OPERATION else step, number)
    return list(chosen.values())


def _sweep(trial, fault, numbers):
    for number in numbers:
        try:
            fault(trial, number)
        except BaseException as error:
            error.add_note(f"at operation {number}: {trial.operations()[number].text}")
            raise


@pytest.mark.parametrize("trial", STORAGES, indirect=True)
def test_a_sample_of_the_operations(trial):
    generator = random.Random(1)
    for fault in (fails, arrives_late, *WAKING):
        _sweep(trial, fault, [generator.choice(_numbers(trial, fault))])


@pytest.mark.slow
@pytest.mark.parametrize(("trial", "fault"), CASES, indirect=["trial"])
def test_many_of_the_operations(trial, fault):
    numbers = _numbers(trial, fault)
    random.Random(fault.__name__).shuffle(numbers)
    _sweep(trial, fault, numbers if EVERY_OPERATION else numbers[: 40 if fault in WAKING else 80])


@pytest.mark.parametrize(
    "trial", ["renaming", pytest.param("s3", marks=pytest.mark.slow)], indirect=True
)
def test_a_refusal_of_the_marker_is_not_taken_for_its_absence(trial):
    looks = [o for o in trial.operations() if re.search(r"pdgrid/swap\b", o.text)]
    assert looks
    for number in range(len(looks)):
        fails(trial, number, r"pdgrid/swap\b")


@pytest.mark.parametrize(
    "trial", ["renaming", pytest.param("s3", marks=pytest.mark.slow)], indirect=True
)
def test_a_job_that_sleeps_as_it_ends_spares_the_lock_of_a_later_one(trial):
    removal = r"^(unlink|rename|DeleteObjects?) .*pdgrid/lock-1"
    wakes_beside_a_later_job(trial, 0, removal)


@pytest.mark.parametrize("trial", ["s3"], indirect=True)
def test_a_lock_that_lands_unanswered_or_meets_a_conflict_is_taken(trial):
    def conflict(operation):
        raise s3_error(409, "ConditionalRequestConflict")

    is_repeated(trial, 0, "PutObject .*lock-1")
    assert trial.at(0, conflict, "PutObject .*lock-1")
    assert trial.storage.everything() == trial.fresh[NEW]


@pytest.mark.parametrize("trial", ["s3"], indirect=True)
@pytest.mark.parametrize("ignored", [None, "IfNoneMatch", "IfMatch"])
@pytest.mark.slow
def test_a_condition_that_the_service_ignores_is_named(trial, ignored):
    trial.storage.ignored, told = {ignored}, []
    trial.run(NEW, lambda done, total: None, told.append)
    headers = [re.search(r"ignores (\S+?),? ", text)[1].replace("-", "") for text in told]
    assert headers == ([ignored] if ignored else [])
    assert trial.storage.everything() == trial.fresh[NEW]


@pytest.mark.parametrize("trial", ["s3"], indirect=True)
def test_a_service_that_copies_from_nothing_is_refused(trial):
    def copy_nothing(operation):
        trial.storage.objects[operation.text.split()[1]] = b""
        return {"CopyObjectResult": {"ETag": "none"}}

    assert not trial.at(0, copy_nothing, "CopyObject")
    assert trial.storage.everything() == trial.fresh[OLD]

import errno
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path

import pytest

from pdgrid.errors import Cancelled, InputError
from pdgrid.store import lock as locks
from pdgrid.store import retry
from pdgrid.store.location import locate
from pdgrid.store.lock import Holder, Lock, read_holder, request_cancel


@pytest.fixture
def store(tmp_path):
    return locate(tmp_path / "out.zarr")


def leave(store, holder):
    (store.workspace / f"lock-{holder.number}").create(json.dumps(asdict(holder)).encode())


def elsewhere(silence):
    return Holder(1, "theirs", host="far", pid_space="far", pid=7, heartbeat=time.time() - silence)


def attempt(store):
    try:
        return Lock(store, "job", 1)
    except InputError as error:
        assert "another job is writing" in str(error)
        return None


@pytest.mark.parametrize("after_a_death", [False, True])
def test_of_many_that_try_at_once_one_gets_the_lock(store, after_a_death):
    if after_a_death:
        leave(store, elsewhere(locks.STALE_SECONDS + 1))
    with ThreadPoolExecutor(8) as pool:
        held = [lock for lock in pool.map(attempt, [store] * 8) if lock]
    assert len(held) == 1
    held[0].release()
    assert store.workspace.names() == []


def test_a_job_on_another_machine_lives_while_it_renews(store):
    leave(store, elsewhere(locks.STALE_SECONDS / 2))
    with pytest.raises(InputError, match="process 7 on far"):
        Lock(store, "job", 1)


def test_a_job_on_this_machine_lives_exactly_as_long_as_its_process(store):
    lock = Lock(store, "job", 1)
    assert replace(lock.holder, heartbeat=0).alive()
    assert not replace(lock.holder, pid_started=lock.holder.pid_started - 5).alive()
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        ended.wait()
    assert not replace(lock.holder, pid=ended.pid, heartbeat=time.time()).alive()
    lock.release()
    assert not lock.holder.alive()  # even if its lock could not be removed


def test_a_job_that_was_taken_for_dead_writes_no_more(store, monkeypatch):
    first = Lock(store, "job", 1)
    with monkeypatch.context() as patch:
        patch.setattr(Holder, "alive", lambda holder: False)
        second = Lock(store, "job", 1)
    with pytest.raises(InputError, match="lost the lock"):
        first.renew()
    with pytest.raises(FileNotFoundError):
        first.fence.write(store.workspace, {"lock-2": b""})
    with pytest.raises(InputError, match="lost the lock"):
        first.fence.write(store.workspace, {"lock-2": None})
    first.release(locks.FAILED, "lost")
    assert read_holder(store).token == second.holder.token
    second.release()
    assert store.workspace.names() == []


def test_a_lock_that_arrives_late_does_not_unseat_the_job_that_runs(store):
    lock = Lock(store, "job", 1)
    leave(store, replace(elsewhere(locks.STALE_SECONDS + 1), number=4))
    lock.renew()
    assert read_holder(store).token == lock.holder.token
    assert attempt(store) is None
    lock.release()


def test_a_lock_that_was_never_filled_in_does_not_block(store, monkeypatch):
    monkeypatch.setattr(locks, "_UNREADABLE_TRIES", 2)
    (store.workspace / "lock-1").create(b"")
    lock = Lock(store, "job", 1)
    assert lock.holder.number == 2
    lock.release()


def test_a_request_to_cancel_reaches_only_the_job_that_it_names(store):
    request_cancel(store, elsewhere(0))
    lock = Lock(store, "job", 1)
    lock.renew()
    lock.check()
    request_cancel(store, lock.holder)
    lock.renew()
    with pytest.raises(Cancelled):
        lock.check()
    lock.release(locks.CANCELLED)
    assert not read_holder(store).alive()


@pytest.mark.parametrize(
    ("owner", "name", "code"),
    [
        (os, "stat", errno.ESTALE),
        (Path, "read_bytes", errno.ESTALE),
        (os, "replace", errno.EACCES),
    ],
)
def test_a_brief_refusal_is_outlasted_and_a_lasting_one_named(
    store, monkeypatch, owner, name, code
):
    monkeypatch.setattr(retry, "PAUSES", [0] * 3)
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 600)
    lock, usual, refusals = Lock(store, "job", 1), getattr(owner, name), [None] * 3

    def refusing(*arguments, **options):
        if refusals:
            refusals.pop()
            raise OSError(code, os.strerror(code))
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, name, refusing)
    lock.renew()
    assert not refusals
    refusals += [None] * 4
    with pytest.raises(InputError, match=os.strerror(code)):
        lock.renew()
    lock.release()


def test_many_writers_make_the_folders_of_their_chunks_at_once(store):
    (store / "zarr.json").create(b"")
    lock, names = Lock(store, "job", 1), [f"a{n // 8}/c/{n % 8}/0/0" for n in range(160)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: lock.fence.write(store, {name: name.encode()}, False), names))
    lock.release()
    assert [(store / name).read().decode() for name in names] == names
    assert len(store.files()) == 161 and store.workspace.names() == []

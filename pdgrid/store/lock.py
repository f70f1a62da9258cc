"""The lock that gives a store one writer, and tells others how that writer is doing.

It needs only an exclusive create, which local disks, NFS and S3 all have. Locks are numbered files
in the store's workspace, and the highest number holds. To take over from a dead job is to create
the next number, so of two that try, one fails. A job that was wrongly taken for dead finds a
higher number, and stops.
"""

import json
import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import psutil

from pdgrid.errors import Cancelled, InputError
from pdgrid.store.location import Folder, Location, StorageError
from pdgrid.store.retry import patiently

RUNNING, CANCELLED, FAILED = "running", "cancelled", "failed"
STALE_SECONDS = 60.0
"""The silence after which a job on another machine counts as dead."""
_BEAT_SECONDS = 1.0
_TRUSTED_SECONDS = STALE_SECONDS / 3
_UNREADABLE_TRIES = 20
_NAME = re.compile(r"lock-(\d+)")
_CANCEL = "cancel"


@dataclass(frozen=True)
class Holder:
    """The content of a lock."""

    number: int
    token: str = ""
    job_hash: str = ""
    host: str = ""
    pid_space: str = ""
    pid: int = 0
    pid_started: float = 0.0
    heartbeat: float = 0.0
    state: str = RUNNING
    reason: str = ""
    done: int = 0
    total: int = 0
    seconds_left: float | None = None

    def process_runs(self) -> bool | None:
        """None where this machine cannot tell."""
        if self.pid_space != _pid_space():
            return None
        try:
            return abs(_started(self.pid) - self.pid_started) < 1
        except psutil.NoSuchProcess:  # which includes other users' processes, if they are hidden
            return None if _hidden(self.pid) else False
        except psutil.AccessDenied:
            return None

    def alive(self) -> bool:
        if self.state != RUNNING:
            return False
        runs = self.process_runs()
        return time.time() - self.heartbeat < STALE_SECONDS if runs is None else runs


def _pid_space() -> str:
    """What a process number is relative to. Containers can share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _started(pid: int) -> float:
    """When a process started, which tells it from a later one with the same number."""
    process = psutil.Process(pid)
    if process.status() == psutil.STATUS_ZOMBIE:
        raise psutil.ZombieProcess(pid)
    # Linux counts from the boot, whose date moves whenever the clock is set.
    return float(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0))


def _hidden(pid: int) -> bool:
    if not psutil.LINUX or os.path.exists(f"/proc/{pid}"):
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def read_holder(store: Location) -> Holder | None:
    """The latest job's lock. There is none once a job has finished."""
    with store.access("read the lock"):
        return patiently(_read_holder, store)


def _read_holder(store: Location) -> Holder | None:
    for _ in range(_UNREADABLE_TRIES):
        numbers = [int(m[1]) for name in store.workspace.names() if (m := _NAME.fullmatch(name))]
        if not numbers:
            return None
        with suppress(ValueError, TypeError):
            return Holder(**json.loads(_file(store, max(numbers)).read() or b""))
        time.sleep(0.1)  # it has just been created, or just been removed
    return Holder(max(numbers))


def refuse_if_held(store: Location) -> Holder | None:
    holder = read_holder(store)
    if holder is not None and holder.alive():
        raise InputError(
            f"{store.label}: another job is writing this store (process {holder.pid} on "
            f"{holder.host}); wait for it with `pdgrid status --wait`, or end it with "
            "`pdgrid cancel`"
        )
    return holder


def require_holder(store: Location, token: str) -> None:
    """Raise unless the job with this token may still write."""
    holder = read_holder(store) or read_holder(store)  # a listing can miss a file that is replaced
    if holder is None or holder.token != token or holder.state != RUNNING:
        raise InputError(f"{store.label}: this job has lost the lock, so it writes no more")


def request_cancel(store: Location, holder: Holder) -> None:
    """Leave an empty file, which even a full disk usually takes."""
    with store.access("ask the job to stop"), suppress(FileExistsError):
        (store.workspace / f"{_CANCEL}-{holder.token}").create(b"")


def _file(store: Location, number: int) -> Location:
    return store.workspace / f"lock-{number}"


class Lock:
    """A held lock. A thread renews it, and looks out for a request to cancel."""

    def __init__(self, store: Location, job_hash: str, total: int) -> None:
        last = refuse_if_held(store)
        self.store = store
        self.holder = Holder(
            last.number + 1 if last else 1, uuid.uuid4().hex, job_hash, socket.gethostname(),
            _pid_space(), os.getpid(), _started(os.getpid()), time.time(), total=total,
        )  # fmt: skip
        self._file = _file(store, self.holder.number)
        self._cancel = store.workspace / f"{_CANCEL}-{self.holder.token}"
        self._renewed = self.holder.heartbeat
        self._cancelled = False
        self._renewing, self._released = threading.Lock(), threading.Event()
        with store.access(f"write its lock in {store.workspace.path}"):
            try:
                self._file.create(self._content())
            except FileExistsError:
                raise InputError(f"{store.label}: another job is writing this store") from None
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def report(self, done: int, seconds_left: float | None) -> None:
        self.holder = replace(self.holder, done=done, seconds_left=seconds_left)

    def check(self) -> None:
        """Raise if the job is to stop. It costs nothing while the thread's renewals succeed."""
        if time.time() - self._renewed > _TRUSTED_SECONDS:
            self.renew()
        if self._cancelled:
            raise Cancelled(f"{self.store.label}: the job was cancelled")

    def renew(self) -> None:
        with self._renewing, self.store.access("write the store's lock"):
            now = time.time()
            require_holder(self.store, self.holder.token)
            self._cancelled = patiently(self._cancel.stamp) is not None
            self._file.write(self._content())
            self._renewed = now

    def release(self, state: str | None = None, reason: str = "") -> None:
        """Leave `state` for `status` to report, or else no trace of this job."""
        self._stop_beating()
        with suppress(InputError), self.store.access("release the lock"):
            self._cancel.delete()
            require_holder(self.store, self.holder.token)
            self.holder = replace(self.holder, state=state or RUNNING, reason=reason)
            if state is None or not self._leave_last_word():
                self._file.delete()
        self.store.workspace.prune()

    def forget_earlier_jobs(self, prefixes: tuple[str, ...] = ()) -> None:
        """Remove their locks, and any other files of theirs whose names start so."""
        own = (f"lock-{self.holder.number}", f"{_CANCEL}-{self.holder.token}")
        with self.store.access("remove old locks"):
            for name in self.store.workspace.names():
                earlier = name.split(".")[0] not in own
                if earlier and name.startswith(("lock-", f"{_CANCEL}-", *prefixes)):
                    (self.store.workspace / name).delete()

    def _leave_last_word(self) -> bool:
        with suppress(StorageError), self.store.access("write"):
            self._file.write(self._content())
            return True
        if isinstance(self._file, Folder):  # a full disk still has the block that the file is in
            with suppress(OSError), open(self._file.path, "r+b") as file:
                file.write(self._content())
                file.truncate()
                return True
        return False

    def _content(self) -> bytes:
        return json.dumps(asdict(replace(self.holder, heartbeat=time.time()))).encode()

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            try:
                self.renew()
            except StorageError:
                continue  # it may pass; if it lasts, `check` meets it too
            except InputError:
                self._renewed = 0.0  # so that `check` looks for itself, and raises

    def _stop_beating(self) -> None:
        self._released.set()
        self._thread.join()

"""The lock that gives a store one writer, and tells others how that writer is doing.

Locks are numbered files in the store's workspace. A job creates the next number, so of two that
try at once, one fails. It then opens its fence and looks again, since it may have slept meanwhile.
If no other job lives, it revokes their fences and removes their locks. The lock only decides whose
turn it is: the fence is what stops a job that was wrongly taken for dead.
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
from pdgrid.store.bucket import BucketFence
from pdgrid.store.fence import PREFIX, Fence, LostLock
from pdgrid.store.folder import Folder, FolderFence
from pdgrid.store.retry import patiently
from pdgrid.store.storage import Location, StorageError

RUNNING, CANCELLED, FAILED = "running", "cancelled", "failed"
STALE_SECONDS = 60.0
"""The silence after which a job on another machine counts as dead."""
_BEAT_SECONDS = 1.0
_TRUSTED_SECONDS = STALE_SECONDS / 3
_UNREADABLE_TRIES = 20
_NAME = re.compile(r"lock-(\d+)")
_CANCEL = "cancel"
_LITTER = ("lock-", f"{_CANCEL}-", "probe-", "swap.")
"""How the names start of the files that a job which was killed leaves in the workspace."""

_given_up: set[str] = set()
"""The tokens of this process's jobs that have ended, even if they could not say so."""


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
        if self.state != RUNNING or self.token in _given_up:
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
    """The lock of the job that runs, or else of the latest. A job that has finished has none."""
    return _foremost(_holders(store))


def _foremost(holders: dict[int, Holder | None]) -> Holder | None:
    found = (holder for holder in holders.values() if holder)
    return max(found, key=lambda holder: (holder.alive(), holder.number), default=None)


def _holders(store: Location) -> dict[int, Holder | None]:
    """The locks by number; None for one that is being deleted."""
    with store.access("read the lock"):
        matches = map(_NAME.fullmatch, patiently(store.workspace.names))
        return {int(match[1]): _read(store, int(match[1])) for match in matches if match}


def _read(store: Location, number: int) -> Holder | None:
    for _ in range(_UNREADABLE_TRIES):
        if (content := patiently(_file(store, number).read)) is None:
            return None
        with suppress(ValueError, TypeError):
            return Holder(**json.loads(content))
        time.sleep(0.1)  # it has just been created
    return Holder(number)


def refuse_if_held(store: Location) -> None:
    _refuse_if_alive(store, read_holder(store))


def _refuse_if_alive(store: Location, holder: Holder | None) -> None:
    if holder is not None and holder.alive():
        raise InputError(
            f"{store.label}: another job is writing this store (process {holder.pid} on "
            f"{holder.host}); wait for it with `pdgrid status --wait`, or end it with "
            "`pdgrid cancel`"
        )


def has_traces(store: Location) -> bool:
    """Whether a job runs, or has left its lock or its fence behind."""
    with store.access("read the lock"):
        return any(name.startswith(("lock-", PREFIX)) for name in store.workspace.names())


def request_cancel(store: Location, holder: Holder) -> None:
    """Leave an empty file, which even a full disk usually takes."""
    with store.access("ask the job to stop"), suppress(FileExistsError):
        (store.workspace / f"{_CANCEL}-{holder.token}").create(b"")


def _file(store: Location, number: int) -> Location:
    return store.workspace / f"lock-{number}"


class Lock:
    """A held lock. A thread renews it, and looks out for a request to cancel."""

    def __init__(self, store: Location, job_hash: str, total: int) -> None:
        earlier = _holders(store)
        _refuse_if_alive(store, _foremost(earlier))
        self.store = store
        self.holder = Holder(
            max(earlier, default=0) + 1, uuid.uuid4().hex, job_hash, socket.gethostname(),
            _pid_space(), os.getpid(), _started(os.getpid()), time.time(), total=total,
        )  # fmt: skip
        self._name = f"lock-{self.holder.number}"
        kind = FolderFence if isinstance(store, Folder) else BucketFence
        self.fence: Fence = kind(store, self.holder.token, store.workspace / self._name)
        self._cancel = store.workspace / f"{_CANCEL}-{self.holder.token}"
        self._renewed = self.holder.heartbeat
        self._cancelled = False
        self._renewing, self._released = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        try:
            with store.access(f"write its lock in {store.workspace.path}"):
                self._acquire()
        except BaseException:
            self.release()
            raise

    def _acquire(self) -> None:
        try:
            self.fence.lock.create(self._content())
        except FileExistsError:
            raise InputError(f"{self.store.label}: another job is writing this store") from None
        self.fence = self.fence.open()
        others = _holders(self.store)
        others.pop(self.holder.number, None)
        _refuse_if_alive(self.store, _foremost(others))
        fences = [name for name in self.store.workspace.names() if name.startswith(PREFIX)]
        self.fence.check()  # a successor removes this lock, so none is among those just listed
        self._thread.start()
        for token in (name.removeprefix(PREFIX) for name in fences):
            if token != self.holder.token:
                replace(self.fence, token=token).revoke()
        self.fence.write(self.store.workspace, {f"lock-{number}": None for number in others})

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
            patiently(self.fence.check)
            self._cancelled = patiently(self._cancel.stamp) is not None
            self._write(self._content())
            self._renewed = now

    def is_lost(self) -> bool:
        """Whether another job is known to have taken over."""
        try:
            with suppress(StorageError), self.store.access("read the lock"):
                self.fence.check()
        except LostLock:
            return True
        return False

    def release(self, state: str | None = None, reason: str = "") -> None:
        """Leave `state` for `status` to report, or else no trace of this job."""
        self._released.set()
        if self._thread.is_alive():
            self._thread.join()
        self.holder = replace(self.holder, state=state or RUNNING, reason=reason)
        try:
            with suppress(InputError), self.store.access("release the lock"):
                self._cancel.delete()
                if state is None or not self._leave_last_word():
                    self.fence.check()
                    self._write(None)
            with suppress(InputError), self.store.access("release the lock"):
                self.fence.revoke()  # a task can outlive its job
        finally:
            _given_up.add(self.holder.token)
        self.store.workspace.prune()

    def clear_litter(self) -> None:
        """Remove the small files that earlier jobs have left in the workspace."""
        own, workspace = (self._name, f"{_CANCEL}-{self.holder.token}"), self.store.workspace
        with self.store.access("remove old locks"):
            left = [n for n in workspace.names() if n.startswith(_LITTER) and n not in own]
            self.fence.write(workspace, {n: None for n in left if not _NAME.fullmatch(n)})

    def _leave_last_word(self) -> bool:
        with suppress(StorageError), self.store.access("write"):
            self.fence.check()
            self._write(self._content())
            return True
        if isinstance(self.store, Folder):  # a full disk still has the block that the file is in
            with suppress(OSError), open(self.fence.lock.path, "r+b") as file:
                if self.holder.token.encode() in file.read():
                    file.seek(0)
                    file.write(self._content())
                    file.truncate()
                    return True
        return False

    def _write(self, content: bytes | None) -> None:
        self.fence.write(self.store.workspace, {self._name: content}, durable=False)

    def _content(self) -> bytes:
        return json.dumps(asdict(replace(self.holder, heartbeat=time.time()))).encode()

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            try:
                self.renew()
            except StorageError:
                continue  # it may pass; if it lasts, `check` meets it too
            except LostLock:
                self._renewed = 0.0  # so that `check` looks for itself, and raises

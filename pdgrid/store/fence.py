"""The fence: every change to a store depends on a folder that the next job destroys.

To check the lock and then write leaves a gap, in which a process can sleep or a request can linger.
So each job makes a folder of its own in the workspace, once, and all that it writes or deletes
passes through that folder. A successor removes the folder before it does anything else. Whatever
the earlier job still has under way then fails in the storage itself.
"""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from pdgrid.errors import InputError
from pdgrid.store.storage import METADATA, Location

Files = Mapping[str, bytes | None]
"""Contents by relative path. None stands for a file that must not exist."""

PREFIX = "fence-"
DRAFT = "new"


class LostLock(InputError):
    """Another job has taken the store over."""

    @classmethod
    def of(cls, store: Location) -> Self:
        return cls(f"{store.label}: this job has lost the lock, so it writes no more")


@dataclass(frozen=True)
class Fence(ABC):
    """One job's right to change a store and its workspace. It travels to the workers."""

    store: Location
    token: str
    lock: Location
    """The job's lock, which holds the token."""

    @property
    def folder(self) -> Location:
        return self.store.workspace / f"{PREFIX}{self.token}"

    @abstractmethod
    def open(self) -> Self:
        """Make the folder. Nothing else ever does, so one that was removed stays so."""

    @abstractmethod
    def revoke(self) -> None:
        """Remove the folder. From then on, nothing that goes through this fence takes effect."""

    @abstractmethod
    def write(self, below: Location, files: Files, durable: bool = True) -> None:
        """Replace or delete these files. A reader finds each one as it was or as it is to be.

        If `durable`, that holds after a power cut too. `sync_tree` keeps them for good.
        """

    @abstractmethod
    def write_tree(self, tree: Location, files: Mapping[str, bytes]) -> None:
        """Write a whole store where there is none. No part of it opens before it is whole."""

    @abstractmethod
    def discard(self, tree: Location) -> None:
        """Delete all below, in such an order that no remnant opens as a store."""

    @abstractmethod
    def publish(self, draft: Location) -> None:
        """Put the draft in the store's place. One of the two is whole at every moment."""

    def doubts(self) -> list[str]:
        """What this storage cannot promise, in words for the user."""
        return []

    def check(self) -> None:
        """Raise if another job has taken over."""
        content = self.lock.read()
        if content is None or self.token.encode() not in content or not self._is_open():
            raise LostLock.of(self.store)

    @abstractmethod
    def _is_open(self) -> bool: ...


def fresh_name() -> str:
    return uuid.uuid4().hex


def outermost_first(names: Iterable[str]) -> list[list[str]]:
    """The metadata of the root, of its members and of theirs, and then all other files."""
    levels: list[list[str]] = [[], [], [], []]
    for name in names:
        levels[min(name.count("/"), 2) if name.endswith(METADATA) else 3].append(name)
    return levels


def fill(
    tree: Location, names: Iterable[str], write: Callable[[Sequence[str]], None], at_once: int
) -> None:
    """Write a store's files in batches. Metadata goes last, so no part opens before it is whole."""
    root, *others = outermost_first(names)
    for level in reversed(others):
        for start in range(0, len(level), at_once):
            write(level[start : start + at_once])
    tree.sync_tree()
    write(root)
    (tree / METADATA).sync()
    tree.sync()

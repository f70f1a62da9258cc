"""What pdgrid needs of a disk or of an object store.

A location is a plain address. It travels to the workers, and each process finds its own
credentials, so none is ever sent or stored.

A location says that a file is absent only if the storage has said so. Any other failure is raised.
It cannot replace a file: all that changes a store goes through a `Fence`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from zarr.abc.store import Store

from pdgrid.errors import InputError
from pdgrid.store.redaction import redact

T = TypeVar("T")

METADATA = "zarr.json"
TOMBSTONE = b"pdgrid: deleted by "
"""The start of an object that stands in for one that is being deleted. It reads as absent."""


class StorageError(InputError):
    """The disk or the object store refused a read or a write."""


@dataclass(frozen=True)
class Location(ABC):
    path: str
    label: str = field(compare=False)
    """The store as the user named it, for messages."""

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path}/{name}")

    @property
    def workspace(self) -> Self:
        """The place for a job's lock and drafts. It is outside: zarr warns of strays in a store."""
        return replace(self, path=f"{self.path}.pdgrid")

    @contextmanager
    def access(self, action: str) -> Iterator[None]:
        """Turn a failure of the storage into a message that holds no credential."""
        try:
            yield
        except Exception as error:
            library = type(error).__module__.partition(".")[0]
            if not (isinstance(error, OSError) or library in ("botocore", "aiohttp")):
                raise
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StorageError(f"{self.label}: cannot {action}: {redact(cause)}") from None

    @abstractmethod
    def zarr(self) -> Store:
        """For reading."""

    @abstractmethod
    def names(self) -> list[str]:
        """What lies directly below; nothing if this is no folder."""

    @abstractmethod
    def files(self) -> list[str]:
        """The relative paths of all files below."""

    @abstractmethod
    def stamp(self) -> object:
        """Something that changes when this file does; None if there is no such file."""

    @abstractmethod
    def read(self) -> bytes | None: ...

    @abstractmethod
    def create(self, data: bytes) -> None:
        """Write this file, or raise FileExistsError. Of several callers, one succeeds."""

    @abstractmethod
    def delete(self) -> None:
        """Delete this file if it exists. Only for a name that no other job will ever use."""

    def is_file(self) -> bool:
        """Whether a file stands where a folder is needed. In object storage both can."""
        return False

    def each(self, action: Callable[[str], T], names: Iterable[str]) -> list[T]:
        """Act on several things in this storage."""
        return [action(name) for name in names]

    def sync(self) -> None:  # noqa: B027  (object storage answers once a write is durable)
        """Make this file, or the names in this folder, outlast a power cut."""

    def sync_tree(self) -> None:  # noqa: B027
        """The same for all below, and for the path that leads here."""

    def prune(self) -> None:  # noqa: B027  (object storage has no empty folders)
        """Remove this folder if it is empty."""

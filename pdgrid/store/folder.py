"""A store in a folder, on a local disk or on NFS."""

import errno
import os
import shutil
import stat
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from zarr.abc.store import Store
from zarr.storage import LocalStore

from pdgrid.store.durability import sync_paths, sync_tree, walk
from pdgrid.store.fence import DRAFT, PREFIX, Fence, Files, fill, fresh_name
from pdgrid.store.retry import patiently
from pdgrid.store.storage import METADATA, Location

_MISSING = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_OCCUPIED = (errno.ENOTEMPTY, errno.EEXIST)
_REVOKE_SECONDS = 30
_CREATE_TRIES = 3


class Folder(Location):
    def __truediv__(self, name: str) -> Self:
        """Windows takes no forward slash in a path of the long form."""
        return replace(self, path=os.path.join(self.path, *name.split("/")))

    def zarr(self) -> Store:
        return LocalStore(self.path, read_only=True)

    def names(self) -> list[str]:
        try:
            return os.listdir(self.path)
        except _MISSING:
            return []

    def files(self) -> list[str]:
        start = len(self.path) + 1
        paths = (f"{top}/{name}" for top, _, names in walk(self.path) for name in names)
        return [path[start:].replace(os.sep, "/") for path in paths]

    def stamp(self) -> object:
        found = _stat(self.path)
        if found is None or stat.S_ISDIR(found.st_mode):
            return None
        return found.st_ino, found.st_mtime_ns, found.st_size

    def is_file(self) -> bool:
        return self.stamp() is not None

    def read(self) -> bytes | None:
        try:
            return Path(self.path).read_bytes()
        except _MISSING:
            return None

    def create(self, data: bytes) -> None:
        for _ in range(_CREATE_TRIES - 1):
            with suppress(FileNotFoundError):  # a job that ended has just removed the empty folder
                return self._create(data)
        return self._create(data)

    def _create(self, data: bytes) -> None:
        path = Path(self.path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            if _stat(str(path.parent)) is not None and not path.parent.is_dir():
                raise NotADirectoryError(f"{path.parent} is not a folder") from None
        with path.open("xb", buffering=0) as file:
            try:
                file.write(data)
            except OSError:
                file.close()
                path.unlink(missing_ok=True)
                raise

    def delete(self) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            patiently(os.unlink, self.path)

    def sync(self) -> None:
        sync_paths([self.path])

    def sync_tree(self) -> None:
        sync_tree(self.path)

    def prune(self) -> None:
        with suppress(OSError):
            os.rmdir(self.path)


@dataclass(frozen=True)
class FolderFence(Fence):
    """Each change is a rename out of the fence's folder, or into it.

    A rename names the folder itself, so on NFS it is the server that refuses. Nothing here may call
    `os.makedirs`, which would bring a removed folder back.
    """

    mounted: bool = False
    """Whether the store is a mount point. No rename crosses one, so it gets a second folder."""

    @property
    def _inner_folder(self) -> Location:
        return self.store / f"{PREFIX}{self.token}.partial"

    def open(self) -> Self:
        os.mkdir(self.folder.path)
        if not self._store_is_mounted():
            return self
        os.mkdir(self._inner_folder.path)
        return replace(self, mounted=True)

    def _store_is_mounted(self) -> bool:
        """Only a rename shows a bind mount, and Linux says so before it looks for the file."""
        try:
            os.rename((self.folder / "nothing").path, (self.store / "nothing").path)
        except _MISSING:
            return os.path.ismount(self.store.path)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
        return True

    def _is_open(self) -> bool:
        return _stat(self.folder.path) is not None

    def revoke(self) -> None:
        """The folder is removed, not renamed: an NFS client's handle would follow a rename."""
        deadline = time.monotonic() + _REVOKE_SECONDS
        for folder in (self._inner_folder, self.folder):
            while _stat(folder.path) is not None:
                try:
                    self._empty(folder)
                    patiently(os.rmdir, folder.path)
                except OSError as error:
                    in_use = error.errno in (errno.ENOENT, *_OCCUPIED)  # its owner is still at work
                    if not in_use or time.monotonic() > deadline:
                        raise

    def _empty(self, folder: Location) -> None:
        draft = self.store.workspace / DRAFT
        for name in folder.names():
            if name == DRAFT and not draft.names():  # it was on its way to the store's place
                patiently(os.rename, (folder / name).path, draft.path)
                sync_paths([folder.path, self.store.workspace.path])
            else:  # under its own name, a half-deleted tree could still be put in place
                _remove((folder / name).path, by_way_of=(folder / fresh_name()).path)

    def write(self, below: Location, files: Files, durable: bool = True) -> None:
        """All are synced together, which is quicker."""
        staged: dict[str, str] = {}
        try:
            for name, data in files.items():
                target = (below / name).path
                if data is None:
                    self._delete(target)
                    continue
                staged[target] = self._fresh_path(target)
                with open(staged[target], "wb") as file:
                    file.write(data)
            sync_paths(staged.values() if durable else ())
            for target in list(staged):
                self._place(staged[target], target, below.path)
                del staged[target]
        finally:
            for left in staged.values():
                with suppress(OSError):
                    os.unlink(left)

    def _place(self, staged: str, target: str, top: str) -> None:
        """Rename a file into place, wrapped in those folders below `top` that do not exist yet."""
        inside: list[str] = []
        while True:
            try:
                patiently(os.rename if inside else os.replace, staged, target)
                return
            except FileNotFoundError:
                target, name = os.path.split(target)
                if target == top:
                    raise
                wrapper = self._fresh_path(target)
                os.mkdir(wrapper)
                patiently(os.rename, staged, os.path.join(wrapper, name))
                staged = wrapper
                inside.append(name)
            except OSError as error:
                if not inside or error.errno not in _OCCUPIED:
                    raise
                name = inside.pop()  # another worker has just made that folder
                staged, target = os.path.join(staged, name), os.path.join(target, name)

    def write_tree(self, tree: Location, files: Mapping[str, bytes]) -> None:
        staged = self.folder / fresh_name()
        folders = {str(parent) for name in files for parent in Path(name).parents}
        for folder in sorted(folders, key=lambda folder: len(Path(folder).parts)):
            os.mkdir(Path(staged.path, folder))
        for name, data in files.items():
            Path((staged / name).path).write_bytes(data)
        staged.sync_tree()
        patiently(os.rename, staged.path, tree.path)

    def discard(self, tree: Location) -> None:
        self._delete(tree.path)

    def publish(self, draft: Location) -> None:
        if not self._can_rename_store():
            self._copy_into_store(draft)
            return
        old, new = (self.folder / "old").path, (self.folder / DRAFT).path
        patiently(os.rename, draft.path, new)
        if _stat(self.store.path) is not None:
            patiently(os.rename, self.store.path, old)
        patiently(os.rename, new, self.store.path)
        sync_paths([os.path.dirname(self.store.path), self.store.workspace.path, self.folder.path])
        self._delete(old)

    def _can_rename_store(self) -> bool:
        """A folder that was made for the store keeps its permissions, and any shell in it."""
        if (found := _stat(self.store.path)) is None:
            return True
        in_use = self.mounted or os.path.samestat(found, os.stat(os.curdir))
        return not in_use and (self.store / METADATA).is_file()

    def _copy_into_store(self, draft: Location) -> None:
        def copy(names: Sequence[str]) -> None:
            contents = {name: Path((draft / name).path).read_bytes() for name in names}
            self.write(self.store, contents, durable=False)

        self._delete((self.store / METADATA).path)
        self.store.sync()
        for member in (self.store / name for name in self.store.names()):
            if member != self._inner_folder:
                self._delete(member.path)
        fill(self.store, draft.files(), copy, at_once=1)

    def _delete(self, path: str) -> None:
        """A file, or a folder with all that is in it."""
        if _stat(path, follow_symlinks=False) is None:
            return
        try:
            _remove(path, by_way_of=self._fresh_path(path))
        except FileNotFoundError:
            self.check()

    def _fresh_path(self, near: str) -> str:
        inside = self.mounted and near.startswith(self.store.path + os.sep)
        return os.path.join((self._inner_folder if inside else self.folder).path, fresh_name())


def _remove(path: str, by_way_of: str) -> None:
    patiently(os.rename, path, by_way_of)
    if stat.S_ISDIR(os.lstat(by_way_of).st_mode):
        sync_paths([os.path.dirname(path)])  # or a power cut could bring back a part of it
        patiently(shutil.rmtree, by_way_of)
    else:
        patiently(os.unlink, by_way_of)


def _stat(path: str, follow_symlinks: bool = True) -> os.stat_result | None:
    """Unlike `os.path.exists`, this takes no error for an answer."""
    try:
        return os.stat(path, follow_symlinks=follow_symlinks)
    except _MISSING:
        return None

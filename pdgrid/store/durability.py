"""Forcing files onto the disk, which zarr never does, so that a power cut cannot take them."""

import ctypes
import errno
import os
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice
from pathlib import Path

from pdgrid.store.retry import patiently

_THREADS, _FEW = 8, 5
"""A file system serves the requests that wait together with one write of its journal."""
_MANY = 1000
_GONE_OR_UNSUPPORTED = {errno.ENOENT, errno.EINVAL, errno.ENOTSUP, errno.EROFS}


def walk(folder: str) -> Iterator[tuple[str, list[str], list[str]]]:
    """Like `os.walk`, which would take a folder that it cannot read for an empty one."""

    def fail(error: OSError) -> None:
        raise error

    return os.walk(folder, onerror=fail)


def sync_tree(folder: str) -> None:
    """All below a folder, and the path that leads to it."""
    levels = walk(folder)
    below = (os.path.join(top, name) for top, folders, files in levels for name in files + folders)
    first = list(islice(below, _MANY))
    if len(first) < _MANY or not _sync_file_system(folder):
        sync_paths([*first, *below, folder, *map(str, Path(folder).parents)])


def _sync_file_system(folder: str) -> bool:
    """Linux can do it in one call, where each fsync would wait for the disk."""
    if sys.platform != "linux":
        return False
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            if (code := ctypes.get_errno()) in (errno.ENOSYS, errno.EPERM):  # as in a sandbox
                return False
            raise OSError(code, os.strerror(code))
        return True
    finally:
        os.close(descriptor)


def sync_paths(paths: Iterable[str]) -> None:
    """For a file, its content; for a folder, the names in it."""
    paths = list(paths)
    if len(paths) < _FEW:
        _sync_each(paths)
    else:
        shares = [paths[start::_THREADS] for start in range(min(_THREADS, len(paths)))]
        list(_pool(os.getpid()).map(_sync_each, shares))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(8 * _THREADS, "pdgrid-sync")


def _sync(path: str) -> None:
    try:
        # Windows syncs only what is open for writing, and opens no folder.
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        closed_folder = isinstance(error, PermissionError) and os.path.isdir(path)
        if error.errno not in _GONE_OR_UNSUPPORTED and not closed_folder:
            raise


def _sync_each(paths: list[str]) -> None:
    for path in paths:
        try:
            _sync(path)
        except PermissionError:  # never another error: a second fsync hides a failed write
            patiently(_sync, path)

"""What is on the disk at each step of a swap. `test_faults.py` cuts the power on a real one."""

import os
from pathlib import Path

import pytest

from pdgrid.store import folder
from pdgrid.store.location import locate
from pdgrid.store.lock import Lock
from pdgrid.store.swap import draft_of, swap


@pytest.mark.parametrize("in_place", [False, True], ids=["renamed", "copied"])
def test_nothing_is_deleted_until_the_new_store_is_on_the_disk(tmp_path, monkeypatch, in_place):
    store, names = locate(tmp_path / "out.zarr"), ["zarr.json", "c/zarr.json", "c/pd/c/0/0"]
    for tree, content in ((store, b"old"), (draft_of(store), b"new")):
        for name in names:
            (tree / name).create(content)
    if in_place:
        monkeypatch.chdir(store.path)
    lock = Lock(store, "job", 1)
    synced, deleted, fsync, remove = set(), [], os.fsync, folder._remove

    def identity(stat):
        return stat.st_ino, stat.st_mtime_ns

    def durable(tree, without):
        paths = [Path(tree.path, name) for name in (*names, "c", "c/pd", "c/pd/c", "c/pd/c/0")]
        whole = all(path.exists() and not path.is_relative_to(without) for path in paths)
        return whole and all(identity(os.stat(path)) in synced for path in paths)

    def checked_remove(path, by_way_of):
        assert durable(store, path) or durable(draft_of(store), path), path
        deleted.append(path)
        remove(path, by_way_of)

    monkeypatch.setattr(os, "fsync", lambda fd: (synced.add(identity(os.fstat(fd))), fsync(fd)))
    monkeypatch.setattr(folder, "_remove", checked_remove)
    swap(lock.fence, ["c"])
    lock.release()
    assert deleted and [(store / name).read() for name in names] == [b"new"] * 3

"""What is on the disk at each step of a swap. `test_faults.py` cuts the power on a real one."""

import os

import pytest

from pdgrid.store.location import Folder, locate
from pdgrid.store.swap import draft_of, swap


@pytest.mark.parametrize("in_place", [False, True], ids=["renamed", "copied"])
def test_nothing_is_deleted_until_the_new_store_is_on_the_disk(tmp_path, monkeypatch, in_place):
    store, names = locate(tmp_path / "out.zarr"), ["zarr.json", "c/zarr.json", "c/pd/c/0/0"]
    for name in names:
        (store / name).put(b"old")
        (draft_of(store) / name).put(b"new")
    if in_place:
        monkeypatch.chdir(store.path)
    synced, deleted, fsync, delete = set(), [], os.fsync, Folder.delete

    def identity(stat):
        return stat.st_ino, stat.st_mtime_ns

    def durable(tree, without):
        paths = [(tree / name).path for name in (*names, "c", "c/pd", "c/pd/c", "c/pd/c/0")]
        whole = without not in paths and all(map(os.path.exists, paths))
        return whole and all(identity(os.stat(path)) in synced for path in paths)

    def checked_delete(file):
        assert durable(store, file.path) or durable(draft_of(store), file.path), file.path
        deleted.append(file)
        delete(file)

    monkeypatch.setattr(os, "fsync", lambda fd: (synced.add(identity(os.fstat(fd))), fsync(fd)))
    monkeypatch.setattr(Folder, "delete", checked_delete)
    swap(store, ["c"])
    assert deleted and [(store / name).read() for name in names] == [b"new"] * 3

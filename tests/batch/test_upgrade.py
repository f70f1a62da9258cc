"""What 0.2.0 has left unfinished is brought to its end.

The versions and the root's keys come from a store that 0.2.0 wrote.
"""

import json
import shutil
import zipfile

import pytest

import pdgrid
from pdgrid.store import record
from tests.cases import ROOT

DEAD_LOCK = {"number": 1, "token": "0" * 32, "host": "far", "pid_space": "far", "heartbeat": 0}


def as_released(quick, monkeypatch, job):
    """A job's files as 0.2.0 has them: no seals, its versions, and none of the later attributes."""
    with zipfile.ZipFile(ROOT / "tests/store/format-1-0.2.0.zip") as archive:
        released = json.loads(archive.read("results.zarr/zarr.json"))["attributes"]
    with monkeypatch.context() as patch:
        patch.setattr(record, "_versions", lambda: released["versions"])
        files = {name: data for name, data in quick.fresh(job).items() if "/seals/" not in name}
    root = json.loads(files["zarr.json"])
    root["attributes"] = {k: v for k, v in root["attributes"].items() if k in released}
    return files | {"zarr.json": json.dumps(root).encode()}


def lay(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@pytest.fixture
def workspace(quick):
    folder = quick.store.with_suffix(".zarr.pdgrid")
    lay(folder, {"lock-1": json.dumps(DEAD_LOCK).encode()})
    return folder


@pytest.mark.slow
def test_an_unfinished_store(quick, workspace, cli, files, monkeypatch):
    job = quick.job()
    lay(quick.store, as_released(quick, monkeypatch, job))
    shutil.rmtree(quick.store / "curve/status/c/1")
    lay(quick.store, {f"curve/pd/chunk.{'0' * 32}.partial": b"half"})
    assert pdgrid.status(quick.store).pending == 6
    resumed = cli("run", job, *quick.options)
    assert resumed.status == 0 and "every cell is computed again" in resumed.err
    assert files(quick.store) == quick.fresh(job) and not workspace.exists()


@pytest.mark.parametrize(
    ("old_at", "new_at"),
    [("store", "new"), ("old", "new"), ("old", "store"), ("half deleted", "new")],
)
@pytest.mark.slow
def test_an_interrupted_swap(quick, workspace, cli, files, monkeypatch, old_at, new_at):
    old = as_released(quick, monkeypatch, quick.job(quick.counts(4, 2)))
    job = quick.job()
    new = as_released(quick, monkeypatch, job)
    places = {"store": quick.store, "half deleted": quick.store}
    if old_at == "half deleted":
        del old["zarr.json"]
    lay(places.get(old_at, workspace / old_at), old)
    lay(places.get(new_at, workspace / new_at), new)
    members = sorted({name.partition("/")[0] for name in new})
    lay(workspace, {"swap": json.dumps(members).encode()})
    assert pdgrid.open_results(quick.store)["curve"]["pd"].count() == 36
    assert "0 computed" in cli("run", job, *quick.options).err
    assert files(quick.store) == new and not workspace.exists()

"""Real processes meet real faults, and the store ends with the bytes of an undisturbed run."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

import pdgrid
from pdgrid.store import durability, lock

pytestmark = pytest.mark.slow

# `pdgrid`, but it sends itself SIGKILL just before it renames or removes a path that matches.
KILLED_AT = """
import os, re, sys
pattern = re.compile(sys.argv.pop(1))
def hook(event, arguments):
    if event in ("os.rename", "shutil.rmtree"):
        if pattern.search(f"{event} {arguments[0]} {arguments[1]}"):
            os.kill(os.getpid(), 9)
sys.addaudithook(hook)
from pdgrid.cli import main
main()
"""


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def undisturbed(processes, files, store):
    def check(job):
        processes.await_none()
        assert files(store) == job.files
        assert not store.with_suffix(".zarr.pdgrid").exists()

    return check


def killed_at(processes, pattern, *arguments):
    process = processes.start(sys.executable, "-c", KILLED_AT, pattern, "run", *arguments)
    assert processes.finish(process).status == -signal.SIGKILL
    processes.await_none()


def test_killing_every_embedded_worker(processes, long_job, store, undisturbed):
    run = processes.begin("run", long_job.path, "--store", store, "--workers", 2)
    processes.await_cells(store)
    assert processes.listening() == {"127.0.0.1"}
    workers = processes.alive("pdgrid.engine.cluster.worker")
    assert len(workers) == 2
    for worker in workers:
        worker.kill()
    assert processes.finish(run).status == 0
    undisturbed(long_job)


def test_a_submitted_job_outlives_its_submitter_and_a_worker(
    processes, long_job, store, undisturbed, tmp_path
):
    address = processes.cluster(2)
    own = shutil.copytree(long_job.path.parent, tmp_path / "job")
    script = "import pdgrid, sys, time; pdgrid.submit(*sys.argv[1:3], store=sys.argv[3]); "
    script += "print('accepted', flush=True); time.sleep(600)"
    submitter = processes.start(sys.executable, "-c", script, own / "job.toml", address, store)
    assert submitter.stdout.readline() == "accepted\n"
    os.killpg(submitter.pid, signal.SIGKILL)
    shutil.rmtree(own)  # nobody needs the input file any more

    processes.await_cells(store)
    assert processes.listening() == {"127.0.0.1"}
    processes.alive("spawn_main")[0].kill()
    assert json.loads(processes.pdgrid("status", store, "--wait", "--json").out)["pending"] == 0
    processes.await_none("pdgrid.engine.lifecycle.background")
    processes.stop_cluster()
    undisturbed(long_job)


def test_killing_the_scheduler(processes, long_job, store, undisturbed):
    address = processes.cluster(2)
    processes.pdgrid("submit", long_job.path, "--store", store, "--scheduler", address)
    processes.await_cells(store)
    processes.alive("dask scheduler")[0].kill()
    waited = processes.pdgrid("status", store, "--wait", expect=2)
    assert "lost the connection to the scheduler" in waited.out
    processes.stop_cluster()
    processes.await_none()

    done = pdgrid.status(store).done
    assert 0 < done < long_job.cells
    assert f"{done} kept" in processes.pdgrid("run", long_job.path, "--store", store).err
    undisturbed(long_job)


def test_killing_a_run_at_each_stage(processes, short_jobs, store, undisturbed):
    job = short_jobs[0]
    arguments = job.path, "--store", store, "--workers", 1
    for moment in (r"pdgrid/new$", r"pdgrid/swap$"):  # while it is created
        killed_at(processes, moment, *arguments)
        assert pdgrid.status(store).state == "dead" and not store.exists()
    killed_at(processes, r"/new \S+out\.zarr$", *arguments)
    assert (pdgrid.open_results(store)["c0"]["status"] == "pending").all()
    killed_at(processes, r"out\.zarr/c1/status/c/0/0$", *arguments)
    found = pdgrid.status(store)
    assert found.state == "dead" and found.pending > 0
    processes.pdgrid("run", *arguments)
    undisturbed(job)


def test_killing_an_update_at_each_stage(processes, short_jobs, store, undisturbed, files):
    old, new = short_jobs
    shutil.copytree(old.store, store)
    arguments = new.path, "--store", store, "--workers", 1, "--update"
    for moment in (r"pdgrid/new$", r"new/c1/status/c/0/0$", r"pdgrid/swap$"):
        killed_at(processes, moment, *arguments)
        assert files(store) == old.files
        found = pdgrid.status(store)
        assert (found.state, found.replacing) == ("dead", True)
    for moment in (r"fence-\w+/new$", r"/old$", r"/new \S+out\.zarr$", r"rmtree \S+/fence-"):
        killed_at(processes, moment, *arguments)
        assert pdgrid.open_results(store).identical(pdgrid.open_results(new.store))
    processes.pdgrid("run", *arguments)
    undisturbed(new)


def test_ctrl_c_then_cancel_then_resume(processes, long_job, store, undisturbed, until):
    arguments = long_job.path, "--store", store, "--workers", 1
    run = processes.begin("run", *arguments)
    processes.await_cells(store)
    os.killpg(run.pid, signal.SIGINT)
    interrupted = processes.finish(run)
    assert interrupted.status == 130 and "resumes" in interrupted.err
    assert not processes.alive()
    first = pdgrid.status(store)
    assert first.state == "cancelled"

    assert "accepted" in processes.pdgrid("submit", *arguments).out
    until(lambda: pdgrid.status(store).seconds_left, "an estimate of the time left")
    processes.alive("pdgrid.engine.cluster.worker")[
        0
    ].suspend()  # the job cannot end under the checks
    assert "Time left: about" in processes.pdgrid("status", store).out
    for command in ("run", "submit"):
        second = processes.pdgrid(command, *arguments, "--overwrite", expect=2)
        assert "another job is writing" in second.err
    assert "cancelled" in processes.pdgrid("cancel", store).out
    assert not processes.alive()
    assert first.done < pdgrid.status(store).done < long_job.cells

    processes.pdgrid("submit", long_job.path, "--store", store)
    processes.pdgrid("status", store, "--wait")
    undisturbed(long_job)


def test_jobs_share_a_cluster_and_cancelling_one_spares_the_other(
    processes, long_job, short_jobs, store, undisturbed, files, tmp_path, until
):
    address, other = processes.cluster(1), tmp_path / "other.zarr"
    pdgrid.submit(long_job.path, address, store=store)
    processes.await_cells(store)
    worker = processes.alive("spawn_main")[0]
    worker.suspend()  # the first job cannot end before it is cancelled
    run = processes.begin("run", short_jobs[0].path, "--store", other, "--scheduler", address)
    until(lambda: list(tmp_path.glob("other.zarr.pdgrid/lock-*")), "the second job")
    assert pdgrid.cancel(store).state == "cancelled"
    worker.resume()
    assert processes.finish(run).status == 0 and files(other) == short_jobs[0].files

    pdgrid.run(long_job.path, address, store=store)
    processes.stop_cluster()
    undisturbed(long_job)


@pytest.mark.parametrize("kind", ["volume", "bind"])
def test_a_store_that_is_a_mount_point(short_jobs, store, undisturbed, tmp_path, cli, kind):
    for folder in (store, tmp_path / "elsewhere"):
        folder.mkdir()
    source = ["--bind", tmp_path / "elsewhere"] if kind == "bind" else ["-t", "tmpfs", "tmpfs"]
    if subprocess.run(["mount", *source, store], capture_output=True).returncode:
        pytest.skip("NOT CHECKED: mounting needs root")
    try:
        for job in short_jobs:
            assert cli("run", job.path, "--store", store, "--workers", 0, "--update").status == 0
            undisturbed(job)
            assert not list(store.glob("fence-*"))
    finally:
        subprocess.run(["umount", "--lazy", store], check=True)


def test_a_full_disk(processes, long_job, files, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    first_half = (v for name, v in long_job.files.items() if not re.match(r"c[4-9]/.*/c/0/", name))
    size = 4096 * sum(-(-len(content) // 4096) for content in first_half)
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        arguments = "run", long_job.path, "--store", disk / "out.zarr"
        failed = processes.pdgrid(*arguments, expect=2)
        assert "cannot write the store: No space left on device" in failed.err
        found = pdgrid.status(disk / "out.zarr")
        assert found.state == "failed" and "No space left" in found.reason
        assert 0 < found.done < long_job.cells

        subprocess.run(["mount", "-o", "remount,size=64m", disk], check=True)
        assert f"{found.done} kept" in processes.pdgrid(*arguments).err
        assert files(disk / "out.zarr") == long_job.files
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize(
    ("option", "many"), [(None, 1000), (None, 1), ("--update", 1000), ("--overwrite", 1)]
)
def test_a_power_cut_just_after_a_job(short_jobs, files, tmp_path, cli, monkeypatch, option, many):
    """A copy of a mounted image holds just what a disk would, were the power cut now."""
    (old, new), image, disk = short_jobs, tmp_path / "image", tmp_path / "disk"
    monkeypatch.setattr(durability, "_MANY", many)  # a large store is synced in another way
    disk.mkdir()
    with image.open("wb") as file:
        file.truncate(2**25)
    # Without auto_da_alloc, ext4 does not guess that a renamed file is to be kept.
    mount = ["mount", "-o", "loop,noauto_da_alloc,commit=600"]
    for command in (["mkfs.ext4", "-q", "-N", "4096", image], [*mount, image, disk]):
        if not shutil.which(command[0]) or subprocess.run(command, capture_output=True).returncode:
            pytest.skip("NOT CHECKED: a power cut needs mkfs.ext4 and the right to mount an image")
    store = disk / "new folder" / "out.zarr"
    try:
        if option:
            shutil.copytree(old.store, store)
            subprocess.run(["sync", "--file-system", disk], check=True)
        assert cli("run", new.path, "--store", store, *filter(None, [option])).status == 0
        after = shutil.copy(image, tmp_path / "after")
    finally:
        subprocess.run(["umount", disk], check=True)
    subprocess.run([*mount, after, disk], check=True)
    monkeypatch.setattr(lock.Holder, "alive", lambda _: False)  # the cut ends the job's process
    try:
        assert files(store) == new.files
        assert cli("run", new.path, "--store", store).status == 0
        assert files(store) == new.files and not store.with_suffix(".zarr.pdgrid").exists()
    finally:
        subprocess.run(["umount", disk], check=True)

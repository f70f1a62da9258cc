"""Jobs that sleep and hosts that are cut off: real processes, on a disk and on SeaweedFS."""

import os
import shutil
import signal
import sys

import psutil
import pytest

from tests.batch.conftest import counts, in_blocks, wait_until, with_results
from tests.batch.network import SCHEDULER, STORE, Network

pytestmark = pytest.mark.slow

MAIN = "from pdgrid.cli import main\nmain()\n"
# `pdgrid`, as on another machine. It stops itself just before the first change that matches.
ASLEEP_AT = """
import os, re, signal, socket, sys
from aiobotocore.client import AioBaseClient
patterns = [re.compile(sys.argv.pop(1))]
def before(change):
    if patterns and patterns[0].search(change):
        patterns.clear()
        os.kill(os.getpid(), signal.SIGSTOP)
def hook(event, arguments):
    if event in ("os.rename", "os.remove") or (event == "open" and arguments[1] == "w"):
        before(f"{arguments[0]} {arguments[1]}")
send = AioBaseClient._make_api_call
async def request(client, action, given):
    if action.startswith(("Put", "Copy", "Delete")):
        before(f"{given.get('Key') or given['Delete']['Objects'][0]['Key']} ")
    return await send(client, action, given)
sys.addaudithook(hook)
AioBaseClient._make_api_call = request
socket.gethostname = lambda: "laptop"
from pdgrid.cli import main
main()
"""
# `pdgrid`, as if the minute had passed after which a silent job counts as dead.
A_MINUTE_LATER = """
from pdgrid.store import lock
lock.STALE_SECONDS = 0
from pdgrid.cli import main
main()
"""
# It ends once a job has finished some of its cells.
AWAIT_CELLS = """
import contextlib, sys, time, pdgrid
while True:
    with contextlib.suppress(pdgrid.InputError):
        if pdgrid.status(sys.argv[1]).done:
            break
    time.sleep(0.1)
"""
UPDATE = """
import sys, pdgrid
from pdgrid.store.location import locate
pdgrid.run(sys.argv[1], store=sys.argv[2], workers=0, update=True)
assert not (left := locate(sys.argv[2]).workspace.names()), left
"""


@pytest.fixture
def network(processes, monkeypatch):
    return Network(processes, monkeypatch)


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    """Three jobs whose stores have the same shape, and other numbers."""
    frames = (counts(1, 1).assign(defaults=[n, 2 * n, 9 * n]) for n in (1, 2, 3))
    return [with_results(tmp_path_factory.mktemp("rival"), f, in_blocks(1, 2**12)) for f in frames]


def await_sleep(process):
    def asleep():
        assert process.poll() is None, process.communicate()
        return psutil.Process(process.pid).status() == psutil.STATUS_STOPPED

    wait_until(asleep, "the job to fall asleep")


def wake(processes, process):
    process.send_signal(signal.SIGCONT)
    woken = processes.finish(process)
    assert woken.status == 2 and "lost the lock" in woken.err, woken.err


@pytest.mark.parametrize(
    ("replacing", "where", "change"),
    [
        (False, ".", r"out\.zarr/c0/\w+/c"),
        (True, "out.zarr", r"out\.zarr/zarr\.json "),
    ],
    ids=["writing values", "deleting the old store"],
)
def test_a_job_that_wakes_spares_its_successors_folder(
    processes, rivals, files, tmp_path, replacing, where, change
):
    (old, sleeper, successor), store = rivals, tmp_path / "out.zarr"
    if replacing:
        shutil.copytree(old.store, store)
    options = "--store", store, "--workers", 0, "--update"
    inside = "sh", "-c", 'cd "$0" && exec "$@"', where, sys.executable
    asleep = processes.start(*inside, "-c", ASLEEP_AT, change, "run", sleeper.path, *options)
    await_sleep(asleep)
    later = processes.start(*inside, "-c", A_MINUTE_LATER, "run", successor.path, *options)
    assert processes.finish(later).status == 0
    wake(processes, asleep)
    assert files(store) == successor.files and not os.path.exists(f"{store}.pdgrid")


def test_a_job_that_wakes_does_not_publish_its_successors_draft(processes, rivals, files, tmp_path):
    (old, sleeper, successor), store = rivals, tmp_path / "out.zarr"
    shutil.copytree(old.store, store)
    options = "--store", store, "--workers", 0, "--update"
    renaming, first_chunk = r"^\S+out\.zarr \S+/old", r"new/c0/obligors/c"
    first = processes.start(
        sys.executable, "-c", ASLEEP_AT, renaming, "run", sleeper.path, *options
    )
    await_sleep(first)
    later = ASLEEP_AT.replace("laptop", "desktop").removesuffix(MAIN) + A_MINUTE_LATER
    second = processes.start(
        sys.executable, "-c", later, first_chunk, "run", successor.path, *options
    )
    await_sleep(second)
    wake(processes, first)
    assert files(store) == sleeper.files  # the successor has completed that swap
    second.send_signal(signal.SIGCONT)
    assert processes.finish(second).status == 0 and files(store) == successor.files


def test_a_job_that_wakes_spares_its_successors_bucket(processes, network, rivals):
    first, second, third = rivals
    options = "--store", STORE, "--workers", 0, "--update"
    turns = [(first, second, r"out\.zarr/c0/pd/c/0/0/0"), (first, third, r"out\.zarr/zarr\.json ")]
    for sleeper, successor, change in turns:
        asleep = network.head.python("-c", ASLEEP_AT, change, "run", sleeper.path, *options)
        await_sleep(asleep)
        later = network.head.run("-c", A_MINUTE_LATER, "run", successor.path, *options)
        assert "this S3 service" not in later.err
        wake(processes, asleep)
        assert network.download() == (successor.files, [])


def test_the_folders_that_the_service_keeps_after_a_deletion_are_no_strays(
    network, short_jobs, rivals
):
    for job in (short_jobs[0], rivals[0], rivals[1]):  # the second drops a calibration
        noise = network.head.run("-c", UPDATE, job.path, STORE).err
        assert "Unclosed" not in noise and "not recognized" not in noise
    assert network.download() == (rivals[1].files, [])


def test_hosts_that_are_cut_off_in_a_job_and_return_after_an_update(
    processes, network, long_job, short_jobs
):
    network.start_cluster(4, notices_a_cut_after="15s")
    options = "--store", STORE, "--scheduler", SCHEDULER, "--update"
    watching = network.head.python("-c", AWAIT_CELLS, STORE)
    job = network.head.python("-m", "pdgrid", "run", long_job.path, *options)
    assert processes.finish(watching).status == 0
    network.workers[0].send_signal(signal.SIGSTOP)  # this one keeps its task until it returns
    for host in (0, 1):
        network.cut(host)
    outcome = processes.finish(job)
    assert outcome.status == 0, outcome.err
    assert network.download()[0] == long_job.files

    update = "-m", "pdgrid", "run", short_jobs[0].path, *options
    network.head.run(*update)
    for host in (0, 1):
        network.mend(host)
    network.workers[0].send_signal(signal.SIGCONT)
    wait_until(lambda: all(w.poll() is not None for w in network.workers[:2]), "them to give up")
    assert network.download()[0] == short_jobs[0].files
    network.head.run(*update)
    assert network.download() == (short_jobs[0].files, [])


def test_a_host_that_is_cut_off_as_a_job_starts(network, short_jobs):
    (old, new), options = short_jobs, ("--store", STORE, "--scheduler", SCHEDULER, "--update")
    network.start_cluster(4, notices_a_cut_after="600s")
    network.cut(3)
    started = network.head.run("-m", "pdgrid", "run", old.path, *options)
    told = [line for line in started.err.splitlines() if "does not answer" in line]
    assert any(network.address(3) in line for line in told), started.err
    assert network.download() == (old.files, [])

    network.mend(3)
    network.head.run("-m", "pdgrid", "run", new.path, *options)
    assert network.download() == (new.files, [])

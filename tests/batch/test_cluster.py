"""The checks before any work, TLS, and the scripts in cluster/."""

import errno
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys

import pytest
from distributed import Client

import pdgrid
from pdgrid import api
from pdgrid.engine.cluster import preflight
from pdgrid.engine.cluster.embedded import LOOPBACK
from pdgrid.engine.lifecycle.runner import run_job
from pdgrid.models.independent import Independent
from tests.cases import ROOT

pytestmark = pytest.mark.slow


def test_an_unreachable_scheduler(processes, short_jobs, tmp_path):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        options = short_jobs[0].path, "--scheduler", address, "--store"
        started = [processes.begin(name, *options, f"{name}.zarr") for name in ("run", "submit")]
        for outcome in map(processes.finish, started):
            assert outcome.status == 2
            assert f"cannot reach a Dask scheduler at {address}" in outcome.err
    assert not list(tmp_path.glob("*.zarr*"))


@pytest.fixture
def bare_scheduler(processes, until, tmp_path):
    processes.start(
        sys.executable, "-m", "dask", "scheduler", "--host", "127.0.0.1", "--port", 0,
        "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "address.json",
        DASK_LOGGING__DISTRIBUTED="critical",
    )  # fmt: skip
    until((tmp_path / "address.json").exists, "the scheduler")
    with Client(scheduler_file=tmp_path / "address.json", set_as_default=False) as client:
        yield client


@pytest.fixture
def other_scipy(tmp_path, processes):
    """The environment of a process that finds another version of SciPy installed."""
    record = tmp_path / "site" / "scipy-0.9.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Name: scipy\nVersion: 0.9\n")
    usual = processes.environment().get("PYTHONPATH")
    return {"PYTHONPATH": f"{record.parent}:{usual}" if usual else str(record.parent)}


def test_unfit_workers_are_refused(
    processes, bare_scheduler, other_scipy, long_job, tmp_path, files, until
):
    client, store = bare_scheduler, tmp_path / "out.zarr"
    address = client.scheduler.address
    with pytest.raises(pdgrid.InputError, match="has no workers"):
        pdgrid.submit(long_job.path, address, store=store)

    odd = processes.worker(address, **other_scipy)
    client.wait_for_workers(1)
    with pytest.raises(pdgrid.InputError, match=r"the worker at \S+ has scipy 0\.9 instead of"):
        pdgrid.run(long_job.path, client, store=store)
    with pytest.raises(pdgrid.InputError, match=r"scipy 0\.9"):
        pdgrid.calibrate(long_job.path.with_name("counts.csv"), client=client)
    assert not list(tmp_path.glob("*.zarr*"))
    odd.kill()
    until(lambda: not client.nthreads(), "the worker to leave")

    # One that joins later stops the job too, and none of its numbers is marked as done.
    processes.worker(address)
    client.wait_for_workers(1)
    pdgrid.submit(long_job.path, client, store=store)
    (fit,) = processes.alive("dask worker")
    fit.suspend()
    odd = processes.worker(address, **other_scipy)
    found = pdgrid.status(store, wait=True)
    assert found.state == "failed" and "scipy 0.9" in found.reason and found.pending
    odd.kill()
    fit.resume()
    until(lambda: len(client.nthreads()) == 1, "the worker to leave")
    pdgrid.run(long_job.path, client, store=store)
    assert files(store) == long_job.files


def test_a_worker_that_does_not_answer_gets_no_work_until_it_does(
    processes, bare_scheduler, long_job, short_jobs, tmp_path, files, monkeypatch, until
):
    client, store, told = bare_scheduler, tmp_path / "out.zarr", []
    frozen = processes.worker(client.scheduler.address)
    (address,) = until(client.nthreads, "the first worker")
    other = processes.worker(client.scheduler.address)
    client.wait_for_workers(2)
    pdgrid.run(short_jobs[0].path, client, store=tmp_path / "warm.zarr")  # both load pdgrid
    frozen.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(preflight, "SILENT_SECONDS", 3)

    def change_places(done, total):
        """The tasks that were kept from the frozen worker must now go to it."""
        if 0 < done < total and other.poll() is None:
            other.kill()
            other.wait()
            frozen.send_signal(signal.SIGCONT)

    def run(request, notify):
        return run_job(request, change_places, told.append)

    monkeypatch.setattr(api, "run_job", run)
    pdgrid.run(long_job.path, client, store=store)
    assert f"the worker at {address} does not answer; going on without it" in told
    assert other.poll() is not None and files(store) == long_job.files


def test_a_worker_that_does_not_see_the_store(processes, bare_scheduler, short_jobs, tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"]).returncode:
        pytest.skip("giving a worker a disk of its own needs root")
    disk = tmp_path / "disk"
    disk.mkdir()
    own_disk = "unshare", "-m", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', disk
    processes.worker(bare_scheduler.scheduler.address, *own_disk)
    bare_scheduler.wait_for_workers(1)
    with pytest.raises(pdgrid.InputError, match="does not see the store"):
        pdgrid.run(short_jobs[0].path, bare_scheduler, store=disk / "out.zarr")
    assert not list(disk.iterdir())


def test_a_worker_that_is_paused_for_memory(
    processes, bare_scheduler, short_jobs, tmp_path, cli, files, monkeypatch, until
):
    monkeypatch.setattr(preflight, "_PAUSE_NOTICED_SECONDS", 0.2)
    monkeypatch.setattr(preflight, "PAUSED_SECONDS", 2)
    address, job, store = bare_scheduler.scheduler.address, short_jobs[0], tmp_path / "out.zarr"
    processes.worker(address, DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="0.0001")
    until(bare_scheduler.nthreads, "the worker")
    failed = cli("run", job.path, "--store", store, "--scheduler", address)
    assert failed.status == 2 and "warning: Dask has paused 1 of the workers" in failed.err
    assert "for lack of memory" in pdgrid.status(store).reason

    processes.worker(address)  # beside a worker that runs, a paused one holds nothing up
    until(lambda: len(bare_scheduler.nthreads()) == 2, "the second worker")
    assert cli("run", job.path, "--store", store, "--scheduler", address).status == 0
    assert files(store) == job.files


def test_a_fault_in_a_task_is_not_taken_for_a_lost_scheduler(quick, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Independent, "solve", full)
    with (
        Client(processes=False, n_workers=1, set_as_default=False, **LOOPBACK) as client,
        pytest.raises(pdgrid.InputError, match=r"failed on its worker \(OSError.*No space left"),
    ):
        pdgrid.run(quick.job(), client, store=quick.store)
    assert pdgrid.status(quick.store).failed == 0


def test_an_embedded_cluster_ignores_the_certificates_of_another(processes, short_jobs, tmp_path):
    """As in the client of cluster/compose.yaml, which is given only its own."""
    variables = re.findall(r"(DASK_\w+): \"?([\w/.]+)", (ROOT / "cluster/compose.yaml").read_text())
    absent = {name: value.replace("/run/secrets", str(tmp_path)) for name, value in variables}
    assert len(absent) == 8
    processes.pdgrid("run", short_jobs[0].path, "--store", "out.zarr", "--workers", 1, **absent)
    assert pdgrid.status(tmp_path / "out.zarr").state == "finished"


def test_tls(processes, short_jobs, tmp_path, files):
    if shutil.which("openssl") is None:
        pytest.skip("cluster/make-certs.sh needs openssl")
    certs, strange = tmp_path / "our $(certs)", tmp_path / "strange"
    processes.script("make-certs.sh", certs)
    authority = (certs / "ca.pem").read_bytes()
    processes.script("make-certs.sh", certs, "ana")
    processes.script("make-certs.sh", strange, "ana")
    assert (certs / "ca.pem").read_bytes() == authority
    assert not any(key.stat().st_mode & 0o077 for key in certs.glob("*.key"))
    address, (old, new) = processes.cluster(1, "--tls", certs), short_jobs
    assert address.startswith("tls://127.0.0.1:")

    anonymous = ssl.create_default_context(cafile=certs / "ca.pem")
    anonymous.check_hostname = False
    with (
        socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), 60) as plain,
        pytest.raises((ssl.SSLError, ConnectionError)),
        anonymous.wrap_socket(plain, suppress_ragged_eofs=False) as connection,
    ):
        connection.recv(1)  # the scheduler greets a client that it accepts

    def flags(folder):
        own = "--tls-cert", folder / "ana.pem", "--tls-key", folder / "ana.key"
        return "--scheduler", address, "--tls-ca-file", certs / "ca.pem", *own

    job = old.path, "--store", "out.zarr"
    refusals = {
        "needs the cluster's CA and a client certificate": ("--scheduler", address),
        "if it uses TLS": ("--scheduler", address.replace("tls", "tcp")),
        "that its CA signed your certificate": flags(strange),
    }
    started = {text: processes.begin("submit", *job, *more) for text, more in refusals.items()}
    for text, process in started.items():
        outcome = processes.finish(process)
        assert outcome.status == 2 and text in outcome.err
    assert not list(tmp_path.glob("*.zarr*"))

    processes.pdgrid("submit", *job, *flags(certs))
    assert pdgrid.status(tmp_path / "out.zarr", wait=True).state == "finished"
    assert files(tmp_path / "out.zarr") == old.files

    configured = {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(certs / "ca.pem"),
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": str(certs / "ana.pem"),
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY": str(certs / "ana.key"),
    }
    update = "--store", "out.zarr", "--update"
    processes.pdgrid("run", new.path, *update, "--scheduler", address, **configured)
    assert files(tmp_path / "out.zarr") == new.files
    processes.pdgrid("run", old.path, *update, **configured)  # an embedded cluster still starts
    assert files(tmp_path / "out.zarr") == old.files

    assert "runs already" in processes.script("local.sh", "start", "--dir", "state", expect=2).err
    processes.stop_cluster()
    processes.await_none()


def test_when_slurm_refuses_a_job_the_earlier_ones_are_cancelled(processes, short_jobs, tmp_path):
    stand_ins = {
        "sbatch": "mkdir first 2>&- && echo Submitted batch job 41 || { echo limit >&2; exit 1; }",
        "scancel": 'echo "$@" >>cancelled',
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    arguments = "run", short_jobs[0].path, "--store", "out.zarr", "--slurm", 3
    refused = processes.pdgrid(*arguments, expect=2, PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert "SLURM refused the job: limit" in refused.err
    assert set((tmp_path / "cancelled").read_text().split()) == {"41"}
    assert not list(tmp_path.glob("*.zarr*"))

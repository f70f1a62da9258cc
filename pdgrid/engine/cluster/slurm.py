"""A scheduler in this process, with workers that SLURM starts through dask-jobqueue."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import psutil

from pdgrid.engine.cluster.preflight import Cluster
from pdgrid.errors import InputError, suggest

if TYPE_CHECKING:
    from distributed import Security

SETTINGS = {
    "cores": r"[1-9]\d{0,3}",
    "memory": r"\d+(\.\d+)? ?[kKMGT]i?B",
    "walltime": r"(\d+-)?\d+(:\d+){0,2}",
    "queue": r"\w[\w.,+-]*",
    "account": r"\w[\w.@+-]*",
    "interface": r"\w[\w.:-]*",
}
"""Each value goes into a job script unquoted, so it must have a harmless form."""
_GB_PER_CORE = 2
_ASK_EVERY_SECONDS, _SQUEUE_SECONDS = 5, 20


def cluster_arguments(settings: Mapping[str, str], security: "Security") -> dict[str, Any]:
    """The arguments of a SLURMCluster. Dask's `jobqueue.slurm` configuration gives the rest."""
    if find_spec("dask_jobqueue") is None:
        raise InputError('SLURM needs an extra; in pdgrid\'s folder: pip install ".[slurm]"')
    import dask
    from dask_jobqueue.slurm import SLURMJob
    from distributed import Status

    class QuotedJob(SLURMJob):
        """Takes its certificates from `worker_extra_args`: the parent would not quote them."""

        def __init__(self, *args: Any, security: Any = None, **kwargs: Any) -> None:
            super().__init__(*args, **kwargs)

        async def start(self) -> None:
            try:
                await super().start()
            except RuntimeError:
                self.status = Status.closed  # or the cluster could not close
                raise

    _check(settings)
    configured = dask.config.get("jobqueue.slurm")
    chosen = {key: settings.get(key) or configured.get(key) for key in SETTINGS}
    cores, interface = int(chosen["cores"] or 1), chosen["interface"]
    if interface and interface not in psutil.net_if_addrs():
        raise InputError(f"interface: {interface!r}: {suggest(interface, psutil.net_if_addrs())}")
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler |= configured.get("scheduler-options") or {}
    if not (interface or scheduler.get("interface") or scheduler.get("host")):
        scheduler["host"] = "127.0.0.1"
    on_loopback = not interface and scheduler.get("host") == "127.0.0.1"
    return chosen | {
        "job_cls": QuotedJob,
        "cores": cores,
        "processes": configured.get("processes") or cores,
        "memory": chosen["memory"] or f"{_GB_PER_CORE * cores}GB",
        "python": configured.get("python") or shlex.quote(sys.executable),
        "security": security if security.require_encryption else None,
        "scheduler_options": scheduler,
        "worker_extra_args": [
            *(configured.get("worker-extra-args") or []),
            *_worker_arguments(on_loopback, security),
        ],
    }


def _check(settings: Mapping[str, str]) -> None:
    for key, value in settings.items():
        if key not in SETTINGS:
            raise InputError(f"--slurm-set: unknown key {key!r}; {suggest(key, SETTINGS)}")
        if not re.fullmatch(SETTINGS[key], value, re.ASCII):
            raise InputError(
                f"--slurm-set: {value!r} is no value for {key}; write, for instance, cores=8, "
                "memory=16GB, walltime=02:00:00, queue=batch, account=risk or interface=ib0"
            )


def _worker_arguments(on_loopback: bool, security: "Security") -> list[str]:
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if on_loopback:
        arguments += ["--host", "127.0.0.1"]
    if security.require_encryption:
        files = security.get_tls_config_for_role("worker")
        for name in ("ca_file", "cert", "key"):
            if files[name]:
                path = shlex.quote(os.path.abspath(files[name]))
                arguments += [f"--tls-{name.replace('_', '-')}", path]
    return arguments


@contextmanager
def slurm_cluster(
    jobs: int, settings: Mapping[str, str], security: "Security"
) -> Iterator[Cluster]:
    """Submit `jobs` SLURM jobs, and cancel them at the end."""
    arguments = cluster_arguments(settings, security)
    if shutil.which("sbatch") is None:
        raise InputError("--slurm: there is no sbatch here; run this on a login node")
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    with SLURMCluster(silence_logs=logging.CRITICAL, **arguments) as cluster:
        try:
            cluster.sync(_submit, cluster, jobs)
        except RuntimeError as error:
            cluster.worker_spec.clear()  # or closing would submit them again
            refusal = str(error).rpartition("stderr:")[2].strip()
            raise InputError(f"SLURM refused the job: {refusal}") from None
        queue = _Queue([job.job_id for job in cluster.workers.values()])
        with Client(cluster, set_as_default=False) as client:
            yield Cluster(client, queue=queue.require_jobs)


async def _submit(cluster: Any, jobs: int) -> None:
    """Like `scale`, which would only log a refusal, and lose track of the jobs before it."""
    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
        await cluster  # which starts the jobs that it lacks


class _Queue:
    def __init__(self, job_ids: list[str]) -> None:
        self.job_ids, self.asked = job_ids, time.monotonic()

    def require_jobs(self) -> None:
        """Raise once SLURM neither runs nor queues any of the jobs."""
        if time.monotonic() - self.asked < _ASK_EVERY_SECONDS:
            return
        command = ["squeue", "--noheader", "--format=%i", f"--jobs={','.join(self.job_ids)}"]
        try:
            answer = subprocess.run(
                command, capture_output=True, text=True, check=False, timeout=_SQUEUE_SECONDS
            )
        except (subprocess.TimeoutExpired, OSError):
            return  # no answer is no sign that the jobs have ended
        finally:
            self.asked = time.monotonic()
        known = answer.returncode == 0 or "Invalid job id" in answer.stderr
        if known and not answer.stdout.strip():
            raise InputError(
                f"the SLURM jobs ({', '.join(self.job_ids)}) have ended, and their slurm-*.out "
                "files say why; workers on other nodes need --slurm-set interface=NAME, and a "
                "long job a longer walltime"
            )

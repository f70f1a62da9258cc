import os
import shlex
import time

import dask
import psutil
import pytest
from distributed import Security

from pdgrid.engine.cluster import slurm
from pdgrid.engine.cluster.connection import plain_connection_warning
from pdgrid.engine.cluster.slurm import cluster_arguments
from pdgrid.errors import InputError


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.0.1", "localhost", "[::1]"])
def test_loopback_gets_no_warning(host):
    assert plain_connection_warning(f"tcp://{host}:8786") is None


@pytest.mark.parametrize("host", ["192.0.2.1", "risk.example", "127.0.0.1.example"])
def test_only_a_plain_connection_to_another_host_gets_a_warning(host):
    assert "not encrypted" in plain_connection_warning(f"tcp://{host}:8786")
    assert plain_connection_warning(f"tls://{host}:8786") is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", 1, "--scheduler", "127.0.0.1:1"], "only one of"),
        (["--scheduler", "127.0.0.1"], "expected tcp://HOST:PORT"),
        (["--scheduler", "http://127.0.0.1:1"], "expected tcp://HOST:PORT"),
        (["--scheduler", "tls://127.0.0.1:1"], "client certificate"),
        (["--scheduler", "127.0.0.1:1", "--tls-cert", "none.pem"], "no file none.pem"),
        (["--scheduler", "127.0.0.1:1", "--tls-cert", __file__], "client certificate"),
        (["--scheduler", "127.0.0.1:1", "--tls-cert", __file__, "--tls-ca-file", __file__], "TLS"),
        (["--tls-cert", __file__], "need --scheduler or --slurm"),
        (["--slurm-set", "cores=2"], "needs --slurm"),
        (["--slurm", 1, "--slurm-set", "cores"], "KEY=VALUE"),
        (["--slurm", 1, "--slurm-set", "core=2"], "did you mean 'cores'"),
        (["--slurm", 1, "--slurm-set", "interface=nothing0"], "interface: 'nothing0'"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(cli, tmp_path, options, message):
    (tmp_path / "counts.csv").write_text("obligors,defaults\n100,1\n")
    refused = cli("run", tmp_path / "counts.csv", "--store", tmp_path / "out.zarr", *options)
    assert refused.status == 2 and message in refused.err
    assert [path.name for path in tmp_path.iterdir()] == ["counts.csv"]


def job_script(settings, security):
    arguments = cluster_arguments(settings, security)
    job = arguments.pop("job_cls")
    assert arguments.pop("scheduler_options")["host"] == "127.0.0.1"
    return job("tcp://127.0.0.1:1", name="worker", **arguments).job_script()


def test_the_slurm_script_has_the_settings_and_stays_on_loopback():
    with dask.config.set({"jobqueue.slurm.account": "risk", "jobqueue.slurm.queue": "usual"}):
        script = job_script({"cores": "4", "queue": "night", "walltime": "1:00:00"}, Security())
    for line in ("-p night", "-A risk", "--cpus-per-task=4", "--mem=8G", "-t 1:00:00"):
        assert f"#SBATCH {line}\n" in script
    for option in ("--nthreads 1", "--nworkers 4", "--host 127.0.0.1", "-address 127.0.0.1:0"):
        assert option in script


def test_a_path_stays_text_in_the_slurm_script():
    path = "/certs/it's $(here); a.pem"
    security = Security(require_encryption=True, tls_ca_file=path, tls_worker_cert=path)
    words = shlex.split(job_script({}, security).strip().splitlines()[-1])
    assert words[words.index("--tls-ca-file") + 1] == words[words.index("--tls-cert") + 1] == path


@pytest.mark.parametrize("value", ["a b", "a\necho", "$(id)", "a\n", "--wrap=x", ""])
def test_a_setting_cannot_add_to_the_slurm_script(value):
    with pytest.raises(InputError, match="no value for queue"):
        cluster_arguments({"queue": value}, Security())


def test_the_scheduler_may_have_an_interface_of_its_own():
    from dask_jobqueue import SLURMCluster

    loopback = next(name for name in psutil.net_if_addrs() if name.startswith("lo"))
    with dask.config.set({"jobqueue.slurm.scheduler-options": {"interface": loopback}}):
        arguments = cluster_arguments({}, Security())
    with SLURMCluster(**arguments) as cluster:
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        assert "--host" not in cluster.job_script()  # a worker must reach it from another node


def test_a_squeue_that_hangs_neither_holds_up_the_job_nor_ends_it(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text("#!/bin/sh\nexec sleep 30\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "_ASK_EVERY_SECONDS", 0)
    monkeypatch.setattr(slurm, "_SQUEUE_SECONDS", 0.05, raising=False)
    queue, before = slurm._Queue(["1"]), time.monotonic()
    queue.require_jobs()  # had it waited, the empty answer would say that the jobs have ended
    assert queue.asked > before

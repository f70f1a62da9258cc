"""Hosts in network namespaces, joined by one bridge that leads nowhere else.

The head has the bridge, the S3 service, the scheduler and the jobs. A namespace lives as long as
the process that holds it, so a test that is killed leaves none behind.
"""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.batch.conftest import read_files
from tests.batch.storages import KEY, SECRET, use_s3

HEAD = "10.77.0.1"
SCHEDULER = f"tcp://{HEAD}:8786"
STORE = "s3://results/out.zarr"

# SeaweedFS listens before it can store anything.
MAKE_BUCKET = """
import time, boto3
s3, deadline = boto3.client("s3"), time.monotonic() + 200
while True:
    try:
        if not s3.list_buckets()["Buckets"]:
            s3.create_bucket(Bucket="results")
        s3.put_object(Bucket="results", Key="ready", Body=b"ready" * 1000)
        s3.delete_object(Bucket="results", Key="ready")
        break
    except Exception:
        if time.monotonic() > deadline:
            raise
        time.sleep(0.5)
"""
DOWNLOAD = """
import pathlib, sys, boto3
s3 = boto3.client("s3")
for page in s3.get_paginator("list_objects_v2").paginate(Bucket="results"):
    for entry in page.get("Contents", []):
        path = pathlib.Path(sys.argv[1], entry["Key"])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(s3.get_object(Bucket="results", Key=entry["Key"])["Body"].read())
"""
AWAIT_WORKERS = """
import sys, distributed
with distributed.Client(sys.argv[1], timeout=200) as client:
    client.wait_for_workers(int(sys.argv[2]))
"""


def require_services():
    missing = [name for name in ("weed", "ip", "unshare", "nsenter") if not shutil.which(name)]
    if missing:
        pytest.skip(f"NOT CHECKED: real services need {', '.join(missing)}; see .ci/run")
    links = "ip link add hub type bridge && ip link add port0 type veth peer name eth0"
    if subprocess.run(["unshare", "--net", "sh", "-c", links], capture_output=True).returncode:
        pytest.skip("NOT CHECKED: real services need the right to make network namespaces")


class Host:
    def __init__(self, processes):
        self.processes = processes
        holder = processes.start("unshare", "--net", "sh", "-c", "echo made; exec sleep 3600")
        assert holder.stdout.readline() == "made\n"
        self.pid, self.enter = holder.pid, ("nsenter", f"--net=/proc/{holder.pid}/ns/net")
        self.ip("link set lo up")

    def ip(self, command):
        subprocess.run([*self.enter, "ip", *command.split()], check=True)

    def serve(self, log, *command, **environment):
        """A server's output goes to a file: a pipe that nobody reads would fill and stop it."""
        logged = "sh", "-c", 'exec "$@" >"$0" 2>&1', self.processes.folder / f"{log}.log"
        return self.processes.start(*self.enter, *logged, *command, **environment)

    def python(self, *arguments):
        return self.processes.start(*self.enter, sys.executable, *arguments)

    def run(self, *arguments):
        outcome = self.processes.finish(self.python(*arguments))
        assert outcome.status == 0, outcome.err
        return outcome


class Network:
    def __init__(self, processes, monkeypatch):
        require_services()
        use_s3(monkeypatch, f"http://{HEAD}:8333")
        self.processes, self.head, self.workers = processes, Host(processes), []
        for command in ("link add hub type bridge", f"addr add {HEAD}/24 dev hub"):
            self.head.ip(command)
        self.head.ip("link set hub up")
        self._start_s3()

    def _start_s3(self):
        data = self.processes.folder / "weed"
        data.mkdir()
        keys = [{"accessKey": KEY, "secretKey": SECRET}]
        identity = {"name": "test", "credentials": keys, "actions": ["Admin"]}
        (data / "s3.json").write_text(json.dumps({"identities": [identity]}))
        self.head.serve(
            "weed", "weed", "server", "-s3", "-dir=weed", f"-ip={HEAD}", "-s3.config=weed/s3.json",
            "-filer.localSocket=weed/filer.sock", "-s3.localSocket=weed/s3.sock",
            "-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=32",
            "-volume.minFreeSpace=0",
        )  # fmt: skip
        self.head.run("-c", MAKE_BUCKET)

    def start_cluster(self, hosts, notices_a_cut_after):
        """A scheduler on the head, and one worker on each of so many other hosts."""
        dask = sys.executable, "-m", "dask"
        quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        patience = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": notices_a_cut_after}
        self.head.serve("scheduler", *dask, "scheduler", "--host", HEAD, *quiet, **patience)
        for number in range(hosts):
            host, address = Host(self.processes), self.address(number)
            self.head.ip(f"link add port{number} type veth peer name eth0 netns {host.pid}")
            self.head.ip(f"link set port{number} master hub up")
            host.ip(f"addr add {address}/24 dev eth0")
            host.ip("link set eth0 up")
            options = "--no-nanny", "--nthreads", 1, "--memory-limit", 0, "--host", address
            worker = host.serve(f"worker{number}", *dask, "worker", SCHEDULER, *options, *quiet)
            self.workers.append(worker)
        self.head.run("-c", AWAIT_WORKERS, SCHEDULER, hosts)

    def address(self, number):
        return f"10.77.0.{10 + number}"

    def cut(self, number):
        self.head.ip(f"link set port{number} down")

    def mend(self, number):
        self.head.ip(f"link set port{number} up")

    def download(self):
        """The files of the store, and the names of those in its workspace."""
        folder = self.processes.folder / "download"
        shutil.rmtree(folder, ignore_errors=True)
        self.head.run("-c", DOWNLOAD, folder)
        left = [name for _, _, names in os.walk(folder / "out.zarr.pdgrid") for name in names]
        return read_files(folder / "out.zarr"), left

"""Small jobs in this process, and real processes for the fault tests."""

import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import pdgrid
from pdgrid.engine.compute import plan
from pdgrid.engine.lifecycle import runner
from pdgrid.store.record import versions

CLUSTER = Path(__file__).parents[2] / "cluster"
PATIENCE = 240
"""Seconds. Tests wait for conditions; only one that fails waits this long."""

QUICK = """
[calibration.curve]
method = "independent"
engine = "quadrature"
window = 2
"""


def in_blocks(blocks, scenarios):
    """A job's calibrations. Each is a block of its own, however the engine sizes blocks."""
    table = '[calibration.c{}]\nmethod = "ordered"\nscenarios = {}\n'
    return "".join(table.format(number, scenarios) for number in range(blocks))


def counts(portfolios, years, grades=("A", "BB", "B")):
    """Each row has its own stream, so that a longer table begins with the shorter one."""
    rows = [
        (f"P{p:02}", year, grade, 200, np.random.default_rng([p, year, g]).binomial(200, 0.02 * g))
        for p in range(portfolios)
        for year in range(2001, 2001 + years)
        for g, grade in enumerate(grades)
    ]
    return pd.DataFrame(rows, columns=["portfolio", "year", "grade", "obligors", "defaults"])


def write_job(folder, frame, text):
    folder.mkdir(exist_ok=True)
    frame.to_csv(folder / "counts.csv", index=False)
    (folder / "job.toml").write_text(f'data = "counts.csv"\n{text}')
    return folder / "job.toml"


def read_files(store):
    """Every byte of a store."""
    found = {str(f.relative_to(store)): f.read_bytes() for f in store.rglob("*") if f.is_file()}
    assert "zarr.json" in found
    return found


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)
    return found


@pytest.fixture(scope="session")
def files():
    return read_files


@pytest.fixture(scope="session")
def until():
    return wait_until


@pytest.fixture(scope="session")
def fresh_runs():
    return {}


@pytest.fixture
def quick(tmp_path, monkeypatch, fresh_runs):
    """Jobs that run in this process, in blocks of two portfolios."""
    monkeypatch.setattr(plan, "_BLOCK_PORTFOLIOS", 2)

    def job(frame=None, text=QUICK, name="job"):
        return write_job(tmp_path / name, counts(4, 3) if frame is None else frame, text)

    def fresh(path):
        """The files of an undisturbed run."""
        inputs = path.read_text(), path.with_name("counts.csv").read_text(), str(versions())
        if inputs not in fresh_runs:
            pdgrid.run(path, store=tmp_path / "fresh.zarr", workers=0)
            fresh_runs[inputs] = read_files(tmp_path / "fresh.zarr")
            shutil.rmtree(tmp_path / "fresh.zarr")
        return fresh_runs[inputs]

    def finished():
        """Give the store the results of the usual job."""
        for name, content in fresh(job()).items():
            (store / name).parent.mkdir(parents=True, exist_ok=True)
            (store / name).write_bytes(content)

    def stop_after(blocks, error=KeyboardInterrupt):
        """The next job raises once it has written the values of one block more than this."""
        write, left = runner.write_values, iter(range(blocks))

        def failing(*arguments):
            receipt = write(*arguments)
            if receipt.mark and next(left, None) is None:
                monkeypatch.setattr(runner, "write_values", write)
                raise error
            return receipt

        monkeypatch.setattr(runner, "write_values", failing)

    store = tmp_path / "out.zarr"
    return SimpleNamespace(
        job=job, fresh=fresh, finished=finished, stop_after=stop_after, counts=counts,
        text=QUICK, store=store, options=("--store", store, "--workers", 0),
    )  # fmt: skip


def with_results(folder, frame, text):
    job = write_job(folder, frame, text)
    store = folder / "undisturbed.zarr"
    pdgrid.run(job, store=store, workers=0)
    cells = pdgrid.status(store).total
    return SimpleNamespace(path=job, store=store, files=read_files(store), cells=cells)


@pytest.fixture(scope="session")
def long_job(tmp_path_factory):
    """A job that takes some seconds, with the bytes of an undisturbed run."""
    return with_results(tmp_path_factory.mktemp("long"), counts(1, 2), in_blocks(8, 3 * 2**20))


@pytest.fixture(scope="session")
def short_jobs(tmp_path_factory):
    """A job of two blocks, and the same with one more year."""
    text = in_blocks(2, 2**14)
    return [with_results(tmp_path_factory.mktemp("short"), counts(1, n), text) for n in (2, 3)]


class Processes:
    """Starts processes with a mark in their environment, which all their descendants inherit."""

    def __init__(self, folder):
        self.folder, self.mark = folder, uuid.uuid4().hex
        self.started = []

    def environment(self, **more):
        own = {"PDGRID_TEST_MARK": self.mark, "PYTHON": sys.executable}
        return os.environ | own | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | more

    def start(self, *command, **environment):
        process = subprocess.Popen(
            list(map(str, command)), env=self.environment(**environment), cwd=self.folder,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )  # fmt: skip
        self.started.append(process)
        return process

    def finish(self, process):
        out, err = process.communicate(timeout=PATIENCE)
        assert "Traceback" not in err, err
        return SimpleNamespace(status=process.returncode, out=out, err=err)

    def begin(self, *arguments, **environment):
        return self.start(sys.executable, "-m", "pdgrid", *arguments, **environment)

    def pdgrid(self, *arguments, expect=0, **environment):
        outcome = self.finish(self.begin(*arguments, **environment))
        assert outcome.status == expect, outcome.err
        return outcome

    def script(self, name, *arguments, expect=0):
        outcome = self.finish(self.start("bash", CLUSTER / name, *arguments))
        assert outcome.status == expect, outcome.err
        return outcome

    def cluster(self, workers, *options):
        """The address of a new cluster, from the script that users start theirs with."""
        if shutil.which("ps") is None:
            pytest.skip("cluster/local.sh needs ps")
        arguments = ("start", workers, "--port", 0, "--dir", "state", *options)
        return self.script("local.sh", *arguments).out.strip()

    def stop_cluster(self):
        self.script("local.sh", "stop", "--dir", "state")

    def worker(self, address, *wrapper, **environment):
        return self.start(
            *wrapper, sys.executable, "-m", "dask", "worker", address, "--no-nanny", "--nthreads",
            1, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0",
            DASK_LOGGING__DISTRIBUTED="critical", **environment,
        )  # fmt: skip

    def alive(self, word=""):
        """The marked processes, or those of them with this in their command line."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                marked = process.environ().get("PDGRID_TEST_MARK") == self.mark
                if marked and word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def listening(self):
        sockets = [s for process in self.alive() for s in process.net_connections("inet")]
        return {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN}

    def await_none(self, word=""):
        wait_until(lambda: not self.alive(word), "the processes to end")

    def await_cells(self, store):
        """Wait until a running job has finished some cells."""

        def begun():
            with suppress(pdgrid.InputError):
                found = pdgrid.status(store)
                assert found.state != "finished", "the job ended before the fault"
                return found if found.state == "running" and found.done else None

        return wait_until(begun, "the first finished cells")

    def close(self):
        for process in self.alive():
            with suppress(psutil.Error):
                process.kill()
        for process in self.started:
            process.communicate()


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()

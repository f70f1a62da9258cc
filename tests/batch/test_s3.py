"""Stores on S3, against moto on loopback with dummy keys."""

import socket
import sys
import warnings
from contextlib import suppress

import boto3
import pytest
import xarray as xr
from aiobotocore.client import AioBaseClient

import pdgrid
from pdgrid.store import bucket as buckets
from pdgrid.store import location
from pdgrid.store.lock import Lock
from tests.batch.storages import KEY, SECRET, use_s3

pytestmark = pytest.mark.slow

STORE = "s3://results/risk/out.zarr"


@pytest.fixture
def bucket(processes, monkeypatch, until, tmp_path):
    """Gives a function that reads all objects in the bucket."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"
    use_s3(monkeypatch, endpoint)
    quietly = "sh", "-c", 'exec "$@" >/dev/null 2>&1', "sh"
    processes.start(*quietly, sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    until(listening, "moto")
    s3 = boto3.Session().client("s3", endpoint_url=endpoint)
    s3.create_bucket(Bucket="results")

    def objects():
        found = {}
        for entry in s3.list_objects_v2(Bucket="results")["Contents"]:
            with suppress(s3.exceptions.NoSuchKey):  # a job that runs renews its lock
                content = s3.get_object(Bucket="results", Key=entry["Key"])["Body"].read()
                found[entry["Key"].removeprefix("risk/out.zarr/")] = content
        return found

    return objects


def test_a_job_on_s3_is_killed_resumed_and_updated(processes, bucket, short_jobs, until):
    (old, new), workspace = short_jobs, location.locate(STORE).workspace
    run = processes.begin("run", old.path, "--store", STORE, "--workers", 1)
    until(lambda: "new" in workspace.names(), "the draft")
    processes.alive("pdgrid.engine.cluster.worker")[0].suspend()
    until(lambda: not {"new", "swap"} & set(workspace.names()), "the store")
    with pytest.raises(pdgrid.InputError, match="another job is writing"):
        pdgrid.run(old.path, store=STORE, workers=0)
    assert not any(SECRET.encode() in v or KEY.encode() in v for v in bucket().values())
    run.kill()
    processes.alive("pdgrid.engine.cluster.worker")[0].kill()
    assert pdgrid.status(STORE, wait=True).state == "dead"

    resumed = processes.pdgrid("run", old.path, "--store", STORE, "--workers", 1)
    assert resumed.err.endswith(f"Results are in {STORE}\n\n")
    assert bucket() == old.files
    processes.pdgrid("submit", new.path, "--store", STORE, "--update", "--workers", 1)
    assert pdgrid.status(STORE, wait=True).state == "finished"
    assert bucket() == new.files
    assert processes.pdgrid("show", STORE, "--format", "csv").out.count("\n") == 1 + 6 * 3
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(STORE, group="c0", consolidated=False)
    assert plain["pd"].equals(pdgrid.open_results(new.store)["c0"]["pd"])


def test_a_swap_that_stops_half_way_loses_nothing(bucket, quick, monkeypatch):
    pdgrid.run(quick.job(quick.counts(1, 1)), store=STORE, workers=0)
    job, copy = quick.job(quick.counts(1, 2)), buckets._copy

    def failing(source, target):
        if "out.zarr/curve/pd_sd" in target.path and "c/" in target.path:
            raise OSError(f"refused for {KEY} with {SECRET}")
        return copy(source, target)

    with monkeypatch.context() as patch, pytest.raises(pdgrid.InputError) as refusal:
        patch.setattr(buckets, "_copy", failing)
        pdgrid.run(job, store=STORE, workers=0, update=True)
    assert "refused for *** with ***" in str(refusal.value)
    assert "refused for *** with ***" in pdgrid.status(STORE).reason
    assert pdgrid.open_results(STORE)["curve"]["pd"].count() == 6
    assert not {"zarr.json", "curve/zarr.json"} & bucket().keys()  # plain xarray finds nothing

    pdgrid.run(job, store=STORE, workers=0, update=True)
    assert bucket() == quick.fresh(job)


def test_refusals_on_s3(bucket, quick, cli):
    job = quick.job()
    missing = cli("run", job, "--store", "s3://no-such-bucket/out.zarr", "--workers", 0)
    assert missing.status == 2 and "bucket does not exist" in missing.err
    assert "no such store" in cli("status", STORE).err

    (location.locate(STORE) / "notes.txt").create(b"mine")
    refused = cli("run", job, "--store", STORE, "--workers", 0, "--overwrite")
    assert refused.status == 2 and "not a pdgrid store" in refused.err
    assert bucket() == {"notes.txt": b"mine"}

    lock = Lock(location.locate(STORE), "job", 1)
    with pytest.raises(FileExistsError):
        (location.locate(STORE).workspace / "lock-1").create(b"")
    lock.release()


def test_a_job_asks_only_for_what_lies_under_its_two_prefixes(bucket, quick, cli, monkeypatch):
    asked, call = set(), AioBaseClient._make_api_call

    async def recording(client, operation, given):
        if operation == "DeleteObjects":
            asked.update(entry["Key"] for entry in given["Delete"]["Objects"])
        else:
            asked.add(given.get("Key", given.get("Prefix", operation)))
        return await call(client, operation, given)

    monkeypatch.setattr(AioBaseClient, "_make_api_call", recording)
    assert "no such store" in cli("status", STORE).err
    for years in (1, 2):
        job = quick.job(quick.counts(1, years))
        assert cli("run", job, "--store", STORE, "--workers", 0, "--update").status == 0
    allowed = "risk/out.zarr/", "risk/out.zarr.pdgrid/"
    assert asked and not {key for key in asked if not key.startswith(allowed)}


def test_a_listing_goes_on_past_its_first_page(bucket):
    store, names = location.locate(STORE), ["a/1", "a/2", "b", "c", "d"]
    for name in names:
        (store / name).create(b"")
    assert list(store._list(MaxKeys=2)) == store.files() == names
    assert sorted(store.names()) == list("abcd")

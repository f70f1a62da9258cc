"""Resuming, and what a job may and may not do to a store that exists."""

import errno
import json
import os
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdgrid
from pdgrid.store import record


def other_versions(monkeypatch, **changed):
    found = record.versions() | changed
    monkeypatch.setattr(record, "_versions", lambda: found)


def test_an_interrupted_job_resumes_to_the_same_bytes(quick, cli, files):
    job = quick.job()
    quick.stop_after(1)
    assert cli("run", job, *quick.options).status == 130
    found = json.loads(cli("status", quick.store, "--json").out)
    assert (found["state"], found["done"], found["pending"]) == ("cancelled", 6, 6)
    assert cli("status", quick.store, "--wait").status == 3

    resumed = cli("run", job, *quick.options)
    assert resumed.status == 0 and "6 computed, 6 kept" in resumed.err
    assert files(quick.store) == quick.fresh(job)
    assert not quick.store.with_suffix(".zarr.pdgrid").exists()
    assert cli("status", quick.store, "--wait").status == 0


def test_a_partial_store_shows_nothing_of_a_half_written_block(quick, cli):
    quick.stop_after(1)
    cli("run", quick.job(), *quick.options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(quick.store, group="curve", consolidated=False).load()
        xr.open_datatree(quick.store, engine="zarr", consolidated=False)
    assert np.isfinite(plain["pd"]).all()  # the second block's values are there, without a mark

    opened = pdgrid.open_results(quick.store)["curve"]
    assert (opened["status"][2:] == "pending").all() and opened["pd"][2:].isnull().all()
    assert (opened["pd"][:2] == plain["pd"][:2]).all()
    assert "pending" in cli("show", quick.store, "--portfolio", "P03").out


def test_a_short_last_block_is_read_like_any_other(quick):
    tree = pdgrid.run(quick.job(quick.counts(3, 1)), store=quick.store, workers=0)
    plain = xr.open_zarr(quick.store, group="curve", consolidated=False)
    assert plain["pd"].encoding["chunks"][0] == 2 and plain["pd"].notnull().all()
    for opened in (pickle.loads(pickle.dumps(tree)), tree.chunk(), tree):
        assert opened["curve"].to_dataset(inherit=False).equals(plain)


def test_an_opened_tree_never_mixes_two_states_of_a_store(quick, cli):
    job = quick.job()
    quick.stop_after(1)
    cli("run", job, *quick.options)
    early = pdgrid.open_results(quick.store)["curve"]
    assert early["pd"][2:].isnull().all()
    finished = pdgrid.run(job, store=quick.store, workers=0)["curve"]
    assert (early["status"][2:] == "pending").all()

    pdgrid.run(quick.job(quick.counts(4, 3)[9:]), store=quick.store, workers=0, update=True)
    with pytest.raises(pdgrid.InputError, match="replaced or removed after it was opened"):
        finished["pd"].load()


def test_a_finished_store_is_not_touched(quick, cli):
    job = quick.job()
    quick.finished()
    before = {path: path.stat().st_mtime_ns for path in quick.store.parent.rglob("*")}
    assert "0 computed, 12 kept" in cli("run", job, *quick.options).err
    assert "0 computed" in cli("run", job, *quick.options, "--update").err
    assert "finished already" in cli("submit", job, *quick.options).out
    assert "finished" in cli("cancel", quick.store).out
    assert {path: path.stat().st_mtime_ns for path in quick.store.parent.rglob("*")} == before


@pytest.mark.parametrize("lost", ["pd/c/0/0/0", "status/c/0/0", "pd_quantile/c/0/0/0/0"])
def test_resuming_redoes_a_block_that_a_power_cut_has_damaged(quick, cli, files, lost):
    job = quick.job()
    quick.stop_after(1)
    cli("run", job, *quick.options)
    chunk = quick.store / "curve" / lost
    chunk.unlink() if "quantile" in lost else chunk.write_bytes(b"")
    assert cli("run", job, *quick.options).status == 0
    assert files(quick.store) == quick.fresh(job)


@pytest.mark.parametrize("full_at", ["pdgrid/swap", "pd_sd/c/1", "status/c/1"])
def test_a_failed_write_is_named_and_resumes(quick, cli, files, monkeypatch, full_at):
    job, replace = quick.job(), os.replace

    def failing(source, target):
        if full_at in str(target):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing)
        failed = cli("run", job, *quick.options)
    assert failed.status == 2 and "cannot write the store: No space left" in failed.err
    assert cli("status", quick.store, "--wait").status == 2
    assert cli("run", job, *quick.options).status == 0
    assert files(quick.store) == quick.fresh(job)


@pytest.mark.parametrize(("library", "kept"), [("scipy", False), ("dask", True)])
@pytest.mark.slow
def test_versions_are_never_mixed(quick, cli, files, monkeypatch, library, kept):
    job = quick.job()
    quick.stop_after(1)
    cli("run", job, *quick.options)
    other_versions(monkeypatch, **{library: "99"})
    refused = cli("run", job, *quick.options)
    assert refused.status == 2 and f"{library} 99 instead of" in refused.err

    updated = cli("run", job, *quick.options, "--update")
    assert ("6 kept" in updated.err) == kept
    assert ("every cell is computed again" in updated.err) != kept
    assert files(quick.store) == quick.fresh(job)


def test_the_same_counts_from_another_file_are_recorded_only_by_an_update(quick, cli, files):
    quick.finished()
    job = quick.job(name="renamed")
    job.with_name("counts.csv").rename(job.with_name("other.csv"))
    job.write_text(job.read_text().replace("counts.csv", "other.csv"))
    before, plain = files(quick.store), cli("run", job, *quick.options)
    assert "--update records this one" in " ".join(plain.err.split())
    assert plain.status == 0 and files(quick.store) == before
    assert "0 computed, 12 kept" in cli("run", job, *quick.options, "--update").err
    assert pdgrid.open_results(quick.store).attrs["job"]["data"] == "other.csv"


def test_a_reader_needs_no_right_to_the_workspace_unless_it_holds_the_store(quick, monkeypatch):
    quick.finished()
    read = Path.read_bytes

    def forbidding(path):
        if path.parent.suffix == ".pdgrid":
            raise PermissionError(errno.EACCES, "Permission denied")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", forbidding)
    assert pdgrid.open_results(quick.store)["curve"]["pd"].count() == 36
    (quick.store / "zarr.json").unlink()
    with pytest.raises(pdgrid.InputError, match="cannot read the store: Permission denied"):
        pdgrid.open_results(quick.store)


def test_a_different_job_is_refused(quick, cli, files):
    quick.finished()
    before, other = files(quick.store), quick.job(text="seed = 2\n" + quick.text)
    for command in ("run", "submit"):
        refused = cli(command, other, *quick.options)
        assert refused.status == 2 and "a different job (changed: the seed)" in refused.err
    assert "not both" in cli("run", other, *quick.options, "--update", "--overwrite").err
    assert files(quick.store) == before


@pytest.mark.parametrize("flag", [(), ("--overwrite",), ("--update",)])
@pytest.mark.parametrize("name", ["", "notes.txt", "zarr.json"])
def test_what_is_no_store_is_never_written_over(quick, cli, flag, name):
    own = quick.store / name
    own.parent.mkdir(exist_ok=True)
    own.write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    job = quick.job()
    before = sorted(quick.store.parent.rglob("*"))
    refused = cli("run", job, *quick.options, *flag)
    assert refused.status == 2 and "not a pdgrid store" in refused.err
    assert sorted(quick.store.parent.rglob("*")) == before and "group" in own.read_text()


def test_replacing_spares_a_file_that_was_put_in_the_store(quick, cli):
    job = quick.job()
    quick.finished()
    (quick.store / "report.html").write_text("mine")
    refused = cli("run", job, *quick.options, "--overwrite")
    assert refused.status == 2 and "'report.html'" in refused.err
    assert (quick.store / "report.html").read_text() == "mine"


def test_overwrite_keeps_the_old_store_until_the_new_is_complete(quick, cli, files):
    quick.finished()
    before, other = files(quick.store), quick.job(text="seed = 2\n" + quick.text)
    quick.stop_after(1)
    cli("run", other, *quick.options, "--overwrite")
    assert files(quick.store) == before
    found = pdgrid.status(quick.store)
    assert (found.state, found.replacing, found.done) == ("cancelled", True, 6)
    assert "again to resume" in cli("run", other, *quick.options).err
    assert "6 computed, 6 kept" in cli("run", other, *quick.options, "--overwrite").err
    assert files(quick.store) == quick.fresh(other)


def test_a_store_can_be_an_empty_folder_behind_a_link(quick, cli, files, tmp_path):
    real = tmp_path / "real $(name) [1]"
    real.mkdir()
    inode = real.stat().st_ino
    quick.store.symlink_to(real)
    job = quick.job()
    assert cli("run", job, *quick.options).status == 0
    assert real.stat().st_ino == inode
    assert cli("run", job, *quick.options, "--overwrite").status == 0
    assert quick.store.is_symlink() and files(real) == quick.fresh(job)


def test_a_copy_of_a_partial_store_is_dead_and_resumes(quick, cli, files, tmp_path):
    job = quick.job()
    quick.stop_after(1)
    cli("run", job, *quick.options)
    copy = shutil.copytree(quick.store, tmp_path / "copy.zarr")
    assert "dead" in cli("status", copy).out
    pdgrid.run(job, store=copy, workers=0)
    assert files(copy) == quick.fresh(job)


def test_waiting_gives_the_exit_status_of_failed_cells(quick, cli):
    frame = quick.counts(1, 1).assign(defaults=200)
    job = quick.job(frame, quick.text + 'prior = "conservative"')
    assert cli("run", job, *quick.options).status == 1
    waited = cli("status", quick.store, "--wait")
    assert waited.status == 1 and "1 failed" in waited.out


@pytest.mark.parametrize("command", ["status", "cancel"])
def test_a_missing_store_is_an_error(cli, tmp_path, command):
    refused = cli(command, tmp_path / "none.zarr")
    assert refused.status == 2 and "no such store" in refused.err
    assert not list(tmp_path.iterdir())

"""Readers refuse cells that are not of the store's job, and `verify` names them."""

import shutil
from functools import partial

import pytest
import xarray as xr
from zarr.storage import LocalStore

import pdgrid
from pdgrid.store import record
from pdgrid.store.reader import open_tree

INTRUDERS = {
    "one chunk": ["pd_final/c/1"],
    "a whole block": ["*/c/1"],
    "a whole block with its seal": ["*/c/1", "checksum/seals/1"],
}


@pytest.fixture(params=INTRUDERS)
def invaded(request, quick):
    """The second block, of P02 and P03, gets files of a job with the same counts."""
    quick.finished()
    other = quick.fresh(quick.job(text=quick.text + 'prior = "uniform"', name="other"))
    for pattern in INTRUDERS[request.param]:
        for path in (quick.store / "curve").glob(pattern):
            for file in [path] if path.is_file() else filter(type(path).is_file, path.rglob("*")):
                file.write_bytes(other[str(file.relative_to(quick.store))])
    return quick.store


def test_no_command_shows_them(invaded, cli, tmp_path):
    outputs = {"export": ["all.csv", "all.nc"], "report": ["report.html"]}
    commands = [(name, "-o", tmp_path / file) for name in outputs for file in outputs[name]]
    for name, *options in [("show",), *commands]:
        refused = cli(name, invaded, *options)
        assert refused.status == 2 and "another job" in " ".join(refused.err.split())
    with pytest.raises(ValueError, match="another job"):
        pdgrid.open_results(invaded)["curve"]["pd_final"].load()
    assert cli("show", invaded, "--portfolio", "P01").status == 0


@pytest.mark.parametrize("opened", [pdgrid.open_results, partial(open_tree, by_cell=True)])
def test_verify_names_them(invaded, opened):
    found = pdgrid.verify(opened(invaded), sample=0)
    named = [problem.split(": ")[1] for problem in found.problems]
    assert named == [f"P0{p}, {year}" for p in (2, 3) for year in (2001, 2002, 2003)]


def test_an_update_does_not_keep_them(invaded, quick, files):
    job = quick.job(quick.counts(4, 4))
    pdgrid.run(job, store=invaded, workers=0, update=True)
    assert files(invaded) == quick.fresh(job)


def test_a_block_of_the_same_job_from_other_code_is_refused(quick, cli, monkeypatch):
    quick.finished()
    other = record.versions() | {"pdgrid_code": "other"}
    monkeypatch.setattr(record, "_versions", lambda: other)
    seal = "curve/checksum/seals/1"
    (quick.store / seal).write_bytes(quick.fresh(quick.job())[seal])
    assert "is of another job" in " ".join(cli("show", quick.store).err.split())


def test_a_block_without_a_seal_is_refused_and_computed_again(quick, cli, files):
    quick.finished()
    (quick.store / "curve/checksum/seals/1").unlink()
    assert "has no seal" in " ".join(cli("show", quick.store).err.split())
    assert "6 computed, 6 kept" in cli("run", quick.job(), *quick.options).err
    assert files(quick.store) == quick.fresh(quick.job())


def test_the_check_reads_no_other_variable_and_zarr_sees_no_seal(quick, monkeypatch, tmp_path):
    quick.finished()
    tree, read, get = pdgrid.open_results(quick.store), set(), LocalStore.get

    async def recording(store, key, *arguments):
        read.add(key.split("/")[1])
        return await get(store, key, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "get", recording)
        tree["curve"]["pd"].load()
    assert read == {"pd", "status", "checksum"}  # the last is where the seals lie

    bare = shutil.copytree(quick.store, tmp_path / "bare", ignore=shutil.ignore_patterns("seals"))
    plain = [xr.open_zarr(path, group="curve", consolidated=False) for path in (quick.store, bare)]
    assert plain[0].identical(plain[1])


def test_an_update_reads_each_seal_once_for_all_its_variables(quick, monkeypatch):
    quick.finished()
    read, get = [], LocalStore.get

    async def recording(store, key, *arguments):
        read.append(key)
        return await get(store, key, *arguments)

    monkeypatch.setattr(LocalStore, "get", recording)
    job = quick.job(text=quick.text + "floor = 0.001")
    pdgrid.run(job, store=quick.store, workers=0, update=True)
    assert read.count("curve/checksum/seals/1") == 2  # for the job's statuses, and for the block

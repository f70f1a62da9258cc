"""A store written by a release must open, whole, in every later one.

`format-1.zip` was written by version 0.1.0 from `tests.stores.EVERY_METHOD`, and
each later archive has what the version in its name added. Beside its store, each holds
`arrays.json`, a hash of each array as that version read it. Never write one again: a new release
gets its own.
"""

import hashlib
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pdgrid
from pdgrid.job import job_from_dict
from pdgrid.models.table import METHODS
from pdgrid.store.reader import stored_book
from tests.stores import EVERY_METHOD, GRADES, ORDERED


def array_hashes(tree):
    return {
        f"{node.name or ''}/{name}": hashlib.sha256(
            json.dumps([variable.dims, variable.values.tolist()]).encode()
        ).hexdigest()[:16]
        for node in tree.subtree
        for name, variable in node.variables.items()
    }


def unpacked(name, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(Path(__file__).with_name(name)) as archive:
        archive.extractall(folder)
    return folder / "results.zarr"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpacked("format-1.zip", tmp_path_factory)


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return unpacked("format-1-0.2.0.zip", tmp_path_factory)


@pytest.fixture(scope="module")
def third(tmp_path_factory):
    return unpacked("format-1-0.3.0.zip", tmp_path_factory)


@pytest.fixture(params=["released", "second", "third"])
def each(request):
    return request.getfixturevalue(request.param)


def test_every_array_reads_as_it_was_written(each):
    tree = pdgrid.open_results(each)
    assert array_hashes(tree) == json.loads(each.with_name("arrays.json").read_text())
    alone = tree["alone"].dataset.sel(portfolio="banks", year=2020, grade="10")
    np.testing.assert_allclose(
        alone.pd_quantile, stats.beta.ppf(alone.probability, 9.5, 91.5), 1e-4
    )


def test_its_job_and_counts_read_back(released):
    tree = pdgrid.open_results(released)
    job = job_from_dict(tree.attrs["job"], "store")
    assert len({calibration.method for calibration in job.calibration.values()} & set(METHODS)) == 8
    assert stored_book(tree).digest() == tree.attrs["input_hash"]


def test_the_second_keeps_its_reference_margins_and_exposures(second):
    tree = pdgrid.open_results(second)
    assert stored_book(tree).digest() == tree.attrs["input_hash"]
    filed = pdgrid.tidy(second, "filed", "banks")
    assert filed["pd_reference"].tolist() == [0.001, 0.003, 0.01, 0.05]
    np.testing.assert_allclose(filed["pd_margin_b"], 0.1 * filed["pd_scaled"])
    weights = pdgrid.capital(second, "filed", "banks", interval=False).iloc[-1]
    assert weights[["weighted_by", "ead", "lgd"]].tolist() == ["ead", 2000, 0.4]


def test_the_third_keeps_its_index_lifetime_curves_override_and_seals(third, tmp_path):
    filed = pdgrid.tidy(third, "filed", "banks")
    assert filed["pd_final"][1] == 0.02
    assert filed["override_reason"][1] == "A large obligor is on watch"
    with pytest.warns(UserWarning, match="ignore the override"):
        curves = pdgrid.lifetime(third, portfolio="banks", scenario="long_run")
    np.testing.assert_array_equal(curves.query("horizon == 1")["cumulative"], filed["pd_estimate"])
    tree = pdgrid.open_results(third)
    assert tree["filed"].cycle_index.sel(portfolio="banks").squeeze().argmax("factor_year") == 1
    assert tree.attrs["reading"]["declaration"]["strict"]

    store = shutil.copytree(third, tmp_path / "results.zarr")
    shutil.copy(store / "filed/pd_sd/c/0/0/0", store / "filed/pd/c/0/0/0")
    with pytest.raises(pdgrid.InputError, match="not what the store's job wrote"):
        pdgrid.export(store, tmp_path / "all.nc")


@pytest.mark.slow
def test_the_commands_read_it(each, cli, tmp_path):
    assert cli("show", each).status == 0
    assert cli("export", each, "-o", tmp_path / "all.parquet").status == 0
    assert cli("report", each, "-o", tmp_path / "report.html", "--portfolio", "banks").status == 0
    outcome = cli("verify", each, "--all")
    assert outcome.status == 0, outcome.out


def test_its_job_is_finished_and_an_update_ends_whole(released, cli, tmp_path):
    store = shutil.copytree(released, tmp_path / "results.zarr")
    tree = pdgrid.open_results(released)
    stored_book(tree).to_frame().to_csv(tmp_path / "counts.csv", index=False)
    job = tmp_path / "job.toml"
    job.write_text(f'data = "counts.csv"\ngrades = {GRADES}\n{EVERY_METHOD}')
    assert "Cells: 0 computed" in cli("run", job, "--store", store).err

    job.write_text(f'data = "counts.csv"\ngrades = {GRADES}\n{ORDERED}')
    updated = cli("run", job, "--store", store, "--update", "--workers", 0)
    assert "every cell is computed again" in updated.err
    found = pdgrid.verify(store, sample=None)
    assert found and found.identical == found.cells == 3


def test_a_group_goes_to_netcdf_once_its_settings_are_text(released, tmp_path):
    curve = xr.open_zarr(released, group="curve", consolidated=False)
    curve.assign_attrs(settings=json.dumps(curve.settings)).to_netcdf(tmp_path / "curve.nc")
    with xr.open_dataset(tmp_path / "curve.nc") as written:
        np.testing.assert_array_equal(written["pd"], curve["pd"])
        assert json.loads(written.settings)["method"] == "ordered"

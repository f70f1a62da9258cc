import warnings

import numpy as np
import pytest
import xarray as xr

import pdgrid

with warnings.catch_warnings(action="ignore"):
    import arviz


@pytest.mark.parametrize("calibration", ["curve", "filed", "alone", "long", "apart", "joint"])
def test_arviz_reads_the_draws_and_agrees_with_the_store(tree, tmp_path, calibration):
    pdgrid.draws(tree, calibration, "banks", 2021).to_netcdf(tmp_path / "draws.nc")
    data = arviz.from_netcdf(tmp_path / "draws.nc")
    summary = arviz.summary(data, round_to="none")
    stored = pdgrid.tidy(tree, calibration, "banks", 2021)
    assert list(summary.index) == [f"pd[banks, 2021, {grade}]" for grade in stored["grade"]]
    assert (summary["ess_bulk"] > 3000).all()
    assert (summary["r_hat"] < 1.01).all()
    for statistic, name in (("mean", "pd"), ("sd", "pd_sd")):
        errors = np.hypot(summary[f"mcse_{statistic}"].to_numpy(), stored["pd_se"])
        assert (abs(summary[statistic].to_numpy() - stored[name]) < 4 * errors).all()
    below = (data.posterior["pd"].values < stored["pd_q95"].to_numpy()).mean(axis=(0, 1))
    assert (abs(below - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 4000)).all()


def test_draws_are_joint_and_repeat_whatever_else_is_chosen(tree):
    every = pdgrid.draws(tree, "curve", draws=500)["posterior"]["pd"]
    one = pdgrid.draws(tree, "curve", "banks", 2020, draws=500)["posterior"]["pd"]
    xr.testing.assert_equal(every.sel(portfolio=["banks"], year=[2020]), one)
    assert one.dims[:2] == ("chain", "draw")
    assert (one.diff("grade") >= 0).all()
    stored = pdgrid.tidy(tree, "curve", "banks", 2020)
    spread = np.average(one, axis=-1, weights=stored["obligors"].astype(float)).std()
    assert spread == pytest.approx(stored["portfolio_pd_sd"][0], rel=4 / np.sqrt(2000))


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ("sweeps", "only a Beta for each grade"),
        ("bounds", "prudent has no posterior"),
        ("noise", "weights collapsed"),
        (None, "choose it with --calibration"),
    ],
)
def test_refusals(tree, calibration, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.draws(tree, calibration, "banks")


def test_the_command(cli, spare, tmp_path):
    file = tmp_path / "draws.nc"
    assert (
        cli("export", spare, "-o", file, "--draws", 50, "--chains", 2, "--year", 2021).status == 0
    )
    assert arviz.from_netcdf(file).posterior["pd"].shape == (2, 50, 2, 1, 3)

import numpy as np
import pandas as pd
import pytest

import pdgrid
from pdgrid.job import job_from_dict
from tests.cases import ROOT

SCALE = {"A": 0.0005, "BBB": 0.002, "BB": 0.01, "B": 0.05}
QUICK = {"scenarios": 2**11}
TABLE = pd.DataFrame(
    {
        "year": np.repeat([2023, 2024], 3),
        "grade": ["A", "BB", "B"] * 2,
        "obligors": [90, 60, 30, 95, 70, 25],
        "defaults": [0, 1, 1, 0, 0, 2],
    }
)


def test_a_table_a_series_and_a_file_are_the_same_reference(tmp_path):
    path = tmp_path / "scale.toml"
    path.write_text("\n".join(f"{grade} = {pd}" for grade, pd in SCALE.items()))
    first, *others = (
        pdgrid.calibrate(TABLE, "smooth", reference=reference, **QUICK)
        for reference in (SCALE, pd.Series(SCALE), path)
    )
    assert all(first.identical(other) for other in others)


def test_a_store_needs_no_reference_file_and_has_every_declared_grade(tmp_path):
    TABLE.to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "scale.toml").write_text(
        "level_spread = 0.5\nevenness = 60\n[pds]\nA = 5e-4\nBBB = 2e-3\nBB = 0.01\nB = 0.05"
    )
    job = tmp_path / "job.toml"
    job.write_text(
        'data = "counts.csv"\nstore = "results.zarr"\ngrades = ["A", "BBB", "BB", "B"]\n'
        '[calibration.c]\nmethod = "smooth"\nreference = "scale.toml"\nevenness = 30\n'
        "scenarios = 2048"
    )
    results = pdgrid.run(job, workers=0)["c"]
    settings = results.attrs["settings"]
    assert settings["reference"]["pds"] == SCALE
    assert (settings["level_spread"], settings["evenness"]) == (0.5, 30)
    assert results.grade.values.tolist() == list(SCALE)
    assert (np.diff(results.pd_final.values) > 0).all()
    assert "no obligors in BBB" in results.reason.item()
    assert pdgrid.tidy(tmp_path / "results.zarr").grade.tolist() == list(SCALE)
    (tmp_path / "scale.toml").unlink()
    checked = pdgrid.verify(tmp_path / "results.zarr")
    assert (checked.problems, checked.identical) == ([], 1)
    again = job_from_dict({"calibration": {"c": settings}}, "test")
    assert again.resolved()["calibration"]["c"] == settings

    TABLE.assign(obligors=TABLE.obligors + 1).to_csv(tmp_path / "counts.csv", index=False)
    for _ in range(2):
        with pytest.warns(UserWarning, match="scale.toml is gone, so the store's copy"):
            updated = pdgrid.run(job, workers=0, update=True)["c"]
        assert updated.attrs["settings"] == settings
        assert updated.obligors.sum() == TABLE.obligors.sum() + len(TABLE)
    job.write_text(job.read_text().replace("scale.toml", "misspelt.toml"))
    with pytest.raises(pdgrid.InputError, match=r"misspelt\.toml: cannot read the reference"):
        pdgrid.run(job, workers=0, update=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reference": {"A": 0.001, "Bb": 0.01, "B": 0.1}}, "no PD for grade 'BB'.*mean 'Bb'"),
        ({"reference": SCALE | {"B": 0.005}}, "out of order: grade 'BB' has 0.01"),
        ({"reference": dict.fromkeys(SCALE, 0.01)}, "all have the same PD"),
        ({"reference": SCALE | {"B": 5}}, "reference.pds.B: .* for 5% write 0.05"),
        ({"reference": SCALE | {"A": 0}}, "reference.pds.A: expected a number between"),
        ({"reference": [0.1, 0.2]}, "expected PDs by grade"),
        ({"reference": "absent.toml"}, "absent.toml: cannot read the reference"),
        ({"reference": str(ROOT / "jobs" / "kiefer.csv")}, "pdgrid learn"),
        ({"reference": {"pds": SCALE, "evennes": 3}}, "did you mean 'evenness'"),
        ({"reference": SCALE, "prior": "jeffreys"}, "a prior or a reference, not both"),
        ({"level_spread": 0.5}, "level_spread needs a reference"),
        ({"priors": {"A": "uniform"}}, "smooth has one prior"),
        ({"span": 0}, "span: expected a number from 0.05 to 25"),
        ({"asset_correlation": {"alpha": 0, "beta": 3}}, "asset_correlation.alpha: expected"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.calibrate(TABLE, "smooth", **keys)


@pytest.mark.parametrize(("method", "differs"), [("smooth", True), ("ordered", False)])
def test_a_listed_grade_without_rows_changes_only_a_job_that_gives_it_a_pd(method, differs):
    hashes = {
        pdgrid.calibrate(TABLE, method, grades=grades, **QUICK).attrs["job_hash"]
        for grades in (list(SCALE), ["A", "BB", "B"])
    }
    assert len(hashes) == 1 + differs

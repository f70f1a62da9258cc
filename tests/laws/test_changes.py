"""`--update` ends as a fresh run would, and if a number moved, `diff` names a cause."""

import shutil
from functools import cache

import numpy as np
import pytest

import pdgrid
from tests import ragged as book
from tests.cases import slow_except
from tests.laws.records import quietly

SCALE = ["AAA", "AA", "A", "BBB", "BB", "B"]


def edit_counts(job, random):
    row = random.choice(job["data"].query("obligors > 0 and portfolio != 'Calm'").index)
    job["data"].loc[row, "defaults"] += 3


def drop_a_year(job, random):
    job["data"] = job["data"].query(f"year != {random.integers(2006, 2009)}")


def move_the_late_grade(job, random):
    job["data"] = job["data"].query("not (grade == 'B' and year == 2010)")


def add_rows_that_are_left_out(job, random):
    job["data"].loc[len(job["data"])] = "Firms", 2011, "NR", 500, 180, 1
    job["exclude_grades"] = ["NR"]


def own_keys(portfolio, **keys):
    return lambda job, _: job["calibration"]["yearly"].update(portfolio={portfolio: keys})


def add_exposures(job, random):
    job["capital"] = {"exposures": book.exposures().query("portfolio in ('Firms', 'Retail')")}


CHANGES = {
    "counts": (edit_counts, "data"),
    "years": (drop_a_year, "data"),
    "grades": (move_the_late_grade, "data"),
    "scale": (lambda job, _: job.update(grades=book.GRADES | {"Firms": SCALE}), "scale"),
    "no wider scale": (
        lambda job, _: job.update(grades=book.GRADES | {"Firms": SCALE[2:]}),
        "scale",
    ),
    "model": (lambda job, _: job["calibration"]["yearly"].update(prior="uniform"), "settings"),
    "margin": (lambda job, _: job["calibration"]["growing"].update(margin=0.9), "settings"),
    "one portfolio": (own_keys("Retail", prior="uniform", scale_to=False, floor=0.01), "settings"),
    "other shapes": (own_keys("Firms", engine="montecarlo", runs=3, margin=0.8), "settings"),
    "override": (own_keys("Retail", overrides={"3": book.OVERRIDE}), "override"),
    "some portfolios": (
        lambda job, _: job["calibration"]["yearly"].update(portfolios=["Retail"]),
        None,
    ),
    "exposures at a date": (add_exposures, None),
    "seed": (lambda job, _: job.update(seed=5), "seed"),
    "exposures": (lambda job, _: job.update(data=job["data"].assign(ead=1)), None),
    "capital": (lambda job, _: job.update(capital={"lgd": 0.3}), None),
    "reading": (add_rows_that_are_left_out, None),
    "order": (
        lambda job, _: job.update(calibration=dict([*job["calibration"].items()][::-1])),
        None,
    ),
}


BRIDGED = {
    **{name: {"data"} for name in ("counts", "years", "grades", "scale")},
    **{name: {"settings"} for name in ("margin", "seed")},
    **{name: {"mix", "volume"} for name in ("exposures", "exposures at a date")},
    "capital": {"terms"},
}
"""The steps of the bridge that each change moves, under the calibration `growing`."""


def first_job():
    return book.job(
        book.counts().query("portfolio in ('Firms', 'Retail')").reset_index(drop=True),
        ["yearly", "growing"],
    )


@cache
def first_store(folder):
    book.run(first_job(), folder / "first.zarr")
    return folder / "first.zarr"


def files(store):
    return {f.relative_to(store): f.read_bytes() for f in store.rglob("*") if f.is_file()}


@pytest.mark.parametrize("name", slow_except(CHANGES, "margin"))
def test_an_update_and_its_difference(name, tmp_path, tmp_path_factory):
    old, (change, cause) = first_store(tmp_path_factory.getbasetemp()), CHANGES[name]
    change(job := first_job(), np.random.default_rng(0))
    book.run(job, shutil.copytree(old, tmp_path / "updated.zarr"), update=True)
    fresh = book.run(job, tmp_path / "fresh.zarr")
    assert files(tmp_path / "updated.zarr") == files(tmp_path / "fresh.zarr") != files(old)

    for latest in (False, True):
        found = pdgrid.diff(old, fresh, latest=latest)
        moved = found[found["verdict"].isin(["moved", "noise"])]
        assert latest or moved.empty == (cause is None)
        assert all(cause in named for named in moved["cause"])
        assert found.attrs["changes"] or name == "order"

    steps = quietly(pdgrid.bridge, old, fresh, "growing").query("level == 'bank'").set_index("step")
    moved = steps["rwa"].drop(["old", "new"]).loc[lambda rwa: rwa.abs() > 1e-6]
    assert set(moved.index) == BRIDGED.get(name, set())


def test_a_declared_scale_reaches_the_concentration_of_any_method(tmp_path):
    job = book.job(book.counts().query("portfolio == 'Calm'"), ["bounds"], grades=None)
    book.run(job, tmp_path / "calm.zarr")
    with pytest.raises(pdgrid.InputError, match="different job"):
        book.run(job | {"grades": SCALE}, tmp_path / "calm.zarr")
    tree = book.run(job | {"grades": SCALE}, tmp_path / "calm.zarr", update=True)
    found = quietly(pdgrid.validate, tree).query("test == 'herfindahl'")["statistic"].iloc[-1]
    obligors = job["data"].query("year == 2010")["obligors"]
    assert found == pytest.approx(1 + np.log(((obligors / obligors.sum()) ** 2).sum()) / np.log(6))


def test_other_moves_with_the_same_counts_are_a_change_of_the_data():
    ratings = book.history().query("date < '2018'").reset_index(drop=True)
    ends = ratings.query("date == '2017-12-31' and rating != 'D'").index
    other = ratings.copy()
    other.loc[ends, "rating"] = ratings.loc[ends[::-1], "rating"].to_numpy()
    old, new = (quietly(pdgrid.calibrate, data, "independent") for data in (ratings, other))
    assert pdgrid.diff(old, new).attrs["changes"] == ["data: the moves between grades differ"]

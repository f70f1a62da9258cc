"""Master scales, the data's own PDs as a reference, and exposures at the reporting date."""

import shutil

import pandas as pd
import pytest

import pdgrid
from pdgrid.api import plan_job
from tests import ragged as book
from tests.cases import ROOT
from tests.laws.records import quietly

COUNTS = pd.DataFrame(
    [(p, 2024, g, 100, d) for p in ("Banks", "Firms") for g, d in (("A", 0), ("BB", 2))],
    columns=["portfolio", "year", "grade", "obligors", "defaults"],
)
PDS, OTHER = {"A": 0.0007, "BB": 0.011}, {"A": 0.002, "BB": 0.03}


def references(tmp_path, text, data=COUNTS, **keys):
    (file := tmp_path / "scale.csv").write_text(text.replace("|", "\n"))
    reference = {"file": file, **keys} if text else "data"
    job = {"data": data, "calibration": {"x": {"method": "smooth", "reference": reference}}}
    method = plan_job(job, tmp_path / "x.zarr")[0].job.calibration["x"]
    return [method.for_portfolio(name).reference.pds for name in ("Banks", "Firms")]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("grade,pd|A,0.0007|BB,0.011", {}),
        (
            "Title||Grade,PD Lower,PD Mid,PD Upper|A,0%,0.07%,1%|BB,1%,1.1%,2%|D,100%,100%,100%",
            {},
        ),
        ("Rating;PD (%)|A;0,07|BB;1,1|NR;", {}),
        ("rating,PD in bp|A,7|BB,110", {}),
        ("rating,pd|A,0.07|BB,1.1", {"pd_unit": "percent"}),
        ("rating_type,rating,ttc_pd|1,X,0.01|1,Y,0.1|2,AAA,0.0|2,A,0.0007|2,BB,0.011", {}),
        ("Internal rating,S&P rating,PD|1,A,0.0007|2,BB,0.011", {}),
        ("scale,grade,pd|old,A,0.002|old,BB,0.03|new,A,0.0007|new,BB,0.011", {"scale": "new"}),
        ("grade,TTC PD,PIT PD|A,0.0007,0.002|BB,0.011,0.03", {"columns": {"pd": "ttc pd"}}),
    ],
)
def test_the_forms_of_a_master_scale(tmp_path, text, keys):
    assert references(tmp_path, text, **keys) == [PDS, PDS]


@pytest.mark.parametrize(
    "text",
    [
        "segment,grade,pd|Firms,A,0.002|Firms,BB,0.03|Banks,A,0.0007|Banks,BB,0.011",
        "grade,PD Firms,PD Banks|A,0.002,0.0007|BB,0.03,0.011",
        "grade,Banks,Firms|A,0.0007,0.002|BB,0.011,0.03",
    ],
)
def test_a_portfolio_takes_the_scale_of_its_name(tmp_path, text):
    assert references(tmp_path, text) == [PDS, OTHER]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grade,pd|A,0.07|BB,1.1", "reach 1.1, so they are no fractions; set pd_unit"),
        ("grade,pd (%)|A,0.0007|BB,0.011", "may be fractions or percentages"),
        ("grade,pd|A,0.07%|BB,0.011", "other rows have a percent sign"),
        ("grade,pd|A,-0.001|BB,0.011", "-0.001 in row 2"),
        ("grade,pd|A,0|BB,0.011", "'Banks': scale.csv gives grade 'A' a PD of 0"),
        ("grade,pd|A,0.001|B,0.011", "no PD for grade 'BB', only for 'A'"),
        ("grade,pd|A,0.1|BB,0.011", "out of order"),
        ("grade,pd|A,0.001|BB,0.01|A,0.002", "row 4 gives grade 'A' a second PD"),
        ("grade,PD min,PD max|A,0.001,0.002|BB,0.002,0.02", "only the bounds"),
        ("grade,TTC PD,PIT PD|A,0.0007,0.002|BB,0.011,0.03", "all have its grades; choose one"),
        ("", "the data have no pd column"),
    ],
)
def test_a_doubtful_master_scale_is_refused(tmp_path, text, message):
    with pytest.raises(pdgrid.InputError, match=message):
        references(tmp_path, text)


def test_the_data_give_their_latest_pds(tmp_path):
    latest = COUNTS.assign(pd=[*PDS.values(), *OTHER.values()])
    data = pd.concat([COUNTS.assign(year=2023, pd=[0.001, 0.02] * 2), latest])
    assert references(tmp_path, "", data) == [PDS, OTHER]


def test_the_store_needs_neither_file_again(tmp_path):
    folder = shutil.copytree(ROOT / "jobs" / "bank", tmp_path / "bank")
    text = (job := folder / "2025.toml").read_text()
    job.write_text(text := text.replace('"smooth"', '"smooth"\nscenarios = 512\nruns = 2'))
    first = book.run(job, store := folder / "2025.zarr")
    assert first["filed"]["pd_reference"].sel(portfolio="Banks", grade="AA").item() == 0.0003
    for name in ("master-scale.xlsx", "exposures-2025.csv"):
        (folder / name).unlink()
    job.write_text(text.replace("lgd = 0.15", "lgd = 0.3"))
    steps = quietly(pdgrid.bridge, first, book.run(job, store, update=True), portfolio="Mortgages")
    old, *changes, _ = steps["rwa"]
    assert changes == [0, 0, pytest.approx(old), 0, 0]
    assert pdgrid.verify(store)


def capital(tmp_path, text, data=COUNTS, top=(), **keys):
    (file := tmp_path / "ead.csv").write_text(text.replace("|", "\n"))
    results = pdgrid.calibrate(
        data, "independent", capital={"exposures": file, **keys}, **dict(top)
    )
    return pdgrid.capital(results, interval=False)


@pytest.mark.filterwarnings("ignore:merge_grades matches no grade")
def test_exposures_weigh_the_last_year_and_the_records_say_so(tmp_path):
    data = pd.concat([COUNTS.assign(year=2023), COUNTS]).assign(ead=5)
    loans = "Segment,Date,Rating,Exposure|Banks,2024-12-31,A+,10|Banks,2024-12-31,A-,20|"
    loans += "Firms,2024-12-31,BB,7|Firms,2024-12-31,D,3|Firms,2024-06-30,BB,900|Total,,,940"
    with pytest.warns(UserWarning, match="Firms: an exposure of 3 in 'D' has no PD"):
        found = capital(tmp_path, loans, data, {"merge_grades": "notches"}, date="2024-12-31")
    assert found.query("year == 2024")["ead"].tolist() == [30, 0, 30, 0, 7, 7]
    assert found.query("year == 2023")["ead"].tolist() == [5, 5, 10] * 2
    assert set(found["weighted_at"]) == {"2024-12-31", "the start of 2023"}
    assert found["rwa"].tolist() == pytest.approx((found["ead"] * found["risk_weight"]).tolist())


def test_exposure_in_a_grade_without_a_pd_is_never_dropped(tmp_path):
    data, top = COUNTS[:2], {"grades": ["A", "BBB", "BB"]}
    with pytest.warns(UserWarning, match="exposure but no PD in BBB"):
        whole = capital(tmp_path, "grade,ead|A,1|BBB,5", data, top).iloc[-1]
    assert whole["ead"] == 6 and whole[["risk_weight", "rwa"]].isna().all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grade,ead|A,1", "name no portfolio"),
        ("portfolio,grade,ead|Banks,A,1", "none for the portfolio 'Firms'"),
        ("portfolio,grade,ead|Banks,A,1|Frims,A,1", "did you mean 'Firms'"),
        ("portfolio,grade,ead|Banks,A,1|Firms,BBB,1", "Firms has no grade 'BBB'"),
        ("portfolio,grade,ead|Banks,A,1|Firms,A,-1", "row 3: the exposure -1 is negative"),
        ("portfolio,grade,ead|Banks,A,1|Firms,A,", "ead is blank"),
        ("grade,ead|A,1|BB,3m", "ead is '3m', which is no number"),
        ("grade,ead|A,1|BB,", "ead is blank"),
        ("portfolio,grade,limit|Banks,A,1|Firms,A,1", "no column is named as the ead"),
        ("portfolio,year,grade,ead|Banks,2023,A,1|Firms,2024,A,1", "choose one with `date`"),
    ],
)
def test_doubtful_exposures_are_refused(tmp_path, text, message):
    with pytest.raises(pdgrid.InputError, match=f"capital.exposures: .*{message}"):
        capital(tmp_path, text)

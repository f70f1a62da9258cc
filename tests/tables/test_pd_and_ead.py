"""The optional columns of PDs and exposures."""

import pandas as pd
import pytest

import pdgrid
from pdgrid.tables import limits
from tests.tables.test_misread import FILES

BY_GRADE = "grade;obligors;defaults;{};{}\nBB;200;3;{};{}\nA;400;0;{};{}\nD;5;0;1;\nTotal;605;3;;"
BY_OBLIGOR = """id,grade,pd,ead,default
1,BB,0.02,10,1
2,BB,0.02,5.5,0
3,BB,0.01,1,0
4,A,0.001,{},0
5,A,0.001,100,0
6,NR,,,0
"""


def scores(book):
    return list(book.scores.iloc[:, 2:].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "cells",
    [
        ("pd", "ead", "0.02", "1500.5", "1e-3", "20"),
        ("PD (%)", "EAD (EUR m)", "2", "1.500,5", "0,1", "20"),
        ("Average PD", "Exposure at default", "2%", "€1,500.5", "0.1 %", "€20"),
        ("pd_bps", "EAD_EUR", "200", "1 500,5", "10", "20"),
    ],
)
def test_by_grade(read, cells):
    book = read(BY_GRADE.format(*cells))
    assert scores(book) == [("A", 0.001, 400, 0, 20), ("BB", 0.02, 200, 3, 1500.5)]
    assert book.portfolios[0].ead.tolist() == [[20, 1500.5]]


def test_by_obligor(read, save):
    book = read(BY_OBLIGOR.format(50))
    assert scores(book) == [
        ("A", 0.001, 2, 0, 150),
        ("BB", 0.01, 1, 0, 1),
        ("BB", 0.02, 2, 1, 15.5),
    ]
    assert book.portfolios[0].ead.tolist() == [[150, 16.5]]


def test_a_history_has_them_as_at_the_start_of_the_year(read):
    book = read(
        "id,year,rating,pd,ead\n1,2019,BB,0.01,7\n1,2020,D,1,9\n2,2019,BB,0.01,1\n2,2020,B,0.1,"
    )
    assert scores(book) == [("BB", 0.01, 2, 1, 8)]


def test_a_matrix_and_a_wide_table(read):
    assert scores(read("grade,pd,ead,A,BB,D\nA,0.001,7,0,5,0\nBB,0.02,9,1,8,1")) == [
        ("A", 0.001, 5, 0, 7),
        ("BB", 0.02, 10, 1, 9),
    ]
    book = read("grade,pd,ead,n 2019,defaults 2019,n 2020,defaults 2020\nA,0.01,5,9,0,8,1")
    assert scores(book) == [("A", 0.01, 9, 0), ("A", 0.01, 8, 1)]
    assert "names no year" in book.reading["unusable"]["ead"]


@pytest.mark.parametrize(
    ("pds", "expected"),
    [
        (("2", "0.1"), "row 2: the PD in 'pd' is 2, which is outside (0, 1), and looks like a per"),
        (("0.02", "0"), "row 3: the PD in 'pd' is 0, which is outside (0, 1)"),
        (("0.02", "low"), "row 3: the PD in 'pd' is blank or no number"),
        (("0.9", "0.1"), "look like percentages"),
    ],
)
def test_an_odd_pd_refuses_only_if_the_job_names_it(read, refusal, pds, expected):
    content = BY_GRADE.format("pd", "ead", pds[0], 1, pds[1], 1)
    book = read(content)
    assert book.scores is None
    assert expected in book.reading["unusable"]["pd"]
    assert "pd_unit" in book.reading["unusable"]["pd"]
    assert expected in refusal(content, columns={"pd": "pd"})


def test_pds_order_labels_of_no_known_scale(read, refusal):
    assert "no evident order" in refusal("grade,obligors,defaults,pd\nBB,9,1,0.1\nBB.,9,0,0.01")
    book = read("grade,obligors,defaults,pd\nFair,9,1,0.1\nSound,9,0,0.01")
    assert book.grade_order == {"all": ["Sound", "Fair"]}


def test_pd_unit(read):
    book = read(BY_GRADE.format("pd", "ead", 0.9, 1, 0.1, 1), pd_unit="percent")
    assert book.scores["pd"].tolist() == pytest.approx([0.001, 0.009])


def test_no_sum_hides_a_negative_exposure(read):
    book = read(BY_OBLIGOR.format(-50))
    assert book.portfolios[0].ead is None
    assert "row 5: the exposure in 'ead' is -50, which is negative" in book.reading["warnings"][-1]


def test_too_many_pds_do_not_stop_a_calibration(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 5)
    book = read("id,grade,pd,default\n" + "".join(f"{n},A,0.0{n + 1},0\n" for n in range(9)))
    assert (book.reading["obligors"], book.scores) == (9, None)


def test_usual_headers_of_pds(read):
    assert read(FILES / "usual-pd-headers.csv").scores["pd"].tolist() == [0.002, 0.01, 0.05]
    for header in ("Calibrated PD", "pd_mid", "TTC PD", "prob_default"):
        assert read(f"grade,obligors,defaults,{header}\n1,90,1,0.01").scores["pd"][0] == 0.01


def test_unread_defaults_are_not_called_zero(refusal):
    assert "there are 0" not in refusal(FILES / "false-percent-complaint.csv", columns={"pd": "pd"})
    message = refusal("grade,obligors,defaults,pd\n1,150,x,0.5", columns={"pd": "pd"})
    assert "percentages" not in message


def test_other_columns_settle_the_mark_of_exposures(read):
    (portfolio,) = read(FILES / "ead-with-thousands-points.csv").portfolios
    assert portfolio.ead.tolist() == [[2350, 4120, 760]]
    content = "grade|obligors|defaults|default rate|ead\nA|400|1|0.25%|2,350"
    assert read(content).portfolios[0].ead.tolist() == [[2350]]


def test_a_reference_in_percent_is_doubted():
    assert "percent" in " ".join(
        pdgrid.check(FILES / "reference-in-percent.toml").attrs["warnings"]
    )


@pytest.mark.parametrize(
    ("grades", "percent"), [(("Aa", "Baa", "B"), (0.01, 0.09, 0.095)), ("123", (0.04, 0.25, 0.9))]
)
def test_a_master_scale_in_percent_is_doubted(save, grades, percent):
    def job(pds):
        scale = pd.DataFrame({"Rating": list(grades), "PD": pds}).to_csv(index=False)
        counts = pd.DataFrame({"grade": list(grades), "obligors": 200, "defaults": [0, 0, 1]})
        save(scale, "scale.csv")
        save(counts.to_csv(index=False))
        keys = '[calibration.curve]\nmethod = "smooth"\nreference = "scale.csv"'
        return save(f'data = "data.csv"\nstore = "out.zarr"\n{keys}', "job.toml")

    with pytest.warns(UserWarning, match=f"in percent, write {percent[0] / 100:g} for"):
        pdgrid.check(job(percent))
    assert pdgrid.check(job([value / 100 for value in percent])).attrs["warnings"] == []


def test_pds_in_percent(read, warnings):
    assert "pd_unit" in read("grade,obligors,defaults,pd\nAa,9,0,0.2").reading["unusable"]["pd"]
    assert "give Aa a PD of 2%" in warnings("grade,obligors,defaults,pd\nAa,9,0,0.02")
    assert "like percentages" in warnings("grade,obligors,defaults,pd\n1,90,0,0.1\n2,30,1,0.5")


def test_letters_against_their_pds(read):
    content = "grade,obligors,defaults,pd\nA,20,1,0.05\nB,90,0,0.01\nC,50,0,0.001"
    assert read(content).portfolios[0].grades == ("C", "B", "A")


def test_a_named_grade_with_a_pd_of_one(counts):
    content = "grade,obligors,defaults,pd\nR1,90,1,1%\nR2,40,2,5%\nR9,7,7,100%"
    assert counts(content) == "90/1 40/2"


def test_one_unread_pd_does_not_turn_the_scale(read):
    content = "grade,obligors,defaults,pd\n1,20,1,0.05\n2,90,0,n/a\n3,50,0,0.001"
    assert read(content).portfolios[0].grades == ("3", "2", "1")

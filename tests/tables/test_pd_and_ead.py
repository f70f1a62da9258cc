"""The optional columns of PDs and exposures."""

import pytest

from pdgrid.tables import limits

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

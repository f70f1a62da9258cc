"""Kinds of file that are easily misread: an example of each in files/, and variations on it.

A message's advice is part of the result, so the refusals here are followed to their end.
"""

# ruff: noqa: E501

import re
import tomllib
from pathlib import Path

import pytest

from pdgrid.errors import InputError

FILES = {path.name[:2]: path for path in (Path(__file__).parent / "files").iterdir()}
SETTING = re.compile(
    r"""\b(columns\.\w+|[a-z_]+) = (\{.*?\}|\[.*?\]|"[^"]*"|'[^']*'|true|false|\d+)"""
)


def figures(rows):
    """Counts in short, as in `A 44/0, BBB 102/1`."""
    return ", ".join(f"{' '.join(map(str, row[:-2]))} {row[-2]}/{row[-1]}" for row in rows)


def advice(message):
    """Each setting that a message spells out, as a job's keys."""
    found = [match[0] for match in SETTING.finditer(message.partition("The columns were")[0])]
    return [tomllib.loads(text) for text in found if "..." not in text and "its header" not in text]


@pytest.fixture
def followed(rows):
    """The counts of a file, once the first setting that each refusal offers is made."""

    def followed(content, **options):
        for _ in range(3):
            try:
                return figures(rows(content, **options))
            except InputError as error:
                if not (offers := advice(str(error))):
                    return str(error)
                columns = options.get("columns", {}) | offers[0].get("columns", {})
                options |= offers[0] | {"columns": columns}
        raise AssertionError("the advice goes round in a circle")

    return followed


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        ("02", "AA 100/0, A 200/2, B 300/5, C 200/8, D 150/11"),
        ("04", "A 44/0, BBB 102/1, BB 224/3, B 177/10"),
        ("05", "AA 50/0, A 100/0, BBB 50/1, BB 25/2"),
        ("06", "A 301/1, B 204/4, C 99/9"),
        ("07", "A 301/1, B 214/14, C 90/30"),
        ("08", "2022 BBB 4/0, 2022 BB 4/1, 2022 B 4/2"),
        ("09", "F1 300/0, F2 260/0, F3 120/0, B 60/1, C 12/1"),
        ("10", "1 A 30/0, 1 B 50/0, 1 C 12/1, 2 A 28/0, 2 B 55/1, 2 C 10/0, "
               "3 A 31/0, 3 B 52/0, 3 C 14/2"),
        ("11", "2017 A 10/0, 2017 B 10/1, 2017 C 10/2, 2018 A 10/1, 2018 B 10/2, 2018 C 10/3"),
        ("12", "2001 A 410/0, 2001 BBB 300/1, 2001 BB 150/3, "
               "2002 A 420/1, 2002 BBB 310/2, 2002 BB 140/5"),
        ("13", "A 1456/0, B 1425/10, C 1200/30, D 30/3, E 61/13"),
        ("14", "01 (-Inf,-2.1) 400/4, 02 [-2.1,-0.9) 350/15, 03 [-0.9,Inf) 120/22"),
        ("15", "0.00 to <0.15 500/0, 0.15 to <0.25 300/1, 0.25 to <0.50 200/2"),
        ("16", "AAA 9/0, AA (high) 14/0, AA 30/0, AA (low) 41/0, A (high) 55/0, A 70/0, "
               "BBB (low) 48/1"),
        ("17", "A 56/0, BBB 85/1, BB 40/3"),
        ("18", "2020 BB 2/0, 2020 B 2/1"),
        ("19", "A 3/0, B 3/1, C 3/2"),
        ("22", "A1 40/0, A2 55/1, B1 30/3"),
    ],
)  # fmt: skip
def test_the_examples(followed, rows, number, expected):
    assert followed(FILES[number]) == expected
    if number not in ("08", "10", "19"):
        assert figures(rows(FILES[number])) == expected


def test_the_examples_that_are_refused(rows, refusal, followed):
    order = ["AA", "A", "BB", "B", "C", "D", "E", "F"]
    assert "'D'" in refusal(FILES["01"])
    assert "'D' is not in `grades`" in refusal(FILES["01"], grades=order[:5] + order[6:])
    assert rows(FILES["01"], grades=order)[5] == ("D", 180, 5)
    assert "transition matrix with no default column" in followed(FILES["03"])
    assert "rate alone is not enough" in followed(FILES["20"])
    assert "'Dec-20', 'Dec-21', 'Defaulted Obligors (Dec-21)'" in followed(FILES["21"])
    assert "delimiter" not in followed(FILES["21"])
    columns = {"obligors": "Dec-20", "defaults": "Defaulted Obligors (Dec-21)"}
    assert [row[1:] for row in rows(FILES["21"], columns=columns)] == [(700, 0), (510, 2), (230, 9)]


TWO = "A 101/1, B 60/10"
FLAGS = "|A,0,100|A,1,1|B,0,50|B,1,10"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        # D as a grade
        ("grade,n,defaults|AAA,9,0|B,9,0|C,9,1|D,50,0", "AAA 9/0, B 9/0, C 9/1, D 50/0"),
        ("grade,n,defaults|BBB,9,0|CCC,9,1|D,50,9", "BBB 9/0, CCC 9/1, D 50/9"),
        ("grade,n,default rate|BBB,9,0.0%|D,50,18.0%", "BBB 9/0, D 50/9"),
        ("grade,n,defaults|BBB,9,0|CCC,9,1|D,50,50", "BBB 9/0, CCC 9/1"),
        # A second column of defaults
        ("Rating,Issuers,D,SD|A,101,0,1|B,60,7,3", TWO),
        ("grade,obligors,defaults,selective defaults|A,101,0,1|B,60,7,3", TWO),
        ("grade,obligors,defaults,of which technical defaults|A,101,1,1|B,60,10,3", TWO),
        ("grade,obligors,defaults,hard defaults,soft defaults|A,101,1,1,0|B,60,10,3,7", TWO),
        # A frequency beside a flag
        ("rating,default,_FREQ_" + FLAGS, TWO),
        ("rating,defaults,n" + FLAGS, TWO),
        ("rating,bad,Freq" + FLAGS, TWO),
        ("rating,default_flag,weight" + FLAGS, TWO),
        ("rating,is_default,Number of loans" + FLAGS, TWO),
        ("rating,default,count|A,No,100|A,Yes,1|B,No,50|B,Yes,10|Total,,161", TWO),
        ("rating,status,count|A,Current,100|A,Default,1|B,Paid,50|B,Written off,10", TWO),
        ("rating,default,count|A,0,100|B,1,10|B,0,20|B,0,30|A,1,1", TWO),
        # Survivors beside defaulters
        ("grade,Good,Bad|A,100,1|B,50,10", TWO),
        ("grade,survivors,defaults|A,100,1|B,50,10|Total,150,11", TWO),
        ("grade,Performing,Defaulted,Total|A,100,1,101|B,50,10,60", TWO),
        ("grade,Performing,Defaulted,Overall|A,100,1,101|B,50,10,60", TWO),
        ("grade,obligors,defaults,ODR|A,100,1,0.0099|B,50,10,0.1667", TWO),
        ("grade,Non-defaulted obligors,defaults|A,100,1|B,50,10", TWO),
        ("grade,Non-defaulted obligors,defaults,ODR|A,101,1,1.0%|B,60,10,16.7%", TWO),
        ("grade,Non-defaulted obligors at start,defaults|A,101,1|B,60,10", TWO),
        ("grade,Good,Bad,Total,Bad rate|A,100,1,101,0.99|B,50,10,60,16.66", TWO),
        ("grade,Performing,Defaulted|A,100,1|B,50,10", TWO),
        # Every default on the default grade
        ("id,year,grade,default|1,2021,1,0|1,2022,9,1|2,2021,2,0|2,2022,9,1", "2022 1 1/1, 2022 2 1/1"),
        # Relative years and glued headers
        ("grade,n Y1,defaults Y1,n Y2,defaults Y2|A,9,0,8,1", "1 A 9/0, 2 A 8/1"),
        (",Year 1,,Year 2,|grade,n,defaults,n,defaults|A,9,0,8,1", "1 A 9/0, 2 A 8/1"),
        ("year,grade,n,defaults|Y1,A,9,0|Y2,A,8,1", "1 A 9/0, 2 A 8/1"),
        ("obligorsA,defaultsA,obligorsB,defaultsB|101,1,60,10", TWO),
        ("nA,dA,nB,dB|101,1,60,10", TWO),
        ("year,Aaafirms,Aaadefaults,Bafirms,Badefaults|2001,9,0,8,1", "2001 Aaa 9/0, 2001 Ba 8/1"),
        # Tapes
        ("id,issue_d,grade,default|1,Dec-11,A,0|2,Mar-11,A,1|3,Jan-12,A,0", "2011 A 2/1, 2012 A 1/0"),
        ("id,date,grade,default|1,2011-02-01,A,0|2,2011-03-09,A,1", "2011 A 2/1"),
        ("Origination date,grade,default|2011-02-01,A,0|2011-03-09,A,1", "2011 A 2/1"),
        ("id,issue_date,grade,loan_status|1,5/1/2011,A,Paid|2,6/1/2011,A,CHARGED OFF", "2011 A 2/1"),
        ("id,grade,default|1,A,Non-default|2,A,Default", "A 2/1"),
        # Rates at full precision
        ("grade,n,ODR (%)|A,4000,0.0|B,3000,0.03333333333333333|C,20,5.0", "A 4000/0, B 3000/1, C 20/1"),
        ("Rates in percent|grade,n,default rate|A,200,0.50", "A 200/1"),
        # The band at 100%
        ("PD range;n;defaults|0,00 bis <0,15;9;0|100,00 (Ausfall);5;0", "0,00 bis <0,15 9/0"),
        ("PD range;n;defaults|0 to <10;9;0|10 to <100;5;1|100;5;0", "0 to <10 9/0, 10 to <100 5/1"),
        ("PD range;n;defaults|0 to <10;9;0|Incumplimiento (100 %);5;0", "0 to <10 9/0"),
        # Headers with a prefix
        ("loan_grade,loan_count,n_bad|A,101,1|B,60,10", TWO),
        ("irb_grade,irb_obligors,irb_defaults|A,101,1|B,60,10", TWO),
        ("person_age,loan_grade,loan_status|22,A,0|25,A,1|25,A,0", "A 3/1"),
        ("cust_id,bankRating,BAD|1,A,0|2,A,1", "A 2/1"),
        ("id,grade,sub_grade,status,default|1,A,A1,open,0|2,A,A2,open,1", "A 2/1"),
    ],
)  # fmt: skip
def test_variations(followed, content, expected):
    assert followed(content.replace("|", "\n")) == expected


@pytest.mark.parametrize(
    "scale",
    [
        "A-1+|A-1|A-2|A-3|B|C",
        "F1+|F1|B",
        "P-1|P-2|P-3|NP",
        "R-1 (high)|R-1 (middle)|R-1 (low)|R-2 (high)|R-3",
        "AAA|AA+|AA0|AA-|A+|A0|A-|BBB0",
        "AAA (sf)|AA+ (sf)|A (sf)|BBB- (sf)|CCC (sf)",
        "AAAsf|AA-sf|Asf|BBsf",
        "Aaa (sf)|Aa1 (sf)|Baa3 (sf)",
        "twAAA|twAA+|twA|twBBB-",
        "AAA(mex)|AA-(mex)|BB(mex)",
        "Aaa.br|Aa2.br|Ba1.br",
        "CRISIL AAA|CRISIL AA+|CRISIL BB",
        "AAH|AA|AAL|A(H)|BBB(L)",
        "A++|A+|A|A-|B++|B+|B|C++",
        "Strong|Good|Satisfactory|Weak",
        "1: <= 500|2: 500-600|10: > 900",
        "1.(0,5]|2.(5,20]|10.(90,Inf]",
    ],
)
def test_scales(read, scale):
    grades = scale.split("|")
    content = "grade;n;defaults\n" + "".join(f"{grade};9;0\n" for grade in sorted(grades)[::-1])
    assert read(content).grade_order == {"all": grades}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("grade,n,defaults,default rate|A,100,1,1%|B,50,10,5%", "row 3: the default rate is '5%'"),
        (",2019,,,2020,,|grade,n,d,ODR,n,d,ODR|A,100,1,1%,100,1,3%", "under 2020: the default rate"),
        ("grade,n,defaults,survivors|A,100,5,99", "are more than the 100 obligors"),
        ("Obligors (in thousands)|grade,obligors,defaults|A,100,1", "the title says"),
        ("Defaults in %|grade,obligors,defaults|A,200,1", "the title says"),
        ("id,grade,default_flag,default|1,A,0,0|2,A,0,1", "row 3: 'default_flag' and 'default' dis"),
        ("grade,2019,2020|A,0.1%,0.2%|B,1%,2%", "rate alone is not enough"),
        ("year,Strong n,Strong defaults,Weak n,Weak defaults|2019,9,0,8,1", "no evident order"),
        ("id,issue_d,grade|1,Dec-11,C|2,Dec-12,D", "no obligor has a second row"),
        ("PD range,Obligors,,Defaults|,Dec-20,Dec-21,|0 to <1,7,8,0", "'Obligors Dec-20', 'Dec-21'"),
        ("id,date,grade,default|1,2019-03-31,A,0|1,2019-06-30,A,1", "snapshot_month"),
    ],
)  # fmt: skip
def test_conflicts_are_named(refusal, content, expected):
    assert expected in refusal(content.replace("|", "\n"))


@pytest.mark.parametrize("header", ["A_n,A_bad,B_n,B_bad", "KundenA,AusfallA,KundenB,AusfallB"])
def test_naming_one_grade_s_pair_reads_them_all(rows, header):
    columns = dict(zip(("obligors", "defaults"), header.split(","), strict=False))
    assert figures(rows(f"{header}\n101,1,60,10", columns=columns)) == TWO


def test_the_headers_that_a_refusal_lists_can_be_named(rows):
    content = "PD range,Obligors,,Defaults\n,Dec-21,Dec-20,\n0 to <1,7,8,1"
    columns = {"obligors": "Dec-20", "defaults": "Defaults"}
    assert rows(content, columns=columns) == [("0 to <1", 8, 1)]


def test_a_tape_is_not_thinned_by_snapshot_month(refusal):
    assert "dates of issue" in refusal(FILES["11"], snapshot_month=12)


def test_default_values_are_checked_against_the_file(read, refusal):
    assert "did you mean 'Charged Off'" in refusal(FILES["19"], default_values=["Chargd Off"])
    warnings = read(FILES["19"], default_values=["default"]).reading["warnings"]
    assert "'Charged Off' in 'loan_status' is not in default_values" in warnings[0]


def test_a_numbered_status_does_not_touch_the_grades(rows):
    content = "id,grade,status\n1,1,1\n2,2,2\n3,2,1"
    assert rows(content, default_values=[2]) == [("1", 1, 0), ("2", 2, 1)]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("grade,n,d|BB,9,0|NR,30,2", {}, "(NR): 30 obligors with 2 defaults"),
        ("grade,n,d|BB,9,0|D,30,0", {}, "(D): 30 obligors with 0 defaults"),
        ("grade,n,d|BB,9,0|B,30,2", {"exclude_grades": ["B"]}, "30 obligors with 2 defaults"),
        ("grade,n,d|BB,9,0|B,30,", {"blank_counts": "absent"}, "blank count: 30 obligors"),
        ("date,n,d|2019-12,9,0|2019-06,30,2", {"snapshot_month": 12}, "30 obligors with 2 defaults"),
        ("id,grade,default|1,B,0|2,B,1|3,NR,1|4,NR,0", {}, "2 obligors with 1 default"),
        ("grade,n,d|A,9,0|* B,7,", {}, "row 3, with the figures 7"),
        ("year,n,d|2023,9,0|2024,9,0|2205,9,0", {}, "the year 2205 (row 4) is far from the others"),
        ("year,grade,n,d|2022,A,9,0|2022,B,9,0|2023,A,9,0|2023,B,9,0|2024,A,9,0", {}, "B in 2024"),
    ],
)  # fmt: skip
def test_warnings_give_what_is_at_stake(read, content, options, expected):
    warnings = read(content.replace("|", "\n"), **options).reading["warnings"]
    assert expected in "\n".join(warnings)

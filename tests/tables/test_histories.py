"""Rating histories, and rows with a start and an end rating."""

import datetime
import random
from collections import Counter

import pandas as pd
import pytest

from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.sources import text

LOG = """id,date,rating
a,2018-03-10,BBB
a,2020-05-02,BB
b,2018-07-21,BB
b,2019-02-11,NR
b,2019-09-30,D
c,2018-11-05,B
c,2019-04-15,D
c,2019-08-01,B
d,2018-01-17,BB
d,2019-06-12,WR
d,2020-10-09,SD
e,2019-03-03,B
e,2019-10-10,D
a,2021-02-01,D
"""
COHORTS = [(2019, "BBB", 1, 0), (2019, "BB", 2, 1), (2019, "B", 1, 1)]
COHORTS += [(2020, "BBB", 1, 0), (2020, "B", 1, 0)]
GRADES = ["A", "BBB", "BB", "B"]


def moves(book):
    return list(book.transitions.iloc[:, 1:].itertuples(index=False, name=None))


def test_an_event_log_follows_the_cohort_rules(read, rows):
    assert rows(LOG) == COHORTS
    book = read(LOG)
    assert moves(book) == [
        (2019, "BBB", "BBB", 1),
        (2019, "BB", DEFAULTED, 1),
        (2019, "BB", LEFT, 1),
        (2019, "B", DEFAULTED, 1),
        (2020, "BBB", "BB", 1),
        (2020, "B", "B", 1),
    ]
    facts = book.reading["history"]
    assert (facts["kind"], facts["leavers"], facts["observed_until"]) == ("events", 1, "2021-02-01")
    warnings = "\n".join(book.reading["warnings"])
    assert "2021 is left out, with 2 obligors and 1 default" in warnings
    assert "1 obligor-year with 1 default, a default rate of 100.00%" in warnings
    assert "1 default of obligors that were in no cohort" in warnings


def test_a_small_log_with_affirmations_is_no_snapshots(rows):
    content = "id,date,rating\n1,2018-05-09,A\n2,2018-07-01,BB\n2,2019-02-05,BB\n2,2020-12-31,D"
    assert rows(content) == [
        (y, g, 1, y == 2020 and g == "BB") for y in (2019, 2020) for g in ("A", "BB")
    ]


def test_many_batches_and_long_histories(read, monkeypatch):
    draw = random.Random(1)
    dates = [month_end(n) for n in range(60)]
    records = {(n, date): draw.choice([*GRADES, "D"]) for n in range(40) for date in dates}
    lines = [f"{n},{date},{rating}" for (n, date), rating in records.items()]
    draw.shuffle(lines)
    monkeypatch.setattr(text, "FIRST_BLOCK", 200)
    monkeypatch.setattr(text, "BLOCK", 2000)
    book = read("\n".join(["obligor,date,rating", *lines]))
    assert {move[:3]: move[3] for move in moves(book)} == by_a_plain_loop(records, "snapshots", 12)


def test_observed_until_and_cohort_month(rows, refusal):
    assert rows(LOG, observed_until="2021-12-31")[-2:] == [(2021, "BB", 1, 1), (2021, "B", 1, 0)]
    assert rows(LOG, observed_until=datetime.date(2020, 12, 30)) == COHORTS[:3]
    assert rows(LOG, cohort_month=6)[:2] == [(2019, "BBB", 1, 0), (2019, "BB", 1, 0)]
    assert "observed_until" in refusal(LOG, observed_until="2019-06-30")
    assert "for rating histories" in refusal("obligors,defaults\n9,1", cohort_month=6)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d-%b-%y", "%Y%m%d", "%Y-%m-%d %H:%M"]
)
def test_dates_in_any_form(rows, save, form):
    frame = pd.read_csv(save(LOG), parse_dates=["date"])
    assert rows(frame) == rows(frame.assign(date=frame["date"].dt.strftime(form))) == COHORTS


def test_day_and_month_either_way_round(rows, refusal):
    content = "id,date,rating\n1,01/02/2019,BB\n1,06/07/2020,D\n2,01/01/2021,B"
    assert "day_first" in refusal(content)
    assert rows(content, day_first=True, cohort_month=6) == [(2020, "BB", 1, 0)]
    assert rows(content, day_first=False, cohort_month=6) == [(2020, "BB", 1, 1)]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("a,2018-03-10,BB", "rows 2, 16: obligor 'a' has the ratings 'BB' and 'BBB' on one date"),
        ("a,2205-01-01,B", "row 16: the date 2205-01-01 is far from the others"),
        ("a,2019-02-30,B", "not in the calendar"),
        ("a,13/01/2019,B\na,01/14/2019,B", "has the day first"),
        ("a,,B", "row 16: the year is blank"),
        ("a,soon,B", "row 16: 'soon' is no year"),
        (",2019-01-01,B", "row 16: the obligor is blank"),
        ("a,2019-01-01,", "row 16: the grade is blank"),
        ("z,2019-01-01,Liquidated\nz,2019-02-01,NR", "belongs in default_values"),
    ],
)
def test_faulty_records(refusal, row, expected):
    assert expected in refusal(LOG + row)


def test_a_default_or_a_copy_may_share_a_date(rows):
    assert rows(LOG + "c,2019-04-15,BB\na,2018-03-10,BBB\nSource: made up") == COHORTS


def test_a_history_must_be_able_to_show_a_default(rows, refusal):
    content = "id,year,grade\n1,2019,2\n1,2020,8\n2,2019,2\n2,2020,2"
    assert "default_values" in refusal(content)
    assert rows(content, default_values=[8]) == [(2020, "2", 2, 1)]
    assert rows(content, history="snapshots") == [(2020, "2", 2, 0)]
    assert "may tell of defaults" in refusal("id,year,grade,y\n1,2019,BB,1\n1,2020,D,0")


def test_d_on_a_scale_of_letters(rows, refusal):
    content = "id,year,grade\n1,2019,C\n1,2020,D\n2,2019,D\n2,2020,{}"
    assert rows(content.format("D")) == [(2020, "C", 1, 1)]
    assert rows(content.format("Default")) == [(2020, "C", 1, 0), (2020, "D", 1, 1)]
    assert "may be a grade or the default state" in refusal(content.format("B"))
    assert "means default" in refusal(content.format("E"))


def test_a_missing_snapshot_is_no_year_without_defaults(read):
    lines = [f"{n},{year},BB" for year in (2016, 2017, 2019, 2020) for n in range(3)]
    book = read("\n".join(["id,year,rating", *lines[:-1], "2,2020,D"]))
    assert book.portfolios[0].years.tolist() == [2017, 2020]
    assert any("2018 is left out" in line for line in book.reading["warnings"])


def test_identifiers_across_portfolios(rows):
    header = "id,segment,year,rating\n"
    moved = "1,X,2019,BB\n1,Y,2020,D\n2,Y,2019,B\n2,Y,2020,B"
    assert rows(header + moved) == [("X", 2020, "BB", 1, 1), ("Y", 2020, "B", 1, 0)]
    reused = "1,X,2019,BB\n1,X,2020,D\n1,Y,2019,B\n1,Y,2020,B"
    assert rows(header + reused) == rows(header + moved)


@pytest.mark.parametrize(
    "header",
    ["start_rating,end_rating", "Rating at start,Rating at end", "from,to", "rating,next rating",
     "rating_2019,rating_2020", "Previous grade,Current grade"],
)  # fmt: skip
def test_start_and_end_ratings(read, rows, header):
    content = f"id,{header}\n1,BB,BBB\n2,BB,NR\n3,B,D\n4,B,B\n5,D,D"
    assert rows(content) == [("BB", 2, 0), ("B", 2, 1)]
    book = read(content)
    assert moves(book)[:2] == [(0, "BB", "BBB", 1), (0, "BB", LEFT, 1)]
    assert book.reading["transition_grades"] == {"all": ["BBB", "BB", "B"]}


def test_transitions_read_back_and_follow_a_merge(read):
    book = read(LOG)
    assert read(book.transitions).digest() == book.digest()
    merged = read(LOG, merge_grades={"High": ["BBB", "BB"]})
    assert (2020, "High", "High", 1) in moves(merged)


def test_an_end_rating_must_agree_with_a_flag(rows, refusal):
    content = "id,rating,end rating,default\n1,BB,B,1\n2,BB,D,{}\n3,BB,sold,0"
    assert rows(content.format(1)) == [("BB", 3, 2)]
    assert "row 3: the end rating is 'D', but the flag" in refusal(content.format(0))


def test_rating_actions_are_no_yearly_transitions(rows, refusal):
    content = (
        "id,date,old rating,new rating\n1,2019-03-01,A,BB\n1,2019-08-01,BB,B\n1,2020-12-31,B,D"
    )
    assert 'history = "events"' in refusal(content)
    assert rows(content, history="events") == [(2020, "B", 1, 1)]


def month_end(months):
    return (pd.Timestamp(2010, 1, 1) + pd.offsets.MonthEnd(months + 1)).date()


def random_history(draw, kind):
    step, records = draw.choice([1, 3, 12]), {}
    for obligor in range(60):
        if kind == "events":
            days = sorted(draw.sample(range(2000), draw.randint(1, 7)))
            dates = [datetime.date(2010, 1, 1) + datetime.timedelta(day) for day in days]
        else:
            dates = [month_end(n) for n in range(11, 60, step) if draw.random() < 0.9]
            dates = dates[draw.randint(0, 1) : draw.randint(2, 2 * len(dates) + 2)]
        for date in dates:
            records[obligor, date] = draw.choices([*GRADES, "NR", "D"], [5, 5, 5, 5, 1, 2])[0]
    return records


def by_a_plain_loop(records, kind, month):
    dates, found = sorted({date for _, date in records}), Counter()

    def rating(own, day):
        known = [date for date in (own if kind == "events" else dates) if date <= day]
        return own.get(max(known), "NR") if known else "NR"

    for obligor in {obligor for obligor, _ in records}:
        own = {date: value for (other, date), value in records.items() if other == obligor}
        for year in range(2011, 2017):
            start, stop = (month_end(12 * (y - 2010) + month - 1) for y in (year - 1, year))
            if stop <= dates[-1] and rating(own, start) in GRADES:
                end = rating(own, stop) if rating(own, stop) in GRADES else LEFT
                if any(start < date <= stop and value == "D" for date, value in own.items()):
                    end = DEFAULTED
                found[year, rating(own, start), end] += 1
    return found


@pytest.mark.parametrize("seed", range(16))
def test_cohorts_agree_with_a_plain_loop(read, seed):
    draw, kind = random.Random(seed), ["events", "snapshots"][seed % 2]
    records, month = random_history(draw, kind), draw.choice([12, 12, 3, 8])
    lines = [f"{obligor},{date},{rating}" for (obligor, date), rating in records.items()]
    draw.shuffle(lines)
    book = read("\n".join(["obligor,date,rating", *lines]), cohort_month=month)
    expected = by_a_plain_loop(records, kind, month)
    assert book.reading["history"]["kind"] == kind
    assert {move[:3]: move[3] for move in moves(book)} == expected
    for _, year, grade, obligors, defaults in book.to_frame().itertuples(index=False):
        assert obligors == sum(n for key, n in expected.items() if key[:2] == (year, grade))
        assert defaults == expected[year, grade, DEFAULTED]

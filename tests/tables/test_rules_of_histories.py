"""Histories as banks keep them: flags, default dates, end dates and two actions in a day."""

import datetime

import pandas as pd
import pytest

from tests.tables.test_misread import BANK, FILES, LOG


def test_a_state_flag_that_ends_with_the_obligor(counts, refusal):
    lines = [f"{n},2019-12-31,BB,N" for n in range(20)]
    lines += [f"{n},2020-12-31,BB,{'Y' if n < 5 else 'N'}" for n in range(20)]
    content = "\n".join(["client,as_of,grade,is_default", *lines])
    assert 'history = "snapshots"' in refusal(content)
    assert counts(content, history="snapshots") == "20/5"
    assert counts(content, shape="obligors") == "20/0 20/5"


def test_a_flag_that_looks_ahead_over_quarters(counts, refusal):
    dates = pd.date_range("2019-03-31", periods=12, freq="QE").date
    lines = [f"{n},{date},BB,0" for n in range(3) for date in dates]
    lines += [f"{n},{date},BB,{int(i >= 2)}" for n in (7, 8) for i, date in enumerate(dates[:6])]
    content = "\n".join(["id,date,grade,default_flag", *lines])
    assert "snapshot_month" in refusal(content)
    assert counts(content, snapshot_month=12) == "5/2 3/0 3/0"


SAME_DAY = "id,date,rating\n1,2019-03-01,BB\n1,2020-06-01,{}\n1,2020-06-01,{}\n2,2021-12-31,BB"


def test_a_default_and_a_rating_on_one_day(counts):
    assert counts(SAME_DAY.format("D", "B")) == "1/1 1/0"
    assert counts(SAME_DAY.format("B", "D")) == "1/1"
    assert counts(SAME_DAY.format("B", "D"), same_day="rating") == "1/1 1/0"


def test_two_ratings_on_one_day(rows, refusal, workbook):
    content = SAME_DAY.format("A", "B") + "\n3,2021-01-01,D"
    assert "columns.sequence" in refusal(content)
    assert rows(content, same_day="last_row")[-1] == (2021, "B", 1, 0)
    table = pd.DataFrame([line.split(",") for line in content.split("\n")[1:]])
    table = table.set_axis(["id", "date", "rating"], axis=1)
    for name, values in (("seq", [1, 9, 2, 1, 1]), ("time", ["", "1:05 PM", "9:00 AM", "", ""])):
        assert rows(table.assign(**{name: values}))[-1] == (2021, "A", 1, 0)
    table["date"] = pd.to_datetime(table["date"]) + pd.to_timedelta([0, 15, 9, 0, 0], "h")
    sheet = workbook({"Log": [list(table), *table.to_numpy().tolist()]})
    assert rows(table)[-1] == rows(sheet)[-1] == (2021, "A", 1, 0)


def test_a_reason_far_down_the_file(counts, refusal):
    lines = [f"{n},2019-01-{n % 28 + 1:02},BB," for n in range(300)]
    content = "\n".join(["id,date,rating,Exit reason", *lines, "5,2020-12-31,WR,{}"])
    assert counts(content.format("Bankruptcy")) == "300/1"
    assert "default_values" in refusal(content.format("Emerged from bankruptcy"))


def test_a_rating_holds_through_its_end_date(counts):
    content = """id,valid_from,valid_to,grade
        1,01.03.2019,01.06.2020,BB
        1,01.06.2020,31.12.9999,B
        2,01.03.2019,30.12.2020,BB
        3,01.03.2019,31.12.2020,BB
        4,01.03.2019,01.05.2020,BB
        4,01.05.2020,,D"""
    assert counts(content, observed_until="2022-12-31") == "4/1 1/0 1/0 1/0"


def test_a_default_date_in_snapshots(counts, warnings):
    dates = {1: "", 2: "2020-05-05"}
    lines = [f"{n},{y}-12-31,BB,{d}" for n, d in dates.items() for y in (2019, 2020, 2021)]
    content = "\n".join(["id,reporting date,rating,date of default", *lines])
    assert counts(content) == "2/1 1/0"
    assert "taken as cured" in warnings(content, history="events")


def test_the_date_of_a_snapshot_comes_before_that_of_its_rating(counts):
    content = """id,rating date,as of date,rating
        1,2019-02-03,2019-12-31,BB
        2,2019-04-03,2019-12-31,BB
        3,2019-04-03,2019-12-31,BB
        1,2019-02-03,2020-12-31,BB
        2,2019-04-03,2020-12-31,BB
        1,2021-06-07,2021-12-30,D"""
    assert counts(content) == "3/0 2/1"


def test_reviews_in_two_seasons_are_no_snapshots(counts):
    lines = [f"{n},{y}-{3 + 6 * (n % 2):02}-1{n},BB" for n in range(8) for y in (2019, 2020, 2021)]
    assert counts("\n".join(["id,date,rating", *lines, "1,2021-12-31,D"])) == "8/0 8/1"


@pytest.mark.parametrize("form", ["%d.%m.%y", "%d/%m/%y", "%m-%d-%y", "serial"])
def test_short_dates(counts, form):
    table = pd.read_csv(FILES / "agency-default-and-exit-labels.csv", parse_dates=["date"])
    serial = (table["date"] - datetime.datetime(1899, 12, 30)).dt.days
    table["date"] = serial if form == "serial" else table["date"].dt.strftime(form)
    assert counts(table.to_csv(index=False), **LOG) == BANK


def test_short_dates_with_the_year_first_are_refused(refusal):
    table = pd.read_csv(FILES / "agency-default-and-exit-labels.csv", parse_dates=["date"])
    assert "year first" in refusal(table.assign(date=table["date"].dt.strftime("%y/%m/%d")))


def test_numbered_ratings_with_dates_across(counts):
    content = "Customer ID,Segment,Rating Dec 2019,Rating Dec 2020,Rating Dec 2021\n"
    content += "a,X,1,2,9\nb,X,2,2,\nc,X,,1,1"
    assert counts(content, default_values=[9]) == "1/0 1/0 1/0 2/1"


def test_marks_and_letter_case(rows):
    ratings = ["BB", "bb", "BB (CwNeg)", "BB/Stable", "BB*+", "(P)BB", "BB Watch Neg"]
    lines = [f"{n},2019-0{n + 1}-03,{rating}" for n, rating in enumerate(ratings)]
    content = "\n".join(["id,date,rating", *lines, "0,2020-12-31,DD", "1,2020-03-03,PIF"])
    assert rows(content) == [(2020, "BB", 7, 1)]


def test_a_log_that_ends_on_the_last_weekday(counts, refusal):
    content = "id,date,rating\n1,2022-03-03,BB\n1,2023-12-{},D"
    assert counts(content.format(29)) == "1/1"
    assert "observed_until" in refusal(content.format(28))


def test_withdrawn_ratings_are_normal(read):
    lines = [f"{n},2018-03-0{n + 1},BB" for n in range(5)] + ["0,2019-03-03,NR", "1,2021-06-06,D"]
    lines.append("2,2020-02-02,BB")
    reading = read("\n".join(["id,date,rating", *lines]), history="events").reading
    assert [line.split(":")[0] for line in reading["warnings"]] == [
        "the year 2021 is left out, with 4 obligors and 1 default"
    ]
    assert any("1 obligor-year with 0 defaults" in line for line in reading["remarks"])


def test_an_ever_flag_beside_a_default_date(counts):
    content = (
        "id,date,rating,defaulted,default date\n1,2019-02-03,BB,1,2021-05-05\n2,2019-04-03,BB,0,"
    )
    assert counts(content, history="events", observed_until="2021-12-31") == "2/0 2/1"


@pytest.mark.parametrize("header", ["Loaded", "month"])
def test_a_date_of_snapshots_under_any_name(refusal, header):
    table = pd.read_csv(FILES / "snapshot-date-and-rating-date.csv")
    assert "columns.year" in refusal(table.rename(columns={"month_end": header}))


@pytest.mark.parametrize("never", ["01.01.1900", "31.12.2099", "3000-01-01", "0000-00-00"])
def test_a_placeholder_is_no_default_date(counts, never):
    log = pd.read_csv(FILES / "default-date-column.csv")
    assert counts(log.fillna({"default_date": never}), **LOG) == BANK


def test_a_fraction_of_a_second_is_no_placeholder(counts):
    log = pd.read_csv(FILES / "default-date-column.csv")
    assert counts(log.assign(default_date=log.default_date + " 10:00:00.9999"), **LOG) == BANK


@pytest.mark.parametrize("spelled", ["%d%b%y:00:00:00", "%d-%b-%y 10:00", "%d/%b/%Y"])
def test_dates_with_the_name_of_the_month(counts, spelled):
    log = pd.read_csv(FILES / "default-date-column.csv", parse_dates=["date"])
    assert counts(log.assign(date=log.date.dt.strftime(spelled)), **LOG) == BANK


def test_a_default_date_beside_plain_years_is_a_question(counts, refusal):
    content = """
        client,year,grade,default_date
        1,2019,BB,2020-05-01
        1,2020,BB,2020-05-01
        1,2021,BB,2020-05-01
        2,2019,BB,
        2,2020,BB,
        2,2021,BB,
        3,2021,BB,2021-11-30
    """
    message = refusal(content)
    assert 'shape = "obligors"' in message and 'history = "snapshots"' in message
    assert counts(content, shape="obligors") == "2/0 2/1 2/1"
    assert counts(content, history="snapshots") == "2/1 1/0"

"""Unused columns and titles that bear on the counts, known by their names or their values."""

import pandas as pd
import pytest

from tests.tables.test_misread import BANK, FILES, LOG


def table(name, **headers):
    return pd.read_csv(FILES / f"{name}.csv", dtype=str, na_filter=False).rename(columns=headers)


@pytest.mark.parametrize("never", ["", "open", "4712-12-31"])
def test_dates_that_meet_the_next_row_end_a_rating(counts, never):
    log = table("ratings-with-end-dates", effective_to="bis").replace({"bis": {"": never}})
    assert counts(log, **LOG) == BANK


@pytest.mark.parametrize("spelled", ["%d/%m/%Y", "serial"])
def test_such_dates_in_other_spellings(counts, spelled):
    log = table("ratings-with-end-dates", effective_to="bis")
    for name in ("effective_from", "bis"):
        days = pd.to_datetime(log[name])
        serial = (days - pd.Timestamp("1899-12-30")).dt.days.astype("Int64")
        log[name] = serial if spelled == "serial" else days.dt.strftime(spelled)
    assert counts(log, **LOG) == BANK


def test_a_later_date_that_meets_no_row_ends_nothing(read):
    log = table("ratings-with-end-dates").drop(columns="effective_to")
    review = pd.to_datetime(log.effective_from) + pd.Timedelta(days=365)
    book = read(log.assign(next_review=review.astype(str)), **LOG)
    assert book.digest() == read(log, **LOG).digest()


def test_an_end_date_that_is_none_is_refused(refusal):
    log = table("ratings-with-end-dates").replace({"effective_to": {"": "tbd"}})
    assert "'tbd' is no date" in refusal(log, **LOG)


def test_reasons_for_leaving(counts, refusal, warnings):
    log = table("default-in-reason-column", reason="comment")
    assert "may be a sign of default" in warnings(log.replace({"Default": "Seized"}), **LOG)
    log = log.replace({"Default": "90+ DPD"})
    assert "may tell of defaults" in refusal(log, **LOG)
    keys = {"columns": {"default_flag": "comment"}, "default_values": ["90+ DPD"]}
    assert counts(log, history="events", **LOG, **keys) == BANK


def test_weights_that_are_one_for_every_default(refusal):
    assert "columns.obligors = 'k'" in refusal(table("sampling-weights", sample_weight="k"))


def test_numbers_that_rise_with_the_grade(warnings):
    rows = [(n, 2021, ["A", "BBB", "BB"][n % 3], n % 3 * 2 + n % 2, int(n > 27)) for n in range(30)]
    book = pd.DataFrame(rows, columns=["obligor", "year", "rating", "MS", "default_flag"])
    assert "may be a second rating" in warnings(book)
    assert "second rating" not in warnings(book.assign(MS=book.obligor // 10))


@pytest.mark.parametrize(("start", "end"), [("t0", "t1"), ("cohort_date", "outcome_date")])
def test_the_span_between_two_ratings(refusal, read, start, end):
    moves = table("start-and-end-years-apart", start_date=start, end_date=end)
    assert "a span of 36 months" in refusal(moves)
    assert read(moves.assign(**{end: "2020-12-31"})).reading["obligors"] == len(moves)


def test_titles_of_other_horizons(refusal, warnings):
    matrix = (FILES / "matrix-over-several-years.csv").read_text().partition("\n")[2]
    assert "the title says" in refusal(f"Transition matrix (3 years)\n{matrix}")
    assert "the title says" in warnings(f"Transitions from 2019 to 2022\n{matrix}")
    assert "the title says" not in warnings(f"One-year transitions 2019-2022\n{matrix}")


def test_a_horizon_as_a_symbol_in_the_title(warnings):
    matrix = (FILES / "matrix-over-several-years.csv").read_text().partition("\n")[2]
    for rows in (matrix, "grade,obligors,defaults\nA,90,1\nB,80,4"):
        assert "the title says" in warnings(f"Outcomes for T = 5\n{rows}")
        assert "the title says" not in warnings(f"Outcomes for T = 1\n{rows}")
        assert "the title says" not in warnings(f"Outcomes for T = 2019\n{rows}")


def test_a_horizon_in_the_title_of_obligors(counts, refusal, warnings):
    title, rows = "Defaults within 5 years", "id,year,grade,default\n1,2019,A,0\n2,2019,A,1\n"
    assert "the title says" in refusal(f"{title},,,\n{rows}")
    assert counts(f"{title},,,\n{rows}", ignore=[title]) == "2/1"
    assert "the title says" not in warnings(f"Obligors over 10 years,,,\n{rows}")


def test_a_default_grade_at_just_under_one(counts):
    book = table("numbered-default-grade-pd-one").replace({"pd": {"1": "0.9999"}})
    assert counts(book) == "280/0 190/1 80/3"


@pytest.mark.parametrize("marked", ["**Lost**", "<b>Lost</b>"])
def test_a_word_for_default_in_markup(refusal, marked):
    book = pd.DataFrame({"obligor": range(4), "grade": "A", "status": ["Lost", marked, "ok", "ok"]})
    assert "differs only by marks" in refusal(book, default_values=["Lost"])


def test_an_agency_far_down_the_file(read, counts, refusal):
    lines = [f"{n},2019-03-03,BB,{by}" for by in ("Fitch", "S&P") for n in range(250)]
    content = "\n".join(["id,date,rating,by", *lines, "1,2020-12-31,D,Fitch"])
    assert "where = {'by' = 'Fitch'}" in refusal(content)
    assert counts(content, where={"by": "fitch"}) == "250/1"
    assert "250 rows of 'S&P'" in str(read(content, where={"by": "Fitch"}).reading["summary"])
    assert "which holds 'Fitch', 'S&P'" in refusal(content, where={"by": "DBRS"})


def test_a_new_rating_beside_the_rating(refusal):
    content = "id,date,rating,new rating\n1,2019-03-03,A,BB\n2,2019-03-04,A,B\n1,2020-12-31,BB,D"
    assert "columns.grade = 'new rating'" in refusal(content)


def test_an_agency_rating_beside_the_own(refusal):
    content = "id,S&P rating,Approved class (CRR),default_flag\n1,A,1,0\n2,A,2,0\n3,BB,2,1"
    assert "columns.grade = 'Approved class (CRR)'" in refusal(content)


@pytest.mark.parametrize(
    "content",
    [
        "Five-year cumulative defaults\ngrade,obligors,defaults\nA,90,1",
        "Migrations, horizon: 24 months\nfrom,A,BB,D\nA,90,5,1\nBB,3,80,2",
        "grade,obligors,defaults,span\nA,90,1,3 years",
        "grade,start year,end year,obligors,defaults\nA,2015,2020,90,1",
        "id,year,grade,default_flag,observation window\n1,2019,A,0,24\n2,2019,A,1,24",
    ],
)
def test_other_horizons(refusal, content):
    assert "`ignore`" in refusal(content)


def test_the_horizon_of_one_year_is_chosen(counts, refusal):
    content = "grade,horizon,obligors,defaults\nA,1,90,1\nA,3,90,4"
    assert "where = {'horizon' = '1'}" in refusal(content)
    assert counts(content, where={"horizon": 1}) == "90/1"


def test_weights_and_defaults_at_the_start_under_other_names(counts, refusal):
    content = "id,grade,default_flag,{}\n1,A,0,{}\n2,A,1,1\n3,A,1,{}"
    assert "columns.obligors = 'WGT'" in refusal(content.format("WGT", 2.5, 1))
    assert counts(content.format("risk weight", 0.5, 1)) == "3/2"
    assert counts(content.format("Already defaulted", 0, 0)) == "2/1"
    assert "defaulted_at_start" in refusal(content.format("in_default", 0, 0))


def test_a_limit_is_no_count_of_defaults(counts):
    assert counts("grade,obligors,defaults,Max defaults allowed\nA,90,1,3") == "90/1"


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("approved", ["2018-03-03", "2018-05-07"], "a second date"),
        ("other", ["BBB", "BB+"], "a second rating"),
        ("forborne", ["Y", "N"], "a sign of default"),
        ("term", ["36", "60"], "a weight or a horizon"),
    ],
)
def test_a_column_that_could_change_the_counts_is_named(warnings, name, values, kind):
    content = "id,year,grade,default_flag,{}\n1,2019,A,0,{}\n2,2019,A,1,{}".format(name, *values)
    assert f"{name!r} is not used, and may be {kind}" in warnings(content)
    assert not warnings(content, ignore=[name])


def test_the_length_of_a_history_is_no_horizon(warnings):
    assert not warnings("Defaults over 10 years\nyear,obligors,defaults\n2019,90,1")
    assert "the title says" in warnings("Defaults over 10 years\nobligors,defaults\n90,1")


def many(log, copies=12):
    """So many rows that the top of the file holds only some."""
    return pd.concat(log.assign(obligor=log.obligor + f"-{copy}") for copy in range(copies))


def test_a_second_series_below_the_first(refusal, warnings):
    log = many(table("two-series-per-obligor", agency="source")).sort_values("source")
    assert "tells apart the ratings of" in refusal(log, **LOG)
    log = log.rename(columns={"source": "kind"}).replace({"Northstar": "1", "Meridian": "2"})
    assert "may be a second series" in warnings(log, **LOG)


def test_end_dates_in_a_log_that_is_sorted_by_date(read):
    log = many(table("ratings-with-end-dates"), 30)
    by_date = log.sort_values("effective_from").rename(columns={"effective_to": "bis"})
    assert read(by_date, **LOG).digest() == read(log, **LOG).digest()


def test_weights_in_a_file_that_is_sorted_by_its_flag(refusal, warnings):
    rows = pd.DataFrame({"obligor": range(400), "grade": ["A", "B"] * 200, "default_flag": 0})
    rows.loc[390:, "default_flag"] = 1
    assert "how many obligors" in refusal(rows.assign(raised=20 - 19 * rows.default_flag))
    assert "a weight or" in warnings(rows.assign(raised=20 - 18 * rows.default_flag))


def test_reasons_for_leaving_as_codes(warnings):
    log = table("default-in-reason-column", reason="code")
    log["code"] = log.code.map(lambda word: word and str(1 + (word == "Default")))
    assert "may be a sign of default" in warnings(log, **LOG)


@pytest.mark.parametrize("headers", [("From", "To"), ("eff_dt", "termination_date")])
def test_further_names_of_a_ratings_first_and_last_day(counts, headers):
    log = table("ratings-with-end-dates", effective_from=headers[0], effective_to=headers[1])
    assert counts(log, **LOG) == BANK


def test_dates_under_an_unknown_header_are_asked_for(refusal):
    assert "columns.year" in refusal(table("two-digit-years", date="gueltig_ab"))


def test_a_flag_whose_name_says_that_it_is_a_state(counts):
    assert counts(table("flag-is-a-state", default_flag="in_default")) == BANK


@pytest.mark.parametrize("column", [{"performance_period": "24M"}, {"span": "2019 to 2022"}])
def test_a_length_of_time_under_any_header(warnings, column):
    rows = pd.DataFrame({"obligor": range(4), "grade": [*"AABB"], "default_flag": [0, 0, 0, 1]})
    assert "may be a weight or a horizon" in warnings(rows.assign(**column))
    assert "horizon" not in warnings(rows.assign(period_length="12 months"))


def test_a_flag_whose_header_gives_another_horizon(counts, refusal):
    rows = pd.DataFrame({"obligor": range(4), "grade": [*"AABB"], "flag": [0, 0, 0, 1]})
    assert counts(rows.rename(columns={"flag": "default flag (12m)"})) == "2/0 2/1"
    assert "(24m)" in refusal(rows.rename(columns={"flag": "default flag (24m)"}))


MATRIX = "from,A,BB,D,NR\nA,140,31,1,24\nBB,18,210,6,51\n"


@pytest.mark.parametrize("title", ["5-yr matrix", "Migration matrix 36 months", "Two year"])
def test_further_titles_of_a_longer_horizon(counts, refusal, title):
    assert title in refusal(f"{title}\n{MATRIX}")
    assert counts(f"{title}\n{MATRIX}", ignore=[title]) == "196/1 285/6"


def test_a_horizon_in_the_corner_or_in_a_note(warnings):
    assert "2019 / 2022" in warnings(MATRIX.replace("from", "2019 / 2022"))
    note = "Note: transitions are over three years"
    assert note in warnings(MATRIX + note)
    assert note not in warnings(MATRIX + note, notes=[note])


def test_a_list_of_transitions_in_whole_percent_is_not_offered_as_counts(refusal):
    message = refusal("from,to,pct\nA,A,90\nA,BB,9\nA,D,1\nBB,A,10\nBB,BB,80\nBB,D,10\n")
    assert "'pct' holds shares" in message and "set columns.obligors" not in message


def test_a_regulatory_pd_orders_the_grades(counts):
    table = "grade,obligors,defaults,PD_IRB\n1,18,0,0.2\n2,55,1,0.05\n3,140,0,0.01\n"
    assert counts(table) == "140/0 55/1 18/0"

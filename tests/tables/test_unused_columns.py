"""Columns and titles that bear on the counts are known by their values, under any header."""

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


def test_a_default_grade_at_just_under_one(counts):
    book = table("numbered-default-grade-pd-one").replace({"pd": {"1": "0.9999"}})
    assert counts(book) == "280/0 190/1 80/3"


@pytest.mark.parametrize("marked", ["**Lost**", "<b>Lost</b>"])
def test_a_word_for_default_in_markup(refusal, marked):
    book = pd.DataFrame({"obligor": range(4), "grade": "A", "status": ["Lost", marked, "ok", "ok"]})
    assert "differs only by marks" in refusal(book, default_values=["Lost"])

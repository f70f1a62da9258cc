"""Made-up files in the shapes of real ones that are easily misread."""

from pathlib import Path

import pytest

FILES = Path(__file__).parent / "misread"
BANK = "6/0 6/2 6/1 6/4 5/0 3/1 3/0 4/1 3/0 3/2 3/1 1/0"
LOG = {"observed_until": "2022-12-31"}


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("rated-again-on-day-of-default", LOG, "6/0 6/2 6/1 6/4 5/0 3/1 3/0 11/1 3/0 3/2 3/1 10/0"),
        ("default-in-reason-column", LOG, BANK),
        ("ratings-with-end-dates", LOG, BANK),
        ("snapshot-date-and-rating-date", {}, BANK),
        ("reviews-taken-for-snapshots", LOG, "6/0 6/0 6/0 6/1 6/0 6/1 6/1 5/0 6/1 5/0 5/0 5/0"),
        ("old-rating-taken-for-rating", LOG, "6/0 6/2 6/1 6/4 5/0 3/1 3/0 6/1 3/0 3/2 3/1 5/0"),
        ("matrix-size-column-after-advice", {}, "50/0 25/0 20/2"),
        ("numbers-against-pd-column", {}, "110/0 190/0 140/0 55/1 18/0"),
        ("already-in-default-at-start", {}, "9/1 9/2 9/3"),
        ("numbered-default-grade-pd-one", {}, "280/0 190/1 80/3"),
        ("default-date-column", LOG, BANK),
        ("two-ratings-in-a-day", LOG, BANK),
        ("two-digit-years", LOG, BANK),
        ("ratings-by-year-across", {}, BANK),
        (
            "history-taken-for-matrix",
            LOG | {"columns": {"portfolio": "Agency"}},
            f"{BANK} 6/0 6/0 6/1 6/0 5/0 3/0 5/1 4/0 2/0 4/0 3/0 4/1",
        ),
        ("watch-and-outlook-marks", LOG, BANK),
        ("agency-default-and-exit-labels", LOG, BANK),
        ("last-business-day", {}, BANK),
        ("pandas-crosstab", {}, "131/0 86/4"),
        ("sec-exhibit-headers", {}, "50/0 25/0 20/2"),
        ("threshold-taken-for-defaults", {}, "739/0 717/1 685/10 626/39"),
    ],
)
def test_files_that_are_read(counts, name, keys, expected):
    assert counts(FILES / f"{name}.csv", **keys) == expected


@pytest.mark.parametrize(
    ("name", "advice", "keys", "expected"),
    [
        ("flag-is-a-state", 'history = "snapshots"', {"history": "snapshots"}, BANK),
        ("state-flag-after-advice", 'history = "snapshots"', {"history": "snapshots"}, BANK),
        (
            "two-series-per-obligor",
            "where = {'agency' = 'Northstar'}",
            LOG | {"where": {"agency": "Northstar"}},
            BANK,
        ),
        (
            "external-rating-taken-for-grade",
            "columns.grade = 'Final CRR'",
            {"columns": {"grade": "Final CRR"}},
            "10/2 10/3 10/4",
        ),
        (
            "sampling-weights",
            "columns.obligors = 'sample_weight'",
            {"columns": {"obligors": "sample_weight"}},
            "162/2 143/3 124/4",
        ),
        (
            "history-with-unknown-id-header",
            "columns.obligor_id",
            LOG | {"columns": {"obligor_id": "country"}},
            BANK,
        ),
        (
            "false-percent-complaint",
            'rate_unit = "fraction"',
            {"rate_unit": "fraction"},
            "150/9 120/25 53/34",
        ),
        (
            "flag-on-a-numbered-default-grade",
            "columns.grade = 'rating_prev'",
            {"columns": {"grade": "rating_prev"}},
            "3/0 3/1 3/2",
        ),
    ],
)
def test_files_that_are_read_after_advice(counts, refusal, name, advice, keys, expected):
    assert advice in refusal(FILES / f"{name}.csv")
    assert counts(FILES / f"{name}.csv", **keys) == expected


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("state-flag-after-advice", {"snapshot_month": 12}, 'history = "snapshots"'),
        ("matrix-over-several-years", {}, "over 3 years"),
        ("counts-over-several-years", {}, "'horizon' gives the horizon 5Y"),
        ("start-and-end-years-apart", {}, "'end_date' shows a span of 36 months"),
        ("transition-list-without-whole-counts", {}, "'probability' holds shares"),
        ("transition-list-without-whole-counts", {"columns": {"obligors": "probability"}}, "whole"),
        ("pds-in-percent-small-book", {"columns": {"pd": "pd"}}, "give BBB a PD of 20%"),
    ],
)
def test_files_that_are_refused(refusal, name, keys, expected):
    assert expected in refusal(FILES / f"{name}.csv", **keys)

"""Made-up files in the shapes of real ones that are easily misread, and others of their kinds."""

import datetime
from pathlib import Path

import pandas as pd
import pytest

import pdgrid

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
        ("transition-list-without-whole-counts", {}, "'probability' may say how many"),
        ("transition-list-without-whole-counts", {"columns": {"obligors": "probability"}}, "whole"),
        ("pds-in-percent-small-book", {"columns": {"pd": "pd"}}, "give BBB a PD of 20%"),
    ],
)
def test_files_that_are_refused(refusal, name, keys, expected):
    assert expected in refusal(FILES / f"{name}.csv", **keys)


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


def test_an_agency_far_down_the_file(read, counts, refusal):
    lines = [f"{n},2019-03-03,BB,{by}" for by in ("Fitch", "S&P") for n in range(250)]
    content = "\n".join(["id,date,rating,by", *lines, "1,2020-12-31,D,Fitch"])
    assert "where = {'by' = 'Fitch'}" in refusal(content)
    assert counts(content, where={"by": "fitch"}) == "250/1"
    assert "250 rows of 'S&P'" in str(read(content, where={"by": "Fitch"}).reading["summary"])
    assert "which holds 'Fitch', 'S&P'" in refusal(content, where={"by": "DBRS"})


def test_reviews_in_two_seasons_are_no_snapshots(counts):
    lines = [f"{n},{y}-{3 + 6 * (n % 2):02}-1{n},BB" for n in range(8) for y in (2019, 2020, 2021)]
    assert counts("\n".join(["id,date,rating", *lines, "1,2021-12-31,D"])) == "8/0 8/1"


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


def test_an_unknown_column_of_sizes_is_not_added_to_shares(counts, refusal):
    content = "Rating,Pool,A,BB,Default\nA,50,94,6,0\nBB,20,10,80,10"
    for keys in ({}, {"exclude_grades": ["Pool"]}, {"exit_values": ["Pool"]}):
        assert "columns.obligors = 'Pool'" in refusal(content, **keys)
    assert counts(content, columns={"obligors": "Pool"}) == "50/0 20/2"


def test_a_list_of_shares_is_no_list_of_obligors(refusal):
    assert "'pct'" in refusal("start rating,end rating,pct\nBB,BB,97.5\nBB,D,2.5")


def test_letters_against_their_pds(read):
    content = "grade,obligors,defaults,pd\nA,20,1,0.05\nB,90,0,0.01\nC,50,0,0.001"
    assert read(content).portfolios[0].grades == ("C", "B", "A")


def test_weights_and_defaults_at_the_start_under_other_names(counts, refusal):
    content = "id,grade,default_flag,{}\n1,A,0,{}\n2,A,1,1\n3,A,1,{}"
    assert "columns.obligors = 'WGT'" in refusal(content.format("WGT", 2.5, 1))
    assert counts(content.format("risk weight", 0.5, 1)) == "3/2"
    assert counts(content.format("Already defaulted", 0, 0)) == "2/1"
    assert "defaulted_at_start" in refusal(content.format("in_default", 0, 0))


def test_a_named_grade_with_a_pd_of_one(counts):
    content = "grade,obligors,defaults,pd\nR1,90,1,1%\nR2,40,2,5%\nR9,7,7,100%"
    assert counts(content) == "90/1 40/2"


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


def test_a_crosstab_either_way(counts, refusal):
    moves = pd.DataFrame({"from": ["A", "A", "BB", "BB", "BB"], "to": ["A", "BB", "A", "BB", "D"]})
    content = "{},A,BB,D\n{},,,\nA,1,1,0\nBB,1,1,1"
    assert counts(pd.crosstab(moves["from"], moves["to"])) == "2/0 3/1"
    assert counts(content.format("to", "from")) == "2/0 3/1"
    assert "transpose" in refusal(content.format("from", "to"))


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


def test_one_unread_pd_does_not_turn_the_scale(read):
    content = "grade,obligors,defaults,pd\n1,20,1,0.05\n2,90,0,n/a\n3,50,0,0.001"
    assert read(content).portfolios[0].grades == ("3", "2", "1")


def test_the_length_of_a_history_is_no_horizon(warnings):
    assert not warnings("Defaults over 10 years\nyear,obligors,defaults\n2019,90,1")
    assert "the title says" in warnings("Defaults over 10 years\nobligors,defaults\n90,1")


def test_a_status_with_a_full_stop_is_not_taken_for_performing(counts, refusal):
    content = "id,grade,status\n1,A,Late\n2,A,Late.\n3,A,Current"
    assert "'Late.' in 'status' differs only" in refusal(content, default_values=["Late"])
    assert counts(content, default_values=["Late", "Late."]) == "3/2"


def test_letter_case_is_named_in_a_matrix(refusal):
    content = "year,from,A,BB,D\n2016,A,90,5,0\n2016,bb,3,80,2\n2017,A,90,5,0\n2017,BB,3,80,2"
    assert "'BB' (row 5) and 'bb' (row 3) differ only in spelling" in refusal(content)

"""Random histories in each layout: `init` and a strict run give the cohorts of a plain loop."""

import datetime
import random
import re
import tomllib
from collections import Counter
from itertools import pairwise

import pandas as pd
import pytest

import pdgrid
from pdgrid.errors import InputError
from pdgrid.job.declaring import settings_in

GRADES = ["A", "BBB", "BB", "B"]
YEAR_ENDS = [datetime.date(year, 12, 31) for year in range(2015, 2021)]
DAY = datetime.timedelta(1)


def lives(draw):
    """Each obligor's dated ratings. A default or a withdrawal ends them."""
    found = {}
    for number in range(70):
        days = sorted([draw.randrange(300), *draw.sample(range(300, 2150), draw.randint(0, 4))])
        ratings = draw.choices(GRADES, k=len(days))
        if len(days) > 1:
            ratings[-1] = draw.choice([*GRADES, "D", "D", "D", "NR"])
        dates = [datetime.date(2015, 1, 1) + day * DAY for day in days]
        found[f"C{number}"] = list(zip(dates, ratings, strict=True))
    return found | {"last": [(datetime.date(2015, 6, 6), "B"), (YEAR_ENDS[-1], "D")]}


def state(life, day):
    return next((rating for date, rating in reversed(life) if date <= day), "NR")


def plain_loop(history):
    obligors, defaults = Counter(), Counter()
    for life in history.values():
        for start, end in pairwise(YEAR_ENDS):
            if (grade := state(life, start)) in GRADES:
                obligors[end.year, grade] += 1
                defaults[end.year, grade] += state(life, end) == "D"
    return {key: (count, defaults[key]) for key, count in obligors.items()}


def log(name, life, draw):
    return [{"id": name, "date": date, "rating": rating} for date, rating in life]


def marks(name, life, draw):
    rows = log(name, life, draw)
    for row in rows:
        row["rating"] += draw.choice(["", "", " *-", " *+", "u"]) if row["rating"] in GRADES else ""
    return rows


def reason(name, life, draw):
    why = {"D": ("NR", "Insolvency"), "NR": ("NR", "Repaid")}
    pairs = ((date, *why.get(rating, (rating, ""))) for date, rating in life)
    return [{"id": name, "date": date, "rating": to, "reason": text} for date, to, text in pairs]


def default_date(name, life, draw):
    day = life[-1][0] if life[-1][1] == "D" else ""
    return [row | {"default_date": day} for row in log(name, life, draw) if row["rating"] != "D"]


def end_dates(name, life, draw):
    ends = [date - DAY for date, _ in life[1:]] + [draw.choice(["", "9999-12-31"])]
    rows = (row | {"valid_to": end} for row, end in zip(log(name, life, draw), ends, strict=True))
    return [row for row in rows if row["rating"] != "NR"]


def old_and_new(name, life, draw):
    rows = zip(life, ["NR", *(rating for _, rating in life)], strict=False)
    return [{"id": name, "date": d, "old rating": old, "new rating": r} for (d, r), old in rows]


def two_a_day(name, life, draw):
    late = [(f"{date} 16:30", rating) for date, rating in life]
    early = [(f"{date} 9:15", draw.choice(GRADES)) for date, _ in life if draw.random() < 0.3]
    return log(name, late + early, draw)


def short_dates(name, life, draw):
    return log(name, [(f"{d.month}/{d.day}/{d:%y}", rating) for d, rating in life], draw)


def snapshots(name, life, draw, dates=YEAR_ENDS):
    return log(name, [(day, state(life, day)) for day in dates if state(life, day) != "NR"], draw)


def state_flag(name, life, draw, dates=YEAR_ENDS):
    last = [rating for _, rating in life if rating in GRADES][-1]
    return [
        row | {"rating": last, "default_flag": 1}
        if row["rating"] == "D"
        else row | {"default_flag": 0}
        for row in snapshots(name, life, draw, dates)
    ]


def quarterly_state_flag(name, life, draw):
    return state_flag(name, life, draw, pd.date_range(YEAR_ENDS[0], YEAR_ENDS[-1], freq="QE").date)


def years_across(name, life, draw):
    return [{"id": name} | {d.year: state(life, d).replace("NR", "") for d in YEAR_ENDS}]


def two_agencies(name, life, draw):
    other = [(date + 9 * DAY, draw.choice(GRADES)) for date, _ in life[:1]]
    own = [row | {"agency": "Own"} for row in log(name, life, draw)]
    return own + [row | {"agency": "Other"} for row in log(name, other, draw)]


LAYOUTS = [log, marks, reason, default_date, end_dates, old_and_new, two_a_day, short_dates]
LAYOUTS += [snapshots, state_flag, quarterly_state_flag, years_across, two_agencies]
ANSWERS = {
    state_flag: 'history = "snapshots"',
    quarterly_state_flag: 'history = "snapshots"',
    two_agencies: 'where.agency = "Own"',
}


def cohorts(source, **keys):
    table = pdgrid.check(source, **keys)
    return {(r.year, r.grade): (r.obligors, r.defaults) for r in table.itertuples()}


@pytest.fixture
def written(tmp_path, layout, seed):
    draw = random.Random(f"{layout.__name__} {seed}")
    history = lives(draw)
    rows = [row for name, life in history.items() for row in layout(name, life, draw)]
    draw.shuffle(rows)
    pd.DataFrame(rows).to_csv(tmp_path / "history.csv", index=False, sep=draw.choice(",;\t"))
    return tmp_path / "history.csv", plain_loop(history)


pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_init_and_a_strict_run_give_the_cohorts(written, layout):
    data, expected = written
    text = pdgrid.init(data, job := data.with_suffix(".toml"))
    assert tomllib.loads(text)["strict"]
    if answer := ANSWERS.get(layout):
        with pytest.raises(InputError, match="choose in the job"):
            cohorts(job)
        (choice,) = (part for part in text.split("\n\n") if f"\n# {answer}" in part)
        job.write_text(text.replace(choice, re.sub(r"(?m)^# ", "", choice)))
    assert cohorts(job) == expected


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", ANSWERS)
def test_advice_gives_the_cohorts_or_another_refusal(written, layout):
    """Of the advice that says what the file is, only that which is true of it is followed."""
    data, expected = written
    untrue = [
        {"shape": "obligors"},
        {"where": {"agency": "Other"}},
        {"columns": {"portfolio": "agency"}},
    ]
    tried, found = [{}, {"snapshot_month": 12}][: 1 if layout is two_agencies else 2], []
    for keys in tried:
        try:
            found.append(cohorts(data, **keys))
        except InputError as error:
            further = (keys | key for key in settings_in(str(error)) if key not in untrue)
            tried += [more for more in further if more not in tried]
    assert found
    assert all(counts == expected for counts in found)

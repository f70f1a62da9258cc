"""Macroeconomic files in the shapes in which they are published. All are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdgrid
from pdgrid.analysis.forecasts.economy import Economies

FILES = Path(__file__).parent / "files"
HISTORY, SCENARIOS = (pd.read_csv(FILES / f"plain-{name}.csv") for name in ("history", "scenarios"))
DOWNSIDE = SCENARIOS.query("scenario == 'Downside'")


def read(history=HISTORY, scenarios=SCENARIOS, variables=None, **reading):
    sources = (FILES / x if isinstance(x, str) else x for x in (history, scenarios))
    economies = Economies(*sources, variables, reading)
    return *economies.given, economies.notes()


def spread_over(table, dates):
    """Each year's value on several dates, with deviations that add up to 0."""
    rows = table.loc[table.index.repeat(len(dates))]
    deviations = np.tile(np.linspace(-1, 1, len(dates)), len(table))
    texts = [date.format(year) for year in table.year for date in dates]
    return rows.assign(year=texts, growth=rows.growth + deviations).rename(columns={"year": "date"})


QUARTERS, MONTHS = [f"{{}}Q{q}" for q in "1234"], [f"{{}}-{month:02}-01" for month in range(1, 13)]
DAYS = [f"{{}}-{month:02}-{day}" for month in range(1, 13) for day in (10, 20)]
APART = spread_over(HISTORY, QUARTERS).pipe(
    lambda t: t.assign(year=t.date.str[:4], quarter=t.date.str[-1]).drop(columns="date")
)
LONG = HISTORY.set_axis(["TIME_PERIOD", "OBS_VALUE"], axis=1).assign(geo="XA")


@pytest.mark.parametrize(
    ("history", "reading"),
    [
        ("quarterly-history.csv", {}),
        ("daily-series-with-holidays.csv", {}),
        ("annual-series-with-dots.csv", {}),
        ("date-and-time-period.csv", {}),
        ("years-across-with-flags.tsv", {"where": {"geo": "XA"}}),
        ("countries-by-years.csv", {"where": {"country code": "NOR"}}),
        (spread_over(HISTORY, MONTHS), {}),
        (APART, {}),
        (pd.concat([LONG, LONG.assign(geo="XB", OBS_VALUE=1)]), {"where": {"geo": "XA"}}),
        (HISTORY.melt("year"), {}),
        (HISTORY.set_index("year").T, {}),
        (HISTORY.set_index("year").T.assign(unit="percent"), {}),
        (HISTORY[::-1].assign(remark="final"), {}),
    ],
)
def test_a_history_in_any_shape_is_the_plain_one(history, reading):
    found, _, notes = read(history, **reading)
    pd.testing.assert_frame_equal(found, HISTORY.set_index("year"))
    assert not notes


@pytest.mark.parametrize("dates", [QUARTERS, MONTHS, DAYS], ids=["quarters", "months", "days"])
def test_a_part_of_a_year_is_left_out_and_reported(dates):
    found, _, notes = read(spread_over(HISTORY, dates)[: -len(dates) // 4])
    pd.testing.assert_frame_equal(found, HISTORY.set_index("year")[:-1])
    assert notes[0].endswith("only a part of the year: 2023")


def test_snapshot_month_still_keeps_one_date_a_year():
    found = read(spread_over(HISTORY, QUARTERS), snapshot_month=12)[0]
    np.testing.assert_allclose(found.growth, HISTORY.growth + 1)


def test_scenarios_keep_their_names_order_and_weights():
    named = read(scenarios="scenario-name-header.csv")[1].values.reset_index()
    assert named.values.tolist() == DOWNSIDE.assign(scenario="Severe downturn").values.tolist()
    _, (quarterly, _), notes = read(scenarios="quarterly-scenario.csv")
    np.testing.assert_allclose(quarterly.loc["Downside"].growth, DOWNSIDE.growth)
    assert notes[0].endswith("Downside 2027")
    values, weights = read(scenarios="scenarios-with-probability.csv")[1]
    assert values.reset_index().values.tolist() == SCENARIOS.values.tolist()
    assert weights == {"Central": 0.5, "Upside": 0.2, "Downside": 0.3}
    percent = SCENARIOS.assign(Weight=["50%", "", "", "20%", "", "", "30%", "", ""])
    assert read(scenarios=percent)[1].weights == weights
    assert "add up to 1.5" in read(scenarios=SCENARIOS.assign(weight=0.5))[2][0]


def test_one_file_may_hold_the_past_and_the_scenarios():
    both = pd.concat([HISTORY.assign(scenario="Actual"), SCENARIOS])
    history, scenarios, _ = read(both, both)
    assert (len(history), len(scenarios.values)) == (len(HISTORY), len(SCENARIOS))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"history": "years-across-with-flags.tsv"}, 'where = {geo = "XA"}'),
        ({"history": "countries-by-years.csv"}, 'where = {"Country Name" = "Northland"}'),
        ({"history": LONG, "where": {"geo": "XC"}}, "no row has geo 'XC'"),
        ({"where": {"geo": "XA"}}, "no column 'geo'"),
        ({"history": SCENARIOS}, "are the files swapped"),
        ({"history": HISTORY.assign(growth=["2", "x"] * 6)}, "'x', which is no number"),
        ({"history": HISTORY.rename(columns={"year": "t"}).assign(t="a")}, "no column 'year'"),
        ({"history": LONG, "scenarios": SCENARIOS.assign(oil=1)}, "say which with --variable"),
        ({"history": HISTORY.assign(oil="?"), "scenarios": SCENARIOS.assign(oil=1)}, "no number"),
        ({"scenarios": "scenarios-across.csv"}, "header scenario,year,growth"),
        ({"scenarios": "scenarios-in-percent-cells.xlsx"}, "give both in the same unit"),
        ({"scenarios": SCENARIOS.assign(growth=100 * SCENARIOS.growth)}, "160 in Central, 2024"),
        ({"scenarios": SCENARIOS.replace({2025: 2205})}, "the year 2205"),
        ({"scenarios": SCENARIOS.replace({1.8: np.nan})}, "growth is blank in 2025"),
        ({"scenarios": SCENARIOS.drop(columns="scenario")}, "row 4 repeats 2024"),
        ({"scenarios": SCENARIOS.assign(weight=range(9))}, "the weights 0 and 2"),
        ({"scenarios": spread_over(DOWNSIDE, QUARTERS)[:2]}, "no year has growth in full"),
    ],
)
def test_bad_files_are_refused(keys, message):
    with pytest.raises(pdgrid.InputError, match=message):
        read(**keys)


def test_merged_labels_stand_for_all_their_rows(tmp_path):
    table = pd.concat([SCENARIOS.assign(geo="XA"), SCENARIOS.assign(geo="XB", growth=0)])
    table.set_index(["geo", "scenario", "year"]).to_excel(path := tmp_path / "merged.xlsx")
    found = read(scenarios=path, where={"geo": "XA"})[1].values
    pd.testing.assert_frame_equal(found, read()[1].values)

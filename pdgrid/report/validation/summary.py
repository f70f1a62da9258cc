"""A validation in a few tables of text: a light for each test, and what failed."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pandas as pd

from pdgrid.analysis.curve import label_of
from pdgrid.analysis.statistics import AMBER, GREEN, GREY, RED
from pdgrid.analysis.validation.tested_pds import OUT_OF_SAMPLE
from pdgrid.errors import counted
from pdgrid.report.digits import MISSING, Unit, count, p_value, significant
from pdgrid.report.tables import Exhibit, TextTable, phrase
from pdgrid.tables.book import NO_YEAR

Row = dict[str, Any]
NOT_TESTED = "not tested"
MOST_LINES = 8
QUESTIONS = {
    "jeffreys": "Were there more defaults in the year than the PD allows, if they are independent?",
    "too_high": "Were there fewer? That is to be expected of a PD with a margin.",
    "spiegelhalter": "Do the PDs fit the single obligors in the year? A negative z: PDs too high.",
    "years_normal": "Was the default rate above the PD, year after year?",
    "years_one_factor": "Were there too many defaults over all years, allowing for bad years?",
    "auc": "Did the defaulters have worse ratings than the survivors?",
    "auc_change": "Has the AUC fallen since the initial year or value?",
    "herfindahl": "How concentrated are the obligors in a few grades, from 0 to 1? No light.",
    "concentration_change": "Has that concentration risen since the initial year?",
    "stability_index": "Has the mix of grades moved beyond chance? Amber from 0.1, red from 0.25.",
    "order": "Do the data contradict the order of neighbouring grades, or not tell them apart?",
}
OVER_THE_YEARS = ("years_normal", "years_one_factor", "order")
LEGEND = (
    "Red: p < 0.01. Amber: p < 0.05. Grey: the data cannot tell. A figure such as 2.5x is the "
    "multiple of the PD that the test detects with 80% power; far from 1, green says little."
)
NOTHING_FAILED = "No test that ran is amber or red in the last year, or over all years."
TESTED = {"pd": "PDs", "pd_final": "final PDs", "pd_estimate": "estimates"}


def subjects(records: pd.DataFrame) -> Any:
    """Grouped by portfolio and set of PDs. A portfolio's tests of the scale are one group."""
    columns = [
        key for key in ("portfolio", "calibration", "confidence", "tested") if key in records
    ]
    return records.groupby(columns, sort=False, dropna=False)


def latest(records: pd.DataFrame) -> pd.DataFrame:
    """The records of the last year tested, and those of the tests over all years."""
    return records[_is_latest(records)]


def _is_latest(records: pd.DataFrame) -> pd.Series:
    return records["year"] == subjects(records)["year"].transform("max")


def rows_of(records: pd.DataFrame) -> list[Row]:
    names = list(records)
    return [dict(zip(names, row, strict=True)) for row in records.to_numpy(object).tolist()]


def pds_of(row: Row) -> str:
    """Which PDs a record tests, in words."""
    if row["tested"] not in TESTED:
        return "ranking and scale"
    whose = label_of(row.get("calibration", ""), row.get("confidence"))
    return phrase(TESTED[row["tested"]], whose, by=" of ")


def years_of(row: Row) -> str:
    if row["year"] == NO_YEAR:
        return MISSING
    return phrase(row["first_year"] != row["year"] and row["first_year"], row["year"], by="-")


def light_of(row: Row) -> str:
    if isinstance(row["light"], str):
        return row["light"]
    return NOT_TESTED if math.isnan(row["statistic"]) or row["test"] != "herfindahl" else MISSING


def grade_of(row: Row) -> str:
    if row["level"] == "portfolio":
        return "portfolio"
    return f"{row['better_grade']} / {row['grade']}" if row["test"] == "order" else row["grade"]


def multiple(value: float) -> str:
    if math.isnan(value):
        return MISSING
    if value in (0, math.inf):
        return "no power"
    return significant(value, most=3 if 0.9 < value < 1.1 else 2) + "x"


def power_of(row: Row) -> str:
    """To follow a light: the multiple that the test detects, if that is known."""
    return f" ({multiple(row['detectable'])})" if row["detectable"] >= 0 else ""


def finding(row: Row, unit: Unit) -> str:
    """A record's statistic, with what it is compared with."""
    test, value = row["test"], row["statistic"]
    if light_of(row) == NOT_TESTED or math.isnan(value):
        return MISSING
    if test in ("jeffreys", "too_high"):
        return "rate {}, PD {}".format(*unit.column([value, row["pd"]]))
    if test == "years_one_factor":
        return f"{count(value)} for {row['obligors'] * row['pd']:,.1f} expected"
    if test == "auc" and row["variance"] >= 0:
        return f"{value:.3f}, std error {math.sqrt(row['variance']):.3f}"
    if test == "auc_change":
        return f"from {row['initial']:.3f}, z {value:.2f}"
    return f"{value:.3f}" if test in ("auc", "herfindahl", "stability_index") else f"z {value:.2f}"


def details(records: pd.DataFrame, unit: Unit) -> Exhibit:
    """For one group of `subjects`: a line for each test of the whole portfolio."""
    last, whole = records["year"] == records["year"].max(), records["level"] == "portfolio"
    rows, tests = rows_of(records[last & whole]), records["test"].to_numpy()
    judged, failed = records["light"].notna(), records["light"].isin([AMBER, RED])

    def tally(among: pd.Series) -> Iterator[str]:
        some, every = tests[among & failed], tests[among & judged]
        for row in rows:
            total = (every == row["test"]).sum()
            yield f"{(some == row['test']).sum()} of {total}" if total else MISSING

    columns = {
        "test": [row["test"] for row in rows],
        "years": map(years_of, rows),
        "light": map(light_of, rows),
        "found": (finding(row, unit) for row in rows),
        "p-value": (p_value(row["p_value"]) for row in rows),
        "detects": (multiple(row["detectable"]) for row in rows),
        "grades failed": tally(last & ~whole),
        "years failed": tally(whole & yearly(records)),
    }
    samples = " and ".join(dict.fromkeys(r["sample"] for r in rows if isinstance(r["sample"], str)))
    title = phrase(f"{rows[0]['portfolio']}: {pds_of(rows[0])}", samples)
    return Exhibit(title, TextTable.of(columns, 4), _reasons(rows) + _assumptions(rows))


def yearly(records: pd.DataFrame) -> pd.Series:
    over_the_years = records["test"].isin(OVER_THE_YEARS)
    return ~over_the_years & (records["year"].nunique() > 1)


def _reasons(rows: Iterable[Row]) -> list[str]:
    """Tests with one reason share a line."""
    tests: dict[str, dict[str, None]] = {}
    for row in rows:
        if row["reason"] and light_of(row) != MISSING:
            reason = phrase(light_of(row) == NOT_TESTED and NOT_TESTED, row["reason"])
            tests.setdefault(reason, {})[row["test"]] = None
    return [f"{', '.join(names)}: {reason}." for reason, names in tests.items()]


def _assumptions(rows: Iterable[Row]) -> list[str]:
    pairs = {(row["asset_correlation"], row["time_correlation"]) for row in rows}
    known = [pair for pair in pairs if pair[0] >= 0]
    if len(known) > 1:
        return ["years_one_factor takes each calibration's own correlations, where it has them."]
    text = "years_one_factor takes asset correlation {:.3g} and time correlation {:.3g}."
    return [text.format(*pair) for pair in known]


def overview(records: pd.DataFrame, most: int | None = None) -> Iterator[Exhibit]:
    """A line for each portfolio and set of PDs. With more than `most`, those that failed most."""
    if records["portfolio"].nunique() > MOST_LINES:
        yield _light_counts(records)
    heads = latest(records[records["level"] == "portfolio"])
    heads, levels = heads.assign(safe=on_the_safe_side(heads)), heads["tested"].notna()
    for title, kind in (("Calibration", heads[levels]), ("Ranking and scale", heads[~levels])):
        rows, lines = rows_of(kind), dict[int, list[Row]]()
        for number, row in zip(subjects(kind).ngroup(), rows, strict=True):
            lines.setdefault(number, []).append(row)
        shown, notes = list(lines.values()), _assumptions(rows)
        if most and len(shown) > most:
            notes.append(f"These are the {most} worst of {len(shown):,} lines; -o FILE has all.")
            shown = sorted(shown, key=_gravity)[:most]
        notes += _reasons(row for line in shown for row in line if light_of(row) == NOT_TESTED)
        yield Exhibit(title, _lights(shown), notes)


def _gravity(line: list[Row]) -> tuple[int, int]:
    """The exact test comes first, since it alone allows for bad years."""
    scores = {RED: -3, AMBER: -2, GREEN: 0}
    ranks = {row["test"]: scores.get(light_of(row), -1) for row in line if not row["safe"]}
    return ranks.get("years_one_factor", 0), sum(ranks.values())


def _lights(lines: list[list[Row]]) -> TextTable:
    def cell(row: Row) -> str:
        if light_of(row) == MISSING:
            return f"{row['statistic']:.3f}"
        return light_of(row) + power_of(row)

    ends = [line[-1] for line in lines]
    columns = {"portfolio": [row["portfolio"] for row in ends]}
    if ends[0]["tested"] in TESTED and "calibration" in ends[0]:
        columns |= {"tested": list(map(pds_of, ends)), "sample": [row["sample"] for row in ends]}
    left = len(columns) + any(row["year"] != NO_YEAR for row in ends)
    columns["year"] = [str(row["year"] or MISSING) for row in ends]
    columns |= {row["test"]: [cell(line[i]) for line in lines] for i, row in enumerate(lines[0])}
    return TextTable.of(columns, left)


def _light_counts(records: pd.DataFrame) -> Exhibit:
    """How many lines of the overview have each light."""
    heads = latest(records[(records["level"] == "portfolio") & (records["test"] != "herfindahl")])
    counts = pd.crosstab(heads["test"], heads["light"].astype(object).fillna(NOT_TESTED))
    counts = counts.reindex(heads["test"].unique(), columns=[RED, AMBER, GREY, GREEN, NOT_TESTED])
    columns = {light: map(count, column) for light, column in counts.items()}
    title = f"Lights of {counted(heads['portfolio'].nunique(), 'portfolio')}"
    several = counts.sum(axis=1).max() > heads["portfolio"].nunique()
    notes = ["A calibration test counts once for each set of PDs."] if several else []
    return Exhibit(title, TextTable.of({"test": counts.index} | columns), notes)


def on_the_safe_side(records: pd.DataFrame) -> pd.Series:
    """Whether a failure of each record would mean that the PDs are too high."""
    test = records["test"]
    return (test == "too_high") | ((test == "spiegelhalter") & (records["statistic"] < 0))


def failures(records: pd.DataFrame, most: int | None = None) -> list[str]:
    """A line for each test with an amber or red light in the last year, the gravest first."""
    failed = records[records["light"].isin([AMBER, RED]) & _is_latest(records)]
    rows, groups = rows_of(failed.assign(safe=on_the_safe_side(failed))), dict[Any, list[Row]]()
    for row in sorted(rows, key=_weight, reverse=True):
        groups.setdefault((row["portfolio"], pds_of(row), row["test"]), []).append(row)
    lines = list(map(_failure, islice(groups.values(), most)))
    if more := len(groups) - len(lines):
        lines.append(f"And {more:,} more; -o FILE has all.")
    return lines


def _weight(row: Row) -> tuple[bool, ...]:
    exact, whole = row["test"] == "years_one_factor", row["level"] == "portfolio"
    return not row["safe"], exact, whole, row["light"] == RED


def _failure(rows: list[Row]) -> str:
    first = rows[0]
    places = {light: [grade_of(r) for r in rows if r["light"] == light] for light in (RED, AMBER)}
    lights = "; ".join(
        f"{light} for {', '.join(names)}" for light, names in places.items() if names
    )
    if len(rows) == 1 and first["level"] == "portfolio":
        lights = first["light"]
    if first["test"] == "spiegelhalter":
        lights += f" (z {first['statistic']:.2f})"
    whose = first["portfolio"]
    if first["tested"] in TESTED and "calibration" in first:
        whose += f", {pds_of(first)}"
        if first["sample"] != OUT_OF_SAMPLE:
            whose += f" ({first['sample']})"
    when = "" if first["year"] == NO_YEAR else f" in {years_of(first)}"
    return f"{whose}: {first['test']}{when} is {lights}."


def screen(records: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
    """The details of one portfolio with a few sets of PDs, or else the overview. Then failures."""
    groups = subjects(records)
    if records["portfolio"].nunique() == 1 and groups.ngroups <= 3:
        yield from (details(group, unit) for _, group in groups)
    else:
        yield from overview(records, MOST_LINES)
    yield Exhibit("What failed", notes=failures(records, MOST_LINES) or [NOTHING_FAILED])

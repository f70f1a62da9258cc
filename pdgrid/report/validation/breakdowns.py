"""A validation's records as tables of text, for one portfolio and set of PDs."""

from collections.abc import Iterator

import pandas as pd

from pdgrid.report.digits import MISSING, Unit, count, p_value
from pdgrid.report.tables import Exhibit, Texts, TextTable, texts
from pdgrid.report.validation import summary
from pdgrid.report.validation.summary import Row, light_of, rows_of


def on_screen(frame: pd.DataFrame, unit: Unit, lights: bool, records: bool) -> Iterator[Exhibit]:
    if lights:
        yield from summary.screen(frame, unit)
    if records:
        yield from (_every_record(group, unit) for _, group in summary.subjects(frame))
    yield Exhibit(notes=[summary.LEGEND, "" if records else "--records shows every test."])


def _every_record(records: pd.DataFrame, unit: Unit) -> Exhibit:
    rows = rows_of(records)
    columns = {
        "test": records["test"],
        "years": map(summary.years_of, rows),
        "grade": map(summary.grade_of, rows),
        "sample": records["sample"].astype(object).fillna(MISSING),
        "light": map(light_of, rows),
        **texts(records, unit, "obligors", "defaults"),
        "found": (summary.finding(row, unit) for row in rows),
        **texts(records, unit, "p_value"),
        "detects": map(summary.multiple, records["detectable"]),
        "note": records["reason"],
    }
    return Exhibit(f"{rows[0]['portfolio']}: {summary.pds_of(rows[0])}", TextTable.of(columns, 4))


def across(records: pd.DataFrame, by: str, unit: Unit) -> TextTable:
    """A line for each `grade` or each `year`, with the tests side by side."""
    lines: dict[object, dict[str, Row]] = {}
    for row in rows_of(records):
        lines.setdefault(row[by], {})[row["test"]] = row
    firsts = [next(iter(line.values())) for line in lines.values()]
    label = summary.grade_of if by == "grade" else summary.years_of
    columns: Texts = {by: map(label, firsts)}
    columns |= {name: [count(row[name]) for row in firsts] for name in ("obligors", "defaults")}
    for test in records["test"].unique():
        rows = [line.get(test) for line in lines.values()]
        values = [row["statistic"] if row else float("nan") for row in rows]
        if test == "jeffreys":
            pds = [row["pd"] if row else float("nan") for row in rows]
            columns |= {"observed": unit.column(values), "PD": unit.column(pds)}
        if test in ("auc", "herfindahl", "stability_index"):
            columns[test] = [
                MISSING if pd.isna(value) else f"{_light(row)}{value:.3f}"
                for row, value in zip(rows, values, strict=True)
            ]
        else:
            columns[test] = map(_verdict, rows)
        if test == "order":
            columns["p that they differ by chance"] = [p_value(row["p_distinct"]) for row in firsts]
    return TextTable.of(columns)


def _light(row: Row | None) -> str:
    return f"{row['light']} " if row and isinstance(row["light"], str) else ""


def _verdict(row: Row | None) -> str:
    """The light, the p-value, and the multiple that the test detects."""
    if not row or not _light(row):
        return summary.NOT_TESTED if row else MISSING
    return _light(row) + p_value(row["p_value"]) + summary.power_of(row)

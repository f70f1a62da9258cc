"""Finding the dates, labels and variables in a table of time series."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.errors import suggest
from pdgrid.tables.plain_table import PlainTable
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.rows.keys import fill_down
from pdgrid.tables.values import years
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.periods import read_periods
from pdgrid.tables.values.text_columns import distinct, each, recode
from pdgrid.tables.values.texts import compact, fold, label

UNNAMED = "value"
"""The name of a series to which the file gives none."""
_TIME = re.compile(r"time(?:period)?|datum|zeit|dates|years")
_SCENARIO = re.compile(r"(?:macro|economic)?(?:s[cz]enario|escenario)s?(?:name|id|label)?")
_WEIGHT = re.compile(r"(?:scenario)?(?:weight(?:ing)?s?|prob|probability)(?:weight)?(?:percent)?")
_VARIABLE = re.compile(r"(?:variable|indicator|series|subject)(?:name|descriptor)?")
_VALUE = re.compile(r"(?:obs|observation)?value")
_FLAGS = re.compile(r" [a-z]{1,3}$")


@dataclass
class SeriesTable(PlainTable):
    """One record for each date and scenario of the file, or more if it repeats them."""

    keys: pd.DataFrame
    """`row`, `year`, `moment` (100 x month + day, or 0) and, if the file has one, `scenario`."""
    variables: dict[str, pd.Series]
    """Texts, on some or all of the records."""
    labels: dict[str, pd.Series]
    """The other columns, which may tell repeated records apart."""
    weights: pd.Series | None
    selected: set[str]
    """The keys of `where` that named one of its columns."""

    def find(self, wanted: str) -> str | None:
        """The file's spelling of a variable. A column without any number is found too."""
        named = (name for name in [*self.variables, *self.labels] if fold(name) == fold(wanted))
        return next(named, None)

    def scenarios(self) -> list[str]:
        return list(self.keys["scenario"].unique()) if "scenario" in self.keys else []

    def keep_scenarios(self, names: Sequence[str]) -> None:
        self.keys = self.keys[self.keys["scenario"].isin(names)]


def series_of(table: PlainTable, where: Mapping[str, Any]) -> SeriesTable:
    names, options, findings = table.header, table.options, table.findings
    across = _years_across(names)
    cells = _cells(table, across)
    columns = _named_columns(cells, names, across, findings)
    kept, selected = _select(columns, where, len(cells), findings)
    cells = cells[kept]
    columns = {
        name: texts[kept]
        for name, texts in columns.items()
        if name not in selected.values() or _is(_SCENARIO, name) or _is(_VARIABLE, name)
    }
    if across:
        keys, columns = _melted(cells, columns, across, table)
    else:
        keys = _dates(cells, columns, table)
    findings.raise_problems()
    if (scenario := _take(columns, _SCENARIO, findings)) is not None:
        keys["scenario"] = table.label_column(scenario, keys["row"], "scenario")
    weight = _take(columns, _WEIGHT, findings)
    variables = _variables(columns, bool(across), findings)
    findings.raise_problems()
    plain = table.grid, table.start, options, findings
    return SeriesTable(*plain, keys, variables, columns, weight, set(selected))


def _is(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(compact(name)))


def _is_time(name: str) -> bool:
    return usual_role(name) in ("year", "month") or _is(_TIME, name)


def _years_across(row: list[str]) -> list[int]:
    """The columns of a header that has several periods and some labels; else none."""
    filled = [index for index, cell in enumerate(row) if cell]
    dated = [index for index in filled if years.parse_period(row[index].split(" [")[0])]
    labels = [cell for index, cell in enumerate(row) if index not in dated]
    return dated if len(dated) > 1 and labels and not any(map(is_number, labels)) else []


def header_merit(row: list[str]) -> int:
    """A header names a date, or has years across. A title may name one too, beside a year."""
    across = bool(_years_across(row))
    if sum(map(bool, row)) < 2 or not (across or any(map(_is_time, row))):
        return 0
    return 2 if across or not any(map(years.is_period, row)) else 1


def _cells(table: PlainTable, across: list[int]) -> pd.DataFrame:
    names, every = table.header, range(len(table.header))
    cells = table.cells(every)
    if any("\\" in name for name in names):  # Eurostat puts flags behind its figures
        for column in across:
            cells[column] = recode(cells[column], lambda text: _FLAGS.sub("", text))
    measures = across or [
        c for c in every if not _is_time(names[c]) and any(map(is_number, distinct(cells[c])))
    ]
    return table.data(cells, {c: years.is_period for c in every if c not in measures}, measures)


def _named_columns(
    cells: pd.DataFrame, names: list[str], across: list[int], findings: Findings
) -> dict[str, pd.Series]:
    """All but the years across. Eurostat's first column holds several, parted by commas."""
    columns: dict[str, pd.Series] = {}
    for index, name in enumerate(names):
        if index in across or (not name and index):
            continue
        is_label = not any(map(is_number, distinct(cells[index])))
        parts = {name: fill_down(cells[index]) if is_label else cells[index]}
        if across and "\\" in name:
            own = name.partition("\\")[0].split(",")
            split = cells[index].astype(str).str.split(",", n=len(own) - 1, expand=True).fillna("")
            parts = {part: split[i].astype("category") for i, part in zip(split, own, strict=False)}
        for part, texts in parts.items():
            if fold(part) in map(fold, columns):
                findings.refuse([f"two columns are named {part!r}"], "rename one")
            columns[part] = texts
    findings.raise_problems()
    return columns


def _select(
    columns: dict[str, pd.Series], where: Mapping[str, Any], rows: int, findings: Findings
) -> tuple[np.ndarray, dict[str, str]]:
    """The rows that `where` keeps, and the column that each of its keys has named."""
    kept, selected = np.ones(rows, bool), {}
    for key, values in where.items():
        if (name := next((n for n in columns if fold(n) == fold(key)), None)) is None:
            continue
        wanted = [str(value) for value in (values if isinstance(values, list) else [values])]
        known = [label(text) for text in distinct(columns[name][kept])]
        for value in wanted:
            if fold(value) not in map(fold, known):
                findings.refuse([f"where: no row has {name} {value!r}"], suggest(value, known))
        findings.raise_problems()
        folded = set(map(fold, wanted))
        kept &= each(columns[name], lambda text: fold(text) in folded)  # noqa: B023
        selected[key] = name
    return kept, selected


def _dates(cells: pd.DataFrame, columns: dict[str, pd.Series], table: PlainTable) -> pd.DataFrame:
    """Each row's year and moment. The columns that hold them are taken out of `columns`."""

    def holds_dates(name: str) -> bool:
        return all(map(years.parse_period, distinct(columns[name])))

    times, findings = [name for name in columns if _is_time(name)], table.findings
    dated = [name for name in times if usual_role(name) != "month" or holds_dates(name)]
    dated = dated or [name for name in list(columns)[:1] if holds_dates(name)]
    if not dated:
        advice = f"name the column of years or dates so; there are {listing(map(repr, columns))}"
        findings.stop("no column 'year'", advice)
    first = min(dated, key=lambda name: fold(name) != "year")
    keys = table.periods(columns.pop(first), cells["row"])
    findings.raise_problems()
    for name in [name for name in times if name != first]:
        texts = columns.pop(name)
        if name in dated:
            other = read_periods(texts, table.options, findings)
            if (other["year"] != keys["year"]).any() and fold(first) != "year":
                findings.refuse([f"{first!r} and {name!r} could each be the year"], "delete one")
            moments = other["moment"] * (other["year"] == keys["year"]).all()
        else:
            quarterly = bool(re.search("quart|qtr", fold(name)))
            moments = 100 * each(texts, lambda t: years.parse_month(t, quarterly), np.int16)  # noqa: B023
        if not keys["moment"].any():
            keys["moment"] = moments
    return keys


def _melted(
    cells: pd.DataFrame, columns: dict[str, pd.Series], across: list[int], table: PlainTable
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """A record for each cell under a year, with the cell's text as `UNNAMED`."""
    rows = np.repeat(np.arange(len(cells)), len(across))
    heads = np.tile([table.header[column].split(" [")[0] for column in across], len(cells))
    numbers_of_rows = pd.Series(cells["row"].to_numpy()[rows])
    keys = table.periods(pd.Series(heads, dtype="category"), numbers_of_rows)
    melted = {name: texts.iloc[rows].reset_index(drop=True) for name, texts in columns.items()}
    values = cells[across].to_numpy(object).ravel()
    return keys, melted | {UNNAMED: pd.Series(values, dtype="category")}


def _take(
    columns: dict[str, pd.Series], pattern: re.Pattern[str], findings: Findings
) -> pd.Series | None:
    found = [name for name in columns if _is(pattern, name)]
    if len(found) > 1:
        findings.refuse([f"{found[0]!r} and {found[1]!r} say the same"], "delete or rename one")
    return columns.pop(found[0]) if found else None


def _variables(
    columns: dict[str, pd.Series], across: bool, findings: Findings
) -> dict[str, pd.Series]:
    """They are taken out of `columns`. In a long table, one column names them and one has all."""
    values = [UNNAMED] if across else [name for name in columns if _is(_VALUE, name)]
    if len(values) == 1:
        naming = [name for name in columns if _is(_VARIABLE, name) or (across and not name)]
        if naming:
            names, texts = each(columns.pop(naming[0]), label, object), columns.pop(values[0])
            return {name or UNNAMED: texts[names == name] for name in dict.fromkeys(names)}
        if across or compact(values[0]) != UNNAMED:
            return {UNNAMED: columns.pop(values[0])}
    columns.pop("", None)  # the row numbers that pandas and R write
    found = [name for name, texts in columns.items() if any(map(is_number, distinct(texts)))]
    if not found:
        findings.refuse(["there is no column of numbers"])
    return {name: columns.pop(name) for name in found}


def where_example(name: str, value: str) -> str:
    """A `where` as a job or `--set` takes it."""
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
    return f"where = {{{key} = {json.dumps(value, ensure_ascii=False)}}}"

"""A table of years, labels and decimal numbers, such as macroeconomic history or scenarios."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pdgrid.errors import suggest
from pdgrid.tables.grades.scales import is_plain_total
from pdgrid.tables.plain_table import PlainTable
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.values import numbers, years
from pdgrid.tables.values.periods import one_snapshot_a_year
from pdgrid.tables.values.text_columns import each
from pdgrid.tables.values.texts import fold, label


def _matching(row: list[str], name: str) -> list[int]:
    """The columns of this name, or else those with a usual name for a year or a portfolio."""
    exact = [index for index, cell in enumerate(row) if fold(cell) == fold(name)]
    if exact or name not in ("year", "portfolio"):
        return exact
    return [index for index, cell in enumerate(row) if usual_role(cell) == name]


def _locate(
    row: list[str], wanted: Sequence[str], optional: Sequence[str], findings: Findings
) -> dict[str, int]:
    found = {}
    for name in wanted:
        columns = _matching(row, name)
        if len(columns) > 1:
            both = " and ".join(f"{row[index]!r} (column {index + 1})" for index in columns)
            findings.refuse([f"{both} could each be the {name} column"], "rename all but one")
        elif columns:
            found[name] = columns[0]
        elif name not in optional:
            findings.refuse([f"no column {name!r}"], suggest(name, filter(None, row)))
    findings.raise_problems()
    return found


def read_columns(
    table: PlainTable,
    keys: Sequence[str],
    values: Sequence[str] | None,
    optional: Sequence[str] = (),
    blanks: bool = False,
    by_grade: bool = False,
) -> pd.DataFrame:
    """A table `by_grade` loses its rows of totals, and keeps a grade whose figure is unreadable."""
    names, findings = table.header, table.findings
    labelled = _locate(names, keys, optional, findings)
    if values is None:
        values = [name for i, name in enumerate(names) if name and i not in labelled.values()]
    measured = _locate(names, list(dict.fromkeys(values)), optional, findings)
    sides, figures = list(labelled.values()), list(measured.values())
    if not measured:
        findings.stop("there is no column of numbers")
    if set(sides) & set(figures):
        findings.stop("a column cannot hold both a key and a variable")
    is_key = (lambda text: len(text.split()) <= 3) if by_grade else years.is_period
    cells = table.data(table.cells(sides + figures, sides), dict.fromkeys(sides, is_key), figures)
    for column in sides if by_grade else ():
        cells = cells[~each(cells[column], lambda text: is_plain_total(label(text)))]
    rows = cells["row"]
    labels = {n: table.label_column(cells[c], rows, n) for n, c in labelled.items() if n != "year"}
    records = pd.DataFrame({"row": rows} | labels)
    if "year" in labelled:
        records = table.periods(cells[labelled["year"]], rows).assign(**labels)
        records = one_snapshot_a_year(records, list(labels), table.options, findings)
    frame = {key: records[key].to_numpy(np.int64 if key == "year" else object) for key in labelled}
    texts = {name: cells[column].loc[records.index] for name, column in measured.items()}
    frame |= table.decimals(texts, rows, lambda text: blanks and numbers.is_missing(text))
    findings.raise_problems()
    result = pd.DataFrame(frame, pd.Index(records["row"].to_numpy(np.int64), name="row"))
    result.attrs["warnings"] = list(dict.fromkeys(findings.warnings))
    return result


def naming(wanted: Sequence[str]) -> Callable[[list[str]], int]:
    """A row's merit as the header: how many of the wanted columns it names."""
    return lambda row: sum(bool(_matching(row, name)) for name in wanted)

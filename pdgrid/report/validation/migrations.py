"""Transition matrices as tables of text and as a heat map."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pdgrid.analysis.statistics import AMBER, RED
from pdgrid.analysis.validation.migrations import POOLED
from pdgrid.errors import InputError
from pdgrid.report.digits import MISSING, count
from pdgrid.report.plots.shapes import GREY, INK
from pdgrid.report.tables import Exhibit, TextTable, phrase, span

_MARKS = {AMBER: "*", RED: "**"}
_MARKED = (
    "A cell marked * (p < 0.05) or ** (p < 0.01) is fuller than the next towards the diagonal."
)


def migration_exhibits(frame: pd.DataFrame) -> Iterator[Exhibit]:
    for _, records in frame.groupby("portfolio", sort=False):
        yield _matrix(*_whole_period(records))
        if records["year"].nunique() > 1:
            yield _by_year(records)


def _whole_period(records: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Of one portfolio's records, the pooled matrix or the only one, and its title."""
    years, pooled = span(sorted(records["year"].dropna().unique())), records["period"] == POOLED
    title = phrase(records["portfolio"].iloc[0], years, pooled.any() and "pooled")
    return title, records[pooled] if pooled.any() else records


def _grid(cells: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    ends = cells["to"].unique()
    return pd.DataFrame(values.to_numpy().reshape(-1, len(ends)), cells["from"].unique(), ends)


def _shares(cells: pd.DataFrame) -> pd.DataFrame:
    """In percent, with a mark where the z test fails. An empty cell is blank."""
    texts = cells["share"].map(lambda share: f"{100 * share:.1f}" if share >= 0.0005 else "<0.1")
    marks = cells["light"].map(lambda light: _MARKS.get(light, ""))
    return _grid(cells, (texts + marks).where(cells["count"] > 0, "."))


def _matrix(title: str, cells: pd.DataFrame) -> Exhibit:
    shares, obligors = _shares(cells), _grid(cells, cells["count"]).sum(axis=1)
    rows = [[grade, count(obligors[grade]), *row] for grade, row in shares.iterrows()]
    upper, lower = map(_bandwidth, cells[["upper_bandwidth", "lower_bandwidth"]].iloc[0])
    notes = [f"Bandwidth of downgrades {upper}, and of upgrades {lower}."]
    if cells["light"].isin(_MARKS).any():
        notes.append(_MARKED)
    table = TextTable(["from", "obligors", *shares.columns], rows)
    return Exhibit(f"{title}: % of the obligors in each grade", table, notes)


def _by_year(records: pd.DataFrame) -> Exhibit:
    rows = [
        [
            str(year),
            count(cells["count"].sum()),
            f"{cells['count'][cells['from'] == cells['to']].sum() / cells['count'].sum():.1%}",
            *map(_bandwidth, cells[["upper_bandwidth", "lower_bandwidth"]].iloc[0]),
            f"{cells['light'].isin(_MARKS).sum()} of {cells['z'].notna().sum()}",
        ]
        for year, cells in records.groupby("year")
    ]
    header = ["year", "obligors", "stayed", "upper bandwidth", "lower bandwidth", "z tests failed"]
    return Exhibit("By year", TextTable(header, rows))


def _bandwidth(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:.3f}"


def write_heat_map(path: Path, records: pd.DataFrame) -> None:
    """The colours are on a log scale, since most cells off the diagonal are small."""
    from matplotlib.colors import LogNorm

    from pdgrid.report.plots import canvas

    if records["portfolio"].nunique() > 1:
        raise InputError("a heat map shows one portfolio; choose it with --portfolio")
    title, cells = _whole_period(records)
    shares, texts = _grid(cells, cells["share"]), _shares(cells)
    rows, columns = shares.shape
    with canvas.styled(title, *shares.columns):
        figure = canvas.new_figure(f"Migrations: {title}", min(2 + 0.45 * rows, 7.5))
        axes = figure.subplots()
        scale = LogNorm(0.001, 1, clip=True)
        axes.imshow(np.ma.masked_equal(shares, 0), cmap="Blues", norm=scale, aspect="auto")
        for (row, column), text in np.ndenumerate(texts.to_numpy()) if columns <= 30 else ():
            colour = "white" if shares.iloc[row, column] > 0.08 else INK
            size = min(9.5, 135 / columns)
            axes.text(column, row, text.strip("."), ha="center", va="center", c=colour, size=size)
        ends = [canvas.literal(grade, 14) for grade in shares.columns]
        crowded = columns * (max(map(len, ends)) + 1) > 100
        axes.set_xticks(range(columns), ends, rotation=90 if crowded else 0)
        axes.set_yticks(range(rows), [canvas.literal(grade, 20) for grade in shares.index])
        axes.axvline(columns - 2.5, color=GREY, linewidth=0.8)
        marked = f"\n{_MARKED}" if cells["light"].isin(_MARKS).any() else ""
        axes.set(ylabel="At the start of the year", xlabel=f"At its end, in % of the row{marked}")
    canvas.save(figure, path)

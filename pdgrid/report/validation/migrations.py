"""Transition matrices as tables of text and as a heat map."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdgrid.analysis.statistics import AMBER, RED
from pdgrid.analysis.validation.migrations import POOLED
from pdgrid.report.digits import MISSING, count
from pdgrid.report.plots.chart_data import INK
from pdgrid.report.tables import Table, span
from pdgrid.report.validation.summary import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {AMBER: "*", RED: "**"}
_MARKED = (
    "A cell marked * (p < 0.05) or ** (p < 0.01) is fuller than the next towards the diagonal."
)


def whole_period(records: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Of one portfolio's records, the pooled matrix or the only one, and its title."""
    years, pooled = span(sorted(records["year"].dropna().unique())), records["period"] == POOLED
    title = (
        records["portfolio"].iloc[0] + f", {years}" * bool(years) + ", pooled" * int(pooled.any())
    )
    return title, records[pooled] if pooled.any() else records


def _grid(cells: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    ends = cells["to"].unique()
    return pd.DataFrame(values.to_numpy().reshape(-1, len(ends)), cells["from"].unique(), ends)


def _shares(cells: pd.DataFrame) -> pd.DataFrame:
    """In percent, with a mark where the z test fails. An empty cell is blank."""
    texts = cells["share"].map(lambda share: f"{100 * share:.1f}" if share >= 0.0005 else "<0.1")
    marks = cells["light"].map(lambda light: _MARKS.get(light, ""))
    return _grid(cells, (texts + marks).where(cells["count"] > 0, "."))


def matrix(title: str, cells: pd.DataFrame) -> Part:
    shares, obligors = _shares(cells), _grid(cells, cells["count"]).sum(axis=1)
    rows = [[grade, count(obligors[grade]), *row] for grade, row in shares.iterrows()]
    upper, lower = map(_bandwidth, cells[["upper_bandwidth", "lower_bandwidth"]].iloc[0])
    notes = [f"Bandwidth of downgrades {upper}, and of upgrades {lower}."]
    notes += [_MARKED] * int(cells["light"].isin(_MARKS).any())
    table = Table(["from", "obligors", *shares.columns], rows)
    return Part(f"{title}: % of the obligors in each grade", table, notes)


def by_year(records: pd.DataFrame) -> Part:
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
    return Part("By year", Table(header, rows), [])


def _bandwidth(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:.3f}"


def heat_map(title: str, cells: pd.DataFrame) -> "Figure":
    """The colours are on a log scale, since most cells off the diagonal are small."""
    from matplotlib.colors import LogNorm

    from pdgrid.report.plots import canvas

    shares, texts = _grid(cells, cells["share"]), _shares(cells)
    rows, columns = shares.shape
    with canvas.styled(title, *shares.columns):
        figure = canvas.new_figure(f"Migrations: {title}", min(2 + 0.45 * rows, 7.5), [])
        axes = figure.subplots()
        scale = LogNorm(0.001, 1, clip=True)
        axes.imshow(np.ma.masked_equal(shares, 0), cmap="Blues", norm=scale, aspect="auto")
        for (row, column), text in np.ndenumerate(texts.to_numpy()) if columns <= 30 else ():
            colour = "white" if shares.iloc[row, column] > 0.08 else INK
            size = min(9.5, 135 / columns)
            axes.text(column, row, text.strip("."), ha="center", va="center", c=colour, size=size)
        ends = [canvas.literal(grade, 14) for grade in shares.columns]
        crowded = columns * (max(map(len, ends)) + 1) > 100
        axes.set_xticks(range(columns), ends, rotation=90 * crowded)
        axes.set_yticks(range(rows), [canvas.literal(grade, 20) for grade in shares.index])
        axes.axvline(columns - 2.5, color=canvas.GREY, linewidth=0.8)
        marked = f"\n{_MARKED}" * int(cells["light"].isin(_MARKS).any())
        axes.set(ylabel="At the start of the year", xlabel=f"At its end, in % of the row{marked}")
    return figure

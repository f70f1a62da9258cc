"""The records of `diff` as tables of text."""

import math
from collections.abc import Iterator

import pandas as pd

from pdgrid.analysis.curve import STEPS, state_of
from pdgrid.analysis.difference import MOVED, NOISE, SAME
from pdgrid.analysis.results import Results
from pdgrid.report.columns import ADDED
from pdgrid.report.digits import MISSING, Unit
from pdgrid.report.tables import (
    Exhibit,
    TextTable,
    by_curve,
    complaints,
    grade_texts,
    override_notes,
    title_of,
)
from pdgrid.report.wording import biases

_MOST_TABLES = 20


def change_exhibits(
    frame: pd.DataFrame, new: Results, unit: Unit, every: bool, quiet: bool
) -> Iterator[Exhibit]:
    """What differs between the jobs, and then the cells that moved most, or `every` cell."""
    lines = frame.attrs.pop("changes") or ["The data, settings and versions are the same."]
    verdicts = (f"{n:,} {verdict}" for verdict, n in frame["verdict"].value_counts().items())
    yield Exhibit("\n".join([*lines, f"PDs: {', '.join(verdicts)}"]))
    cells = list(by_curve(frame, "year")) if every else _by_size_of_move(frame, quiet)
    yield from (change_exhibit(own, unit) for own in (cells if every else cells[:_MOST_TABLES]))
    if not every and (more := len(cells) - _MOST_TABLES) > 0:
        yield Exhibit(f"{more:,} more cells are left out; see --all or --format csv.")
    if names := [name for name in new.groups if name in set(frame["calibration"])]:
        yield Exhibit(notes=biases(new.select(names).methods_used()))


def _by_size_of_move(frame: pd.DataFrame, quiet: bool) -> list[pd.DataFrame]:
    """The records of each cell, the largest relative move first.

    Cells that differ by no more than noise are left out, unless `quiet` ones are wanted.
    """
    keys = [key for key in ("calibration", "confidence", "portfolio", "year") if key in frame]
    moves = (frame["pd_final_change"] / frame["pd_final_old"]).abs().fillna(0)
    marked = frame.assign(move=moves.where(quiet | ~frame["verdict"].isin([SAME, NOISE])))
    marked["move"] = marked.groupby(keys, dropna=False)["move"].transform("max")
    changed = marked.dropna(subset="move").sort_values("move", ascending=False, kind="stable")
    return list(by_curve(changed, "year"))


def change_exhibit(records: pd.DataFrame, unit: Unit) -> Exhibit:
    first, years = records.iloc[0], records[["year_old", "year_new"]].max().dropna().unique()
    title, cause = title_of(records), first["cause"]
    if len(years) > 1:
        title += f" against {years[0]}"
        if first["restated"]:
            cause += "; the counts of earlier years were restated"
    alerts = complaints(records, "old") + complaints(records, "new")
    title = f"{title} (changed: {cause})" if cause else title
    notes = [
        f"In the {side} results, {note}"
        for side in ("old", "new")
        for note in override_notes(records, f"override_reason_{side}")
    ]
    if "horizon" in records and (records["cumulative_mean_change"].abs() > 0).any():
        row = records.loc[
            (records["cumulative_mean_change"] / records["cumulative_mean_old"]).abs().idxmax()
        ]
        ends = " to ".join(unit.column([row["cumulative_mean_old"], row["cumulative_mean_new"]]))
        notes.append(
            f"The verdict covers the lifetime PDs too. That of {row['grade']} moved most: its mean "
            f"over {row['horizon']:g} years under {row['scenario']} went from {ends}."
        )
    return Exhibit(title, _table(records, unit), notes, alerts)


def _table(records: pd.DataFrame, unit: Unit) -> TextTable:
    """The final PDs of one cell, and what each step adds to their change.

    Where the estimate moved and the floor keeps the final PD as it was, the verdict is `floored`.
    """
    decimals = unit.decimals(records[["pd_final_old", "pd_final_new"]])

    def final(pd_: float, status: object, reason: str) -> str:
        if not isinstance(status, str):
            return MISSING
        return state_of(status, reason) if math.isnan(pd_) else unit.fixed(pd_, decimals)

    columns = grade_texts(records)
    for side in ("old", "new"):
        own = (records[f"{name}_{side}"] for name in ("pd_final", "status", "reason"))
        columns[f"{side} final"] = map(final, *own)
    for side in ("old", "new"):
        columns[f"{side} median"] = unit.column(records[f"pd_median_{side}"])
    change = records["pd_final_change"]
    columns["change"] = unit.aligned(change, decimals, signed=True)
    columns["relative"] = ADDED.texts(change / records["pd_final_old"], unit)
    moved = [step for step in STEPS if records[f"from_{step}"].abs().max() > 0]
    for step in moved if moved != ["estimate"] else ():
        columns[step] = unit.aligned(records[f"from_{step}"], decimals, signed=True)
    columns["std error"] = unit.aligned(records["pd_final_change_se"], decimals)
    floored = (change == 0) & (records["from_floor"] != 0) & (records["verdict"] == MOVED)
    return TextTable.of(columns | {"verdict": records["verdict"].mask(floored, "floored")})

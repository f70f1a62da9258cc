"""Records as tables of text: how they are grouped and titled, differences and forecasts."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pdgrid.analysis.curve import STEPS, cell_name, has_collapsed
from pdgrid.analysis.difference import MOVED, NOISE, SAME
from pdgrid.report.digits import MISSING, PERCENT, Unit, p_value, significant
from pdgrid.report.tables import Table
from pdgrid.store.variables import OK, WARNING
from pdgrid.tables.book import NO_YEAR


def by_curve(frame: pd.DataFrame, *keys: str) -> Iterator[pd.DataFrame]:
    """The records of each calibration, level and portfolio, split further by `keys`."""
    columns = [key for key in ("calibration", "confidence", "portfolio", *keys) if key in frame]
    return (part for _, part in frame.groupby(columns, sort=False, dropna=False))


def title_of(records: pd.DataFrame, dated: bool = True) -> str:
    first = records.iloc[0]
    level = first.get("confidence", math.nan)
    label = first["calibration"] + ("" if math.isnan(level) else f" at {100 * level:g}%")
    return cell_name(label, first["portfolio"], first["year"] if dated else NO_YEAR)


def complaints(records: pd.DataFrame, side: str = "") -> list[str]:
    """The statuses other than `ok` among the records, each with its reason."""
    suffix = f"_{side}" * bool(side)
    pairs = records[[f"status{suffix}", f"reason{suffix}"]].dropna().drop_duplicates()
    return [
        ": ".join(filter(None, (side, status, reason)))
        for status, reason in pairs.itertuples(index=False)
        if status != OK
    ]


def by_size_of_move(frame: pd.DataFrame, quiet: bool) -> list[pd.DataFrame]:
    """The records of each cell, the largest relative move first.

    Cells that differ by no more than noise are left out, unless `quiet` ones are wanted.
    """
    keys = [key for key in ("calibration", "confidence", "portfolio", "year") if key in frame]
    moves = (frame["pd_final_change"] / frame["pd_final_old"]).abs().fillna(0)
    marked = frame.assign(move=moves.where(quiet | ~frame["verdict"].isin([SAME, NOISE])))
    marked["move"] = marked.groupby(keys, dropna=False)["move"].transform("max")
    changed = marked.dropna(subset="move").sort_values("move", ascending=False, kind="stable")
    return list(by_curve(changed, "year"))


def difference_title(records: pd.DataFrame) -> str:
    first, years = records.iloc[0], records[["year_old", "year_new"]].max().dropna().unique()
    title = title_of(records) + f" against {years[0]}" * (len(years) > 1)
    restated = "; the counts of earlier years were restated" * bool(
        first["restated"] and len(years) > 1
    )
    return title + f" (changed: {first['cause']}{restated})" * bool(first["cause"])


def difference_table(records: pd.DataFrame, unit: Unit) -> Table:
    """The final PDs of one cell, and what each step adds to their change.

    Where the estimate moved and the floor keeps the final PD as it was, the verdict is `floored`.
    """
    decimals = unit.decimals(records[["pd_final_old", "pd_final_new"]])
    columns: dict[str, Iterable[str]] = {"grade": records["grade"]}
    for side in ("old", "new"):
        rows = records[[f"{name}_{side}" for name in ("pd_final", "status", "reason")]]
        columns[f"{side} final"] = [
            state_of(*state) if math.isnan(value) else unit.fixed(value, decimals)
            for value, *state in rows.itertuples(index=False)
        ]
    for side in ("old", "new"):
        columns[f"{side} median"] = unit.column(records[f"pd_median_{side}"])
    change = records["pd_final_change"]
    columns["change"] = [unit.fixed(value, decimals, True) for value in change]
    columns["relative"] = [PERCENT.fixed(r, 1, True) for r in change / records["pd_final_old"]]
    moved = [step for step in STEPS if records[f"from_{step}"].abs().max() > 0]
    for step in moved if moved != ["estimate"] else ():
        columns[step] = [unit.fixed(value, decimals, True) for value in records[f"from_{step}"]]
    columns["std error"] = [unit.fixed(e, decimals) for e in records["pd_final_change_se"]]
    columns["verdict"] = records["verdict"].mask(
        (change == 0) & (records["from_floor"] != 0) & (records["verdict"] == MOVED), "floored"
    )
    return Table.of(columns)


def coefficient_table(records: pd.DataFrame, level: float) -> Table:
    def text(values: Iterable[float]) -> list[str]:
        return [significant(value, most=3) for value in values]

    ends = zip(text(records["low"]), text(records["high"]), strict=True)
    slopes = records["p_value"].where(records["kind"] == "slope")
    columns = {"term": records["kind"] + " " + records["term"]}
    columns |= {"coefficient": text(records["coefficient"]), "std error": text(records["se"])}
    columns |= {f"{100 * level:g}% interval": map(" to ".join, ends), "p": map(p_value, slopes)}
    return Table.of(columns)


def forecast_table(records: pd.DataFrame, unit: Unit, level: float) -> Table:
    keys = ("scenario", "year", "grade")
    columns: dict[str, Iterable[str]] = {name: map(str, records[name]) for name in keys}
    columns["PD"] = unit.column(records["pd"])
    for name, title in (("pd", "interval of the mean"), ("prediction", "prediction interval")):
        ends = records[f"{name}_low"], records[f"{name}_high"]
        columns[f"{100 * level:g}% {title}"] = unit.intervals(*ends)
    columns["note"] = ("extrapolated" * far for far in records["extrapolated"])
    return Table.of(columns, 3)


def state_of(status: Any, reason: Any) -> str:
    if not isinstance(status, str):
        return MISSING
    return "collapsed" if status == WARNING and has_collapsed(reason) else status

"""Records as tables of text: how they are grouped and titled, differences and forecasts."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pdgrid.analysis.curve import cell_name, has_collapsed
from pdgrid.analysis.difference import NOISE, SAME
from pdgrid.report.digits import MISSING, Unit, p_value, significant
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


def changed_cells(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The records of each cell that differs by more than noise, the largest relative move first."""
    keys = [key for key in ("calibration", "confidence", "portfolio", "year") if key in frame]
    moves = (frame["pd_final_change"] / frame["pd_final_old"]).abs().fillna(0)
    marked = frame.assign(move=moves.where(~frame["verdict"].isin([SAME, NOISE])))
    marked["move"] = marked.groupby(keys, dropna=False)["move"].transform("max")
    changed = marked.dropna(subset="move").sort_values("move", ascending=False, kind="stable")
    return list(by_curve(changed, "year"))


def difference_table(records: pd.DataFrame, unit: Unit) -> Table:
    """The final PDs of one cell, and its estimates too where they are not the same."""
    rows = records.to_dict("records")
    columns: dict[str, Iterable[str]] = {"grade": records["grade"]}
    adjusted = any(not records[f"pd_{s}"].equals(records[f"pd_final_{s}"]) for s in ("old", "new"))
    steps = {"pd": "PD"} | ({"pd_final": "final PD"} if adjusted else {})
    for step, title in steps.items():
        for side in ("old", "new"):
            columns[f"{side} {title}"] = [_side(row, step, side, unit) for row in rows]
    old, change, error = (records[f"pd_final_{part}"] for part in ("old", "change", "change_se"))
    columns["change"] = map(_signed, map(unit.pd, change, error))
    columns["relative"] = (MISSING if math.isnan(r) else f"{r:+.1%}" for r in change / old)
    columns["std error"] = map(unit.error, error)
    columns["verdict"] = records["verdict"]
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
    columns["PD"] = (unit.pd(value, most=3) for value in records["pd"])
    for name, title in (("pd", "interval of the mean"), ("prediction", "prediction interval")):
        ends = records[f"{name}_low"], records[f"{name}_high"]
        columns[f"{100 * level:g}% {title}"] = map(unit.interval, *ends)
    columns["note"] = ("extrapolated" * far for far in records["extrapolated"])
    return Table.of(columns, 3)


def state_of(status: Any, reason: Any) -> str:
    if not isinstance(status, str):
        return MISSING
    return "collapsed" if status == WARNING and has_collapsed(reason) else status


def _side(row: dict[str, Any], step: str, side: str, unit: Unit) -> str:
    if math.isnan(value := row[f"{step}_{side}"]):
        return state_of(row[f"status_{side}"], row[f"reason_{side}"])
    return unit.pd(value, row[f"{step}_se_{side}"])


def _signed(text: str) -> str:
    return text if text.startswith(MISSING) else f"+{text}"

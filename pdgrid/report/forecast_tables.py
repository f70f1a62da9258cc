"""Forecasts as tables of text."""

from collections.abc import Iterable, Iterator

import pandas as pd

from pdgrid.report.digits import Unit, p_value, significant
from pdgrid.report.tables import Exhibit, TextTable, by_curve, texts, title_of

_TARGETS = {
    "logit": "logit of the PD",
    "index": "the cycle's index, which is higher in bad years",
    "factor": "minus its own factor, which is higher in bad years",
}


def forecast_exhibits(
    coefficients: pd.DataFrame, pds: pd.DataFrame | None, unit: Unit, level: float
) -> Iterator[Exhibit]:
    """For each portfolio its coefficients, and then any PDs."""
    forecasts = iter(()) if pds is None else by_curve(pds)
    for terms in by_curve(coefficients):
        target, years = _TARGETS[terms["target"].iloc[0]], terms["years"].iloc[0]
        title = f"{title_of(terms, dated=False)}: {target}, from {years} years"
        yield Exhibit(title, coefficient_table(terms, level))
        if pds is not None:
            yield Exhibit(table=forecast_table(next(forecasts), unit, level))


def coefficient_table(records: pd.DataFrame, level: float) -> TextTable:
    def text(values: Iterable[float]) -> list[str]:
        return [significant(value, most=3) for value in values]

    ends = zip(text(records["low"]), text(records["high"]), strict=True)
    slopes = records["p_value"].where(records["kind"] == "slope")
    columns = {"term": records["kind"] + " " + records["term"]}
    columns |= {"coefficient": text(records["coefficient"]), "std error": text(records["se"])}
    columns |= {f"{100 * level:g}% interval": map(" to ".join, ends), "p": map(p_value, slopes)}
    return TextTable.of(columns)


def forecast_table(records: pd.DataFrame, unit: Unit, level: float) -> TextTable:
    keys = ("scenario", "year", "grade")
    columns: dict[str, Iterable[str]] = {name: map(str, records[name]) for name in keys}
    columns |= texts(records, unit, "weight")
    columns["PD"] = unit.column(records["pd"])
    columns |= texts(records, unit, "pd_median")
    for name, title in (("pd", "interval of the mean"), ("prediction", "prediction interval")):
        ends = records[f"{name}_low"], records[f"{name}_high"]
        columns[f"{100 * level:g}% {title}"] = unit.intervals(*ends)
    columns["note"] = ("extrapolated" if far else "" for far in records["extrapolated"])
    return TextTable.of(columns, 3)

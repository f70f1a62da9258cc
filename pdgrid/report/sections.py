"""What the report says about one portfolio."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.backtesting import OUT_OF_SAMPLE, pair_up, trial_records
from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.statistics import RED_BELOW
from pdgrid.report import canvas, findings, tables
from pdgrid.report.digits import MISSING, Unit, count, significant
from pdgrid.report.plotting import KINDS, draw
from pdgrid.report.tables import Table
from pdgrid.store.variables import OK, VARIABLES
from pdgrid.tables.book import NO_YEAR, Portfolio

_YEARS_ACROSS, _CURVES_ACROSS = 10, 7
_PDS = ("pd_mode", "pd_naive", "pd_ml", "prior_upper", "scale_target", "central_tendency")
_PARAMETERS = (
    *("beta_alpha", "beta_beta", "prior_predictive", "prior_predictive_tail", "prior_information"),
    *("data_information", "cap_k", "qmm_intercept", "qmm_slope", "accuracy_ratio", "sweeps"),
    *("log_likelihood", "log_evidence"),
)


@dataclass(frozen=True, eq=False)
class CalibrationSection:
    """One calibration of one portfolio, up to the year of the report."""

    curves: Sequence[Curve]
    counts: Portfolio | None
    order: Sequence[str]
    unit: Unit

    @cached_property
    def latest(self) -> list[Curve]:
        """The last cell, at each of its confidence levels."""
        return [curve for curve in self.curves if curve.year == self.curves[-1].year]

    def image(self, kind: str) -> str:
        """A plot as a data URL; empty if the calibration has nothing for it."""
        curves = self.curves if kind == "years" else self.latest
        years = {c.year for c in curves} | set(curves[-1].factor_years)
        if not any(c.usable and KINDS[kind].fits(c) for c in curves):
            return ""
        if kind in ("years", "factor") and len(years) < 2:
            return ""
        return image(kind, curves, self.order, self.unit)

    def history(self) -> Iterator[tuple[str, list[Table]]]:
        """For each level, the final PDs of all years, if there are several."""
        for last in self.latest if len(self.curves) > len(self.latest) else ():
            years = {str(c.year): c for c in self.curves if c.confidence == last.confidence}
            yield last.label, across(tables.final_pds(years, self.order, self.unit), _YEARS_ACROSS)

    def earlier_complaints(self) -> list[str]:
        earlier = (c for c in self.curves if c.status != OK and c.year != self.curves[-1].year)
        return list(dict.fromkeys(f"{c.year}, {c.complaint}" for c in earlier))

    def extras(self) -> tuple[Table, list[tuple[str, str]]]:
        """The method's further values under their names in the store, and what these mean."""
        curve, columns, meanings = self.latest[0], {}, []
        for name in (*_PDS, *_PARAMETERS):
            value = (curve.graded | curve.overall).get(name, np.array(np.nan))
            if np.isnan(value).all() or (name == "scale_target" and len(self.latest) > 1):
                continue
            texts = list(map(self.unit.pd if name in _PDS else significant, value.ravel()))
            if value.ndim:
                columns[name] = texts
            meanings.append(
                (name if value.ndim else f"{name} = {texts[0]}", VARIABLES[name].description)
            )
        return Table.of({"grade": curve.grades} | columns), meanings

    @cached_property
    def tests(self) -> list[pd.DataFrame]:
        """For each level, the backtest's records."""
        if self.counts is None:
            return []
        trials = list(pair_up(self.curves, self.counts, self.order, self.counts, own=True))
        return list(findings.by_curve(trial_records(trials, None)))

    def backtests(self) -> Iterator[tuple[Table, pd.DataFrame]]:
        """For each level, the portfolio in every year, and the records of the last year."""
        for records in self.tests:
            whole = records[records["level"] == "portfolio"]
            last = records[records["year"] == records["year"].max()]
            yield findings.backtest_table(whole, self.unit, by="year"), last

    def alarms(self) -> Iterator[str]:
        """What the last year's tests reject, if they are out-of-sample."""
        for records in self.tests:
            last = records[records["year"] == records["year"].max()]
            last = last[last["sample"] == OUT_OF_SAMPLE]
            if len(red := last[last["traffic_light"] == "red"]):
                names = ", ".join(red["grade"].astype(object).fillna("the portfolio"))
                yield f"{findings.title_of(red)}: red backtest light for {names}"
            elif len(misfit := last[last["p_hosmer_lemeshow"] < RED_BELOW]):
                whole = misfit.iloc[0]
                side = (
                    "more" if whole["defaults"] > whole["obligors"] * whole["pd_final"] else "fewer"
                )
                yield (
                    f"{findings.title_of(misfit)}: the Hosmer-Lemeshow test rejects the PDs of "
                    f"{whole['calibration_year']}; in all there were {side} defaults than expected"
                )


@dataclass(frozen=True, eq=False)
class PortfolioSection:
    name: str
    number: int
    calibrations: list[CalibrationSection]

    @cached_property
    def latest(self) -> list[Curve]:
        return [curve for calibration in self.calibrations for curve in calibration.latest]

    def data(self) -> list[Table]:
        """Defaults and obligors, by grade and year."""
        counts = self.calibrations[0].counts
        if counts is None:
            return []

        def column(defaults: Array, obligors: Array, present: Any) -> list[str]:
            pairs = zip([*defaults, defaults.sum()], [*obligors, obligors.sum()], strict=True)
            texts = [f"{count(d)} / {count(n)}" for d, n in pairs]
            return list(np.where([*present, True], texts, MISSING).tolist())

        years = zip(counts.years, counts.defaults, counts.obligors, counts.present, strict=True)
        columns = {"counts" if year == NO_YEAR else str(year): column(*own) for year, *own in years}
        if len(columns) > 1:
            totals = (array.sum(axis=0) for array in (counts.defaults, counts.obligors))
            columns["all years"] = column(next(totals), next(totals), counts.present.any(axis=0))
        widest = max(len(text) for texts in columns.values() for text in texts)
        return across(Table.of({"grade": [*counts.grades, "total"]} | columns), 112 // (widest + 2))

    def comparison(self) -> tuple[str, list[Table]]:
        """The plot and the tables of the calibrations side by side, if there are several."""
        first = self.calibrations[0]
        year = max(curve.year for curve in self.latest)
        curves = {curve.label: curve for curve in self.latest if curve.year == year}
        if len(self.calibrations) < 2 or not any(curve.usable for curve in curves.values()):
            return "", []
        table = tables.final_pds(curves, first.order, first.unit)
        picture = image("methods", list(curves.values()), first.order, first.unit)
        return picture, across(table, _CURVES_ACROSS)


def overview_table(sections: Sequence[PortfolioSection], unit: Unit) -> Table:
    """Each portfolio's latest cells, one to a row."""
    rows = []
    for curve in (curve for section in sections for curve in section.latest):
        obligors, defaults = curve["obligors"].sum(), curve["defaults"].sum()
        finals = tables.step_texts(curve, "pd_final", unit)
        mean = MISSING
        if curve.usable and obligors:
            pd_and_error = curve["pd_final"], curve.error_of("pd_final")
            mean = unit.pd(*np.average(pd_and_error, axis=1, weights=curve["obligors"]))
        names = [curve.portfolio, curve.label, str(curve.year or MISSING)]
        observed = unit.pd(defaults / obligors, most=3) if obligors else MISSING
        numbers = [count(obligors), count(defaults), observed, mean, finals[0], finals[-1]]
        rows.append([*names, *numbers, curve.state])
    header = ["portfolio", "calibration", "year", "obligors", "defaults", "observed"]
    return Table([*header, "mean final PD", "best grade", "worst grade", "status"], rows, 2)


def across(table: Table, most: int) -> list[Table]:
    """A wide table as several of about equal width, each with the first column."""
    columns = np.arange(1, len(table.header))
    parts = [[0, *part] for part in np.array_split(columns, -(-len(columns) // most))]
    return [
        Table([table.header[i] for i in part], [[row[i] for i in part] for row in table.rows])
        for part in parts
    ]


def image(kind: str, curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> str:
    svg = canvas.rendered(draw(kind, curves, order, unit), "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

"""What the report says about one portfolio."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from pdgrid.analysis.backtesting import pair_up
from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.filing.averages import averages_of
from pdgrid.report import tables, wording
from pdgrid.report.digits import MISSING, count, plain_column
from pdgrid.report.document import figures
from pdgrid.report.document.answers import Answer, Sources, leading, summary_table
from pdgrid.report.document.evidence import evidence_tables
from pdgrid.report.plots.chart_data import History
from pdgrid.report.tables import Table
from pdgrid.report.validation.section import Section, validation_section
from pdgrid.store.variables import OK, VARIABLES
from pdgrid.tables.book import NO_YEAR, Portfolio

_YEARS_ACROSS, _CURVES_ACROSS = 10, 7
_LARGE_MOVE = 0.25
_PDS = (
    *("pd_reference", "pd_mode", "pd_naive", "pd_ml", "prior_upper"),
    *("scale_target", "central_tendency"),
)
_PARAMETERS = (
    *("beta_alpha", "beta_beta", "prior_predictive", "prior_predictive_tail", "prior_information"),
    *("data_information", "cap_k", "qmm_intercept", "qmm_slope", "accuracy_ratio", "sweeps"),
    *("log_likelihood", "reference_fit"),
)


@dataclass(frozen=True, eq=False)
class CalibrationSection:
    """One calibration of one portfolio, up to the year of the report."""

    curves: Sequence[Curve]
    counts: Portfolio | None
    order: Sequence[str]
    sources: Sources

    @cached_property
    def answers(self) -> list[Answer]:
        """The last cell, at each of its confidence levels."""
        return [Answer(c, self.sources) for c in self.curves if c.year == self.curves[-1].year]

    def averages(self, curve: Curve) -> pd.DataFrame | None:
        """None for data of a single year, which have no long-run average."""
        return (
            averages_of(self.counts, curve) if self.counts and len(self.counts.years) > 1 else None
        )

    def over_the_years(self) -> tuple[Markup, str]:
        """A chart of the first level's PDs, and its caption."""
        curves = [curve for curve in self.curves if curve.confidence == self.curves[0].confidence]
        if not any(curve.usable for curve in curves):
            return Markup(), ""
        history = History.of(curves, self.order)
        what = (
            "point-in-time PD (posterior mean)"
            if history.in_time
            else "estimate, before any adjustment,"
        )
        caption = f"{curves[0].label}: each grade's {what} in {tables.span(history.years)}."
        return figures.history_figure(history, self.sources.unit) if history.years[
            1:
        ] else Markup(), caption

    def history(self) -> Iterator[tuple[str, list[Table]]]:
        """For each level, the final PDs of all years, if there are several."""
        for last in self.answers if len(self.curves) > len(self.answers) else ():
            years = {str(c.year): c for c in self.curves if c.confidence == last.curve.confidence}
            table = tables.final_pds(years, self.order, self.sources.unit)
            yield last.curve.label, across(table, _YEARS_ACROSS)

    def earlier_complaints(self) -> list[str]:
        """Years with the same complaint share a line."""
        years: dict[str, dict[str, None]] = {}
        for curve in self.curves[: -len(self.answers)]:
            if curve.status != OK:
                years.setdefault(curve.complaint, {})[str(curve.year)] = None
        return [f"{', '.join(own)}: {complaint}" for complaint, own in years.items()]

    def extras(self) -> tuple[Table, list[tuple[str, str]]]:
        """The method's further values under their names in the store, and what these mean."""
        curve, columns, meanings = self.answers[0].curve, {}, []
        for name in (*_PDS, *_PARAMETERS):
            value = (curve.graded | curve.overall).get(name, np.array(np.nan))
            if np.isnan(value).all() or (name == "scale_target" and len(self.answers) > 1):
                continue
            texts = (
                self.sources.unit.column(value.ravel())
                if name in _PDS
                else plain_column(value.ravel())
            )
            if value.ndim:
                columns[name] = texts
            meanings.append(
                (name if value.ndim else f"{name} = {texts[0]}", VARIABLES[name].description)
            )
        return Table.of({"grade": curve.grades} | columns), meanings


@dataclass(frozen=True, eq=False)
class PortfolioSection:
    name: str
    number: int
    calibrations: list[CalibrationSection]
    holdout: Portfolio | None

    @cached_property
    def answers(self) -> list[Answer]:
        return [answer for calibration in self.calibrations for answer in calibration.answers]

    @cached_property
    def lead(self) -> Answer:
        return leading(self.answers)

    @property
    def others(self) -> list[Answer]:
        return [
            a for a in self.answers if a is not self.lead and a.curve.year == self.lead.curve.year
        ]

    @cached_property
    def validation(self) -> Section | None:
        """None without the yearly counts."""
        first, curves = self.calibrations[0], [c for part in self.calibrations for c in part.curves]
        if first.counts is None:
            return None
        curves += self._previous_curves()
        return validation_section(
            curves, first.counts, first.order, first.sources.unit, self.holdout
        )

    @cached_property
    def tested_years(self) -> dict[str, list[int]]:
        """Where the leading PDs, `these` or the `previous` ones, met unseen counts."""
        part, found = self._leading_part(), {}
        run = self.validation.out_of_sample_years if self.validation else []
        for whose, curves in (("these", part.curves), ("previous", self._previous_curves())):
            unseen = {
                trial.year
                for counts in filter(None, (part.counts, self.holdout) if curves else ())
                for trial in pair_up(curves, counts, part.order, part.counts, counts is part.counts)
                if trial.curve.usable and not trial.in_sample
            }
            found[whose] = [year for year in run if year in unseen]
        return {whose: years for whose, years in found.items() if years}

    def _leading_part(self) -> CalibrationSection:
        return next(part for part in self.calibrations if self.lead in part.answers)

    def _previous_curves(self) -> list[Curve]:
        """One window over all years cannot be tested on a later year, but last year's can."""
        before, part = self.lead.before, self._leading_part()
        if before and NO_YEAR < before.year < part.curves[0].year:
            return [replace(before, calibration=f"{before.calibration} (previous)")]
        return []

    def doubts(self) -> Iterator[str]:
        """What needs attention, beyond the cells' own warnings."""
        yield from self.validation.alarms if self.validation else ()
        yield from (note for answer in self.answers for note in answer.notes)
        if ("joint", "mean") in {
            (a.curve.settings["method"], a.curve.statistic) for a in self.answers
        }:
            yield wording.JOINT_BIAS
        moves = self.lead.curve["pd_final"] / self.lead.earlier[:-1] - 1
        if far := np.array(self.lead.curve.grades)[np.abs(moves) > _LARGE_MOVE].tolist():
            move = f"the final PD moved by over {_LARGE_MOVE:.0%}"
            yield f"{self.lead.curve.name}: {move} in {', '.join(far)}"
        for answer in self.answers if self.lead.sources.previous else ():
            if answer.changes is None:
                yield f"{answer.curve.name}: the previous store has nothing to compare it with"
            elif answer.changes["restated"].any():
                yield f"{self.name}: counts that the previous store used have been restated"

    def summary(self) -> Table:
        return summary_table(self.answers, self.lead.sources.unit).without("portfolio")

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
        return across(Table.of({"grade": [*counts.grades, "total"]} | columns), 124 // (widest + 1))

    def comparison(self) -> tuple[Markup, list[Table], list[tuple[str, Table]]]:
        """The chart, final PDs and evidence of the calibrations, if there are several."""
        order, sources = self.calibrations[0].order, self.lead.sources
        curves = [a.curve for a in self.answers if a.curve.year == self.lead.curve.year]
        if len(self.calibrations) < 2 or not any(curve.usable for curve in curves):
            return Markup(), [], []
        table = tables.final_pds({curve.label: curve for curve in curves}, order, sources.unit)
        evidence = list(evidence_tables(curves, sources.weigher.results))
        return (
            figures.comparison_figure(curves, order, sources.unit),
            across(table, _CURVES_ACROSS),
            evidence,
        )


def across(table: Table, most: int) -> list[Table]:
    """A wide table as several of about equal width, each with the first column."""
    columns = np.arange(1, len(table.header))
    parts = [[0, *part] for part in np.array_split(columns, -(-len(columns) // most))]
    return [
        Table([table.header[i] for i in part], [[row[i] for i in part] for row in table.rows])
        for part in parts
    ]

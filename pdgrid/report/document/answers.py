"""The report's first page: each portfolio's latest PDs, their capital and their change."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve, along
from pdgrid.analysis.difference import Previous
from pdgrid.analysis.filing.capital import Weigher, with_mean
from pdgrid.analysis.filing.risk_weights import weigh
from pdgrid.analysis.tidy import stack
from pdgrid.job.capital import Terms
from pdgrid.report import tables
from pdgrid.report.capital_tables import weight_intervals, weight_texts
from pdgrid.report.digits import MISSING, PERCENT, Unit, count
from pdgrid.report.tables import Table

_MOST_COLUMNS = 11


@dataclass(frozen=True, eq=False)
class Sources:
    """What the whole report is made from."""

    weigher: Weigher
    unit: Unit
    previous: Previous | None
    earlier_weigher: Weigher | None


@dataclass(frozen=True, eq=False)
class Answer:
    """The last cell of one calibration and portfolio, at one confidence level."""

    curve: Curve
    sources: Sources

    @cached_property
    def years(self) -> str:
        """Those of its counts, in words."""
        curve = self.curve
        known = self.sources.weigher.results.years_of(curve)
        return tables.span(known) if known else f"the years up to {curve.year}"

    @property
    def counts(self) -> str:
        """For a caption: which counts the numbers rest on."""
        return f"counts of {self.years}" if self.years else "counts without years"

    @property
    def terms(self) -> Terms:
        return self.sources.weigher.terms(self.curve.portfolio)

    @cached_property
    def capital(self) -> pd.DataFrame:
        return stack([self.sources.weigher.columns(self.curve, interval=True)])

    @property
    def notes(self) -> list[str]:
        """Why the portfolio has no risk weight, if its grades have one."""
        lacking = math.isnan(self.whole["risk_weight"]) and self.curve.usable
        return [self.sources.weigher.notes[self.curve.name]] if lacking else []

    @cached_property
    def before(self) -> Curve | None:
        """The same calibration's last cell in the previous store."""
        return self.sources.previous.of(self.curve) if self.sources.previous else None

    @cached_property
    def changes(self) -> pd.DataFrame | None:
        previous = self.sources.previous
        return previous.records(self.curve) if previous and self.before else None

    @cached_property
    def earlier(self) -> Array:
        """The previous final PDs of today's grades, and their mean in today's mix."""
        return self._beside(self.before, self.before["pd_final"] if self.before else np.zeros(0))

    @cached_property
    def whole(self) -> dict[str, float]:
        """The portfolio's final PD and risk weight, and the previous ones on today's terms."""
        found = {name: self.capital[name].iloc[-1] for name in ("pd_final", "risk_weight")}
        found["pd_median"] = self.capital.iloc[-1].get("pd_median", math.nan)
        found |= {"pd_before": math.nan, "weight_before": math.nan}
        if self.before and (weigher := self.sources.earlier_weigher):
            pds = self.before["pd_final"]
            for name, values in (("pd_before", pds), ("weight_before", weigh(pds, self.terms))):
                found[name] = with_mean(values, weigher.shares(self.before))[-1]
        return found

    def headlines(self) -> list[tuple[str, str, str]]:
        """A few figures to print large, each with its title and a remark.

        A portfolio can move only because its obligors moved between grades, so the previous
        figures are given in their own mix of grades and in today's.
        """
        whole, last = self.whole, self.capital.iloc[-1]
        shares = self.sources.weigher.shares(self.curve)
        reweighed = with_mean(weigh(self.earlier[:-1], self.terms), shares)
        pds = self.sources.unit.column([whole["pd_final"], whole["pd_before"], self.earlier[-1]])
        weights = weight_texts([whole["risk_weight"], whole["weight_before"], reweighed[-1]])

        def past(then: str, in_todays_mix: str) -> str:
            mix = f" ({in_todays_mix} in today's mix)" * (in_todays_mix not in (then, MISSING))
            return f"Was {then}{mix}" * (then != MISSING)

        figures = [
            ("Final PD of the portfolio", pds[0], past(*pds[1:])),
            ("Risk weight", weights[0], past(*weights[1:])),
            (
                "Its 90% interval",
                weight_intervals(self.capital)[-1],
                "Before scaling and margin" * self.curve.adjusted,
            ),
            ("Risk-weighted assets", count(last.get("rwa", math.nan)), "In the unit of ead"),
        ]
        return [figure for figure in figures if figure[1] != MISSING]

    def table(self, others: Sequence["Answer"]) -> Table:
        """By grade and then for the portfolio, with the final PDs of a few other calibrations."""
        curve, unit, before = self.curve, self.sources.unit, self.before
        graded = {"observed": unit.column(curve.observed)} | tables.estimate_columns(curve, unit)
        columns: dict[str, Iterable[str]] = {"grade": [*curve.grades, "portfolio"]}
        columns |= {title: [*texts, ""] for title, texts in graded.items()}
        final = self.capital["pd_final"].to_numpy()
        decimals = unit.decimals([final, self.earlier])
        columns["final PD"] = [unit.fixed(value, decimals) for value in final]
        title = "previous" + (f" ({before.year})" if before and before.year else "")
        columns[title] = [unit.fixed(value, decimals) for value in self.earlier]
        columns["change"] = [PERCENT.fixed(r, 1, signed=True) for r in final / self.earlier - 1]
        columns["risk weight"] = weight_texts(self.capital["risk_weight"])
        for other in (answer.curve for answer in others if not answer.curve.pools_grades):
            finals = other.finals(f"“{other.label}”")
            if len(Table.of(columns).header) + len(finals) <= _MOST_COLUMNS:
                for title, pds in finals.items():
                    columns[title] = tables.marked(other, unit.column(self._beside(other, pds)))
        table = Table.of(columns)
        return table if curve.usable else table._replace(rows=table.rows[:-1])

    def _beside(self, other: Curve | None, pds: Array) -> Array:
        own = along(self.curve.grades, other.grades if other else (), pds)
        return with_mean(own, self.sources.weigher.shares(self.curve))


def leading(answers: Sequence[Answer]) -> Answer:
    """The one to be filed: the first with a margin, or else with a floor, or else the first."""
    return min(
        answers, key=lambda a: (not a.curve.settings["margin"], not a.curve.settings["floor"])
    )


def summary_table(answers: Sequence[Answer], unit: Unit) -> Table:
    """One row for each."""

    def whole(name: str) -> list[float]:
        return [answer.whole[name] for answer in answers]

    curves = [answer.curve for answer in answers]
    columns: dict[str, Iterable[str]] = {
        "portfolio": [curve.portfolio for curve in curves],
        "calibration": [curve.label for curve in curves],
        "counts of": [answer.years for answer in answers],
        "best grade": unit.column([curve["pd_final"][0] for curve in curves]),
        "worst grade": unit.column([curve["pd_final"][-1] for curve in curves]),
        "final PD": unit.column(whole("pd_final")),
        "at the medians": unit.column(whole("pd_median")),
        "previous PD": unit.column(whole("pd_before")),
        "risk weight": weight_texts(whole("risk_weight")),
        "its 90% interval": [weight_intervals(answer.capital)[-1] for answer in answers],
        "previous weight": weight_texts(whole("weight_before")),
        "status": [curve.state for curve in curves],
    }
    return Table.of(columns, 2)

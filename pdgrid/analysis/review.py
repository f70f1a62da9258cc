"""All that a validator's report says of a portfolio, as numbers and records."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve, along, grouped
from pdgrid.analysis.difference import Previous
from pdgrid.analysis.filing.averages import beside_estimate
from pdgrid.analysis.filing.bridging import Bridge
from pdgrid.analysis.filing.capital import RiskWeights, with_mean
from pdgrid.analysis.filing.filed import (
    FIGURES,
    Position,
    bank_figures,
    filed_calibration,
    is_whole_bank,
)
from pdgrid.analysis.tidy import stack
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.tested_pds import OUT_OF_SAMPLE
from pdgrid.analysis.validation.validating import TestedPortfolio, as_frame
from pdgrid.job.capital import Terms
from pdgrid.tables.book import NO_YEAR, Portfolio
from pdgrid.tables.scale import Scale

_LARGE_MOVE = 0.25
_BEFORE = ("pd_before", "weight_before", "rwa_before")


@dataclass(frozen=True, eq=False)
class LastCell:
    """The last cell of one calibration and portfolio, at one confidence level."""

    curve: Curve
    weights: RiskWeights
    previous: Previous | None

    @cached_property
    def years(self) -> list[int]:
        return self.weights.results.years_of(self.curve)

    @property
    def terms(self) -> Terms:
        return self.weights.terms(self.curve.portfolio)

    @cached_property
    def capital(self) -> pd.DataFrame:
        return stack([self.weights.columns(self.curve, interval=True)])

    @property
    def notes(self) -> list[str]:
        """Why its records of capital lack something."""
        return [f"{note}." for note in [self.weights.notes.get(self.curve.name)] if note]

    @cached_property
    def averages(self) -> pd.DataFrame | None:
        """None for data of a single year, which have no long-run average."""
        counts = self.weights.results.counts.get(self.curve.portfolio)
        if counts is None or counts.years[0] == self.curve.year:
            return None
        return stack([beside_estimate(counts, self.curve)])

    @cached_property
    def before(self) -> Curve | None:
        """The same calibration's last cell in the previous store."""
        return self.previous.of(self.curve) if self.previous else None

    @cached_property
    def changes(self) -> pd.DataFrame | None:
        return self.previous.records(self.curve) if self.previous and self.before else None

    def in_mix(self, other: Curve, pds: Array) -> Array:
        """Another cell's PDs for this one's grades, and then their mean in this one's mix."""
        own = along(self.curve.grades, other.grades, pds)
        return with_mean(own, self.weights.shares(self.curve))

    @cached_property
    def earlier(self) -> Array:
        """The previous final PDs of this one's grades, and the portfolio's as it was filed."""
        if self.before is None:
            return np.full(len(self.curve.grades) + 1, np.nan)
        pds = along(self.curve.grades, self.before.grades, self.before["pd_final"])
        return np.append(pds, self.whole["pd_before"])

    @cached_property
    def whole(self) -> dict[str, float]:
        """The portfolio's figures, and the previous ones as they were filed."""
        names = ["ead", "pd_final", "pd_median", "risk_weight", "risk_weight_estimate", "rwa"]
        was = np.full(len(_BEFORE), np.nan)
        if self.previous and self.before:
            was = Position.of(self.before, self.previous.weights).figures()
        return dict(self.capital.reindex(columns=names).iloc[-1]) | dict(
            zip(_BEFORE, was, strict=True)
        )

    def doubts(self) -> Iterator[str]:
        name = self.curve.name
        yield from (f"{name}: {line}" for line in self.curve.undercuts())
        if math.isnan(self.whole["risk_weight"]) and self.curve.usable:
            yield self.weights.notes[name]
        if self.previous and self.changes is None:
            yield f"{name}: the previous store has nothing to compare it with"
        elif self.changes is not None and self.changes["restated"].any():
            yield f"{self.curve.portfolio}: counts that the previous store used have been restated"


class Review:
    """One portfolio, as of a year."""

    def __init__(
        self,
        curves: Sequence[Curve],
        weights: RiskWeights,
        previous: Previous | None = None,
        holdout: Portfolio | None = None,
        year: int | None = None,
    ) -> None:
        self.results, self.name, self.holdout = weights.results, curves[0].portfolio, holdout
        self.scale: Scale = self.results.scales[self.name]
        counts = self.results.counts.get(self.name)
        self.counts = counts.until(year) if counts and year is not None else counts
        self.curves: dict[str, list[Curve]] = grouped(curves, "calibration")
        self.last = {
            name: [
                LastCell(curve, weights, previous) for curve in own if curve.year == own[-1].year
            ]
            for name, own in self.curves.items()
        }
        self.cells = [cell for own in self.last.values() for cell in own]
        self.filed = filed_calibration(self.results, self.name) or ""
        self.lead = self.last[self.filed][0] if self.filed in self.last else None
        """None if that calibration has no result as of the year. No other stands in for it."""

    @property
    def compared(self) -> list[LastCell]:
        """The last cells that are of the latest year."""
        year = max(cell.curve.year for cell in self.cells)
        return [cell for cell in self.cells if cell.curve.year == year]

    @cached_property
    def validations(self) -> list[pd.DataFrame]:
        """The records of `validate` on any hold-out, and on the own counts if these are known."""
        curves = [curve for own in self.curves.values() for curve in own]
        before = self.lead and self.lead.before
        # One window over all years cannot be tested on a later year, but last year's can.
        if before and NO_YEAR < before.year < self.curves[self.filed][0].year:
            curves.append(replace(before, calibration=f"{self.filed} (previous)"))
        outcomes = filter(None, (self.holdout, self.counts) if self.counts else ())
        tested = (TestedPortfolio.of(curves, counts, self.counts) for counts in outcomes)
        return [as_frame(one.records(Options())) for one in tested]

    @cached_property
    def tested_years(self) -> dict[str, list[int]]:
        """The years in which the leading PDs, `these` or the `previous`, met unseen counts."""
        found: dict[str, set[int]] = {"these": set(), "previous": set()}
        for records in self.validations:
            run = (records["test"] == "jeffreys") & records["light"].notna()
            unseen = records[run & (records["sample"] == OUT_OF_SAMPLE)]
            for whose, name in (("these", self.filed), ("previous", f"{self.filed} (previous)")):
                found[whose].update(unseen["year"][unseen["calibration"] == name].tolist())
        return {whose: sorted(years) for whose, years in found.items() if years}

    def doubts(self) -> Iterator[str]:
        """What needs attention, beyond the cells' own warnings and the tests' lights."""
        if lead := self.lead:
            for grade, reason in lead.curve.overrides.items():
                yield f"{lead.curve.name}: the PD of {grade} is an override: “{reason}”"
            moves = np.abs(lead.curve["pd_final"] / lead.earlier[:-1] - 1)
            if far := np.array(lead.curve.grades)[moves > _LARGE_MOVE].tolist():
                move = f"the final PD moved by over {_LARGE_MOVE:.0%}"
                yield f"{lead.curve.name}: {move} in {', '.join(far)}"
        yield from (doubt for cell in self.cells for doubt in cell.doubts())

    def evidence(self) -> dict[tuple[bool, bool, tuple[int, ...]], list[Curve]]:
        """The sets of curves whose `log_evidence` compares, by (yearly, pooled, years).

        It is the probability of the counts as a method sees them, and yearly counts are far less
        probable than their sum.
        """
        groups: dict[tuple[bool, bool, tuple[int, ...]], list[Curve]] = {}
        for cell in self.compared:
            curve = cell.curve
            if (
                math.isfinite(curve.number("log_evidence"))
                and curve.method.has_comparable_evidence()
            ):
                key = curve.method.long_run, curve.pools_grades, tuple(cell.years)
                groups.setdefault(key, []).append(curve)
        return {key: curves for key, curves in groups.items() if len(curves) > 1}


class BankReview:
    """The filed cells of some portfolios together, and their bridge from the previous ones."""

    def __init__(
        self, reviews: Sequence[Review], weights: RiskWeights, previous: Previous | None
    ) -> None:
        self.leads = [review.lead for review in reviews if review.lead]
        self.lacking = [review.name for review in reviews if not review.lead]
        self.complete = is_whole_bank(weights.results)
        self.weights, self.bridge = weights, None
        after = {cell.curve.portfolio: cell.curve for cell in self.leads}
        if previous and after:
            before = {cell.curve.portfolio: cell.before for cell in self.leads if cell.before}
            if self.complete:  # those that have gone belong to last year's total
                before |= {
                    n: c for n, c in previous.filed.items() if n not in weights.results.scales
                }
            if before:
                self.bridge = Bridge(previous.weights, weights, before, after)

    @cached_property
    def steps(self) -> pd.DataFrame | None:
        """The total's records of `bridge`."""
        if not self.bridge or self.lacking:
            return None
        steps = self.bridge.of_bank()
        return steps if steps["risk_weight"].notna().any() else None

    def steps_of(self, cell: LastCell) -> pd.DataFrame | None:
        if not (self.bridge and cell.before and cell.before.usable and cell.curve.usable):
            return None
        steps = self.bridge.of_portfolio(cell.curve.portfolio)
        return steps if steps["risk_weight"].notna().all() else None

    @cached_property
    def whole(self) -> dict[str, float]:
        """As `LastCell.whole`. A portfolio without PDs leaves the total without figures."""
        now = bank_figures(
            Position.of(c.curve, self.weights) for c in self.leads if not self.lacking
        )
        found = dict(zip(("pd_final", "risk_weight", "rwa"), now, strict=True))
        was = np.full(len(_BEFORE), np.nan) if self.steps is None else self.steps[FIGURES].iloc[0]
        found["ead"] = math.nan if self.lacking else sum(c.whole["ead"] for c in self.leads)
        return found | dict(zip(_BEFORE, was, strict=True))

    def doubts(self) -> list[str]:
        notes = self.bridge.notes if self.bridge else []
        return [f"The change in capital: {note}" for note in notes]

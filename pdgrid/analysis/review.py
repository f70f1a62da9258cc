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
from pdgrid.analysis.filing.capital import RiskWeights, with_mean
from pdgrid.analysis.filing.risk_weights import weigh
from pdgrid.analysis.results import Results
from pdgrid.analysis.tidy import stack
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.tested_pds import OUT_OF_SAMPLE
from pdgrid.analysis.validation.validating import TestedPortfolio, as_frame
from pdgrid.job.capital import Terms
from pdgrid.tables.book import NO_YEAR, Portfolio
from pdgrid.tables.scale import Scale

_LARGE_MOVE = 0.25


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
        """The previous final PDs in that form; NaN without any."""
        if self.before is None:
            return np.full(len(self.curve.grades) + 1, np.nan)
        return self.in_mix(self.before, self.before["pd_final"])

    @cached_property
    def whole(self) -> dict[str, float]:
        """The portfolio's figures, and the previous ones: in their own mix, and in today's."""
        names = ["pd_final", "pd_median", "risk_weight", "rwa"]
        found = dict(self.capital.reindex(columns=names).iloc[-1])
        found |= {"pd_before": math.nan, "weight_before": math.nan}
        if self.previous and self.before:
            pds, shares = self.before["pd_final"], self.previous.weights.shares(self.before)
            found["pd_before"] = with_mean(pds, shares)[-1]
            found["weight_before"] = with_mean(weigh(pds, self.terms), shares)[-1]
        reweighed = self.in_mix(self.curve, weigh(self.earlier[:-1], self.terms))
        return found | {"pd_in_mix": self.earlier[-1], "weight_in_mix": reweighed[-1]}

    def doubts(self) -> Iterator[str]:
        name = self.curve.name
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
        self.filed = filed_calibration(self.results)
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


def filed_calibration(results: Results) -> str:
    """Of those chosen: the first with a margin, or else with a floor, or else the first."""
    methods = results.methods
    return min(methods, key=lambda name: (not methods[name].margin, not methods[name].floor))

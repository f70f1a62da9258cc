"""What is filed: one cell of each portfolio, its place in the bank, and its PDs as one table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve, along
from pdgrid.analysis.filing.capital import RiskWeights, with_mean
from pdgrid.analysis.filing.risk_weights import pd_floor, weigh
from pdgrid.analysis.filters import only_grades
from pdgrid.analysis.results import NO_RESULT, Results
from pdgrid.analysis.tidy import stack
from pdgrid.errors import InputError, and_more
from pdgrid.job.capital import Terms
from pdgrid.store.variables import OK

FIGURES = ["portfolio_pd", "risk_weight", "rwa"]
PORTFOLIO, BANK = "portfolio", "bank"


def filed_calibration(results: Results, portfolio: str) -> str | None:
    """The first with a margin or an override, or else with a floor, or else the first.

    Only those count that are chosen and cover the portfolio. The keys of any of a calibration's
    portfolios count for all, or one that does without the margin would file a mere comparison.
    """
    methods = {name: method for name, method in results.methods.items() if method.covers(portfolio)}

    def rank(name: str) -> tuple[bool, bool]:
        every = methods[name], *methods[name].portfolio.values()
        return not any(m.margin or m.overrides for m in every), not any(m.floor for m in every)

    return min(methods, key=rank) if len(methods) > 1 else next(iter(methods), None)


def filed_curves(results: Results) -> dict[str, Curve]:
    """Each portfolio's last chosen cell of its filed calibration, at its first confidence level."""
    filed = {name: filed_calibration(results, name) for name in results.portfolios}
    cells = (cell for cell in results.as_of().cells or () if filed[cell[1]] == cell[0])
    curves: dict[str, Curve] = {}
    for curve in replace(results, cells=frozenset(cells), grades=None).curves(required=False):
        curves.setdefault(curve.portfolio, curve)
    return dict(sorted(curves.items()))


def counterpart(old: Results, new: Results) -> Results:
    """Where some calibrations have been chosen, the old results' of those names, if it has any."""
    names = [name for name in new.groups if name in old.groups]
    narrowed = len(new.groups) < len(new.record["job"]["calibration"])
    return old.select(names) if narrowed else old


def is_whole_bank(results: Results) -> bool:
    """Whether no portfolio has been filtered out."""
    return len(results.portfolios) == len(results.scales)


@dataclass(frozen=True, eq=False)
class Position:
    """All that decides a portfolio's capital."""

    pds: Array
    terms: Terms
    shares: Array
    size: float
    """The total exposure, or else the number of obligors."""
    in_money: bool

    @classmethod
    def of(cls, curve: Curve, weights: RiskWeights) -> "Position":
        basis, sizes = weights.basis(curve)
        terms, shares = weights.terms(curve.portfolio), weights.shares(curve)
        size = float(sizes.sum()) + sum(weights.without_pd(curve).values())
        return cls(curve["pd_final"], terms, shares, size, basis == "ead")

    def figures(self) -> Array:
        """The final PD, the risk weight and the RWA. Without exposures the last is NaN."""
        pd_, weight = (
            with_mean(v, self.shares)[-1] for v in (self.pds, weigh(self.pds, self.terms))
        )
        rwa = weight * self.size if self.size else 0.0
        return np.array([pd_, weight, rwa if self.in_money else np.nan])


def bank_figures(positions: Iterable[Position]) -> Array:
    """The same of several portfolios together. One that lacks a figure leaves all without it."""
    held = [position for position in positions if position.size]
    if len({position.in_money for position in held}) != 1:
        return np.full(len(FIGURES), np.nan)
    figures, sizes = np.array([p.figures() for p in held]), [p.size for p in held]
    return np.append(np.average(figures[:, :2], axis=0, weights=sizes), figures[:, 2].sum())


def filed_pds(results: Results) -> tuple[pd.DataFrame, list[str]]:
    """A record for each portfolio and grade, and what the user should know before sending them."""
    curves, weights = filed_curves(results), RiskWeights(results)
    if not curves:
        raise InputError(NO_RESULT)
    covered = (name for name in results.portfolios if filed_calibration(results, name))
    if lacking := [name for name in covered if name not in curves]:
        raise InputError(
            f"{and_more(lacking)}: the calibration to be filed has no result as of that year; "
            "choose others with --calibration or --portfolio"
        )
    frame = stack(_columns(curve, weights) for curve in curves.values())
    notes = [f"{c.name}: {line}" for c in curves.values() for line in _doubts(c, weights)]
    if absent := [name for name in results.portfolios if name not in curves]:
        notes.append(f"{and_more(absent)}: left out, since no chosen calibration covers it")
    return only_grades(frame, results.grades), notes


def _columns(curve: Curve, weights: RiskWeights) -> dict[str, object]:
    """A pooled PD is that of each of the portfolio's grades."""
    if not curve.usable:
        raise InputError(f"{curve.name} has no PDs to file; {curve.why_unusable}")
    if np.size(curve.settings.get("confidence", 0)) > 1:
        raise InputError(f"{curve.calibration} has several confidence levels; file a single one")
    grades = weights.results.scales[curve.portfolio].grades if curve.pools_grades else curve.grades
    sources = curve.grades * len(grades) if curve.pools_grades else grades
    date = weights.table.date if weights.is_last(curve) else None
    reasons = curve.overrides
    return {
        "portfolio": curve.portfolio,
        "grade": np.array(grades, object),
        "pd": along(sources, curve.grades, curve["pd_final"]),
        "date": str(date or curve.year or ""),
        "year": curve.year,
        "calibration": curve.calibration,
        "job_hash": weights.results.record["job_hash"],
        "pd_before_override": along(sources, curve.grades, curve.steps()["floor"]),
        "override_reason": np.array([reasons.get(grade, "") for grade in sources], object),
    }


def _doubts(curve: Curve, weights: RiskWeights) -> Iterator[str]:
    if curve.status != OK:
        yield curve.reason
    yield from curve.undercuts()
    if lacking := weights.without_pd(curve):
        yield f"there is exposure but no PD in {', '.join(lacking)}"
    floor = pd_floor(weights.terms(curve.portfolio))
    if weights.results.record["job"].get("capital") and (curve["pd_final"] < floor).any():
        yield f"some PDs are below the regime's floor of {100 * floor:g}%, which this file omits"

"""From last year's capital, as it was filed, to this year's, one cause at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve, along
from pdgrid.analysis.filing.capital import RiskWeights
from pdgrid.analysis.filing.filed import (
    BANK,
    FIGURES,
    PORTFOLIO,
    Position,
    bank_figures,
    counterpart,
    filed_curves,
    is_whole_bank,
)
from pdgrid.analysis.filing.what_if import final_pds, stored_cell
from pdgrid.analysis.filters import Names, chosen
from pdgrid.analysis.outcomes import warn
from pdgrid.analysis.results import NO_RESULT, Results, Source, results_of
from pdgrid.engine.compute.cells import window_counts
from pdgrid.engine.compute.recompute import recompute
from pdgrid.errors import InputError
from pdgrid.progress import tracked
from pdgrid.store import identity

OLD, NEW = "old", "new"
CAUSES = ("data", "settings", "terms", "mix", "volume")


def bridge(
    old: Source, new: Source, calibration: str | None = None, portfolio: Names = None
) -> pd.DataFrame:
    """Explain the change in each portfolio's final PD, risk weight and RWA, and in the bank's.

    Each step changes one thing and keeps the steps before it. Where both the counts and the
    settings differ, a cell is computed with the old settings on the new counts.

    Parameters
    ----------
    old, new
        Stores, their opened trees or results of `calibrate`. Each portfolio's last cell counts.
    calibration
        By default the filed one, which the report leads with. An old store that lacks the name
        gives its filed one.
    portfolio
        One or several to keep. By default all, and then the bank's records follow.

    Returns
    -------
    pandas.DataFrame
        Seven records for each portfolio, with `portfolio_pd`, `risk_weight` and `rwa`. The steps
        `old` and `new` hold the figures of `capital`. `data`, `settings`, `terms`, `mix` and
        `volume` hold the changes between them. The bank's records have the `level` `bank`.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = pd.read_csv("jobs/sp-cerep-2000-2025.csv")
    >>> keys = {"method": "independent", "window": "all"}
    >>> old = pdgrid.calibrate(counts[counts["year"] < 2025], **keys)
    >>> new = pdgrid.calibrate(counts, capital={"lgd": 0.4}, **keys)
    >>> steps = pdgrid.bridge(old, new).query("level == 'portfolio'")
    >>> steps[["step", "risk_weight"]].round(3)
           step  risk_weight
    0       old        0.668
    1      data       -0.004
    2  settings        0.000
    3     terms       -0.074
    4       mix        0.038
    5    volume        0.000
    6       new        0.628
    """
    after = results_of(new).select(calibration)
    before = counterpart(results_of(old), after)
    names = set(chosen("portfolio", portfolio, after.portfolios + before.portfolios))
    sides = [
        RiskWeights(replace(side, portfolios=tuple(p for p in side.portfolios if p in names)))
        for side in (before, after)
    ]
    for fault in filter(None, (side.bad_exposure for side in sides)):
        raise InputError(fault)
    found = Bridge(sides[0], sides[1], *(filed_curves(side.results) for side in sides))
    parts = [found.of_portfolio(name) for name in found.stages]
    if all(is_whole_bank(side.results) for side in sides):
        parts.append(found.of_bank())
    warn([*found.notes, *(note for side in sides for note in side.notes.values())])
    return pd.concat(parts, ignore_index=True).astype({"year_old": "Int64", "year_new": "Int64"})


class Bridge:
    """Between the filed cells of two sets of results."""

    def __init__(
        self,
        old: RiskWeights,
        new: RiskWeights,
        before: Mapping[str, Curve],
        after: Mapping[str, Curve],
    ) -> None:
        self.old, self.new, self.before, self.after = old, new, before, after
        self.notes: list[str] = []
        if not (names := sorted({*before, *after})):
            raise InputError(NO_RESULT)
        self.stages = {name: self._stages(name) for name in tracked(names, len(names))}
        """By portfolio: its position at the start, and after each cause."""

    def of_portfolio(self, name: str) -> pd.DataFrame:
        """One that only one side has is all volume, and has no PD or weight on the other side."""
        stages, old, new = self.stages[name], self.before.get(name), self.after.get(name)
        in_money = any(stage and stage.in_money for stage in stages)
        nothing = np.array([np.nan, np.nan, 0.0 if in_money else np.nan])
        figures = np.array([stage.figures() if stage else nothing for stage in stages])
        keys: dict[str, Any] = {"portfolio": name, "level": PORTFOLIO}
        years = {"year_old": old.year if old else np.nan, "year_new": new.year if new else np.nan}
        return _steps(keys, figures).assign(**years)

    def of_bank(self) -> pd.DataFrame:
        by_stage = zip(*self.stages.values(), strict=True)
        figures = np.array([bank_figures(filter(None, stage)) for stage in by_stage])
        return _steps({"portfolio": None, "level": BANK}, figures)

    def _stages(self, name: str) -> list[Position | None]:
        old, new = self.before.get(name), self.after.get(name)
        for curve in (curve for curve in (old, new) if curve and not curve.usable):
            self.notes.append(f"{curve.name} has no PDs, so nor has the bank; {curve.why_unusable}")
        first = Position.of(old, self.old) if old else None
        last = Position.of(new, self.new) if new else None
        if not (old and new and first and last):
            self.notes.append(f"{name} is only in the {OLD if old else NEW} results")
            return [first] * len(CAUSES) + [last]
        pds = _on_grades_of(old, new.grades, new["pd_final"], new.pools_grades)
        data = replace(first, pds=self._after_data(old, new, pds))
        settings = replace(data, pds=pds)
        terms = replace(settings, terms=last.terms)
        # A portfolio that has run off has no mix of its own.
        mix = replace(last, size=first.size, in_money=first.in_money) if last.size else terms
        if first.in_money != last.in_money:
            self.notes.append(
                "only one side has exposures, so mix includes the change between weighing by "
                "obligors and by exposure, and the RWA has no steps"
            )
            data, settings, terms, mix = (
                replace(stage, in_money=False) for stage in (data, settings, terms, mix)
            )
        return [first, data, settings, terms, mix, last]

    def _after_data(self, old: Curve, new: Curve, final: Array) -> Array:
        """The PDs of the old grades, from the old settings and overrides on the new counts."""
        before, after = self.old.results, self.new.results
        if not (old.usable and new.usable) or _recipe(old, before) == _recipe(new, after):
            return final
        then, now = stored_cell(before, old), stored_cell(after, new)
        assert after.job
        counts = window_counts(then.method, after.job.portfolios[new.portfolio], new.year)
        if identity.cell_data(counts) == identity.cell_data(then.counts):
            return old["pd_final"]
        try:
            then.method.check_grades({new.portfolio: list(counts.grades)})
            # With the new cell's random numbers, the noise between it and this one is least.
            pds = final_pds(recompute(replace(now, method=then.method, counts=counts)), old)
        except ValueError as error:
            self.notes.append(
                f"{new.name}: the old settings do not work on the new counts ({error}), so the "
                "step of the data includes that of the settings"
            )
            return final
        return _on_grades_of(old, counts.grades, pds, old.pools_grades)


def _recipe(curve: Curve, results: Results) -> object:
    """All but the counts that a cell's PDs depend on. A deterministic cell has no seed."""
    parts = identity.cell_settings(results.record, curve.calibration, curve.portfolio)
    adjustments = {key: v for key, v in parts["adjustments"].items() if key != "overrides"}
    return parts["model"], adjustments, curve.sampled and parts["seed"], curve.overridden_pds


def _on_grades_of(old: Curve, grades: Sequence[str], pds: Array, pooled: bool) -> Array:
    """A grade that has gone keeps its old PD, until it leaves with the mix."""
    if pooled:
        return pds.repeat(len(old.grades))
    return np.where(np.isin(old.grades, grades), along(old.grades, grades, pds), old["pd_final"])


def _steps(keys: Mapping[str, Any], figures: Array) -> pd.DataFrame:
    """From the figures at each stage to the two ends and the changes between them."""
    rows = np.vstack([figures[0], np.diff(figures, axis=0), figures[-1]])
    return pd.DataFrame(
        {**keys, "step": [OLD, *CAUSES, NEW]} | dict(zip(FIGURES, rows.T, strict=True))
    )

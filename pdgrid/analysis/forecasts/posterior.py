"""A forecast from the posterior of a long-run calibration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.forecasts.economy import Economy, PortfolioForecast
from pdgrid.analysis.results import Results
from pdgrid.engine.compute.cells import Cell, history_of
from pdgrid.engine.compute.draws import joint_draws
from pdgrid.errors import CellFailure, InputError
from pdgrid.models.cell import Counts
from pdgrid.models.cycle.index import year_list
from pdgrid.models.cycle.method import CycleMethod
from pdgrid.models.cycle.outlook import (
    RUNS,
    Outlook,
    ThroughIndex,
    ThroughOwnFactor,
    point_in_time,
    reliability,
)
from pdgrid.models.cycle.proposal import CycleDraws
from pdgrid.tables.series.macro import (
    check_history,
    extrapolation_notes,
    outside_history,
    unusual_together,
    years_needed,
)

DRAWS, _POOL = 512, 4
"""The draws of each run, and the effective scenarios that a draw is chosen from."""
_NOISE = 2**32 - 2
"""The chunk number of the stream that draws the coefficients and the year's shock."""
_RELIABLE = 0.5
_REMEDY = "calibrate with a `cycle` from `pdgrid cycle PANEL --macro FILE`"


def cycle_draws(cell: Cell, scenarios: int) -> CycleDraws:
    """Equally weighted draws from the posterior of a cell that drew so many scenarios."""
    assert isinstance(cell.method, CycleMethod)
    linked = cell.method.credit_cycle() is not None
    rows = CycleDraws.rows(cell.counts, linked)
    try:
        values = joint_draws(cell, scenarios, RUNS, DRAWS, _POOL, rows)
    except CellFailure as failure:
        raise InputError(str(failure)) from None
    return CycleDraws.of(np.ascontiguousarray(values.reshape(-1, rows).T), cell.counts, linked)


def forecast_through_index(
    results: Results, curves: Sequence[Curve], economy: Economy, level: float
) -> PortfolioForecast:
    """By the regression of the calibration's `cycle`."""
    cell, scenarios, doubts = _last_cell(results, curves)
    assert isinstance(cell.method, CycleMethod)
    cycle, draws, random = cell.method.credit_cycle(), cycle_draws(cell, scenarios), _random(cell)
    assert cycle and cycle.regression
    outlook = ThroughIndex.of(cycle, draws, int(cell.counts.years[-1]), random)
    first, last = cycle.regression.years
    about = {"years": sum(first <= year <= last for year in cycle.index), "target": "index"}
    far = outside_history(economy.history, economy.scenarios.values)
    found = _forecast(cell, draws, outlook, economy, level, far, about, random)
    return found._replace(notes=found.notes + doubts)


def forecast_through_factor(
    results: Results, curves: Sequence[Curve], economy: Economy, level: float
) -> PortfolioForecast:
    """By a regression of the cell's own factor."""
    cell, scenarios, doubts = _last_cell(results, curves)
    whole = history_of(results.counts[cell.portfolio])
    notes, needed = [], years_needed(economy.history.shape[1])
    if _usable(cell.counts, economy).sum() < needed <= _usable(whole, economy).sum():
        cell, scenarios = replace(cell, counts=whole), 0
        notes.append("its window is too short for a regression, so its model is given all years")
    counts, usable = cell.counts, _usable(cell.counts, economy)
    if not counts.defaults.any():
        raise InputError(
            f"there is no default, so the counts say nothing of the economy; {_REMEDY}"
        )
    history = economy.history.loc[counts.years[usable]]
    try:
        notes += check_history(history)
    except InputError as error:
        raise InputError(f"{error}; or {_REMEDY}" if len(history) < needed else error) from None
    if lacking := sorted(set(counts.years.tolist()) - set(economy.history.index)):
        notes.append(f"years left out for want of macroeconomic history: {year_list(lacking)}")
    draws, random = cycle_draws(cell, scenarios), _random(cell)
    if reliability(draws.paths[usable]) < _RELIABLE:
        notes.append(
            "the defaults are too few to tell good years from bad ones, so the slopes are too flat "
            f"and a stress is understated; {_REMEDY}"
        )
    variables = history.to_numpy(float), economy.history.std().to_numpy()
    factor = counts.years[usable], draws.paths[usable], draws.theta
    outlook = ThroughOwnFactor.of(*factor, *variables, random)
    rows = economy.scenarios.values
    far = outside_history(history, rows) | unusual_together(history, rows)
    about = {"years": len(history), "target": "factor"}
    used = economy._replace(history=history)
    found = _forecast(cell, draws, outlook, used, level, far, about, random)
    return found._replace(notes=notes + found.notes + doubts)


def _last_cell(results: Results, curves: Sequence[Curve]) -> tuple[Cell, int, list[str]]:
    """With the scenarios that it drew, and any warning."""
    curve = max(curves, key=lambda curve: curve.year)
    if not curve.usable:
        raise InputError(curve.why_unusable)
    job = results.required_job("forecast from a store")
    doubts = [f"its calibration has a warning: {curve.reason}"] if curve.reason else []
    cell = job.cell(curve.calibration, curve.portfolio, curve.year)
    return cell, int(curve.number("scenarios")), doubts


def _usable(counts: Counts, economy: Economy) -> Any:
    return np.isin(counts.years, economy.history.index) & counts.obligors.any(axis=1)


def _random(cell: Cell) -> np.random.Generator:
    return np.random.default_rng(cell.stream(0, _NOISE))


def _forecast(
    cell: Cell,
    draws: CycleDraws,
    outlook: Outlook,
    economy: Economy,
    level: float,
    far: Any,
    about: dict[str, Any],
    random: np.random.Generator,
) -> PortfolioForecast:
    rows = economy.scenarios.values
    years = rows.index.get_level_values("year").to_numpy()
    pds = point_in_time(draws, outlook, years, rows.to_numpy(float), level, random)
    terms = _terms(outlook, rows, level) | about
    notes = extrapolation_notes(economy.history, rows[far])
    return PortfolioForecast(cell.counts.grades, pds._asdict(), far, terms, notes)


def _terms(outlook: Outlook, rows: pd.DataFrame, level: float) -> dict[str, Any]:
    """The p-value is twice the posterior probability of the less likely sign."""
    coefficients = outlook.line.in_plain_units()
    low, high = np.quantile(coefficients, [(1 - level) / 2, (1 + level) / 2], axis=1)
    positive = (coefficients > 0).mean(axis=1)
    return {
        "kind": ["intercept"] + ["slope"] * rows.shape[1],
        "term": ["all grades", *rows],
        "coefficient": coefficients.mean(axis=1),
        "se": coefficients.std(axis=1),
        "low": low,
        "high": high,
        "p_value": np.maximum(2 * np.minimum(positive, 1 - positive), 1 / coefficients.shape[1]),
    }

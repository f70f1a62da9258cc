"""The records of the tests of a rating scale: its ranking, its order and how full its grades are.

They use no PD's level, so a store has them once for each portfolio, whatever its calibrations.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from pdgrid.analysis.curve import Array
from pdgrid.analysis.statistics import (
    AMBER,
    AMBER_BELOW,
    GREEN,
    GREY,
    RED,
    RED_BELOW,
    traffic_light,
)
from pdgrid.analysis.validation import concentration
from pdgrid.analysis.validation.discrimination import Auc, auc, order_test
from pdgrid.analysis.validation.level_records import Columns, first_reason
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.tested_pds import Pools
from pdgrid.tables.book import NO_YEAR, Portfolio

STABILITY_LIMITS = (0.1, 0.25)
"""The trade's rule of thumb for amber and red. No supervisor sets one."""
_CHANGES = ("auc_change", "concentration_change", "stability_index")
_ONE_GRADE = "there is only one grade"


def scale_records(
    counts: Portfolio, earlier: Portfolio, options: Options, pools: Pools | None = None
) -> Iterator[Columns]:
    """`earlier` holds the initial year. With `pools`, the AUC ranks by PD and not by grade."""
    for grade in counts.grades:
        counts.scale.rank(grade)  # every test below depends on it
    counts, earlier = counts.on(counts.scale.grades), earlier.on(counts.scale.grades)
    rows = np.flatnonzero(np.isin(counts.years, options.years or counts.years))
    years, obligors, defaults = counts.years[rows], counts.obligors[rows], counts.defaults[rows]
    yearly = {"grade": np.full(len(rows), None), "first_year": years, "year": years}
    yearly |= {"obligors": obligors.sum(axis=1), "defaults": defaults.sum(axis=1)}
    starts = np.flatnonzero(earlier.obligors.any(axis=1))
    if options.initial_year is not None:
        starts = starts[earlier.years[starts] == options.initial_year]
    areas = [_auc(counts, row, pools) for row in rows.tolist()]
    firsts = ((earlier.years[row], _auc(earlier, row, pools).value) for row in starts.tolist())
    initial = next((first for first in firsts if first[1] >= 0), (np.nan, np.nan))
    if options.initial_auc is not None:
        initial = np.nan, options.initial_auc
    partial = (earlier.present[-1] & ~counts.present.any(axis=0)).any()
    for part in (*_of_auc(years, areas, *initial), *_of_spread(counts, rows, earlier, starts[:1])):
        if partial and part["test"] in _CHANGES:
            part = {"test": part["test"], "reason": "the test data have no rows for some grades"}
        yield {"portfolio": counts.name} | yearly | part
    span = {"portfolio": counts.name, "first_year": years[0], "year": years[-1], "test": "order"}
    for part in _of_order(counts.grades, obligors, defaults):
        yield span | part


def _auc(counts: Portfolio, row: int, pools: Pools | None) -> Auc:
    if pools is None:
        return auc(counts.obligors[row], counts.defaults[row])
    pools = pools.where(pools.year == row)
    rank = np.unique(pools.pd, return_inverse=True)[1]
    return auc(np.bincount(rank, pools.obligors), np.bincount(rank, pools.defaults))


def _ranked(p_value: Array, p_distinct: Array) -> Columns:
    """A ranking that the data do not contradict is green only if they confirm it."""
    light = traffic_light(p_value)
    light[(light == GREEN) & (p_distinct >= AMBER_BELOW)] = GREY
    return {"p_value": p_value, "p_distinct": p_distinct, "light": light}


def _of_auc(years: Array, areas: list[Auc], start: float, initial: float) -> Iterator[Columns]:
    area, variance, worse, better, reason = map(np.array, zip(*areas, strict=True))
    columns = {"test": "auc", "statistic": area, "variance": variance} | _ranked(worse, better)
    unclear = columns["light"] == GREY, "the ranking cannot be told from chance"
    yield columns | {"reason": first_reason(unclear, (True, reason))}
    reason = first_reason(
        (reason != "", reason),
        (np.isnan(initial), "the initial year has no AUC"),
        (years <= start, "there is no earlier AUC to compare with"),
        (np.isnan(variance), "the AUC's variance needs two defaults and two survivors"),
        (variance < 1e-20, "the AUC's variance is zero"),
    )
    z = (initial - area) / np.sqrt(np.where(reason == "", variance, np.nan))
    columns = {"test": "auc_change", "variance": variance, "initial": initial}
    yield columns | {"initial_year": start} | _of_z(z, reason)


def _of_z(z: Array, reason: Array) -> Columns:
    p = ndtr(-(z := np.where(reason == "", z, np.nan)))
    return {"statistic": z, "p_value": p, "light": traffic_light(p), "reason": reason}


def _of_spread(
    counts: Portfolio, rows: Array, earlier: Portfolio, start: Array
) -> Iterator[Columns]:
    obligors, initial = counts.obligors[rows], earlier.obligors[start].sum(axis=0)
    grades = _known_grades(counts, earlier)[rows]
    empty = ~obligors.any(axis=1), "there are no obligors"
    alone = grades.sum(axis=1) < 2, _ONE_GRADE
    exposures = obligors * np.nan if counts.ead is None else counts.ead[rows]
    yield {
        "test": "herfindahl",
        "statistic": concentration.herfindahl(obligors, grades),
        "cv": concentration.variation(obligors, grades),
        "by_exposure": concentration.herfindahl(exposures, grades),
        "reason": first_reason(alone, empty, (True, "a measure without a threshold")),
    }
    shared = {"initial_year": earlier.years[start[0]] if len(start) else np.nan}
    reason = first_reason(
        alone,
        empty,
        (not len(start), "the initial year has no obligors"),
        (counts.years[rows] <= shared["initial_year"], "there is no earlier year to compare with"),
    )
    z = concentration.concentration_change(obligors, initial, grades)
    even = first_reason((reason != "", reason), (np.isnan(z), "all grades are equally full"))
    cvs = {"cv": concentration.variation(obligors, grades)}
    cvs["initial"] = concentration.variation(initial, grades)
    yield shared | {"test": "concentration_change"} | cvs | _of_z(z, even)
    index = np.where(reason == "", concentration.stability_index(obligors, initial), np.nan)
    p_value = np.where(reason == "", concentration.same_mix_test(obligors, initial), np.nan)
    yield shared | {"test": "stability_index"} | _of_stability(index, p_value, reason)


def _known_grades(counts: Portfolio, earlier: Portfolio) -> Array:
    """For each year, which grades the scale had: all declared ones, or those seen by then."""
    years = np.where(counts.years == NO_YEAR, np.inf, counts.years)[:, None]
    seen = ((years >= own.years) @ own.present for own in (counts, earlier))
    return np.asarray(next(seen) | next(seen) | counts.scale.declared)


def _of_stability(index: Array, p_value: Array, reason: Array) -> Columns:
    """A shift must be both large and beyond chance, which alone moves a small book far."""
    by_size = np.digitize(index, STABILITY_LIMITS)
    by_chance = 2 - np.digitize(p_value, (RED_BELOW, AMBER_BELOW))
    light = np.array([GREEN, AMBER, RED], object)[np.minimum(by_size, by_chance)]
    light[np.isnan(index)] = None
    small = by_chance < by_size, "with so few obligors, chance can explain an index of this size"
    reason = first_reason((reason != "", reason), small)
    return {"statistic": index, "p_value": p_value, "light": light, "reason": reason}


def _of_order(grades: Sequence[str], obligors: Array, defaults: Array) -> Iterator[Columns]:
    """A record for each pair of neighbours, and one for the scale with Bonferroni's p-value."""
    filled = obligors.any(axis=0)
    names, n, d = np.array(grades, object)[filled], obligors.sum(axis=0), defaults.sum(axis=0)
    whole = {"grade": np.array([None]), "obligors": n.sum(), "defaults": d.sum()}
    if len(names) < 2 or not d.any():
        yield whole | {"reason": _ONE_GRADE if len(names) < 2 else "there are no defaults"}
        return
    z, p_value, p_distinct = order_test(obligors[:, filled], defaults[:, filled])
    pairs = {"grade": names[1:], "better_grade": names[:-1], "statistic": z}
    pairs |= {
        "obligors": n[filled][1:] + n[filled][:-1],
        "defaults": d[filled][1:] + d[filled][:-1],
    }
    pairs |= _ranked(p_value, p_distinct)
    unclear = pairs["light"] == GREY
    yield pairs | {
        "reason": first_reason(
            (pairs["defaults"] == 0, "neither grade has a default"),
            (unclear, "the data cannot tell the two grades apart"),
        )
    }
    least = np.minimum(p_value.min(keepdims=True) * max(np.isfinite(z).sum(), 1), 1)
    whole |= _ranked(least, p_distinct.max(keepdims=True))
    reason = f"{unclear.sum()} of {len(z)} pairs of neighbours cannot be told apart"
    yield whole | {"reason": reason if unclear.any() else ""}

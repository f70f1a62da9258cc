"""The records of the tests of a rating scale: its ranking, its order and how full its grades are.

They use no PD's level, so a store has them once for each portfolio, whatever its calibrations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from pdgrid.analysis.curve import Array
from pdgrid.analysis.statistics import AMBER, AMBER_BELOW, GREEN, GREY, RED, traffic_light
from pdgrid.analysis.validation import concentration
from pdgrid.analysis.validation.discrimination import Auc, auc, order_test
from pdgrid.analysis.validation.level_records import Columns, first_reason
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.tested_pds import Pools
from pdgrid.tables.book import Portfolio

STABILITY_LIMITS = (0.1, 0.25)
"""The trade's rule of thumb for amber and red. No supervisor sets one."""
_CHANGES = ("auc_change", "concentration_change", "stability_index")
_ONE_GRADE = "there is only one grade"


def on_scale(counts: Portfolio, grades: Sequence[str]) -> Portfolio:
    """With a column for each of `grades`, and then for any others that it has."""
    scale = tuple(dict.fromkeys([*grades, *counts.grades]))
    columns = [counts.grades.index(g) if g in counts.grades else -1 for g in scale]
    tables: dict[str, Any] = {
        name: np.pad(table, ((0, 0), (0, 1)))[:, columns]
        for name in ("obligors", "defaults", "present", "ead")
        if (table := getattr(counts, name)) is not None
    }
    return replace(counts, grades=scale, **tables)


def scale_records(
    counts: Portfolio, earlier: Portfolio, options: Options, pools: Pools | None = None
) -> Iterator[Columns]:
    """`earlier` holds the initial year, on the same scale. With `pools`, the AUC ranks by PD."""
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
    if len(counts.grades) < 2:
        tests = "herfindahl", "concentration_change", "stability_index"
        yield from ({"test": test, "reason": _ONE_GRADE} for test in tests)
        return
    obligors, initial = counts.obligors[rows], earlier.obligors[start].sum(axis=0)
    empty = ~obligors.any(axis=1), "there are no obligors"
    yield {
        "test": "herfindahl",
        "statistic": concentration.herfindahl(obligors),
        "cv": concentration.variation(obligors),
        "by_exposure": np.nan if counts.ead is None else concentration.herfindahl(counts.ead[rows]),
        "reason": first_reason(empty, (True, "a measure without a threshold")),
    }
    shared = {"initial_year": earlier.years[start[0]] if len(start) else np.nan}
    reason = first_reason(
        empty,
        (not len(start), "the initial year has no obligors"),
        (counts.years[rows] <= shared["initial_year"], "there is no earlier year to compare with"),
    )
    z = concentration.concentration_change(obligors, initial)
    even = first_reason((reason != "", reason), (np.isnan(z), "all grades are equally full"))
    cvs = {"cv": concentration.variation(obligors), "initial": concentration.variation(initial)}
    yield shared | {"test": "concentration_change"} | cvs | _of_z(z, even)
    index = np.where(reason == "", concentration.stability_index(obligors, initial), np.nan)
    light = np.array([GREEN, AMBER, RED, None])[np.digitize(index, (*STABILITY_LIMITS, np.inf))]
    yield shared | {"test": "stability_index", "statistic": index, "light": light, "reason": reason}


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
    reason = f"{unclear.sum()} of {len(z)} pairs of neighbours cannot be told apart"
    yield (
        whole
        | _ranked(least, p_distinct.max(keepdims=True))
        | {"reason": reason * int(unclear.any())}
    )

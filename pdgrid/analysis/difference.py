"""What moved between two sets of results, and why."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import STEPS, Curve
from pdgrid.analysis.filing.capital import RiskWeights
from pdgrid.analysis.filing.filed import counterpart, filed_calibration, filed_curves
from pdgrid.analysis.filters import Names, Years, check_years, chosen, listed_years, only_grades
from pdgrid.analysis.lifetime import changes
from pdgrid.analysis.lifetime.stored import LifetimeCurves
from pdgrid.analysis.results import NO_RESULT, Results, Source, results_of
from pdgrid.analysis.tidy import KEYS, drop_unused_confidence, keys_of
from pdgrid.errors import InputError, and_more
from pdgrid.models.by_portfolio import settings_for
from pdgrid.models.cell import Counts
from pdgrid.store import identity
from pdgrid.tables import ReadOptions

SAME, NOISE, MOVED = "same", "noise", "moved"
ADDED, REMOVED, NOT_COMPARED = "added", "removed", "not compared"
NOISE_ERRORS = 4.0
"""A change of up to this many combined standard errors is noise."""
QUADRATURE_ERROR = 5e-4
"""The relative error allowed to the deterministic engine, whose stored standard error is 0."""

_SIDES = ("old", "new")
_OF_EACH_SIDE = ("pd_se", "pd_final_se", "obligors", "defaults", "status", "reason")
_COLUMNS = [
    *KEYS,
    *("verdict", "cause", "pd_old", "pd_new", "pd_change", "pd_change_se"),
    *("pd_final_old", "pd_final_new", "pd_final_change", "pd_final_change_se"),
    *(f"{name}_{side}" for name in _OF_EACH_SIDE for side in _SIDES),
    *(f"{name}_{side}" for name in ("pd_estimate", "pd_estimate_se", "year") for side in _SIDES),
    *(f"from_{step}" for step in STEPS),
    *("restated", "pd_median_old", "pd_median_new"),
]
_OF_OVERRIDES = ["override_reason_old", "override_reason_new"]
Key = tuple[str, str, int, float | None]


def diff(
    old: Source,
    new: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    latest: bool = False,
) -> pd.DataFrame:
    """What moved between two sets of results, by how much, and why.

    Parameters
    ----------
    old, new
        Stores, their opened trees or results of `calibrate`.
    calibration, portfolio, year, grade
        One or several to keep. By default, all.
    latest
        Pair each portfolio's last cells, whatever their years. Otherwise cells of one year pair.

    Returns
    -------
    pandas.DataFrame
        One record for each grade of each cell on either side. `from_estimate`, `from_scaling`,
        `from_margin`, `from_floor` and `from_override` add up to `pd_final_change`. `verdict` is
        same, noise, moved, added, removed or not compared. `cause` says which of the cell's data,
        scale, settings, overrides, seed and library versions differ, and `restated` whether the
        counts of a year that both cells use differ. `pd_median_old` and `pd_median_new` are given
        where the estimate is the mean of `joint` or `smooth`. `attrs["changes"]` lists the changes
        to the job.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = pd.read_csv("jobs/sp-cerep-2000-2025.csv")
    >>> keys = {"method": "independent", "window": "all", "floor": 0.0005}
    >>> old = pdgrid.calibrate(counts[counts["year"] < 2025], **keys)
    >>> new = pdgrid.calibrate(counts, **keys)
    >>> changes = pdgrid.diff(old, new, grade="B", latest=True)
    >>> changes[["grade", "year_old", "year_new", "from_estimate", "pd_final_change"]].round(5)
      grade  year_old  year_new  from_estimate  pd_final_change
    0     B      2024      2025       -0.00049         -0.00049
    """
    if latest and listed_years(year):
        raise InputError("--latest chooses the years itself; leave out --year")
    sides = results_of(old), results_of(new)
    renamed = _renamed(*sides)
    known = {dim: sides[1].labels(dim) + sides[0].labels(dim) for dim in ("year", "grade")}
    names = chosen("calibration", calibration, [*sides[1].groups, *sides[0].groups])
    portfolios = chosen("portfolio", portfolio, sides[1].portfolios + sides[0].portfolios)
    check_years(years := listed_years(year), known["year"])
    grades = frozenset(chosen("grade", grade, known["grade"]))

    def curves(side: Results) -> dict[Key, Curve]:
        """A name that one side lacks is no error: it was added or removed."""
        groups = {name: group for name, group in side.groups.items() if renamed or name in names}
        own = tuple(set(portfolios) & set(side.portfolios))
        side = replace(side, groups=groups, portfolios=own, years=frozenset(years) or side.years)
        return _by_key(side, renamed, latest) if groups and own else {}

    before, after = map(curves, sides)
    keys = sorted(after | before, key=lambda key: key[:3])
    frame = _frame(((key[0], before.get(key), after.get(key)) for key in keys), sides)
    if (frame := only_grades(frame, grades)).empty:
        raise InputError(NO_RESULT)
    frame.attrs["changes"] = list(_changes(*sides, renamed))
    return frame


class Previous:
    """The last cells of earlier results, to be set beside later curves one at a time."""

    def __init__(self, old: Results, new: Results) -> None:
        self.sides, renamed = (old, new), _renamed(old, new)
        self.curves = _by_key(old, renamed, latest=True)
        self.filed = filed_curves(counterpart(old, new))
        self.weights = RiskWeights(old)
        self.changes = list(_changes(old, new, renamed))

    def of(self, curve: Curve) -> Curve | None:
        """What is to be filed is set beside what was filed, whatever the two are called."""
        filed, alike = (
            self.filed.get(curve.portfolio),
            self.curves.get(_key(curve, {}, latest=True)),
        )
        if curve.calibration != filed_calibration(self.sides[1], curve.portfolio):
            return alike
        return alike if alike and filed and alike.calibration == filed.calibration else filed

    def records(self, curve: Curve) -> pd.DataFrame:
        return _frame([(curve.calibration, self.of(curve), curve)], self.sides)


def _frame(
    pairs: Iterable[tuple[str, Curve | None, Curve | None]], sides: tuple[Results, Results]
) -> pd.DataFrame:
    rows = []
    for calibration, old, new in pairs:
        shared = {"calibration": calibration} | _cause((old, new), sides)
        pair = zip((old, new), sides, strict=True)
        stored = (LifetimeCurves.of(cell, side) if cell else None for cell, side in pair)
        curves = changes.largest_changes(*stored)
        rows += [_with_lifetime(row, curves) | shared for row in _records(old, new)]
    counts = [f"{name}_{side}" for name in ("obligors", "defaults", "year") for side in _SIDES]
    overridden = any(name in row for row in rows for name in _OF_OVERRIDES)
    columns = _COLUMNS + _OF_OVERRIDES if overridden else _COLUMNS
    if any("horizon" in row for row in rows):
        columns = columns + changes.COLUMNS
    frame = pd.DataFrame(rows, columns=columns)
    return drop_unused_confidence(frame.astype(dict.fromkeys(counts, "Int64")))


def _with_lifetime(row: dict[str, Any], curves: Mapping[str, Any]) -> dict[str, Any]:
    """A grade has also moved if its lifetime curves have."""
    row = row | curves.get(row["grade"], {})
    if (change := abs(row.get("cumulative_mean_change", 0))) and row["verdict"] != MOVED:
        row["verdict"] = (
            MOVED if change > NOISE_ERRORS * row["cumulative_mean_change_se"] else NOISE
        )
    return row


def last_years_differ(frame: pd.DataFrame) -> bool:
    """Whether some calibration of a portfolio ends in different years on the two sides."""
    last = frame.groupby(["calibration", "portfolio"])[["year_old", "year_new"]].max()
    return bool((last["year_old"] != last["year_new"]).any())


def _renamed(old: Results, new: Results) -> dict[str, str]:
    """Where each side has one calibration, they are compared whatever their names."""
    alone = len(old.groups) == len(new.groups) == 1 and old.groups.keys() != new.groups.keys()
    return dict(zip(old.groups, new.groups, strict=True)) if alone else {}


def _by_key(results: Results, renamed: Mapping[str, str], latest: bool) -> dict[Key, Curve]:
    curves = (results.as_of() if latest else results).curves(required=False)
    return {_key(curve, renamed, latest): curve for curve in curves}


def _key(curve: Curve, renamed: Mapping[str, str], latest: bool) -> Key:
    """A single confidence level is a setting like any other; only a list tells curves apart."""
    several = isinstance(getattr(curve.method, "confidence", None), tuple)
    name = renamed.get(curve.calibration, curve.calibration)
    return name, curve.portfolio, 0 if latest else curve.year, curve.confidence if several else None


def _records(old: Curve | None, new: Curve | None) -> Iterator[dict[str, Any]]:
    latest = new or old
    assert latest is not None
    sides = [_by_grade(curve) if curve else {} for curve in (old, new)]
    for grade in sides[1] | sides[0]:
        row = keys_of(latest) | {"grade": grade}
        for side, values in zip(_SIDES, sides, strict=True):
            row |= {f"{name}_{side}": value for name, value in values.get(grade, {}).items()}
        if old is None or grade not in sides[0]:
            yield row | {"verdict": ADDED}
        elif new is None or grade not in sides[1]:
            yield row | {"verdict": REMOVED}
        elif old.usable and new.usable:
            yield row | _compare(row, old.sampled != new.sampled)
        else:
            yield row | {"verdict": NOT_COMPARED}


def _by_grade(curve: Curve) -> dict[str, dict[str, Any]]:
    columns = {name: curve[name] for name in ("pd", "pd_final", "obligors", "defaults")}
    columns |= (
        {"pd_estimate": curve.estimate}
        | curve.median_beside("pd_median")
        | curve.override_columns()
    )
    columns |= {f"{step}_se": curve.error_of(step) for step in ("pd", "pd_estimate", "pd_final")}
    columns |= zip(STEPS, np.diff([*curve.steps().values()], axis=0, prepend=0), strict=True)
    cell = {"year": curve.year, "status": curve.status, "reason": curve.reason}
    return {
        grade: cell | {name: values[g] for name, values in columns.items()}
        for g, grade in enumerate(curve.grades)
    }


def _compare(row: Mapping[str, Any], engines_differ: bool) -> dict[str, Any]:
    columns = {f"from_{step}": row[f"{step}_new"] - row[f"{step}_old"] for step in STEPS}
    verdicts = {SAME}
    for step in ("pd", "pd_final"):
        old, new = row[f"{step}_old"], row[f"{step}_new"]
        error = np.hypot(row[f"{step}_se_old"], row[f"{step}_se_new"])
        allowed = NOISE_ERRORS * error + old * (QUADRATURE_ERROR if engines_differ else 1e-9)
        columns |= {f"{step}_change": new - old, f"{step}_change_se": error}
        if new != old:
            verdicts.add(MOVED if abs(new - old) > allowed else NOISE)
    return columns | {"verdict": next(v for v in (MOVED, NOISE, SAME) if v in verdicts)}


def _cause(
    curves: tuple[Curve | None, Curve | None], sides: tuple[Results, Results]
) -> dict[str, Any]:
    old, new = curves
    if old is None or new is None:
        return {"cause": "", "restated": False}
    pairs = zip((old, new), sides, strict=True)
    parts = set(identity.differing(*(_identity(curve, side) for curve, side in pairs)))
    restated = _restated(old, new, sides)
    data = restated or old.year != new.year
    # A cell's grades also follow from its counts and its method.
    rescaled = sides[0].scales[old.portfolio] != sides[1].scales[new.portfolio]
    causes = {
        "data": data,
        "moves": "moves" in parts and not (data or "model" in parts),
        "scale": "scale" in parts and (rescaled or not (data or "model" in parts)),
        "settings": parts & {"model", "adjustments"},
        "override": old.overridden_pds != new.overridden_pds,
        "seed": "seed" in parts and old.sampled and new.sampled,
        "versions": "code" in parts,
    }
    return {"cause": ", ".join(name for name in causes if causes[name]), "restated": restated}


def _identity(curve: Curve, results: Results) -> identity.Identity:
    """Without the yearly counts, the window's totals stand in for them."""
    if results.job:
        counts = results.job.cell(curve.calibration, curve.portfolio, curve.year).counts
    else:
        totals = curve["obligors"][None], curve["defaults"][None]
        counts = Counts(np.array([curve.year]), curve.grades, *totals)
    settings = identity.cell_settings(results.record, curve.calibration, curve.portfolio)
    return settings | identity.cell_data(counts)


def _restated(old: Curve, new: Curve, sides: tuple[Results, Results]) -> bool:
    """Whether the counts differ in the years of both windows. A wider window is a setting."""

    def rows(results: Results) -> set[tuple[Any, ...]]:
        p = results.counts[old.portfolio]
        shared = np.array([old.in_window(y) and new.in_window(y) for y in p.years.tolist()])
        return {
            (p.years[row], p.grades[g], p.obligors[row, g], p.defaults[row, g])
            for row, g in np.argwhere(p.present & shared[:, None]).tolist()
        }

    if sides[0].book and sides[1].book:
        return rows(sides[0]) != rows(sides[1])
    if (old.year, old.method.window) != (new.year, new.method.window):
        return False
    totals = ({*zip(c.grades, c["obligors"], c["defaults"], strict=True)} for c in (old, new))
    return next(totals) != next(totals)


def _changes(old: Results, new: Results, renamed: Mapping[str, str]) -> Iterator[str]:
    """The differences between the two jobs, in words."""
    parts = identity.changed_parts(old.record, new.record)
    if data := [identity.PARTS[part] for part in ("counts", "moves", "exposures") if part in parts]:
        yield f"data: {' and '.join(data)} differ"
    scales = [(name, scale, new.scales.get(name, scale)) for name, scale in old.scales.items()]
    if "scale" in parts and (changed := [scale for scale in scales if scale[1] != scale[2]]):
        names = and_more([name for name, _, _ in changed])
        yield f"scale of {names}: {changed[0][1]} -> {changed[0][2]}"
    before, after = old.record["job"], new.record["job"]
    keys = [key for key in (*ReadOptions.model_fields, "seed") if key in before and key in after]
    shared = ({key: job[key] for key in keys if key != "grades"} for job in (before, after))
    yield from _differences("", *shared)
    yield from (f"calibration {a} is compared with {b}" for a, b in renamed.items())
    settings = {renamed.get(name, name): keys for name, keys in before["calibration"].items()}
    for name in settings | after["calibration"]:
        if name in settings and name in after["calibration"]:
            yield from _of_calibration(name, settings[name], after["calibration"][name])
        else:
            yield f"calibration {name} was {REMOVED if name in settings else ADDED}"
    terms = ((job.get("capital") or {}) | {"exposures": None} for job in (before, after))
    yield from _differences("capital.", *terms)
    yield from _differences("version of ", old.record["versions"], new.record["versions"])


def _of_calibration(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """A portfolio's keys are compared with those that it had, inherited ones included."""
    shared = list(_differences("", {**old, "portfolio": None}, {**new, "portfolio": None}))
    yield from (f"calibration.{name}.{line}" for line in shared)
    for owner in old.get("portfolio", {}) | new.get("portfolio", {}):
        own = _differences("", settings_for(old, owner), settings_for(new, owner))
        prefix = f"calibration.{name}.portfolio.{owner}"
        yield from (f"{prefix}.{line}" for line in own if line not in shared)


def _differences(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if (
            f"{prefix}{key}".endswith(("lifetime.migrations", "macro_scenarios"))
            and before != after
        ):
            what = "changed" if before and after else f"was {REMOVED if before else ADDED}"
            yield f"{prefix}{key}: the table {what}"
        elif isinstance(before, dict | None) and isinstance(after, dict | None):
            yield from _differences(f"{prefix}{key}.", before or {}, after or {})
        elif before != after:
            texts = ("not set" if value is None else value for value in (before, after))
            yield f"{prefix}{key}: " + " -> ".join(map(str, texts))

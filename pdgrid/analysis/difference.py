"""What moved between two sets of results, and why."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import STEPS, Curve
from pdgrid.analysis.results import Names, Results, Source, Years, listed_years, results_of
from pdgrid.analysis.tidy import KEYS, drop_unused_confidence, keys_of
from pdgrid.errors import InputError
from pdgrid.store.record import NUMERICAL, differences
from pdgrid.tables.book import Portfolio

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
        `from_margin` and `from_floor` add up to `pd_final_change`. `verdict` is same, noise, moved,
        added, removed or not compared. `cause` says which of the cell's data, settings, seed and
        library versions differ, and `restated` whether the counts of a year that both cells use
        differ. `pd_median_old` and `pd_median_new` are given where the estimate is the mean of
        `joint` or `smooth`. `attrs["changes"]` lists the changes to the job.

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
    wanted = {"calibration": calibration, "portfolio": portfolio, "year": year, "grade": grade}
    if renamed:  # either name chooses the pair
        _narrow(sides, {"calibration": wanted.pop("calibration")})
    before, after = (
        _by_key(
            (side.last_years() if latest else side).curves(required=False) if side else (),
            renamed,
            latest,
        )
        for side in _narrow(sides, wanted)
    )
    if not (before or after):
        raise InputError("there is no result for this choice of portfolio, year and grade")
    keys = sorted(after | before, key=lambda key: key[:3])
    frame = _frame(((key[0], before.get(key), after.get(key)) for key in keys), sides)
    frame.attrs["changes"] = list(_changes(*sides, renamed))
    return frame


class Previous:
    """The last cells of earlier results, to be set beside later curves one at a time."""

    def __init__(self, old: Results, new: Results) -> None:
        self.sides, renamed = (old, new), _renamed(old, new)
        self.curves = _by_key(old.last_years().curves(required=False), renamed, latest=True)
        self.changes = list(_changes(old, new, renamed))

    def of(self, curve: Curve) -> Curve | None:
        return self.curves.get(_key(curve, {}, latest=True))

    def records(self, curve: Curve) -> pd.DataFrame:
        return _frame([(curve.calibration, self.of(curve), curve)], self.sides)


def _frame(
    pairs: Iterable[tuple[str, Curve | None, Curve | None]], sides: tuple[Results, Results]
) -> pd.DataFrame:
    rows = []
    for calibration, old, new in pairs:
        shared = {"calibration": calibration} | _cause((old, new), sides)
        rows += [row | shared for row in _records(old, new)]
    counts = [f"{name}_{side}" for name in ("obligors", "defaults", "year") for side in _SIDES]
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(counts, "Int64"))
    return drop_unused_confidence(frame)


def last_years_differ(frame: pd.DataFrame) -> bool:
    """Whether some calibration of a portfolio ends in different years on the two sides."""
    last = frame.groupby(["calibration", "portfolio"])[["year_old", "year_new"]].max()
    return bool((last["year_old"] != last["year_new"]).any())


def _renamed(old: Results, new: Results) -> dict[str, str]:
    """Where each side has one calibration, they are compared whatever their names."""
    alone = len(old.groups) == len(new.groups) == 1 and old.groups.keys() != new.groups.keys()
    return dict(zip(old.groups, new.groups, strict=True)) if alone else {}


def _narrow(sides: tuple[Results, Results], wanted: Mapping[str, Any]) -> list[Results | None]:
    """Apply the filters. A name that one side lacks is no error: it was added or removed."""
    narrowed: list[Results | None] = list(sides)
    for kind, value in wanted.items():
        names: Any = listed_years(value) if kind == "year" else np.atleast_1d(value or []).tolist()
        known = [[name for name in names if _has(side, kind, name)] for side in sides]
        for name in names:
            if name not in known[0] + known[1]:
                sides[1].select(**{kind: name})
        for index, side in enumerate(narrowed if names else ()):
            own: Any = [name for name in known[index] if side and _has(side, kind, name)]
            narrowed[index] = side.select(**{kind: own}) if side and own else None
    return narrowed


def _has(results: Results, kind: str, name: Any) -> bool:
    if kind == "calibration":
        return name in results.groups
    label = name if kind == "year" else str(name)
    return any(label in group[kind].values.tolist() for group in results.groups.values())


def _by_key(curves: Iterable[Curve], renamed: Mapping[str, str], latest: bool) -> dict[Key, Curve]:
    """Curves come in the order of their years, so without the year in the key the last stays."""
    return {_key(curve, renamed, latest): curve for curve in curves}


def _key(curve: Curve, renamed: Mapping[str, str], latest: bool) -> Key:
    """A single confidence level is a setting like any other; only a list tells curves apart."""
    level = curve.confidence if isinstance(curve.settings.get("confidence"), list) else None
    name = renamed.get(curve.calibration, curve.calibration)
    return name, curve.portfolio, 0 if latest else curve.year, level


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
    columns |= {"pd_estimate": curve.estimate} | curve.median_beside("pd_median")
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
    restated = _data_differ(old, new, [side.counts.get(old.portfolio) for side in sides])
    records = [side.record for side in sides]
    reseeded = records[0]["job"]["seed"] != records[1]["job"]["seed"]
    differs = {
        "data": restated or old.year != new.year,
        "settings": old.settings != new.settings,
        "seed": (reseeded or old.calibration != new.calibration) and old.sampled and new.sampled,
        "versions": differences(records[0]["versions"], records[1]["versions"], NUMERICAL),
    }
    return {
        "cause": ", ".join(name for name, found in differs.items() if found),
        "restated": restated,
    }


def _data_differ(old: Curve, new: Curve, portfolios: list[Portfolio | None]) -> bool:
    """Whether the counts differ in the years of both windows; a wider window is a setting."""
    if portfolios[0] is None or portfolios[1] is None:
        totals = [[c.grades, c["obligors"].tolist(), c["defaults"].tolist()] for c in (old, new)]
        alike = old.settings["window"] == new.settings["window"] and old.year == new.year
        return alike and totals[0] != totals[1]

    def counts(p: Portfolio) -> list[tuple[Any, ...]]:
        rows = [r for r, y in enumerate(p.years.tolist()) if old.in_window(y) and new.in_window(y)]
        return [
            (p.years[row], p.grades[g], p.obligors[row, g], p.defaults[row, g])
            for row in rows
            for g in np.flatnonzero(p.present[row])
        ]

    return counts(portfolios[0]) != counts(portfolios[1])


def _changes(old: Results, new: Results, renamed: Mapping[str, str]) -> Iterator[str]:
    """The differences between the two jobs, in words."""
    if old.record["input_hash"] != new.record["input_hash"]:
        yield "data: the counts, the exposures or the grade order differ"
    before, after = old.record["job"], new.record["job"]
    yield from _differences("", {"seed": before["seed"]}, {"seed": after["seed"]})
    yield from (f"calibration {a} is compared with {b}" for a, b in renamed.items())
    settings = {renamed.get(name, name): keys for name, keys in before["calibration"].items()}
    for name in settings | after["calibration"]:
        if name in settings and name in after["calibration"]:
            yield from _differences(
                f"calibration.{name}.", settings[name], after["calibration"][name]
            )
        else:
            yield f"calibration {name} was {REMOVED if name in settings else ADDED}"
    yield from _differences("capital.", before.get("capital") or {}, after.get("capital") or {})
    yield from _differences("version of ", old.record["versions"], new.record["versions"])


def _differences(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if isinstance(before, dict | None) and isinstance(after, dict | None):
            yield from _differences(f"{prefix}{key}.", before or {}, after or {})
        elif before != after:
            texts = ("not set" if value is None else value for value in (before, after))
            yield f"{prefix}{key}: " + " -> ".join(map(str, texts))

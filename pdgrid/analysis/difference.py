"""What moved between two sets of results, and why."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Curve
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
]
Key = tuple[str, str, int, float | None]


def diff(
    old: Source,
    new: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
) -> pd.DataFrame:
    """One record for each grade of each cell in either set of results.

    `verdict` is same, noise, moved, added, removed or not compared, and `cause` says which of the
    cell's data, settings, seed and library versions differ. `attrs["changes"]` spells them out.
    """
    sides = results_of(old), results_of(new)
    renamed = _renamed(*sides)
    wanted = {"calibration": calibration, "portfolio": portfolio, "year": year, "grade": grade}
    if renamed:  # either name chooses the pair
        _narrow(sides, {"calibration": wanted.pop("calibration")})
    before, after = (_by_key(side, renamed) for side in _narrow(sides, wanted))
    if not (before or after):
        raise InputError("there is no result for this choice of portfolio, year and grade")
    books = [{p.name: p for p in side.book.portfolios} if side.book else {} for side in sides]
    rows = []
    for key in sorted(after | before, key=lambda key: key[:3]):
        curves = before.get(key), after.get(key)
        cause = _cause(curves, sides, books)
        rows += [row | {"calibration": key[0], "cause": cause} for row in _records(*curves)]
    counts = [f"{name}_{side}" for name in ("obligors", "defaults") for side in _SIDES]
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(counts, "Int64"))
    frame = drop_unused_confidence(frame)
    frame.attrs["changes"] = list(_changes(*sides, renamed))
    return frame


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


def _by_key(results: Results | None, renamed: Mapping[str, str]) -> dict[Key, Curve]:
    """A single confidence level is a setting like any other; only a list tells curves apart."""
    found = {}
    for curve in results.curves(required=False) if results else ():
        level = curve.confidence if isinstance(curve.settings.get("confidence"), list) else None
        name = renamed.get(curve.calibration, curve.calibration)
        found[name, curve.portfolio, curve.year, level] = curve
    return found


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
    columns |= {f"{step}_se": curve.error_of(step) for step in ("pd", "pd_final")}
    cell = {"status": curve.status, "reason": curve.reason}
    return {
        grade: cell | {name: values[g] for name, values in columns.items()}
        for g, grade in enumerate(curve.grades)
    }


def _compare(row: Mapping[str, Any], engines_differ: bool) -> dict[str, Any]:
    columns, verdicts = dict[str, Any](), {SAME}
    for step in ("pd", "pd_final"):
        old, new = row[f"{step}_old"], row[f"{step}_new"]
        error = np.hypot(row[f"{step}_se_old"], row[f"{step}_se_new"])
        allowed = NOISE_ERRORS * error + old * (QUADRATURE_ERROR if engines_differ else 1e-9)
        columns |= {f"{step}_change": new - old, f"{step}_change_se": error}
        if new != old:
            verdicts.add(MOVED if abs(new - old) > allowed else NOISE)
    return columns | {"verdict": next(v for v in (MOVED, NOISE, SAME) if v in verdicts)}


def _cause(
    curves: tuple[Curve | None, Curve | None],
    sides: tuple[Results, Results],
    books: list[dict[str, Portfolio]],
) -> str:
    old, new = curves
    if old is None or new is None:
        return ""
    records = [side.record for side in sides]
    reseeded = records[0]["job"]["seed"] != records[1]["job"]["seed"]
    differs = {
        "data": _data_differ(old, new, [book.get(old.portfolio) for book in books]),
        "settings": old.settings != new.settings,
        "seed": (reseeded or old.calibration != new.calibration) and old.sampled and new.sampled,
        "versions": differences(records[0]["versions"], records[1]["versions"], NUMERICAL),
    }
    return ", ".join(name for name, found in differs.items() if found)


def _data_differ(old: Curve, new: Curve, portfolios: list[Portfolio | None]) -> bool:
    """Whether the counts differ in the years of both windows; a wider window is a setting."""
    if portfolios[0] is None or portfolios[1] is None:
        totals = [[c.grades, c["obligors"].tolist(), c["defaults"].tolist()] for c in (old, new)]
        return totals[0] != totals[1] and old.settings["window"] == new.settings["window"]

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
        yield "data: the counts or the grade order differ"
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
    yield from _differences("version of ", old.record["versions"], new.record["versions"])


def _differences(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _differences(f"{prefix}{key}.", before, after)
        elif before != after:
            texts = ("not set" if value is None else value for value in (before, after))
            yield f"{prefix}{key}: " + " -> ".join(map(str, texts))

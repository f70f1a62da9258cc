"""The other assumptions and counts under which a validator wants to see a cell.

Kiefer (2006, section 9.2) expects that question. A case changes one thing, and a method gets the
cases whose keys it has.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdgrid.models import words
from pdgrid.models.cell import Counts
from pdgrid.models.method import Method

_SIDES = {"halved": 0.5, "doubled": 2.0}
_USUAL = {"asset_correlation": 0.12, "time_correlation": 0.5}
"""What is tried in place of a correlation of 0."""
_MOST_CORRELATION = 0.9
_NAMED_PRIORS = {"jeffreys": "Jeffreys prior", "uniform": "uniform prior"}
_OF_A_REFERENCE = ("reference", "reference_doubt", "level_spread", "span_spread", "evenness")


class Variation(NamedTuple):
    name: str
    detail: str
    method: Method
    counts: Counts


_Change = tuple[str, str, dict[str, Any]]


def variations(method: Method, counts: Counts, fitted: Mapping[str, float]) -> Iterator[Variation]:
    """`fitted` has the cell's correlations. A case that the other settings forbid is left out."""
    keys = method.model_dump(mode="json")
    for name, detail, change in (*_priors(keys), *_correlations(keys, fitted), *_references(keys)):
        try:
            other = method.model_validate(keys | change)
            other.check_grades({"": list(counts.grades)})
        except ValueError:
            continue
        yield Variation(name, detail, other, counts)
    for name, detail, changed in (*_without_worst_year(counts), *_one_more_default(counts)):
        yield Variation(name, detail, method, changed)


def _priors(keys: Mapping[str, Any]) -> Iterator[_Change]:
    if keys.get("reference"):
        for side, factor in _SIDES.items():
            spread = keys["level_spread"] * factor
            yield f"prior's spread {side}", f"level_spread = {spread:g}", {"level_spread": spread}
        return
    if "prior" in keys:
        for kind, name in _NAMED_PRIORS.items():
            if keys["prior"]["kind"] != kind or keys["priors"]:
                upper = keys["prior"].get("upper", 1.0) if "alpha" not in keys["prior"] else 1.0
                change = {"prior": {"kind": kind, "upper": upper}, "priors": {}}
                yield name, f"in place of {words.prior(keys['prior'])}", change
    if keys.get("span"):
        for side, factor in (("flatter", 2 / 3), ("steeper", 3 / 2)):
            span = keys["span"] * factor
            yield f"{side} prior", f"span = {span:g}", {"span": span}


def _correlations(keys: Mapping[str, Any], fitted: Mapping[str, float]) -> Iterator[_Change]:
    for key, usual in _USUAL.items():
        if key not in keys or (key != "asset_correlation" and not fitted["asset_correlation"] > 0):
            continue
        title, now = key.replace("_", " "), fitted[key]
        tried = {side: min(now * factor, _MOST_CORRELATION) for side, factor in _SIDES.items()}
        for side, value in (tried if now > 0 else {"added": usual}).items():
            value = float(f"{value:.3g}")
            yield f"{title} {side}", f"fixed at {value:g}", {key: value}


def _references(keys: Mapping[str, Any]) -> Iterator[_Change]:
    if not (reference := keys.get("reference")):
        return
    for side, factor in _SIDES.items():
        pds = {g: factor * pd / (1 + (factor - 1) * pd) for g, pd in reference["pds"].items()}
        yield f"reference {side}", "the odds of every grade", {"reference": {"pds": pds}}
    yield "no reference", "the vague prior", dict.fromkeys((*_OF_A_REFERENCE, "prior_on"))


def _without_worst_year(counts: Counts) -> Iterator[tuple[str, str, Counts]]:
    obligors, defaults = counts.obligors.sum(axis=1), counts.defaults.sum(axis=1)
    if np.count_nonzero(obligors) > 1 and defaults.any():
        worst = int(np.argmax(defaults / np.maximum(obligors, 1)))
        tables = {name: getattr(counts, name) for name in ("years", "obligors", "defaults")}
        others = {name: np.delete(table, worst, axis=0) for name, table in tables.items()}
        detail = f"{counts.years[worst]}, with {defaults[worst]:,.0f} of {obligors[worst]:,.0f}"
        yield "worst year left out", detail, replace(counts, **others)


def _one_more_default(counts: Counts) -> Iterator[tuple[str, str, Counts]]:
    """In the last year that has survivors: in its best grade with one, and in its worst."""
    for row in np.flatnonzero(counts.survivors.any(axis=1))[-1:]:
        grades = np.flatnonzero(counts.survivors[row])
        ends = {"best": grades[0], "worst": grades[-1]} if len(grades) > 1 else {"worst": grades[0]}
        for end, g in ends.items():
            defaults = counts.defaults.copy()
            defaults[row, g] += 1
            detail = " in ".join(map(str, filter(None, (counts.grades[g], counts.years[row]))))
            yield f"one more default, {end} grade", detail, replace(counts, defaults=defaults)

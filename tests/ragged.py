"""The ragged book: counts that are awkward on purpose, under calibrations that use every feature.

Its portfolios have unequal years, a gap, different scales, a grade that appears late, an empty
grade and exposures. `Calm` has no default, so scaling fails there. Moves come from `history`.
Each new feature joins `CALIBRATIONS`, and so meets the laws in `tests/laws`.
"""

import copy
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pdgrid

PDS = {"AAA": 0.0004, "AA": 0.001, "A": 0.003, "BBB": 0.008, "BB": 0.025, "B": 0.08}
PDS |= {"1": 0.004, "2": 0.02, "3": 0.09}
SHAPES = {
    "Banks": (range(2006, 2012), ["AAA", "AA", "A", "BBB"]),
    "Calm": ([2009, 2010], ["A", "BBB"]),
    "Firms": ([2005, 2006, 2008, 2009, 2010, 2011], ["A", "BBB", "BB", "B"]),
    "Retail": (range(2006, 2010), ["1", "2", "3"]),
}
GRADES = {"Retail": ["0", "1", "2", "3", "4"]}
"""The others declare no scale. Grade B of Firms first appears in 2010."""
QUICK = {"method": "smooth", "scenarios": 2048, "runs": 4}
INDEX = dict(enumerate([1, 2, 1, 0, -1, -1, -1, 1, 3, 0, 0, -1, 0, -1], 2001))
MARGIN = {"a": 0.05, "b": 0.1, "confidence": 0.75}
OVERRIDE = {"pd": 0.3, "reason": "Few obligors, and <b>one</b> sector"}
MASTER_SCALE = pd.DataFrame({"rating": ["0", *PDS, "4", "D"], "PD": [0.001, *PDS.values(), 0.2, 1]})
OWN_KEYS = {
    "Firms": {"overrides": {"B": OVERRIDE}, "runs": 2},
    "Retail": {"reference": MASTER_SCALE, "margin": False, "floor": 0.002},
}
CALIBRATIONS = {
    "yearly": {"engine": "quadrature", "scale_to": "pooled", "window": 2},
    "filed": QUICK | {"margin": MARGIN, "floor": 0.0005, "cycle": INDEX, "portfolio": OWN_KEYS},
    "growing": QUICK | {"window": "expanding", "reference": {"0": 0.001, "4": 0.2} | PDS},
    "scaled": {
        **{"method": "independent", "window": "expanding", "margin": 0.8},
        **{"scale_to": "average", "scale_mix": "latest", "scale_up_only": True},
    },
    "bounds": {"method": "prudent", "window": "expanding", "confidence": [0.5, 0.9]},
    "pooled": {"method": "long_run", "engine": "quadrature"},
    "some": {
        **{"method": "independent", "engine": "quadrature", "portfolios": ["Calm", "Retail"]},
        "portfolio": {"Retail": {"window": 2, "overrides": {"2": OVERRIDE | {"years": [2008]}}}},
    },
}
YEAR_BY_YEAR = ["yearly", "growing", "scaled", "bounds"]
"""The calibrations whose job does not ask for later years."""


def counts(seed=0):
    random, rows = np.random.default_rng(seed), []
    for name, (years, grades) in SHAPES.items():
        for year in years:
            cycle = np.exp(random.normal(0, 0.5))
            for grade in grades:
                if (name, grade) == ("Firms", "B") and year < 2010:
                    continue
                obligors = 0 if (name, grade) == ("Banks", "AA") else random.integers(40, 400)
                defaults = 0 if name == "Calm" else random.binomial(obligors, PDS[grade] * cycle)
                ead = round(obligors * random.lognormal() / PDS[grade] ** 0.5)
                rows.append((name, year, grade, obligors, defaults, ead))
    return pd.DataFrame(rows, columns=["portfolio", "year", "grade", "obligors", "defaults", "ead"])


def exposures(seed=0):
    """At the reporting date, in each portfolio's grades but the best."""
    random = np.random.default_rng(seed)
    rows = [(name, g, random.integers(1, 900)) for name, s in SHAPES.items() for g in s[1][1:]]
    return pd.DataFrame(rows, columns=["portfolio", "grade", "ead"])


def history(seed=0):
    """Year-end ratings of 150 obligors. Nobody is rated CCC before the end of 2020."""
    random, rows, scale = np.random.default_rng(seed), [], ["A", "BBB", "BB", "B", "CCC"]
    for obligor in range(150):
        rank = random.integers(4)
        for year in range(2016, 2023):
            if random.random() < 0.01 * 2**rank and year > 2016:
                rows.append((obligor, f"{year}-12-31", "D"))
                break
            rank = np.clip(rank + random.choice([-1, 0, 0, 0, 1]), 0, 4 if year >= 2020 else 3)
            rows.append((obligor, f"{year}-12-31", scale[rank]))
    return pd.DataFrame(rows, columns=["obligor", "date", "rating"])


def job(data=None, only=tuple(CALIBRATIONS), **keys):
    calibrations = copy.deepcopy({name: CALIBRATIONS[name] for name in only})
    data = counts() if data is None else data
    names = set(data["portfolio"]) if isinstance(data, pd.DataFrame) else ()
    for own in calibrations.values():
        own["portfolio"] = {n: table for n, table in own.get("portfolio", {}).items() if n in names}
    return {"data": data, "grades": GRADES, "calibration": calibrations} | keys


def run(job, store, **keys):
    with warnings.catch_warnings(action="ignore"):
        return pdgrid.run(job, store=store, workers=0, **keys).load()


@cache
def _built(store):
    return run(job(), store)


@pytest.fixture
def ragged_store(tmp_path_factory):
    """It must not be changed."""
    _built(store := tmp_path_factory.getbasetemp() / "ragged.zarr")
    return store


@pytest.fixture
def ragged(ragged_store):
    return _built(ragged_store)

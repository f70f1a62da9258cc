"""What lifetime curves add to a cell, and how long a million loans take to look up."""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pdgrid
from benchmarks.measure import verdict
from benchmarks.scoreboard.banks import BOOKS

LOANS, TURNS = 10**6, 3


def in_turns(*calls: Callable[[], object]) -> np.ndarray:
    """Each call's least processor time."""
    times = np.empty((TURNS, len(calls)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        calls[index]()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0)


def main() -> None:
    warnings.simplefilter("ignore")
    banks = BOOKS["21 grades"].banks(1)
    table, grades = banks.table(), banks.grades
    moves = 0.25 ** np.abs(np.subtract.outer(range(21), range(21))) + np.eye(21)
    matrix = pd.DataFrame(moves / moves.sum(axis=1, keepdims=True), grades, grades)
    paths = pd.DataFrame(
        [(f"path {i}", w, y, i) for i, w in ((-1, 0.2), (0, 0.5), (2, 0.3)) for y in (1, 2, 3)],
        columns=["scenario", "weight", "year", "index"],
    )
    keys = {"lifetime": {"years": 10, "migrations": matrix}, "macro_scenarios": paths}
    results = pdgrid.calibrate(table, "smooth", **keys)
    plain, whole = in_turns(
        lambda: pdgrid.calibrate(table, "smooth", drift=1),
        lambda: pdgrid.calibrate(table, "smooth", **keys),
    )
    errors = results.pd_cumulative_mean_se / results.pd_cumulative_mean
    print(f"a cell of 21 grades: {plain:.2f} s, and {whole:.2f} s with 10 years and 3 scenarios")
    print(f"the means' relative errors: median {errors.median():.1%}, largest {errors.max():.1%}")
    verdict("with curves over without", whole / plain, most=3)

    random = np.random.default_rng(0)
    loans = pd.DataFrame({"loan": np.arange(LOANS), "portfolio": table["portfolio"][0]})
    loans["grade"], loans["exposure"] = (
        random.choice(grades, LOANS),
        random.lognormal(11, 1, LOANS).round(2),
    )
    loans["maturity_date"] = np.datetime64("2008-01-01") + random.integers(3650, size=LOANS)
    with tempfile.TemporaryDirectory() as folder:
        loans.to_csv(file := Path(folder) / "loans.csv", index=False)
        frame = pd.read_csv(file)
        read, lookup, both = in_turns(
            lambda: pd.read_csv(file),
            lambda: pdgrid.lifetime(results, loans=frame),
            lambda: pdgrid.lifetime(results, loans=file),
        )
    print(
        f"a million loans: pandas reads them in {read:.2f} s, and the look-up takes {lookup:.2f} s"
    )
    verdict("looking up over reading", lookup / read, most=3)
    verdict("the same from the file, with pdgrid's own reading", both / read, most=3)


if __name__ == "__main__":
    main()

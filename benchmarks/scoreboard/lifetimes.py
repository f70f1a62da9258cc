"""Score lifetime PDs on small banks cut from a panel, against the panel's own cumulative rates.

Without files it scores both CEREP panels at five years.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pdgrid
from benchmarks.measure import verdict
from benchmarks.scoreboard.banks import OBLIGORS, Banks, cut_from
from benchmarks.scoreboard.marks import SCENARIOS, filed
from pdgrid.cli.assignments import job_keys

JOBS = Path(__file__).parents[2] / "jobs"
FLOOR, BEST_SCORED = 1e-4, 2
"""PDs are floored, and the two best grades are left out: their true rates rest on too little."""
HEADER = (
    "| Truth | Power of the counted matrix | Constant hazard | `lifetime` | Its coverage | "
    "Its worst grade over the truth |\n|---|---:|---:|---:|---:|---:|"
)


class Study(NamedTuple):
    name: str
    panel: Path
    moves: pd.DataFrame
    """from, to, and count or share; by year, or the same in all."""
    rates: pd.DataFrame
    """grade, horizon and cumulative_rate; of one cohort or several."""
    leavers: str

    @classmethod
    def of(cls, panel: Path, moves: Path, rates: Path, name: str, leavers: str) -> "Study":
        """`name` picks the rows of a file that holds several portfolios."""
        tables = [pd.read_csv(path) for path in (moves, rates)]
        own = [t[t["portfolio"] == name] if t["portfolio"].nunique() > 1 else t for t in tables]
        return cls(name, panel, *own, leavers)

    def shares(self, grades: list[str], year: int, rates: np.ndarray) -> np.ndarray:
        """Where the survivors end, with the leavers last. `rates` are the year's default rates.

        CEREP shows most defaults as withdrawals, so those are taken from the leavers. Labels
        beyond the panel's are its worst grade, and the first of their rows stands for it.
        """
        moves = self.moves[self.moves["year"] == year] if "year" in self.moves else self.moves
        table = moves.pivot(index="from", columns="to", values=moves.columns[-1]).fillna(0)
        labels = list(moves["from"].unique())
        table = table.loc[labels[: len(grades)]]
        table = table.div(table.sum(axis=1).clip(lower=1e-9), axis=0)
        stayed = (
            table[labels].to_numpy()
            @ np.eye(len(grades))[np.minimum(range(len(labels)), len(grades) - 1)]
        )
        gone = table["WR"] if "year" not in self.moves else 1 - stayed.sum(axis=1) - rates
        rows = np.column_stack([stayed + 1e-12 * np.eye(len(grades)), np.maximum(gone, 0)])
        return rows / rows.sum(axis=1, keepdims=True)

    def ends(self, banks: Banks, seed: int) -> np.ndarray:
        """Shape (banks, years, grades, grades + 2): the last two are leavers and defaults."""
        panel, random = (
            pd.read_csv(self.panel).set_index(["year", "grade"]),
            np.random.default_rng(seed),
        )
        rates = (panel["defaults"] / panel["obligors"]).unstack()[banks.grades].fillna(0)
        shares = {y: self.shares(banks.grades, y, rates.loc[y].to_numpy()) for y in rates.index}
        rows = np.array([[shares[year] for year in own] for own in banks.years])
        survivors = random.multinomial(banks.obligors - banks.defaults, rows)
        return np.concatenate([survivors, banks.defaults[..., None]], axis=-1)


def cerep(agency: str) -> Study:
    files = f"{agency}-cerep-2000-2025", f"{agency}-cerep-transitions", "cerep-five-year-rates"
    return Study.of(*(JOBS / f"{file}.csv" for file in files), f"{agency}-cerep", "survive")


def matrix_power(ends: np.ndarray, horizon: int, leavers: str) -> np.ndarray:
    """What the other tools do. A grade that nobody was in stays as it is."""
    counts = ends.sum(axis=1).astype(float)
    if leavers == "censored":
        counts[..., -2] = 0
    matrix = np.tile(np.eye(counts.shape[-1]), (len(counts), 1, 1))
    totals = counts.sum(axis=-1, keepdims=True)
    matrix[:, :-2] = np.where(totals > 0, counts / np.maximum(totals, 1), matrix[:, :-2])
    return np.linalg.matrix_power(matrix, horizon)[:, :-2, -1]


def score(study: Study, horizons: list[int], given: argparse.Namespace) -> list[tuple[float, ...]]:
    """Print a row for each horizon; return the two errors and the coverage of each."""
    banks = cut_from(study.panel, given.banks, seed=given.seed, size=given.obligors)
    ends, keys = study.ends(banks, given.seed), job_keys(given.set)
    table = banks.table()[["portfolio", "year", "grade"]]
    table[[*banks.grades, "NR", "Default"]] = ends.reshape(len(table), -1)
    keys["lifetime"] = {"years": max(horizons), "leavers": study.leavers} | keys.get("lifetime", {})
    with warnings.catch_warnings(action="ignore"):
        results = pdgrid.calibrate(
            table, "smooth", grades=banks.grades, scenarios=SCENARIOS, **keys
        )
    results, marks = filed(results).sel(macro_scenario="long_run"), []
    for horizon in horizons:
        rates = study.rates[study.rates["horizon"] == horizon]
        truth = rates.groupby("grade")["cumulative_rate"].mean()[banks.grades].to_numpy()
        curves = results.sel(horizon=horizon)
        estimates = (
            matrix_power(ends, horizon, study.leavers),
            1 - (1 - results.pd_estimate.values) ** horizon,
            curves.pd_cumulative.values,
        )
        logs = [np.log(np.maximum(pds, FLOOR) / np.maximum(truth, FLOOR)) for pds in estimates]
        power, constant, own = (np.sqrt(np.mean(log[:, BEST_SCORED:] ** 2)) for log in logs)
        low, high = (curves.pd_cumulative_quantile.sel(probability=p).values for p in (0.05, 0.95))
        held = ((low <= truth) & (truth <= high))[:, BEST_SCORED:]
        print(
            f"| {study.name}, {horizon} years | {power:.2f} | {constant:.2f} | {own:.2f} | "
            f"{held.mean():.0%} | {np.exp(logs[-1][:, -1].mean()):.2f} |",
            flush=True,
        )
        if given.by_grade:
            print("  over the truth", np.exp(logs[-1].mean(axis=0))[BEST_SCORED:].round(2), end="")
            print(", coverage", held.mean(axis=0).round(2))
        marks.append((power, own, held.mean()))
    return marks


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.scoreboard.lifetimes", description=__doc__
    )
    parser.add_argument(
        "--study",
        nargs=5,
        metavar=("PANEL", "MOVES", "RATES", "NAME", "LEAVERS"),
        help="score it too",
    )
    parser.add_argument("--horizon", type=int, nargs="+", default=[5, 10], help="of --study")
    parser.add_argument("--banks", type=int, default=40)
    parser.add_argument("--obligors", type=int, default=OBLIGORS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="a key of smooth")
    parser.add_argument("--by-grade", action="store_true")
    given, marks = parser.parse_args(), []
    print(HEADER)
    if given.study:
        study = Study.of(*map(Path, given.study[:3]), *given.study[3:])
        marks += score(study, given.horizon, given)
    for agency in ("sp", "moodys"):
        marks += score(cerep(agency), [5], given)
    power, own, coverage = np.array(marks).T
    verdict("error over the matrix power's", (own / power).mean(), most=0.6)
    verdict("mean coverage", coverage.mean(), least=0.85)
    verdict("lowest coverage", coverage.min(), least=0.78)


if __name__ == "__main__":
    main()
